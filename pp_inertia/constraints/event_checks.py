"""Limits on the measures of simulated events: their figures under any plan, without gradients."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.system import Disturbances
from pp_inertia.dynamics.timeline import DURATION_S, Timeline
from pp_inertia.dynamics.trajectory import Fate, Trajectory
from pp_inertia.market.simulated import Scan

LEAST_USE = 1e-3
"""A figure counts as at least this part of its limit, which keeps its inertia finite."""
LADDER = 1.6 ** np.arange(-4.0, 4.0)
"""The sizes of a scan, in multiples of what is lacking. A finer ladder finds narrower valleys, and takes longer."""
PROBE = 4
"""The rung of the ladder at which every site is tried."""
WITHIN_REACH = 0.05
"""A site that moves the inertia by less than this part of what is lacking is scanned no further."""


Checks = TypeVar("Checks", bound="EventChecks")
Memo = dict[Hashable, Any]
"""Results of one model by what was asked. It holds arrays and tuples alone, so that any program can unpickle it."""


@dataclass(frozen=True, eq=False)
class EventChecks:
    """One constraint for each event and measure. `per_mws` is about how much at each site acts like a MW·s."""

    simulator: Simulator
    disturbances: Disturbances
    measures: Sequence[Measure]
    window_s: float
    per_mws: Floats
    memo: Memo
    late: set[int] = field(default_factory=set)
    """The constraints of early measures that a check has found to be missed later on."""

    @property
    def sites(self) -> int:
        return len(self.simulator.system.amount)

    @cached_property
    def event(self) -> Ints:
        """Each constraint's."""
        return np.repeat(np.arange(len(self.disturbances)), len(self.measures))

    @cached_property
    def measure(self) -> Ints:
        """Each constraint's, as a position in `measures`."""
        return np.tile(np.arange(len(self.measures)), len(self.disturbances))

    @cached_property
    def allowed(self) -> Floats:
        return np.array([measure.allowed for measure in self.measures])[self.measure]

    @cached_property
    def required(self) -> Floats:
        loss_mw = self.disturbances.size_mw
        f_hz = self.simulator.f_hz
        return np.array([measure.required_mws(loss_mw, f_hz) for measure in self.measures])[self.measure, self.event]

    def of_events(self: Checks, events: Ints) -> Checks:
        """Return the limits of these events alone, with the same equations and the checks that were already run."""
        checks = {key: Measured(*value) for key, value in self.memo.items() if isinstance(key, bytes)}
        memo: Memo = {key: tuple(vars(seen.take(events)).values()) for key, seen in checks.items()}
        return replace(self, disturbances=self.disturbances.take(events), memo=memo, late=set())

    def used(self, seen: Measured) -> Floats:
        """The part of each constraint's limit that is used."""
        return seen.figure[self.measure, self.event] / self.allowed

    def inertia(self, figure: Floats, constraint: Ints) -> Floats:
        used = np.nan_to_num(figure / self.allowed[constraint], nan=np.inf, posinf=np.inf)
        return np.asarray(self.required[constraint] / np.maximum(used, LEAST_USE))

    def measured(self, plans: Floats) -> list[Measured]:
        """All events, as `verify` runs them."""
        if not len(self.disturbances):
            return [Measured.none(len(self.measures), len(self.simulator.system.angle))] * len(plans)
        keys = [_key(plan) for plan in plans]
        new = {key: plan for key, plan in zip(keys, plans, strict=True) if key not in self.memo}
        if new:
            seen = self._measure(np.array(list(new.values())), np.arange(len(self.disturbances)))
            self.memo.update(zip(new, (tuple(vars(each).values()) for each in seen), strict=True))
        return [Measured(*self.memo[key]) for key in keys]

    def _measure(self, plans: Floats, events: Ints) -> list[Measured]:
        return [seen for seen in self.measure_each(plans, [events] * len(plans)) if seen]

    def measure_each(self, plans: Floats, events: Sequence[Ints]) -> list[Measured | None]:
        """Each plan after its own events; None if it has none."""
        counts = np.array([len(own) for own in events])
        parts: list[Measured | None] = [None] * len(plans)
        if not counts.any():
            return parts
        disturbances = self.disturbances.take(np.concatenate(events))
        seen = self.simulator.measure(disturbances, np.repeat(plans, counts, axis=0).T, self.measures, self.whole_run)
        ends = np.cumsum(counts)
        for at, swinging in zip(
            np.flatnonzero(counts), self.simulator.unstable_blocks(plans[counts > 0].T), strict=True
        ):
            parts[at] = part = seen.take(slice(ends[at] - counts[at], ends[at]))
            if len(swinging):
                part.figure[:] = np.inf
                part.fate[~part.failed] = Fate.GROWING_SWINGS
        return parts

    def check(self, plans: Floats, constraints: Bools | None = None) -> Floats:
        events = np.unique(self.event if constraints is None else self.event[constraints])
        seen = self.measured(plans) if len(events) == len(self.disturbances) else self._measure(plans, events)
        run = np.flatnonzero(np.isin(self.event, events))
        inertia = np.full((len(plans), len(self.required)), np.nan)
        for row, each in zip(inertia, seen, strict=True):
            row[run] = self.inertia(each.figure[self.measure[run], events.searchsorted(self.event[run])], run)
        return inertia

    @cached_property
    def whole_run(self) -> Timeline:
        return Timeline.early(self.window_s).lasting(DURATION_S)

    def timeline(self, constraints: Ints) -> Timeline:
        early = all(self.measures[at].early for at in set(self.measure[constraints].tolist()))
        return Timeline.early(self.window_s) if early and self.late.isdisjoint(constraints) else self.whole_run

    @cached_property
    def failing(self) -> set[int]:
        """The constraints after whose event the grid fails with nothing bought."""
        return set(np.flatnonzero(self.check(np.zeros((1, self.sites)))[0] == 0).tolist())

    def extend(self, constraints: Bools) -> None:
        self.late.update(np.flatnonzero(constraints).tolist())

    def screen(self, plans: Floats, constraints: Ints) -> Floats:
        keys = [(_key(plan), constraints.tobytes(), len(self.timeline(constraints))) for plan in plans]
        new = {key: plan for key, plan in zip(keys, plans, strict=True) if key not in self.memo}
        if new:
            self.memo.update(zip(new, self._figures(np.array(list(new.values())), constraints), strict=True))
        figures = np.array([self.memo[key] for key in keys]).reshape(len(plans), len(constraints))
        return self.inertia(figures, constraints)

    def _figures(self, plans: Floats, constraints: Ints) -> Floats:
        events, position = np.unique(self.event[constraints], return_inverse=True)
        asked, measure = np.unique(self.measure[constraints], return_inverse=True)
        disturbances = self.disturbances.take(np.tile(events, len(plans)))
        amount = np.repeat(plans, len(events), axis=0).T

        def reading(trajectory: Trajectory) -> Floats:
            return np.array(
                [np.inf if trajectory.failure.fate else self.measures[at].figure(trajectory) for at in asked]
            )

        figures = self.simulator.read(disturbances, amount, self.timeline(constraints), reading)
        return np.reshape(figures, (len(plans), len(events), len(asked)))[:, position, measure]

    def scan(self, constraint: int) -> Scan:
        if constraint not in self._scans:
            self._scans[constraint] = self._scan(constraint)
        return self._scans[constraint]

    @cached_property
    def _scans(self) -> dict[int, Scan]:
        return {}

    def lasting(self, plans: Sequence[Floats]) -> Memo:
        """The memo, with the checks of these plans alone."""
        kept = {_key(plan) for plan in plans}
        return {key: value for key, value in self.memo.items() if key in kept or not isinstance(key, bytes)}

    def _scan(self, constraint: int) -> Scan:
        unaided = self.check(np.zeros((1, self.sites)))[0, constraint]
        lacking = self.required[constraint] - unaided
        if lacking <= 0:
            return Scan(np.arange(0), np.zeros(0), np.zeros(0))

        def scanned(sites: Ints, rungs: Floats) -> Scan:
            site = np.repeat(sites, len(rungs))
            size = lacking * self.per_mws[site] * np.tile(rungs, len(sites))
            plans = Scan(site, size, size).plans(self.sites)
            return Scan(site, size, self.screen(plans, np.array([constraint]))[:, 0])

        probe = PROBE if unaided else len(LADDER) - 1  # Only bulk may keep a grid from failing.
        first = scanned(np.arange(self.sites), LADDER[[probe]])
        reached = np.flatnonzero(np.abs(first.inertia - unaided) > WITHIN_REACH * min(lacking, unaided))
        rest = scanned(reached, np.delete(LADDER, probe))
        return Scan(
            np.append(first.site, rest.site), np.append(first.size, rest.size), np.append(first.inertia, rest.inertia)
        )


def _key(plan: Floats) -> bytes:
    """Plans that differ only in the last bits are one."""
    mantissa, exponent = np.frexp(plan + 0.0)
    return bytes(np.ldexp(mantissa.round(12), exponent).tobytes())
