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
        kept = kept if len(kept) else np.arange(1)
        near = near and Point(near.award, near.multiplier[kept])
        inner = NetworkMarket(
            bids, site, coupling.select(kept), replace(goal, required=goal.required[kept]), near, bool(near)
        )
        return cls(bids, site, coupling, goal, inner, kept, residual)

    def _spread(self, values: Floats, others: Floats) -> Floats:
        spread = others.copy()
        spread[self.kept] = values
        return spread

    def rebid(self, bids: Bids) -> Market:
        return replace(self, bids=bids, inner=self.inner.rebid(bids))

    def start_from(self, other: Market | None) -> None:
        if (
            isinstance(other, Screened)
            and len(other.residual) == len(self.residual)
            and "solution" in vars(other.inner)
        ):
            found = other.inner.solution.point
            multiplier = other._spread(found.multiplier, 0 * self.residual)[self.kept]
            self.inner.begin_at(Point(np.minimum(found.award, self.bids.capacity), multiplier))

    def _solve(self) -> Optimum:
        found = self.inner.optimum
        return replace(found, target=self.goal.required, multiplier=self._spread(found.multiplier, 0 * self.residual))

    def reach(self, capacity: Floats) -> Floats:
        return self._spread(self.inner.reach(capacity), self.residual)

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
