"""The guarantee (18) on independent floors, solved exactly."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.guarantee import ROUNDING, Guarantee, shortfall
from pp_inertia.market.problem import CoupledMarket, Optimum
from pp_inertia.market.regulatory import fraction_by_floor
from pp_inertia.market.solvers.exact.merit import Stakes, dispatch, supply_ramps
from pp_inertia.market.solvers.exact.staircase import Ramps, Staircase


class FloorMarket(CoupledMarket[Floors, Guarantee]):
    """By (21) each site buys what it lacks, in merit order."""

    solver = "exact"

    @property
    def substitutes(self) -> bool:
        # Each site buys one good at a convex cost, so an absence only makes the other owners there more valuable.
        return True

    @cached_property
    def _need(self) -> Floats:
        return shortfall(self.goal.required, self.coupling.residual)

    @cached_property
    def _slack(self) -> Floats:
        return ROUNDING * self.goal.required

    @cached_property
    def _rows(self) -> Ramps:
        # Capacity far beyond the need changes no price, and would cost digits when it is subtracted again.
        useful = replace(self.bids, capacity=np.minimum(self.bids.capacity, 2 * self._need[self.site]))
        return supply_ramps(useful, self.site, self.coupling.sites)

    @cached_property
    def _supply(self) -> Staircase:
        rows = self._rows
        if np.isfinite(self.goal.shortfall_price):
            # Falling short is one more offer at each site, large enough for any need.
            price = np.full(rows.curves, self.goal.shortfall_price)
            rows = Ramps(
                np.concatenate([rows.curve, np.arange(rows.curves)]),
                rows.curves,
                np.concatenate([rows.start, price]),
                np.concatenate([rows.end, price]),
                np.concatenate([rows.height, 2 * self._need]),
            )
        return Staircase(rows)

    @cached_property
    def _stakes(self) -> Stakes:
        return Stakes.of(self._rows, self.bids, self.optimum.award)

    def _solve(self) -> Optimum:
        sites = self.coupling.sites
        award = dispatch(supply_ramps(self.bids, self.site, sites), self._supply, self._need, self._slack)
        price, _ = self._supply.invert(np.arange(sites), self._need, self._slack)
        return self._optimum_at(award, price)

    def _optimum_at(self, award: Floats, price: Floats) -> Optimum:
        objective = float(self.bids.cost(award).sum())
        if np.isfinite(self.goal.shortfall_price):
            objective += self.goal.penalty(self.inertia(award))
        return Optimum(award, price[self.site], self.goal.required, price, objective)

    @cached_property
    def _rise(self) -> Floats:
        stakes = self._stakes
        rise, _ = stakes.replacement(self._supply, self._need[stakes.site], self._slack[stakes.site])
        return sum_by(stakes.owner, np.maximum(rise, 0.0), self.bids.owners)

    @cached_property
    def _pivotal(self) -> Bools:
        stakes = self._stakes
        spare = self.placed(self._rows.height) - self._need + self._slack
        return sum_by(stakes.owner, stakes.capacity > spare[stakes.site], self.bids.owners) > 0

    def contributions(self) -> tuple[Floats, float]:
        return self._rise, 0.0

    def pivotal(self) -> Bools:
        return self._pivotal

    def regulatory(self) -> Floats:
        return fraction_by_floor(self._need, self.placed(self.bids.capacity))[self.site] * self.bids.capacity


def solve_together(markets: Sequence[FloorMarket]) -> None:
    """Solve feasible markets with one shortfall price as a single market, and hand each its part of the answer.

    A small market costs little but numpy's overhead for each call, which is paid here once for all.
    """
    rows = _slices([len(market.bids) for market in markets])
    sites = _slices([market.coupling.sites for market in markets])
    owners = _slices([market.bids.owners for market in markets])
    bids = Bids(
        np.concatenate([market.bids.capacity for market in markets]),
        np.concatenate([market.bids.price for market in markets]),
        np.concatenate([market.bids.slope for market in markets]),
        np.concatenate([market.bids.owner + own.start for market, own in zip(markets, owners, strict=True)]),
        int(owners[-1].stop),
    )
    joint = FloorMarket(
        bids,
        np.concatenate([market.site + own.start for market, own in zip(markets, sites, strict=True)]),
        Floors(np.concatenate([market.coupling.residual for market in markets])),
        replace(markets[0].goal, required=np.concatenate([market.goal.required for market in markets])),
    )
    for market, row, site, owner in zip(markets, rows, sites, owners, strict=True):
        optimum = market._optimum_at(joint.optimum.award[row], joint.optimum.multiplier[site])
        vars(market).update(optimum=optimum, _rise=joint._rise[owner], _pivotal=joint._pivotal[owner])


def _slices(sizes: list[int]) -> list[slice]:
    """Where arrays of these sizes lie once they are concatenated."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]
