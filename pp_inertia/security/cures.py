"""Tries a fixed set of plans on events that fail with nothing bought, to tell which a purchase may cure.

The plans depend on what is offered and not on its price, so no bid decides which events a market must meet.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.network import Network
from pp_inertia.dynamics.simulator import Measured
from pp_inertia.dynamics.timeline import Precision
from pp_inertia.dynamics.trajectory import Failure, Fate
from pp_inertia.security.checks import per_mws
from pp_inertia.security.evaluator import Evaluator
from pp_inertia.security.jobs import Compiled
from pp_inertia.security.sites import OfferedSites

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


def prospects(compiled: Compiled, cases: Ints, offered: Floats, *handed_in: Floats) -> Ints:
    """Return the `Prospect` of each case. `offered` is the most of each offer, and `handed_in` are further awards."""
    evaluator, sites, _ = compiled
    procedure = evaluator.procedure
    simulator = evaluator.simulator
    timeline = procedure.timeline.with_precision(Precision.ROUGH)  # A search confirms what the trials suggest.
    reading = partial(Measured.of, measures=procedure.measures, points=simulator.points)
    disturbances = evaluator.disturbances.take(cases)
    best = np.full(len(cases), int(Prospect.FAILS))

    def plan(award: Floats) -> Floats:
        return sites.placed(sites.shared.within(np.minimum(award, offered)))

    stages: list[Stage] = [  # Most cures show in the first, which spares the others.
        lambda _: [plan(offered)],
        lambda _: [plan(award) for award in (*np.outer(FRACTIONS[1:], offered), *handed_in)],
        lambda case: [plan(award) for award in _single_sites(evaluator, case, sites, offered)],
    ]
    for stage in stages:
        undecided = np.flatnonzero((best < Prospect.MEETS) & ~disturbances.blackout).tolist()
        trials = [(at, plan) for at in undecided for plan in stage(cases[at]) if plan.any()]
        if not trials:
            continue
        tried = np.array([at for at, _ in trials])
        plans = np.array([plan for _, plan in trials])
        seen = Measured.joined(evaluator.read(cases[tried], plans, timeline, reading))
        meets = (seen.figure <= procedure.allowed[:, None]).all(axis=0)
        np.maximum.at(best, tried, np.select([meets, seen.failed], [Prospect.MEETS, Prospect.FAILS], Prospect.HOLDS))
    return best


def _single_sites(evaluator: Evaluator, case: int, sites: OfferedSites, offered: Floats) -> Iterator[Floats]:
    """Yield the awards at one site alone, for the sites nearest to a case's event or failure."""
    full, _ = evaluator.case(case)
    disturbance = evaluator.disturbances.take(np.array([case]))
    capacity = sites.placed(offered) * (evaluator.contracts | evaluator.acting(np.array([case]))[0])
    sizes = SIZES[:, None] * evaluator.procedure.required_mws(disturbance.size_mw, full.network.f_hz).max()
    sizes = np.minimum(sizes * per_mws(evaluator), capacity)
    (unaided,) = evaluator.measured(np.zeros((1, len(sites))), np.array([case]))
    distance = _distances(full.networks[disturbance.network[0]], disturbance.point[0], unaided.failure(0))
    distance = np.where(capacity > 0, distance[full.model.grid.point[sites.purchase.bus]], np.inf)
    nearest = np.argsort(distance, kind="stable")[:NEAREST_SITES]
    for site in nearest[np.isfinite(distance[nearest])].tolist():
        for size in np.unique(sizes[:, site]):
            yield offered * (sites.of_offer == site) * size / capacity[site]


def _distances(network: Network, event_point: int, failure: Failure) -> Floats:
    """Return for each point the impedance of the shortest path to the event, or to where its voltage collapses."""
    origins = [event_point, *([failure.place] if failure.fate == Fate.VOLTAGE_COLLAPSE else [])]
    lengths = abs(sparse.csr_matrix(network.admittance))
    lengths.data[lengths.data < 1e-9] = 0.0
    lengths.eliminate_zeros()
    return np.asarray(dijkstra(lengths.power(-1.0), directed=False, indices=origins, min_only=True))
