"""A guarantee with indivisible bids. It has no supporting prices, and a time limit."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import progress
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.problem import Coupling, Optimum
from pp_inertia.market.solvers.certificate import GAP
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.market.solvers.linear.programme import Programme, Solution
from pp_inertia.market.solvers.linear.search import Found, Search


def linear_market(bids: Bids, site: Ints, coupling: Coupling, goal: Guarantee, seconds: float = np.inf) -> LinearMarket:
    if not bids.block_bids:
        return LinearMarket(bids, site, coupling, goal, Programme(site, coupling, goal.required, None))
    search = Search(bids, site, coupling, goal.required, None)
    return MixedIntegerMarket(bids, site, coupling, goal, search, time.monotonic() + seconds)


@dataclass(frozen=True, eq=False)
class MixedIntegerMarket(LinearMarket):
    """The allocation may take half the time to the deadline, and the payments share the rest."""

    programme: Search
    deadline: float

    def _best(self, bids: Bids, part: float, fee: Floats | None = None) -> Found:
        now, price = time.monotonic(), np.full(len(self.goal.required), self.goal.shortfall_price)
        return self.programme.best(bids, price, now + part * (self.deadline - now), fee)

    @cached_property
    def found(self) -> Found:
        found = self._best(self.bids, 0.5)
        if found.award is None and found.gap:
            raise SolverError("Time ran out before any allocation was found. Raise time_limit_s (--time-limit).")
        return found

    @cached_property
    def feasible(self) -> bool:
        return self.found.award is not None

    @cached_property
    def solution(self) -> Solution | None:
        """Of the relaxation."""
        return self.found.relaxed

    @property
    def site_price(self) -> Floats:
        return np.full(self.coupling.sites, np.nan)

    def _solve(self) -> Optimum:
        found = self.found
        assert found.award is not None
        assert found.relaxed
        award = self._shared_among_ties(found.award)
        return Optimum(
            award, self.site_price[self.site], self.goal.required, found.relaxed.multiplier, found.upper, found.gap
        )

    @cached_property
    def _without(self) -> dict[int, Found]:
        winners = self.winners.tolist()
        return {
            owner: self._best(self.bids.without([owner]), 1 / (len(winners) - at))
            for at, owner in enumerate(progress(winners, len(winners), "payments"))
        }

    def contributions(self) -> tuple[Floats, float]:
        profit = np.zeros(self.bids.owners)
        for owner, found in self._without.items():
            profit[owner] = max((found.lower if found.award is None else found.upper) - self.found.upper, 0.0)
        return profit, max((found.gap for found in self._without.values()), default=0.0)

    def errors(self) -> Floats:
        errors = np.full(self.bids.owners, self.found.upper - self.found.lower)
        for owner, found in vars(self).get("_without", {}).items():
            errors[owner] += found.upper - found.lower if found.gap else 0.0
        return np.where(
            errors
            > 4 * GAP * (self.found.upper + self.contributions()[0] if "_without" in vars(self) else self.found.upper),
            errors,
            0.0,
        )

    def cheapest_with_fees(self, fee: Floats, deadline: float) -> tuple[Floats, float, float]:
        found = replace(self, deadline=min(deadline, self.deadline))._best(self.bids, 1.0, fee)
        assert found.award is not None
        return found.award, found.upper, found.gap

    def nearest(self, capacity: Floats) -> Floats:
        bids = replace(self.bids.free(), capacity=capacity)
        largest = bids.allowed(capacity)
        if not shortfall(self.goal.required, self.inertia(largest)).any():
            return largest
        award = self.programme.best(bids, self.programme.unit / self.goal.required, time.monotonic() + 10).award
        return largest if award is None else award

    def _divisible(self) -> Bools:
        assert self.bids.block_bids
        return super()._divisible() & ~np.isin(np.arange(len(self.bids)), self.bids.block_bids.rows)
