"""Minimises many convex functions of one variable at once, to rounding error."""

from collections.abc import Callable

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.errors import SolverError

STEPS = 200
"""When to give up. Only functions that are still unsettled take further steps, so a high limit costs nothing."""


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
    for step in range(STEPS):
        # The ends of each bracket, with the value and the derivative there.
        a, fa, ga = left[:, which]
        b, fb, gb = right[:, which]
        crossing = a + (fa - fb + gb * (b - a)) / (gb - ga)
        best[which] = np.minimum(fa, fb)
        lower_bound = fa + ga * (crossing - a)
        unsettled = (best[which] - lower_bound > tolerance) & (a < crossing) & (crossing < b)
        if not unsettled.any():
            return best
        if step < len(proposals):
            trial = proposals[step][which]
        elif step % 2:  # The crossing finds a kink.
            trial = crossing
        else:  # The secant of the derivative finds a smooth minimum.
            trial = a - ga * (b - a) / (gb - ga)
        trial = np.where((a < trial) & (trial < b), trial, crossing)[unsettled]
        which = which[unsettled]
        point = np.array([trial, *evaluate(which, trial)])
        rising = point[2] > 0
        right[:, which[rising]] = point[:, rising]
        left[:, which[~rising]] = point[:, ~rising]
    raise SolverError("The search for the level without an owner did not converge. Please report this market.")
