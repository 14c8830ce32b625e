"""Where the descents of one search begin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.market.search.descent import (
    FINE,
    RESOLUTION,
    ROUGH,
    Descent,
    Iterate,
    Rank,
    rank,
    total_shortfall,
)
from pp_inertia.market.search.exchanges import exchanges
from pp_inertia.market.search.hops import SAME, Hop, corners, curves, hops
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Plan, Pool

HELD = 0.4
"""The first move limit of an amount that a start is about, as a part of it. A wider one may slip out of its valley."""
HOPS_AT_ONCE = 6
"""More run in one batch. Fewer let a better plan rule out the rest."""
SIMULATED_SITES, SINGLE_SITES = 24, 3
"""How many of the best single-site awards a rescue simulates, and how many it starts from."""


class Starts:
    """It hands out no start twice."""

    def __init__(self, pool: Pool, master: Master, shortfall_price: float, deadline: float) -> None:
        self.pool, self.master, self.shortfall_price, self.deadline = pool, master, shortfall_price, deadline
        self._awards: list[Floats] = []
        self._inherited: set[Iterate] = set()
        self._centre: Iterate | None = None
        self._hops: list[Hop] = []
        """Those that are left to try from the centre."""

    def _at(self, award: Floats, held: Floats | None = None, shortfall_price: float | None = None) -> Descent:
        """The first steps stay near the amounts of the plan `held`."""
        descent = Descent(self.master, shortfall_price or self.shortfall_price, award)
        if held is not None:
            descent.reach = np.where(held > 0, HELD * held, np.inf)
        return descent

    def _is_new(self, award: Floats, optima: Sequence[Iterate]) -> bool:
        close = (1e-9 if self.master.bids.block_bids else SAME) * self.master.cost(award)
        known = [*self._awards, *(each.award for each in optima)]
        if any(self.master.distance(award, other) <= close for other in known):
            return False
        self._awards.append(award)
        return True

    def _inherit(self, iterate: Iterate) -> Descent:
        self._inherited.add(iterate)
        return self._at(self.master.bids.allowed(iterate.award)).lead(iterate.cuts)

    def first(self, nearby: Sequence[Iterate]) -> list[Descent]:
        """Start from the optimum of a market with similar bids, or else from nothing; and from the candidates."""
        wave = [self._inherit(nearby[0]) if nearby else self._at(np.zeros(len(self.master.bids)))]
        for plan in self.pool.candidates:
            if (award := self.master.dispatch(plan.placed, self.deadline)) is not None:
                wave.append(self._at(award, plan.placed))
        return wave

    def follow(self, awards: Sequence[Floats], optima: Sequence[Iterate]) -> list[Descent]:
        """From verified awards that other searches have found."""
        return [self._at(award) for award in awards if award.any() and self._is_new(award, optima)]

    def polish(self, plan: Plan, award: Floats) -> Descent:
        """Goes on from a verified plan, to the fine tolerance."""
        descent = self._at(award, plan.placed)
        descent.tolerance = FINE
        if plan.source and plan.iterate:
            descent.reach = np.where(plan.placed > 0, np.minimum(descent.reach, 2 * plan.source.reach), np.inf)
            descent.always = plan.source.always.copy()
            descent.lead(plan.iterate.cuts)
        return descent

    def beside(self, best: Rank, optima: Sequence[Iterate], nearby: Sequence[Iterate]) -> list[Descent]:
        """What may yet beat the best plan. `nearby` are the optima of a market with similar bids."""
        if self.master.bids.block_bids:
            return self._commitment(best, optima)
        wave = []
        for iterate in nearby:
            cost = min(iterate.cost, self.master.cost(iterate.award))
            known = any(self.master.distance(iterate.award, each.award) <= SAME * cost for each in self._inherited)
            if not known and rank(cost, iterate.shortfall, self.shortfall_price) < best:
                wave.append(self._inherit(iterate))
        if optima and optima[0] is not self._centre:
            self._centre = optima[0]
            self._hops = hops(self.pool, self.master, self._centre, self._centre.rank(self.shortfall_price)[1])
            awards = corners(self.pool, self.master, self._centre, self.shortfall_price)
            wave += [self._at(each, self.master.placed(each)) for each in awards if self._is_new(each, optima)]
        while self._hops and len(wave) < HOPS_AT_ONCE:
            hop = self._hops.pop(0)
            awards = [self.master.filled(plan) for plan in hop.starts]
            wave += [self._at(each, hop.bulk) for each in awards if self._is_new(each, optima)]
        return wave

    def _commitment(self, best: Rank, optima: Sequence[Iterate]) -> list[Descent]:
        """The next choices of block bids: the best by the planes so far or, if that is known, exchanges."""
        master, cuts = self.master, self.pool.outer_cuts()
        award = master.commit(cuts, self.shortfall_price, self.deadline)
        said = cuts.lowest(master.placed(award), len(master.required))
        shortfall = total_shortfall(master.required * (1 - RESOLUTION), said)
        promise = rank(master.cost(award) * (1 + 2 * ROUGH), shortfall * (1 + 2 * ROUGH), self.shortfall_price)
        if promise < best and self._is_new(award, optima):
            return [self._at(award)]
        if not optima or optima[0] is self._centre:
            return []
        self._centre = optima[0]
        awards = exchanges(self.pool, master, self._centre, self.shortfall_price)
        return [self._at(award) for award in awards if self._is_new(award, optima)]

    def rescue(self, award: Floats, plan: Plan, nearest: Floats | None) -> list[Descent]:
        """Searches for any plan that meets the constraints: from single sites, and from much of everything.

        `award` is the best so far, and gives `plan`. `nearest` is the best of a market with more offers, if even that
        falls short.
        """
        master = self.master
        if nearest is not None or not master.capacity.any():
            awards = [master.bids.allowed(award if nearest is None else nearest)]
        else:
            awards = [master.bids.allowed(master.filled(part * master.capacity)) for part in (1.0, 0.25)]
            awards += self._single_sites(plan.inertia < master.required)
            if np.isfinite(self.shortfall_price):
                awards.append(award)
        return [self._at(each, shortfall_price=np.inf) for each in awards]

    def _single_sites(self, missed: Bools) -> list[Floats]:
        """The best awards at one site. The scans say at which size each comes nearest, and the best are simulated.

        If the grid fails after some of the `missed` events alone, only those count.
        """
        master, pool = self.master, self.pool
        needy = pool.watched & (pool.unaided < pool.required)
        failing = needy & missed & (pool.unaided == 0)
        constraints = np.flatnonzero(failing if failing.any() else needy)
        scans = [pool.constraints.scan(constraint) for constraint in constraints.tolist()]
        tried = []
        for site in np.flatnonzero(master.capacity).tolist():
            size, inertia = curves(scans, site, pool.unaided[constraints], master.capacity[site])
            shortfall = np.maximum(pool.required[constraints] - inertia, 0.0).sum(axis=1)
            for amount in {size[shortfall.argmin()], master.capacity[site]}:
                award = master.bids.allowed(master.filled(amount * (np.arange(master.sites) == site)))
                tried.append((shortfall.min(), master.cost(award), award))
        awards = [award for _, _, award in sorted(tried, key=lambda each: each[:2]) if award.any()][:SIMULATED_SITES]
        if not awards:
            return []
        plans = np.array([master.placed(each) for each in awards])
        supplied = pool.constraints.screen(plans, constraints)
        if not supplied.any():
            return []
        shortfall = np.maximum(pool.required[constraints] - supplied, 0.0).sum(axis=1)
        order = np.lexsort([[master.cost(each) for each in awards], shortfall])
        firsts = np.sort(np.unique(plans[order].argmax(axis=1), return_index=True)[1])
        return [awards[at] for at in order[firsts[:SINGLE_SITES]]]
