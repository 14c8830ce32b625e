"""The sections on each limit of a grid code, and on the power that the winners give to keep it."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.check import Check
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import count
from pp_inertia.planning.loads import compare_loads
from pp_inertia.report.blocks import Block, Picture, Section, Table, Text
from pp_inertia.report.check_plot import plot_limit
from pp_inertia.report.pictures import picture
from pp_inertia.report.tables import Column, largest_first, table
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.tender.results import Tender

TITLE = "The worst event for each limit"
TIGHTEST_EVENTS = 32
"""In how many events the winners' power is measured. More would miss fewer peaks, and take longer."""
PRICE_MEANING = "A limit's price is what loosening it would save, per Hz or Hz/s, for a small step."


def _titles(code: GridCode, f_hz: float) -> dict[str, str]:
    return {measure.name: measure.title[0].upper() + measure.title[1:] for measure in code.measures(f_hz)}


def limits_table(code: GridCode, f_hz: float, limits: pd.DataFrame) -> Table:
    columns: list[Column] = [
        ("measure", "Limit on"),
        "unit",
        "limit",
        ("worst", "Worst figure"),
        ("event", "In the event"),
        ("time", "In the period"),
        ("room", "Room (%)"),
        "price",
    ]
    shown = limits.rename(_titles(code, f_hz)).assign(room=100 * limits["room"].to_numpy())
    limit = "Each limit, less the margin," if code.margin else "Each limit"
    return table(shown, f"{limit} and the worst event for it", columns)


def limits_section(check: Check, limits: pd.DataFrame | None = None) -> Section:
    """`limits` are a result's, which have prices."""
    if limits is None:
        limits = check.limits
    blocks: list[Block] = [Text([PRICE_MEANING])] if "price" in limits else []
    blocks.append(limits_table(check.code, check._runs.grid.f_hz, limits))
    blocks += [limit_plot(check, measure) for measure in range(len(limits))]
    return Section(TITLE, blocks)


def limit_plot(check: Check, measure: int) -> Picture:
    description = f"Frequency after the worst event for the {check._runs.measures[measure].title}, against its limit"
    return picture(partial(plot_limit, check, measure), description)


def loads_section(subject: Net | Tender, code: GridCode, f_hz: float, scope: str) -> Section:
    """`scope` says in which cases the rooms are measured."""
    rooms = compare_loads(subject)
    headings = {f"{name}_room": f"{title}: room (%)" for name, title in _titles(code, f_hz).items()}
    rooms[rooms.columns.intersection(list(headings))] *= 100
    lead = (
        "The awards are simulated again with other loads. A negative room is a limit that is missed. Where the grid "
        "fails after an event, the room is that of the other events."
    )
    columns: list[Column] = ["loads", *headings.items(), ("failures", "Events that fail"), "met", "note"]
    return Section("Under other loads", [Text([lead]), table(rooms, f"The room of each limit {scope}", columns)])


def power_section(
    offers: Offers, tables: Mapping[Product, pd.DataFrame], replay: Check, when: str = ""
) -> Section | None:
    """`tables` have the awards of the book. Only contracts give power. `when` names the period of the replay."""
    runs = replay._runs
    rows = [
        own.filter(["name", "owner", "bus", "bus_name"]).assign(award=own[product.award], unit=product.symbol)
        for product, own in tables.items()
        if len(own) and not product.hourly
    ]
    if not sum(each["award"].sum() for each in rows):
        return None
    winners = pd.concat(rows, ignore_index=True)
    award = winners["award"].to_numpy(float)
    bought = Purchase.of_offers(offers, np.pad(award, (0, offers.hourly.sum()))).take(np.flatnonzero(award))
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
        "bus_name",
        "award",
        "unit",
        ("peak_mw", "Peak power (MW)"),
        ("limit_mw", "Its limit (MW)"),
        ("use", "Used (%)"),
    ]
    which = count(len(events), "event") if len(events) == len(runs.used) else f"the {len(events)} tightest events"
    blocks: list[Block] = [table(largest_first(winners, "peak_mw"), f"The largest power in {which}{when}", columns)]
    if not limited.all():
        blocks.append(Text(["Where no limit is shown, none was stated: check that the plant can give this power."]))
    return Section("Each winner's power", blocks)
