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
    """The search for sets, with one mixed-integer solve for each sweep."""

    def __init__(self, market: Market, vcg: Floats, deadline: float) -> None:
        self.market = market
        self.deadline = deadline
        self.owners = np.flatnonzero(vcg > 0)
        self.profit = vcg[self.owners]
        self.to_beat = TOLERANCE * (market.optimum.objective + float(self.profit.sum()))
        self.cut_short = False
        self.gap = 0.0

    def look_near(self, sets: Bools) -> None:
        """Each solve finds the worst set anyway."""

    def sweep(self) -> Iterator[tuple[Bools, float]]:
        """The worst set, if its excess is above `to_beat`, and how much the optimum rises without it."""
        fee = np.zeros(self.market.bids.owners)
        fee[self.owners] = self.profit
        award, objective, gap = self.market.cheapest_with_fees(fee, self.deadline)
        absent = self.market.bids.by_owner(award)[self.owners] == 0
        fees_paid = float(self.profit @ ~absent)
        rise = max(objective - fees_paid - self.market.optimum.objective, 0.0)
        self.gap = max(self.gap, gap)
        if gap > TOLERANCE:
            self.cut_short = True
        if self.profit @ absent - rise > self.to_beat:
            yield absent, rise
