"""What a market buys besides inertia."""

from typing import NamedTuple

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import case_numbers, numbered
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import count
from pp_inertia.report.blocks import Section
from pp_inertia.report.tables import Column, largest_first, table
from pp_inertia.results.read import Result


class Product(NamedTuple):
    award: Floats
    """In the order of its offers."""
    section: Section


def further_products(net: Net, result: Result) -> list[Product]:
    """Those that have offers, in the order in which they follow inertia in the market's awards."""
    if result.response.empty:
        return []
    offers = numbered(case_numbers(net), result.response)
    award = offers["p_mw"].to_numpy(dtype=float)
    columns: list[Column] = [
        ("name", "Offer"),
        "owner",
        "bus",
        ("delay_s", "Delay (s)"),
        ("ramp_s", "Ramp (s)"),
        ("capacity_mw", "Offered (MW)"),
        ("bid_per_mw", "Bid per MW"),
        ("price_per_mw", "Worth per MW"),
        ("p_mw", "Award (MW)"),
        "cost",
        "payment",
    ]
    caption = f"{(award > 0).sum():,} of {count(len(offers), 'offer')} won"
    return [Product(award, Section("Fast response", [table(largest_first(offers, "p_mw"), caption, columns)]))]
