"""Sums of steps and ramps, built by one sort and prefix sums, and inverted by bisection.

A supply curve is such a sum (MW·s over price), and so is the marginal cost of a common level (price over MW·s).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by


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
        return np.where(x > self.start if before else x >= self.start, self.height * climbed, 0.0)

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
    curve, x = curve[order], x[order]
    edges = [*np.unique(np.searchsorted(curve, curve[::16_384])), len(curve)]
    for block in (slice(*pair) for pair in pairwise(edges)):
        by_x = np.argsort(x[block])
        order[block] = order[block][by_x[np.argsort(curve[block][by_x], kind="stable")]]
    return order


class Staircase:
    """Many curves as sorted knots. Every curve has a knot at x = 0, and none lies below that.

    At knot j the curve jumps from `before[j]` to `after[j]`; between knots it is linear. `area[j]` is its integral.
    """

    def __init__(self, ramps: Ramps) -> None:
        live = np.flatnonzero(ramps.height > 0)
        curve, start, end, height = ramps.curve[live], ramps.start[live], ramps.end[live], ramps.height[live]
        sloped = np.flatnonzero(end > start)
        gradient = ratio(height, end - start)
        zeros = np.zeros(ramps.curves)

        curve = np.concatenate([curve, curve[sloped], np.arange(ramps.curves)])
        x = np.concatenate([start, end[sloped], zeros])
        order = _order(curve.astype(np.min_scalar_type(ramps.curves)), x)
        height[sloped] = 0.0
        jump = np.concatenate([height, np.zeros(len(sloped)), zeros])[order]
        x, curve = x[order], curve[order]
        lengths = np.bincount(curve)
        bend = np.concatenate([gradient, -gradient[sloped], zeros])[order]
        gradient = np.maximum(_prefix_sums(bend, np.cumsum(lengths) - lengths, lengths), 0.0)

        opens = np.flatnonzero(np.concatenate([[True], (x[1:] != x[:-1]) | (curve[1:] != curve[:-1])]))
        self.x, self.curve = x[opens], curve[opens]
        lengths = np.bincount(self.curve)
        self.last: Ints = np.cumsum(lengths) - 1
        self.first: Ints = self.last - lengths + 1
        self.width = np.diff(self.x, prepend=0.0)
        self.width[self.first] = 0.0
        rise = gradient[opens - 1] * self.width
        self.after = _prefix_sums(np.add.reduceat(jump, opens) + rise, self.first, lengths)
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
            low, high = np.where(reached, low, np.minimum(middle + 1, high)), np.where(reached, middle, high)
        return low

    def invert(self, curve: Ints, y: Floats, slack: Floats, less: Ramps | None = None) -> tuple[Floats, Floats]:
        """The least x at which each query's curve (minus `less`) reaches y − slack, and the integral up to there.

        Where the curve never gets that high, x is infinite.
        """
        j = self.knot(curve, y - slack, less)
        x, width, left, before, after = self.x[j], self.width[j], self.left[j], self.before[j], self.after[j]
        area = self.area[j]
        if less is not None:
            previous = self.x[np.maximum(j - 1, self.first[curve])]
            left = left - less.total(previous) * (width > 0)
            before, after = before - less.total(x, before=True), after - less.total(x)
            area = area - less.area(x)
        back = np.where(before > y + slack, width * ratio(before - y, before - left), 0.0)
        return np.where(after >= y - slack, x - back, np.inf), area - back * 0.5 * (before + y)
