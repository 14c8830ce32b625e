"""The bids of a market or a tender, product by product."""

from collections.abc import Mapping

import pandas as pd

from pp_inertia.adapter.offers.product import Product
from pp_inertia.errors import count
from pp_inertia.report.blocks import Section, Table
from pp_inertia.report.tables import BID_COLUMNS, Column, largest_first, table


def bids_table(offers: pd.DataFrame) -> Table:
    """Return all bids for inertia, the winners first."""
    caption = f"{(offers['inertia_mws'] > 0).sum():,} of {count(len(offers), 'offer')} won"
    columns = [*BID_COLUMNS, "inertia_mws", "cost", "payment", "price_to_win_per_mws"]
    return table(largest_first(offers, "inertia_mws"), caption, columns)


def product_sections(tables: Mapping[Product, pd.DataFrame]) -> list[Section]:
    """Return one for each product but inertia that has offers."""
    return [_section(product, offers) for product, offers in list(tables.items())[1:] if len(offers)]


def _section(product: Product, offers: pd.DataFrame) -> Section:
    columns: list[Column] = [
        ("name", "Offer"),
        "owner",
        "bus",
        "bus_name",
        *product.terms,
        (product.capacity, f"Offered ({product.award_unit})"),
        (product.bid, f"Bid per {product.priced_unit}"),
        (product.price, f"Worth per {product.priced_unit}"),
        (product.award, _award_heading(product, by_period="hours" in offers)),
        ("hours", "Hours used"),
        *([] if product.indivisible else [product.total]),
        "cost",
        "payment",
        (product.price_to_win, "Price to win"),
    ]
    caption = f"{(offers[product.award] > 0).sum():,} of {count(len(offers), 'offer')} won"
    return Section(product.title, [table(largest_first(offers, product.award), caption, columns)])


def _award_heading(product: Product, *, by_period: bool) -> str:
    if product.indivisible:
        return "Started"
    return f"{'Largest award' if by_period else 'Award'} ({product.award_unit})"


def measures_section(tables: Mapping[Product, pd.DataFrame], by_period: Mapping[str, pd.DataFrame]) -> Section | None:
    """Return the periods of a tender in which operating measures are used, with a column for each such offer."""
    columns = {}
    for product, offers in tables.items():
        for index, amounts in by_period.get(product.name, pd.DataFrame()).items():
            offer = offers.loc[index]
            unit = "started" if product.indivisible else f"curtailed ({product.award_unit})"
            columns[f"{offer['name'] or f'{offer.et} {offer.element}'}, offer {index}: {unit}"] = amounts
    used = pd.DataFrame(columns).loc[lambda frame: frame.any(axis=1), lambda frame: frame.any()]
    if used.empty:
        return None
    headings: list[Column] = ["time", *((name, name) for name in used)]
    return Section("Operating measures by period", [table(used, f"Used in {count(len(used), 'period')}", headings)])
