"""What is bought, and the full model with that built in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.simulator import Simulator, Sites
from pp_inertia.errors import InputError


@dataclass(frozen=True)
class Purchase:
    """Amounts of products at buses. The fields are as in `Offers`."""

    products: tuple[Product, ...]
    product: Ints
    bus: Ints
    terms: Floats
    amount: Floats

    @classmethod
    def of_offers(cls, offers: Offers, award: Floats) -> Purchase:
        return cls(offers.products, offers.product, offers.bus, offers.terms, award)

    @classmethod
    def of_inertia(cls, bus: Ints, mws: Floats) -> Purchase:
        return cls((INERTIA,), np.zeros(len(bus), int), bus, np.zeros((len(bus), 0)), mws)

    def with_inertia(self, bus: Ints, mws: Floats) -> Purchase:
        blanks = np.full((len(bus), self.terms.shape[1]), np.nan)
        product = np.append(self.product, np.full(len(bus), self.products.index(INERTIA)))
        return Purchase(
            self.products,
            product,
            np.append(self.bus, bus),
            np.vstack([self.terms, blanks]),
            np.append(self.amount, mws),
        )

    def entries(self, product: Product) -> Bools:
        return np.asarray(self.product == self.products.index(product))

    def take(self, entries: Bools | Ints) -> Purchase:
        return Purchase(
            self.products, self.product[entries], self.bus[entries], self.terms[entries], self.amount[entries]
        )

    def merged(self) -> tuple[Purchase, Ints]:
        """One entry for each site, in the order of the products; and each old entry's new one."""
        keys = np.column_stack([self.product, np.nan_to_num(self.terms), self.bus])
        _, first, entry = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        entry = entry.ravel()
        return replace(self.take(first), amount=sum_by(entry, self.amount, len(first))), entry


def simulator_for(full: FullModel, purchase: Purchase, device: Device | None) -> Simulator:
    """With a site for each entry of a merged purchase."""
    grid = full.model.grid
    sites = sites_of(full, purchase, device)
    return Simulator(full.jacobian, full.free, full.blocks, sites, grid.branches.island, grid.f_hz)


def sites_of(full: FullModel, purchase: Purchase, device: Device | None) -> Sites:
    if not isinstance(device, Device | None):
        raise InputError(f"device must be a Device, such as Device(x_pu=0.15), not {device!r}.")
    equipment = []
    for product in purchase.products:
        own = purchase.take(purchase.entries(product))
        terms = own.terms[:, : len(product.terms)]
        equipment.append(product.equipment(full, full.model.grid.point[own.bus], terms, device or Device()))
    return Sites(equipment)
