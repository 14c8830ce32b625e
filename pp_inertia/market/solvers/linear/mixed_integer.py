"""A guarantee with indivisible bids. It has no supporting prices, and a time limit."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import progress
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.problem import Optimum
from pp_inertia.market.solvers.certificate import GAP
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.market.solvers.linear.programme import Solution
from pp_inertia.market.solvers.linear.search import Found, Search

ALLOCATION_TIME_SHARE = 0.5
"""Of the time to the deadline. The payments share the rest."""
NEAREST_TIME_S = 10.0
"""The limit of a search for the least shortfall. Longer ones would delay the report of an infeasible market."""


@dataclass(frozen=True, eq=False)
class MixedIntegerMarket(LinearMarket):
    """All its searches end by `deadline`, a time.monotonic()."""

    programme: Search
    deadline: float

    def _best(self, bids: Bids, time_share: float, fee: Floats | None = None) -> Found:
        """Search for at most this share of the time that is left."""
        now = time.monotonic()
        deadline = now + time_share * (self.deadline - now)
        shortfall_price = np.full(len(self.goal.required), self.goal.shortfall_price)
        return self.programme.best(bids, shortfall_price, deadline, fee)

    @cached_property
    def found(self) -> Found:
        found = self._best(self.bids, ALLOCATION_TIME_SHARE)
        if found.award is None and found.gap:
            raise SolverError("Time ran out before any allocation was found. Raise time_limit_s (--time-limit).")
        return found

    @cached_property
    def feasible(self) -> bool:
        return self.found.award is not None

    @property
    def is_settled(self) -> bool:
        if time.monotonic() > self.deadline:
            return False
        try:
            return self.feasible and self.found.gap <= 2 * GAP
        except SolverError:
            return False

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
        price = self.site_price[self.site]
        return Optimum(award, price, self.goal.required, found.relaxed.multiplier, found.upper, found.gap)

    @cached_property
    def _leave_one_out(self) -> dict[int, Found]:
        """The search without each winner. Those still to come share the time that is left."""
        winners = self.winners.tolist()
        searches = {}
        for done, owner in enumerate(progress(winners, len(winners), "payments")):
            searches[owner] = self._best(self.bids.without([owner]), 1 / (len(winners) - done))
        return searches

    def without(self, owner: int) -> tuple[Floats, float] | None:
        found = self._leave_one_out[owner]
        return None if found.award is None else (found.award, found.upper)

    def contributions(self) -> tuple[Floats, float]:
        profit = np.zeros(self.bids.owners)
        gap = 0.0
        for owner, found in self._leave_one_out.items():
            without = found.lower if found.award is None else found.upper
            profit[owner] = max(without - self.found.upper, 0.0)
            gap = max(gap, found.gap)
        return profit, gap

    def errors(self) -> Floats:
        errors = np.full(self.bids.owners, self.found.upper - self.found.lower)
        objective = np.full(self.bids.owners, self.found.upper)
        if "_leave_one_out" in vars(self):  # only if the payment rule needed these searches
            objective += self.contributions()[0]
            for owner, found in self._leave_one_out.items():
                if found.gap:
                    errors[owner] += found.upper - found.lower
        # Two finished searches leave a GAP each. Twice that is still no error.
        return np.where(errors > 4 * GAP * objective, errors, 0.0)

    def cheapest_with_fees(self, fee: Floats, deadline: float) -> tuple[Floats, float, float]:
        market = replace(self, deadline=min(deadline, self.deadline))
        found = market._best(self.bids, 1.0, fee)
        assert found.award is not None
        return found.award, found.upper, found.gap

    def nearest(self, capacity: Floats) -> Floats:
        bids = replace(self.bids.free(), capacity=capacity)
        largest = bids.allowed(capacity)
        if self._suffices(largest):
            return largest
        relative_price = self.programme.unit / self.goal.required
        award = self.programme.best(bids, relative_price, time.monotonic() + NEAREST_TIME_S).award
        return largest if award is None else award

    def _interchangeable(self) -> Bools:
        assert self.bids.block_bids
        interchangeable = super()._interchangeable()
        interchangeable[self.bids.block_bids.rows] = False
        return interchangeable
