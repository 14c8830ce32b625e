"""The section in which each owner can read why an offer of its own lost."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.product import Product
from pp_inertia.clearing.losers import AT_LEAST, NOT_KNOWN, WHY_LOST
from pp_inertia.report.blocks import Section, Text
from pp_inertia.report.tables import MAX_ROWS
from pp_inertia.results.bids import bid_column

LEAD = "An offer's price to win is that below which it would have won something, with all other bids as they are."


def losers_section(tables: Mapping[Product, pd.DataFrame]) -> Section | None:
    """A result of an earlier version has no prices to win."""
    sentences: dict[str, list[str]] = {}
    losers = 0
    for product, offers in tables.items():
        if product.price_to_win not in offers:
            continue
        lost = offers[offers[product.price_to_win].notna() | offers[WHY_LOST].notna()]
        losers += len(lost)
        for index, offer in lost.iloc[:MAX_ROWS].iterrows():
            sentences.setdefault(offer["owner"], []).append(_sentence(product, index, offer))
    if not sentences:
        return None
    shown = sum(map(len, sentences.values()))
    lead = LEAD if shown == losers else f"{LEAD} These are {shown:,} of the {losers:,} losers; the export has all."
    lines = [f"{owner}: {' '.join(own)}" for owner, own in sorted(sentences.items())]
    return Section("Why each other offer lost", [Text([lead]), Text(lines, "list")])


def _sentence(product: Product, index: object, offer: pd.Series) -> str:
    name = f"{product.label} {index}".capitalize() if pd.isna(offer["name"]) else f"Offer {offer['name']}"
    if offer[WHY_LOST] == NOT_KNOWN:
        return f"{name} lost, and {NOT_KNOWN}."
    if pd.isna(offer[product.price_to_win]):
        return f"{name} would have won at no price, since {offer[WHY_LOST]}."
    asked, to_win = _price(offer[bid_column(product)]), _price(offer[product.price_to_win])
    caveat = f"; {AT_LEAST}" if offer[WHY_LOST] == AT_LEAST else ""
    return f"{name} asked {asked} per {product.priced_unit}, and would have won something below {to_win}{caveat}."


def _price(price: float) -> str:
    return f"{price:,.0f}" if price >= 1000 else np.format_float_positional(price, 4, fractional=False, trim="-")
