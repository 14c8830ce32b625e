"""Markets with bid curves. Each curve stands in the market as a few quadratic rows, which are split near its award.

The rows only find the awards and prices. The certificate takes its costs and earnings from the curves themselves.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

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
"""When to give up splitting. More only delays the error for a curve that cannot be proven."""

PROGRESS = 0.9
"""A round counts as progress if it brings the gap below this fraction. Nearer to one, rounding passes for progress."""

PATIENCE = 5
"""After this many rounds that bring an acceptable gap no lower, rounding in the curves is what holds it up."""

HEADROOM = 1e3
"""No row asks more than this many times the highest price. A barrier's last rows would swamp the solver's digits."""

FLAT = 1e-13
"""A row whose price rises by less than this fraction is flat. Smaller slopes are rounding, and slow the solver."""

REGRET_OF_COST = 3e-11
REGRET_OF_REVENUE = 1e-14
"""A curve is split while another award would earn it more by these fractions. Smaller ones would chase rounding."""


@dataclass(frozen=True)
class Round:
    """A solved market of rows in place of curves, and what it means for the curves."""

    knots: Mapping[int, Floats]
    model: Market
    source: Ints
    """The bid behind each row of the model."""
    optimum: Optimum
    dual: tuple[float, Floats]
    best_response: Mapping[int, float]
    """For each curve that would earn noticeably more with another award, that award."""


@dataclass(frozen=True, eq=False)
class CurveMarket(CoupledMarket[Coupling, Goal]):
    """`make` is `make_market`. `near` solves a market with similar bids, and the search starts there."""

    make: Callable[[Bids, Ints, Coupling, Goal, Point | None], Market]
    near: Optimum | None = None
    solver = "curves"

    def rebid(self, bids: Bids) -> Market:
        solved = "_found" in vars(self)
        return replace(self, bids=bids, near=self._found.optimum if solved else self.near)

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
        best = next(rounds)
        stalled = 0
        while best.optimum.gap > GAP and stalled < PATIENCE:
            found = next(rounds, None)
            if found is None:
                break
            if found.optimum.gap < PROGRESS * best.optimum.gap or best.optimum.gap > WORST_GAP:
                stalled = 0
            else:
                stalled += 1
            if found.optimum.gap <= best.optimum.gap:
                best = found
        accepted(best.optimum.gap, "No optimum of the bid curves could be proven")
        return best

    @cached_property
    def _polished(self) -> Round:
        """Good enough for the awards: the objective is flat near them, and a small one hardly shows in it."""
        best = self._found
        for _ in range(2):
            knots = {row: split(x, best.optimum.award[row], 0.0) for row, x in best.knots.items()}
            for found in islice(self._rounds(knots, best.optimum), 2 * PATIENCE):
                if found.optimum.gap <= max(best.optimum.gap, GAP):
                    best = found
        return best

    def _rounds(self, knots: Mapping[int, Floats], last: Optimum | None) -> Iterator[Round]:
        """Ever finer rows, until each curve's award is its best response to the prices."""
        price_level = 1.0
        if last is not None:
            price_level = float(last.price.max()) or price_level
        for _ in range(ROUNDS):
            with single_threaded_blas():
                found = self._clear(knots, price_level, last)
            yield found
            last = found.optimum
            highest = float(last.price.max()) or price_level
            if not found.best_response and 1 / HEADROOM <= highest / price_level <= HEADROOM / 2:
                return
            price_level = highest
            knots = dict(knots)
            for row, wanted in found.best_response.items():
                knots[row] = split(knots[row], wanted, abs(wanted - last.award[row]))

    def _rows(self, knots: Mapping[int, Floats], price_level: float) -> tuple[Bids, Ints, Floats]:
        """The bids as plain rows for prices of this size; the bid behind each row, and the award at which it starts."""
        bids = self.bids
        plain = bids.capacity.copy()
        plain[list(knots)] = 0.0
        rows: list[tuple[Floats, ...]] = [(np.zeros(len(bids)), plain, bids.price, bids.slope)]
        rows += [(x[:-1], np.diff(x), *bids.curves[row].pieces(x)) for row, x in knots.items()]
        start, width, price, slope = (np.concatenate(column) for column in zip(*rows, strict=True))
        source = np.concatenate([np.arange(len(bids)), *(np.full(len(x) - 1, row) for row, x in knots.items())])

        # A curve's pieces also carry the linear and quadratic terms of its bid.
        pieces = slice(len(bids), None)
        bid_price = bids.price[source[pieces]]
        bid_slope = bids.slope[source[pieces]]
        ceiling = HEADROOM * price_level
        price[pieces] = np.minimum(price[pieces] + bid_price + bid_slope * start[pieces], ceiling)
        rise = np.minimum((slope[pieces] + bid_slope) * width[pieces], ceiling - price[pieces])
        sloped = rise > FLAT * np.maximum(price[pieces], 1e-5 * price_level)
        slope[pieces] = np.where(sloped, rise / width[pieces], 0.0)
        return Bids(width, price, slope, bids.owner[source], bids.owners), source, start

    def _clear(self, knots: Mapping[int, Floats], price_level: float, near: Optimum | None) -> Round:
        bids = self.bids
        rows, source, start = self._rows(knots, price_level)
        point = Point(np.clip(near.award[source] - start, 0.0, rows.capacity), near.multiplier) if near else None
        model = self.make(rows, self.site[source], self.coupling, self.goal, point)
        solved = model.optimum
        constant, row_price = model.dual()
        price = row_price[: len(bids)]

        full = sum_by(source, solved.award < rows.capacity, len(bids)) == 0
        bought = sum_by(source, solved.award, len(bids))
        award = np.where(full, bids.capacity, np.minimum(bought, bids.capacity))
        cost = bids.cost(award)
        inertia = model.inertia(solved.award)
        upper = float(cost.sum()) + self.goal.penalty(inertia)
        wanted, surplus = affordable(bids, upper, ratio(cost, award)).respond(price, award)
        gap = Bounds.of(constant - float(surplus.sum()), upper, solved.multiplier, inertia).gap
        optimum = replace(solved, award=award, price=solved.price[: len(bids)], objective=upper, gap=gap)

        regret = surplus - (price * award - cost)
        improvable = regret > REGRET_OF_COST * cost + REGRET_OF_REVENUE * price * award
        improvable &= np.abs(wanted - award) > ROUNDING * inertia.max()
        best_response = {row: float(wanted[row]) for row in knots if improvable[row]}
        return Round(knots, model, source, optimum, (constant, price), best_response)
