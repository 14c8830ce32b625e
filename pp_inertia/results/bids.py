"""Offers as a result lists them."""

import pandas as pd

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product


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
    table = pd.DataFrame(columns, offers.index)[offers.rows(product)]
    return table.assign(**product.term_columns(offers.terms_of(product))).rename_axis("offer")


def result_columns(product: Product) -> list[str]:
    """Of a product other than inertia."""
    regulatory, centralised = product.allocation("regulatory"), product.allocation("centralised")
    return [product.award, "cost", "payment", regulatory, "regulatory_cost", centralised, product.price]
