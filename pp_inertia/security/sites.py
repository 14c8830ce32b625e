"""The sites at which awards are simulated. Offers that would act alike share one."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.redispatch_limits import MeasureLimits
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.market.solvers.linear.programme import SharedLimits


@dataclass(frozen=True, eq=False)
class OfferedSites:
    purchase: Purchase
    """An entry for each site."""
    of_offer: Ints
    """The site of each offer, or −1 for one that can take no award."""
    available: Floats
    """The share of a site's amount that counts, by site and period."""
    shared: SharedLimits
    """The converters' headroom and the room for operating measures, as limits on the awards."""

    @classmethod
    def of(
        cls, study: Study, usable: Bools, available: Floats, rocof_limit: float | None, *, fused: bool = True
    ) -> "OfferedSites":
        """`usable` is by offer, and `available` by offer and period. Buses count as one if they are always `fused`."""
        grid, offers = study.grid, study.offers
        usable = usable & offers.in_service
        of_measures = SharedLimits(np.zeros((0, offers.hourly.sum())), np.zeros(0))
        if study.memo_origin:
            limits = MeasureLimits(study)
            usable[offers.hourly] &= limits.most > 0
            of_measures = limits.shared
        elif offers.by_period:
            of_measures = offers.by_period.limits
        rows = Purchase.of_offers(offers, np.zeros(len(usable))).take(usable)
        labels = grid.point if fused else np.arange(len(grid.point))
        _, first_bus, point = np.unique(labels, return_index=True, return_inverse=True)
        kinds: dict[bytes, int] = {}
        kind = np.array([kinds.setdefault(shares.tobytes(), len(kinds)) for shares in available[usable]], int)
        of_offer = np.full(len(usable), -1)
        purchase, of_offer[usable] = replace(rows, bus=first_bus[point][rows.bus]).merged(kind)
        if not usable.any():  # A linear programme needs a site.
            purchase = purchase.with_inertia(np.zeros(1, int), np.zeros(1))
        by_site = np.zeros((len(purchase.bus), available.shape[1]))
        by_site[of_offer[usable]] = available[usable]
        headroom = _headroom(study, rocof_limit)
        matrix = np.vstack([headroom.matrix, np.pad(of_measures.matrix, ((0, 0), ((~offers.hourly).sum(), 0)))])
        return cls(purchase, of_offer, by_site, SharedLimits(matrix, np.append(headroom.room, of_measures.room)))

    def __len__(self) -> int:
        return len(self.purchase.bus)

    def placed(self, award: Floats) -> Floats:
        """Return the plan that these awards give."""
        usable = self.of_offer >= 0
        return sum_by(self.of_offer[usable], award[usable], len(self))


def _headroom(study: Study, rocof_limit: float | None) -> SharedLimits:
    """Response takes its award of a converter's headroom, and inertia its power at the RoCoF limit, if there is one.

    Upward and downward response have the headroom each. Beyond that, the simulation cuts off what it cannot give.
    """
    offers = study.offers
    mw_per_unit = offers.mw_per_unit(2 * (rocof_limit or 0.0) / study.grid.f_hz)
    matrix = np.where(offers.converter == np.arange(len(offers.headroom_mw))[:, None], mw_per_unit, 0.0)
    direction = offers.direction(study.grid.f_hz)
    downward = matrix[:, direction < 0].any(axis=1)
    rows = np.vstack([matrix * (direction >= 0), matrix[downward] * (direction <= 0)])
    return SharedLimits(rows, np.append(offers.headroom_mw, offers.headroom_mw[downward]))
