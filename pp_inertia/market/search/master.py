"""The master problem on a bundle of cuts, for one set of bids.

minimise   Σ bid(μ) + shortfall price·Σ s
such that  z = the sum of μ at each site,  cut(z) + s_j ≥ target_j,  low ≤ z ≤ high,  shared·μ ≤ room
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.planes import Planes
from pp_inertia.market.search.settings import SLIVER, TOLERANCE
from pp_inertia.market.simulated import Cuts
from pp_inertia.market.solvers.linear.highs import solve_afresh
from pp_inertia.market.solvers.linear.programme import SharedLimits
from pp_inertia.market.solvers.linear.search import Search

KNOTS = np.concatenate([-(3.0 ** -np.arange(18)), [0.0], 3.0 ** -np.arange(18)[::-1]])
"""Where a curved bid's chords meet, in capacities from its last award. More need fewer solves, but larger ones."""
RECENTRINGS = 40
"""The most solves that move those knots."""
TOKEN_PRICE = 1e-7
"""Of the lowest price. Free offers ask this much, so that they give only what is needed."""


class Solution(NamedTuple):
    award: Floats
    short: Floats
    """By constraint."""
    weight: Floats
    """Each cut's multiplier."""


@dataclass(frozen=True, eq=False)
class Master:
    """Row k of the bids places its award at `site[k]`."""

    bids: Bids
    site: Ints
    sites: int
    required: Floats
    unaided: Floats
    """Each constraint's inertia with nothing bought."""
    shared: SharedLimits
    highs: Any
    tolerance: float = TOLERANCE
    sparse: bool = False
    """Whether most block bids act on a few constraints only. Branch and cut exploits that, and a tree does not."""

    def placed(self, award: Floats) -> Floats:
        return sum_by(self.site, award, self.sites)

    def cost(self, award: Floats) -> float:
        """With the token price of free offers."""
        return float(self.bids.cost(award).sum() + self._token @ award)

    @cached_property
    def capacity(self) -> Floats:
        """By site."""
        return self.placed(self.bids.capacity)

    @cached_property
    def _mean_price(self) -> Floats:
        return ratio(self.bids.cost(self.bids.capacity), self.bids.capacity)

    @cached_property
    def _token(self) -> Floats:
        asked = self._mean_price[self._mean_price > 0]
        return np.where(self._mean_price == 0, TOKEN_PRICE * (asked.min() if len(asked) else 1.0), 0.0)

    def distance(self, first: Floats, second: Floats) -> float:
        """Between two awards, as the money that changes hands."""
        moved = np.abs(self.bids.cost(first) - self.bids.cost(second)) + self._token * np.abs(first - second)
        return float(moved.sum())

    def amounts_worth(self, money: float) -> Floats:
        """Return how much this money buys at each site, at its mean price."""
        return money * ratio(self.capacity, self.placed(self.bids.capacity * (self._mean_price + self._token)))

    def filled(self, placed: Floats) -> Floats:
        """An award near this plan that the bids allow: each site's rows in merit order, as if they were divisible."""
        order = np.lexsort([self._mean_price, self.site])
        award, left = np.zeros(len(order)), placed.copy()
        for row in order[placed[self.site[order]] > 0].tolist():
            award[row] = min(self.bids.capacity[row], left[self.site[row]])
            left[self.site[row]] -= award[row]
        return self.shared.within(award)

    def least_costs(self, plans: Floats) -> Floats:
        """For each plan, a bound on the cost of its `dispatch`; infinite if it exceeds a capacity."""
        bids = self.bids
        order = np.lexsort([bids.price, self.site])
        site, capacity = self.site[order], bids.capacity[order]
        before = np.concatenate([np.cumsum(own) - own for own in np.split(capacity, np.flatnonzero(np.diff(site)) + 1)])
        cost = np.clip(plans[:, site] - before, 0.0, capacity) @ (bids.price + self._token)[order]
        return np.where((plans > self.capacity * (1 + 1e-12)).any(axis=1), np.inf, cost)

    def solve(
        self, cuts: Cuts, target: Floats, shortfall_price: float, near: Floats, low: Floats, high: Floats
    ) -> Solution | None:
        """Block bids stay as they are in the award `near`. None if no award within the box meets the cuts."""
        price = np.full(len(target), shortfall_price)
        found = self._solve(self._segments(near), cuts, target, price, low, high)
        for _ in range(RECENTRINGS if len(self._curved) else 0):
            if found is None or self.distance(found.award, near) <= 1e-9 * self.cost(near):
                break
            near = found.award
            found = self._solve(self._segments(near), cuts, target, price, low, high)
        return found

    def objective(self, solution: Solution, shortfall_price: float) -> float:
        penalty = shortfall_price * float(solution.short.sum()) if solution.short.any() else 0.0
        return self.cost(solution.award) + penalty

    def slivers(self, award: Floats) -> Bools:
        """Return the rows whose award is next to nothing, both of the whole purchase and of their capacity."""
        tiny = (self.bids.cost(award) < SLIVER * self.cost(award)) & (award < np.sqrt(SLIVER) * self.bids.capacity)
        if self.bids.block_bids:
            tiny[self.bids.block_bids.rows] = False
        return np.asarray(tiny & (award > 0))

    def without_slivers(
        self, cuts: Cuts, target: Floats, shortfall_price: float, near: Floats, low: Floats, high: Floats
    ) -> Solution | None:
        """Like `solve`, but a sliver is awarded only where the other offers cannot stand in for it."""
        cheapest = self.solve(cuts, target, shortfall_price, near, low, high)
        if cheapest is None:
            return None
        most = self.objective(cheapest, shortfall_price) + SLIVER * self.cost(cheapest.award)
        master = self
        found: Solution | None = cheapest
        while found and self.objective(found, shortfall_price) <= most:
            slivers = self.slivers(found.award)
            if not slivers.any():
                return found
            master = replace(master, bids=replace(master.bids, capacity=master.bids.capacity * ~slivers))
            emptied = master.capacity < self.capacity
            found = master.solve(cuts, target, shortfall_price, near * ~slivers, np.where(emptied, 0.0, low), high)
        return cheapest

    def least_shortfall(self, cuts: Cuts, target: Floats, near: Floats, low: Floats, high: Floats) -> Solution:
        """Whatever it costs."""
        least, most = self._bounds(near)
        segments = _Segments(np.arange(len(most)), most - least, np.full(len(most), TOKEN_PRICE), least)
        found = self._solve(segments, cuts, target, np.ones(len(target)), low, high)
        assert found, "the award `near` is a solution"
        return found

    def dispatch(self, placed: Floats, deadline: float) -> Floats | None:
        """The cheapest award that is just this plan, or None if the bids allow none."""
        if (placed > self.capacity * (1 + 1e-12)).any():
            return None
        placed = np.minimum(placed, self.capacity)
        if not self._chooses_among_blocks:
            filled = self.filled(placed)
            if not np.array_equal(filled, self.bids.allowed(filled)):
                return None
            found = self.solve(Cuts.none(self.sites), self.required, np.inf, filled, placed, placed)
            return found.award if found else None
        unit = placed.max() or 1.0
        pinned = Planes(
            np.zeros(2 * self.sites, int),
            unit + np.append(-placed, placed),
            np.vstack([np.eye(self.sites), -np.eye(self.sites)]),
        )
        bids = replace(self.bids, capacity=self.bids.capacity * (placed[self.site] > 0))
        search = Search(bids, self.site, pinned, np.array([unit]), self.shared)
        award = search.best(bids, np.array([np.inf]), deadline).award
        return None if award is None else self._shared_among_ties(award, np.eye(self.sites))

    @cached_property
    def _chooses_among_blocks(self) -> bool:
        """Whether a plan leaves open which block bids win, since one shares its site with another row."""
        if not self.bids.block_bids:
            return False
        offered = self.bids.capacity > 0
        rows = self.bids.block_bids.rows
        return bool((self.placed(1.0 * offered)[self.site[rows[offered[rows]]]] > 1).any())

    def commit(self, cuts: Cuts, shortfall_price: float, deadline: float, fee: Floats | None = None) -> Floats:
        """The cheapest award by these cuts, with block bids free; or else the one with the least shortfall."""
        held, constraint = np.unique(cuts.constraint, return_inverse=True)
        bids, planes = self.bids.with_block_bids(), Planes(constraint, cuts.constant, cuts.gradient)
        if self.sparse:
            helps = cuts.gradient.max(axis=0, initial=0.0) > 0
            bids = replace(bids, capacity=bids.capacity * helps[self.site])
        search = Search(bids, self.site, planes, self.required[held], self.shared, with_tree=not self.sparse)
        award = search.best(bids, np.full(len(held), shortfall_price), deadline, fee).award
        if award is None:
            award = search.best(bids.free(), np.ones(len(held)), deadline).award
        return np.zeros(len(bids)) if award is None else award

    @cached_property
    def _curved(self) -> Ints:
        curved = self.bids.slope > 0
        curved[list(self.bids.curves)] = True
        return np.flatnonzero(curved & (self.bids.capacity > 0))

    def _bounds(self, near: Floats) -> tuple[Floats, Floats]:
        block_bids = self.bids.block_bids
        if not block_bids:
            return np.zeros(len(near)), self.bids.capacity
        most = self.bids.capacity.copy()
        most[block_bids.rows] *= near[block_bids.rows] > 0
        return np.minimum(block_bids.minimum, most), most

    def _segments(self, near: Floats) -> _Segments:
        """A straight bid is one segment, and a curved one its chords."""
        bids, curved = self.bids, self._curved
        least, most = self._bounds(near)
        straight = np.flatnonzero(most > least)
        if not len(curved):
            return _Segments(straight, (most - least)[straight], (bids.price + self._token)[straight], least)
        straight = np.setdiff1d(straight, curved)
        knots = np.clip(near[curved, None] + most[curved, None] * KNOTS, least[curved, None], most[curved, None])
        width = np.diff(knots)
        price = bids.price[curved, None] + bids.slope[curved, None] * (knots[:, :-1] + width / 2)
        for at, row in enumerate(curved.tolist()):
            if row in bids.curves:
                price[at] += ratio(np.diff(bids.curves[row].at(knots[at])), width[at])
        row = np.append(straight, np.repeat(curved, width.shape[1])[width.ravel() > 0])
        price = np.append(bids.price[straight], price[width > 0]) + self._token[row]
        return _Segments(row, np.append((most - least)[straight], width[width > 0]), price, least)

    def _solve(
        self, segments: _Segments, cuts: Cuts, target: Floats, shortfall_price: Floats, low: Floats, high: Floats
    ) -> Solution | None:
        """Inside HiGHS, amounts are in units of the largest requirement, and prices in those of the median bid."""
        unit = float(self.required.max(initial=1.0))
        money = float(np.median(segments.price)) if len(segments.price) else 1.0
        priced = np.unique(cuts.constraint[np.isfinite(shortfall_price[cuts.constraint])])
        site, base = self.site[segments.row], self.placed(segments.least)
        boxed = np.flatnonzero((low > base) | (high < self.capacity))
        per_cut = unit / self.required[cuts.constraint]
        bids = [cuts.gradient[:, site], site == boxed[:, None], self.shared.matrix[:, segments.row]]
        matrix = np.zeros((sum(map(len, bids)), len(site) + len(priced)))
        matrix[:, : len(site)] = np.vstack(bids)
        matrix[: len(cuts), len(site) :] = cuts.constraint[:, None] == priced
        matrix[: len(cuts)] *= per_cut[:, None]
        room = self.shared.room - self.shared.matrix @ segments.least
        row_low = [
            (target[cuts.constraint] - cuts.at(base)) * per_cut,
            (low - base)[boxed],
            np.full(len(room), -np.inf),
        ]
        row_high = [np.full(len(cuts), np.inf), (high - base)[boxed], room]
        solved = solve_afresh(
            self.highs,
            np.append(segments.price, shortfall_price[priced]) / (money or 1.0),
            np.append(segments.width / unit, np.full(len(priced), np.inf)),
            matrix,
            np.concatenate(row_low) / unit,
            np.concatenate(row_high) / unit,
        )
        if solved is None:
            return None
        x, duals = solved
        taken = np.where(x[: len(site)] > 1e-13, x[: len(site)] * unit, 0.0)
        award = segments.least + sum_by(segments.row, taken, len(self.site))
        award = np.where(award > self.bids.capacity * (1 - 1e-13), self.bids.capacity, award)
        short = np.zeros(len(target))
        short[priced] = np.maximum(x[len(site) :], 0.0) * unit
        weight = np.maximum(duals[: len(cuts)], 0.0) * per_cut * (money or 1.0)
        return Solution(
            self._shared_among_ties(award, cuts.gradient if len(cuts) else np.eye(self.sites)), short, weight
        )

    @cached_property
    def _ties(self) -> list[Ints]:
        """Groups of rows with one price that could stand in for each other."""
        free = (self.bids.capacity > 0) & ~self.shared.matrix.any(axis=0)
        free[self._curved] = False
        if self.bids.block_bids:
            free[self.bids.block_bids.rows] = False
        prices, counts = np.unique(self.bids.price[free], return_counts=True)
        return [np.flatnonzero(free & (self.bids.price == price)) for price in prices[counts > 1]]

    def _shared_among_ties(self, award: Floats, gradient: Floats) -> Floats:
        """Equal bids share by capacity if their sites are alike in all cuts, so that no order of rows decides."""
        capacity = self.bids.capacity
        for rows in self._ties:
            while len(rows) > 1 and award[rows].any():
                first = gradient[:, self.site[rows[award[rows].argmax()]], None]
                alike = (np.abs(gradient[:, self.site[rows]] - first) <= 1e-9 * np.abs(first).max()).all(axis=0)
                share = min(award[rows[alike]].sum() / capacity[rows[alike]].sum(), 1.0)
                if alike.sum() > 1:
                    award[rows[alike]] = share * capacity[rows[alike]]
                rows = rows[~alike]
        return award


class _Segments(NamedTuple):
    """The columns of a linear programme. They add to the `least` award of their rows."""

    row: Ints
    width: Floats
    price: Floats
    least: Floats
