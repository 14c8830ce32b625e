"""The regulatory rule on simulated constraints. More need not help, so the fraction is sought from below."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from pp_inertia.common.arrays import Floats
from pp_inertia.market.simulated import Simulated

FRACTIONS = np.append(0.0, 2.0 ** np.arange(-7, 0.1, 0.5))
"""These are tried first. Closer ones pass over fewer narrow ranges that would suffice, and take longer."""
MARGIN = 1e-7
"""The fraction aims this far above the requirements, which is more than its root's error."""
AT_ONCE = 4
"""The constraints that each check adds to those that are searched on."""


def smallest_fraction(constraints: Simulated, plan: Callable[[float], Floats]) -> float:
    """The least fraction found whose plan meets all constraints; 1 if none does."""
    required = constraints.required
    fraction, watched = 0.0, np.arange(0)
    extended = np.zeros(len(required), bool)

    def margins(fractions: Floats) -> Floats:
        inertia = constraints.screen(np.array([plan(each) for each in fractions]), watched)
        return np.asarray((inertia / required[watched]).min(axis=1) - 1 - MARGIN)

    while fraction < 1:
        supplied = constraints.check(plan(fraction)[None])[0] / required
        missed = np.setdiff1d(np.flatnonzero(supplied < 1), watched)
        missed_later = (supplied < 1) & np.isin(np.arange(len(required)), watched) & ~extended
        if not (len(missed) or missed_later.any()):
            return fraction if (supplied >= 1).all() else 1.0
        constraints.extend(missed_later)
        extended |= missed_later
        watched = np.append(watched, missed[np.argsort(supplied[missed], kind="stable")[:AT_ONCE]])
        fractions = np.append(fraction, FRACTIONS[fraction < FRACTIONS])
        margin = margins(fractions)
        swings = margin[0] >= -MARGIN and (extended & (supplied < 1)).any()  # Only a check finds such a grid.
        if swings:
            fractions, margin = fractions[1:], margin[1:]
        enough = np.flatnonzero(margin >= 0)
        if not len(enough):
            break
        if enough[0]:
            low, high = fractions[enough[0] - 1 : enough[0] + 1]
            fraction = brentq(lambda each: margins(np.array([each]))[0], low, high, xtol=1e-300, rtol=MARGIN / 10)
            if margins(np.array([fraction]))[0] < -MARGIN:  # A jump, at the edge of a collapse.
                fraction = min(fraction * (1 + 1000 * MARGIN), high)
        else:
            fraction = fractions[0]
    return 1.0
