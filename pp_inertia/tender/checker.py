"""Simulates chosen events of single periods under chosen awards. This is the work that goes to other processes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.constraints.cures import Prospect, prospects
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.errors import InputError, refusals_with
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
    buy_stability: bool


def available_in(plan: Plan, row: Row) -> Floats:
    return plan.set(row, "availability", np.ones(len(plan.study.offers.bids)))


@dataclass(eq=False)
class Checker:
    plan: PowerFlowPlan
    models: Models
    handed_in: list[Floats]
    """The awards of the candidates."""

    def __call__(self, jobs: list[Job]) -> list[dict[str, Any]]:
        """What each job found, as JSON can hold it."""
        found = []
        with single_threaded_blas():
            for job in jobs:
                try:
                    found.append(self._check(job))
                except InputError as error:
                    if isinstance(error, NoPowerFlow) and not self.plan.terms.options.strict:
                        found.append({"notes": [str(error)], "runs": [], "names": {}, "no power flow": True})
                        continue
                    raise InputError(f"In period {job.time}: {error}") from error
        return found

    def _check(self, job: Job) -> dict[str, Any]:
        """`runs` has for each award: the events; the RoCoF, each measure and the sag; and the largest shortfall.

        `prospects` has those of the events that an award misses, and that fail with nothing bought.
        """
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
        missed = np.zeros(len(index), dtype=bool)
        for own, seen in zip(events, limits.measure_each(plans, events), strict=True):
            if seen is None:
                found["runs"].append(None)
                continue
            shortfall = required[:, own] * (1 - 1 / np.maximum(seen.figure / allowed, 1.0))
            missed[own] |= shortfall.any(axis=0)
            figures = np.vstack([constraints.rocof(seen), seen.figure, seen.lasting_sag]).T
            found["runs"].append([index[own].tolist(), figures.tolist(), float(shortfall.max())])
        asked = np.unique(np.concatenate(events))
        found["names"] = dict(zip(map(str, index[asked]), event_names(constraints.events)[asked], strict=True))
        found["prospects"] = self._prospects(constraints, missed, available, job.buy_stability)
        return found

    def _prospects(
        self, constraints: SimulatedConstraints, missed: Bools, available: Floats, buy_stability: bool
    ) -> list[tuple[int, int]]:
        """Return the index and the `Prospect` of each missed event that fails with nothing bought."""
        unmet = constraints.of_events(missed)
        failing = unmet.of_events(unmet.fails_unaided)
        if not failing.criteria_count:
            return []
        with refusals_with([], constraints.study.suspects):
            failing.check_stable()
        found = np.full(failing.criteria_count, int(Prospect.FAILS))
        if buy_stability:
            offered = available * constraints.study.offers.bids.capacity
            found = prospects(failing, offered, [available * award for award in self.handed_in])
        return list(zip(failing.events.index.tolist(), found.tolist(), strict=True))
