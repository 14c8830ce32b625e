"""The search for the winners among indivisible bids.

A tree tries them against the bounds of earlier solves. Where it grows too wide, HiGHS picks them on the planes so far.
With the winners fixed, the programme is solved to the end. Allocations, planes and bounds all serve the later solves.
"""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.problem import Coupling
from pp_inertia.market.solvers.certificate import GAP
from pp_inertia.market.solvers.linear.bounds import Bounds
from pp_inertia.market.solvers.linear.branch_and_cut import pick
from pp_inertia.market.solvers.linear.programme import Programme, Shared, Solution
from pp_inertia.market.solvers.linear.tree import Tree

ROUGH = 1e-4
"""How nearly the relaxation must meet the constraints."""
COARSE = 1e-2
"""The same for a node of the tree."""
KEPT = 2
WIDTHS = (64, 512, 4096, 32768)
"""Of the tree's passes."""
DEEPEST, EFFORT = 2000, 4e9
"""The most rows for a tree, and the most that a pass may take: its width times the square of its depth."""


@dataclass(frozen=True)
class Found:
    """lower ≤ the optimum ≤ upper. Without an allocation, `upper` is infinite."""

    award: Floats | None
    upper: float
    lower: float
    relaxed: Solution | None

    @property
    def gap(self) -> float:
        return (
            0.0 if self.lower >= self.upper else 1.0 if np.isinf(self.upper) else 1 - max(self.lower, 0.0) / self.upper
        )


