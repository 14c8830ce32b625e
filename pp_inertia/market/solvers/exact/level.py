"""The trade-off (14) on independent floors, solved exactly.

The only unknown is the level t = min m. The objective is F(t) = weight / t + Σ_i C_i((t − m0_i)₊), where C_i is the
merit-order cost at site i. F is convex, and Σ_i C_i′ is a staircase in t.
"""

import numpy as np
from scipy.optimize import brentq

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.guarantee import ROUNDING
from pp_inertia.market.problem import CoupledMarket, Optimum
from pp_inertia.market.regulatory import fraction_by_floor
from pp_inertia.market.solvers.exact.line_search import minimise_convex
from pp_inertia.market.solvers.exact.merit import Stakes, dispatch, supply_ramps
from pp_inertia.market.solvers.exact.staircase import Ramps, Staircase
from pp_inertia.market.tradeoff import TradeOff

TOLERANCE = 1e-15
"""The error of a profit, as a fraction of the objective. It is that of rounding, so less would gain nothing."""


class LevelMarket(CoupledMarket[Floors, TradeOff]):
    """Fills the weakest sites up to the level at which one more MW·s everywhere costs what it gains."""

    solver = "exact"

    @cached_property
    def _rows(self) -> Ramps:
        return supply_ramps(self.bids, self.site, self.coupling.sites)

    @cached_property
    def _supply(self) -> Staircase:
        return Staircase(self._rows)

    @cached_property
    def _reach(self) -> Floats:
        return self.coupling.residual + self._supply.after[self._supply.last]

    @cached_property
    def _marginal(self) -> Staircase:
        """Σ_i C_i′ over t: the supply curves with their axes swapped, each shifted by its residual inertia."""
        supply = self._supply
        residual = self.coupling.residual[supply.curve]
        useful = np.flatnonzero(residual + supply.left <= self._reach.min())
        start = residual[useful] + supply.left[useful]
        end = residual[useful] + supply.before[useful]
        return Staircase(Ramps(np.zeros(len(useful), dtype=int), 1, start, end, supply.width[useful]))

    @cached_property
    def _derivative_at_knots(self) -> Floats:
        return self._marginal.after - ratio(self.goal.weight, self._marginal.x**2, np.inf)

    def _objective(self, level: Floats) -> tuple[Floats, Floats]:
        """F and its derivative from the left."""
        curve = self._marginal
        j = np.searchsorted(curve.x, level * (1 - ROUNDING)) - 1
        following = np.minimum(j + 1, len(curve.x) - 1)
        gradient = np.where(following > j, ratio(curve.before[following] - curve.after[j], curve.width[following]), 0)
        run = level - curve.x[j]
        rise = gradient * np.minimum(run, curve.width[following])
        gain = self.goal.weight / level
        value = gain + curve.area[j] + run * (curve.after[j] + 0.5 * rise)
        derivative = curve.after[j] + rise - gain / level
        return value, derivative

    def _level(self) -> float:
        knots = self._marginal.x
        highest = float(self._reach.min())

        def derivative(level: float) -> float:
            return float(self._objective(np.array([level]))[1][0])

        j = int(np.searchsorted(self._derivative_at_knots, 0.0))
        high = min(float(knots[j]), highest) if j < len(knots) else highest
        if derivative(high) <= 0:
            return high
        return float(brentq(derivative, self.coupling.residual.min(), high, xtol=1e-300, rtol=1e-15, maxiter=500))

    def _need(self, level: Floats | float, site: Ints | slice = slice(None)) -> Floats:
        return np.maximum(level - self.coupling.residual[site], 0.0)

    def _solve(self) -> Optimum:
        level = self._level()
        target = np.full(self.coupling.sites, level)
        award = dispatch(self._rows, self._supply, self._need(level), ROUNDING * target)
        price = self._prices(level)
        objective = self.goal.weight / level + float(self.bids.cost(award).sum())
        return Optimum(award, price[self.site], target, price, objective)

    def _margins(self, level: float) -> tuple[Floats, Floats]:
        """Each site's marginal cost just below the level and just above it."""
        sites = np.arange(self.coupling.sites)
        slack = np.full(self.coupling.sites, ROUNDING * level)
        below, _ = self._supply.invert(sites, self._need(level), slack)
        above, _ = self._supply.invert(sites, self._need(level + 4 * slack), slack)
        # No site's price can exceed the gain from a higher level, which also stands in for exhausted offers.
        return below, np.maximum(below, np.minimum(above, self.goal.weight / level**2))

    def _prices(self, level: float) -> Floats:
        """One more MW·s at a site displaces its dearest award, or lifts the level with every other site following."""
        below, above = self._margins(level)
        return np.asarray(np.clip(self.goal.weight / level**2 - (above.sum() - above), below, above))

    def _joint_multiplier(self) -> Floats:
        """Where several sites are at a step at once, their prices alone add up to less than the level's gain."""
        level = float(self.optimum.target[0])
        below, above = self._margins(level)
        room = float((above - below).sum())
        unassigned = max(self.goal.weight / level**2 - float(below.sum()), 0.0)
        part = min(unassigned / room, 1.0) if room else 0.0
        return below + part * (above - below)

    def contributions(self) -> tuple[Floats, float]:
        stakes = Stakes.of(self._rows, self.bids, self.optimum.award)
        level = self.optimum.target[:1]
        owners = self.bids.owners
        base = self._objective(level)[0]

        def rise(which: Ints, trial: Floats) -> tuple[Floats, Floats]:
            """F without each of these owners, at its trial level and less the optimum; and its derivative."""
            position = np.full(owners, -1)
            position[which] = np.arange(len(which))
            mine = stakes.keep(position[stakes.owner] >= 0)
            at = position[mine.owner]
            cost, price = mine.replacement(self._supply, self._need(trial[at], mine.site), 2 * ROUNDING * trial[at])
            value, derivative = self._objective(trial)
            return value - base + sum_by(at, cost, len(which)), derivative + sum_by(at, price, len(which))

        # An absence only makes inertia dearer, so the level can only fall, at most to where nothing is bought.
        high = np.full(owners, level[0])
        lowest = self.coupling.residual.min()
        np.minimum.at(high, stakes.owner, np.maximum(self._reach[stakes.site] - stakes.capacity, lowest))
        result = np.zeros(owners)
        result[self.winners] = minimise_convex(
            lambda which, trial: rise(self.winners[which], trial),
            (lowest, self.goal.weight / lowest - base[0], -self.goal.weight / lowest**2),
            high[self.winners],
            lambda trial, derivative: self._likely_levels(derivative - self._objective(trial)[1]),
            tolerance=TOLERANCE * base[0],
        )
        return np.maximum(result, 0.0), 0.0

    def _likely_levels(self, premium: Floats) -> list[Floats]:
        """The two knots around the optimum if an absence raised the marginal cost by the same premium at any level."""
        knots = self._marginal.x
        j = np.searchsorted(self._derivative_at_knots, -premium)
        return [knots[j - 1], knots[np.minimum(j, len(knots) - 1)]]

    def pivotal(self) -> Bools:
        return np.zeros(self.bids.owners, dtype=bool)

    def regulatory(self) -> Floats:
        need = self.placed(self.optimum.award)
        return fraction_by_floor(need, self.placed(self.bids.capacity))[self.site] * self.bids.capacity
