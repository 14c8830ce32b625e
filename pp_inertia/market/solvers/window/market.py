"""A guarantee on a network, with any number of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import cores, progress, single_threaded_blas, thread_map
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Factorisation, Wide
from pp_inertia.market.guarantee import ROUNDING, Guarantee, shortfall
from pp_inertia.market.problem import CoupledMarket, Market, Optimum
from pp_inertia.market.regulatory import smallest_fraction
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.solvers.window.descent import Solution, descend
from pp_inertia.market.solvers.window.leave_one_out import LeaveOneOut
from pp_inertia.market.solvers.window.supply import Supply

SHARED_CURVE_OWNERS = 8
"""From this many small owners at a site, their payments come from one curve. For fewer, it takes as many solves."""
THREADED_SITES = 1000
"""With more sites, a window spends its time in BLAS, outside Python's lock, and threads pay."""
WARM_START_ROWS = 100
"""A market with fewer changed bids starts from the old prices. With more, a fresh guess is the better start."""


@dataclass(frozen=True, eq=False)
class WindowMarket(CoupledMarket[Wide, Guarantee]):
    """`watched` has only the constraints `kept`, which are missed with nothing bought."""

    watched: Wide
    kept: Ints
    residual: Floats
    near: Solution | None = None
    solver = "newton"

    @classmethod
    def of(cls, bids: Bids, site: Ints, coupling: Wide, goal: Guarantee) -> WindowMarket:
        residual = coupling.inertia(np.zeros(coupling.sites))
        kept = np.flatnonzero(shortfall(goal.required, residual))
        return cls(bids, site, coupling, goal, coupling.select(kept), kept, residual)

    def rebid(self, bids: Bids) -> Market:
        changed = np.count_nonzero((bids.capacity != self.bids.capacity) | (bids.price != self.bids.price))
        near = vars(self).get("_solution") if changed < WARM_START_ROWS else None
        return replace(self, bids=bids, near=near)

    def reach(self, capacity: Floats) -> Floats:
        reach = self.residual.copy()
        reach[self.kept] = self.watched.inertia(self.placed(capacity))
        return reach

    @property
    def _watched_goal(self) -> Guarantee:
        return replace(self.goal, required=self.goal.required[self.kept])

    @cached_property
    def _supply(self) -> Supply:
        return Supply(self.bids, self.site)

    def _fraction_needed(self, placed: Floats) -> float:
        return smallest_fraction(lambda f: self.watched.inertia(f * placed), self._watched_goal.required, ROUNDING)

    @cached_property
    def _solution(self) -> Solution:
        """Among the pieces of the supply curves."""
        pieces = self._supply.pieces
        goal = self._watched_goal
        free = np.where((pieces.price == 0) & (pieces.slope == 0), pieces.capacity, 0.0)
        placed = sum_by(self._supply.site, free, self.coupling.sites)
        if not shortfall(goal.required, self.watched.inertia(placed)).any():
            point = Point(self._fraction_needed(placed) * free, np.zeros(len(self.kept)))
            return Solution(point, np.zeros(self.coupling.sites), objective=0.0, gap=0.0)
        if not pieces.capacity.any():
            multiplier = np.full(len(self.kept), goal.shortfall_price)
            price = self.watched.worth(placed, multiplier)
            return Solution(Point(free, multiplier), price, goal.penalty(self.residual[self.kept]), gap=0.0)
        return descend(pieces, self._supply.site, self.watched, goal, self.near)

    def _solve(self) -> Optimum:
        found = self._solution
        award = self._supply.awards(found.point.award)
        multiplier = np.zeros(len(self.residual))
        multiplier[self.kept] = found.point.multiplier
        return Optimum(award, found.price[self.site], self.goal.required, multiplier, found.objective, found.gap)

    def regulatory(self) -> Floats:
        return self._fraction_needed(self.placed(self.bids.capacity)) * self.bids.capacity

    @cached_property
    def _rows_by_owner(self) -> list[Ints]:
        counts = np.bincount(self.bids.owner, minlength=self.bids.owners)
        return np.split(np.argsort(self.bids.owner, kind="stable"), np.cumsum(counts)[:-1])

    def pivotal(self) -> Bools:
        """Inertia is concave, so an owner with a small share of each of its sites cannot be."""
        required = self._watched_goal.required
        factorisation = Factorisation(self.watched, self.placed(self.bids.capacity))
        reach = factorisation.inertia()
        spare_share = ratio(reach - required, reach - self.residual[self.kept]).min(initial=1.0)
        unavoidable = shortfall(required, reach) + ROUNDING * required
        pivotal = np.zeros(self.bids.owners, dtype=bool)
        for owner in np.intersect1d(self._owners_above(spare_share), self.winners).tolist():
            rows = self._rows_by_owner[owner]
            sites, position = np.unique(self.site[rows], return_inverse=True)
            without = factorisation.network(sites, -sum_by(position, self.bids.capacity[rows], len(sites)))
            pivotal[owner] = (shortfall(required, without.inertia(np.zeros(len(sites)))) > unavoidable).any()
        return pivotal

    def _owners_above(self, share: float) -> Ints:
        """Those that hold more than this share of the capacity at some site."""
        bids = self.bids
        # One integer for each pair of an owner and a site sorts much faster than the pairs.
        keys, pair = np.unique(bids.owner * self.coupling.sites + self.site, return_inverse=True)
        owner, site = np.divmod(keys, self.coupling.sites)
        held = ratio(sum_by(pair, bids.capacity, len(keys)), self.placed(bids.capacity)[site])
        return np.asarray(owner[held > share])

    def contributions(self) -> tuple[Floats, float]:
        profit = np.zeros(self.bids.owners)
        if not len(self.winners):
            return profit, 0.0
        supply = self._supply
        leave_one_out = LeaveOneOut(supply.pieces, supply.site, self.watched, self._watched_goal, self._solution)
        capacity = self.bids.by_owner(self.bids.capacity)
        cost = self.bids.by_owner(self.bids.cost(self.optimum.award))
        unpaid = np.isin(np.arange(self.bids.owners), self.winners)
        errors = [0.0]
        threads = cores() if self.coupling.sites > THREADED_SITES else 1
        with single_threaded_blas(), thread_map(threads) as each:
            for site, owners in self._small_winners_by_site().items():
                curve = leave_one_out.withdrawals(site, capacity[owners])
                if curve:
                    rises, error = curve
                    profit[owners] = rises - cost[owners]
                    unpaid[owners] = False
                    errors.append(error)
            others = np.flatnonzero(unpaid).tolist()
            results = each(partial(self._rise_without, leave_one_out), others)
            for owner, (rise, error) in zip(others, progress(results, len(others), "payments"), strict=True):
                profit[owner] = rise
                errors.append(error)
        return np.maximum(profit, 0.0), max(errors) / (self.optimum.objective or 1.0)

    def _small_winners_by_site(self) -> dict[int, Ints]:
        """Where there are many: the owners bought in full at one site. Without one, that site just has so much less."""
        bids = self.bids
        owner_site = np.zeros(bids.owners, int)
        owner_site[bids.owner] = self.site
        disqualifies = (self.site != owner_site[bids.owner]) | (self.optimum.award < bids.capacity)
        disqualified = sum_by(bids.owner, disqualifies, bids.owners) > 0
        owners = self.winners[~disqualified[self.winners]]
        sites = owner_site[owners]
        crowded = np.flatnonzero(np.bincount(sites) >= SHARED_CURVE_OWNERS)
        return {site: owners[sites == site] for site in crowded.tolist()}

    def _rise_without(self, leave_one_out: LeaveOneOut, owner: int) -> tuple[float, float]:
        """The rise of the optimum, and a bound on its error."""
        changed, remaining = self._supply.without(self._rows_by_owner[owner])
        bought = leave_one_out.award[changed]
        replaced_by_equal_bids = (remaining.capacity[changed] >= bought) & (remaining.slope[changed] == 0)
        if ((bought == 0) | replaced_by_equal_bids).all():
            return 0.0, 0.0
        found = leave_one_out.rise(changed, remaining)
        if found:
            return found.value, found.error
        value, gap = self.rebid(self.bids.without([owner])).value()
        error = gap * value if gap else 0.0  # An infinite value has no gap.
        return value - self.optimum.objective, error
