"""The course of frequency after one event, and how the event ended."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.sag import LastingSag, lasting_sag
from pp_inertia.dynamics.timeline import Timeline

CENTRE = -1
"""In place of a point, the centre of inertia."""
SAG = -2
"""Likewise, `Trajectory.sag`."""
OUT_OF_RANGE = 0.15
"""Frequency that has moved by this part of its rated value is beyond any grid code."""
DRIFT, STILL_HZ = 1e-3, 5e-4
"""Frequency has not settled if its last step moves it by this part of its largest deviation, plus so many Hz."""
ONSET_S = 3.0
"""For so long before a collapse or a loss of synchronism, frequency shows that failure and not the event."""


class Fate(IntEnum):
    SOUND = 0
    GROWING_SWINGS = 1
    VOLTAGE_COLLAPSE = 2
    LOSS_OF_SYNCHRONISM = 3
    BLACKOUT = 4


class Failure(NamedTuple):
    fate: Fate = Fate.SOUND
    time_s: float = np.nan
    place: int = -1
    """The point of a collapse, or the block that falls out of step."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays begin with an axis over time. Frequencies are deviations, in Hz. After a failure, they mean nothing."""

    timeline: Timeline
    f_hz: float
    centre: Floats
    angles: Floats
    """By point, while the buses are watched."""
    steepest: Floats
    """By point, the steepest mean slope over a window in that time."""
    sag: Floats
    """The deepest of any bus, in the steps that have a solution. Above one, loads change to constant impedance."""
    failure: Failure

    def before_failure(self) -> "Trajectory | None":
        """The watched steps that tell of the event. None if the swings grow, or the grid fails too early for any."""
        timeline = self.timeline
        if not self.failure.fate:
            return self
        sound = np.count_nonzero(timeline.times[: timeline.watched] < self.failure.time_s - ONSET_S)
        if sound <= Timeline.early(timeline.window_s).fine:
            return None
        return self.first(int(sound))

    def first(self, steps: int) -> "Trajectory":
        """Return so many of its watched steps."""
        shorter = self.timeline.first(steps)
        angles = self.angles[:steps]
        return replace(
            self, timeline=shorter, centre=self.centre[:steps], angles=angles, steepest=shorter.steepest(angles)
        )

    @cached_property
    def lasting_sag(self) -> LastingSag:
        return lasting_sag(self.timeline.lengths, self.sag)

    def signals(self, places: Ints) -> Floats:
        """A column for each: the centre's frequency, or the points' angles."""
        return self.centre[:, None] if CENTRE in places else self.angles[:, places]

    @cached_property
    def _centre_slopes(self) -> Floats:
        return np.asarray(np.abs(self.timeline.slopes @ self.centre))

    @cached_property
    def rocof(self) -> Floats:
        """The same over the whole run. A point that never moves is in another island."""
        later = self._centre_slopes[self.timeline.slopes_of_angle.shape[0] :].max(initial=0.0)
        return np.asarray(np.where(self.steepest > 1e-9, np.maximum(self.steepest, later), 0.0))

    @property
    def centre_rocof(self) -> float:
        return float(self._centre_slopes.max())

    @property
    def runs_away(self) -> bool:
        return bool(np.abs(self.centre).max() > OUT_OF_RANGE * self.f_hz)

    @property
    def settled(self) -> bool:
        moved = abs(self.centre[-1] - self.centre[-2])
        return self.timeline.settles and not self.runs_away and moved <= DRIFT * np.abs(self.centre).max() + STILL_HZ

    @property
    def shown(self) -> Floats:
        """The centre's frequency. If it runs away, only while it is watched or within the range."""
        if not self.runs_away:
            return self.centre
        limit = OUT_OF_RANGE * self.f_hz
        left = int(np.argmax(np.abs(self.centre) > limit))
        if left < self.timeline.watched:
            return self.centre[: self.timeline.watched]
        return np.clip(self.centre[: left + 1], -limit, limit)