class Search(Programme):
    """Rebids may lower capacities, and change prices."""

    def __init__(self, bids: Bids, site: Ints, coupling: Coupling, required: Floats, shared: Shared | None) -> None:
        super().__init__(site, coupling, required, shared, bids.capacity.max())
        assert bids.block_bids
        block_bids, self.block_rows = bids.block_bids, bids.block_bids.rows
        self.most = np.minimum(bids.capacity, np.maximum(block_bids.minimum, 1e3 * self.unit)) / self.unit
        self.switches = self.columns(len(self.block_rows)) + np.arange(len(self.block_rows))
        """A column for each row that needs a yes or no; then, once fees are charged, one for each owner."""
        for row, column in zip(self.block_rows.tolist(), self.switches.tolist(), strict=True):
            whole = block_bids.minimum[row] == bids.capacity[row]
            self.row([column, row], [self.most[row], -1.0], 0.0, 0.0 if whole else np.inf)
            if block_bids.minimum[row] and not whole:
                self.row([row, column], [1.0, -block_bids.minimum[row] / self.unit], 0.0)
        parent, group = block_bids.parent[self.block_rows], block_bids.group[self.block_rows]
        pairs = np.column_stack([np.arange(len(parent)), self.block_rows.searchsorted(parent)])[parent >= 0]
        groups = [np.flatnonzero(group == each) for each in np.unique(group[group >= 0])]
        rules = [(at, np.array([1.0, -1.0]), 0.0) for at in pairs] + [(at, np.ones(len(at)), 1.0) for at in groups]
        self.rules = [(self.row(self.switches[at], by, -np.inf, most), at, by, most) for at, by, most in rules]
        self.bounds = dict[bytes, Bounds]()
        """By shortfall price."""
        self.trust = 2
        """How much more often the tree has sufficed than not."""
        self.known: list[tuple[Floats, Floats]] = []
        """Every allocation found so far, with its shortfalls."""
        self.fee: Floats = np.zeros(bids.owners)
        self.low, self.high = np.zeros(0), np.zeros(0)

    def price(self, bids: Bids, shortfall_price: Floats) -> float:
        assert bids.block_bids
        money = super().price(bids, shortfall_price)
        cost = np.append(bids.block_bids.fixed[self.block_rows], self.fee)[: len(self.switches)]
        self.set(self.switches, cost / money, self.low, self.high)
        return money

    def _add_owners(self, bids: Bids) -> None:
        first = self.columns(bids.owners)
        self.switches = np.append(self.switches, first + np.arange(bids.owners))
        for row, owner in enumerate(bids.owner.tolist()):
            self.row([first + owner, row], [self.most[row], -1.0], 0.0)

    def _cheapest(self, bids: Bids, shortfall_price: Floats) -> tuple[float, Floats | None]:
        """Of the known allocations that these bids allow."""
        if not self.known:
            return np.inf, None
        award, short = map(np.array, zip(*self.known, strict=True))
        value = bids.cost(award).sum(axis=1) + (np.where(short > 0, shortfall_price, 0.0) * short).sum(axis=1)
        if self.fee.any():
            value += [self.fee @ (bids.by_owner(each) > 0) for each in award]
        value[(award > bids.capacity).any(axis=1)] = np.inf
        return float(value.min()), award[value.argmin()] if np.isfinite(value.min()) else None

    def _try(self, bids: Bids, shortfall_price: Floats, on: Bools) -> Solution | None:
        """The best allocation with these winners joins the known ones."""
        assert bids.block_bids
        self.low = self.high = on.astype(float)
        if found := self.solve(bids, shortfall_price):
            award, rows = found.award, self.block_rows
            award[rows] = np.clip(award[rows], bids.block_bids.minimum[rows], bids.capacity[rows]) * on[: len(rows)]
            self.known.append((award, np.where(np.isinf(shortfall_price), 0.0, found.short)))
        return found

    def _forget(self, relaxed: Solution) -> None:
        """Every plane slows HiGHS. Of each constraint's, only the few that are lowest near here are worth it."""
        placed = sum_by(self.site, relaxed.award, self.coupling.sites)
        room = [(plane.constant + plane.gradient @ placed) / self.required[plane.constraint] for plane in self.planes]
        binding = {plane.row for _, plane in relaxed.binding}
        seen, far = Counter[int](), []
        for at in np.argsort(room).tolist():
            seen[(plane := self.planes[at]).constraint] += 1
            if plane.row not in binding and (seen[plane.constraint] > KEPT or room[at] > 1.05):
                far.append(plane.row)
        self.drop(far)

    def _dive(self, bids: Bids, shortfall_price: Floats, able: Bools) -> None:
        """Say yes to the row that the relaxation wants most, until none is in doubt."""
        self.low, self.high = np.zeros(len(able)), able.astype(float)
        while self.solve(bids, shortfall_price, ROUGH):
            wanted = np.array(self.highs.getSolution().col_value)[self.switches]
            if not (doubt := (wanted > 1e-9) & (wanted < 1 - 1e-9)).any():
                self._try(bids, shortfall_price, wanted > 0.5)
                return
            self.low[np.argmax(wanted * doubt)] = 1.0

    def _climb(
        self, bids: Bids, shortfall_price: Floats, able: Bools, relaxed: Solution, enough: float, deadline: float
    ) -> float:
        """Searches ever wider trees. Returns a lower bound."""
        if (bounds := self.bounds.get(key := shortfall_price.tobytes())) is None:
            bounds = self.bounds[key] = Bounds(self.block_rows, self.rules)
        bounds.rebid(bids)
        bounds.learn(bids, relaxed)
        slope, lower = bounds.slope[-1] * able, -np.inf
        floor = bounds.constant[-1] + np.minimum(slope, 0.0).sum()
        # Rows that are all but decided come first, then large ones. A price for shortfalls gives every node a bound.
        order = np.argsort(-np.abs(slope) - 0.2 * (bids.capacity * relaxed.row_price)[self.block_rows], kind="stable")
        soft = np.minimum(shortfall_price, 1e3 * relaxed.multiplier.max(initial=0.0) or 1.0)

        def cutoff() -> float:
            return min(self._cheapest(bids, shortfall_price)[0], enough) * (1 - GAP)

        def solve(low: Bools, high: Bools) -> float:
            found = self._try(bids, shortfall_price, low) if (low == high).all() else None
            self.low, self.high = low.astype(float), high.astype(float)
            if found := found or self.solve(bids, soft, COARSE):
                bounds.learn(bids, found)
            return cutoff()

        for width in WIDTHS[: len(WIDTHS) if self.trust >= 0 else 1]:
            if width > WIDTHS[0] and lower < cutoff() == np.inf:
                self._dive(bids, shortfall_price, able)
            free = able & (np.abs(slope) < (most := cutoff()) - floor)
            if lower >= most or width * free.sum() ** 2 > EFFORT or (np.isinf(most) and width > WIDTHS[0]):
                break
            tree = Tree(bounds, ~free & (slope < 0), order[free[order]], solve)
            before, lower = lower, max(lower, min(tree.descend(width, most, deadline), cutoff()))
            if lower == before and cutoff() == most and width > WIDTHS[1]:  # a plateau, as of many equal plants
                break
        self.trust += 1 if lower >= cutoff() else -1
        return lower

    def best(
        self, bids: Bids, shortfall_price: Floats, deadline: float, fee: Floats | None = None, enough: float = np.inf
    ) -> Found:
        """`fee` is due from each owner that wins anything. A lower bound of `enough` ends the search."""
        assert bids.block_bids
        self.fee = np.zeros(bids.owners) if fee is None else fee
        if self.fee.any() and len(self.switches) == len(self.block_rows):
            self._add_owners(bids)
        able = np.ones(len(self.switches), dtype=bool)
        able[: len(self.block_rows)] = ((bids.capacity > 0) & (bids.capacity >= bids.block_bids.minimum))[
            self.block_rows
        ]
        sure = np.append(np.zeros(len(self.block_rows)), self.fee == 0)[: len(able)]
        self.low, self.high = sure, able.astype(float)
        if not (relaxed := self.solve(bids, shortfall_price, ROUGH)):
            return Found(None, np.inf, np.inf, None)
        lower, tried = self.highs.getInfo().objective_function_value * self.price(bids, shortfall_price), list[int]()
        earnings = bids.if_built(relaxed.row_price)[1]
        earnings[self.block_rows] *= able[: len(self.block_rows)]
        priced = relaxed.constant - np.maximum(earnings, 0.0).sum() - GAP * abs(relaxed.constant)
        self._forget(relaxed)
        if len(able) == len(self.block_rows) <= DEEPEST:
            half = (time.monotonic() + deadline) / 2
            lower = max(lower, self._climb(bids, shortfall_price, able, relaxed, enough, half))
        if lower < min(self._cheapest(bids, shortfall_price)[0], enough) * (1 - GAP):
            self._dive(bids, shortfall_price, able)
        while True:
            upper, award = self._cheapest(bids, shortfall_price)
            if lower >= min(upper, enough) * (1 - GAP) or time.monotonic() >= deadline:
                break
            # At the relaxation's prices, a row that would earn or lose more than the gap is decided.
            decided = np.pad(
                earnings[self.block_rows] * (np.abs(earnings[self.block_rows]) > min(upper, enough) - priced),
                (0, len(able) - len(self.block_rows)),
            )
            self.low, self.high = np.maximum(sure, decided > 0), (able & (decided >= 0)).astype(float)
            money = self.price(bids, shortfall_price)
            bound, picks = pick(self.highs, self.switches, money, min(upper, enough) * (1 - GAP), deadline)
            lower = max(lower, bound)
            for on in picks:
                self._try(bids, shortfall_price, on)
                tried.append(self.row(self.switches, 1 - 2.0 * on, 1.0 - on.sum()))  # these winners are done with
        self.drop(tried)
        return Found(award, upper, min(lower, upper), relaxed)

    def choose(self, profit: Floats, able: Bools) -> Bools:
        """The rows with the greatest profit together, where there is no constraint to meet."""
        self.set(self.switches, -profit / (np.abs(profit).max() or 1.0) * 1e6, 0.0, able)
        return [np.zeros(len(able), bool), *pick(self.highs, self.switches, 1.0, np.inf, np.inf)[1]][-1]
