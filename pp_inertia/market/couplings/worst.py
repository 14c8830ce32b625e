"""Simulated constraints that recur at several operating points, each as one: that of the point where it is worst."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.couplings.slack import SlackMemory
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Refuge, Scan, Simulated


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
        self._slack = SlackMemory(cases)
        self._standing_in = np.zeros(len(key), bool)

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
        for placed, found in zip(plans, inertia, strict=True):
            self._slack.missed(placed, found)
        return self._lowest(inertia, np.arange(len(self.key)))

    def screen(self, plans: Floats, constraints: Ints) -> Floats:
        cases = self._cases_of(constraints)
        return self._lowest(self.cases.screen(plans, cases), cases)[:, constraints]

    def evaluate(self, queries: Sequence[Query]) -> list[Evaluation]:
        """An incurable case stands for its constraint, for as long as it fails."""
        while True:
            found = self._slack.evaluate([self._by_case(query) for query in queries])
            incurable = np.array([_incurable(each) for each in found])
            simulated = ~np.isnan([each.inertia for each in found])
            cured = (simulated & ~incurable).any(axis=0)
            if not (cured & self._standing_in).any():
                break
            self._standing_in &= ~cured
        cases = np.flatnonzero(incurable.any(axis=0) & ~cured & ~np.isin(self.key, self.key[self._standing_in]))
        self._standing_in[cases[np.unique(self.key[cases], return_index=True)[1]]] = True
        return [self._merged(each) for each in found]

    def _by_case(self, query: Query) -> Query:
        cases = self._cases_of(query.constraints)
        telling = self._standing_in[cases] | ~np.isin(self.key[cases], self.key[self._standing_in])
        tracked = replace(
            query.tracked, constraint=self.case_of(query.tracked), peak=query.tracked.peak // len(self.key)
        )
        refuges = [Refuge(each.placed, self._cases_of(each.constraints)) for each in query.refuges]
        return Query(query.placed, cases[telling], tracked, refuges)

    def _merged(self, evaluation: Evaluation) -> Evaluation:
        inertia, cuts = evaluation
        constraint = self.key[cuts.constraint]
        peak = cuts.peak * len(self.key) + cuts.constraint
        value = cuts.value / self.cases.required[cuts.constraint] * self.required[constraint]
        gradient = cuts.gradient * self._scale[cuts.constraint, None]
        lowest = self._lowest(inertia[None], np.arange(len(self.key)))[0]
        return Evaluation(lowest, Cuts(constraint, peak, cuts.origin, value, gradient, cuts.edge))

    def extend(self, constraints: Bools) -> None:
        self.cases.extend(constraints[self.key])

    def scan(self, constraint: int) -> Scan:
        """Of the case that is worst with nothing bought."""
        case = self.worst_case(constraint, np.zeros(self.sites))
        scan = self.cases.scan(case)
        return scan._replace(inertia=scan.inertia * self._scale[case])


def _incurable(evaluation: Evaluation) -> Bools:
    """By case, whether the grid fails and no edge leads to a plan under which it holds."""
    inertia, cuts = evaluation
    return np.isin(np.arange(len(inertia)), cuts.constraint[(cuts.value == 0) & ~cuts.edge])
