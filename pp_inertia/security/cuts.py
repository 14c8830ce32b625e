"""The tangent planes of simulated limits: of the peaks of each figure, and of the edges at which the grid fails."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.simulator import Functional
from pp_inertia.dynamics.timeline import Precision, Timeline
from pp_inertia.dynamics.trajectory import CENTRE, SAG, Trajectory
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Refuge
from pp_inertia.security.checks import LEAST_SHARE, Checks
from pp_inertia.security.edges import (
    NEAR_COLLAPSE,
    edge_between,
    growth_and_gradient,
    last_to_hold,
    misleads,
    sag_plane,
)
from pp_inertia.security.evaluator import Runs
from pp_inertia.security.slopes import Slopes

INSTANTS = 1 << 20
"""More than any course has. A peak's number is INSTANTS times its place, plus its instant."""
LASTING_SAG, SOUGHT_EDGE, GROWTH = SAG * INSTANTS, SAG * INSTANTS + 1, SAG * INSTANTS + 3
"""The numbers of the planes that tell where the grid fails."""
NO_PEAK = SAG * INSTANTS + 2
"""That of a figure without a gradient, such as a failed run's. There is nothing to track."""
SUMMITS, NEAR_WORST = 3, 0.9
"""So many peaks of a figure get a plane, if they reach this part of it. More save steps, and make each slower."""
FADED = 0.7
"""Below this part of its figure, a tracked peak gets no plane. That of a low one is steep, and bars the way."""
NEAR_LIMIT = 0.85
"""A search simulates an event that may fail whatever its planes say. Below this part of a limit, it gets none."""


class _Peak(NamedTuple):
    constraint: int
    number: int
    figure: float
    place: int
    weights: Floats | None
    """By step. None if it gets no gradient."""


class _Run(NamedTuple):
    position: int
    timeline: Timeline
    peaks: list[_Peak]

    @property
    def steps(self) -> int:
        """The number of time steps that the adjoint must cover."""
        weighted = [np.flatnonzero(peak.weights) for peak in self.peaks if peak.weights is not None]
        return int(max((steps.max(initial=0) + 1 for steps in weighted), default=0))


class Limits(Checks):
    """All that a local market asks of simulated constraints."""

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self.evaluator, self.per_mws)

    def evaluate(self, queries: Sequence[Query]) -> list[Evaluation]:
        return _Tangents(self, queries).evaluations()


