"""The search for the winners among block bids.

A tree tries them against the bounds of earlier solves. Where it grows too wide, HiGHS's branch and cut takes over. With
the winners fixed, the programme is solved to the end. Allocations, planes and bounds all serve the later solves.
"""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.problem import Coupling
from pp_inertia.market.solvers.certificate import GAP
from pp_inertia.market.solvers.linear.blocks import BlockProgramme
from pp_inertia.market.solvers.linear.bounds import Bounds
from pp_inertia.market.solvers.linear.branch_and_cut import branch_and_cut
from pp_inertia.market.solvers.linear.programme import SharedLimits, Solution
from pp_inertia.market.solvers.linear.tree import Tree

ROOT_TOLERANCE = 1e-4
"""How nearly the relaxation must meet the constraints. Nearer gives a sharper bound, for more planes."""
NODE_TOLERANCE = 1e-2
"""The same for a node of the tree."""
INTEGRALITY = 1e-9
"""A relaxed binary this near to 0 or 1 is decided."""
PLANES_KEPT = 2
"""For each constraint, besides those that bind. More save rounds, but slow every solve."""
SLACK_PLANE = 1.05
"""A plane that gives more than this multiple of its requirement is dropped, and found again if it is needed."""
TREE_WIDTHS = (64, 512, 4096, 32768)
"""Of the tree's passes. Narrow ones find a cutoff cheaply, and wide ones prove it."""
MAX_TREE_DEPTH = 2000
"""With more block bids than this, the search is left to HiGHS."""
MAX_TREE_EFFORT = 4e9
"""The most that a pass may take before HiGHS is the better bet: its width times the square of its depth."""
TREE_CREDIT = 2
"""How much more often the tree may fail than succeed, before only its first pass is tried."""
SIZE_WEIGHT = 0.2
"""In the order of branching, what a row's worth counts beside its reduced cost."""
ELASTIC_PRICE = 1e3
"""The price of a shortfall at a node, in largest multipliers. Higher prunes more, but scales the bound worse."""
PROFIT_SCALE = 1e6
"""The largest profit inside HiGHS, so that small ones stay above its absolute tolerances."""


@dataclass(frozen=True)
class Found:
    """lower ≤ the optimum ≤ upper. Without an allocation, `upper` is infinite."""

    award: Floats | None
    upper: float
    lower: float
    relaxed: Solution | None

    @property
    def gap(self) -> float:
        """Relative to `upper`."""
        if self.lower >= self.upper:
            return 0.0
        if np.isinf(self.upper):
            return 1.0
        return 1 - max(self.lower, 0.0) / self.upper


