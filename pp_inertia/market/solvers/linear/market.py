"""A guarantee with any concave coupling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, ratio, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import SolverError
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.payments.vcg import by_clearing_again
from pp_inertia.market.problem import CoupledMarket, Coupling, Optimum
from pp_inertia.market.solvers.linear.programme import MET, Programme, Solution

FRACTIONS = 64


@dataclass(frozen=True, eq=False)
class LinearMarket(CoupledMarket[Coupling, Guarantee]):
    programme: Programme
    solver = "highs"

    @cached_property
    def solution(self) -> Solution | None:
        return self.programme.solve(self.bids, np.full(len(self.goal.required), self.goal.shortfall_price))

    @cached_property
    def feasible(self) -> bool:
        return self.solution is not None

    def _solve(self) -> Optimum:
        found = self.solution
        assert found
        award, bids = self._shared_among_ties(found.award), self.bids
        objective = float(bids.cost(award).sum()) + self.goal.penalty(self.inertia(award))
        rounding = 10 * MET * float(found.multiplier @ self.goal.required)
        if (gap := max(objective - found.bound(bids) - rounding, 0.0) / (objective or 1.0)) > 1e-6:
            raise SolverError(f"The optimum is proven only to {gap:.1e}. Check the offers for extreme prices.")
        return Optimum(award, found.site_price[self.site], self.goal.required, found.multiplier, objective, gap)

    @property
    def site_price(self) -> Floats:
        assert self.solution
        return self.solution.site_price

    def _divisible(self) -> Bools:
        """The rows that can stand in for each other freely."""
        return np.asarray(self.bids.slope == 0)

    def _shared_among_ties(self, award: Floats) -> Floats:
        """Equal bids at one site share by capacity."""
        bids = self.bids
        free = self._divisible()
        group = np.unique(self.site + 1j * bids.price, return_inverse=True)[1]
        taken, offered = (sum_by(group, values * free, len(award)) for values in (award, bids.capacity))
        return np.where(free, bids.capacity * np.minimum(ratio(taken, offered), 1.0)[group], award)

    def inertia(self, award: Floats) -> Floats:
        inertia, required = super().inertia(award), self.goal.required
        return np.where(np.abs(inertia - required) <= 3 * MET * required, required, inertia)

    def nearest(self, capacity: Floats) -> Floats:
        """The award within `capacity` with the least sum of relative shortfalls."""
        if not shortfall(self.goal.required, self.inertia(capacity)).any():
            return capacity
        free = replace(self.bids.free(), capacity=capacity)
        found = self.programme.solve(free, self.programme.unit / self.goal.required)
        assert found
        return found.award

    def reach(self, capacity: Floats) -> Floats:
        reach = self.inertia(capacity)
        return (
            np.maximum(reach, self.inertia(self.nearest(capacity)))
            if shortfall(self.goal.required, reach).any()
            else reach
        )

    def missing(self, capacity: Floats) -> Floats:
        return shortfall(self.goal.required, self.inertia(self.nearest(capacity)))

    def regulatory(self) -> Floats:
        """More need not help here, so the first fraction that suffices is searched for from below."""

        def suffices(fraction: float) -> bool:
            return not shortfall(self.goal.required, self.inertia(fraction * self.bids.capacity)).any()

        steps = np.linspace(0.0, 1.0, FRACTIONS + 1)
        high = next(filter(suffices, steps), 1.0)
        low = max(high - 1 / FRACTIONS, 0.0)
        for _ in range(40):
            low, high = (low, middle) if suffices(middle := (low + high) / 2) else (middle, high)
        return high * self.bids.capacity

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        assert self.solution
        return self.solution.constant, self.solution.row_price

    def contributions(self) -> tuple[Floats, float]:
        return by_clearing_again(self)

    def stakes(self) -> Floats:
        return self._stakes_by_worth()
