"""Simulates plans on cases. It serves `verify`, markets, schedules and tenders alike.

A *case* is an operating point and one of its events. A *plan* is an amount at each site.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.stability import Swing
from pp_inertia.dynamics.timeline import DURATION_S, Timeline
from pp_inertia.dynamics.trajectory import Fate, Trajectory

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Procedure:
    """How cases are simulated and measured."""

    measures: Sequence[Measure]
    window_s: float
    device: Device | None
    at_buses: bool
    """Whether the RoCoF that is reported is the worst bus's, and not the centre's."""
    duration_s: float = DURATION_S

    @property
    def timeline(self) -> Timeline:
        return Timeline.early(self.window_s).lasting(self.duration_s)

    @property
    def allowed(self) -> Floats:
        """The limit on each measure."""
        return np.array([measure.allowed for measure in self.measures])

    def rocof(self, seen: Measured) -> Floats:
        """Return the RoCoF that is reported for each run."""
        return seen.rocof.max(axis=0) if self.at_buses else seen.centre_rocof

    def required_mws(self, size_mw: Floats, f_hz: float) -> Floats:
        """Return the scale of a shortfall, by event and measure."""
        return np.column_stack([measure.required_mws(size_mw, f_hz) for measure in self.measures])


class Runs(NamedTuple):
    """Some of the runs that were asked for, in an evaluator whose operating points have their measures."""

    position: Ints
    """Among those that were asked for."""
    evaluator: Evaluator
    cases: Ints
    amount: Floats
    """By site of a contract, and by run."""

    @property
    def simulator(self) -> Simulator:
        return self.evaluator.simulator

    @property
    def disturbances(self) -> Disturbances:
        return self.evaluator.disturbances.take(self.cases)

    def take(self, runs: Ints) -> Runs:
        return Runs(self.position[runs], self.evaluator, self.cases[runs], self.amount[:, runs])

    def lengthened(self, timeline: Timeline, run: int) -> Timeline:
        operating_point = self.evaluator.disturbances.operating_point[self.cases[run]]
        return self.simulator.lengthened(timeline, self.amount[:, run], operating_point)

    def swings(self) -> list[Swing]:
        return self.simulator.swings(self.amount, self.disturbances.operating_point)


class Neighbours(NamedTuple):
    sites: Ints
    """Among those of operating measures."""
    steps: Floats
    plans: Floats
    dispatch: Floats
    """The part of each measure's capacity that the plan itself takes."""


