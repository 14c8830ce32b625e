"""Independent floors, each filled from its own offers in merit order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.solvers.exact.staircase import Ramps, Staircase


def supply_ramps(bids: Bids, site: Ints, sites: int) -> Ramps:
    """Each row's supply over price."""
    return Ramps(site, sites, bids.price, bids.price + bids.slope * bids.capacity, bids.capacity)


def dispatch(rows: Ramps, supply: Staircase, need: Floats, slack: Floats) -> Floats:
    """The cheapest awards that add up to each site's need. Rows tied at the margin share by capacity."""
    knot = supply.knot(np.arange(rows.curves), need - slack)
    price = supply.x[knot]
    previous_price = supply.x[np.maximum(knot - 1, supply.first)]
    award = np.where((knot > supply.first)[rows.curve], rows.each(previous_price), 0.0)
    # Interpolating quantities, first along the ramps and then up the step, stays exact however flat a ramp is.
    for bound in (rows.each(price, before=True), rows.each(price)):
        rest = need - sum_by(rows.curve, award, rows.curves)
        room = sum_by(rows.curve, bound - award, rows.curves)
        filled = ratio(rest, room)
        filled[room <= rest + slack] = 1.0
        filled[rest <= slack] = 0.0
        part = filled[rows.curve]
        award = np.where(part == 1.0, bound, award + part * (bound - award))
    return award


@dataclass(frozen=True)
class Stakes:
    """One entry for each owner at each site where it has an award: the only supply curves that its absence changes."""

    owner: Ints
    site: Ints
    supply: Ramps

    @classmethod
    def of(cls, rows: Ramps, bids: Bids, award: Floats) -> Stakes:
        mine = np.flatnonzero(bids.by_owner(award)[bids.owner] > 0)
        # One integer for each pair of a site and an owner sorts much faster than the pairs.
        row_keys = rows.curve[mine].astype(np.int64) * bids.owners + bids.owner[mine]
        keys, stake = np.unique(row_keys, return_inverse=True)
        order = np.argsort(stake)
        mine = mine[order]
        stake = stake[order]
        site, owner = np.divmod(keys, max(bids.owners, 1))
        supply = Ramps(stake, len(keys), rows.start[mine], rows.end[mine], rows.height[mine])
        return cls(owner, site, supply).keep(sum_by(stake, award[mine], len(keys)) > 0)

    def keep(self, stakes: Bools) -> Stakes:
        if stakes.all():
            return self
        return Stakes(self.owner[stakes], self.site[stakes], self.supply.keep(stakes))

    @property
    def capacity(self) -> Floats:
        return sum_by(self.supply.curve, self.supply.height, self.supply.curves)

    def replacement(self, supply: Staircase, need: Floats, slack: Floats) -> tuple[Floats, Floats]:
        """How much each stake's absence raises the cost of `need` at its site, and the marginal price.

        By duality the cost of a need q is p·q − ∫supply dp at the clearing price p, so no curve is built again.
        """
        price, area = supply.invert(self.site, need, slack)
        price_without, area_without = supply.invert(self.site, need, slack, self.supply)
        return (price_without - price) * need - (area_without - area), price_without - price
