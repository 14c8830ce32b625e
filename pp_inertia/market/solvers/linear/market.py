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
from pp_inertia.market.solvers.linear.programme import FEASIBILITY_TOLERANCE, Programme, Solution

MAX_GAP = 1e-6
"""An optimum that is proven less closely than this is an error."""
REGULATORY_STEPS = 64
"""The fractions that the regulatory rule scans. More are slower, but find a narrower range that suffices."""
REGULATORY_HALVINGS = 40
"""Of the step in which the fraction lies. These leave about 10⁻¹⁴."""


@dataclass(frozen=True, eq=False)
class LinearMarket(CoupledMarket[Coupling, Guarantee]):
    """Its rebids share the programme, and so its planes."""

    programme: Programme
    solver = "highs"

    @cached_property
    def solution(self) -> Solution | None:
        return self.programme.solve(self.bids, np.full(len(self.goal.required), self.goal.shortfall_price))

    @cached_property
    def feasible(self) -> bool:
        return self.solution is not None

    def _solve(self) -> Optimum:
        solution = self.solution
        assert solution
        required = self.goal.required
        award = self._shared_among_ties(solution.award)
        objective = float(self.bids.cost(award).sum()) + self.goal.penalty(self.inertia(award))
        rounding = 10 * FEASIBILITY_TOLERANCE * float(solution.multiplier @ required)
        gap = max(objective - solution.bound(self.bids) - rounding, 0.0) / (objective or 1.0)
        if gap > MAX_GAP:
            raise SolverError(f"The optimum is proven only to {gap:.1e}. Check the offers for extreme prices.")
        return Optimum(award, solution.site_price[self.site], required, solution.multiplier, objective, gap)

    @property
    def site_price(self) -> Floats:
        assert self.solution
        return self.solution.site_price

    def _interchangeable(self) -> Bools:
        """The rows that can stand in for each other freely."""
        return np.asarray(self.bids.slope == 0)

    def _shared_among_ties(self, award: Floats) -> Floats:
        """Equal bids at one site share by capacity."""
        capacity = self.bids.capacity
        sharing = self._interchangeable()
        site_and_price = np.column_stack([self.site, self.bids.price])
        tie = np.unique(site_and_price, axis=0, return_inverse=True)[1].ravel()
        taken = sum_by(tie, np.where(sharing, award, 0.0), len(award))
        offered = sum_by(tie, np.where(sharing, capacity, 0.0), len(award))
        fraction = np.minimum(ratio(taken, offered), 1.0)
        return np.where(sharing, capacity * fraction[tie], award)

    def inertia(self, award: Floats) -> Floats:
        """A constraint that is met within the programme's tolerance is met exactly."""
        inertia = super().inertia(award)
        required = self.goal.required
        return np.where(np.abs(inertia - required) <= 3 * FEASIBILITY_TOLERANCE * required, required, inertia)

    def _suffices(self, award: Floats) -> bool:
        return not shortfall(self.goal.required, self.inertia(award)).any()

    def nearest(self, capacity: Floats) -> Floats:
        """The award within `capacity` with the least sum of relative shortfalls."""
        if self._suffices(capacity):
            return capacity
        free = replace(self.bids.free(), capacity=capacity)
        found = self.programme.solve(free, self.programme.unit / self.goal.required)
        assert found
        return found.award

    def reach(self, capacity: Floats) -> Floats:
        reach = self.inertia(capacity)
        if shortfall(self.goal.required, reach).any():
            return np.maximum(reach, self.inertia(self.nearest(capacity)))
        return reach

    def missing(self, capacity: Floats) -> Floats:
        return shortfall(self.goal.required, self.inertia(self.nearest(capacity)))

    def regulatory(self) -> Floats:
        """More need not help here, so the first fraction that suffices is searched for from below."""
        capacity = self.bids.capacity
        steps = np.linspace(0.0, 1.0, REGULATORY_STEPS + 1)
        high = next((fraction for fraction in steps if self._suffices(fraction * capacity)), 1.0)
        low = max(high - 1 / REGULATORY_STEPS, 0.0)
        for _ in range(REGULATORY_HALVINGS):
            middle = (low + high) / 2
            if self._suffices(middle * capacity):
                high = middle
            else:
                low = middle
        return high * capacity

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        assert self.solution
        return self.solution.constant, self.solution.row_price

    def contributions(self) -> tuple[Floats, float]:
        return by_clearing_again(self)

    def stakes(self) -> Floats:
        return self._stakes_by_worth()
