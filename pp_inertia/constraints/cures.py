"""Tries a fixed set of plans on events that fail with nothing bought, to tell which a purchase may cure.

The plans depend on what is offered and not on its price, so no bid decides which events a market must meet.
"""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.dynamics.trajectory import Fate

FRACTIONS = 4.0 ** -np.arange(4)
"""Of all offers together. Too much of everything can make a grid fail too."""
NEAREST_SITES = 12
"""So many sites near the event or its failure are then tried alone."""
SIZES = np.array([0.25, 1.0, 4.0, np.inf])
"""Of one site, in multiples of what the event requires, and at most its capacity."""


Stage = Callable[[int], list[Floats]]


class Prospect(IntEnum):
    """The best that any of the plans did for an event."""

    FAILS = 0
    HOLDS = 1
    """The grid holds, but misses a limit."""
    MEETS = 2


def prospects(constraints: SimulatedConstraints, offered: Floats, handed_in: Sequence[Floats]) -> Ints:
    """Return the `Prospect` of each event. `offered` is the most of each offer, and `handed_in` are further awards."""
    limits = constraints.limits
    allowed = np.array([measure.allowed for measure in constraints.measures])
    best = np.full(constraints.criteria_count, int(Prospect.FAILS))
    for stage in _stages(constraints, offered, handed_in):
        open_events = np.flatnonzero((best < Prospect.MEETS) & ~limits.disturbances.blackout).tolist()
        trials = [(event, plan) for event in open_events for plan in stage(event) if plan.any()]
        if not trials:
            continue
        tried = np.array([event for event, _ in trials])
        amount = np.array([plan for _, plan in trials]).T
        seen = limits.simulator.measure(limits.disturbances.take(tried), amount, limits.measures, limits.whole_run)
        meets = (seen.figure <= allowed[:, None]).all(axis=0)
        np.maximum.at(best, tried, np.select([meets, seen.failed], [Prospect.MEETS, Prospect.FAILS], Prospect.HOLDS))
    return best


def _stages(constraints: SimulatedConstraints, offered: Floats, handed_in: Sequence[Floats]) -> list[Stage]:
    """Return the plans of each stage for an event. Most cures show in the first, which spares the others."""
    shared = constraints.shared()

    def plan(award: Floats) -> Floats:
        return constraints.placed(shared.within(np.minimum(award, offered)))

    return [
        lambda _: [plan(offered)],
        lambda _: [plan(award) for award in (*np.outer(FRACTIONS[1:], offered), *handed_in)],
        lambda event: [plan(award) for award in _single_sites(constraints, event, offered)],
    ]


def _single_sites(constraints: SimulatedConstraints, event: int, offered: Floats) -> Iterator[Floats]:
    limits = constraints.limits
    capacity = constraints.placed(offered)
    required_mws = limits.required[limits.event == event].max()
    distance = np.where(capacity > 0, _distances(constraints, event)[constraints.site_point], np.inf)
    nearest = np.argsort(distance, kind="stable")[:NEAREST_SITES]
    for site in nearest[np.isfinite(distance[nearest])].tolist():
        for size in np.unique(np.minimum(SIZES * required_mws * limits.per_mws[site], capacity[site])):
            yield offered * (constraints.site == site) * size / capacity[site]


def _distances(constraints: SimulatedConstraints, event: int) -> Floats:
    """Return for each point the impedance of the shortest path to the event, or to where its voltage collapses."""
    disturbances = constraints.limits.disturbances
    failure = constraints.measured(np.zeros(len(constraints.site))).failure(event)
    origins = [disturbances.point[event], *([failure.place] if failure.fate == Fate.VOLTAGE_COLLAPSE else [])]
    lengths = abs(sparse.csr_matrix(constraints.full.networks[disturbances.network[event]].admittance))
    lengths.data[lengths.data < 1e-9] = 0.0
    lengths.eliminate_zeros()
    return np.asarray(dijkstra(lengths.power(-1.0), directed=False, indices=origins, min_only=True))
