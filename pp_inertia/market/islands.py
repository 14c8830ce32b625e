"""Independent markets, one for each island, seen as one. Only the owners tie them together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.problem import Market, Optimum


def _join(arrays: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *arrays])


@dataclass(frozen=True, eq=False)
class Islands(Market):
    """Each part is the market of some rows of `bids`; a row in no part gets nothing. Constraints are concatenated."""

    bids: Bids
    parts: list[tuple[Ints, Market]]

    def __post_init__(self) -> None:
        solvers = sorted({market.solver for _, market in self.parts})
        object.__setattr__(self, "solver", "+".join(solvers) or "exact")

    def _by_row(self, values: Callable[[Market], Floats]) -> Floats:
        joined = np.zeros(len(self.bids))
        for rows, market in self.parts:
            joined[rows] = values(market)
        return joined

    def _solve(self) -> Optimum:
        optima = [market.optimum for _, market in self.parts]
        return Optimum(
            award=self._by_row(lambda market: market.optimum.award),
            price=self._by_row(lambda market: market.optimum.price),
            target=_join([optimum.target for optimum in optima]),
            multiplier=_join([optimum.multiplier for optimum in optima]),
            objective=sum(optimum.objective for optimum in optima),
            gap=float(np.max([0.0, *(optimum.gap for optimum in optima)])),
        )

    def value(self) -> tuple[float, float]:
        total = 0.0
        gaps = [0.0]
        for _, market in self.parts:
            value, gap = market.value()
            total += value
            gaps.append(gap)
        return total, float(np.max(gaps))

    def rebid(self, bids: Bids) -> Market:
        return Islands(bids, [(rows, market.rebid(bids.take(rows))) for rows, market in self.parts])

    def start_from(self, other: Market | None) -> None:
        if not isinstance(other, Islands):
            return
        for (rows, market), (theirs, solved) in zip(self.parts, other.parts, strict=False):
            if np.array_equal(rows, theirs):
                market.start_from(solved)

    def inertia(self, award: Floats) -> Floats:
        return _join([market.inertia(award[rows]) for rows, market in self.parts])

    def reach(self, capacity: Floats) -> Floats:
        return _join([market.reach(capacity[rows]) for rows, market in self.parts])

    def missing(self, capacity: Floats) -> Floats:
        return _join([market.missing(capacity[rows]) for rows, market in self.parts])

    def regulatory(self) -> Floats:
        return self._by_row(lambda market: market.regulatory())

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        if len(self.parts) > 1:  # no part can tell alone whether the sum is enough
            enough = np.inf
        constant = 0.0
        price = np.zeros(len(self.bids))
        for rows, market in self.parts:
            own_constant, own_price = market.dual(enough)
            constant += own_constant
            price[rows] = own_price
        return constant, price

    @property
    def substitutes(self) -> bool:
        return all(market.substitutes for _, market in self.parts)

    @property
    def feasible(self) -> bool:
        return all(market.feasible for _, market in self.parts)

    def contributions(self) -> tuple[Floats, float]:
        total = np.zeros(self.bids.owners)
        gaps = [0.0]
        for _, market in self.parts:
            rise, gap = market.contributions()
            total += rise
            gaps.append(gap)
        return total, float(np.max(gaps))

    def pivotal(self) -> Bools:
        pivotal = np.zeros(self.bids.owners, dtype=bool)
        for _, market in self.parts:
            pivotal |= market.pivotal()
        return pivotal
