"""Finds sets of owners whose profits exceed their worth, where the market is not convex and has no dual.

If each winner costs its profit as a fee, the cheapest allocation leaves out just the set with the greatest excess
(Day and Raghavan, 2007). The attributes are those of `Coalitions`.
"""

from collections.abc import Iterator

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.market.payments.coalitions import TOLERANCE
from pp_inertia.market.problem import Market


class Separation:
    def __init__(self, market: Market, vcg: Floats, deadline: float) -> None:
        self.market, self.deadline, self.owners = market, deadline, np.flatnonzero(vcg > 0)
        self.profit = vcg[self.owners]
        self.to_beat = TOLERANCE * (market.optimum.objective + float(self.profit.sum()))
        self.cut_short, self.gap = False, 0.0

    def look_near(self, sets: Bools) -> None:
        """Each solve finds the worst set anyway."""

    def sweep(self) -> Iterator[tuple[Bools, float]]:
        fee = np.zeros(self.market.bids.owners)
        fee[self.owners] = self.profit
        award, objective, gap = self.market.cheapest_with_fees(fee, self.deadline)
        absent = self.market.bids.by_owner(award)[self.owners] == 0
        rise = max(objective - float(self.profit @ ~absent) - self.market.optimum.objective, 0.0)
        self.cut_short, self.gap = self.cut_short or gap > TOLERANCE, max(self.gap, gap)
        if self.profit @ absent - rise > self.to_beat:
            yield absent, rise
