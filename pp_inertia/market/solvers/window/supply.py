"""Each site's bids as one supply curve, so that only a piece or two of it is ever partly bought."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.market.bids import Bids

LEAST_RISE = 1e-3
"""A sloped bid whose price rises by less than this fraction stays a piece of its own. Merging it would cost digits."""
EXHAUSTED = 1e-11
"""A piece that keeps less than this fraction of its capacity keeps only rounding."""


def _pairs(site: Ints, price: Floats) -> NDArray[np.complex128]:
    """Complex numbers sort by their real part and then their imaginary part, and much faster than rows of two."""
    return np.asarray(site + 1j * price)


def _merge_ramps(site: Ints, start: Floats, end: Floats, slope: Floats) -> tuple[Ints, Floats, Floats, Floats, Ints]:
    """Cut sloped bids wherever one at their site starts or ends.

    Returns each piece's site, first price, width in price and MW·s per unit of price; and in two rows, the pieces at
    which each bid starts and ends.
    """
    knots, knot = np.unique(_pairs(np.tile(site, 2), np.append(start, end)), return_inverse=True)
    signs = np.repeat([1.0, -1.0], len(site))
    covered = sum_by(knot, signs, len(knots)).cumsum() > 0.5
    density_change = np.zeros(len(knots), np.longdouble)
    np.add.at(density_change, knot, signs / np.tile(slope, 2))
    density = np.where(covered, np.maximum(density_change.cumsum().astype(float), 0.0), 0.0)
    width = np.where(covered, np.diff(knots.imag, append=0.0), 0.0)
    return knots.real.astype(int), knots.imag, width, density, knot.reshape(2, -1)


class Supply:
    """Equal flat bids make one step. Sloped bids are cut wherever one starts or ends, and added up in between.

    `pieces` holds the steps and then the ramps, and `site` says where each is.
    """

    def __init__(self, bids: Bids, site: Ints) -> None:
        self.bids = bids
        end = bids.price + bids.slope * bids.capacity
        self.is_ramp = end - bids.price > LEAST_RISE * end
        flat = np.flatnonzero(~self.is_ramp)
        sloped = np.flatnonzero(self.is_ramp)

        # A nearly flat bid is a group by itself, under a number that no site has.
        group = np.where(bids.slope > 0, -1 - np.arange(len(bids)), site)
        _, first, step = np.unique(_pairs(group, bids.price)[flat], return_index=True, return_inverse=True)
        step_row = flat[first]
        steps = len(step_row)
        ramp_site, ramp_price, ramp_width, density, ends = _merge_ramps(
            site[sloped], bids.price[sloped], end[sloped], bids.slope[sloped]
        )

        self.width = np.append(np.zeros(steps), ramp_width)
        """Of each piece, in price."""
        self.first, self.last = np.zeros((2, len(bids)), int)
        """Each row is in the pieces from its first to before its last."""
        self.first[flat], self.last[flat] = step, step + 1
        self.first[sloped], self.last[sloped] = steps + ends
        self.site = np.append(site[step_row], ramp_site)
        capacity = np.append(sum_by(step, bids.capacity[flat], steps), density * ramp_width)
        price = np.append(bids.price[step_row], ramp_price)
        slope = np.append(bids.slope[step_row], ratio(1.0, density))
        self.pieces = Bids(capacity, price, slope, np.zeros(len(capacity), int), 1)

    def _sum_over_pieces(self, values: Floats) -> Floats:
        """For each row, over the pieces that it is in."""
        sums = np.append(0.0, np.cumsum(values, dtype=np.longdouble))
        return np.asarray(sums[self.last] - sums[self.first], float)

    def awards(self, bought: Floats) -> Floats:
        """Each row's share of what is bought of the pieces."""
        fraction = ratio(bought, self.pieces.capacity)
        taken = self._sum_over_pieces(self.width * fraction)
        left = self._sum_over_pieces(self.width * (1 - fraction))
        row_fraction = np.where(self.is_ramp, ratio(taken, taken + left), fraction[self.first])
        return np.asarray(self.bids.capacity * row_fraction)

    def without(self, rows: Ints) -> tuple[Ints, Bids]:
        """The pieces that these rows are in, and all pieces once they are gone."""
        bids = self.bids
        lengths = self.last[rows] - self.first[rows]
        row = np.repeat(rows, lengths)
        piece = self.first[row] + np.arange(len(row)) - np.repeat(lengths.cumsum() - lengths, lengths)
        amount = np.where(self.is_ramp[row], ratio(self.width[piece], bids.slope[row]), bids.capacity[row])
        changed, position = np.unique(piece, return_inverse=True)
        gone = sum_by(position, amount, len(changed))

        capacity = self.pieces.capacity.copy()
        capacity[changed] = np.where(gone < capacity[changed] * (1 - EXHAUSTED), capacity[changed] - gone, 0.0)
        slope = self.pieces.slope.copy()
        sloped = changed[self.width[changed] > 0]
        slope[sloped] = ratio(self.width[sloped], capacity[sloped])
        return changed, replace(self.pieces, capacity=capacity, slope=slope)
