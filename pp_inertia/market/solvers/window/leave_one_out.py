"""The optimum without each winner, from the factorisation at the optimum."""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.memory import memory_gb
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Factorisation, Wide
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.solvers.certificate import GAP, Point
from pp_inertia.market.solvers.window.descent import Solution, penalty_price
from pp_inertia.market.solvers.window.step import WindowSolution, reduced_cost, regret, solve_window

SPARE_ROWS = 24
"""Rows near the margin that every window gets. More save second tries, but make each try dearer."""
ROWS_PER_REPLACEMENT = 4
"""Further rows for each that it takes to replace the lost MW·s, with the same trade."""
TRIES = 12
MOST_ROWS = 1500
"""Beyond so many widenings or rows, clearing the whole market again is cheaper than a window."""
SITE_PRODUCTS_GB = 2.0
"""The most memory spent on the products of all sites, which spare each window its triangular solves."""


class Rise(NamedTuple):
    """By how much an optimum rises, a bound on the error of that, and the new price at each site."""

    value: float
    error: float
    price: Floats


class LeaveOneOut:
    """Solves markets that lack a little of the capacity behind `solution`, each in a small window."""

    def __init__(self, bids: Bids, site: Ints, wide: Wide, goal: Guarantee, solution: Solution) -> None:
        self.bids = bids
        self.site = site
        self.goal = goal
        self.solution = solution
        self.award = solution.point.award
        self.penalty_price = penalty_price(bids)
        self.penalty = solution.objective - float(bids.cost(self.award).sum())
        self.tolerance = GAP * solution.objective / 2
        self.partly_bought = int(np.count_nonzero((self.award > 0) & (self.award < bids.capacity)))

        self.factorisation = Factorisation(wide, sum_by(site, self.award, wide.sites))
        if 8e-9 * wide.sites**2 < min(memory_gb() / 4, SITE_PRODUCTS_GB):
            self.factorisation.store_site_products()

        reduced_costs = reduced_cost(bids, self.award, solution.price[site])
        self.order = np.argsort(reduced_costs, kind="stable")
        """The rows, nearest the margin first."""
        self.reduced_costs = reduced_costs[self.order]
        self.cumulative_capacity = bids.capacity[self.order].cumsum()

    def rise(self, rows: Ints, bids: Bids, withdrawal: tuple[int, float] = (0, 0.0)) -> Rise | None:
        """If these rows had the smaller capacities of `bids`, and some MW·s were withdrawn from a site for nothing.

        Returns None if no window will do.
        """
        curtailed = rows[bids.capacity[rows] < self.award[rows]]
        displaced = float((self.award[curtailed] - bids.capacity[curtailed]).sum()) + withdrawal[1]
        replacements = min(int(self.cumulative_capacity.searchsorted(displaced)), len(curtailed) + 1)
        extra_rows = SPARE_ROWS + ROWS_PER_REPLACEMENT * replacements
        if extra_rows > MOST_ROWS:
            return None
        window = np.sort(self.order[: self.partly_bought + extra_rows])
        start = Point(self.award[window], self.solution.point.multiplier)
        for _ in range(TRIES):
            outside = np.setdiff1d(curtailed, window, assume_unique=True)
            found = self._solve(bids, window, outside, withdrawal, start)
            others, regrets = self._regrets(bids, window, found.price)
            error = found.error + float(regrets.sum())
            if found.feasible and error <= self.tolerance:
                changed = np.append(outside, window)
                before = self.bids.take(changed).cost(self.award[changed]).sum() + self.penalty
                after = found.value + bids.take(outside).cost(bids.capacity[outside]).sum()
                return Rise(float(after - before), error, found.price)

            entering = others[np.argsort(-regrets, kind="stable")[: min(np.count_nonzero(regrets), len(window))]]
            if not len(entering) or len(window) > MOST_ROWS:
                break
            widened = np.append(window, entering)
            order = np.argsort(widened)
            window = widened[order]
            multiplier = found.multiplier if found.feasible else self.solution.point.multiplier
            start = Point(np.append(found.award, self.award[entering])[order], multiplier)
        return None

    def _solve(
        self, bids: Bids, window: Ints, outside: Ints, withdrawal: tuple[int, float], start: Point
    ) -> WindowSolution:
        """The rows `outside` the window fall to their new capacities."""
        sites = np.concatenate([self.site[window], self.site[outside]])
        amounts = np.concatenate([self.award[window], self.award[outside] - bids.capacity[outside]])
        site, amount = withdrawal
        if amount:
            sites = np.append(sites, site)
            amounts = np.append(amounts, amount)
        own = bids.take(window)
        return solve_window(
            self.factorisation, own, self.site[window], self.goal, start, (sites, amounts), self.penalty_price
        )

    def _regrets(self, bids: Bids, window: Ints, price: Floats) -> tuple[Ints, Floats]:
        """The rows outside the window that may want another award at these prices, and what each would gain."""
        # Only a row that was nearer the margin than any price has moved can want to change.
        largest_move = np.abs(price - self.solution.price).max()
        near = self.order[: self.reduced_costs.searchsorted(largest_move, "right")]
        others = np.setdiff1d(near, window, assume_unique=True)
        award = np.minimum(self.award[others], bids.capacity[others])
        return others, regret(bids.take(others), award, price[self.site[others]])

    def withdrawals(self, site: int, amounts: Floats) -> tuple[Floats, float] | None:
        """The rise for each of many amounts at one site, and a bound on their errors.

        The rise is convex in the amount, and its slope is the site's price. So it lies between the chords and the
        tangents at a few amounts, which are chosen until the two agree.
        """
        knots = [(0.0, 0.0, float(self.solution.price[site]))]
        amount = float(amounts.max())
        error = self.solution.gap * self.solution.objective
        for _ in amounts:
            found = self.rise(np.arange(0), self.bids, (site, amount))
            if found is None:
                return None
            error = max(error, found.error)
            knots.append((amount, found.value, float(found.price[site])))
            x, y, slope = np.array(sorted(knots)).T
            chords = np.interp(amounts, x, y)
            tangents = (y + slope * (amounts[:, None] - x)).max(axis=1)
            gaps = chords - tangents
            if gaps.max() <= self.tolerance:
                return chords, error + float(gaps.max())
            amount = float(amounts[gaps.argmax()])
        return None
