"""What a grid code limits. Each measure is the largest value of a course, which is linear in one signal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, ratio
from pp_inertia.dynamics.timeline import Timeline
from pp_inertia.dynamics.trajectory import CENTRE, OUT_OF_RANGE, Trajectory

WORST_POINTS = 40
"""So many points are searched for the peaks beside the highest. More would seldom hold one."""
GOVERNOR_S = 5.0
"""About how long governors take to answer, for a rough nadir."""


class OneMass(NamedTuple):
    """Events on one mass. The reserve is what governors and loads give at the allowed deviation."""

    loss_mw: Floats
    mws: Floats
    reserve_mw: Floats
    response_mw: Floats
    f_hz: float


@dataclass(frozen=True)
class Measure(ABC):
    """Its figure is positive, and must not exceed `allowed`."""

    allowed: float

    name: ClassVar[str]
    """As in tables."""
    title: ClassVar[str]
    """As in sentences."""
    unit: ClassVar[str] = "Hz"
    early: ClassVar[bool] = False
    """Whether its figure mostly lies within the fine steps, so that a search may start with those alone."""
    lasting: ClassVar[bool] = False
    """Whether only power that lasts can move it."""
    column: ClassVar[str | None] = None
    """For its figures in a result's events, with a place for "before" and "after". Those of the RoCoF and the nadir
    are always there."""

    @abstractmethod
    def course(self, signal: Floats, timeline: Timeline) -> Floats:
        """The values of which the largest counts. Both begin with an axis over time."""

    @abstractmethod
    def weights(self, signal: Floats, timeline: Timeline, instant: int) -> Floats:
        """The gradient of one value of the course by the signal."""

    @abstractmethod
    def words(self, figure: float, f_hz: float, bus: str) -> str:
        """A figure with its unit. `bus` names the one with the worst RoCoF."""

    def figure(self, trajectory: Trajectory) -> float:
        return float(self.course(trajectory.centre, trajectory.timeline).max())

    def rough_figure(self, mass: OneMass) -> Floats:
        """One that rises and falls with the true one; NaN if there is none."""
        return np.full(mass.loss_mw.shape, np.nan)

    def places(self, trajectory: Trajectory) -> Ints:
        """Those whose signals give the figure, or come near it."""
        return np.array([CENTRE])

    def limit(self, figure: float, f_hz: float) -> float:
        """The limit that allows this figure, as a grid code states it."""
        return figure

    def loosest(self, f_hz: float) -> float:
        """The largest figure for which a limit makes sense."""
        return np.inf

    def required_mws(self, loss_mw: Floats, f_hz: float) -> Floats:
        """The scale of a shortfall: the inertia that alone would hold the fall in one second to what is allowed."""
        return f_hz * np.abs(loss_mw) / (2 * self.allowed)


@dataclass(frozen=True)
class CentreRocof(Measure):
    """The mean slope of the centre of inertia over a window, in Hz/s."""

    name = "rocof"
    title = "RoCoF"
    unit = "Hz/s"
    early = True

    def _slopes(self, timeline: Timeline) -> Any:
        return timeline.slopes

    def course(self, signal: Floats, timeline: Timeline) -> Floats:
        return np.asarray(np.abs(self._slopes(timeline) @ signal))

    def weights(self, signal: Floats, timeline: Timeline, instant: int) -> Floats:
        slopes = self._slopes(timeline)
        own = slice(*slopes.indptr[instant : instant + 2])
        weights = np.bincount(slopes.indices[own], slopes.data[own], len(signal))
        return np.asarray(weights * np.sign(weights @ signal))

    def rough_figure(self, mass: OneMass) -> Floats:
        return ratio(mass.f_hz * np.abs(mass.loss_mw), 2 * mass.mws)

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        return f"{figure:.3f} Hz/s, at the centre"


@dataclass(frozen=True)
class BusRocof(CentreRocof):
    """The same at the worst bus."""

    def _slopes(self, timeline: Timeline) -> Any:
        return timeline.slopes_of_angle

    def figure(self, trajectory: Trajectory) -> float:
        return float(trajectory.rocof.max())

    def places(self, trajectory: Trajectory) -> Ints:
        return np.asarray(np.argsort(-trajectory.rocof, kind="stable")[:WORST_POINTS])

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        return f"{figure:.3f} Hz/s, at {bus}"


@dataclass(frozen=True)
class Nadir(Measure):
    """The depth of the centre of inertia below rated frequency, in Hz."""

    name = "nadir"
    title = "nadir"
    sign: ClassVar[float] = -1.0

    def course(self, signal: Floats, timeline: Timeline) -> Floats:
        return self.sign * signal

    def weights(self, signal: Floats, timeline: Timeline, instant: int) -> Floats:
        return np.append(np.zeros(instant), self.sign)

    def rough_figure(self, mass: OneMass) -> Floats:
        """A reserve R that ramps up over T holds the loss √(2·M·Δf·R / T) to the deviation Δf."""
        in_time = np.sqrt(4 * mass.mws / mass.f_hz * self.allowed * mass.reserve_mw / GOVERNOR_S)
        held_mw = np.fmin(in_time, mass.reserve_mw) + mass.response_mw
        return self.allowed * ratio(np.maximum(-self.sign * mass.loss_mw, 0.0), held_mw + 1e-9)

    def limit(self, figure: float, f_hz: float) -> float:
        return f_hz + self.sign * figure

    def loosest(self, f_hz: float) -> float:
        return f_hz / 10

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        if figure > OUT_OF_RANGE * f_hz:
            return f"out of range, as frequency keeps {'rising' if self.sign > 0 else 'falling'}"
        return f"{self.limit(figure, f_hz):.3f} Hz"


@dataclass(frozen=True)
class Zenith(Nadir):
    """Its height above rated frequency."""

    name = "zenith"
    title = "zenith"
    sign = 1.0
    column = "zenith_{}_hz"


@dataclass(frozen=True)
class SteadyState(Measure):
    """How far from rated frequency the centre of inertia ends, in Hz."""

    name = "steady_state"
    title = "steady-state deviation"
    lasting = True
    column = "steady_state_deviation_{}_hz"

    def course(self, signal: Floats, timeline: Timeline) -> Floats:
        return np.abs(signal[-1:])

    def weights(self, signal: Floats, timeline: Timeline, instant: int) -> Floats:
        end = int(np.argmax(signal == signal[-1]))  # A run that has left the range may have stopped before.
        return np.append(np.zeros(end), np.sign(signal[-1]))

    def rough_figure(self, mass: OneMass) -> Floats:
        """Without the response, which a small event may not trigger."""
        return self.allowed * ratio(np.abs(mass.loss_mw), mass.reserve_mw + 1e-9)

    def loosest(self, f_hz: float) -> float:
        return f_hz / 10

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        if figure > OUT_OF_RANGE * f_hz:
            return "out of range, as frequency does not settle"
        return f"{figure:.3f} Hz"
