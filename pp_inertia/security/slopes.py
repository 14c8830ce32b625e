"""The slopes of figures by the operating measures. No adjoint runs through a power flow, so they are differences.

Each difference takes a power flow and a run, and so is kept for the plans nearby. A slope only steers a search. Every
plan that it leads to is simulated at its own operating point.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.simulator import Functional
from pp_inertia.dynamics.timeline import Timeline
from pp_inertia.dynamics.trajectory import SAG, Trajectory
from pp_inertia.security.evaluator import Evaluator, Neighbours

NEARBY = 0.05
"""A slope is kept while the contracts differ by less than this part, and each measure by this part of its capacity."""
SAME_PEAK_STEPS = 10
"""Peaks within about so many steps of time count as one."""
MOST_GAIN = 10.0
"""A slope lets a measure divide a figure by at most this, even where it removes the event."""


class _Slope(NamedTuple):
    contracts: Floats
    """In MW·s."""
    dispatch: Floats
    slope: Floats

    def serves(self, contracts: Floats, dispatch: Floats) -> bool:
        moved_mws = np.abs(contracts - self.contracts).sum()
        return bool(moved_mws <= NEARBY * contracts.sum() and (np.abs(dispatch - self.dispatch) <= NEARBY).all())


class Slopes:
    """Results have a column for each site of an operating measure. `per_mws` makes the sites' units alike."""

    def __init__(self, evaluator: Evaluator, per_mws: Floats) -> None:
        self._evaluator = evaluator
        self._per_mws = per_mws
        self._sites = np.count_nonzero(~evaluator.contracts)
        self._of_figures: dict[Hashable, list[_Slope]] = {}
        self._of_shares: dict[Hashable, Floats] = {}

    def of_shares(self, cases: Ints, plan: Floats) -> Floats:
        """Return the slope of the size of each case's event, as `Evaluator.shares` gives it. That is about linear."""
        slopes = np.zeros((len(cases), self._sites))
        for slope, case in zip(slopes, cases.tolist() if self._sites else [], strict=False):
            beside = self._evaluator.neighbours(case, plan)
            key = case, (beside.dispatch > 1 - NEARBY).tobytes()
            if key not in self._of_shares:
                shares = self._evaluator.shares(np.full(1 + len(beside.steps), case), np.vstack([plan, beside.plans]))
                self._of_shares[key] = (shares[1:] - shares[0]) / beside.steps
            slope[beside.sites] = self._of_shares[key]
        return slopes

    def of_figures(
        self, cases: Ints, plans: Floats, timelines: Sequence[Timeline], functionals: Sequence[Functional]
    ) -> Floats:
        """Return the slope of each functional. Its run is a position in the other arguments."""
        slopes = np.zeros((len(functionals), self._sites))
        runs = {each.run for each in functionals} if self._sites else ()
        beside = {run: self._evaluator.neighbours(cases[run], plans[run]) for run in runs}
        contracts = (plans / self._per_mws)[:, self._evaluator.contracts]
        unknown: dict[Timeline, list[int]] = {}
        for at, (run, _, _) in enumerate(functionals if self._sites else []):
            known = self._of_figures.setdefault(_peak(cases, functionals[at]), [])
            if kept := next((each for each in known if each.serves(contracts[run], beside[run].dispatch)), None):
                slopes[at, beside[run].sites] = kept.slope
            elif len(beside[run].sites):
                own = timelines[run]
                unknown.setdefault(Timeline(own.window_s, own.fine_s, own.fine, own.coarse), []).append(at)
        for timeline, rows in unknown.items():
            asked = [functionals[at] for at in rows]
            for at, slope in zip(rows, self._differences(cases, plans, beside, timeline, asked), strict=True):
                run = functionals[at].run
                slopes[at, beside[run].sites] = slope
                self._of_figures[_peak(cases, functionals[at])].append(
                    _Slope(contracts[run], beside[run].dispatch, slope)
                )
        return slopes

    def _differences(
        self, cases: Ints, plans: Floats, beside: dict[int, Neighbours], timeline: Timeline, asked: list[Functional]
    ) -> list[Floats]:
        runs = sorted({each.run for each in asked})
        of_run = np.repeat(runs, [1 + len(beside[run].steps) for run in runs])
        varied = np.vstack([each for run in runs for each in (plans[run], beside[run].plans)])
        reading = partial(_signals_of, places={each.place for each in asked})
        signals = self._evaluator.read(cases[of_run], varied, timeline, reading)
        slopes: list[Floats] = []
        for run, place, weights in asked:
            values = np.array([_functional(signals[at], place, weights) for at in np.flatnonzero(of_run == run)])
            slopes.append(_change(values[0], values[1:]) / beside[run].steps)
        return slopes


def _peak(cases: Ints, functional: Functional) -> Hashable:
    """Return what the functionals of one peak have in common. The sum of the weights tells the measures apart."""
    run, place, weights = functional
    last_step = np.flatnonzero(weights).max(initial=0)
    return cases[run], place, last_step // SAME_PEAK_STEPS, np.sign(weights[last_step]), round(weights.sum(), 3)


def _signals_of(trajectory: Trajectory, places: set[int]) -> dict[int, Floats]:
    """A failed run has only its sag."""
    signals = {SAG: trajectory.sag}
    if not trajectory.failure.fate:
        signals |= {place: trajectory.signals(np.array([place]))[:, 0].copy() for place in places - {SAG}}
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
