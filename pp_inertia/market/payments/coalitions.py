"""Finds sets of owners whose profits exceed what the market would lose without them.

The excess of a set S is Σ_S profit − (optimum without S − optimum). The search is a branch and bound over the
winners. Every solve leaves a cut, a lower bound on the optimum without S that is linear in S, and cuts do not depend
on the profits. So most sets are ruled out with no solve, and later searches reuse all earlier work.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.market.problem import Market

TOLERANCE = 1e-7
"""An excess below this fraction of the VCG bill is rounding."""

MAX_RELAXED_OWNERS = 7
"""With more undecided owners than this, a relaxation seldom rules anything out, and is not worth its solve."""

PROBED_CUTS = 48
"""How many of the sharpest cuts are asked whether they decide an owner. More save nodes, but slow each."""

FIRST_CUTS = 64
"""The room for cuts at the start. It doubles when it is full."""


class Node(NamedTuple):
    """The sets that have all `members`, any of the `undecided`, and no other owner."""

    members: Bools
    undecided: Bools


class Coalitions:
    """The sets of one market's winners. A loser adds no profit to a set, and can only make it more needed.

    Between the findings of a sweep, the caller may replace `profit` by another array, and raise `to_beat`.
    """

    def __init__(self, market: Market, vcg: Floats, deadline: float) -> None:
        self.market = market
        self.deadline = deadline
        self.owners = np.flatnonzero(vcg > 0)
        self.profit = vcg[self.owners]
        self.bill = market.optimum.objective + float(self.profit.sum())
        self.to_beat = TOLERANCE * self.bill
        self.cut_short = False
        self.gap = 0.0
        # Cut c says: without S the optimum rises by at least base[c] + gain[c]·S. `solved[c]` is where it came from.
        self._base = np.zeros(FIRST_CUTS)
        self._gain = np.zeros((FIRST_CUTS, len(self.owners)))
        self._solved: list[Market] = []
        self._hints: list[Bools] = []
        self._table: Floats = np.zeros((0, 0))
        self._table_profit: Floats | None = None
        """The profits for which `_table` holds the `_excess_terms` of all cuts."""
        self._add_cut(market, *self._cut(market, np.inf))

    def look_near(self, sets: Bools) -> None:
        """Try the sets that differ from these rows by one owner before going on. Excesses come in clusters."""
        neighbours = sets[:, None] ^ np.eye(len(self.owners), dtype=bool)
        self._hints = list(np.unique(neighbours.reshape(-1, len(self.owners)), axis=0))

    def sweep(self) -> Iterator[tuple[Bools, float]]:
        """Each set found with an excess above `to_beat`, and how much the optimum rises without it."""
        nobody = np.zeros(len(self.owners), dtype=bool)
        stack = [Node(nobody, ~nobody)]
        while stack or self._hints:
            if time.monotonic() > self.deadline:
                self.cut_short = True
                return
            node = Node(self._hints.pop(), nobody) if self._hints else stack.pop()
            bounded = self._bound(node)
            if bounded is None:
                continue
            node, sharpest = bounded
            if node.undecided.any():
                stack += self._children(node, sharpest)
                continue
            rise = self._rise(node.members, self._solved[sharpest])
            if rise < self.profit @ node.members - self.to_beat:
                yield node.members, rise

    def _bound(self, node: Node) -> tuple[Node, int] | None:
        """Like `_propagate`, but a small node that is left also gets the cut of its relaxation."""
        propagated = self._propagate(node)
        if propagated is None:
            return None
        node, sharpest = propagated
        if not 1 < node.undecided.sum() <= MAX_RELAXED_OWNERS:
            return propagated
        self._relax(node, self._solved[sharpest])
        return self._propagate(node)

    def _children(self, node: Node, sharpest: int) -> list[Node]:
        """With and without one more owner. The more promising comes last, for the top of the stack."""
        # Cuts say least about an owner whose profit lies far above its earnings at marginal prices.
        owner = np.argmax(np.where(node.undecided, self.profit - self._gain[0], -np.inf))
        chosen = np.arange(len(self.owners)) == owner
        inside = Node(node.members | chosen, node.undecided & ~chosen)
        outside = Node(node.members, node.undecided & ~chosen)
        if self.profit[owner] > self._gain[sharpest, owner]:
            return [outside, inside]
        return [inside, outside]

    def _cut(self, market: Market, enough: float) -> tuple[float, Floats]:
        """The base and the gains that this market's dual proves."""
        constant, price = market.dual(enough)
        surplus = self.market.bids.by_owner(self.market.bids.surplus(price))
        return constant - surplus.sum() - self.market.optimum.objective, surplus[self.owners]

    def _add_cut(self, market: Market, base: float, gain: Floats) -> None:
        row = len(self._solved)
        if row == len(self._base):
            self._base = np.tile(self._base, 2)
            self._gain = np.tile(self._gain, (2, 1))
            self._table_profit = None
        self._base[row] = base
        self._gain[row] = gain
        self._solved.append(market)
        if self._table_profit is not None:
            self._table[row] = self._excess_terms(slice(row, row + 1))

    def _excess_terms(self, cuts: slice) -> Floats:
        """By each cut: what an owner adds to the excess as a member, the most it adds if undecided, and the rest."""
        adds = self.profit - self._gain[cuts]
        return np.hstack([adds, np.maximum(adds, 0.0), -self._base[cuts, None]])

    def _current_table(self) -> Floats:
        if self._table_profit is not self.profit:
            self._table = self._excess_terms(slice(None))
            self._table_profit = self.profit
        return self._table[: len(self._solved)]

    def _relax(self, node: Node, nearby: Market) -> None:
        """Add the cut of the market in which each undecided owner's profit is spread over its capacity, as a price."""
        bids = self.market.bids.without(self.owners[node.members])
        undecided = self.owners[node.undecided]
        markup = np.zeros(bids.owners)
        markup[undecided] = self.profit[node.undecided] / bids.by_owner(bids.capacity)[undecided]
        relaxed = nearby.rebid(replace(bids, price=bids.price + markup[bids.owner]))
        if relaxed.feasible:
            self._add_cut(relaxed, *self._cut(relaxed, 0.0))

    def _rise(self, members: Bools, nearby: Market) -> float:
        """The rise without these owners, or a lower bound on it that already rules the set out."""
        without = nearby.rebid(self.market.bids.without(self.owners[members]))
        if not without.feasible:
            # Nor is the market without any larger set. This cut gives those a rise of the whole bill, and others none.
            self._add_cut(nearby, self.bill * (1 - int(members.sum())), np.where(members, self.bill, 0.0))
            return np.inf
        joint_profit = float(self.profit @ members)
        base, gain = self._cut(without, self.market.optimum.objective + joint_profit)
        self._add_cut(without, base, gain)
        bound = base + float(gain @ members)
        if bound >= joint_profit:
            return bound
        value, gap = without.value()
        self.gap = max(self.gap, gap)
        return max(value - self.market.optimum.objective, 0.0)

    def _propagate(self, node: Node) -> tuple[Node, int] | None:
        """Decide the owners that the cuts decide, and name the sharpest cut. None if no set here can do."""
        table = self._current_table()
        members, undecided = node
        while True:
            slack = table @ np.concatenate([members, undecided, [1.0]]) - self.to_beat
            sharpest = int(slack.argmin())
            if slack[sharpest] <= 0:
                return None
            probed = np.argpartition(slack, min(PROBED_CUTS, len(slack) - 1))[:PROBED_CUTS]
            adds = table[probed, : len(members)]
            forced_in = undecided & (adds >= slack[probed, None]).any(axis=0)
            forced_out = undecided & (adds <= -slack[probed, None]).any(axis=0)
            if (forced_in & forced_out).any():
                return None
            decided = forced_in | forced_out
            if not decided.any():
                return Node(members, undecided), sharpest
            members = members | forced_in
            undecided = undecided & ~decided
