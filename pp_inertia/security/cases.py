"""The table of all cases of a clearing, with the figures that have been simulated for each plan.

A market has the cases of one operating point, and a tender those of many. The table compiles a few hundred periods at
a time, so its memory does not grow with their number.
"""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.common.time_limit import check_time
from pp_inertia.common.workers import progress
from pp_inertia.security.cuts import Limits
from pp_inertia.security.evaluator import plan_key
from pp_inertia.security.jobs import MEASURES, ROCOF, Compiled, Job, Task, Worker, figures

MOST_PERIODS_A_JOB, WORK_A_JOB = 256, 150_000
"""A job has so many periods that periods × buses × events is about the second. Each job compiles its equations."""

Run = Callable[[Sequence[Job]], Generator[Any, None, None]]
"""Yields what the worker finds for each job, in their order."""


def periods_a_job(buses: int, events: int) -> int:
    return int(np.clip(WORK_A_JOB // max(buses * events, 1), 1, MOST_PERIODS_A_JOB))


class Cases:
    """Arrays are by case, in the order of the periods. Without `run`, all periods are compiled in this process."""

    def __init__(self, worker: Worker, f_hz: float, searched: Bools, job_size: int = 1, run: Run | None = None) -> None:
        start = time.monotonic()
        self.worker = worker
        self._run = run
        self._job_size = job_size
        self._at_hand: Compiled | None = None
        """The periods on which a search works."""
        self._everywhere: Compiled | None = None
        self._searched = searched
        """The sites at which a search may buy. Leaving the others out of its equations makes it faster."""
        periods = np.arange(len(worker.periods.hours))
        if run is None:
            survey, self._at_hand = worker.survey(periods, searched)
            surveys = [survey]
        else:
            surveys = list(self._done([Job(own, np.zeros_like(searched)) for own in self._in_jobs(periods)]))
        self.first_check_s = time.monotonic() - start
        """How long it took to simulate every case once."""

        self.periods = pd.DataFrame([row for survey in surveys for row in survey["periods"]])
        """Each one's `ground`, `notes`, `suspects` and `residual_mws`, and whether its events are `listed`."""
        rows = [row for survey in surveys for row in survey["cases"]]
        table = pd.DataFrame(rows, columns=["period", "event", "name", "bus", "size_mw", "may_grow", "figures"])
        self.period: Ints = table["period"].to_numpy(int)
        self.event: Ints = table["event"].to_numpy(int)
        """The index of each case's event, which is the same in every period."""
        self.name: Labels = table["name"].to_numpy(object)
        self.bus: Ints = table["bus"].to_numpy(int)
        self.size_mw: Floats = table["size_mw"].to_numpy(float)
        self.may_grow: Bools = table["may_grow"].to_numpy(bool)
        """Whether an operating measure can bring the event about, or enlarge it."""
        self.required_mws = worker.procedure.required_mws(self.size_mw, f_hz)
        """By case and measure."""
        columns = MEASURES.start + len(worker.procedure.measures)
        self.unaided: Floats = np.reshape(table["figures"].tolist(), (len(table), columns))
        """The figures with nothing bought."""
        self.known = {plan_key(np.zeros(len(worker.sites))): self.unaided}
        """The figures of each plan that has been checked, with NaN for the cases that have not been simulated."""

    def __len__(self) -> int:
        return len(self.period)

    @property
    def hours(self) -> Floats:
        """For how long each case's shortfall is charged."""
        return self.worker.periods.hours[self.period]

    def used(self, figures: Floats) -> Floats:
        """Return the part of each limit that these figures use, by case and measure."""
        return figures[:, MEASURES] / self.worker.procedure.allowed

    def figures(self, plan: Floats, cases: Ints, unexpected: Bools | None = None) -> Floats:
        """Return the figures of a plan in these cases.

        The check ends early at a miss in a case that is marked as `unexpected`, and leaves the rest blank. So the
        periods that are tightest with nothing bought come first.
        """
        known = self.known.setdefault(plan_key(plan), np.full(self.unaided.shape, np.nan))
        new = cases[np.isnan(known[cases, ROCOF])]
        with closing(self.results(figures, new, plan, sites=plan > 0)) as results:
            for own, found in results:
                known[own] = found
                if unexpected is not None and (self.used(known[own[unexpected[own]]]) > 1).any():
                    break
        return known[cases]

    def results(
        self, task: Task, cases: Ints, *arguments: Floats, sites: Bools | None = None
    ) -> Generator[tuple[Ints, Any], None, None]:
        """Do a task on these cases, which buys only at these `sites`. Yield some cases at a time, with its result."""
        positions = self._positions(cases)
        if self._at_hand and (positions >= 0).any():
            yield cases[positions >= 0], task(self._at_hand, positions[positions >= 0], *arguments)
        cases = cases[positions < 0]
        if not len(cases):
            return
        tightest_first = np.argsort(-self.used(self.unaided[cases]).max(axis=1), kind="stable")
        periods = pd.unique(self.period[cases][tightest_first])
        parts = [cases[np.isin(self.period[cases], own)] for own in self._in_jobs(periods)]
        sites = self._searched if sites is None else sites
        jobs = [Job(self.period[own], sites, self.event[own], task, arguments) for own in parts]
        with closing(self._done(jobs)) as found:
            yield from zip(parts, found, strict=True)

    def _done(self, jobs: list[Job]) -> Generator[Any, None, None]:
        with closing(self._run(jobs) if self._run else (self.worker(job) for job in jobs)) as results:
            for found in progress(results, len(jobs), "periods"):
                check_time()
                yield found

    def limits(self, cases: Ints) -> Limits:
        """Return the limits of these cases as a search takes them, and keep their periods compiled."""
        if self._at_hand is None or (self._positions(cases) < 0).any():
            self._at_hand = self.worker.compile(np.union1d(self.period[cases], self.period[:1]), self._searched)
        return Limits(self._at_hand.evaluator, self._positions(cases), self.hours[cases])

    def admit(self, sites: Bools) -> None:
        """Let searches buy at these sites too."""
        if (sites & ~self._searched).any():
            self._searched = self._searched | sites
            self._at_hand = None

    def limits_at_every_site(self, cases: Ints) -> Limits:
        """Like `limits`, with gradients also at the sites where no search may buy."""
        if self._searched.all():
            return self.limits(cases)
        if self._everywhere is None or (self._everywhere.positions(self.period[cases], self.event[cases]) < 0).any():
            self._everywhere = self.worker.compile(np.unique(self.period[cases]), np.ones_like(self._searched))
        positions = self._everywhere.positions(self.period[cases], self.event[cases])
        return Limits(self._everywhere.evaluator, positions, self.hours[cases])

    def _positions(self, cases: Ints) -> Ints:
        if self._at_hand is None:
            return np.full(len(cases), -1)
        return self._at_hand.positions(self.period[cases], self.event[cases])

    def _in_jobs(self, periods: Ints) -> list[Ints]:
        return np.array_split(periods, -(-len(periods) // self._job_size))
