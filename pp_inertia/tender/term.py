"""The periods of a tender under a grid code, as one market with the cases of all of them."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.points import Point
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.errors import InputError
from pp_inertia.periods.digests import first_twins
from pp_inertia.periods.executors import Executor
from pp_inertia.periods.inputs import Inputs
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.security.cases import Cases, periods_a_job
from pp_inertia.security.jobs import Job, Worker
from pp_inertia.security.sites import OfferedSites
from pp_inertia.tender.journal import Journal
from pp_inertia.tender.measures import in_periods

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
        return self.lengths if self.points.terms.shortfall_price else np.ones(len(self.first))

    @property
    def lengths(self) -> Floats:
        """The hours of all the periods that equal each one."""
        return np.asarray(np.bincount(self.number, self.inputs.hours))

    @property
    def is_the_net(self) -> bool:
        """Whether the net as it stands is the only period."""
        return not (self.inputs.series or self.inputs.snapshots)

    def available(self, offers: Offers) -> Floats:
        """Return the share of each offer's award that counts, by offer and period."""
        whole = np.ones(len(offers.bids))
        rows = map(self.inputs.row, self.first.tolist())
        available = np.column_stack([self.points.set(row, "availability", whole) for row in rows])
        if offers.by_period:
            available[offers.hourly] = offers.by_period.period[:, None] == np.arange(len(self.first))
        return available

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


@contextmanager
def over_the_term(
    term: Term, formulation: Formulation, journal: Journal, workers: int | None, scheduler: Any
) -> Iterator[Formulation]:
    """Within this, the formulation has the cases of all periods, and its workers stay alive.

    Operating measures may be used in the periods that miss a limit with nothing bought.
    """
    surveys: dict[bytes, Any] = {}
    offers = term.points.study.offers
    if offers.hourly.any():
        unused = in_periods(offers, np.arange(0), term.lengths, term.studies)
        with _with_cases(term, unused, formulation, journal, surveys, workers, scheduler) as surveyed:
            cases = surveyed.simulated.cases
        missing = np.unique(cases.period[(cases.used(cases.unaided) > 1).any(axis=1)])
        offers = in_periods(offers, missing, term.lengths, term.studies)
    with _with_cases(term, offers, formulation, journal, surveys, workers, scheduler) as whole:
        yield whole


@contextmanager
def _with_cases(
    term: Term,
    offers: Offers,
    formulation: Formulation,
    journal: Journal,
    surveys: dict[bytes, Any],
    workers: int | None,
    scheduler: Any,
) -> Iterator[Formulation]:
    """`surveys` keeps what each job has found with nothing bought, which is the same whatever is offered."""
    study = replace(term.points.study, offers=offers)
    assert study.contingencies
    job_size = periods_a_job(len(study.model.buses), len(study.contingencies.candidates.index))

    def tabulate(constraints: SimulatedConstraints) -> Cases:
        offers = constraints.study.offers
        # A stiff external grid makes an offer useless only for as long as it is in service.
        usable = np.where(offers.hourly, offers.bids.capacity > 0, study.grid.live[offers.bus])
        fused = not term.inputs.snapshots
        sites = OfferedSites.of(constraints.study, usable, term.available(offers), constraints.rocof_limit, fused=fused)
        worker = Worker(term, sites, constraints.procedure, term.points.terms.options.strict or term.is_the_net)
        executor = resources.enter_context(closing(Executor(worker, workers, scheduler, WORKER_START_S)))
        if len(term.first) > 2 * job_size:
            executor.warm_up()

        def run(jobs: Sequence[Job]) -> Generator[Any, None, None]:
            if any(job.task for job in jobs):
                yield from executor.results(iter(jobs), len(jobs))
                return
            new = [job for job in jobs if job.period.tobytes() not in surveys]
            with closing(executor.results(iter(new), len(new))) as found:
                for key in (job.period.tobytes() for job in jobs):
                    surveys[key] = surveys.get(key) or next(found)
                    yield surveys[key]

        searched = sites.placed(offers.bids.capacity) > 0
        return Cases(worker, study.grid.f_hz, searched, job_size, journal.resuming(run))

    constraints = formulation.requirement.constraints(study, formulation.shortfall_price)
    assert isinstance(constraints, SimulatedConstraints)
    with ExitStack() as resources:
        yield replace(formulation, study=study, points=[AllPeriods(replace(constraints, tabulate=tabulate))])
