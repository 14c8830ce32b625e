"""Finds sets of owners whose profits exceed what the market would lose without them.

The excess of a set S is Σ_S profit − (optimum without S − optimum). The search is a branch and bound over the
winners. Every solve leaves a cut, a lower bound on the optimum without S that is linear in S, and cuts do not depend
on the profits. So most sets are ruled out with no solve, and later searches reuse all earlier work.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.market.problem import Market

TOLERANCE = 1e-7
"""An excess below this fraction of the VCG bill is rounding."""

RELAXED = 7
"""With more open owners than this, a relaxation seldom rules anything out."""

PROBED = 48
"""How many of the sharpest cuts are asked whether they decide an owner."""


class Coalitions:
    """The sets of one market's winners. A loser adds no profit to a set, and can only make it more needed.

    The caller may lower or raise `profit`, and raise `to_beat`, between the findings of a sweep.
    """

    def __init__(self, market: Market, vcg: Floats, deadline: float) -> None:
        self.market, self.deadline = market, deadline
        self.owners = np.flatnonzero(vcg > 0)
        self.profit = vcg[self.owners]
        self.bill = market.optimum.objective + float(self.profit.sum())
        self.to_beat = TOLERANCE * self.bill
        self.cut_short, self.gap = False, 0.0
        # Cut c says: without S the optimum rises by at least base[c] + gain[c]·S. `solved[c]` is where it came from.
        self._base, self._gain = np.zeros(64), np.zeros((64, len(self.owners)))
        self._solved: list[Market] = []
        self._hints: list[Bools] = []
        self._table_for: Floats | None = None
        self._add_cut(market, *self._cut(market, np.inf))

    def _cut(self, market: Market, enough: float) -> tuple[float, Floats]:
        constant, price = market.dual(enough)
        surplus = self.market.bids.by_owner(self.market.bids.surplus(price))
        return constant - surplus.sum() - self.market.optimum.objective, surplus[self.owners]

    def _add_cut(self, market: Market, base: float, gain: Floats) -> None:
        row = len(self._solved)
        if row == len(self._base):
            self._base, self._gain, self._table_for = np.tile(self._base, 2), np.tile(self._gain, (2, 1)), None
        self._base[row], self._gain[row] = base, gain
        self._solved.append(market)
        if self._table_for is not None:
            self._table[row] = self._rows(slice(row, row + 1))

    def _rows(self, cuts: slice) -> Floats:
        """By each cut: what an owner adds to the excess as a member, the most it can add while open, and the rest."""
        adds = self.profit - self._gain[cuts]
        return np.hstack([adds, np.maximum(adds, 0.0), -self._base[cuts, None]])

    def look_near(self, sets: Bools) -> None:
        """Try the sets that differ from these rows by one owner before going on. Excesses come in clusters."""
        self._hints = list(
            np.unique((sets[:, None] ^ np.eye(len(self.owners), dtype=bool)).reshape(-1, sets.shape[1]), axis=0)
        )

    def sweep(self) -> Iterator[tuple[Bools, float]]:
        """Each set found with an excess above `to_beat`, and how much the optimum rises without it."""
        nobody = np.zeros(len(self.owners), dtype=bool)
        stack = [(nobody, ~nobody)]
        while stack or self._hints:
            if time.monotonic() > self.deadline:
                self.cut_short = True
                return
            node = self._narrow(*((self._hints.pop(), nobody) if self._hints else stack.pop()))
            if node and 1 < node[1].sum() <= RELAXED:
                self._relax(*node)
                node = self._narrow(*node[:2])
            if not node:
                continue
            members, open_, sharpest = node
            if open_.any():
                # Cuts say least about an owner whose profit lies far above its earnings at marginal prices.
                pick = np.arange(len(open_)) == np.argmax(np.where(open_, self.profit - self._gain[0], -np.inf))
                inside, outside = (members | pick, open_ & ~pick), (members, open_ & ~pick)
                stack += [outside, inside] if (self.profit > self._gain[sharpest])[pick] else [inside, outside]
            elif (rise := self._rise(members, self._solved[sharpest])) < self.profit @ members - self.to_beat:
                yield members, rise

    def _relax(self, members: Bools, open_: Bools, sharpest: int) -> None:
        """Add the cut of the market in which each open owner's profit is spread over its capacity, as a price."""
        bids, markup = self.market.bids.without(self.owners[members]), np.zeros(self.market.bids.owners)
        markup[self.owners[open_]] = self.profit[open_] / bids.by_owner(bids.capacity)[self.owners[open_]]
        relaxed = self._solved[sharpest].rebid(replace(bids, price=bids.price + markup[bids.owner]))
        if relaxed.feasible:
            self._add_cut(relaxed, *self._cut(relaxed, 0.0))

    def _rise(self, members: Bools, nearby: Market) -> float:
        """The rise without these owners, or a lower bound on it that already rules the set out."""
        without, needed = nearby.rebid(self.market.bids.without(self.owners[members])), float(self.profit @ members)
        if not without.feasible:  # and so is every larger set
            self._add_cut(nearby, self.bill * (1 - int(members.sum())), self.bill * members)
            return np.inf
        base, gain = self._cut(without, self.market.optimum.objective + needed)
        self._add_cut(without, base, gain)
        if (bound := base + float(gain @ members)) >= needed:
            return bound
        value, gap = without.value()
        self.gap = max(self.gap, gap)
        return max(value - self.market.optimum.objective, 0.0)

    def _narrow(self, members: Bools, open_: Bools) -> tuple[Bools, Bools, int] | None:
        """Decide the open owners that the cuts decide, and name the sharpest cut. None if no set here can do."""
        if self._table_for is not self.profit:
            self._table, self._table_for = self._rows(slice(None)), self.profit
        table = self._table[: len(self._solved)]
        while True:
            room = table @ np.concatenate([members, open_, [1.0]]) - self.to_beat
            sharpest = int(room.argmin())
            if room[sharpest] <= 0:
                return None
            cuts = np.argpartition(room, min(PROBED, len(room) - 1))[:PROBED]
            adds, room = table[cuts, : len(members)], room[cuts, None]
            needed, useless = (adds >= room).any(axis=0) & open_, (adds <= -room).any(axis=0) & open_
            if (needed & useless).any():
                return None
            if not (needed | useless).any():
                return members, open_, sharpest
            members, open_ = members | needed, open_ & ~(needed | useless)
