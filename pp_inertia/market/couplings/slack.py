"""Remembers under which plans simulated constraints were slack, so that plans nearby need not simulate them."""

from collections import deque

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Simulated

NEARBY = 0.1
"""An evaluation speaks for the plans within this part of its own. More saves runs, and misses sudden failures."""
SLACK = 1.1
"""A constraint with this multiple of its requirement, there and by its planes, is slack."""
REMEMBERED = 200
"""Evaluations. More make each look-up slower."""


class SlackMemory:
    """A guess that proves wrong is found by the next check, which must be told to `missed`."""

    def __init__(self, constraints: Simulated) -> None:
        self._constraints = constraints
        self._seen: deque[tuple[Floats, Evaluation]] = deque(maxlen=REMEMBERED)

    def evaluate(self, queries: list[Query]) -> list[Evaluation]:
        """A slack constraint gets no planes, and the least inertia that is known of it nearby."""
        recalled = [self._slack_inertia(query) for query in queries]
        due = [
            query._replace(constraints=query.constraints[np.isnan(inertia[query.constraints])])
            for query, inertia in zip(queries, recalled, strict=True)
        ]
        found = self._constraints.evaluate(due)
        self._seen.extend((query.placed, each) for query, each in zip(queries, found, strict=True))
        return [
            Evaluation(np.fmin(each.inertia, inertia), each.cuts) for each, inertia in zip(found, recalled, strict=True)
        ]

    def missed(self, placed: Floats, inertia: Floats) -> None:
        """Of a check. It has no planes, so only its misses count."""
        misses = np.where(inertia < self._constraints.required, inertia, np.nan)
        self._seen.append((placed, Evaluation(misses, Cuts.none(len(placed)))))

    def _slack_inertia(self, query: Query) -> Floats:
        """By constraint; NaN unless it is asked for, and slack in all evaluations nearby."""
        required = self._constraints.required
        scale = 1 / self._constraints.per_mws
        inertia = np.full(len(required), np.nan)
        by_planes = np.full(len(required), np.inf)
        for placed, seen in self._seen:
            if np.abs(placed - query.placed) @ scale <= NEARBY * placed @ scale:
                inertia = np.fmin(inertia, seen.inertia)
                by_planes = np.minimum(by_planes, seen.cuts.lowest(query.placed, len(required)))
        slack = np.zeros(len(required), bool)
        slack[query.constraints] = True
        slack[query.tracked.constraint] = False
        slack &= np.minimum(inertia, by_planes) > SLACK * required
        return np.where(slack, inertia, np.nan)
