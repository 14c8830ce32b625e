"""Minimises many convex functions of one variable at once, to rounding error."""

from collections.abc import Callable

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.errors import SolverError


def minimise_convex(
    evaluate: Callable[[Ints, Floats], tuple[Floats, Floats]],
    low: tuple[float, float, float],
    high: Floats,
    guesses: Callable[[Floats, Floats], list[Floats]],
    tolerance: float,
) -> Floats:
    """The least value of each function between a common lower end and its own upper end `high`.

    `evaluate(which, x)` gives the values and left derivatives of the functions `which`. `low` is the (x, value,
    negative derivative) that all of them share. `guesses(high, derivative)` proposes the first points to try.
    The tangents at the ends of a bracket cross below the minimum, which proves when to stop.
    """
    which = np.arange(len(high))
    right = np.array([high, *evaluate(which, high)])
    left = np.tile(np.array(low)[:, None], len(high))
    best: Floats = right[1].copy()
    proposals = guesses(high, right[2])
    which = np.flatnonzero(right[2] > 0)
    for step in range(200):
        (a, fa, ga), (b, fb, gb) = left[:, which], right[:, which]
        crossing = a + (fa - fb + gb * (b - a)) / (gb - ga)
        best[which] = np.minimum(fa, fb)
        unsettled = (best[which] - (fa + ga * (crossing - a)) > tolerance) & (a < crossing) & (crossing < b)
        if not unsettled.any():
            return best
        # The crossing finds a kink; the secant of the derivative finds a smooth minimum.
        secant = a - ga * (b - a) / (gb - ga)
        trial = proposals[step][which] if step < len(proposals) else crossing if step % 2 else secant
        trial = np.where((a < trial) & (trial < b), trial, crossing)[unsettled]
        which = which[unsettled]
        point = np.array([trial, *evaluate(which, trial)])
        rising = point[2] > 0
        right[:, which[rising]], left[:, which[~rising]] = point[:, rising], point[:, ~rising]
    raise SolverError("The search for the level without an owner did not converge. Please report this market.")
