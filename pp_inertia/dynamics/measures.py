"""What a grid code limits. Each measure is the largest value of a course, which is read from one signal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.relays import CENTRE, COARSE_S, Trajectory, Window, asymptote

WORST_POINTS = 40
"""So many points are searched for the peaks beside the highest. More would seldom hold one."""


@dataclass(frozen=True)
class Measure(ABC):
    """Its figure is positive, and must not exceed `allowed`."""

    allowed: float

    name: ClassVar[str]
    """As in tables."""
    title: ClassVar[str]
    """As in sentences."""
    whole_run: ClassVar[bool] = True
    """Whether it looks beyond the last window."""
    column: ClassVar[str | None] = None
    """For its figures in a result's events, with a place for "before" and "after". Those of the RoCoF and the nadir
    are always there."""

    @abstractmethod
    def course(self, signal: Floats, window: Window) -> Floats:
        """The values of which the largest counts. Both begin with an axis over time."""

    @abstractmethod
    def weights(self, signal: Floats, window: Window, instant: int) -> Floats:
        """The gradient of one value of the course by the signal."""

    @abstractmethod
    def words(self, figure: float, f_hz: float, bus: str) -> str:
        """A figure with its unit. `bus` names the one with the worst RoCoF."""

    def figure(self, trajectory: Trajectory) -> Floats:
        """By run."""
        return np.asarray(self.course(trajectory.centre, trajectory.window).max(axis=0))

    def places(self, trajectory: Trajectory, run: int) -> Ints:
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
    whole_run = False

    def _slopes(self, signal: Floats, window: Window) -> Floats:
        return window.slopes(signal)

    def course(self, signal: Floats, window: Window) -> Floats:
        return np.abs(self._slopes(signal, window))

    def weights(self, signal: Floats, window: Window, instant: int) -> Floats:
        weights = self._slopes(np.eye(window.steps + 1), window)[instant]
        return np.asarray(weights * np.sign(weights @ signal[: len(weights)]))

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        return f"{figure:.3f} Hz/s, at the centre"


@dataclass(frozen=True)
class BusRocof(CentreRocof):
    """The same at the worst bus."""

    def _slopes(self, signal: Floats, window: Window) -> Floats:
        return window.slopes_of_angle(signal)

    def figure(self, trajectory: Trajectory) -> Floats:
        return np.asarray(trajectory.rocof.max(axis=0))

    def places(self, trajectory: Trajectory, run: int) -> Ints:
        return np.asarray(np.argsort(-trajectory.rocof[:, run], kind="stable")[:WORST_POINTS])

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        return f"{figure:.3f} Hz/s, at {bus}"


@dataclass(frozen=True)
class Nadir(Measure):
    """The depth of the centre of inertia below rated frequency, in Hz. The course ends with where it is heading."""

    name = "nadir"
    title = "nadir"

    def course(self, signal: Floats, window: Window) -> Floats:
        return -np.concatenate([signal, asymptote(signal[window.steps :], COARSE_S)[None]])

    def weights(self, signal: Floats, window: Window, instant: int) -> Floats:
        if instant < len(signal):
            return np.append(np.zeros(instant), -1.0)
        tail = signal[window.steps :, None]
        nudge = 1e-7 * np.abs(tail).max() + 1e-30
        moved = asymptote(tail + nudge * np.eye(len(tail)), COARSE_S)
        return np.append(np.zeros(window.steps), (asymptote(tail, COARSE_S) - moved) / nudge)

    def limit(self, figure: float, f_hz: float) -> float:
        return f_hz - figure

    def loosest(self, f_hz: float) -> float:
        return f_hz / 10

    def words(self, figure: float, f_hz: float, bus: str) -> str:
        return f"{f_hz - figure:.3f} Hz" if figure < f_hz / 5 else "out of range, as frequency keeps falling"
