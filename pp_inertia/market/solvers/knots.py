"""Where a bid curve is cut into rows. Knots rise from zero to the capacity."""

import numpy as np

from pp_inertia.common.arrays import Floats

FINEST = 3e-5
"""The narrowest row, as a fraction of its award. Wider rows blur the price, and narrower ones round it."""

_AROUND = np.array([0.5, 0.9, 0.98, 1.0, 1.01, 1.03, 1.1, 1.4, 3.0])


def first_knots(capacity: float, award: float) -> Floats:
    """Close around a likely award, or else at every scale."""
    inner = award * _AROUND if award > 0 else capacity * 8.0 ** -np.arange(1, 7)
    return np.unique([0.0, *inner[inner < capacity], capacity])


def split(knots: Floats, at: float, distance: float) -> Floats:
    """With a knot exactly `at` what may be a kink, and more at about this distance from it."""
    capacity = knots[-1]
    # Close to the capacity there may be a barrier, which bends on the scale of what is left.
    finest = max(FINEST * (min(at, capacity - at) or at), 1e-14 * at)
    kept = knots[(np.abs(knots - at) > finest / 2) | (knots == 0) | (knots == capacity)]
    new = at + max(distance, finest) * np.array([-3.0, -1.0, 1.0, 3.0])
    new = new[(new > 0) & (new < capacity) & (np.abs(new[:, None] - kept).min(axis=1) > finest / 2)]
    return np.unique(np.concatenate([kept, [at], new]))
