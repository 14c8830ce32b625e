"""Bids: row k asks price·μ + ½·slope·μ² for 0 ≤ μ ≤ capacity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by

Curve = Callable[[Any], Any]
"""Maps a cvxpy scalar, the award, to a convex expression that is zero at zero."""


@dataclass(frozen=True)
class Bids:
    """One entry per row. `owner` holds codes 0 … owners − 1; `curves` adds a convex term to some rows."""

    capacity: Floats
    price: Floats
    slope: Floats
    owner: Ints
    owners: int
    curves: Mapping[int, Curve] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.capacity)

    def cost(self, award: Floats) -> Floats:
        """What each row asks for its award."""
        cost = award * (self.price + 0.5 * self.slope * award)
        if self.curves:
            import cvxpy as cp

            for row, curve in self.curves.items():
                cost[row] += float(curve(cp.Constant(award[row])).value) if award[row] > 0 else 0.0
        return cost

    def best_response(self, price: Floats) -> Floats:
        """The award that each row would choose if it were paid `price` per MW·s."""
        margin = np.maximum(price - self.price, 0.0)
        return np.where(margin > 0, np.minimum(ratio(margin, self.slope, np.inf), self.capacity), 0.0)

    def surplus(self, price: Floats) -> Floats:
        """The most that each row could earn at `price`, or with a curve an upper bound on it."""
        award = self.best_response(price)
        return award * (price - self.price - 0.5 * self.slope * award)

    def by_owner(self, values: Floats) -> Floats:
        """Add up a value per row into a value per owner."""
        return sum_by(self.owner, values, self.owners)

    def take(self, rows: Ints) -> Bids:
        """These rows alone. Owners keep their codes."""
        curves = {new: self.curves[old] for new, old in enumerate(rows) if old in self.curves} if self.curves else {}
        return Bids(self.capacity[rows], self.price[rows], self.slope[rows], self.owner[rows], self.owners, curves)

    def without(self, owners: Ints | list[int]) -> Bids:
        """The same rows, with these owners offering nothing."""
        absent = np.zeros(self.owners, dtype=bool)
        absent[owners] = True
        return replace(self, capacity=np.where(absent[self.owner], 0.0, self.capacity))
