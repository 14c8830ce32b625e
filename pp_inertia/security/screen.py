"""Which cases need simulating for a plan that is not the awards.

The awards are simulated in every case. Any other plan, such as one behind a payment, cannot endanger the grid, and is
simulated in the cases that come *near* a limit. These use a good part of one, with nothing bought or under a plan that
was checked in full. Of many periods, only the tightest are taken for each event, and for each site those among the
periods in which it is less available than on average. An event that an operating measure can enlarge is taken with
every period that is.
"""

from collections.abc import Iterator

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.security.cases import Cases
from pp_inertia.security.checks import inertia_of
from pp_inertia.security.cuts import Limits
from pp_inertia.security.jobs import SHARE

NEAR = 0.6
"""The part of a limit from which a case is near it."""
TIGHTEST = 16
"""So many periods are taken, and two more for each one in which an optimum falls short or uses a measure."""


class Screen:
    """The `counted` cases of a table as a market's constraints, with one for each case and measure."""

    def __init__(self, cases: Cases, counted: Ints) -> None:
        self._cases = cases
        self._counted = counted
        self._measures = cases.required_mws.shape[1]
        self.required: Floats = (cases.required_mws * cases.hours[:, None])[counted].ravel()
        self._near = np.arange(0)
        """Positions among the counted cases. New ones are added at the end."""
        self._late: set[int] = set()
        self._add_near(np.arange(0))

    @property
    def near(self) -> Ints:
        return np.ravel(self._near[:, None] * self._measures + np.arange(self._measures))

    def periods_that_miss(self) -> Iterator[tuple["Screen", Bools]]:
        used = self._cases.used(self._cases.unaided[self._counted]).max(axis=1)
        period = self._cases.period[self._counted]
        for own in dict.fromkeys(period[np.argsort(-used, kind="stable")[: np.count_nonzero(used > 1)]].tolist()):
            yield Screen(self._cases, self._counted[period == own]), self._cases.worker.sites.available[:, own] > 0

    def near_limits(self) -> Limits:
        return self._cases.limits(self._counted[self._near]).with_late(self._late)

    def all_limits(self) -> Limits:
        return self._cases.limits(self._counted)

    def check(self, plan: Floats) -> Floats:
        figures = self._cases.figures(plan, self._counted)
        return inertia_of(self.required, self._cases.used(figures).ravel(), figures[:, SHARE].repeat(self._measures))

    def widen(self, awards: Floats | None, missed: Bools) -> bool:
        if awards is not None:
            unexpected = np.ones(len(self._cases), bool)
            unexpected[self._counted[self._near]] = False
            self._cases.figures(awards, self._counted, unexpected)
        before = len(self._near)
        self._add_near(self._near[missed.reshape(-1, self._measures).any(axis=1)])
        return len(self._near) > before

    def _add_near(self, missed: Ints) -> None:
        near = np.zeros(len(self._counted), bool)
        used = [self._cases.used(figures[self._counted]).max(axis=1) for figures in self._cases.known.values()]
        size = self._cases.required_mws[self._counted, 0]
        for rivals in self._rivals():
            number = TIGHTEST + 2 * np.isin(rivals, missed).sum()
            for each in used:
                tight = rivals[each[rivals] >= NEAR]
                order = np.lexsort([-size[tight], -each[tight]])  # Failures are ranked by the size of their event.
                near[tight[order[:number]]] = True
        period = self._cases.period[self._counted]
        near |= self._cases.may_grow[self._counted] & np.isin(period, period[near])
        self._near = np.append(self._near, np.setdiff1d(np.flatnonzero(near), self._near))

    def _rivals(self) -> Iterator[Ints]:
        """Yield each set of cases of which only the tightest are near."""
        event = self._cases.event[self._counted]
        by_event = np.argsort(event, kind="stable")
        yield from np.split(by_event, np.flatnonzero(np.diff(event[by_event])) + 1)
        sites = self._cases.worker.sites
        for available in np.unique(sites.available[~sites.purchase.hourly], axis=0):
            yield np.flatnonzero((available < available.mean() * (1 - 1e-9))[self._cases.period[self._counted]])
