"""Jumps out of a local optimum: to a site that helps only in bulk, or to a corner that is nearly as cheap.

No gradient shows either. The scan has each site's effect at several sizes, and the corners are simulated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, ratio, sum_by
from pp_inertia.market.search.descent import Iterate
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool
from pp_inertia.market.simulated import Scan

PROMISE = 0.7
"""A hop must promise to save this part of what it costs. A lower bar finds more, and starts more descents."""
SURPRISE = 0.02
"""The scan must beat the gradient by this part of what a constraint lacks. Otherwise a descent finds the site."""
RISING = 1.01
"""Returns count as rising from this factor on. Only then can a valley lie between a site's small and large sizes."""
FURTHER = 1.3
"""A hop buys at least this multiple of what the site has."""
SLIGHT = 1e-3
"""A constraint with a smaller share of the cost is not scanned."""
SIZES = 48
"""The sizes that are interpolated in a site's scans."""
SAME = 0.03
"""Awards that are closer than this part of their cost are one."""
NUDGE = 1.4
"""The factor on a site's prices that leads to a corner. A larger one gives more corners, and each is simulated."""
WINDFALLS, TIE = 2.0, 0.05
"""A corner is worth a descent if it is dearer by less than this multiple of what it beat its planes by, and by less
than this part of the cost."""


class Hop(NamedTuple):
    promise: float
    """What it is thought to save, over what it costs."""
    bulk: Floats
    """The plan with its site alone."""
    starts: list[Floats]
    """The optimum with that site in place of those that serve the same constraints; and beside them, if need be."""


def hops(pool: Pool, master: Master, optimum: Iterate, objective: float) -> list[Hop]:
    """The most promising comes first."""
    placed, cuts = master.placed(optimum.award), optimum.cuts
    lacking = np.maximum(pool.required - pool.unaided, 0.0)
    worth = sum_by(cuts.constraint, optimum.weight, len(lacking)) * lacking
    binding = np.flatnonzero(worth > SLIGHT * worth.sum())
    if not len(binding):
        return []
    site_price = (optimum.weight * (cuts.constraint == binding[:, None])) @ cuts.gradient
    slope = site_price / worth[binding, None]
    worth = worth[binding] * max(objective / worth.sum(), 1.0)
    worth = np.where(pool.unaided[binding] == 0, site_price @ placed, worth)  # A failure has no slope to go by.
    scans = [pool.constraints.scan(constraint) for constraint in binding.tolist()]
    found = []
    for site in np.flatnonzero(master.capacity).tolist():
        size, inertia = curves(scans, site, pool.unaided[binding], master.capacity[site])
        gain = np.minimum((inertia - pool.unaided[binding]) / lacking[binding], 1.0)
        bulk = size[:, None] * (np.arange(master.sites) == site)
        cost = master.least_costs(bulk)
        rising = [
            _has_rising_returns(scan, site, start) for scan, start in zip(scans, pool.unaided[binding], strict=True)
        ]
        surprising = ((gain - size[:, None] * slope[:, site] > SURPRISE) & rising).any(axis=1) | (gain == 1).all(axis=1)
        saving = np.where(surprising & (size > FURTHER * placed[site]), gain @ worth - PROMISE * cost, 0.0)
        best = saving.argmax()
        if saving[best] <= 0:
            continue
        served = gain[best] >= gain[best].max() / 2
        rivals = site_price[served].sum(axis=0) >= site_price[~served].sum(axis=0)
        starts = [np.maximum(placed * ~rivals, bulk[best])]
        if (gain[best, served] < 1).any():
            starts.append(np.maximum(placed, bulk[best]))
        found.append(Hop(gain[best] @ worth / cost[best], bulk[best], starts))
    return sorted(found, key=lambda hop: -hop.promise)


