"""The mixed-integer search for indivisible bids, by outer approximation.

HiGHS picks the winners on the planes so far, which bounds the optimum from below. With those winners fixed, the
programme is solved to the end, which gives an allocation and more planes. Both serve all later solves.
"""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.problem import Coupling
from pp_inertia.market.solvers.certificate import GAP
from pp_inertia.market.solvers.linear.pick import pick
from pp_inertia.market.solvers.linear.programme import Programme, Shared, Solution

ROUGH = 1e-4
"""How nearly the relaxation must meet the constraints."""
KEPT = 2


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
        assert bids.lumps
        lumps, self.lumpy = bids.lumps, bids.lumps.rows
        self.most = np.minimum(bids.capacity, np.maximum(lumps.minimum, 1e3 * self.unit)) / self.unit
        self.switches = self.columns(len(self.lumpy)) + np.arange(len(self.lumpy))
        """A column for each row that needs a yes or no; then, once fees are charged, one for each owner."""
        switch = dict(zip(self.lumpy.tolist(), self.switches.tolist(), strict=True))
        for row, column in switch.items():
            whole = lumps.minimum[row] == bids.capacity[row]
            self.row([column, row], [self.most[row], -1.0], 0.0, 0.0 if whole else np.inf)
            if lumps.minimum[row] and not whole:
                self.row([row, column], [1.0, -lumps.minimum[row] / self.unit], 0.0)
            if lumps.parent[row] >= 0:
                self.row([switch[lumps.parent[row]], column], [1.0, -1.0], 0.0)
        for group in np.unique(lumps.group[lumps.group >= 0]):
            members = [switch[row] for row in np.flatnonzero(lumps.group == group)]
            self.row(members, np.ones(len(members)), -np.inf, 1.0)
        self.known: list[tuple[Floats, Floats]] = []
        """Every allocation found so far, with its shortfalls."""
        self.fee: Floats = np.zeros(bids.owners)
        self.low, self.high = np.zeros(0), np.zeros(0)

    def price(self, bids: Bids, shortfall_price: Floats) -> float:
        assert bids.lumps
        money = super().price(bids, shortfall_price)
        cost = np.append(bids.lumps.fixed[self.lumpy], self.fee)[: len(self.switches)]
        self.set(self.switches, cost / money, self.low, self.high)
        return money

    def _add_owners(self, bids: Bids) -> None:
        first = self.columns(bids.owners)
        self.switches = np.append(self.switches, first + np.arange(bids.owners))
        for row, owner in enumerate(bids.owner.tolist()):
            self.row([first + owner, row], [self.most[row], -1.0], 0.0)

    def _value(self, bids: Bids, shortfall_price: Floats, award: Floats, short: Floats) -> float:
        assert bids.lumps
        if (award > bids.capacity).any():
            return np.inf
        penalty = float(shortfall_price[short > 0] @ short[short > 0])
        return float(bids.cost(award).sum() + self.fee @ (bids.by_owner(award) > 0)) + penalty

    def _try(self, bids: Bids, shortfall_price: Floats, on: Bools) -> None:
        """The best allocation with these winners joins the known ones."""
        assert bids.lumps
        self.low = self.high = on.astype(float)
        if found := self.solve(bids, shortfall_price):
            award, rows = found.award, self.lumpy
            award[rows] = np.clip(award[rows], bids.lumps.minimum[rows], bids.capacity[rows]) * on[: len(rows)]
            self.known.append((award, np.where(np.isinf(shortfall_price), 0.0, found.short)))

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

    def best(
        self, bids: Bids, shortfall_price: Floats, deadline: float, fee: Floats | None = None, enough: float = np.inf
    ) -> Found:
        """`fee` is due from each owner that wins anything. A lower bound of `enough` ends the search."""
        assert bids.lumps
        self.fee = np.zeros(bids.owners) if fee is None else fee
        if self.fee.any() and len(self.switches) == len(self.lumpy):
            self._add_owners(bids)
        able = np.ones(len(self.switches), dtype=bool)
        able[: len(self.lumpy)] = ((bids.capacity > 0) & (bids.capacity >= bids.lumps.minimum))[self.lumpy]
        sure = np.append(np.zeros(len(self.lumpy)), self.fee == 0)[: len(able)]
        self.low, self.high = sure, able.astype(float)
        if not (relaxed := self.solve(bids, shortfall_price, ROUGH)):
            return Found(None, np.inf, np.inf, None)
        lower, tried = self.highs.getInfo().objective_function_value * self.price(bids, shortfall_price), list[int]()
        earnings = bids.if_built(relaxed.row_price)[1]
        earnings[self.lumpy] *= able[: len(self.lumpy)]
        priced = relaxed.constant - np.maximum(earnings, 0.0).sum() - GAP * abs(relaxed.constant)
        self._forget(relaxed)
        self._dive(bids, shortfall_price, able)
        while True:
            values = [self._value(bids, shortfall_price, *known) for known in self.known]
            upper = min(values, default=np.inf)
            if lower >= min(upper, enough) * (1 - GAP) or time.monotonic() >= deadline:
                break
            # At the relaxation's prices, a row that would earn or lose more than the gap is decided.
            decided = np.pad(
                earnings[self.lumpy] * (np.abs(earnings[self.lumpy]) > min(upper, enough) - priced),
                (0, len(able) - len(self.lumpy)),
            )
            self.low, self.high = np.maximum(sure, decided > 0), (able & (decided >= 0)).astype(float)
            money = self.price(bids, shortfall_price)
            bound, picks = pick(self.highs, self.switches, money, min(upper, enough) * (1 - GAP), deadline)
            lower = max(lower, bound)
            for on in picks:
                self._try(bids, shortfall_price, on)
                tried.append(self.row(self.switches, 1 - 2.0 * on, 1.0 - on.sum()))  # these winners are done with
        self.drop(tried)
        award = self.known[int(np.argmin(values))][0] if np.isfinite(upper) else None
        return Found(award, upper, min(lower, upper), relaxed)

    def choose(self, profit: Floats, able: Bools) -> Bools:
        """The rows with the greatest profit together, where there is no constraint to meet."""
        self.set(self.switches, -profit / (np.abs(profit).max() or 1.0) * 1e6, 0.0, able)
        return [np.zeros(len(able), bool), *pick(self.highs, self.switches, 1.0, np.inf, np.inf)[1]][-1]
