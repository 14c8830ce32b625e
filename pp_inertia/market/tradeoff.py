"""The trade-off (14): the awards μ with the least sum of the weighted worst case and the bids.

minimise  weight / min_j h_j(μ) + Σ_k bid_k(μ_k)   such that  0 ≤ μ_k ≤ capacity_k
"""

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats


@dataclass(frozen=True)
class TradeOff:
    """`weight` over the least inertia is the worst case in money."""

    weight: float

    def penalty(self, inertia: Floats) -> float:
        """What the objective adds to the bids' cost."""
        return self.weight / float(inertia.min())

    def target(self, inertia: Floats) -> Floats:
        """Every constraint aims at the level of the weakest."""
        return np.full(len(inertia), inertia.min())

    def dual_value(self, inertia: Floats, multiplier: Floats) -> float:
        """The goal's part of the Lagrangian, minimised over the level."""
        return float(2 * np.sqrt(self.weight * multiplier.sum()) - multiplier @ inertia)
