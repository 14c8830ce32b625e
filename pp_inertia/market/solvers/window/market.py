"""A guarantee on a network, with any number of rows."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import cores, progress, single_threaded_blas
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Anchor, Wide
from pp_inertia.market.guarantee import ROUNDING, Guarantee, shortfall
from pp_inertia.market.problem import CoupledMarket, Market, Optimum
from pp_inertia.market.regulatory import smallest_fraction
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.solvers.window.descent import Reached, descend
from pp_inertia.market.solvers.window.leave_one_out import Absences
from pp_inertia.market.solvers.window.supply import Supply

CROWD = 8
"""From this many small owners at a site, their payments come from one curve."""


@dataclass(frozen=True, eq=False)
class WindowMarket(CoupledMarket[Wide, Guarantee]):
    """`watched` has only the constraints `kept`, which are missed with nothing bought."""

    watched: Wide
    kept: Ints
    residual: Floats
    near: Reached | None = None
    solver = "newton"

    @classmethod
    def of(cls, bids: Bids, site: Ints, coupling: Wide, goal: Guarantee) -> WindowMarket:
        residual = coupling.inertia(np.zeros(coupling.sites))
        kept = np.flatnonzero(shortfall(goal.required, residual))
        return cls(bids, site, coupling, goal, coupling.select(kept), kept, residual)

    def rebid(self, bids: Bids) -> Market:
        changed = np.count_nonzero((bids.capacity != self.bids.capacity) | (bids.price != self.bids.price))
        return replace(self, bids=bids, near=vars(self).get("_reached") if changed < 100 else None)

    def reach(self, capacity: Floats) -> Floats:
        reach = self.residual.copy()
        reach[self.kept] = self.watched.inertia(self.placed(capacity))
        return reach

    @property
    def _aim(self) -> Guarantee:
        return replace(self.goal, required=self.goal.required[self.kept])

    @cached_property
    def _supply(self) -> Supply:
        return Supply(self.bids, self.site)

    @cached_property
    def _reached(self) -> Reached:
        steps, site, aim = self._supply.pieces, self._supply.site, self._aim
        free = steps.capacity * ((steps.price == 0) & (steps.slope == 0))
        placed, nothing = sum_by(site, free, self.coupling.sites), np.zeros(self.coupling.sites)
        if not shortfall(aim.required, self.watched.inertia(placed)).any():
            fraction = smallest_fraction(lambda f: self.watched.inertia(f * placed), aim.required, ROUNDING)
            return Reached(Point(fraction * free, 0 * aim.required), nothing, 0.0, 0.0)
        if not steps.capacity.any():
            multiplier = np.full(len(self.kept), aim.shortfall_price)
            return Reached(
                Point(free, multiplier),
                self.watched.worth(nothing, multiplier),
                aim.penalty(self.residual[self.kept]),
                0.0,
            )
        return descend(steps, site, self.watched, aim, self.near)

    def _solve(self) -> Optimum:
        found, multiplier = self._reached, np.zeros(len(self.residual))
        award, multiplier[self.kept] = self._supply.awards(found.point.award), found.point.multiplier
        return Optimum(award, found.price[self.site], self.goal.required, multiplier, found.objective, found.gap)

    def regulatory(self) -> Floats:
        placed = self.placed(self.bids.capacity)
        return (
            smallest_fraction(lambda f: self.watched.inertia(f * placed), self._aim.required, ROUNDING)
            * self.bids.capacity
        )

    @cached_property
    def _rows(self) -> list[Ints]:
        """By owner."""
        counts = np.bincount(self.bids.owner, minlength=self.bids.owners)
        return np.split(np.argsort(self.bids.owner, kind="stable"), np.cumsum(counts)[:-1])

    def pivotal(self) -> Bools:
        """Inertia is concave, so an owner with a small share of each of its sites cannot be."""
        bids, pivotal, required = self.bids, np.zeros(self.bids.owners, dtype=bool), self._aim.required
        anchor = Anchor(self.watched, offered := self.placed(bids.capacity))
        most = anchor.network(np.arange(0), np.zeros(0)).inertia(np.zeros(0))
        spare = ratio(most - required, most - self.residual[self.kept]).min(initial=1.0)
        pairs, pair = np.unique(bids.owner * len(offered) + self.site, return_inverse=True)
        large = pairs[ratio(sum_by(pair, bids.capacity, len(pairs)), offered[pairs % len(offered)]) > spare] // len(
            offered
        )
        for owner in np.intersect1d(large, self.winners).tolist():
            sites, at = np.unique(self.site[rows := self._rows[owner]], return_inverse=True)
            left = anchor.network(sites, -sum_by(at, bids.capacity[rows], len(sites))).inertia(np.zeros(len(sites)))
            pivotal[owner] = (shortfall(required, left) > shortfall(required, most) + ROUNDING * required).any()
        return pivotal

    def contributions(self) -> tuple[Floats, float]:
        supply, bids, optimum = self._supply, self.bids, self.optimum
        profit, todo = np.zeros(bids.owners), np.isin(np.arange(bids.owners), self.winners)
        if not todo.any():
            return profit, 0.0
        absences, errors = Absences(supply.pieces, supply.site, self.watched, self._aim, self._reached), [0.0]
        amount, cost, home = (
            bids.by_owner(bids.capacity),
            bids.by_owner(bids.cost(optimum.award)),
            np.zeros(bids.owners, int),
        )
        home[bids.owner] = self.site
        # Without an owner that is bought in full at one site, that site just has so much less.
        simple = todo & (bids.by_owner(1.0 * ((self.site != home[bids.owner]) | (optimum.award < bids.capacity))) == 0)

        def without(owner: int) -> tuple[float, float]:
            changed, left = supply.without(self._rows[owner])
            bought = absences.award[changed]
            if (
                (bought == 0) | ((left.capacity[changed] >= bought) & (left.slope[changed] == 0))
            ).all():  # equal bids stand in
                return 0.0, 0.0
            if found := absences.rise(changed, left):
                return found[:2]
            value, gap = self.rebid(bids.without([owner])).value()
            return value - optimum.objective, gap * value if gap else 0.0

        with single_threaded_blas():
            for crowded in np.flatnonzero(np.bincount(home[simple]) >= CROWD).tolist():
                if curve := absences.withdrawals(crowded, amount[owners := np.flatnonzero(simple & (home == crowded))]):
                    profit[owners], todo[owners] = curve[0] - cost[owners], False
                    errors.append(curve[1])
            owners, pool = np.flatnonzero(todo), ThreadPoolExecutor(cores())
            try:
                each = (pool.map if self.coupling.sites > 1000 else map)(without, owners.tolist())
                for owner, (rise, error) in zip(owners, progress(each, len(owners), "payments"), strict=True):
                    profit[owner] = rise
                    errors.append(error)
            finally:
                pool.shutdown(cancel_futures=True)
        return np.maximum(profit, 0.0), max(errors) / (optimum.objective or 1.0)
