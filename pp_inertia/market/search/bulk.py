"""Starts at a site that helps only in bulk. No gradient shows one, but the scan of each site at several sizes does."""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.market.search.descent import Iterate
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool
from pp_inertia.market.search.settings import FIRST_RADIUS, PROMISE, SURPRISE, WORSE
from pp_inertia.market.simulated import Scan


class Bulk(NamedTuple):
    """A large amount at one site that may lead to a cheaper optimum."""

    promise: float
    """What it is thought to save, over what it costs."""
    alone: Floats
    """The plan with its site alone."""
    starts: list[Floats]
    """The optimum with that site in place of those that serve the same constraints; and beside them, if need be."""


def in_bulk(pool: Pool, master: Master, optimum: Iterate, objective: float) -> list[Bulk]:
    """The most promising comes first."""
    placed, cuts = master.placed(optimum.award), optimum.cuts
    lacking = np.maximum(pool.required - pool.unaided, 0.0)
    worth = sum_by(cuts.constraint, optimum.weight, len(lacking)) * lacking
    binding = np.flatnonzero(worth > (WORSE - 1) * worth.sum())
    if not len(binding):
        return []
    site_price = (optimum.weight * (cuts.constraint == binding[:, None])) @ cuts.gradient
    slope = site_price / worth[binding, None]
    worth = worth[binding] * max(objective / worth.sum(), 1.0)
    worth = np.where(pool.unaided[binding] == 0, site_price @ placed, worth)  # A failure has no slope to go by.
    scans = [pool.constraints.scan(constraint, master.capacity) for constraint in binding.tolist()]
    found = []
    for site in np.unique(scans[0].site).tolist():
        size, inertia = _curves(scans, site, pool.unaided[binding], master.capacity[site])
        gain = np.minimum((inertia - pool.unaided[binding]) / lacking[binding], 1.0)
        bulk = size[:, None] * (np.arange(master.sites) == site)
        cost = master.least_costs(bulk)
        surprising = (gain - size[:, None] * slope[:, site] > SURPRISE).any(axis=1) | (gain == 1).all(axis=1)
        saving = np.where(surprising & (size > (1 + FIRST_RADIUS) * placed[site]), gain @ worth - PROMISE * cost, 0.0)
        best = saving.argmax()
        if saving[best] <= 0:
            continue
        served = gain[best] >= gain[best].max() / 2
        rivals = site_price[served].sum(axis=0) >= site_price[~served].sum(axis=0)
        starts = [np.maximum(placed * ~rivals, bulk[best])]
        if (gain[best, served] < 1).any():
            starts.append(np.maximum(placed, bulk[best]))
        found.append(Bulk(gain[best] @ worth / cost[best], bulk[best], starts))
    return sorted(found, key=lambda each: -each.promise)


def _curves(scans: list[Scan], site: int, unaided: Floats, capacity: float) -> tuple[Floats, Floats]:
    """Sizes up to the capacity; and by size and scan, the inertia."""
    scanned = np.concatenate([scan.size[scan.site == site] for scan in scans])
    between = np.geomspace(scanned.min(), scanned.max())
    size = np.unique(np.minimum(np.append(scanned, between), capacity))
    inertia = []
    for scan, start in zip(scans, unaided, strict=True):
        own = np.flatnonzero(scan.site == site)
        own = own[np.argsort(scan.size[own])]
        inertia.append(np.interp(size, np.append(0.0, scan.size[own]), np.append(start, scan.inertia[own])))
    return size, np.column_stack(inertia)
