"""Simulates plans that have operating measures, each at the operating point that its power flow gives.

No adjoint runs through a power flow, so the slope by a measure is the difference between two runs.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.redispatch import Redispatch, as_they_happen
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.time_limit import check_time
from pp_inertia.dynamics.simulator import Functional
from pp_inertia.dynamics.timeline import Timeline
from pp_inertia.dynamics.trajectory import SAG, Trajectory
from pp_inertia.security.evaluator import Evaluator, Procedure, Runs

BUSES_AT_ONCE, BUSES_KEPT = 20_000, 100_000
"""The operating points that are compiled together, and those that are kept, have about so many buses in all."""
MOST_GAIN = 10.0
"""A slope lets a measure divide a figure by at most this, even where it removes the event."""

Move = tuple[int, bytes]
"""An operating point, and the amount of each measure there."""


def evaluator_of(studies: Sequence[Study], sites: Purchase, procedure: Procedure, available: Floats) -> Evaluator:
    """Return the evaluator of all events that can happen in these studies."""
    if studies[0].memo_origin:
        return Redispatching(studies, sites, procedure, available)
    points = [(study.full, study.events.take(study.happens)) for study in studies if study.full and study.events]
    return Evaluator(points, sites, procedure, available)


class Redispatching(Evaluator):
    """Its cases include the events that only a measure brings about. Without that measure, nothing happens in them."""

    def __init__(self, studies: Sequence[Study], sites: Purchase, procedure: Procedure, available: Floats) -> None:
        self._redispatch = [Redispatch(study) for study in studies]
        possible = [each.events for each in self._redispatch]
        pairs = list(zip(studies, possible, strict=True))
        points = [(study.full, as_they_happen(events, study)) for study, events in pairs if study.full]
        super().__init__(points, sites, procedure, available)
        self.size_mw = np.maximum(self.size_mw, np.abs(np.concatenate([events.p_mw for events in possible])))
        self.may_grow = np.concatenate([each.may_grow(each.events) for each in self._redispatch])
        self._measure_of_site = sites.measure[sites.hourly]
        self._moved: dict[Move, Study | None] = {}

    def _dispatches(self, cases: Ints, plans: Floats) -> Floats:
        """Return the amount of each measure in each run."""
        counted = (plans * self.acting(cases))[:, ~self.contracts]
        of_measure = self._measure_of_site[:, None] == np.arange(len(self._redispatch[0].measures))
        return self._redispatch[0].whole(counted @ of_measure)

    def runs(self, cases: Ints, plans: Floats) -> Iterator[Runs]:
        dispatches = self._dispatches(cases, plans)
        amount = plans[:, self.contracts].T
        unmoved = np.flatnonzero(~dispatches.any(axis=1))
        if len(unmoved) or not len(cases):
            yield Runs(unmoved, self, cases[unmoved], amount[:, unmoved])
        alike: dict[Move, list[int]] = {}
        for run in np.flatnonzero(dispatches.any(axis=1)).tolist():
            move = int(self.disturbances.operating_point[cases[run]]), dispatches[run].tobytes()
            alike.setdefault(move, []).append(run)
        moves = sorted(alike)
        at_once = max(BUSES_AT_ONCE // self.simulator.points, 1)
        for first in range(0, len(moves), at_once):
            check_time()
            yield self._runs_after({move: alike[move] for move in moves[first : first + at_once]}, cases, amount)

    def _runs_after(self, alike: dict[Move, list[int]], cases: Ints, amount: Floats) -> Runs:
        """Compile the operating points of these moves. Where there is no power flow, every event fails at once."""
        points, own_cases, unsolved = [], [], list[bool]()
        for ((point, _), runs), study in zip(alike.items(), self._studies(list(alike)), strict=True):
            first_case = self.disturbances.operating_point.searchsorted(point)
            events, of_run = np.unique(cases[runs] - first_case, return_inverse=True)
            own_cases.append(len(unsolved) + of_run)
            unsolved += [study is None] * len(events)
            study = study or self._redispatch[point].study
            assert study.full
            points.append((study.full, as_they_happen(self.events[point].take(events), study)))
        available = self.available[self.contracts][:, [point for point, _ in alike]]
        moved = Evaluator(points, self.sites.take(self.contracts), self.procedure, available)
        moved.disturbances.blackout[unsolved] = True
        position = np.concatenate(list(alike.values()))
        return Runs(position, moved, np.concatenate(own_cases), amount[:, position])

    def _studies(self, moves: list[Move]) -> list[Study | None]:
        found = {move: self._moved.pop(move) for move in moves if move in self._moved}
        for point in {point for point, dispatch in moves if (point, dispatch) not in found}:
            new = [move for move in moves if move[0] == point and move not in found]
            studies = self._redispatch[point].studies([np.frombuffer(dispatch) for _, dispatch in new])
            found.update(zip(new, (each if isinstance(each, Study) else None for each in studies), strict=True))
        kept = [*self._moved.items(), *found.items()]
        self._moved = dict(kept[-max(BUSES_KEPT // self.simulator.points, 1) :])
        return [found[move] for move in moves]

    def slopes(
        self, cases: Ints, plans: Floats, timelines: Sequence[Timeline], functionals: Sequence[Functional]
    ) -> Floats:
        hourly = np.flatnonzero(~self.contracts)
        slopes = np.zeros((len(functionals), len(hourly)))
        acting = self.acting(cases)[:, hourly]
        dispatches = self._dispatches(cases, plans)
        places = sorted({each.place for each in functionals})
        for timeline in {timelines[each.run] for each in functionals}:
            runs = {each.run for each in functionals if timelines[each.run] == timeline and acting[each.run].any()}
            steps, varied = {}, {}
            for run in sorted(runs):
                redispatch = self._redispatch[self.disturbances.operating_point[cases[run]]]
                own = self._measure_of_site[acting[run]]
                steps[run] = redispatch.steps(dispatches[run])[own]
                varied[run] = np.tile(plans[run], (1 + len(own), 1))
                varied[run][1 + np.arange(len(own)), hourly[acting[run]]] = dispatches[run, own] + steps[run]
            signals = self._signals(cases, varied, timeline, places)
            for slope, (run, place, weights) in zip(slopes, functionals, strict=True):
                if run in runs:
                    before, *after = (_functional(each, place, weights) for each in signals[run])
                    slope[acting[run]] = _change(before, np.array(after)) / steps[run]
        return slopes

    def _signals(
        self, cases: Ints, plans: dict[int, Floats], timeline: Timeline, places: list[int]
    ) -> dict[int, list[dict[int, Floats]]]:
        """Return the signals at these places, by run and for each of its plans."""
        if not plans:
            return {}
        repeated = np.repeat(cases[list(plans)], [len(each) for each in plans.values()])
        watched = Timeline(timeline.window_s, timeline.fine_s, timeline.fine, timeline.coarse)
        reading = partial(_signals_of, places=places)
        found = iter(self.read(repeated, np.vstack(list(plans.values())), watched, reading))
        return {run: [next(found) for _ in each] for run, each in plans.items()}


def _signals_of(trajectory: Trajectory, places: list[int]) -> dict[int, Floats]:
    """A failed run has only its sag."""
    signals = {SAG: trajectory.sag}
    if not trajectory.failure.fate:
        signals |= {place: trajectory.signals(np.array([place]))[:, 0].copy() for place in places if place != SAG}
    return signals


def _functional(signals: dict[int, Floats], place: int, weights: Floats) -> float:
    """A run that has settled sooner keeps its last value. A signal that is lacking is infinite."""
    if not len(signal := signals.get(place, ())):
        return np.inf
    return float(weights @ np.take(signal, np.arange(len(weights)), mode="clip"))


def _change(before: float, after: Floats) -> Floats:
    """Return the change of the tangent whose reciprocal meets both figures. Inertia is such a reciprocal."""
    if not np.isfinite(before):
        return np.zeros(len(after))
    if before <= 0:
        return np.where(np.isfinite(after), after - before, 0.0)
    return np.asarray(before * (1 - before / np.maximum(after, before / MOST_GAIN)))
