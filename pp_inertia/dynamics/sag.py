"""How near a run comes to a collapse by low voltage.

A bus's sag is its voltage's fall, as a part of the fall at which its loads give way. A run's lasting sag is the mean
of the worst bus's, over the worst steps that add up to COLLAPSE_S. Above one, the voltage has collapsed: the loads that
it sheds would make frequency look safe. Unlike the time for which a voltage is low, this mean has a smooth gradient.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats

COLLAPSE_S = 1.0
FOLLOWED_S = 3.0
"""A run goes on until a voltage has been low for this long, which shows how deep the collapse is."""


class LastingSag(NamedTuple):
    level: float
    weights: Floats
    """Each step's share in it."""


def lasting_sag(lengths: Floats, sag: Floats) -> LastingSag:
    """From each step's length and sag. Before the event there was none."""
    deepest_first = np.argsort(-sag, kind="stable")
    counted_s = np.minimum(np.cumsum(lengths[deepest_first]), COLLAPSE_S)
    weights = np.zeros(len(sag))
    weights[deepest_first] = np.diff(counted_s, prepend=0.0) / COLLAPSE_S
    return LastingSag(float(weights @ sag), weights)


def collapsing_step(lengths: Floats, sag: Floats) -> int | None:
    """The first with which the lasting sag is above one."""
    if sag.max(initial=0.0) <= 1:
        return None
    step = bisect_right(range(len(sag)), 1.0, key=lambda last: lasting_sag(lengths, sag[: last + 1]).level)
    return step if step < len(sag) else None
