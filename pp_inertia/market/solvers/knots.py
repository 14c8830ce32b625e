"""Where a bid curve is cut into rows. Knots rise from zero to the capacity."""

import numpy as np

from pp_inertia.common.arrays import Floats

FINEST = 3e-5
"""The narrowest row, as a fraction of its award. Wider rows blur the price, and narrower ones round it."""

NEAR_AWARD = (0.5, 0.9, 0.98, 1.0, 1.01, 1.03, 1.1, 1.4, 3.0)
"""The first knots as multiples of a likely award. More of them save rounds, but make each round's market larger."""

SCALES = tuple(8.0**-power for power in range(1, 7))
"""The first knots as fractions of the capacity, where nothing is known of the award."""


def first_knots(capacity: float, award: float) -> Floats:
    """Close around a likely award, or else at every scale."""
    inner = award * np.array(NEAR_AWARD) if award > 0 else capacity * np.array(SCALES)
    return np.unique([0.0, *inner[inner < capacity], capacity])


def split(knots: Floats, at: float, distance: float) -> Floats:
    """With a knot exactly `at` what may be a kink, and more at about this distance from it."""
    capacity = knots[-1]
    # Close to the capacity there may be a barrier, which bends on the scale of what is left.
    scale = min(at, capacity - at) or at
    finest = max(FINEST * scale, 1e-14 * at)
    kept = knots[(np.abs(knots - at) > finest / 2) | (knots == 0) | (knots == capacity)]
    new = at + max(distance, finest) * np.array([-3.0, -1.0, 1.0, 3.0])
    clearance = np.abs(new[:, None] - kept).min(axis=1)
    new = new[(new > 0) & (new < capacity) & (clearance > finest / 2)]
    return np.unique(np.concatenate([kept, [at], new]))
