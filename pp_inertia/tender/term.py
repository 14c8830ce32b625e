"""A tender under a grid code, whose market has the cases of all periods."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.points import Point
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.errors import InputError, count, listing, refusals_with
from pp_inertia.periods.digests import first_twins
from pp_inertia.periods.executors import Executor
from pp_inertia.periods.inputs import Inputs
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.results.record import LOADS
from pp_inertia.security.cases import Cases, periods_a_job
from pp_inertia.security.jobs import Job, Worker
from pp_inertia.security.sites import OfferedSites
from pp_inertia.tender.journal import Journal
from pp_inertia.tender.outcome import Outcome, settle

SIMULATED = "every event was simulated"
UNSOLVED = "not simulated: there is no power flow"
WORKER_START_S = 5.0
"""About how long a worker takes to import pandapower and to load the compiled kernels."""


@dataclass(frozen=True, eq=False)
class Term:
    """The periods of a tender that differ from each other, numbered from 0."""

    points: OperatingPoints
    inputs: Inputs
    first: Ints
    """Where each one first occurs among all periods."""
    number: Ints
    """For each of all periods, the number of the one that it equals."""

    @classmethod
    def of(cls, points: OperatingPoints, inputs: Inputs) -> "Term":
        twins = first_twins(inputs, np.arange(len(inputs.index)))
        return cls(points, inputs, *np.unique(twins, return_inverse=True))

    @property
    def hours(self) -> Floats:
        if not self.points.terms.shortfall_price:
            return np.ones(len(self.first))
        return np.asarray(np.bincount(self.number, self.inputs.hours))

    @property
    def available(self) -> Floats:
        """The share of each offer's award that counts, by offer and period."""
        return np.column_stack([self.points.available(self.inputs.row(period)) for period in self.first.tolist()])

    def studies(self, periods: Ints) -> list[Study | InputError]:
        return self.points.studies([self.inputs.row(period) for period in self.first[periods].tolist()])

    def notes_of(self, study: Study) -> list[str]:
        return self.points.notes_of(study)

    def time(self, period: int) -> object:
        return self.inputs.index[self.first[period]]


@dataclass(frozen=True, eq=False)
class AllPeriods(Point):
    """The one point of such a market."""

    def time(self, constraint: int) -> object:
        assert isinstance(self.constraints, SimulatedConstraints)
        return self.constraints.cases.worker.periods.time(self.constraints.period(constraint))


def clear_term(
    term: Term, formulation: Formulation, journal: Journal, workers: int | None, scheduler: Any
) -> tuple[Outcome, pd.DataFrame, list[str]]:
    """Return the outcome, the table of all periods, and their notes."""
    study = term.points.study
    constraints = formulation.requirement.constraints(study, formulation.shortfall_price)
    assert isinstance(constraints, SimulatedConstraints)
    assert study.contingencies
    # A stiff external grid makes an offer useless only for as long as it is in service.
    sites = OfferedSites.of(study, study.grid.live[study.offers.bus], term.available, constraints.rocof_limit)
    worker = Worker(term, sites, constraints.procedure, term.points.terms.options.strict)
    job_size = periods_a_job(len(study.model.buses), len(study.contingencies.candidates.index))

    def cleared() -> tuple[Outcome, dict[str, list[Any]], list[str]]:
        with closing(Executor(worker, workers, scheduler, WORKER_START_S)) as executor:
            if len(term.first) > 2 * job_size:
                executor.warm_up()

            def run(jobs: Sequence[Job]) -> Generator[Any, None, None]:
                return executor.results(iter(jobs), len(jobs))

            cases = Cases(worker, study.grid.f_hz, job_size, journal.resuming(run))
            whole = replace(formulation, points=[AllPeriods(replace(constraints, table=cases))])
            with refusals_with([], _suspects(term, cases)):
                outcome = settle(whole, term.points.terms.payment, term.inputs.index)
                assert study.full
                outcome.run.update({LOADS: study.full.load_model, "stability_cost": whole.stability_cost()})
                return outcome, _periods(term, whole, np.array(outcome.award)).to_dict("list"), _notes(term, cases)

    is_final = np.isinf(formulation.time_limit.seconds)
    outcome, periods, notes = journal.remembered([formulation.candidates], cleared) if is_final else cleared()
    return Outcome(*outcome), pd.DataFrame(periods).iloc[term.number], notes


