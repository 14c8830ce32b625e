"""The regulatory rule's search for the least fraction, on constraints with a known answer."""

import numpy as np
import pytest

from pp_inertia.market.search.regulatory import FRACTIONS, smallest_fraction


class Resonant:
    """Hundreds of events need the same fraction. Just above it the grid swings, which only a check finds."""

    required = np.ones(400)

    def __init__(self, needed):
        self.needed = needed
        self.runs = 0

    def screen(self, plans, constraints):
        self.runs += len(plans) * len(constraints)
        return np.tile(np.sqrt(plans / self.needed), len(constraints))

    def check(self, plans):
        swings = (plans >= self.needed) & (plans < 1.1 * self.needed)
        return np.tile(np.sqrt(plans / self.needed) * ~swings, len(self.required))

    def extend(self, constraints):
        """The events look the same however long they are followed."""


@pytest.mark.parametrize("needed", [0.002, 0.003, 0.005, 0.012, 0.05, 0.07, 0.1, 0.2, 0.3, 0.6])
def test_a_fraction_at_which_the_grid_swings_is_passed_over_without_trying_every_event(needed):
    """The root lies just above the requirement for some of these, and just below for others."""
    constraints = Resonant(needed)
    found = smallest_fraction(constraints, lambda fraction: np.array([fraction]))
    assert found == FRACTIONS[1.1 * needed < FRACTIONS][0]
    assert constraints.runs < 2 * len(constraints.required)
