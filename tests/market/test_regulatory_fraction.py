"""The regulatory rule's search for the least fraction, on constraints with a known answer."""

import numpy as np
import pytest

from pp_inertia.market.solvers.local.regulatory import FRACTIONS, smallest_fraction


class Resonant:
    """Hundreds of events need a fraction of 0.1. From there to 0.11 the grid swings, which only a check finds."""

    required = np.ones(400)

    def __init__(self):
        self.runs = 0

    def screen(self, plans, constraints):
        self.runs += len(plans) * len(constraints)
        return np.tile(0.9 + plans, len(constraints))

    def check(self, plans):
        swings = (plans >= 0.1) & (plans < 0.11)
        return np.tile((0.9 + plans) * ~swings, len(self.required))

    def extend(self, constraints):
        """The events look the same however long they are followed."""


def test_a_fraction_at_which_the_grid_swings_is_passed_over_without_trying_every_event():
    constraints = Resonant()
    assert smallest_fraction(constraints, lambda fraction: np.array([fraction])) == pytest.approx(
        FRACTIONS[FRACTIONS > 0.11][0]
    )
    assert constraints.runs < len(constraints.required)