def _suspects(term: Term, cases: Cases) -> list[str]:
    """Return what is wrong with the first operating point that has a fault."""
    for period, suspects in enumerate(cases.periods["suspects"]):
        if suspects:
            return [f"In period {term.time(period)}: {suspect}" for suspect in suspects]
    return []


def _periods(term: Term, formulation: Formulation, award: Floats) -> pd.DataFrame:
    """Return each period's figures. They leave out the cases that are set aside and not met."""
    constraints = formulation.simulated
    cases = constraints.cases
    by_case = pd.DataFrame(
        {
            "name": cases.name,
            "before": cases.unaided[:, 0],
            "after": constraints.figures(award)[:, 0],
            "used": constraints.used(award).max(axis=1),
            "shortfall_mws": constraints.shortfalls(award).max(axis=1),
        }
    )
    unmet_aside = formulation.aside & constraints.misses(award)
    every = by_case.groupby(cases.period)
    counted = by_case[~unmet_aside].groupby(cases.period[~unmet_aside])
    tightest = counted["used"].idxmax()
    columns = {
        "residual_mws": cases.periods["residual_mws"],
        "inertia_mws": pd.Series((award * formulation.study.offers.inertial) @ term.available),
        "worst_case_before": counted["before"].max(),
        "worst_case": counted["after"].max(),
        "shortfall_mws": every["shortfall_mws"].max(),
        "worst_event": pd.Series(cases.name[tightest], tightest.index, dtype=object),
        "room": 1 - counted["used"].max(),
        "simulated_events": every.size().reindex(cases.periods.index, fill_value=0),
        "ground": cases.periods["solved"].map({True: SIMULATED, False: UNSOLVED}),
        "set_aside": by_case["name"][unmet_aside].groupby(cases.period[unmet_aside]).agg("; ".join),
    }
    table = pd.DataFrame({name: column.reindex(cases.periods.index) for name, column in columns.items()})
    uneventful = cases.periods["solved"] & (table["simulated_events"] == 0)
    table.loc[uneventful, ["worst_case_before", "worst_case", "shortfall_mws", "room"]] = 0.0, 0.0, 0.0, 1.0
    table.loc[~cases.periods["solved"], "shortfall_mws"] = np.inf
    return table.assign(set_aside=[names if isinstance(names, str) else "" for names in table["set_aside"]])


def without_sizes(note: str) -> str:
    """Return a note without its powers and its counts of units."""
    return re.sub(r"-?\d[\d,.]* (MW|units?)\b( \(\d[^)%]*\))?", "", note)


def _notes(term: Term, cases: Cases) -> list[str]:
    return period_notes(term.inputs.index.tolist(), cases.periods["notes"].iloc[term.number].tolist())


def period_notes(times: Sequence[object], notes: Sequence[list[str]]) -> list[str]:
    """Return each note with the periods of which it is said. Notes that differ only in their sizes are given once."""
    said: dict[str, list[tuple[object, str]]] = {}
    for time, own in zip(times, notes, strict=True):
        for note in own:
            said.setdefault(without_sizes(note), []).append((time, note))
    return [_in_periods(*zip(*each, strict=True)) for each in said.values()]


def _in_periods(times: Sequence[object], wordings: Sequence[str]) -> str:
    if len(times) == 1:
        return f"In period {times[0]}: {wordings[0]}"
    whose = ", with the figures of the first" if len(set(wordings)) > 1 else ""
    return f"In {count(len(times), 'period')} ({listing(times)}){whose}: {wordings[0]}"