@dataclass(frozen=True, eq=False)
class _Tangents:
    limits: Limits
    queries: Sequence[Query]

    def evaluations(self) -> list[Evaluation]:
        limits = self.limits
        asked = [
            (at, event) for at, query in enumerate(self.queries) for event in np.unique(limits.case[query.constraints])
        ]
        queries, events = np.array(asked, int).reshape(-1, 2).T
        plans = np.array([query.placed for query in self.queries])[queries]
        own: list[list[tuple[_Peak, Floats]]] = [[] for _ in self.queries]
        for part in limits.evaluator.runs(limits.cases[events], plans):
            runs = self._runs(part, queries[part.position], events[part.position])
            gradients = self._gradients(part, runs)
            self._add_slopes(gradients, runs, events[part.position], plans[part.position])
            for run, of_peaks in zip(runs, gradients, strict=True):
                own[queries[part.position[run.position]]] += zip(run.peaks, of_peaks, strict=True)
        return [self._evaluation(query, found) for query, found in zip(self.queries, own, strict=True)]

    def _runs(self, part: Runs, queries: Ints, events: Ints) -> list[_Run]:
        limits, simulator = self.limits, part.simulator
        alike: dict[tuple[Timeline, int], list[int]] = {}
        for at, system in enumerate(simulator.system_of(part.disturbances).tolist()):
            constraints = self.queries[queries[at]].constraints
            timeline = limits.timeline(constraints[limits.case[constraints] == events[at]])
            alike.setdefault((part.lengthened(timeline, at), system), []).append(at)

        def work(kind: tuple[Timeline, int], batch: Ints) -> list[_Run]:
            own = np.array(alike[kind])[batch]
            trajectories = simulator.follow(part.take(own).disturbances, part.amount[:, own], kind[0])
            return [
                _Run(at, trajectory.timeline, self._peaks(trajectory, self.queries[queries[at]], events[at]))
                for at, trajectory in zip(own.tolist(), trajectories, strict=True)
            ]

        return [run for kind in alike for run in simulator.in_batches(len(alike[kind]), partial(work, kind))]

    def _gradients(self, part: Runs, runs: list[_Run]) -> list[Floats]:
        """For each run, by peak and site, of the contracts. Runs of like length share a batch."""
        simulator, contracts = part.simulator, self.limits.evaluator.contracts
        gradients: list[Floats] = [np.zeros((len(run.peaks), len(contracts))) for run in runs]
        steps = np.array([run.steps for run in runs], int) * contracts.any()
        part = part.take(np.array([run.position for run in runs], int))
        system = simulator.system_of(part.disturbances)

        def fill(numbers: Ints, batch: Ints) -> list[None]:
            own = numbers[batch]
            functionals, rows = _functionals([runs[at] for at in own], [gradients[at] for at in own])
            timelines = [runs[at].timeline for at in own]
            found = simulator.gradients(part.take(own).disturbances, part.amount[:, own], timelines, functionals)
            for row, gradient in zip(rows, found, strict=True):
                row[contracts] = np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
            return []

        for each in np.unique(system).tolist():
            numbers = np.flatnonzero((system == each) & (steps > 0))
            simulator.in_batches(len(numbers), partial(fill, numbers[np.argsort(steps[numbers], kind="stable")]))
        return gradients

    def _add_slopes(self, gradients: list[Floats], runs: list[_Run], events: Ints, plans: Floats) -> None:
        """Fill in the gradients by the operating measures."""
        position = [run.position for run in runs]
        functionals, rows = _functionals(runs, gradients)
        cases, timelines = self.limits.cases[events[position]], [run.timeline for run in runs]
        slopes = self.limits.slopes.of_figures(cases, plans[position], timelines, functionals)
        for row, slope in zip(rows, slopes, strict=True):
            row[~self.limits.evaluator.contracts] = slope

    def _peaks(self, trajectory: Trajectory, query: Query, event: int) -> list[_Peak]:
        """For each constraint that is asked of one run. A failure is an infinite figure."""
        constraints = query.constraints[self.limits.case[query.constraints] == event].tolist()
        tracks_sag = np.isin(query.tracked.constraint[query.tracked.peak == LASTING_SAG], constraints).any()
        least_sag = 0.0 if tracks_sag else NEAR_COLLAPSE
        peaks = []
        sag = trajectory.lasting_sag
        if sag.level > (1.0 if trajectory.failure.fate else least_sag):
            peaks += [_Peak(each, LASTING_SAG, sag.level, SAG, sag.weights) for each in constraints]
        if trajectory.failure.fate:
            return peaks + [_Peak(each, NO_PEAK, np.inf, CENTRE, None) for each in constraints]
        return peaks + [peak for each in constraints for peak in self._figure_peaks(trajectory, query, each)]

    def _figure_peaks(self, trajectory: Trajectory, query: Query, constraint: int) -> list[_Peak]:
        """Its highest, and those that are tracked."""
        limits = self.limits
        measure = limits.measures[limits.measure[constraint]]
        tracked = query.tracked
        known = tracked.peak[(tracked.constraint == constraint) & ~tracked.edge & (tracked.peak != NO_PEAK)]
        if query.refuges and constraint in limits.failing and not len(known):
            figure = measure.figure(trajectory)
            if figure < NEAR_LIMIT * measure.allowed:
                return [_Peak(constraint, NO_PEAK, figure, CENTRE, None)]
        places = np.union1d(measure.places(trajectory), known // INSTANTS)
        signals = trajectory.signals(places)
        courses = measure.course(signals, trajectory.timeline)
        instants = _summits(courses.max(axis=1))
        highest = places[courses[instants].argmax(axis=1)] * INSTANTS + instants
        peaks = []
        for peak in np.union1d(highest, known).tolist():
            place, instant = divmod(peak, INSTANTS)
            instant = min(instant, len(courses) - 1)
            column = places.searchsorted(place)
            if courses[instant, column] < FADED * courses.max() and peak not in highest:
                continue
            weights = measure.weights(signals[:, column], trajectory.timeline, instant)
            peaks.append(_Peak(constraint, peak, courses[instant, column], place, weights))
        return peaks

    def _evaluation(self, query: Query, found: list[tuple[_Peak, Floats]]) -> Evaluation:
        """A collapse that can be cured lacks less the nearer it is to its edge, so that a descent sees its progress."""
        found.sort(key=lambda each: each[0][:2])
        cuts = self._planes(query, found)
        has_plane = np.array([peak.weights is not None or np.isinf(peak.figure) for peak, _ in found], bool)
        planes = self._with_edges(query, cuts.take(has_plane)) + self._stability(query)

        counted = planes + cuts.take(~has_plane)
        value = np.where(counted.peak == SOUGHT_EDGE, 0.0, counted.value)
        counts = ~counted.edge | (value < self.limits.required[counted.constraint])
        inertia = np.full(len(self.limits.required), np.nan)
        np.fmin.at(inertia, counted.constraint[counts], value[counts])
        inertia[query.constraints] = np.nan_to_num(inertia[query.constraints])
        return Evaluation(inertia, planes)

    def _planes(self, query: Query, found: list[tuple[_Peak, Floats]]) -> Cuts:
        limits = self.limits
        constraint, number = np.array([peak[:2] for peak, _ in found], int).reshape(-1, 2).T
        figure = np.array([peak.figure for peak, _ in found])
        by_figure = np.reshape([gradient for _, gradient in found], (len(found), limits.sites))
        edge = number == LASTING_SAG
        origin = np.tile(query.placed, (len(found), 1))
        cases, position = np.unique(limits.cases[limits.case[constraint]], return_inverse=True)
        share = limits.evaluator.shares(cases, origin[: len(cases)])[position]
        at_largest, value = limits.inertia(figure, constraint), limits.inertia(figure, constraint, share)
        slope = np.maximum(share, LEAST_SHARE) * at_largest**2 / (limits.required * limits.allowed)[constraint]
        value[edge], slope[edge] = limits.required[constraint[edge]] * sag_plane(figure[edge])
        gradient = -by_figure * slope[:, None]
        by_share = np.where(edge | (value == 0), 0.0, at_largest - limits.required[constraint])
        share_slopes = limits.slopes.of_shares(cases, query.placed)[position]
        gradient[:, ~limits.evaluator.contracts] += by_share[:, None] * share_slopes
        return Cuts(constraint, number, origin, value, gradient, edge)

    def _stability(self, query: Query) -> Cuts:
        """Return planes against swings that grow without any event, once a check has found such a plan."""
        limits = self.limits
        cuts = Cuts.none(limits.sites)
        checked = np.array(sorted(limits.late.intersection(query.constraints.tolist())), int)
        points = limits.evaluator.disturbances.operating_point[limits.cases[limits.case[checked]]]
        least = 0.0 if GROWTH in query.tracked.peak else NEAR_COLLAPSE
        for point in filter(limits.evaluator.has_swung, np.unique(points).tolist()):
            if found := growth_and_gradient(limits.evaluator, query.placed, point, limits.per_mws, least):
                own = checked[points == point]
                value, slope = np.outer(sag_plane(np.array(found[0])), limits.required[own])
                origin = np.tile(query.placed, (len(own), 1))
                edge = np.ones(len(own), bool)
                cuts += Cuts(own, np.full(len(own), GROWTH), origin, value, -np.outer(slope, found[1]), edge)
        return cuts

    def _with_edges(self, query: Query, cuts: Cuts) -> Cuts:
        """In place of the planes of failed runs, which say nothing; unless the grid fails under each refuge too."""
        failed = np.unique(cuts.constraint[(cuts.value == 0) & ~cuts.edge])
        if not len(failed):
            return cuts
        if query.refuges:
            self.limits.late.update(failed.tolist())  # A purchase may only put the failure off.
        curable = np.arange(0)
        refuges = []
        for refuge in query.refuges:
            tried = np.intersect1d(np.setdiff1d(failed, curable), refuge.constraints)
            refuges.append(Refuge(refuge.placed, tried[self._holds(refuge.placed, tried)]))
            curable = np.append(curable, refuges[-1].constraints)
        followed = np.isin(cuts.constraint, query.tracked.constraint[query.tracked.edge])
        leads_to_edge = cuts.edge & ~misleads(cuts, self.limits.required, followed)
        telling = np.where(np.isin(cuts.constraint, curable), leads_to_edge, ~cuts.edge)
        cuts = cuts.take(telling | ~np.isin(cuts.constraint, failed))
        for refuge in refuges:
            sudden = np.setdiff1d(refuge.constraints, cuts.constraint)
            if len(sudden):
                return cuts + self._sought_edge(query.placed, refuge.placed, sudden)
        return cuts

    def _holds(self, plan: Floats, constraints: Ints) -> Bools:
        return np.array([self.limits.screen(plan[None], np.array([each])).all() for each in constraints], bool)

    def _sought_edge(self, failing: Floats, refuge: Floats, constraints: Ints) -> Cuts:
        """Of the event that holds last on the way to the refuge. Any other that still fails will have its turn."""
        limits = self.limits
        events = np.unique(limits.case[constraints])
        cases = limits.cases[events]
        timeline = limits.whole_run.with_precision(Precision.ROUGH)  # The plane keeps clear of the edge by more.
        last, low, high = last_to_hold(limits.evaluator, cases, timeline, failing, refuge)
        edge = edge_between(limits.evaluator, cases[last], timeline, (failing, low, high), limits.per_mws)
        own = constraints[limits.case[constraints] == events[last]]
        required = limits.required[own]
        origin = np.tile(edge.plan, (len(own), 1))
        gradient = np.outer(required, edge.normal)
        return Cuts(own, np.full(len(own), SOUGHT_EDGE), origin, required, gradient, np.ones(len(own), bool))


def _functionals(runs: list[_Run], gradients: list[Floats]) -> tuple[list[Functional], list[Floats]]:
    """Return the functional of each peak that gets a gradient, and the row for that gradient."""
    functionals, rows = [], []
    for lane, (run, of_peaks) in enumerate(zip(runs, gradients, strict=True)):
        for row, peak in zip(of_peaks, run.peaks, strict=True):
            if peak.weights is not None:
                functionals.append(Functional(lane, peak.place, peak.weights))
                rows.append(row)
    return functionals, rows


def _summits(course: Floats) -> Ints:
    """The highest local maxima."""
    padded = np.pad(course, 1, constant_values=-np.inf)
    summits = np.flatnonzero((course > padded[:-2]) & (course >= padded[2:]))
    summits = summits[np.argsort(-course[summits], kind="stable")[:SUMMITS]]
    return summits[: max(np.count_nonzero(course[summits] > NEAR_WORST * course.max()), 1)]
