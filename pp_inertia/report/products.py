"""The bids of a market or a tender, product by product."""

from collections.abc import Mapping

import pandas as pd

from pp_inertia.adapter.offers.product import Product
from pp_inertia.errors import count
from pp_inertia.report.blocks import Section, Table
from pp_inertia.report.tables import BID_COLUMNS, Column, largest_first, table
from pp_inertia.requirements.base import Requirement


def bids_table(offers: pd.DataFrame) -> Table:
    """Return all bids for inertia, the winners first."""
    caption = f"{(offers['inertia_mws'] > 0).sum():,} of {count(len(offers), 'offer')} won"
    columns = [*BID_COLUMNS, "inertia_mws", "cost", "payment", "price_to_win_per_mws"]
    return table(largest_first(offers, "inertia_mws"), caption, columns)


def product_sections(requirement: Requirement, tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    """One for each product that has offers. `tables` has them by the product's name."""
    offered = [product for product in requirement.products[1:] if len(tables.get(product.name, ()))]
    return [_section(product, tables[product.name]) for product in offered]


def _section(product: Product, offers: pd.DataFrame) -> Section:
    columns: list[Column] = [
        ("name", "Offer"),
        "owner",
        "bus",
        "bus_name",
        *product.terms,
        (product.capacity, f"Offered ({product.symbol})"),
        (product.bid, f"Bid per {product.symbol}"),
        (product.price, f"Worth per {product.symbol}"),
        (product.award, f"Award ({product.symbol})"),
        "cost",
        "payment",
        product.price_to_win,
    ]
    caption = f"{(offers[product.award] > 0).sum():,} of {count(len(offers), 'offer')} won"
    return Section(product.title, [table(largest_first(offers, product.award), caption, columns)])
