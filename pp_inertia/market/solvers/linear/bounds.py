"""Lagrangian bounds: what the prices of earlier solves prove about any choice of winners, under any bids."""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.solvers.linear.blocks import Link
from pp_inertia.market.solvers.linear.programme import Solution

BOUNDS_KEPT = 400
"""From one set of bids to the next. More save solves, but each adds to the cost of a level of the tree."""
FORBIDDEN = 2.0**100
"""The cost of a choice that breaks a link. As a power of two, it adds up without rounding."""


class Prices(NamedTuple):
    """The duals of one solve."""

    constant: float
    row_price: Floats
    link_price: Floats


class Bounds:
    """Bound b says that a choice `on` of the block rows costs at least constant[b] + slope[b]·on.

    The first bounds enforce the links. Each of the others comes from one of `prices`.
    """

    def __init__(self, block_rows: Ints, links: list[Link]) -> None:
        self.block_rows = block_rows
        self.link_rows = [link.row for link in links]
        self.link_limit = np.array([link.limit for link in links])
        self.link_matrix = np.zeros((len(links), len(block_rows)))
        for at, link in enumerate(links):
            self.link_matrix[at, link.members] = link.weight
        self.prices: list[Prices] = []
        self.constant: Floats = -FORBIDDEN * self.link_limit
        self.slope: Floats = FORBIDDEN * self.link_matrix
        self.used: Bools = np.zeros(len(links), bool)
        """Whether a tree has used each bound since the last rebid."""

    def rebid(self, bids: Bids) -> None:
        """Work the bounds out for other bids. Of too many, the unused and the old ones go first."""
        links = len(self.link_rows)
        kept = np.argsort(self.used[links:], kind="stable")[-BOUNDS_KEPT:]
        self.prices = [self.prices[at] for at in kept]
        self.constant = self.constant[:links]
        self.slope = self.slope[:links]
        self.used = self.used[:links]
        if self.prices:
            self._append(bids, self.prices)

    def add(self, bids: Bids, solution: Solution) -> None:
        """Append the bound that this solve proves."""
        link_price = np.maximum(-solution.duals[self.link_rows], 0.0)
        prices = Prices(solution.constant, solution.row_price, link_price)
        self.prices.append(prices)
        self._append(bids, [prices])

    def _append(self, bids: Bids, prices: list[Prices]) -> None:
        constant, row_price, link_price = map(np.array, zip(*prices, strict=True))
        _, earnings = bids.if_built(row_price)
        divisible_earnings = np.maximum(np.delete(earnings, self.block_rows, axis=1), 0.0).sum(axis=1)
        constant -= divisible_earnings + link_price @ self.link_limit
        slope = link_price @ self.link_matrix - earnings[:, self.block_rows]
        self.constant = np.append(self.constant, constant)
        self.slope = np.vstack([self.slope, slope])
        self.used = np.append(self.used, np.zeros(len(prices), bool))
