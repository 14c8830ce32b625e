"""The steps in which an event is followed, and the windows over which relays average its RoCoF."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from pp_inertia.common.arrays import Floats
from pp_inertia.common.lazy import cached_property
from pp_inertia.dae.batch import Method

BLIND_S = 0.1
"""A relay's filter does not see the angles' jump at the event, nor the subtransient swing after it."""
EARLY_S = 1.9
"""The steps are fine until the window has ended that starts this long after BLIND_S."""
FINE_S, COARSE_S, LATE_S = 0.02, 0.1, 0.25
"""Time steps: at first, until the duration has passed, and while frequency still swings after that."""
DURATION_S = 30.0
"""How long an event is followed at least. Most governors have answered by then."""
LONGEST_S = 600.0
"""When it ends, even if frequency still moves."""
SPAN_S = 10.0
"""After each such time, it is decided whether frequency still swings."""
INSTANT_S = 1e-6
"""The first step, which gives the instant just after the event."""
LATE_IMPLICIT = 0.55
"""The weight of a late step's end in its rate. Above a half, it damps the rotors' swings, which it cannot resolve."""
SETTLING = 1.5 ** np.arange(16)
"""The proportions of the last steps, by the backward Euler method. More of them follow a slow drift more closely."""
LEAST_SETTLING_S = 100.0
WINDOWS_AT_ONCE = 128
"""More take more memory on a large grid."""


class Precision(IntEnum):
    """Which steps are solved precisely: none, the fine ones, or all. The instant and the settling always are."""

    ROUGH = 0
    EARLY = 1
    FULL = 2


@dataclass(frozen=True)
class Timeline:
    """Fine steps, coarse ones, late ones, and the long steps in which frequency settles. All counts are in steps."""

    window_s: float
    fine_s: float
    fine: int
    coarse: int = 0
    late: int = 0
    settles: bool = False
    precision: Precision = Precision.FULL

    @classmethod
    def early(cls, window_s: float) -> Timeline:
        """The fine steps alone. A window is a whole number of them."""
        length = math.ceil(window_s / FINE_S - 1e-9)
        fine_s = window_s / length
        return _shared(cls(window_s, fine_s, max(round(BLIND_S / fine_s), 1) + round(EARLY_S / fine_s) + length + 1))

    def lasting(self, duration_s: float, fine_s: float = 0.0) -> Timeline:
        """With fine steps for at least the second time, and coarse ones until the first."""
        fine = max(self.fine, round(fine_s / self.fine_s))
        coarse = max(math.ceil((duration_s - self.fine_s * fine) / COARSE_S - 1e-9), 4)
        return _shared(replace(self, fine=fine, coarse=coarse))

    @property
    def watched_s(self) -> float:
        return self.fine_s * self.fine + COARSE_S * self.coarse

    def later(self, steps: int, *, settles: bool = False) -> Timeline:
        return _shared(replace(self, late=self.late + steps, settles=settles))

    def with_precision(self, precision: Precision) -> Timeline:
        return _shared(replace(self, precision=precision))

    def first(self, steps: int) -> Timeline:
        """Return so many of its watched steps."""
        fine = min(self.fine, steps - 1)
        return _shared(Timeline(self.window_s, self.fine_s, fine, steps - fine - 1))

    def __len__(self) -> int:
        return self.followed + (len(SETTLING) if self.settles else 0)

    @property
    def watched(self) -> int:
        """The steps in which each bus is watched. After them, all buses move as the centre does."""
        return 1 + self.fine + self.coarse

    @property
    def followed(self) -> int:
        """Those before the settling."""
        return self.watched + self.late

    @cached_property
    def lengths(self) -> Floats:
        lengths = np.repeat([INSTANT_S, self.fine_s, COARSE_S, LATE_S], [1, self.fine, self.coarse, self.late])
        if not self.settles:
            return lengths
        return np.append(lengths, max(LONGEST_S - lengths.sum(), LEAST_SETTLING_S) * SETTLING / SETTLING.sum())

    @cached_property
    def times(self) -> Floats:
        return np.cumsum(self.lengths) - INSTANT_S

    @cached_property
    def implicit(self) -> Floats:
        """The weight of each step's end in its rate."""
        counts = [1, self.fine + self.coarse, self.late, len(self) - self.followed]
        return np.repeat([1.0, 0.5, LATE_IMPLICIT, 1.0], counts)

    @cached_property
    def method(self) -> Method:
        precise = {Precision.ROUGH: 1, Precision.EARLY: 1 + self.fine, Precision.FULL: self.followed}[self.precision]
        return Method(self.lengths, self.implicit, range(precise, self.followed))

    @cached_property
    def slopes(self) -> Any:
        """From a frequency over all steps, to its mean slope over each window. Those end one step apart."""
        times = self.times
        first = max(round(BLIND_S / self.fine_s), 1) + round(self.window_s / self.fine_s)
        ends = np.arange(first, len(times) - 1)
        start = np.interp(times[ends] - self.window_s, times, np.arange(len(times))).round(9)
        before = start.astype(int)
        weights = np.concatenate([np.ones(len(ends)), start - before - 1, before - start]) / self.window_s
        places = np.tile(np.arange(len(ends)), 3), np.concatenate([ends, before, before + 1])
        return sparse.csr_array((weights, places), (len(ends), len(times)))

    @cached_property
    def slopes_of_angle(self) -> Any:
        """The same from an angle over the watched steps. Its frequency is its central difference."""
        steps = self.watched
        before = self.lengths[1 : steps - 1]
        after = self.lengths[2:steps]
        rising = before / after / (before + after)
        falling = after / before / (before + after)
        inner = np.arange(1, steps - 1)
        places = np.tile(inner, 3), np.concatenate([inner - 1, inner, inner + 1])
        weights = np.concatenate([-falling, falling - rising, rising]) / (2 * np.pi)
        frequency = sparse.csr_array((weights, places), (len(self), steps))
        slopes = sparse.csr_array(self.slopes[: max(self.slopes.shape[0] - len(self) + steps, 0)] @ frequency)
        slopes.eliminate_zeros()
        return slopes

    @cached_property
    def _slopes_in_parts(self) -> list[Any]:
        slopes = self.slopes_of_angle
        return [slopes[first : first + WINDOWS_AT_ONCE] for first in range(0, slopes.shape[0], WINDOWS_AT_ONCE)]

    def steepest(self, angles: Floats) -> Floats:
        """The largest magnitude of those slopes, for angles of any shape after the axis over time."""
        columns = angles.reshape(len(angles), -1)
        steepest = np.zeros(columns.shape[1])
        for part in self._slopes_in_parts:
            slopes = part @ columns
            steepest = np.fmax(steepest, np.abs(slopes, out=slopes).max(axis=0))
        return steepest.reshape(angles.shape[1:])


@lru_cache(maxsize=256)
def _shared(timeline: Timeline) -> Timeline:
    """Equal ones become one, which works out its matrices once."""
    return timeline