class Evaluator:
    """The cases of some operating points, on equations that are compiled once. It simulates nothing twice.

    `available` is the share of each site's amount that counts, by site and operating point. Where a method takes
    `cases` and `plans` of the same length, each pair is a run.
    """

    def __init__(
        self,
        points: Sequence[tuple[FullModel, Events]],
        sites: Purchase,
        procedure: Procedure,
        available: Floats | None = None,
    ) -> None:
        self.procedure = procedure
        self.sites = sites
        self.available = np.ones((len(sites.bus), len(points))) if available is None else available
        self.contracts = ~sites.hourly
        """The sites that are in the equations."""
        self.events = [events for _, events in points]
        self.models = [full.for_events(events) for full, events in points]
        self.simulator = simulator_for(
            self.models, sites.take(self.contracts), procedure.device, self.available[self.contracts]
        )
        own = [full.disturbances(events) for full, events in zip(self.models, self.events, strict=True)]
        self.disturbances = Disturbances.joined(own, self.simulator.points)
        """One for each case, in the order of the operating points."""
        self.size_mw = self.disturbances.size_mw
        """The size of each case's event, or about the largest that operating measures can give it."""
        self.may_grow = np.zeros(len(self.size_mw), bool)
        """The cases whose events an operating measure can bring about or enlarge."""
        self._measured: dict[bytes, tuple[Ints, Measured]] = {}
        self._swings: dict[tuple[bytes, int], bool] = {}

    def case(self, case: int) -> tuple[FullModel, Events]:
        """Return the model of a case, and its event alone."""
        operating_point = self.disturbances.operating_point
        own = int(operating_point[case])
        return self.models[own], self.events[own].take(np.array([case - operating_point.searchsorted(own)]))

    def acting(self, cases: Ints) -> Bools:
        """Tell by case and site whether an amount there counts."""
        return np.asarray(self.available[:, self.disturbances.operating_point[cases]].T > 0)

    def runs(self, cases: Ints, plans: Floats) -> Iterator[Runs]:
        """Yield the runs, in as many parts as their operating points need."""
        yield Runs(np.arange(len(cases)), self, cases, plans[:, self.contracts].T)

    def under(self, cases: Ints, plan: Floats) -> Runs:
        """Return the runs of one plan in some cases of one operating point."""
        (runs,) = self.runs(cases, np.tile(plan, (len(cases), 1)))
        return runs

    def shares(self, cases: Ints, plans: Floats) -> Floats:
        """Return the size of each run's event, as a part of its `size_mw`."""
        return np.ones(len(cases))

    def neighbours(self, case: int, plan: Floats) -> Neighbours:
        """Return the plan with one operating measure varied, for each that acts on the case."""
        return Neighbours(np.arange(0), np.zeros(0), np.zeros((0, len(plan))), np.zeros(0))

    def read(self, cases: Ints, plans: Floats, timeline: Timeline, reading: Callable[[Trajectory], T]) -> list[T]:
        """Return the reading of each run."""
        return self._each(
            cases, plans, lambda runs: runs.simulator.read(runs.disturbances, runs.amount, timeline, reading)
        )

    def kicked(self, plans: Floats, operating_point: Ints) -> list[Swing]:
        """Return for each plan how the machines swing at its operating point after a small kick."""
        return self._each(self.disturbances.operating_point.searchsorted(operating_point), plans, Runs.swings)

    def _each(self, cases: Ints, plans: Floats, work: Callable[[Runs], list[T]]) -> list[T]:
        found: dict[int, T] = {}
        for runs in self.runs(cases, plans):
            found.update(zip(runs.position.tolist(), work(runs), strict=True))
        return [found[run] for run in range(len(cases))]

    def measured(self, plans: Floats, cases: Ints) -> list[Measured]:
        """Return the figures of each plan in these cases. Where the grid swings by itself, every event fails."""
        keys = [plan_key(plan) for plan in plans]
        nothing = np.arange(0), Measured.none(len(self.procedure.measures), self.simulator.points)
        known = {key: self._measured.get(key, nothing) for key in keys}
        runs = {key: (plan, np.setdiff1d(cases, known[key][0])) for key, plan in zip(keys, plans, strict=True)}
        runs = {key: (plan, new) for key, (plan, new) in runs.items() if len(new)}
        for (key, (_, new)), seen in zip(runs.items(), self._simulated(list(runs.values())), strict=True):
            together = np.append(known[key][0], new)
            order = np.argsort(together)
            known[key] = together[order], Measured.joined([known[key][1], seen]).take(order)
        self._measured |= known
        return [known[key][1].take(known[key][0].searchsorted(cases)) for key in keys]

    def swings(self, plans: Floats, operating_point: Ints) -> list[bool]:
        """Tell for each plan whether the grid swings ever further at its operating point, without any event."""
        return self._swinging(plans, operating_point, lambda new: self.kicked(plans[new], operating_point[new]))

    def _swinging(self, plans: Floats, operating_point: Ints, kicked: Callable[[Ints], list[Swing]]) -> list[bool]:
        keys = list(zip(map(plan_key, plans), operating_point.tolist(), strict=True))
        new = list({key: at for at, key in enumerate(keys) if key not in self._swings}.values())
        swings = kicked(np.array(new, int))
        self._swings.update((keys[at], len(swing.blocks) > 0) for at, swing in zip(new, swings, strict=True))
        return [self._swings[key] for key in keys]

    def has_swung(self, operating_point: int) -> bool:
        """Tell whether any plan so far has made the grid swing by itself at this operating point."""
        return any(swings for (_, point), swings in self._swings.items() if point == operating_point)

    def check_stable(self, plan: Floats, operating_point: int = 0) -> None:
        """Refuse an operating point at which the grid swings by itself."""
        if self.swings(plan[None], np.array([operating_point]))[0]:
            full = self.models[operating_point]
            simulator = simulator_for([full], self.sites.take(self.contracts), self.procedure.device)
            full.check_stable(simulator, plan[self.contracts])

    def _simulated(self, runs: list[tuple[Floats, Ints]]) -> list[Measured]:
        """Run each plan in its own cases. All share the same batches."""
        if not runs:
            return []
        counts = [len(cases) for _, cases in runs]
        plans = np.repeat([plan for plan, _ in runs], counts, axis=0)
        cases = np.concatenate([cases for _, cases in runs])
        positions, parts = [], []
        for part in self.runs(cases, plans):
            positions.append(part.position)
            parts.append(self._measure(part, cases[part.position], plans[part.position]))
        seen = Measured.joined(parts).take(np.argsort(np.concatenate(positions)))
        return [seen.take(own) for own in np.split(np.arange(len(plans)), np.cumsum(counts)[:-1])]

    def _measure(self, runs: Runs, cases: Ints, plans: Floats) -> Measured:
        seen = runs.simulator.measure(runs.disturbances, runs.amount, self.procedure.measures, self.procedure.timeline)
        operating_point = self.disturbances.operating_point[cases]
        swinging = np.array(self._swinging(plans, operating_point, lambda new: runs.take(new).swings()))
        seen.figure[:, swinging] = np.inf
        seen.fate[swinging & ~seen.failed] = Fate.GROWING_SWINGS
        return seen


def plan_key(plan: Floats) -> bytes:
    """Return a key that plans share if they differ only in the last bits."""
    mantissa, exponent = np.frexp(plan + 0.0)
    return bytes(np.ldexp(mantissa.round(12), exponent).tobytes())