def _has_rising_returns(scan: Scan, site: int, unaided: float) -> bool:
    """Whether some size lowers the figure by more, in proportion, than a smaller one does."""
    own = np.flatnonzero(scan.site == site)
    own = own[np.argsort(scan.size[own])]
    per_size = (1 - ratio(unaided, scan.inertia[own], np.inf)) / scan.size[own]
    return bool(((per_size > 0) & (per_size > RISING * np.minimum.accumulate(per_size))).any())


def curves(scans: list[Scan], site: int, unaided: Floats, capacity: float) -> tuple[Floats, Floats]:
    """Sizes up to the capacity; and by size and scan, the inertia."""
    scanned = np.concatenate([scan.size[scan.site == site] for scan in scans])
    size = np.unique(np.minimum(np.append(scanned, np.geomspace(scanned.min(), scanned.max(), SIZES)), capacity))
    inertia = []
    for scan, start in zip(scans, unaided, strict=True):
        own = np.flatnonzero(scan.site == site)
        own = own[np.argsort(scan.size[own])]
        inertia.append(np.interp(size, np.append(0.0, scan.size[own]), np.append(start, scan.inertia[own])))
    return size, np.column_stack(inertia)


def corners(pool: Pool, master: Master, optimum: Iterate, shortfall_price: float) -> list[Floats]:
    """The neighbours of an optimum that do better in the simulation than its planes say, and may thus beat it."""
    cuts, required = optimum.cuts, pool.required
    figures = cuts.take(~cuts.edge)
    multiplier = sum_by(figures.constraint, optimum.weight[~cuts.edge], len(required))
    binding = np.flatnonzero(multiplier * ~np.isnan(optimum.inertia))
    awards = _neighbours(master, optimum, shortfall_price) if len(binding) else []
    if not awards:
        return []
    plans = np.array([master.placed(award) for award in awards])
    inertia = pool.constraints.screen(plans, binding)
    said = np.array([figures.lowest(plan, len(required))[binding] for plan in plans])
    windfall = np.maximum(inertia - said, 0.0) @ multiplier[binding]
    cost = np.array([master.cost(award) for award in awards])
    dearer_by = cost - optimum.cost - (inertia - optimum.inertia[binding]) @ multiplier[binding]
    fails = ((inertia == 0) & (optimum.inertia[binding] > 0)).any(axis=1)
    hopeful = ~fails & (windfall > 0) & (dearer_by < np.minimum(WINDFALLS * windfall, TIE * optimum.cost))
    edges = np.unique(cuts.constraint[cuts.edge & (optimum.weight > 0) & (optimum.inertia[cuts.constraint] > 0)])
    if hopeful.any() and len(edges):
        hopeful[hopeful] = pool.constraints.screen(plans[hopeful], edges).all(axis=1)
    return [awards[at] for at in np.argsort(dearer_by, kind="stable") if hopeful[at]]


def _neighbours(master: Master, optimum: Iterate, shortfall_price: float) -> list[Floats]:
    """What the optimum's planes would choose if one site were cheaper, dearer or gone; and it without each site."""
    bids, used = master.bids, np.flatnonzero(master.placed(optimum.award)).tolist()
    site_price = optimum.weight @ optimum.cuts.gradient
    nearly_bought = (optimum.award < bids.capacity) & (site_price[master.site] > bids.price / NUDGE)
    factors = [(site, 1 / NUDGE) for site in np.unique(master.site[nearly_bought]).tolist()]
    factors += [(site, NUDGE) for site in used]
    rebids = [replace(bids, price=bids.price * np.where(master.site == site, by, 1.0)) for site, by in factors]
    rebids += [replace(bids, capacity=bids.capacity * (master.site != site)) for site in used]
    awards = [optimum.award]
    for each in rebids:
        box = each.allowed(optimum.award), np.zeros(master.sites), master.capacity
        found = replace(master, bids=each).solve(optimum.cuts, master.required, shortfall_price, *box, exactly=False)
        if found and all(master.distance(found.award, known) > SAME * optimum.cost for known in awards):
            awards.append(found.award)
    return awards[1:] + [optimum.award * (master.site != site) for site in used]
