"""What a market or a tender buys besides inertia."""

from collections.abc import Mapping

import pandas as pd

from pp_inertia.adapter.offers.product import Product
from pp_inertia.errors import count
from pp_inertia.report.blocks import Section
from pp_inertia.report.tables import Column, largest_first, table
from pp_inertia.requirements.base import Requirement


def product_sections(requirement: Requirement, tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    """One for each product that has offers. `tables` has them by the product's name."""
    offered = [product for product in requirement.products[1:] if len(tables.get(product.name, ()))]
    return [_section(product, tables[product.name]) for product in offered]


def _section(product: Product, offers: pd.DataFrame) -> Section:
    columns: list[Column] = [
        ("name", "Offer"),
        "owner",
        "bus",
        *product.terms,
        (product.capacity, f"Offered ({product.symbol})"),
        (product.bid, f"Bid per {product.symbol}"),
        (product.price, f"Worth per {product.symbol}"),
        (product.award, f"Award ({product.symbol})"),
        "cost",
        "payment",
    ]
    caption = f"{(offers[product.award] > 0).sum():,} of {count(len(offers), 'offer')} won"
    return Section(product.title, [table(largest_first(offers, product.award), caption, columns)])
