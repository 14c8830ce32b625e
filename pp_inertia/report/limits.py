"""The sections on each limit of a grid code, and on the power that the winners give to keep it."""

from functools import partial

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import read_offers
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.check import Check
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, count
from pp_inertia.report.blocks import Block, Section, Table, Text
from pp_inertia.report.check_plot import plot_limit
from pp_inertia.report.pictures import picture
from pp_inertia.report.tables import Column, largest_first, table
from pp_inertia.results.read import Result

TIGHTEST_EVENTS = 32
"""In how many events the winners' power is measured. More would miss fewer peaks, and take longer."""
PRICE_MEANING = "A limit's price is what loosening it would save, per Hz or Hz/s, for a small step."


def limits_table(check: Check, limits: pd.DataFrame) -> Table:
    titles = {measure.name: measure.title[0].upper() + measure.title[1:] for measure in check._runs.measures}
    columns: list[Column] = [
        ("measure", "Limit on"),
        "unit",
        "limit",
        ("worst", "Worst figure"),
        ("event", "In the event"),
        ("room", "Room (%)"),
        "price",
    ]
    shown = limits.rename(titles).assign(room=100 * limits["room"].to_numpy())
    limit = "Each limit, less the margin," if check.code.margin else "Each limit"
    return table(shown, f"{limit} and the worst event for it", columns)


def limits_section(check: Check, limits: pd.DataFrame | None = None) -> Section:
    """`limits` are a result's, which have prices."""
    if limits is None:
        limits = check.limits
    blocks: list[Block] = [Text([PRICE_MEANING])] if "price" in limits else []
    blocks.append(limits_table(check, limits))
    for at, measure in enumerate(check._runs.measures):
        description = f"Frequency after the worst event for the {measure.title}, against its limit"
        blocks.append(picture(partial(plot_limit, check, at), description))
    return Section("The worst event for each limit", blocks)


def power_section(net: Net, result: Result, replay: Check) -> Section | None:
    """`result` may have the case's bus numbers."""
    runs = replay._runs
    products = result.requirement.products
    offers = read_offers(net, Faults(), [], products)
    tables = [result.offers, *(result.products.get(product.name) for product in products[1:])]
    rows = [
        own[["name", "owner", "bus"]].assign(award=own[product.award], unit=product.symbol)
        for product, own in zip(products, tables, strict=True)
        if own is not None and len(own)
    ]
    if not sum(each["award"].sum() for each in rows):
        return None
    winners = pd.concat(rows, ignore_index=True)
    award = winners["award"].to_numpy(float)
    bought = Purchase.of_offers(offers, award).take(award > 0)
    events = np.argsort(-runs.used, kind="stable")[:TIGHTEST_EVENTS]
    winners = winners[award > 0].assign(
        peak_mw=runs.peak_power_mw(bought, events),
        limit_mw=bought.limit_mw(runs.evaluator.procedure.device or Device()),
    )
    limited = np.isfinite(winners["limit_mw"])
    winners["limit_mw"] = winners["limit_mw"].where(limited)
    winners["use"] = 100 * winners["peak_mw"] / winners["limit_mw"]
    columns: list[Column] = [
        ("name", "Offer"),
        "owner",
        "bus",
        "award",
        "unit",
        ("peak_mw", "Peak power (MW)"),
        ("limit_mw", "Its limit (MW)"),
        ("use", "Used (%)"),
    ]
    which = count(len(events), "event") if len(events) == len(runs.used) else f"the {len(events)} tightest events"
    blocks: list[Block] = [table(largest_first(winners, "peak_mw"), f"The largest power in {which}", columns)]
    if not limited.all():
        blocks.append(Text(["Where no limit is shown, none was stated: check that the plant can give this power."]))
    return Section("Each winner's power", blocks)
