"""Each site's bids as one supply curve, so that only a piece or two of it is ever partly bought."""

from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.market.bids import Bids

WIDE = 1e-3
"""A sloped bid whose price rises by less than this fraction stays a piece of its own."""


class Supply:
    """Equal flat bids make one step. Sloped bids are cut wherever one starts or ends, and added up in between."""

    def __init__(self, bids: Bids, site: Ints) -> None:
        self.bids, end = bids, bids.price + bids.slope * bids.capacity
        self.wide = end - bids.price > WIDE * end
        flat, wide = np.flatnonzero(~self.wide), np.flatnonzero(self.wide)
        key = np.where(bids.slope > 0, -1 - np.arange(len(bids)), site) + 1j * bids.price
        _, first, step = np.unique(key[flat], return_index=True, return_inverse=True)
        knots, ends = np.unique(
            np.tile(site[wide], 2) + 1j * np.append(bids.price[wide], end[wide]), return_inverse=True
        )
        signs = np.repeat([1.0, -1.0], len(wide))
        covered = sum_by(ends, signs, len(knots)).cumsum() > 0.5
        density = np.zeros(len(knots), np.longdouble)
        np.add.at(density, ends, signs / np.tile(bids.slope[wide], 2))
        density = np.maximum(density.cumsum().astype(float), 0.0) * covered
        self.width = np.append(np.zeros(len(first)), np.diff(knots.imag, append=0.0) * covered)
        """Of each sloped piece, in price."""
        self.first, self.last = np.zeros((2, len(bids)), int)
        """Each row is in the pieces from its first to before its last."""
        self.first[flat], self.last[flat] = step, step + 1
        self.first[wide], self.last[wide] = len(first) + ends.reshape(2, -1)
        self.site = np.append(site[flat[first]], knots.real).astype(int)
        capacity = np.append(sum_by(step, bids.capacity[flat], len(first)), density * self.width[len(first) :])
        price, slope = (
            np.append(bids.price[flat[first]], knots.imag),
            np.append(bids.slope[flat[first]], ratio(1.0, density)),
        )
        self.pieces = Bids(capacity, price.astype(float), slope, np.zeros(len(capacity), int), 1)

    def awards(self, bought: Floats) -> Floats:
        """Each row's share of what is bought of the pieces."""
        part, bids = ratio(bought, self.pieces.capacity), self.bids
        taken, left = (np.append(0.0, np.cumsum(self.width * share, dtype=np.longdouble)) for share in (part, 1 - part))
        taken, left = (np.asarray(sums[self.last] - sums[self.first], float) for sums in (taken, left))
        return np.asarray(bids.capacity * np.where(self.wide, ratio(taken, taken + left), part[self.first]))

    def without(self, rows: Ints) -> tuple[Ints, Bids]:
        """The pieces that these rows are in, and all pieces once they are gone."""
        bids, lengths = self.bids, self.last[rows] - self.first[rows]
        row = np.repeat(rows, lengths)
        piece = self.first[row] + np.arange(len(row)) - np.repeat(lengths.cumsum() - lengths, lengths)
        changed, at = np.unique(piece, return_inverse=True)
        gone = sum_by(
            at, np.where(self.wide[row], ratio(self.width[piece], bids.slope[row]), bids.capacity[row]), len(changed)
        )
        capacity, slope = self.pieces.capacity.copy(), self.pieces.slope.copy()
        capacity[changed] = np.where(gone < capacity[changed] * (1 - 1e-11), capacity[changed] - gone, 0.0)
        sloped = changed[self.width[changed] > 0]
        slope[sloped] = ratio(self.width[sloped], capacity[sloped])
        return changed, replace(self.pieces, capacity=capacity, slope=slope)
