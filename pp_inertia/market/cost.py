"""A convex cost that is known only by its values, and what convexity proves from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats

_STEPS = 4.0 ** -np.arange(30)
FIRST_SAMPLES = np.concatenate([-_STEPS, [0.0], _STEPS])
"""In capacities from the guess. They crowd around it, so that a good guess needs no second round."""
LATER_SAMPLES = np.linspace(0.0, 1.0, 33)
"""Across the bracket of the best sample. More need fewer rounds, but make each dearer."""
MAX_ROUNDS = 40
"""Each narrows the bracket sixteenfold. The bound holds after any of them."""
COST_ACCURACY = 1e-12
"""The search ends once the bound is within this part of the cost, plus the rounding of the revenue."""
REVENUE_ROUNDING = 2e-15
"""A few units in the last place."""
NARROWEST_BRACKET = 2e-14
"""Relative to the award. The samples of a narrower one would coincide."""


@dataclass(frozen=True)
class Cost:
    """`at` maps awards to costs. Up to the row's capacity it is finite, convex, zero at zero, and never decreases."""

    at: Callable[[Floats], Floats]

    def respond(self, price: float, slope: float, capacity: float, near: float) -> tuple[float, float]:
        """The award m that earns most of price·m − ½·slope·m² − cost(m), and an upper bound on those earnings.

        Earnings are concave, so beyond its ends a chord lies above them, as a tangent does. The search closes in on
        the best sample until the chords beside it leave no room. It is shortest if the answer is `near`.
        """
        if price <= 0 or capacity <= 0:
            return 0.0, 0.0
        samples = np.append(near + capacity * FIRST_SAMPLES, (0.0, capacity))
        x = np.unique(np.clip(samples, 0.0, capacity))
        award = 0.0
        bound = np.inf
        for _ in range(MAX_ROUNDS):
            earnings = x * (price - 0.5 * slope * x) - self.at(x)
            best = int(earnings.argmax())
            award = float(x[best])
            low, high, bound = _bracket(x, earnings, best)
            cost = price * award - earnings[best]
            tolerance = COST_ACCURACY * cost + REVENUE_ROUNDING * price * award
            if bound - earnings[best] <= tolerance or high - low <= NARROWEST_BRACKET * high:
                break
            x = np.minimum(low + (high - low) * LATER_SAMPLES, high)
        return award, bound

    def pieces(self, knots: Floats) -> tuple[Floats, Floats]:
        """The price and slope of a quadratic between each two knots. Together they are convex and meet the cost there.

        Each bends as little as the cost does at either of its ends, which makes a kink on a knot exact.
        """
        width = np.diff(knots)
        chord = np.maximum(np.diff(self.at(knots)) / width, 0.0)
        inner_bend = np.diff(chord) / (width[1:] + width[:-1])
        bend = np.concatenate([[np.inf], inner_bend, [np.inf]])
        half_slope = np.clip(np.minimum(bend[1:], bend[:-1]), 0.0, chord / width)
        return np.maximum(chord - half_slope * width, 0.0), 2 * half_slope


def _bracket(x: Floats, earnings: Floats, best: int) -> tuple[float, float, float]:
    """The ends of the three samples a < b < c around the best, and an upper bound on concave earnings there."""
    middle = min(max(best, 1), len(x) - 2)
    a, b, c = x[middle - 1 : middle + 2].tolist()
    at_a, at_b, at_c = earnings[middle - 1 : middle + 2].tolist()
    # Each chord through b, extended across the other interval.
    chord_at_c = at_b + (at_b - at_a) * (c - b) / (b - a)
    chord_at_a = at_b + (at_b - at_c) * (b - a) / (c - b)
    # If the best sample is at an end, the best award lies in the interval beside it.
    if best < middle:
        return a, c, max(at_a, chord_at_a)
    if best > middle:
        return a, c, max(at_c, chord_at_c)
    return a, c, max(at_b, chord_at_a, chord_at_c)
