"""Limits on the measures of some cases: their figures under any plan, without gradients."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.simulator import Simulator
from pp_inertia.dynamics.timeline import Precision, Timeline
from pp_inertia.dynamics.trajectory import Trajectory
from pp_inertia.market.simulated import Scan
from pp_inertia.security.evaluator import Evaluator, plan_key

LEAST_USE = 1e-3
"""A figure counts as at least this part of its limit, which keeps its inertia finite."""
LEAST_SHARE = 0.05
"""An event counts as at least this part of its largest size, so that its constraint can have room to spare."""
LADDER = 1.6 ** np.arange(-4.0, 4.0)
"""The sizes of a scan, in multiples of what is lacking. A finer ladder finds narrower valleys, and takes longer."""
PROBE = 4
"""The rung of the ladder at which every site is tried."""
WITHIN_REACH = 0.05
"""A site that moves the inertia by less than this part of what is lacking is scanned no further."""

Kind = TypeVar("Kind", bound="Checks")


def inertia_of(required: Floats, used: Floats, share: Floats | float = 1.0) -> Floats:
    """Return the inertia of constraints that use these parts of their limits. That of a failure is zero.

    An event that operating measures leave at a `share` of its largest size needs only that share of what is required.
    The rest counts as supplied, so that the shortfall is that of the event as it happens.
    """
    used = np.maximum(np.nan_to_num(used, nan=np.inf, posinf=np.inf), LEAST_USE)
    share = np.maximum(share, LEAST_SHARE)
    return np.asarray(required * share / used + required * (1 - share) * np.isfinite(used))


def per_mws(evaluator: Evaluator) -> Floats:
    """Return about how much at each site acts like one MW·s."""
    measures, sites = evaluator.procedure.measures, evaluator.sites
    scale = next((measure for measure in measures if not measure.early), measures[0])
    mw_per_mws = 1 / float(scale.required_mws(np.ones(1), evaluator.simulator.f_hz)[0])
    return np.array([mw_per_mws / product.mw_per_unit(mw_per_mws) for product in sites.products])[sites.product]


@dataclass(frozen=True, eq=False)
class Checks:
    """One constraint for each of some `cases` of an evaluator, and for each measure.

    A constraint's inertia and what it requires are multiplied by its case's `hours`, and so is its shortfall.
    """

    evaluator: Evaluator
    cases: Ints
    hours: Floats
    late: set[int] = field(default_factory=set)
    """The constraints of early measures that a search has found to be missed later on."""
    _screened: dict[Hashable, Floats] = field(default_factory=dict, init=False)
    _scans: dict[Hashable, Scan] = field(default_factory=dict, init=False)

    def with_late(self: Kind, late: set[int]) -> Kind:
        return replace(self, late=late)

    @property
    def simulator(self) -> Simulator:
        return self.evaluator.simulator

    @property
    def measures(self) -> Sequence[Measure]:
        return self.evaluator.procedure.measures

    @property
    def sites(self) -> int:
        return len(self.evaluator.sites.bus)

    @property
    def points(self) -> int:
        return self.simulator.points

    @cached_property
    def per_mws(self) -> Floats:
        return per_mws(self.evaluator)

    def redispatched(self, plan: Floats) -> Bools:
        measures = ~self.evaluator.contracts & (plan > 0)
        return np.asarray(self.evaluator.acting(self.cases)[:, measures].any(axis=1))[self.case]

    def acting(self, constraints: Ints) -> Bools:
        return self.evaluator.acting(self.cases[self.case[constraints]])

    @cached_property
    def case(self) -> Ints:
        """The position of each constraint's case."""
        return np.repeat(np.arange(len(self.cases)), len(self.measures))

    @cached_property
    def measure(self) -> Ints:
        """The position of each constraint's measure."""
        return np.tile(np.arange(len(self.measures)), len(self.cases))

    @cached_property
    def allowed(self) -> Floats:
        return self.evaluator.procedure.allowed[self.measure]

    @cached_property
    def required(self) -> Floats:
        required_mws = self.evaluator.procedure.required_mws(self.evaluator.size_mw[self.cases], self.simulator.f_hz)
        return np.asarray((required_mws * self.hours[:, None]).ravel())

    def inertia(self, figure: Floats, constraint: Ints, share: Floats | float = 1.0) -> Floats:
        return inertia_of(self.required[constraint], figure / self.allowed[constraint], share)

    def _shares(self, plans: Floats, constraints: Ints) -> Floats:
        """By plan and constraint."""
        events, position = np.unique(self.case[constraints], return_inverse=True)
        shares = self.evaluator.shares(self.cases[np.tile(events, len(plans))], np.repeat(plans, len(events), axis=0))
        return shares.reshape(len(plans), len(events))[:, position]

    def check(self, plans: Floats, constraints: Bools | None = None) -> Floats:
        cases = np.unique(self.case if constraints is None else self.case[constraints])
        run = np.flatnonzero(np.isin(self.case, cases))
        inertia = np.full((len(plans), len(self.required)), np.nan)
        measured = self.evaluator.measured(plans, self.cases[cases])
        for row, seen, share in zip(inertia, measured, self._shares(plans, run), strict=True):
            row[run] = self.inertia(seen.figure.T.ravel(), run, share)
        return inertia

    @property
    def whole_run(self) -> Timeline:
        return self.evaluator.procedure.timeline

    def timeline(self, constraints: Ints) -> Timeline:
        early = all(self.measures[at].early for at in set(self.measure[constraints].tolist()))
        return (
            Timeline.early(self.whole_run.window_s) if early and self.late.isdisjoint(constraints) else self.whole_run
        )

    @cached_property
    def failing(self) -> set[int]:
        """The constraints after whose event the grid fails with nothing bought."""
        return set(np.flatnonzero(self.check(np.zeros((1, self.sites)))[0] == 0).tolist())

    def extend(self, constraints: Bools) -> None:
        self.late.update(np.flatnonzero(constraints).tolist())

    def screen(self, plans: Floats, constraints: Ints, precision: Precision = Precision.FULL) -> Floats:
        timeline = self.timeline(constraints).with_precision(precision)
        keys = [(plan_key(plan), constraints.tobytes(), timeline) for plan in plans]
        new = {key: plan for key, plan in zip(keys, plans, strict=True) if key not in self._screened}
        if new:
            own = np.array(list(new.values()))
            found = self.inertia(self._figures(own, constraints, timeline), constraints, self._shares(own, constraints))
            self._screened.update(zip(new, found, strict=True))
        return np.array([self._screened[key] for key in keys]).reshape(len(plans), len(constraints))

    def _figures(self, plans: Floats, constraints: Ints, timeline: Timeline) -> Floats:
        events, position = np.unique(self.case[constraints], return_inverse=True)
        asked, measure = np.unique(self.measure[constraints], return_inverse=True)
        cases = self.cases[np.tile(events, len(plans))]

        def reading(trajectory: Trajectory) -> Floats:
            return np.array(
                [np.inf if trajectory.failure.fate else self.measures[at].figure(trajectory) for at in asked]
            )

        figures = self.evaluator.read(cases, np.repeat(plans, len(events), axis=0), timeline, reading)
        return np.reshape(figures, (len(plans), len(events), len(asked)))[:, position, measure]

    def scan(self, constraint: int, capacity: Floats) -> Scan:
        key = constraint, capacity.tobytes()
        if key not in self._scans:
            self._scans[key] = self._scan(constraint, capacity)
        return self._scans[key]

    def _scan(self, constraint: int, capacity: Floats) -> Scan:
        unaided = self.check(np.zeros((1, self.sites)))[0, constraint]
        lacking = self.required[constraint] - unaided
        if lacking <= 0:
            return Scan(np.arange(0), np.zeros(0), np.zeros(0))
        sizes = np.outer(lacking / self.hours[self.case[constraint]] * self.per_mws, LADDER)

        def scanned(site: Ints, rung: Ints) -> Scan:
            size = sizes[site, rung]
            plans = Scan(site, size, size).plans(self.sites)
            return Scan(site, size, self.screen(plans, np.array([constraint]), Precision.ROUGH)[:, 0])

        sites = np.flatnonzero((capacity > 0) & self.evaluator.contracts)
        top = np.count_nonzero(sizes[sites, :-1] < capacity[sites, None], axis=1)
        probe = np.minimum(top, PROBE) if unaided else top  # Only bulk may keep a grid from failing.
        first = scanned(sites, probe)
        reached = np.abs(first.inertia - unaided) > WITHIN_REACH * min(lacking, unaided)
        rungs = np.arange(len(LADDER))
        which, rung = np.nonzero(reached[:, None] & (rungs <= top[:, None]) & (rungs != probe[:, None]))
        return Scan._make(map(np.append, first, scanned(sites[which], rung)))
