"""The offers of operating measures one by one, and a net in which some of them are carried out."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.operating import TABLES, OperatingMeasure
from pp_inertia.adapter.offers.set_points import SetPoint, run_at
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Floats


class MeasureOffer(NamedTuple):
    """One row of a table of operating measures. Out of service, it has no capacity."""

    product: OperatingMeasure
    row: int
    """Its index in that table."""
    bus: int
    """Position in net.bus."""
    capacity: float
    terms: list[float]

    @property
    def unit(self) -> tuple[str, int]:
        """The table and the index of what it acts on."""
        return TABLES[int(self.terms[0])], int(self.terms[1])

    def infeed_mw(self, before_mw: float, amount: float) -> float:
        return self.product.infeed_mw(before_mw, amount, self.terms)


def measure_offers(offers: Offers) -> list[MeasureOffer]:
    found = []
    for at in np.flatnonzero(offers.hourly).tolist():
        product = offers.products[offers.product[at]]
        assert isinstance(product, OperatingMeasure)
        terms = offers.terms[at, : len(product.terms)].tolist()
        found.append(MeasureOffer(product, int(offers.index[at]), offers.bus[at], offers.bids.capacity[at], terms))
    return found


def carry_out(net: Net, measures: Sequence[MeasureOffer], amounts: Floats) -> None:
    """Write the set points that so much of each measure gives into the net."""
    for measure, amount in zip(measures, amounts.tolist(), strict=True):
        if amount > 0:
            before_mw = SetPoint.read(net, *measure.unit).infeed_mw
            run_at(net, *measure.unit, measure.infeed_mw(before_mw, amount))


def with_measures(net: Net, measures: Sequence[MeasureOffer], amounts: Floats) -> Net:
    """Return the net at those set points. It shares the tables that do not change."""
    net = copy.copy(net)
    carry_out(net, measures, amounts)
    return net
