"""What the report on a tender says."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.errors import count
from pp_inertia.report.assumptions import run_assumptions
from pp_inertia.report.blocks import Block, Page, Section, with_content
from pp_inertia.report.contents import with_award, worst_case_limit
from pp_inertia.report.payment_section import payment_section
from pp_inertia.report.pictures import picture
from pp_inertia.report.products import product_sections
from pp_inertia.report.style import COLOURS, finish
from pp_inertia.report.tables import BID_COLUMNS, Column, largest_first, table
from pp_inertia.results.verdict import headline
from pp_inertia.tender.results import Tender

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 1000
"""Of a duration curve. More would make the file larger, and look the same."""


def tender_page(tender: Tender) -> Page:
    sections = [
        _duration_curves(tender),
        _contracts(tender),
        *product_sections(tender.requirement, tender.tables()),
        payment_section(tender.owners, tender.replacements, tender.run["payment"], trade_off=False),
        _drivers(tender),
        _periods(tender),
        run_assumptions(tender.notes, tender.run, tender._models),
    ]
    verdict = f"The requirement is {'met in every period' if tender.met else 'not met'}"
    return Page(
        "Inertia tender", headline(verdict, tender.run), tender.met, str(tender).splitlines(), with_content(sections)
    )


def _duration_curves(tender: Tender) -> Section | None:
    if len(tender.periods) < 2:
        return None
    plot = picture(partial(_plot_duration_curves, tender), "The worst case of each period, sorted")
    return Section("Over the periods", [plot])


def _plot_duration_curves(tender: Tender, ax: Axes) -> None:
    percent = np.linspace(0, 100, min(len(tender.periods), MAX_POINTS))
    for column, colour, label in (
        ("worst_case_before", "none", "Nothing bought"),
        ("worst_case", "market", "With the contracts"),
    ):
        figures = np.sort(tender.periods[column].dropna().to_numpy(float))[::-1]
        if not len(figures):
            continue
        values = figures[np.round(percent / 100 * (len(figures) - 1)).astype(int)]
        ax.plot(percent, np.where(np.isinf(values), np.nan, values), color=COLOURS[colour], linewidth=2, label=label)
    if failing := np.isinf(tender.periods["worst_case"]).mean():
        ax.axvspan(0, 100 * failing, color=COLOURS["alert"], alpha=0.25, label="The grid fails even so")
    if limit := worst_case_limit(tender.requirement):
        ax.axhline(limit, color=COLOURS["alert"], linestyle=":", label="Limit")
    ax.set_xlim(0, 100)
    ax.set_ylim(bottom=0)
    words = tender.requirement.words
    finish(ax, "Each period's worst case, from the highest down", "Share of the periods (%)", words.label(words.value))


def _contracts(tender: Tender) -> Section | None:
    owners = largest_first(with_award(tender.owners), "payment")
    if owners.empty:
        return None
    offers = largest_first(with_award(tender.tables()["offers"]), "payment")
    amounts = [*(product.total for product in tender.requirement.products), "cost", "payment"]
    inertia = ["inertia_mws", "cost", "payment"]
    bills = pd.DataFrame({"Auction": offers[inertia].sum(), "Posted price": tender.posted}).T
    offers_won = f"{len(offers):,} of {count(len(tender.offers), 'offer')} of inertia won"
    owners_won = f"{len(owners):,} of {count(len(tender.owners), 'owner')} won"
    blocks: list[Block] = [table(owners, owners_won, ["owner", *amounts, "profit", "pivotal"])]
    if tender.posted.notna().any():
        columns = ["rule", "price_per_mws", *inertia]
        blocks.append(table(bills.rename_axis("rule"), "Inertia beside a posted price", columns))
    if len(offers):
        blocks.insert(0, table(offers, offers_won, [*BID_COLUMNS, *amounts]))
    return Section("Contracts", blocks)


def _drivers(tender: Tender) -> Section | None:
    if tender.drivers.empty:
        return None
    caption = "With what one more MW·s for each is worth"
    drivers = table(tender.drivers, caption, ["time", "constraint", "price_per_mws"])
    return Section("What drives the purchase", [drivers])


def _periods(tender: Tender) -> Section:
    words = tender.requirement.words
    columns: list[Column] = [
        "time",
        ("residual_mws", "Residual (MW·s)"),
        ("inertia_mws", "Contracts available (MW·s)"),
        ("worst_case_before", words.label(f"{words.value} before")),
        ("worst_case", words.label(f"{words.value} after")),
        "worst_event",
        "shortfall_mws",
        "set_aside",
        ("room", "Room (%)"),
        ("simulated_events", "Events simulated"),
    ]
    periods = largest_first(tender.periods, "worst_case")
    if tender.requirement.simulated:
        periods = periods.sort_values("room", kind="stable", na_position="first").assign(
            room=lambda table: 100 * table["room"]
        )
    return Section("Periods", [table(periods, "Tightest first", columns)])
