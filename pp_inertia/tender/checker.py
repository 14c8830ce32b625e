"""Simulates chosen events of single periods under chosen awards. This is the work that goes to other processes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError
from pp_inertia.schedule.period import Plan, Row
from pp_inertia.schedule.power_flow_plan import PowerFlowPlan
from pp_inertia.tender.models import Models


class Job(NamedTuple):
    period: int
    time: str
    row: Row
    awards: list[Floats]
    events: list[Ints]
    """For each award, the indices of events. Those that do not happen in this period are passed over."""


def available_in(plan: Plan, row: Row) -> Floats:
    return plan.set(row, "availability", np.ones(len(plan.study.offers.bids)))


@dataclass(eq=False)
class Checker:
    plan: PowerFlowPlan
    models: Models

    def __call__(self, jobs: list[Job]) -> list[dict[str, Any]]:
        """What each job found, as JSON can hold it."""
        found = []
        with single_threaded_blas():
            for job in jobs:
                try:
                    found.append(self._check(job))
                except InputError as error:
                    raise InputError(f"In period {job.time}: {error}") from error
        return found

    def _check(self, job: Job) -> dict[str, Any]:
        """`runs` has for each award: the events; the RoCoF, each measure and the sag; and the largest shortfall."""
        constraints = self.models.of(job.period, job.row)
        found: dict[str, Any] = {"notes": self.plan.notes_of(constraints.study), "runs": [], "names": {}}
        if not constraints.happens.any():
            return found
        index = constraints.events.index
        limits = constraints.limits
        events = [np.flatnonzero(np.isin(index, asked)) for asked in job.events]
        available = available_in(self.plan, job.row)
        plans = np.array([constraints.placed(award * available) for award in job.awards])
        required = limits.required.reshape(len(index), -1).T
        allowed = limits.allowed[: len(required), None]
        for own, seen in zip(events, limits.measure_each(plans, events), strict=True):
            if seen is None:
                found["runs"].append(None)
                continue
            shortfall = required[:, own] * (1 - 1 / np.maximum(seen.figure / allowed, 1.0))
            figures = np.vstack([constraints.rocof(seen), seen.figure, seen.lasting_sag]).T
            found["runs"].append([index[own].tolist(), figures.tolist(), float(shortfall.max())])
        asked = np.unique(np.concatenate(events))
        found["names"] = dict(zip(map(str, index[asked]), event_names(constraints.events)[asked], strict=True))
        return found
