"""The full model with the sites of a purchase: its events for any amounts, and the gradients of their figures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import cycle
from typing import NamedTuple, TypeVar

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.memory import require_memory
from pp_inertia.common.time_limit import check_time
from pp_inertia.common.workers import cores, progress, thread_map
from pp_inertia.dae.batch import Sum
from pp_inertia.dae.lanes import LANES
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.precision import first_precision, needed_precision
from pp_inertia.dynamics.stability import Swing, kicked
from pp_inertia.dynamics.stack import Dynamics, stacks
from pp_inertia.dynamics.system import System
from pp_inertia.dynamics.timeline import SPAN_S, Precision, Timeline
from pp_inertia.dynamics.trajectory import Failure, Fate, Trajectory
from pp_inertia.dynamics.transient import follow, methods, new_batch

T = TypeVar("T")

MOST_THREADS = 8
"""Each holds a batch in memory."""
LONGEST_WATCHED_S = 120.0
"""What a site does later is followed at the centre alone. Watching each bus for longer takes more memory."""
AFTER_DROP_S, LONGEST_FINE_S = 3.0, 60.0
"""Steps stay fine until this long after a response would end if triggered at once, unless that is later than the
second figure. Coarse steps understate the RoCoF that follows by up to 4 %, and are five times as fast."""


@dataclass(frozen=True)
class Measured:
    """Arrays end in an axis over the runs. Frequencies are deviations, in Hz.

    A failed run has no finite `figure`. If it failed late, the other fields tell of the time before.
    """

    figure: Floats
    """By measure."""
    rocof: Floats
    """By point, the steepest mean slope over a window."""
    centre_rocof: Floats
    lowest: Floats
    highest: Floats
    last: Floats
    settled: Bools
    low_voltage: Bools
    fate: Ints
    failure_s: Floats
    failure_place: Ints

    @classmethod
    def of(cls, trajectory: Trajectory, measures: Sequence[Measure], points: int) -> "Measured":
        """Read one run. Its network has at most so many points."""
        failure = trajectory.failure
        figures = np.array([np.inf if failure.fate else measure.figure(trajectory) for measure in measures])
        if sound := trajectory.before_failure():
            shown = sound.shown
            rocof = np.append(sound.rocof, np.zeros(points - len(sound.rocof)))
            seen = (rocof, sound.centre_rocof, shown.min(), shown.max(), shown[-1])
        else:
            seen = (np.full(points, np.inf), np.inf, np.nan, np.nan, np.nan)
        ending = (True, False) if failure.fate else (trajectory.settled, trajectory.sag.max() > 1)
        values = (figures, *seen, *ending)
        return cls(*(np.asarray(each)[..., None] for each in (*values, *failure)))

    @classmethod
    def none(cls, measures: int, points: int) -> "Measured":
        """Return the figures of no runs."""
        figures, flags, numbers = np.zeros(0), np.zeros(0, bool), np.zeros(0, int)
        by_run = figures, figures, figures, figures, flags, flags, numbers, figures, numbers
        return cls(np.zeros((measures, 0)), np.zeros((points, 0)), *by_run)

    @classmethod
    def joined(cls, parts: Sequence["Measured"]) -> "Measured":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(cls)))

    def take(self, runs: Ints | slice) -> "Measured":
        return Measured(*(getattr(self, each.name)[..., runs] for each in fields(self)))

    @property
    def failed(self) -> Bools:
        return np.asarray(self.fate != Fate.SOUND)

    def failure(self, run: int) -> Failure:
        return Failure(Fate(self.fate[run]), float(self.failure_s[run]), int(self.failure_place[run]))


class Functional(NamedTuple):
    """A weighted sum over time of one signal of one run."""

    run: int
    place: int
    weights: Floats


class Simulator:
    """Runs events at any of several operating points, with one compiled system for each topology among them.

    Amounts are by site and run. `available` is the share of them that counts, by site and operating point.
    """

    def __init__(self, points: Sequence[Dynamics], available: Floats | None = None, *, detailed: bool = False) -> None:
        self.sites = sites = points[0].sites
        self._available = np.ones((len(sites.point), len(points))) if available is None else available
        self._standing = [point.standing.amount for point in points]
        topologies, self._system_of = stacks(points)
        self.systems = [System(stack, self._available, detailed=detailed) for stack in topologies]
        self.system = self.systems[0]
        """That of the whole network at the first operating point."""
        self.points = max(len(system.angle) for system in self.systems)
        """The number of points of the largest network."""
        self.f_hz = self.system.network.f_hz
        with_contracts = sites + points[0].standing.sites
        self._last_change_s = with_contracts.last_change_s
        self._drop_s = with_contracts.drop_s

    def system_of(self, disturbances: Disturbances) -> Ints:
        """Return the number of each event's system. The runs of a batch must share one."""
        return self._system_of[disturbances.operating_point, disturbances.network]

    def _acting(self, amount: Floats, operating_point: int) -> Bools:
        return np.append(amount * self._available[:, operating_point], self._standing[operating_point]) > 0

    def watched_s(self, amount: Floats, operating_point: int = 0) -> float:
        """For how long a plan must be watched at least: a span after its sites have last acted by the clock."""
        spans = math.ceil(self._last_change_s[self._acting(amount, operating_point)].max(initial=0.0) / SPAN_S)
        return min((spans + 1) * SPAN_S, LONGEST_WATCHED_S) if spans else 0.0

    def lengthened(self, timeline: Timeline, amount: Floats, operating_point: int = 0) -> Timeline:
        """For one plan, so that a site without an award changes nothing. The fine steps alone stay as they are."""
        if not timeline.coarse:
            return timeline
        acting = self._acting(amount, operating_point)
        last_drop_s = self._drop_s[acting & (self._drop_s < LONGEST_FINE_S)].max(initial=0.0)
        duration_s = max(timeline.watched_s, self.watched_s(amount, operating_point))
        return timeline.lasting(duration_s, fine_s=math.ceil(last_drop_s) + AFTER_DROP_S if last_drop_s else 0.0)

    def in_batches(self, runs: int, work: Callable[[Ints], list[T]]) -> list[T]:
        """What the work on each batch of runs gives, one after the other."""
        threads = min(cores(), MOST_THREADS)
        batches = np.array_split(np.arange(runs), math.ceil(runs / LANES)) if runs else []
        with thread_map(min(threads, len(batches)) or 1) as each:
            found: list[T] = []
            for batch in progress(each(work, batches), len(batches), "events"):
                check_time()
                found += batch
            return found

    def follow(self, disturbances: Disturbances, amount: Floats, timeline: Timeline) -> list[Trajectory]:
        """Return the trajectories of one batch."""
        numbers = 2 * LANES * timeline.watched * len(self.system.angle)
        require_memory(numbers, f"Watching {len(self.system.angle):,} buses for so long", "Shorten duration_s")
        system = self.systems[self.system_of(disturbances)[0]]
        return [trajectory for trajectory, _ in follow(system, disturbances, amount, timeline, np.arange(0))]

    def read(
        self, disturbances: Disturbances, amount: Floats, timeline: Timeline, reading: Callable[[Trajectory], T]
    ) -> list[T]:
        """The reading of each run."""
        amount = np.broadcast_to(amount, (len(amount), len(disturbances)))

        # A batch iterates as often as its hardest run, so events of like size go together.
        alike: dict[tuple[Timeline, int], list[int]] = {}
        system = self.system_of(disturbances)
        for run in np.argsort(-np.abs(disturbances.power), kind="stable").tolist():
            own = self.lengthened(timeline, amount[:, run], disturbances.operating_point[run])
            alike.setdefault((own, system[run]), []).append(run)

        def work(own: Timeline, runs: Ints, batch: Ints) -> list[T]:
            return [reading(each) for each in self.follow(disturbances.take(runs[batch]), amount[:, runs[batch]], own)]

        readings: dict[int, T] = {}
        for (own, _), runs in alike.items():
            readings.update(zip(runs, self.in_batches(len(runs), partial(work, own, np.array(runs))), strict=True))
        return [readings[run] for run in range(len(disturbances))]

    def measure(
        self, disturbances: Disturbances, amount: Floats, measures: Sequence[Measure], timeline: Timeline
    ) -> Measured:
        """Return the figures of each run, which is repeated until it is as precise as its verdict needs."""
        amount = np.broadcast_to(amount, (len(amount), len(disturbances)))

        def reading(trajectory: Trajectory) -> tuple[Measured, Precision]:
            seen = Measured.of(trajectory, measures, self.points)
            return seen, needed_precision(trajectory, measures, seen.figure[:, 0].tolist())

        found: dict[int, Measured] = {}
        due = np.full(len(disturbances), first_precision(self.points))
        for precision in Precision:
            runs = np.flatnonzero(due == precision)
            readings = self.read(disturbances.take(runs), amount[:, runs], timeline.with_precision(precision), reading)
            for run, (seen, needed) in zip(runs.tolist(), readings, strict=True):
                found[run] = seen
                due[run] = needed
        return Measured.joined([found[run] for run in range(len(disturbances))])

    def peak_power_mw(self, disturbances: Disturbances, amount: Floats, timeline: Timeline) -> Floats:
        """By site of one plan, the largest magnitude while the buses are watched. The systems must be detailed."""
        timeline = self.lengthened(timeline, amount)
        peak = np.zeros(len(amount))
        for number, system in enumerate(self.systems):
            own = np.flatnonzero(self.system_of(disturbances) == number)
            for first in range(0, len(own), LANES):
                batch = disturbances.take(own[first : first + LANES])
                amounts = np.tile(amount[:, None], len(batch))
                rows = system.power[len(system.point) :][: len(amount)]
                for trajectory, power in follow(system, batch, amounts, timeline, rows):
                    if sound := trajectory.before_failure():
                        peak = np.maximum(peak, np.abs(power[: sound.timeline.watched]).max(axis=0))
        return peak

    def gradients(
        self,
        disturbances: Disturbances,
        amount: Floats,
        timelines: Sequence[Timeline],
        functionals: Sequence[Functional],
        by: Ints | None = None,
    ) -> Floats:
        """Of one batch, whose runs took these timelines. By functional, its derivatives by the amounts or by rows."""
        system = self.systems[self.system_of(disturbances)[0]]
        if not functionals:
            return np.zeros((0, len(system.amount if by is None else by)))
        rows = np.append(system.angle, [system.sag, system.centre])  # SAG and CENTRE count from the end.
        run_of_functional = np.array([each.run for each in functionals])
        runs, lanes = _shared_out(run_of_functional)
        sums = [Sum(lane, rows[each.place], each.weights) for lane, each in zip(lanes, functionals, strict=True)]
        batch = new_batch(system, disturbances.take(runs), amount[:, runs])
        own_methods = methods([timelines[run] for run in runs])
        if by is not None:
            return batch.gradients(own_methods, sums, by)
        available = self._available[:, disturbances.operating_point[run_of_functional]]
        return batch.gradients(own_methods, sums, system.amount) * available.T

    def swings(self, amount: Floats, operating_point: Ints) -> list[Swing]:
        """Return for each run how the machines swing after a small kick, without any event."""
        undisturbed = Disturbances.none(operating_point)
        found: dict[int, Swing] = {}

        def work(system: System, runs: Ints, lanes: Ints) -> list[Swing]:
            own = runs[lanes]
            return kicked(system, undisturbed.take(own), amount[:, own])

        for number, system in enumerate(self.systems):
            runs = np.flatnonzero(self.system_of(undisturbed) == number)
            found.update(zip(runs.tolist(), self.in_batches(len(runs), partial(work, system, runs)), strict=True))
        return [found[run] for run in range(len(operating_point))]


def _shared_out(run_of_functional: Ints) -> tuple[Ints, list[int]]:
    """Return the run in each lane, and each functional's lane. Spare lanes repeat the runs with most functionals."""
    functionals = np.bincount(run_of_functional)
    copies = np.minimum(functionals, 1)
    for _ in range(LANES - copies.sum()):
        copies[np.argmax(functionals / np.maximum(copies, 1))] += 1
    runs = np.repeat(np.arange(len(copies)), copies)
    turns = [cycle(np.flatnonzero(runs == run).tolist()) for run in range(len(copies))]
    return runs, [next(turns[run]) for run in run_of_functional]
