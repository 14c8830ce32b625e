"""Simulated constraints that recur at several operating points, each as one: that of the point where it is worst."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Scan, Simulated


class Worst:
    """Case j of `cases` belongs to the constraint `key[j]`, which requires the most that any of its cases does.

    A peak's number also tells its case.
    """

    def __init__(self, cases: Simulated, key: Ints) -> None:
        self.cases = cases
        self.key = key
        self.sites = cases.sites
        self.per_mws = cases.per_mws
        self.required = np.zeros(key.max() + 1)
        np.maximum.at(self.required, key, cases.required)
        self._scale = self.required[key] / cases.required

    def _lowest(self, inertia: Floats, cases: Ints) -> Floats:
        """From rows by these cases, to rows by constraint."""
        lowest = np.full((len(self.required), len(inertia)), np.nan)
        np.fmin.at(lowest, self.key[cases], (inertia / self.cases.required[cases] * self.required[self.key[cases]]).T)
        return lowest.T

    def _cases_of(self, constraints: Ints) -> Ints:
        return np.flatnonzero(np.isin(self.key, constraints))

    def worst_case(self, constraint: int, placed: Floats) -> int:
        own = self.key == constraint
        return int(np.flatnonzero(own)[(self.cases.check(placed[None], own)[0] * self._scale)[own].argmin()])

    def case_of(self, cuts: Cuts) -> Ints:
        return cuts.peak % len(self.key)

    def check(self, plans: Floats, constraints: Bools | None = None) -> Floats:
        inertia = self.cases.check(plans, None if constraints is None else constraints[self.key])
        return self._lowest(inertia, np.arange(len(self.key)))

    def screen(self, plans: Floats, constraints: Ints) -> Floats:
        cases = self._cases_of(constraints)
        return self._lowest(self.cases.screen(plans, cases), cases)[:, constraints]

    def evaluate(self, queries: Sequence[Query]) -> list[Evaluation]:
        count = len(self.key)
        own = []
        for query in queries:
            tracked = query.tracked
            tracked = replace(tracked, constraint=tracked.peak % count, peak=tracked.peak // count)
            own.append(query._replace(constraints=self._cases_of(query.constraints), tracked=tracked))
        evaluations = []
        for inertia, cuts in self.cases.evaluate(own):
            scale = self._scale[cuts.constraint]
            peak = cuts.peak * count + cuts.constraint
            value = cuts.value / self.cases.required[cuts.constraint] * self.required[self.key[cuts.constraint]]
            merged = Cuts(
                self.key[cuts.constraint], peak, cuts.origin, value, cuts.gradient * scale[:, None], cuts.edge
            )
            evaluations.append(Evaluation(self._lowest(inertia[None], np.arange(count))[0], merged))
        return evaluations

    def extend(self, constraints: Bools) -> None:
        self.cases.extend(constraints[self.key])

    def scan(self, constraint: int) -> Scan:
        """Of the case that is worst with nothing bought."""
        case = self.worst_case(constraint, np.zeros(self.sites))
        scan = self.cases.scan(case)
        return scan._replace(inertia=scan.inertia * self._scale[case])
