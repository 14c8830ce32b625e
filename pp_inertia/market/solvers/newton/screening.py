"""Keeps constraints that hold with nothing bought out of the solver. Under N-1 that is most of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.profiles import Smooth
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.problem import CoupledMarket, Market, Optimum
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.solvers.newton.market import NetworkMarket


@dataclass(frozen=True, eq=False)
class Screened(CoupledMarket[Smooth, Guarantee]):
    """`inner` has the same bids and only the constraints `kept`. Inertia never falls, so the others cannot bind."""

    inner: NetworkMarket
    kept: Ints
    residual: Floats
    solver = NetworkMarket.solver

    @classmethod
    def of(cls, bids: Bids, site: Ints, coupling: Smooth, goal: Guarantee, near: Point | None = None) -> Screened:
        residual = coupling.inertia(np.zeros(coupling.sites))
        kept = np.flatnonzero(shortfall(goal.required, residual))
        if not len(kept):  # The solver needs a constraint.
            kept = np.arange(1)
        if near:
            near = Point(near.award, near.multiplier[kept])
        inner_goal = replace(goal, required=goal.required[kept])
        inner = NetworkMarket(bids, site, coupling.select(kept), inner_goal, near, polish=near is not None)
        return cls(bids, site, coupling, goal, inner, kept, residual)

    def _all_multipliers(self, multiplier: Floats) -> Floats:
        """From those of the constraints that are kept."""
        spread = np.zeros(len(self.residual))
        spread[self.kept] = multiplier
        return spread

    def rebid(self, bids: Bids) -> Market:
        return replace(self, bids=bids, inner=self.inner.rebid(bids))

    def start_from(self, other: Market | None) -> None:
        if not isinstance(other, Screened) or len(other.residual) != len(self.residual):
            return
        if "solution" in vars(other.inner):
            found = other.inner.solution.point
            multiplier = other._all_multipliers(found.multiplier)[self.kept]
            self.inner.begin_at(Point(np.minimum(found.award, self.bids.capacity), multiplier))

    def _solve(self) -> Optimum:
        found = self.inner.optimum
        return replace(found, target=self.goal.required, multiplier=self._all_multipliers(found.multiplier))

    def reach(self, capacity: Floats) -> Floats:
        reach = self.residual.copy()
        reach[self.kept] = self.inner.reach(capacity)
        return reach

    @property
    def feasible(self) -> bool:
        return self.inner.feasible

    def value(self) -> tuple[float, float]:
        return self.inner.value()

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        return self.inner.dual(enough)

    def contributions(self) -> tuple[Floats, float]:
        return self.inner.contributions()

    def pivotal(self) -> Bools:
        return self.inner.pivotal()

    def regulatory(self) -> Floats:
        return self.inner.regulatory()
