"""What is bought, and the full model with that built in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Sites
from pp_inertia.dynamics.simulator import Simulator
from pp_inertia.errors import InputError


@dataclass(frozen=True)
class Purchase:
    """Amounts of products at buses. The fields are as in `Offers`, but that `headroom_mw` is by entry."""

    products: tuple[Product, ...]
    product: Ints
    bus: Ints
    terms: Floats
    converter: Ints
    headroom_mw: Floats
    measure: Ints
    amount: Floats

    @classmethod
    def of_offers(cls, offers: Offers, award: Floats) -> Purchase:
        headroom_mw = np.append(offers.headroom_mw, np.inf)[offers.converter]
        described = offers.product, offers.bus, offers.terms, offers.converter
        return cls(offers.products, *described, headroom_mw, offers.measure, award)

    @classmethod
    def of_inertia(cls, bus: Ints, mws: Floats) -> Purchase:
        """With no limit on its power."""
        blank = np.zeros(len(bus), int)
        terms = np.zeros((len(bus), len(INERTIA.terms)))
        return cls((INERTIA,), blank, bus, terms, blank - 1, blank + np.inf, blank - 1, mws)

    def with_inertia(self, bus: Ints, mws: Floats) -> Purchase:
        added = replace(Purchase.of_inertia(bus, mws), terms=np.zeros((len(bus), self.terms.shape[1])))
        return Purchase(self.products, *map(np.concatenate, zip(self._arrays, added._arrays, strict=True)))

    @property
    def _arrays(self) -> list[Any]:
        return [getattr(self, each.name) for each in fields(self)[1:]]

    def entries(self, product: Product) -> Bools:
        return np.asarray(self.product == self.products.index(product))

    @property
    def hourly(self) -> Bools:
        """The entries of operating measures, which add no equipment."""
        return np.asarray(self.measure >= 0)

    def take(self, entries: Bools | Ints) -> Purchase:
        return Purchase(self.products, *(array[entries] for array in self._arrays))

    def limit_mw(self, device: Device) -> Floats:
        """By entry, the most power that it may give."""
        per_unit = np.zeros(len(self.amount))
        for product in self.products:
            own = self.entries(product)
            per_unit[own] = product.most_mw_per_unit(self.terms[own, : len(product.terms)], device)
        return np.minimum(self.amount * per_unit, self.headroom_mw)

    def merged(self, kind: Ints | int = 0) -> tuple[Purchase, Ints]:
        """Return an entry for each site, in the order of the products, and each old entry's new one.

        Entries of another `kind` stay apart.
        """
        columns = self.product, np.nan_to_num(self.terms), self.bus, self.headroom_mw, self.converter, self.measure
        keys = np.column_stack([*columns, np.broadcast_to(kind, self.bus.shape)])
        _, first, entry = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        entry = entry.ravel()
        return replace(self.take(first), amount=sum_by(entry, self.amount, len(first))), entry


def simulator_for(
    models: Sequence[FullModel],
    purchase: Purchase,
    device: Device | None,
    available: Floats | None = None,
    *,
    detailed: bool = False,
) -> Simulator:
    """Return the simulator of one net's operating points, with a site for each entry of a purchase.

    The entries must be in the order of the products.
    """
    if not isinstance(device, Device | None):
        raise InputError(f"device must be a Device, such as Device(x_pu=0.15), not {device!r}.")
    numberings = {full.model.grid.point.tobytes(): full for full in models}
    sites = {key: _sites(full, purchase, device or Device()) for key, full in numberings.items()}
    points = [full.dynamics(sites[full.model.grid.point.tobytes()]) for full in models]
    return Simulator(points, available, detailed=detailed)


def _sites(full: FullModel, purchase: Purchase, device: Device) -> Sites:
    equipment = []
    for product in purchase.products:
        own = purchase.take(purchase.entries(product))
        terms = own.terms[:, : len(product.terms)]
        equipment.append(product.equipment(full, full.model.grid.point[own.bus], terms, device))
    return Sites(equipment, purchase.converter, purchase.headroom_mw)
