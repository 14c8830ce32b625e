"""Sums of steps and ramps, built by one sort and prefix sums, and inverted by bisection.

A supply curve is such a sum (MW·s over price), and so is the marginal cost of a common level (price over MW·s).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by

SORT_BLOCK = 16_384
"""Knots sorted in one call. Larger blocks leave the processor's cache, and smaller ones spend their time in Python."""


@dataclass(frozen=True)
class Ramps:
    """Ramp k climbs from 0 at `start` to `height` at `end`, in curve `curve[k]`. It is a step if start = end."""

    curve: Ints
    curves: int
    start: Floats
    end: Floats
    height: Floats

    def each(self, x: Floats, *, before: bool = False) -> Floats:
        """Every ramp's value at its curve's x. A step at x counts, unless `before`."""
        x = x[self.curve]
        climbed = np.clip(ratio(x - self.start, self.end - self.start, 1.0), 0.0, 1.0)
        started = x > self.start if before else x >= self.start
        return np.where(started, self.height * climbed, 0.0)

    def total(self, x: Floats, *, before: bool = False) -> Floats:
        """Each curve's value at its x."""
        return sum_by(self.curve, self.each(x, before=before), self.curves)

    def area(self, x: Floats) -> Floats:
        """Each curve's integral up to its x."""
        at = x[self.curve]
        return sum_by(self.curve, self.each(x) * (at - 0.5 * (self.start + np.minimum(at, self.end))), self.curves)

    def keep(self, curves: Bools) -> Ramps:
        """These curves alone, renumbered."""
        rows = np.flatnonzero(curves[self.curve])
        number = np.cumsum(curves) - 1
        return Ramps(number[self.curve[rows]], int(curves.sum()), self.start[rows], self.end[rows], self.height[rows])


def _prefix_sums(values: Floats, first: Ints, lengths: Ints) -> Floats:
    """Running sums that restart at each `first`.

    The rounding error of every addition is recovered (Knuth's two-sum) and summed too. Without that, one huge
    capacity or one nearly flat ramp would cost every later curve its last digits.
    """
    total = np.cumsum(values)
    previous = np.concatenate([[0.0], total[:-1]])
    added = total - previous
    error = (previous - (total - added)) + (values - added)
    lost = np.cumsum(error)
    sums: Floats = total - np.repeat(previous[first], lengths)
    sums += lost - np.repeat(lost[first] - error[first], lengths)
    return sums


def _order(curve: Ints, x: Floats) -> Ints:
    """Sorts by curve and then by x, in blocks of whole curves that fit the processor's cache.

    `curve` should have the narrowest integer type, which lets numpy use its radix sort.
    """
    order = np.argsort(curve, kind="stable")
    curve = curve[order]
    x = x[order]
    edges = [*np.unique(np.searchsorted(curve, curve[::SORT_BLOCK])), len(curve)]
    for block in (slice(*pair) for pair in pairwise(edges)):
        by_x = np.argsort(x[block])
        order[block] = order[block][by_x[np.argsort(curve[block][by_x], kind="stable")]]
    return order


def _breakpoints(ramps: Ramps) -> tuple[Ints, Floats, Floats, Floats]:
    """Each curve's origin and every end of a ramp, sorted: its curve, its x, the jump there and the gradient after."""
    live = np.flatnonzero(ramps.height > 0)
    curve = ramps.curve[live]
    start, end = ramps.start[live], ramps.end[live]
    height = ramps.height[live]
    sloped = np.flatnonzero(end > start)
    gradient = ratio(height, end - start)
    height[sloped] = 0.0
    origins = np.zeros(ramps.curves)

    curves = np.concatenate([curve, curve[sloped], np.arange(ramps.curves)])
    x = np.concatenate([start, end[sloped], origins])
    order = _order(curves.astype(np.min_scalar_type(ramps.curves)), x)
    jump = np.concatenate([height, np.zeros(len(sloped)), origins])[order]
    bend = np.concatenate([gradient, -gradient[sloped], origins])[order]
    lengths = np.bincount(curves)
    gradient_after = np.maximum(_prefix_sums(bend, np.cumsum(lengths) - lengths, lengths), 0.0)
    return curves[order], x[order], jump, gradient_after


class Staircase:
    """Many curves as sorted knots. Every curve has a knot at x = 0, and none lies below that.

    At knot j the curve jumps from `before[j]` to `after[j]`; between knots it is linear. `area[j]` is its integral.
    """

    def __init__(self, ramps: Ramps) -> None:
        curve, x, jump, gradient = _breakpoints(ramps)
        differs = (x[1:] != x[:-1]) | (curve[1:] != curve[:-1])
        distinct = np.flatnonzero(np.concatenate([[True], differs]))
        self.x = x[distinct]
        self.curve = curve[distinct]
        lengths = np.bincount(self.curve)
        self.last: Ints = np.cumsum(lengths) - 1
        self.first: Ints = self.last - lengths + 1
        self.width = np.diff(self.x, prepend=0.0)
        self.width[self.first] = 0.0
        rise = gradient[distinct - 1] * self.width
        self.after = _prefix_sums(np.add.reduceat(jump, distinct) + rise, self.first, lengths)
        self.left = np.roll(self.after, 1)
        """The value from which the curve climbs to `before`: the previous knot's `after`."""
        self.left[self.first] = 0.0
        self.before = self.left + rise
        self.area = _prefix_sums(self.width * (self.left + 0.5 * rise), self.first, lengths)

    def knot(self, curve: Ints, y: Floats, less: Ramps | None = None) -> Ints:
        """For each query, the first knot at which its curve, minus its curve in `less`, reaches y; else the last."""
        low, high = self.first[curve], self.last[curve]
        for _ in range(int(np.max(high - low, initial=0)).bit_length()):
            middle = (low + high) >> 1
            value = self.after[middle] if less is None else self.after[middle] - less.total(self.x[middle])
            reached = value >= y
            low = np.where(reached, low, np.minimum(middle + 1, high))
            high = np.where(reached, middle, high)
        return low

    def invert(self, curve: Ints, y: Floats, slack: Floats, less: Ramps | None = None) -> tuple[Floats, Floats]:
        """The least x at which each query's curve (minus `less`) reaches y − slack, and the integral up to there.

        Where the curve never gets that high, x is infinite.
        """
        j = self.knot(curve, y - slack, less)
        x = self.x[j]
        width = self.width[j]
        left = self.left[j]
        before, after = self.before[j], self.after[j]
        area = self.area[j]
        if less is not None:
            previous = self.x[np.maximum(j - 1, self.first[curve])]
            left = left - np.where(width > 0, less.total(previous), 0.0)
            before = before - less.total(x, before=True)
            after = after - less.total(x)
            area = area - less.area(x)
        overshoot = np.where(before > y + slack, width * ratio(before - y, before - left), 0.0)
        least_x = np.where(after >= y - slack, x - overshoot, np.inf)
        return least_x, area - overshoot * 0.5 * (before + y)
