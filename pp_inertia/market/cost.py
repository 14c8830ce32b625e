"""A convex cost that is known only by its values, and what convexity proves from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats

_STEPS = 4.0 ** -np.arange(30)
_LADDER = np.concatenate([-_STEPS, [0.0], _STEPS])
_GRID = np.linspace(0.0, 1.0, 33)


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
        x = np.unique(np.clip(np.append(near + capacity * _LADDER, (0.0, capacity)), 0.0, capacity))
        award, bound = 0.0, np.inf
        for _ in range(40):
            gain = x * (price - 0.5 * slope * x) - self.at(x)
            top = int(gain.argmax())
            middle = min(max(top, 1), len(x) - 2)
            (a, b, c), (left, here, right) = x[middle - 1 : middle + 2].tolist(), gain[middle - 1 : middle + 2].tolist()
            ahead, behind = (here - left) * (c - b) / (b - a), (here - right) * (b - a) / (c - b)
            award, bound = float(x[top]), max(left, here + max(ahead, behind, 0.0), right)
            if top != middle:  # at an end, the best award lies in the interval beside it
                bound = max(left, here + behind) if top < middle else max(right, here + ahead)
            if bound - gain[top] <= 1e-12 * (price * award - gain[top]) + 2e-15 * price * award or c - a <= 2e-14 * c:
                break
            x = np.minimum(a + (c - a) * _GRID, c)
        return award, bound

    def pieces(self, knots: Floats) -> tuple[Floats, Floats]:
        """The price and slope of a quadratic between each two knots. Together they are convex and meet the cost there.

        Each bends as little as the cost does at either of its ends, which makes a kink on a knot exact.
        """
        width = np.diff(knots)
        chord = np.maximum(np.diff(self.at(knots)) / width, 0.0)
        bend = np.concatenate([[np.inf], np.diff(chord) / (width[1:] + width[:-1]), [np.inf]])
        half = np.clip(np.minimum(bend[1:], bend[:-1]), 0.0, chord / width)
        return np.maximum(chord - half * width, 0.0), 2 * half
