"""Markets with bid curves. Each curve stands in the market as a few quadratic rows, which are split near its award.

The rows only find the awards and prices. The certificate takes its costs and earnings from the curves themselves.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import ROUNDING
from pp_inertia.market.payments.vcg import by_clearing_again
from pp_inertia.market.problem import CoupledMarket, Coupling, Goal, Market, Optimum
from pp_inertia.market.solvers.certificate import GAP, WORST_GAP, Bounds, Point, accepted, affordable
from pp_inertia.market.solvers.knots import first_knots, split

ROUNDS = 80

PATIENCE = 5
"""After this many rounds that bring an acceptable gap no lower, rounding in the curves is what holds it up."""

HEADROOM = 1e3
"""No row asks more than this many times the highest price. A barrier's last rows would swamp the solver's digits."""


@dataclass(frozen=True)
class Round:
    """A solved market of rows in place of curves, and what it means for the curves."""

    knots: Mapping[int, Floats]
    model: Market
    source: Ints
    """The bid behind each row of the model."""
    optimum: Optimum
    dual: tuple[float, Floats]
    better: Mapping[int, float]
    """For each curve that would earn noticeably more with another award, that award."""


@dataclass(frozen=True, eq=False)
class CurveMarket(CoupledMarket[Coupling, Goal]):
    """`make` is `make_market`. `near` solves a market with similar bids, and the search starts there."""

    make: Callable[[Bids, Ints, Coupling, Goal, Point | None], Market]
    near: Optimum | None = None
    solver = "curves"

    def rebid(self, bids: Bids) -> Market:
        return replace(self, bids=bids, near=self._found.optimum if "_found" in vars(self) else self.near)

    def value(self) -> tuple[float, float]:
        return (self._found.optimum.objective, self._found.optimum.gap) if self.feasible else (np.inf, 0.0)

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        return self._found.dual

    def contributions(self) -> tuple[Floats, float]:
        return by_clearing_again(self)

    @property
    def substitutes(self) -> bool:
        return self._found.model.substitutes

    def regulatory(self) -> Floats:
        found = self._polished
        return np.minimum(sum_by(found.source, found.model.regulatory(), len(self.bids)), self.bids.capacity)

    def _solve(self) -> Optimum:
        return self._polished.optimum

    @cached_property
    def _found(self) -> Round:
        """Good enough for the objective."""
        start = np.zeros(len(self.bids)) if self.near is None else self.near.award
        knots = {row: first_knots(self.bids.capacity[row], start[row]) for row in self.bids.curves}
        rounds = self._rounds({row: x for row, x in knots.items() if len(x) > 1}, self.near)
        best, stale = next(rounds), 0
        while best.optimum.gap > GAP and stale < PATIENCE and (found := next(rounds, None)):
            stale = 0 if found.optimum.gap < 0.9 * best.optimum.gap or best.optimum.gap > WORST_GAP else stale + 1
            best = found if found.optimum.gap <= best.optimum.gap else best
        accepted(best.optimum.gap, "No optimum of the bid curves could be proven")
        return best

    @cached_property
    def _polished(self) -> Round:
        """Good enough for the awards: the objective is flat near them, and a small one hardly shows in it."""
        best = self._found
        for _ in range(2):
            knots = {row: split(x, best.optimum.award[row], 0.0) for row, x in best.knots.items()}
            for _, found in zip(range(2 * PATIENCE), self._rounds(knots, best.optimum), strict=False):
                best = found if found.optimum.gap <= max(best.optimum.gap, GAP) else best
        return best

    def _rounds(self, knots: Mapping[int, Floats], last: Optimum | None) -> Iterator[Round]:
        """Ever finer rows, until every curve is content with its award."""
        level = 1.0
        for _ in range(ROUNDS):
            level = level if last is None else float(last.price.max()) or level
            with single_threaded_blas():
                found = self._clear(knots, level, last)
            yield found
            last = found.optimum
            if not found.better and 1 / HEADROOM <= (last.price.max() or level) / level <= HEADROOM / 2:
                return
            finer = {row: split(knots[row], to, abs(to - last.award[row])) for row, to in found.better.items()}
            knots = {**knots, **finer}

    def _rows(self, knots: Mapping[int, Floats], level: float) -> tuple[Bids, Ints, Floats]:
        """The bids as plain rows for prices near `level`; the bid behind each row, and the award at which it starts."""
        bids, ceiling = self.bids, HEADROOM * level
        plain = bids.capacity.copy()
        plain[list(knots)] = 0.0
        rows: list[tuple[Floats, ...]] = [(np.zeros(len(bids)), plain, bids.price, bids.slope)]
        rows += [(x[:-1], np.diff(x), *bids.curves[row].pieces(x)) for row, x in knots.items()]
        start, width, price, slope = (np.concatenate(column) for column in zip(*rows, strict=True))
        source = np.concatenate([np.arange(len(bids)), *(np.full(len(x) - 1, row) for row, x in knots.items())])
        new = slice(len(bids), None)
        price[new] = np.minimum(price[new] + bids.price[source[new]] + bids.slope[source[new]] * start[new], ceiling)
        climb = np.minimum((slope[new] + bids.slope[source[new]]) * width[new], ceiling - price[new])
        slope[new] = np.where(climb > 1e-13 * np.maximum(price[new], 1e-5 * level), climb / width[new], 0.0)
        return Bids(width, price, slope, bids.owner[source], bids.owners), source, start

    def _clear(self, knots: Mapping[int, Floats], level: float, near: Optimum | None) -> Round:
        bids, (rows, source, start) = self.bids, self._rows(knots, level)
        point = Point(np.clip(near.award[source] - start, 0.0, rows.capacity), near.multiplier) if near else None
        model = self.make(rows, self.site[source], self.coupling, self.goal, point)
        solved, (constant, price) = model.optimum, model.dual()
        full = sum_by(source, solved.award < rows.capacity, len(bids)) == 0
        award = np.where(full, bids.capacity, np.minimum(sum_by(source, solved.award, len(bids)), bids.capacity))
        price, cost, inertia = price[: len(bids)], bids.cost(award), model.inertia(solved.award)
        upper = float(cost.sum()) + self.goal.penalty(inertia)
        wanted, surplus = affordable(bids, upper, ratio(cost, award)).respond(price, award)
        gap = Bounds.of(constant - float(surplus.sum()), upper, solved.multiplier, inertia).gap
        restless = surplus - (price * award - cost) > 3e-11 * cost + 1e-14 * price * award
        restless &= np.abs(wanted - award) > ROUNDING * inertia.max()
        optimum = replace(solved, award=award, price=solved.price[: len(bids)], objective=upper, gap=gap)
        better = {row: float(wanted[row]) for row in knots if restless[row]}
        return Round(knots, model, source, optimum, (constant, price), better)
