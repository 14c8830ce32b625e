"""The guarantee (18): the cheapest awards μ that give every constraint j the inertia it requires.

minimise  Σ_k bid_k(μ_k)   such that  h_j(μ) ≥ required_j,  0 ≤ μ_k ≤ capacity_k
"""

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats

ROUNDING = 1e-11
"""A constraint missed by less than this fraction is met: 0.1 + 0.2 MW·s must cover a need of 0.3."""


def shortfall(target: Floats, inertia: Floats) -> Floats:
    """The MW·s by which each constraint misses its target."""
    return np.where(inertia < target * (1 - ROUNDING), target - inertia, 0.0)


@dataclass(frozen=True)
class Guarantee:
    """With a finite `shortfall_price`, each constraint may fall short at that price per MW·s."""

    required: Floats
    shortfall_price: float = np.inf

    def penalty(self, inertia: Floats) -> float:
        """What the objective adds to the bids' cost; infinite for a shortfall that has no price."""
        short = float(shortfall(self.required, inertia).sum())
        return self.shortfall_price * short if short else 0.0

    def target(self, inertia: Floats) -> Floats:
        return self.required

    def dual_value(self, inertia: Floats, multiplier: Floats) -> float:
        """The goal's part of the Lagrangian, minimised over the shortfall."""
        return float(multiplier @ (self.required - inertia))
