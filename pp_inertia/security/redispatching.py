"""Simulates plans that have operating measures, each at the operating point that its power flow gives."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.redispatch import Redispatch, as_they_happen
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.time_limit import check_time
from pp_inertia.dynamics.timeline import Timeline
from pp_inertia.dynamics.trajectory import Trajectory
from pp_inertia.security.evaluator import Evaluator, Neighbours, Procedure, Runs, T

BUSES_AT_ONCE, BUSES_KEPT = 20_000, 100_000
"""The operating points that are compiled together, and those that are kept, have about so many buses in all."""

Move = tuple[int, bytes]
"""An operating point, and the amount of each measure there."""


def evaluator_of(studies: Sequence[Study], sites: Purchase, procedure: Procedure, available: Floats) -> Evaluator:
    """Return the evaluator of all events that can happen in these studies."""
    if studies[0].memo_origin:
        return Redispatching(studies, sites, procedure, available)
    points = [(study.full, study.happening) for study in studies if study.full]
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
        self._event = np.concatenate([events.index for events in possible])
        happens = np.concatenate([np.isin(events.index, study.happening.index) for study, events in pairs])
        self._unmoved_mw = self.disturbances.size_mw * happens
        self._measure_of_site = sites.measure[sites.hourly]
        self._moved: dict[Move, Study | None] = {}

    def dispatches(self, cases: Ints, plans: Floats) -> Floats:
        """Return the amount of each measure in each run."""
        counted = (plans * self.acting(cases))[:, ~self.contracts]
        of_measure = self._measure_of_site[:, None] == np.arange(len(self._redispatch[0].measures))
        return self._redispatch[0].whole(counted @ of_measure)

    def _moves(self, cases: Ints, plans: Floats) -> dict[Move, list[int]]:
        """Return the runs of each move, by operating point. Runs without any measure are left out."""
        dispatches = self.dispatches(cases, plans)
        alike: dict[Move, list[int]] = {}
        for run in np.flatnonzero(dispatches.any(axis=1)).tolist():
            move = int(self.disturbances.operating_point[cases[run]]), dispatches[run].tobytes()
            alike.setdefault(move, []).append(run)
        return dict(sorted(alike.items()))

    def _in_parts(self, alike: dict[Move, list[int]]) -> Iterator[dict[Move, list[int]]]:
        moves = list(alike.items())
        at_once = max(BUSES_AT_ONCE // self.simulator.points, 1)
        for first in range(0, len(moves), at_once):
            check_time()
            yield dict(moves[first : first + at_once])

    def runs(self, cases: Ints, plans: Floats) -> Iterator[Runs]:
        alike, amount = self._moves(cases, plans), plans[:, self.contracts].T
        unmoved = np.setdiff1d(np.arange(len(cases)), [run for runs in alike.values() for run in runs])
        if len(unmoved) or not alike:
            yield Runs(unmoved, self, cases[unmoved], amount[:, unmoved])
        yield from (self._runs_after(part, cases, amount) for part in self._in_parts(alike))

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

    def shares(self, cases: Ints, plans: Floats) -> Floats:
        size_mw = self._unmoved_mw[cases]
        for part in self._in_parts(self._moves(cases, plans)):
            for runs, study in zip(part.values(), self._studies(list(part)), strict=True):
                if study:
                    of_event = dict(zip(study.happening.index.tolist(), np.abs(study.happening.p_mw), strict=True))
                    size_mw[runs] = [of_event.get(event, 0.0) for event in self._event[cases[runs]].tolist()]
        return np.asarray(np.clip(size_mw / self.size_mw[cases], 0.0, 1.0))

    def read(self, cases: Ints, plans: Floats, timeline: Timeline, reading: Callable[[Trajectory], T]) -> list[T]:
        """Plans that differ only in other periods are run once."""
        runs = np.column_stack([cases, plans[:, self.contracts], self.dispatches(cases, plans)])
        _, first, alike = np.unique(runs, axis=0, return_index=True, return_inverse=True)
        found = super().read(cases[first], plans[first], timeline, reading)
        return [found[at] for at in alike.ravel().tolist()]

    def neighbours(self, case: int, plan: Floats) -> Neighbours:
        hourly = np.flatnonzero(~self.contracts)
        sites = np.flatnonzero(self.acting(np.array([case]))[0, hourly])
        measure = self._measure_of_site[sites]
        (dispatch,) = self.dispatches(np.array([case]), plan[None])
        redispatch = self._redispatch[self.disturbances.operating_point[case]]
        steps = redispatch.steps(dispatch)[measure]
        plans = np.tile(plan, (len(sites), 1))
        plans[np.arange(len(sites)), hourly[sites]] = dispatch[measure] + steps
        return Neighbours(sites, steps, plans, redispatch.parts_of_capacity(dispatch))
