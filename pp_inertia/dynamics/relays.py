"""The course of frequency after each event, as relays see it."""

import math
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.transient import Runs, Saturation, Stages

BLIND_S = 0.1
"""A relay's filter does not see the angles' jump at the event, nor the subtransient swing after it."""
WATCHED_S = 1.9
"""Windows start from BLIND_S until this much later."""
FINE_S, COARSE_S = 0.02, 0.1
"""Time steps while the buses are watched, and afterwards."""
DURATION_S = 30.0
"""How long an event is followed. Most governors have settled by then."""
CENTRE = -1
"""In place of a point, the centre of inertia."""


@dataclass(frozen=True)
class Window:
    """The windows over which RoCoF is averaged. All counts are in steps."""

    seconds: float

    @property
    def length(self) -> int:
        return math.ceil(self.seconds / FINE_S - 1e-9)

    @property
    def step_s(self) -> float:
        return self.seconds / self.length

    @property
    def first(self) -> int:
        """Where the first window starts."""
        return max(round(BLIND_S / self.step_s), 1)

    @property
    def count(self) -> int:
        return round(WATCHED_S / self.step_s) + 1

    @property
    def steps(self) -> int:
        """Until the last window has ended."""
        return self.first + self.count + self.length

    def stages(self, duration_s: float | None) -> Stages:
        """Without a duration, the run ends with the last window."""
        fine = (self.step_s, self.steps)
        if duration_s is None:
            return [fine]
        return [fine, (COARSE_S, max(math.ceil((duration_s - self.step_s * self.steps) / COARSE_S), 4))]

    def slopes(self, frequency: Floats, shift: int = 0) -> Floats:
        """The mean slope over each window. The first axis is time."""
        starts = frequency[self.first + shift :][: self.count]
        ends = frequency[self.first + shift + self.length :][: self.count]
        return (ends - starts) / self.seconds

    def slopes_of_angle(self, angle: Floats) -> Floats:
        """The same for the frequency of an angle, which is its central difference."""
        return (self.slopes(angle, 1) - self.slopes(angle, -1)) / (4 * np.pi * self.step_s)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays begin with an axis over time, and end in one over the runs. Frequencies are deviations, in Hz."""

    runs: Runs
    window: Window
    f_hz: float
    weights: Floats
    """Each block's share in the centre of inertia."""
    centre: Floats
    sources: Floats
    """While the buses are watched; for an adjoint, throughout."""
    saturations: list[Saturation]
    """For an adjoint."""
    voltage: Floats
    """The largest relative change of voltage at any unit."""
    spread: Floats
    """After the last window, the variance of the machines' speeds."""

    def signals(self, places: Ints, run: int) -> Floats:
        """A column for each: the centre's frequency, or the points' angles without their jump."""
        if CENTRE in places:
            return self.centre[:, [run]]
        return np.asarray(self.sources[: self.window.steps + 1, :, run] @ self.runs.system.angles[places].T)

    @cached_property
    def rocof(self) -> Floats:
        """By point, the steepest mean slope over a window."""
        angles = self.runs.system.angles
        driving = (self.window.slopes_of_angle(self.sources[:, :, run]) for run in range(self.centre.shape[1]))
        return np.column_stack([np.abs(own @ angles.T).max(axis=0) for own in driving])

    @cached_property
    def centre_rocof(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(self.window.slopes(self.centre)).max(axis=0))

    @cached_property
    def asymptote(self) -> Floats:
        """Where the centre would settle, judged from the end of the run; far off if it is not slowing down."""
        return asymptote(self.centre[self.window.steps :], COARSE_S)

    @cached_property
    def growing(self) -> Bools:
        """Whether the machines swing ever further against each other."""
        if not len(self.spread):
            return np.zeros(self.centre.shape[1], bool)
        early, late = (half.max(axis=0) for half in np.array_split(self.spread, 2))
        # A governor's slow ramp can part the speeds slightly more later on, so small swings do not count.
        with np.errstate(all="ignore"):
            small = (0.01 * np.abs(self.centre).max(axis=0) / self.f_hz) ** 2
            return np.asarray(~(late <= np.maximum(4 * early, small)))


def follow(runs: Runs, island: Ints, f_hz: float, window: Window, *, for_adjoint: bool = False) -> Trajectory:
    """`island` is by point."""
    weights, watched = runs.weights(island), window.steps
    units = runs.system.groups[0][0]
    centre, sources, saturations, spread = [], [], [], []
    voltage = np.zeros(len(runs.disturbances))
    with np.errstate(all="ignore"):  # An unstable swing may overflow, and is reported as such.
        for number, now in enumerate(runs):
            centre.append(np.einsum("ke,ke->e", weights, now.speed))
            if for_adjoint:
                sources.append(now.sources)
                saturations.append(now.saturation)
            elif number <= watched:
                sources.append(now.sources)
                voltage = np.maximum(voltage, np.abs(now.ports[units, 1]).max(axis=0))
            else:
                spread.append(np.einsum("ke,ke->e", weights, (now.speed - centre[-1]) ** 2))
        frequency = f_hz * np.array(centre)
    return Trajectory(runs, window, f_hz, weights, frequency, np.array(sources), saturations, voltage, np.array(spread))


def asymptote(centre: Floats, step_s: float) -> Floats:
    """The end of a trace, carried on as an exponential through its last ten seconds. Swings are averaged out."""
    span = max(min(round(10 / 3 / step_s), len(centre) // 4), 1)
    with np.errstate(all="ignore"):
        first, second, third = (centre[len(centre) - (k + 1) * span :][:span].mean(axis=0) for k in (2, 1, 0))
        decay = np.clip(np.nan_to_num((third - second) / (second - first)), 0.0, 0.999)
        rest = (third - second) * decay / (1 - decay)
        still = np.abs(third - second) < 1e-3 * np.abs(centre).max(axis=0) + 1e-12
        return np.asarray(np.where(still, centre[-1], third + rest))
