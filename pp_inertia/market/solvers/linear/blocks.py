"""The programme with a binary y for each block bid. The binaries are relaxed, and a search sets their bounds.

minimum·y ≤ μ ≤ capacity·y,   y ≤ its parent's y,   Σ y ≤ 1 in each exclusive group
"""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.bids import Bids, BlockBids
from pp_inertia.market.problem import Coupling
from pp_inertia.market.solvers.linear.programme import Programme, SharedLimits

BIG_M = 1e3
"""The most that a binary switches on, in largest requirements. Much more would let a y within tolerance of 0 win."""


class Link(NamedTuple):
    """A parent or an exclusive group, as Σ weight·y ≤ limit."""

    row: int
    """In HiGHS."""
    members: Ints
    """Positions among the block rows."""
    weight: Floats
    limit: float


class BlockProgramme(Programme):
    """Rebids may lower capacities, and change prices."""

    def __init__(
        self, bids: Bids, site: Ints, coupling: Coupling, required: Floats, shared: SharedLimits | None
    ) -> None:
        super().__init__(site, coupling, required, shared, bids.capacity.max())
        assert bids.block_bids
        self.block_rows = bids.block_bids.rows
        self.big_m = np.minimum(bids.capacity, np.maximum(bids.block_bids.minimum, BIG_M * self.unit)) / self.unit
        self.binaries = self.add_columns(len(self.block_rows)) + np.arange(len(self.block_rows))
        """A column for each block row; then, once fees are charged, one for each owner."""
        self._tie_awards_to_binaries(bids.block_bids.minimum, bids.capacity)
        self.links = self._add_links(bids.block_bids)
        self.fee: Floats = np.zeros(bids.owners)
        self.binary_low: Floats = np.zeros(0)
        self.binary_high: Floats = np.zeros(0)

    def _tie_awards_to_binaries(self, minimum: Floats, capacity: Floats) -> None:
        for row, binary in zip(self.block_rows.tolist(), self.binaries.tolist(), strict=True):
            all_or_nothing = minimum[row] == capacity[row]
            self.add_row([binary, row], [self.big_m[row], -1.0], 0.0, 0.0 if all_or_nothing else np.inf)
            if minimum[row] and not all_or_nothing:
                self.add_row([row, binary], [1.0, -minimum[row] / self.unit], 0.0)

    def _add_links(self, block_bids: BlockBids) -> list[Link]:
        links = []
        parent = block_bids.parent[self.block_rows]
        for child in np.flatnonzero(parent >= 0):
            pair = np.array([child, self.block_rows.searchsorted(parent[child])])
            links.append(self._add_link(pair, np.array([1.0, -1.0]), 0.0))
        group = block_bids.group[self.block_rows]
        for code in np.unique(group[group >= 0]):
            members = np.flatnonzero(group == code)
            links.append(self._add_link(members, np.ones(len(members)), 1.0))
        return links

    def _add_link(self, members: Ints, weight: Floats, limit: float) -> Link:
        row = self.add_row(self.binaries[members], weight, -np.inf, limit)
        return Link(row, members, weight, limit)

    @property
    def has_owner_binaries(self) -> bool:
        return len(self.binaries) > len(self.block_rows)

    def set_fees(self, bids: Bids, fee: Floats | None) -> None:
        """Charge each owner that wins anything its fee."""
        self.fee = np.zeros(bids.owners) if fee is None else fee
        if self.fee.any() and not self.has_owner_binaries:
            first = self.add_columns(bids.owners)
            self.binaries = np.append(self.binaries, first + np.arange(bids.owners))
            for row, owner in enumerate(bids.owner.tolist()):
                self.add_row([first + owner, row], [self.big_m[row], -1.0], 0.0)

    def widest_bounds(self, bids: Bids) -> tuple[Bools, Bools]:
        """The binaries that are 1 in any case, those of owners with no fee; and those that can be 1."""
        assert bids.block_bids
        blocks = len(self.block_rows)
        low = np.zeros(len(self.binaries), bool)
        if self.has_owner_binaries:
            low[blocks:] = self.fee == 0
        can_win = (bids.capacity > 0) & (bids.capacity >= bids.block_bids.minimum)
        high = np.ones(len(self.binaries), bool)
        high[:blocks] = can_win[self.block_rows]
        return low, high

    def bound_binaries(self, low: Bools, high: Bools) -> None:
        """For the solves that follow."""
        self.binary_low = low.astype(float)
        self.binary_high = high.astype(float)

    def exclude(self, on: Bools) -> int:
        """Add a no-good cut, which forbids this one choice. Returns its row."""
        return self.add_row(self.binaries, np.where(on, -1.0, 1.0), 1.0 - on.sum())

    def set_bids(self, bids: Bids, shortfall_price: Floats) -> float:
        assert bids.block_bids
        money = super().set_bids(bids, shortfall_price)
        cost = bids.block_bids.fixed[self.block_rows]
        if self.has_owner_binaries:
            cost = np.append(cost, self.fee)
        self.set_columns(self.binaries, cost / money, self.binary_low, self.binary_high)
        return money
