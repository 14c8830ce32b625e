"""A tender on simulated constraints: clear on the worst periods, check all, add those that miss, and repeat."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.points import Point
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.errors import InputError, count, listing, refusals_with
from pp_inertia.market.solvers.local.pool import Start
from pp_inertia.tender.checker import Checker, available_in
from pp_inertia.tender.estimate import LIMITS, ROCOF
from pp_inertia.tender.journal import Journal, key_of
from pp_inertia.tender.outcome import Outcome, as_start, settle, sketch
from pp_inertia.tender.screening import MOST_HELD, Screening

SIMULATED = "every event was simulated"
PARTLY = "its tightest events were simulated; the others' calibrated estimates are within the limits"
UNSOLVED = "not simulated: there is no power flow"
ESTIMATED = "not simulated: the calibrated estimate of every event is within the limits"


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldPeriod(Point):
    """A period with those of its events that the market has as constraints."""

    start: object
    hours: pd.Series
    """By event, for how long its shortfall is charged."""

    def time(self, constraint: int) -> object:
        return self.start

    def event_hours(self, events: Ints) -> Floats:
        return np.asarray(self.hours.loc[events], float)


def clear_in_rounds(
    checker: Checker, screening: Screening, journal: Journal, formulation: Formulation, rule: str
) -> Outcome:
    """It ends once the awards, and every optimum behind a payment, miss no limit that the market does not know of.

    The payments are worked out only when the awards alone have passed a first check. Each clearing starts from the
    optima of those before it.
    """
    starts: list[Start] = []
    sketching = False
    if len(screening.rows) == 1:
        screening.held[:] = True
    elif screening.check([screening.unaided.award]):
        screening.hold_tightest()
    else:
        sketching = True

    def cleared(question: str, answer: Callable[[Formulation], Any]) -> Any:
        key = key_of(
            question, screening.buy_stability, np.argwhere(screening.held), screening.charged_hours[screening.held]
        )
        if (found := journal.get(key)) is None:
            points = _points(checker, screening)
            with refusals_with([], _suspects(points)):
                found = answer(replace(formulation, points=points, starts=starts))
            journal.put({key: found})
        return found

    while sketching:
        starts = [as_start(cleared("sketch", sketch))]
        sketching = not screening.check([starts[0].award], final=False)
    while True:
        outcome = Outcome(*cleared("clearing", partial(settle, rule=rule, times=screening.times)))
        screening.give_up(outcome.set_aside)
        starts = [as_start(optimum) for optimum in outcome.optima]
        awards = [np.array(outcome.award), *(start.award for start in starts), *map(np.array, outcome.candidates)]
        if screening.check(awards):
            return _with_doubts(outcome, screening)


def _with_doubts(outcome: Outcome, screening: Screening) -> Outcome:
    """Return the outcome as not proven if some periods are charged for at the shortfall of others."""
    periods = int((screening.stand_in >= 0).any(axis=1).sum())
    if not periods:
        return outcome
    note = (
        f"More than {MOST_HELD} different periods fall short, with the awards or without a winner. So the market has "
        f"charged {count(periods, 'further period')} at the shortfall of the next worse one, and the awards and "
        "payments are not proven. Add offers, or relax the limit."
    )
    return outcome._replace(run=outcome.run | {"proven": False}, notes=[*outcome.notes, note])


def _points(checker: Checker, screening: Screening) -> list[HeldPeriod]:
    points = []
    charged_hours = screening.charged_hours
    for period in np.flatnonzero(screening.held.any(axis=1)).tolist():
        row = screening.rows[period]
        try:
            model = checker.models.of(period, row)
            constraints = model.of_events(
                np.isin(model.events.index, screening.estimator.index[screening.held[period]])
            )
            with refusals_with([], constraints.study.suspects):
                constraints.check_stable()
        except InputError as error:
            raise InputError(f"In period {screening.times[period]}: {error}") from error
        hours = pd.Series(charged_hours[period], screening.estimator.index)
        available = available_in(checker.plan, row)
        points.append(HeldPeriod(constraints, available, start=screening.times[period], hours=hours))
    return points


def _suspects(points: list[HeldPeriod]) -> list[str]:
    """Return what is wrong with the first of these operating points that has a fault."""
    for point in points:
        if suspects := point.constraints.study.suspects:
            return [f"In period {point.start}: {suspect}" for suspect in suspects]
    return []


def period_table(screening: Screening) -> pd.DataFrame:
    """For the periods that differ. Where an event was not simulated, its bound stands in for its figures."""
    estimator, awards = screening.estimator, screening.awards
    after, before = screening.bounds()
    unmet_aside = screening.set_aside & (after[..., LIMITS] > 1).any(axis=2)
    after, before = (np.where(unmet_aside[..., None], 0.0, figures) for figures in (after, before))
    rocof_limit = screening.measures[0].allowed
    used = after[..., LIMITS].max(axis=2)
    simulated = (~np.isnan(awards.used[..., ROCOF])).sum(axis=1)
    whole = (awards.asked | ~estimator.happens).all(axis=1)
    tightest = pd.Series(estimator.index[used.argmax(axis=1)]).where(used.any(axis=1))
    columns = {
        "residual_mws": estimator.survey.running @ estimator.study.grid.machines.inertia,
        "inertia_mws": estimator.available @ (awards.award * estimator.study.offers.inertial),
        "worst_case_before": rocof_limit * np.fmax.reduce(before[..., ROCOF], axis=1, initial=0.0),
        "worst_case": rocof_limit * after[..., ROCOF].max(axis=1),
        "shortfall_mws": awards.shortfall_mws,
        "worst_event": tightest.map(screening.event_names),
        "room": 1 - used.max(axis=1),
        "simulated_events": simulated,
        "ground": np.select([whole, simulated > 0], [SIMULATED, PARTLY], ESTIMATED).astype(object),
        "set_aside": ["; ".join(map(screening.event_names.__getitem__, estimator.index[own])) for own in unmet_aside],
    }
    table = pd.DataFrame(columns)
    table.loc[
        ~used.any(axis=1) & unmet_aside.any(axis=1) | screening.unsolved, ["worst_case_before", "worst_case", "room"]
    ] = np.nan
    table.loc[screening.unsolved, ["shortfall_mws", "ground"]] = np.inf, UNSOLVED
    return table


def without_sizes(note: str) -> str:
    """Without its powers and its counts of units."""
    return re.sub(r"-?\d[\d,.]* (MW|units?)\b( \(\d[^)%]*\))?", "", note)


def period_notes(screening: Screening, times_of: Callable[[int], list[object]]) -> list[str]:
    """Each with the periods of which it is said. Notes that differ only in their sizes are given once."""
    said: dict[str, tuple[list[str], list[object]]] = {}
    for period, notes in sorted(screening.notes.items()):
        for note in notes:
            wordings, times = said.setdefault(without_sizes(note), ([], []))
            wordings.append(note)
            times.extend(times_of(period))
    return [_in_periods(wordings, times) for wordings, times in said.values()]


def _in_periods(wordings: list[str], times: list[object]) -> str:
    if len(times) == 1:
        return f"In period {times[0]}: {wordings[0]}"
    whose = ", with the figures of the first" if len(set(wordings)) > 1 else ""
    return f"In {count(len(times), 'period')} ({listing(times)}){whose}: {wordings[0]}"