class Search(BlockProgramme):
    """Finds the winners of one market and of its rebids, and keeps what each search has learnt."""

    def __init__(
        self,
        bids: Bids,
        site: Ints,
        coupling: Coupling,
        required: Floats,
        shared: SharedLimits | None,
        *,
        with_tree: bool = True,
    ) -> None:
        super().__init__(bids, site, coupling, required, shared)
        self.bounds: dict[bytes, Bounds] = {}
        """By shortfall price."""
        self.with_tree = with_tree
        self.tree_credit = TREE_CREDIT
        self.allocations: list[tuple[Floats, Floats]] = []
        """Every award found so far, with its shortfalls."""

    def best(self, bids: Bids, shortfall_price: Floats, deadline: float, fee: Floats | None = None) -> Found:
        """The cheapest allocation found by the deadline.

        `fee` is due from each owner that wins anything.
        """
        self.set_fees(bids, fee)
        self.bound_binaries(*self.widest_bounds(bids))
        relaxed = self.solve(bids, shortfall_price, ROOT_TOLERANCE)
        if relaxed is None:
            return Found(None, np.inf, np.inf, None)
        objective = self.highs.getInfo().objective_function_value
        lower = objective * self.set_bids(bids, shortfall_price)
        self._drop_slack_planes(relaxed)

        if self.with_tree and not self.has_owner_binaries and len(self.block_rows) <= MAX_TREE_DEPTH:
            halfway = (time.monotonic() + deadline) / 2
            lower = max(lower, self._search_trees(bids, shortfall_price, relaxed, halfway))
        if lower < self._cutoff(bids, shortfall_price):
            self._dive(bids, shortfall_price)
        return self._close_gap(bids, shortfall_price, relaxed, lower, deadline)

    def most_profitable(self, profit: Floats, can_win: Bools) -> Bools:
        """The block rows with the greatest profit together, where there is no constraint to meet."""
        largest = np.abs(profit).max() or 1.0
        self.set_columns(self.binaries, -profit / largest * PROFIT_SCALE, 0.0, can_win)
        _, choices = branch_and_cut(self.highs, self.binaries, money=1.0, cutoff=np.inf, deadline=np.inf)
        return choices[-1] if choices else np.zeros(len(can_win), bool)

    def _incumbent(self, bids: Bids, shortfall_price: Floats) -> tuple[float, Floats | None]:
        """The objective and the award of the cheapest known allocation that these bids allow."""
        if not self.allocations:
            return np.inf, None
        awards, shorts = map(np.array, zip(*self.allocations, strict=True))
        penalty = np.where(shorts > 0, shortfall_price, 0.0) * shorts
        objective = bids.cost(awards).sum(axis=1) + penalty.sum(axis=1)
        if self.fee.any():
            objective += [self.fee[bids.by_owner(award) > 0].sum() for award in awards]
        objective[(awards > bids.capacity).any(axis=1)] = np.inf
        cheapest = objective.argmin()
        if np.isinf(objective[cheapest]):
            return np.inf, None
        return float(objective[cheapest]), awards[cheapest]

    def _cutoff(self, bids: Bids, shortfall_price: Floats) -> float:
        """A lower bound this high ends the search."""
        upper, _ = self._incumbent(bids, shortfall_price)
        return upper * (1 - GAP)

    def _solve_with_winners(self, bids: Bids, shortfall_price: Floats, on: Bools) -> Solution | None:
        """The best allocation with these winners joins the known ones."""
        assert bids.block_bids
        self.bound_binaries(on, on)
        solution = self.solve(bids, shortfall_price)
        if solution:
            rows = self.block_rows
            award = solution.award
            if_on = np.clip(award[rows], bids.block_bids.minimum[rows], bids.capacity[rows])
            award[rows] = np.where(on[: len(rows)], if_on, 0.0)
            short = np.where(np.isinf(shortfall_price), 0.0, solution.short)
            self.allocations.append((award, short))
        return solution

    def _drop_slack_planes(self, relaxed: Solution) -> None:
        """Every plane slows HiGHS. Of each constraint's, only the few that are lowest near here are worth it."""
        placed = sum_by(self.site, relaxed.award, self.coupling.sites)
        height = [(plane.constant + plane.gradient @ placed) / self.required[plane.constraint] for plane in self.planes]
        binding = {plane.row for _, plane in relaxed.binding}
        seen = Counter[int]()
        slack = []
        for at in np.argsort(height).tolist():
            plane = self.planes[at]
            seen[plane.constraint] += 1
            if plane.row not in binding and (seen[plane.constraint] > PLANES_KEPT or height[at] > SLACK_PLANE):
                slack.append(plane.row)
        self.delete_rows(slack)

    def _dive(self, bids: Bids, shortfall_price: Floats) -> None:
        """Look for an allocation: set the largest fractional binary to 1, until none is fractional."""
        _, high = self.widest_bounds(bids)
        self.bound_binaries(np.zeros_like(high), high)
        while self.solve(bids, shortfall_price, ROOT_TOLERANCE):
            y = np.array(self.highs.getSolution().col_value)[self.binaries]
            fractional = (y > INTEGRALITY) & (y < 1 - INTEGRALITY)
            if not fractional.any():
                self._solve_with_winners(bids, shortfall_price, y > 0.5)
                return
            self.binary_low[np.where(fractional, y, 0.0).argmax()] = 1.0

    def _bounds_for(self, bids: Bids, shortfall_price: Floats) -> Bounds:
        key = shortfall_price.tobytes()
        if key not in self.bounds:
            self.bounds[key] = Bounds(self.block_rows, self.links)
        self.bounds[key].rebid(bids)
        return self.bounds[key]

    def _search_trees(self, bids: Bids, shortfall_price: Floats, relaxed: Solution, deadline: float) -> float:
        """Search ever wider trees. Returns a lower bound."""
        bounds = self._bounds_for(bids, shortfall_price)
        bounds.add(bids, relaxed)
        _, can_win = self.widest_bounds(bids)
        reduced_cost = np.where(can_win, bounds.slope[-1], 0.0)
        root_bound = bounds.constant[-1] + np.minimum(reduced_cost, 0.0).sum()
        # Rows that are all but decided come first, then large ones.
        worth = (bids.capacity * relaxed.row_price)[self.block_rows]
        order = np.argsort(-np.abs(reduced_cost) - SIZE_WEIGHT * worth, kind="stable")
        # A price for shortfalls gives every node a bound, even an infeasible one.
        elastic_price = np.minimum(shortfall_price, ELASTIC_PRICE * relaxed.multiplier.max(initial=0.0) or 1.0)

        def solve_node(low: Bools, high: Bools) -> float:
            is_leaf = (low == high).all()
            solution = self._solve_with_winners(bids, shortfall_price, low) if is_leaf else None
            if solution is None:
                self.bound_binaries(low, high)
                solution = self.solve(bids, elastic_price, NODE_TOLERANCE)
            if solution:
                bounds.add(bids, solution)
            return self._cutoff(bids, shortfall_price)

        lower = -np.inf
        cutoff = self._cutoff(bids, shortfall_price)
        for width in TREE_WIDTHS if self.tree_credit >= 0 else TREE_WIDTHS[:1]:
            if width > TREE_WIDTHS[0] and lower < cutoff and np.isinf(cutoff):  # a wide pass needs an incumbent
                self._dive(bids, shortfall_price)
                cutoff = self._cutoff(bids, shortfall_price)
                if np.isinf(cutoff):
                    break
            free = can_win & (np.abs(reduced_cost) < cutoff - root_bound)
            if lower >= cutoff or width * free.sum() ** 2 > MAX_TREE_EFFORT:
                break
            fixed_on = ~free & (reduced_cost < 0)
            left_open = Tree(bounds, fixed_on, order[free[order]], solve_node, width, cutoff).search(deadline)
            before = (lower, cutoff)
            cutoff = self._cutoff(bids, shortfall_price)
            lower = max(lower, min(left_open, cutoff))
            if (lower, cutoff) == before and width > TREE_WIDTHS[1]:  # a plateau, as of many equal plants
                break
        self.tree_credit += 1 if lower >= cutoff else -1
        return lower

    def _close_gap(
        self, bids: Bids, shortfall_price: Floats, relaxed: Solution, lower: float, deadline: float
    ) -> Found:
        """Let HiGHS choose winners on the planes so far, and solve each choice exactly, until the bounds meet."""
        no_good_rows = []
        while True:
            upper, award = self._incumbent(bids, shortfall_price)
            cutoff = self._cutoff(bids, shortfall_price)
            if lower >= cutoff or time.monotonic() >= deadline:
                break
            self._fix_by_reduced_cost(bids, relaxed, upper)
            money = self.set_bids(bids, shortfall_price)
            bound, choices = branch_and_cut(self.highs, self.binaries, money, cutoff, deadline)
            lower = max(lower, bound)
            for on in choices:
                self._solve_with_winners(bids, shortfall_price, on)
                no_good_rows.append(self.exclude(on))
        self.delete_rows(no_good_rows)
        return Found(award, upper, min(lower, upper), relaxed)

    def _fix_by_reduced_cost(self, bids: Bids, relaxed: Solution, upper: float) -> None:
        """At the relaxation's prices, a row that would earn or lose more than the gap is decided."""
        low, high = self.widest_bounds(bids)
        blocks = len(self.block_rows)
        _, earnings = bids.if_built(relaxed.row_price)
        earnings[self.block_rows[~high[:blocks]]] = 0.0
        bound = relaxed.constant - np.maximum(earnings, 0.0).sum() - GAP * abs(relaxed.constant)
        block_earnings = earnings[self.block_rows]
        decided = np.abs(block_earnings) > upper - bound
        low[:blocks] |= decided & (block_earnings > 0)
        high[:blocks] &= ~(decided & (block_earnings < 0))
        self.bound_binaries(low, high)
