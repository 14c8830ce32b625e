"""Bids: row k asks price·μ + ½·slope·μ² for 0 ≤ μ ≤ capacity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.market.cost import Cost

Curve = Callable[[Any], Any]
"""Maps a cvxpy scalar, the award, to a convex expression that is zero at zero."""


@dataclass(frozen=True)
class BlockBids:
    """By row, what makes a bid indivisible. A row gets nothing, or at least its minimum and its fixed price."""

    minimum: Floats
    fixed: Floats
    group: Ints
    """At most one row of a group wins; −1 for none."""
    parent: Ints
    """The row that must win for this one to; −1 for none."""

    @property
    def rows(self) -> Ints:
        """Those that need a yes or no."""
        is_parent = np.isin(np.arange(len(self.parent)), self.parent)
        is_linked = (self.group >= 0) | (self.parent >= 0) | is_parent
        return np.flatnonzero((self.minimum > 0) | (self.fixed > 0) | is_linked)


@dataclass(frozen=True)
class Bids:
    """One entry per row. `owner` holds codes 0 … owners − 1; `curves` adds a convex term to some rows."""

    capacity: Floats
    price: Floats
    slope: Floats
    owner: Ints
    owners: int
    curves: Mapping[int, Cost] = field(default_factory=dict)
    block_bids: BlockBids | None = None

    def __len__(self) -> int:
        return len(self.capacity)

    def cost(self, award: Floats) -> Floats:
        """What each row asks for its award."""
        cost = award * (self.price + 0.5 * self.slope * award)
        for row, curve in self.curves.items():
            cost[row] += curve.at(award[row : row + 1])[0]
        if self.block_bids:
            return cost + np.where(award > 0, self.block_bids.fixed, 0.0)
        return cost

    def divisible(self) -> Bids:
        """As if each row could be bought in part, with its share of the fixed price."""
        if not self.block_bids:
            return self
        fixed_per_mws = ratio(self.block_bids.fixed, self.capacity)
        return replace(self, price=self.price + fixed_per_mws, block_bids=None)

    def free(self) -> Bids:
        """The same rows, asking nothing."""
        nothing = np.zeros(len(self))
        block_bids = self.block_bids and replace(self.block_bids, fixed=nothing)
        return replace(self, price=nothing, slope=nothing, curves={}, block_bids=block_bids)

    def with_block_bids(self) -> Bids:
        """As a mixed-integer programme takes them, even if every row is divisible."""
        if self.block_bids:
            return self
        zeros = np.zeros(len(self))
        unlinked = np.full(len(self), -1)
        return replace(self, block_bids=BlockBids(minimum=zeros, fixed=zeros, group=unlinked, parent=unlinked))

    def allowed(self, award: Floats) -> Floats:
        """What is left of an award within the capacities and the block bids. A group keeps its largest row."""
        award = np.minimum(award, self.capacity)
        block_bids = self.block_bids
        if not block_bids:
            return award
        award[award < block_bids.minimum] = 0.0
        for group in np.unique(block_bids.group[block_bids.group >= 0]):
            members = np.flatnonzero(block_bids.group == group)
            award[np.delete(members, award[members].argmax())] = 0.0
        while True:
            orphans = (award > 0) & (block_bids.parent >= 0) & (award[block_bids.parent] == 0)
            if not orphans.any():
                return award
            award[orphans] = 0.0

    def respond(self, price: Floats, near: Floats | None = None) -> tuple[Floats, Floats]:
        """The award that each row would choose at `price` per MW·s, and its earnings: for a curve a tight upper bound.

        A guess `near` those awards saves time.
        """
        margin = np.maximum(price - self.price, 0.0)
        unlimited = ratio(margin, self.slope, np.inf)
        award = np.where(margin > 0, np.minimum(unlimited, self.capacity), 0.0)
        surplus = award * (margin - 0.5 * self.slope * award)
        for row, curve in self.curves.items():
            guess = 0.0 if near is None else near[row]
            award[row], surplus[row] = curve.respond(margin[row], self.slope[row], self.capacity[row], guess)
        return award, surplus

    def if_built(self, price: Floats) -> tuple[Floats, Floats]:
        """The award that each row would choose at `price` if it had to win, and its earnings."""
        assert self.block_bids
        wanted, _ = self.respond(price)
        award = np.minimum(np.maximum(wanted, self.block_bids.minimum), self.capacity)
        mean_margin = price - self.price - 0.5 * self.slope * award
        return award, mean_margin * award - self.block_bids.fixed

    def surplus(self, price: Floats) -> Floats:
        """The most that each row could earn at `price`."""
        return self.respond(price)[1]

    def by_owner(self, values: Floats) -> Floats:
        """Add up a value per row into a value per owner."""
        return sum_by(self.owner, values, self.owners)

    def take(self, rows: Ints) -> Bids:
        """These rows alone, and without block bids. Owners keep their codes."""
        curves = {new: self.curves[old] for new, old in enumerate(rows) if old in self.curves} if self.curves else {}
        return Bids(self.capacity[rows], self.price[rows], self.slope[rows], self.owner[rows], self.owners, curves)

    def without(self, owners: Ints | list[int]) -> Bids:
        """The same rows, with these owners offering nothing."""
        absent = np.zeros(self.owners, dtype=bool)
        absent[owners] = True
        return replace(self, capacity=np.where(absent[self.owner], 0.0, self.capacity))
