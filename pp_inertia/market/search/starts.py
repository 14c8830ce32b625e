"""Where the descents of one search begin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.market.search.bulk import Bulk, in_bulk
from pp_inertia.market.search.descent import Descent, Iterate, Rank, rank, total_shortfall
from pp_inertia.market.search.exchanges import exchanges
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool
from pp_inertia.market.search.settings import FIRST_RADIUS, RESOLUTION, SAME, SLIVER, STARTS_AT_ONCE


class Starts:
    """It hands out no start twice."""

    def __init__(self, pool: Pool, master: Master, shortfall_price: float, deadline: float) -> None:
        self.pool, self.master, self.shortfall_price, self.deadline = pool, master, shortfall_price, deadline
        self._awards: list[Floats] = []
        self._centre: Iterate | None = None
        self._bulks: list[Bulk] = []
        """Those that are left to try from the centre."""

    def _at(self, award: Floats, held: Floats | None = None, shortfall_price: float | None = None) -> Descent:
        """The first steps stay near the amounts of the plan `held`."""
        descent = Descent(self.master, shortfall_price or self.shortfall_price, award)
        if held is not None:
            descent.radius = np.where(held > 0, FIRST_RADIUS * held, np.inf)
        return descent

    def _is_new(self, award: Floats, optima: Sequence[Iterate]) -> bool:
        close = (1e-9 if self.master.bids.block_bids else SAME) * self.master.cost(award)
        known = [*self._awards, *(each.award for each in optima)]
        if any(self.master.distance(award, other) <= close for other in known):
            return False
        self._awards.append(award)
        return True

    def first(self, nearby: Iterate | None) -> list[Descent]:
        """Start from the optimum of a market with similar bids, or else from nothing; and from the candidates."""
        if nearby:
            wave = [self._at(self.master.bids.allowed(nearby.award)).lead(nearby.cuts)]
        else:
            wave = [self._at(np.zeros(len(self.master.bids)))]
        for plan in self.pool.candidates:
            if (award := self.master.dispatch(plan.placed, self.deadline)) is not None:
                wave.append(self._at(award, plan.placed))
        return wave

    def follow(self, award: Floats, optima: Sequence[Iterate]) -> list[Descent]:
        """Start from a verified award that another search has found."""
        return [self._at(award, self.master.placed(award))] if award.any() and self._is_new(award, optima) else []

    def beside(self, best: Rank, optima: Sequence[Iterate]) -> list[Descent]:
        """Start from what may yet beat the best plan."""
        if self.master.bids.block_bids:
            return self._commitment(best, optima)
        if optima and optima[0] is not self._centre:
            self._centre = optima[0]
            self._bulks = in_bulk(self.pool, self.master, self._centre, self._centre.rank(self.shortfall_price)[1])
        wave: list[Descent] = []
        while self._bulks and len(wave) < STARTS_AT_ONCE:
            bulk = self._bulks.pop(0)
            awards = [self.master.filled(plan) for plan in bulk.starts]
            wave += [self._at(each, bulk.alone) for each in awards if self._is_new(each, optima)]
        return wave

    def _commitment(self, best: Rank, optima: Sequence[Iterate]) -> list[Descent]:
        """The next choices of block bids: the best by the cuts so far or, if that is known, exchanges."""
        master, cuts = self.master, self.pool.outer_cuts()
        award = master.commit(cuts, self.shortfall_price, self.deadline)
        said = cuts.lowest(master.placed(award), len(master.required))
        shortfall = total_shortfall(master.required * (1 - RESOLUTION), said)
        promise = rank(master.cost(award) * (1 + SLIVER), shortfall * (1 + SLIVER), self.shortfall_price)
        if promise < best and self._is_new(award, optima):
            return [self._at(award)]
        if not optima or optima[0] is self._centre:
            return []
        self._centre = optima[0]
        awards = exchanges(self.pool, master, self._centre, self.shortfall_price)
        return [self._at(award) for award in awards if self._is_new(award, optima)]

    def rescue(self, award: Floats, nearest: Floats | None) -> list[Descent]:
        """Search for any plan that meets the constraints: from all offers, and from a quarter of each.

        `award` is the best so far. `nearest` is the best of a market with more offers, if even that falls short.
        """
        master = self.master
        if nearest is not None or not master.capacity.any():
            awards = [master.bids.allowed(award if nearest is None else nearest)]
        else:
            awards = [master.bids.allowed(master.filled(part * master.capacity)) for part in (1.0, 0.25)]
            if np.isfinite(self.shortfall_price):
                awards.append(award)
        return [self._at(each, shortfall_price=np.inf) for each in awards]
