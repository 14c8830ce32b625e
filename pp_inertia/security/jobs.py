"""Work on the cases of a few periods, which this process or any other can do. What it finds fits into JSON."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError, refusals_with
from pp_inertia.security.evaluator import Evaluator, Procedure
from pp_inertia.security.redispatching import evaluator_of
from pp_inertia.security.sites import OfferedSites


class Periods(Protocol):
    """The operating points of a clearing, by number. They may be too many to hold at once."""

    @property
    def hours(self) -> Floats:
        """For how long each one's shortfall is charged."""

    def studies(self, periods: Ints) -> list[Study | InputError]:
        """Return the study of each of these periods, or what is wrong with it."""

    def notes_of(self, study: Study) -> list[str]:
        """Return what is to be said of one period alone."""

    def time(self, period: int) -> object:
        """Return what users call a period, or None for the only operating point of a market."""


@dataclass(frozen=True, eq=False)
class OnePoint:
    """The `Periods` of a market."""

    study: Study

    @property
    def hours(self) -> Floats:
        return np.ones(1)

    def studies(self, periods: Ints) -> list[Study | InputError]:
        return [self.study]

    def notes_of(self, study: Study) -> list[str]:
        return []

    def time(self, period: int) -> object:
        return None


class Compiled(NamedTuple):
    """The evaluator of some periods."""

    evaluator: Evaluator
    sites: OfferedSites
    cases: pd.MultiIndex
    """The period of each of its cases, and the index of its event."""

    def positions(self, period: Ints, event: Ints) -> Ints:
        """Return where these cases are in the evaluator, or −1."""
        return np.asarray(self.cases.get_indexer(pd.MultiIndex.from_arrays([period, event])))


SIMULATED = "every event was simulated"
UNSOLVED = "not simulated: there is no power flow"
UNSTABLE = "not simulated: the grid is unstable before any event"
"""The grounds of a period's verdict."""

Task = Callable[..., Any]
"""Takes what is `Compiled`, positions among its cases, and further arrays. Its result has a row for each case."""


class Job(NamedTuple):
    """A task on the cases with these periods and events. Without a task, it is the survey of the periods."""

    period: Ints
    sites: Bools
    """Those at which it buys anything. Leaving the others out makes it faster."""
    event: Ints | None = None
    task: Task | None = None
    arguments: Sequence[Floats] = ()


ROCOF, NADIR, SHARE, MEASURES = 0, 1, 2, slice(3, None)
"""The columns of `figures`: the RoCoF that is reported, the lowest frequency in Hz, the event's size as a part of its
largest, and each measure's figure."""


def figures(compiled: Compiled, cases: Ints, plan: Floats) -> Floats:
    """Return a row of figures for each case."""
    evaluator = compiled.evaluator
    (seen,) = evaluator.measured(plan[None], cases)
    lowest_hz = evaluator.simulator.f_hz + seen.lowest
    share = evaluator.shares(cases, np.broadcast_to(plan, (len(cases), len(plan))))
    return np.column_stack([evaluator.procedure.rocof(seen), lowest_hz, share, *seen.figure])


@dataclass(frozen=True, eq=False)
class Worker:
    """Does jobs. A period that is unstable or has no power flow has no cases. With `strict`, it is an error."""

    periods: Periods
    sites: OfferedSites
    procedure: Procedure
    strict: bool

    def __call__(self, job: Job) -> Any:
        with single_threaded_blas():
            if job.task is None:
                return self.survey(job.period, job.sites)[0]
            assert job.event is not None
            compiled = self.compile(np.unique(job.period), job.sites)
            return job.task(compiled, compiled.positions(job.period, job.event), *job.arguments).tolist()

    def compile(self, periods: Ints, sites: Bools) -> Compiled:
        """Return the evaluator of periods that have cases."""
        studies = {at: study for at, study in self._studies(periods).items() if isinstance(study, Study)}
        return self._compiled(studies, sites)

    def survey(self, periods: Ints, sites: Bools) -> tuple[dict[str, Any], Compiled | None]:
        """Return what each period has, and its cases with their figures when nothing is bought. Also the evaluator."""
        studies = self._studies(periods)
        described = {period: self._described(study) for period, study in studies.items()}
        found: dict[str, Any] = {"periods": list(described.values()), "cases": []}
        eventful = {at: study for at, study in studies.items() if isinstance(study, Study) and study.happens.any()}
        if not eventful:
            return found, None
        compiled = self._compiled(eventful, sites)
        nothing = np.zeros(len(self.sites))
        swinging = compiled.evaluator.swings(np.tile(nothing, (len(eventful), 1)), np.arange(len(eventful)))
        for period in list(compress(eventful, swinging)):
            if instability := self._instability(period, eventful[period], sites):
                described[period] |= {"ground": UNSTABLE, "notes": [*described[period]["notes"], instability]}
                del eventful[period]
        if not eventful:
            return found, None
        if any(swinging):
            compiled = self._compiled(eventful, sites)

        evaluator = compiled.evaluator
        buses = [full.model.buses[events.bus] for full, events in zip(evaluator.models, evaluator.events, strict=True)]
        columns = (
            np.concatenate([event_names(events) for events in evaluator.events]),
            np.concatenate(buses).tolist(),
            evaluator.size_mw.tolist(),
            evaluator.may_grow.tolist(),
            figures(compiled, np.arange(len(compiled.cases)), nothing).tolist(),
        )
        found["cases"] = [[*case, *others] for case, *others in zip(compiled.cases.tolist(), *columns, strict=True)]
        return found, compiled

    def _instability(self, period: int, study: Study, sites: Bools) -> str | None:
        """Test a period alone, since a unit that is unstable by itself upsets all that are compiled with it."""
        suspects = [] if self.periods.time(period) is None else study.suspects
        try:
            with self._naming(period), refusals_with([], suspects):
                self._compiled({period: study}, sites).evaluator.check_stable(np.zeros(len(self.sites)))
        except InputError as error:
            if self.strict:
                raise
            return str(error.__cause__).splitlines()[-1]
        return None

    def _studies(self, periods: Ints) -> dict[int, Study | InputError]:
        studies = dict(zip(periods.tolist(), self.periods.studies(periods), strict=True))
        for period, study in studies.items():
            if isinstance(study, InputError) and (self.strict or not isinstance(study, NoPowerFlow)):
                with self._naming(period):
                    raise study
        return studies

    def _compiled(self, studies: dict[int, Study], sites: Bools) -> Compiled:
        available = self.sites.available[:, list(studies)] * sites[:, None]
        evaluator = evaluator_of(list(studies.values()), self.sites.purchase, self.procedure, available)
        period = np.repeat(list(studies), [len(events.index) for events in evaluator.events])
        cases = pd.MultiIndex.from_arrays([period, np.concatenate([events.index for events in evaluator.events])])
        return Compiled(evaluator, self.sites, cases)

    def _described(self, study: Study | InputError) -> dict[str, Any]:
        if isinstance(study, InputError):
            return {"ground": UNSOLVED, "notes": [str(study)], "suspects": [], "residual_mws": np.nan, "listed": None}
        assert study.contingencies
        return {
            "ground": SIMULATED,
            "notes": self.periods.notes_of(study),
            "suspects": study.suspects,
            "residual_mws": float(study.grid.machines.inertia @ study.grid.spinning),
            "listed": study.contingencies.listed,
        }

    @contextmanager
    def _naming(self, period: int) -> Iterator[None]:
        """Let an error name its period."""
        try:
            yield
        except InputError as error:
            if (time := self.periods.time(period)) is None:
                raise
            raise InputError(f"In period {time}: {error}") from error
