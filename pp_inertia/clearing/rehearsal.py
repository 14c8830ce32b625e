"""Builds the allowed set before any bid is seen.

RoCoF over a window is neither convex nor monotone in the awards, and VCG on a local search is not truthful. So the
market optimises exactly over a fixed polyhedron instead. It grows from made-up tenders: each is cleared on the planes
so far and simulated, and where it misses the code a plane cuts it off. At first, planes that prove too strict are
replaced. What the last tenders still missed by is added
to the requirement as a reserve.
"""

from dataclasses import replace

import numpy as np

from pp_inertia.adapter.purchase import Rig
from pp_inertia.clearing.allowed import Allowed, nothing, planes_at, required_mws
from pp_inertia.clearing.probe import ROCOF, Probe
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.workers import progress, single_threaded_blas
from pp_inertia.dynamics.transient import Shocks
from pp_inertia.market.bids import Bids
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.requirements.grid_code import GridCode

TENDERS, LAST = 90, 36
"""How many are made up, and how many of the last set the reserve."""
LEAST_RESERVE, MOST_RESERVE = 2e-5, 0.03
WATCHED = 0.75
"""Events that use less of a limit with nothing bought are left to the final check."""
EVENTS_A_TENDER = 2
TOO_STRICT = 0.01


def allowed_set(rig: Rig, shocks: Shocks, code: GridCode, unaided: Floats) -> Allowed:
    """`unaided` is the part of each limit that each event uses with nothing bought."""
    sites, events = len(rig.sites.bus), np.flatnonzero(unaided.max(axis=0) > WATCHED)
    if not (unaided > 1).any():
        return nothing(sites)
    shocks, f_hz, random = shocks.take(events), rig.full.model.grid.f_hz, np.random.default_rng(0)
    limits, misses, havens = code.allowed(f_hz)[:, None], list[Floats](), dict[int, Floats | None]()
    with single_threaded_blas():
        probe = Probe(rig, np.zeros(sites), shocks, code)
        found = first = planes_at(probe, events, np.flatnonzero((probe.worst > limits).any(axis=0)), 1.0)
        for tender in progress(range(TENDERS * bool(len(found.criterion))), TENDERS, "allowed set"):
            market = _made_up(found, rig, random)
            award, kept = market.optimum.award, np.ones(2 * events.max() + 2)
            # Where even this tender falls short, the planes need only be right about how far.
            kept[np.unique(found.criterion)] = np.minimum(market.inertia(award) / market.goal.required, 1.0)
            probe, short = Probe(rig, award, shocks, code), np.flatnonzero(kept < 1).tolist()
            kept = kept.reshape(-1, 2)[events].T
            miss = np.nan_to_num(probe.worst / limits * kept - 1, posinf=0.0)
            misses.append(np.where(kept > 0.999, miss, 0.0).max(axis=1))
            worst = np.argsort(-miss.max(axis=0), kind="stable")[:EVENTS_A_TENDER]
            found += _tilted(
                planes_at(probe, events, worst[miss.max(axis=0)[worst] > LEAST_RESERVE / 2]), award, havens
            )
            if tender < TENDERS - LAST:
                found = _eased(found, probe, events, havens)
                for criterion in [c for c in short if c not in havens and c % 2 == ROCOF and c in first.criterion][:1]:
                    strength = np.abs(first.matrix[first.criterion == criterion][0]) * rig.sites.inertial
                    havens[criterion] = haven = _haven(
                        rig, shocks.take(np.flatnonzero(events == criterion // 2)), code, strength
                    )
                    if haven is not None:
                        fits = (found.criterion != criterion) | (
                            found.constant + found.matrix @ haven >= found.required
                        )
                        found = found.take(fits) + _tilted(first.take(first.criterion == criterion), 0 * haven, havens)
    reserve = np.clip(np.sort([np.zeros(2)] * 2 + misses[-LAST:], axis=0)[-2], LEAST_RESERVE, MOST_RESERVE)
    return replace(found, required=found.required * (1 + reserve[found.criterion % 2]))


def _haven(rig: Rig, shock: Shocks, code: GridCode, strength: Floats) -> Floats | None:
    """An award at one of the sites that matter most, which meets this event's RoCoF limit with room to spare.

    A small device can make a local swing worse where a large one cures it. Tangents alone would never find that out.
    """
    f_hz = rig.full.model.grid.f_hz
    sites, code = (
        np.argsort(-strength, kind="stable")[: min(np.count_nonzero(strength), 2)],
        replace(code, nadir_hz=None),
    )
    for size in required_mws(shock, code, f_hz)[ROCOF, 0] * np.geomspace(0.05, 2, 12):
        for site in sites:
            amount = size * (np.arange(len(strength)) == site)
            if Probe(rig, amount, shock, code).worst[ROCOF, 0] * (1 + MOST_RESERVE) < code.allowed(f_hz)[ROCOF]:
                return np.asarray(amount)
    return None


def _tilted(planes: Allowed, at: Floats, havens: dict[int, Floats | None]) -> Allowed:
    """Each plane, turned about the allocation `at` just enough to allow its criterion's haven."""
    matrix = planes.matrix.copy()
    for row, criterion in enumerate(planes.criterion.tolist()):
        if (haven := havens.get(criterion)) is not None and (way := np.maximum(haven - at, 0.0)).any():
            lacking = planes.required[row] * (1 + MOST_RESERVE) - planes.constant[row] - matrix[row] @ haven
            matrix[row] = np.round(matrix[row] + max(lacking, 0.0) * way / (way @ way), 9)
    return replace(planes, constant=planes.constant + (planes.matrix - matrix) @ at, matrix=matrix)


def _eased(found: Allowed, probe: Probe, events: Ints, havens: dict[int, Floats | None]) -> Allowed:
    """Planes that ask for too much at this allocation give way to the tangents there."""
    used = probe.worst / probe.code.allowed(probe.grid.f_hz)[:, None]
    column, says = np.searchsorted(events, found.criterion // 2), found.constant + found.matrix @ probe.amount
    true = used[found.criterion % 2, column]
    wrong = (says <= found.required * (1 + 1e-7)) & (true * says < found.required * (1 - TOO_STRICT))
    if not wrong.any():
        return found
    tangents = planes_at(probe, events, np.unique(column[wrong]), 0.99 * min(true[wrong].min(), 1.0))
    return found.take(~wrong) + _tilted(tangents, probe.amount, havens)


def _made_up(found: Allowed, rig: Rig, random: np.random.Generator) -> LinearMarket:
    """Prices and capacities vary from even to wild. Amounts are on the scale of what the planes say is needed."""
    inertial, sites = rig.sites.inertial, len(rig.sites.bus)
    lacking = np.maximum(found.required - found.constant, 0.0)
    price, capacity = np.exp(random.uniform(0.05, 0.6) * random.normal(size=sites)), np.zeros(sites)
    for product in (inertial, ~inertial):
        if product.any():
            worth = np.maximum(np.quantile(found.matrix[:, product], 0.75, axis=1), 0.0)
            need = np.minimum(
                lacking / np.maximum(worth, 1e-12), 3 * found.required / (1 if product is inertial else 30)
            )
            need = np.quantile(need, 0.75) or need.max()
            number = int(product.sum())
            share = np.exp(random.uniform(np.log(1.5 / number), np.log(max(1.5, 3 / number))))
            capacity[product] = (
                need * share * random.uniform(0.2, 1.8, number) * (random.random(number) < 0.9 + 1 / number)
            )
            price[product] *= 1.0 if product is inertial else np.exp(random.uniform(np.log(2), np.log(200)))
    bids = Bids(capacity, price, np.zeros(sites), np.arange(sites), sites)
    return found.market(bids, np.arange(sites), 100.0)
