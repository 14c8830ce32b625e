"""The least inertia with which one site meets a grid code alone.

Each site has one governing constraint, on which its size is bracketed and bisected. A check of the others then confirms
that size, or names the next constraint. All sites move in step, so that they share each batch of runs.
"""

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.search.pool import Pool

LARGEST = 32.0
"""A site does not suffice if it would need more than this multiple of the least total."""
PRECISION = 1.002
"""The ratio of the sizes at which a bisection ends."""


def sizes_alone(pool: Pool, others: Floats, sites: Ints, total: float) -> Floats:
    """Return each site's size beside the plan `others`, or infinity. All sites together need `total`."""
    limits = pool.constraints

    def plans(own: Ints, size: Floats) -> Floats:
        return np.asarray(others + size[:, None] * (sites[own, None] == np.arange(len(others))))

    def meets(own: Ints, size: Floats) -> Bools:
        met = np.zeros(len(own), bool)
        for constraint in np.unique(governing[own]).tolist():
            same = governing[own] == constraint
            inertia = limits.screen(plans(own[same], size[same]), np.array([constraint]))[:, 0]
            met[same] = inertia >= limits.required[constraint]
        return met

    size = np.full(len(sites), total / 2)
    governing = np.full(len(sites), -1)
    pending = np.arange(len(sites))
    while len(pending):
        supplied = limits.check(plans(pending, size[pending]), pool.watched) / limits.required
        passed = np.nanmin(supplied, axis=1) >= 1
        supplied[passed] = limits.check(plans(pending[passed], size[pending[passed]])) / limits.required
        worst = np.nanargmin(supplied, axis=1)
        missed = np.nanmin(supplied, axis=1) < 1
        limits.extend(np.isin(np.arange(len(limits.required)), worst[missed & (worst == governing[pending])]))
        repeated = (worst == governing[pending])[missed]
        governing[pending] = worst
        pending = pending[missed]

        low = size[pending] * np.where(repeated, 1.05, 1.0)  # Only a check finds swings that grow by themselves.
        high = 2 * low
        rising = np.flatnonzero(~meets(pending, high))
        while len(rising):
            low[rising] = high[rising]
            high[rising] = np.where(high[rising] < LARGEST * total, 2 * high[rising], np.inf)
            rising = rising[np.isfinite(high[rising])]
            rising = rising[~meets(pending[rising], high[rising])]
        while len(wide := np.flatnonzero(np.isfinite(high) & (high > PRECISION * low))):
            middle = np.sqrt(low[wide] * high[wide])
            met = meets(pending[wide], middle)
            high[wide[met]] = middle[met]
            low[wide[~met]] = middle[~met]
        size[pending] = np.where(high <= LARGEST * total, high, np.inf)
        pending = pending[np.isfinite(size[pending])]
    return size
