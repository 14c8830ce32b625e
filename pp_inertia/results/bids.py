"""Offers as a result lists them, and the way from those tables back into a net."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import Offers, read_offers
from pp_inertia.adapter.offers.contracts import create_contracts, withdraw_sold
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, InputError
from pp_inertia.requirements import all_products
from pp_inertia.requirements.base import Requirement


def bid_column(product: Product) -> str:
    """Only inertia's bid is called a price, since the others' results have a price too."""
    return product.price if product == INERTIA else product.bid


def described(offers: Offers, product: Product, buses: pd.Index) -> pd.DataFrame:
    """Return one product's offers."""
    columns = {
        "name": offers.name,
        "owner": offers.owners[offers.bids.owner],
        "bus": pd.array(buses.to_numpy(), dtype="Int64").take(offers.bus, allow_fill=True),
        product.capacity: offers.bids.capacity,
        bid_column(product): offers.bids.price,
    }
    if product.indivisible:
        del columns[product.capacity]
    table = pd.DataFrame(columns, offers.index)[offers.rows(product)]
    return table.assign(**product.term_columns(offers.terms_of(product))).rename_axis("offer")


def result_columns(product: Product) -> list[str]:
    """Of a product other than inertia."""
    regulatory, centralised = product.allocation("regulatory"), product.allocation("centralised")
    return [product.award, "cost", "payment", regulatory, "regulatory_cost", centralised, product.price]


def by_product(offers: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> dict[Product, pd.DataFrame]:
    """Return a result's tables of offers by their products. `others` has all but inertia's, by name."""
    return {INERTIA: offers} | {product: others[product.name] for product in all_products() if product.name in others}


def book_of(net: Net, tables: Mapping[Product, pd.DataFrame], origin: str) -> Offers:
    """Read the net's offers, and refuse them unless they are those of a result's tables. `origin` names that result."""
    check_net(net)
    faults = Faults()
    offers = read_offers(net, faults, [], list(tables))
    faults.check()
    for product, table in tables.items():
        now = described(offers, product, net["bus"].index) if product in offers.products else table.iloc[:0]
        now = now.drop(columns=["name", "owner", product.price, product.bid], errors="ignore")
        if not now.equals(table.reindex(columns=now.columns)):
            raise InputError(f"The net's offers are not those of this {origin}, or its contracts were added before.")
    return offers


def awards_in(tables: Mapping[Product, pd.DataFrame]) -> Floats:
    """Return the award of each offer, in the order of the book."""
    return np.concatenate([table[product.award].to_numpy(float) for product, table in tables.items()])


def write_contracts(net: Net, offers: Offers, award: Floats, requirement: Requirement) -> pd.Series:
    """Add an sgen for each contract, and withdraw what is sold. Return the sgen of each offer of inertia."""
    code = requirement.grid_code
    added = create_contracts(net, offers, award, (code and code.device) or Device())
    if award.any():
        withdraw_sold(net, offers, award, 2 * ((code and code.rocof_hz_per_s) or 0.0) / net["f_hz"])
    added = added[offers.inertial[added.index.to_numpy(int)]]
    return added.set_axis(offers.index[added.index.to_numpy(int)]).rename_axis("offer")
