"""What the report on a tender says."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.analysis.check import Check
from pp_inertia.errors import count
from pp_inertia.planning.loads import periods_to_compare
from pp_inertia.report.assumptions import run_assumptions
from pp_inertia.report.blocks import Block, Page, Section, Text, with_content
from pp_inertia.report.check_page import rocof_map
from pp_inertia.report.contents import award_columns, with_award, worst_case_limit
from pp_inertia.report.limits import TITLE as LIMITS_TITLE, limit_plot, limits_table, loads_section, power_section
from pp_inertia.report.losers_section import losers_section
from pp_inertia.report.payment_section import payment_section
from pp_inertia.report.pictures import picture
from pp_inertia.report.products import bids_table, measures_section, product_sections
from pp_inertia.report.style import COLOURS, LABELS, finish
from pp_inertia.report.tables import largest_first, table, with_bus_names
from pp_inertia.report.term_sections import events_section, periods_section
from pp_inertia.results.bids import by_product
from pp_inertia.results.verdict import headline
from pp_inertia.tender.results import Tender

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 1000
"""Of a duration curve. More would make the file larger, and look the same."""


def tender_page(tender: Tender) -> Page:
    tables = tender.tables()
    named = {name: with_bus_names(tables[name], tender._bus_names) for name in ("offers", *tender.products)}
    offers = by_product(named.pop("offers"), named)
    checks = _worst_periods(tender)
    sections = [
        _limits(tender, checks),
        _duration_curves(tender),
        _against_redispatch(tender),
        _contracts(tender, offers[INERTIA]),
        *product_sections(offers),
        measures_section(offers, tender._measures),
        payment_section(tender.owners, tender.replacements, tender.run["payment"], trade_off=False),
        losers_section(offers),
        _drivers(tender),
        *(_tightest_period(tender, checks, offers) if checks else []),
        events_section(tender.events, tender.run["events"], tender._numbers, tender._bus_names)
        if len(tender.events)
        else None,
        periods_section(tender.periods, tender.requirement),
        _assumptions(tender, checks),
    ]
    verdict = f"The requirement is {'met in every period' if tender.met else 'not met'}"
    return Page(
        "Inertia tender", headline(verdict, tender.run), tender.met, str(tender).splitlines(), with_content(sections)
    )


def _worst_periods(tender: Tender) -> dict[object, Check]:
    """Simulate the worst period of each limit again, for its traces. The tightest comes first."""
    if tender.limits.empty:
        return {}
    times = tender.limits.sort_values("room", kind="stable")["time"].dropna().unique()
    checks = {time: tender._cleared_check(time, tender.requirement.grid_code) for time in times}
    return {time: check for time, check in checks.items() if check}


def _limits(tender: Tender, checks: dict[object, Check]) -> Section | None:
    if not checks:
        return None
    f_hz = next(iter(checks.values()))._runs.grid.f_hz
    blocks: list[Block] = [limits_table(tender.requirement.grid_code, f_hz, tender.limits)]
    for measure, time in enumerate(tender.limits["time"]):
        blocks += [Text([f"In period {time}:"]), limit_plot(checks[time], measure)]
    return Section(LIMITS_TITLE, blocks)


def _tightest_period(
    tender: Tender, checks: dict[object, Check], offers: dict[Product, pd.DataFrame]
) -> list[Section | None]:
    assert tender._replay
    time, check = next(iter(checks.items()))
    compared, simulated = len(periods_to_compare(tender)), tender.periods["room"].count()
    scope = "in all periods" if compared == simulated else f"in the {compared} tightest of {simulated:,} periods"
    lead = Text([f"The worst RoCoF at each bus in period {time}, once the awards are built."])
    return [
        power_section(tender._replay.term.points.study.offers, offers, check, f" of period {time}"),
        loads_section(tender, tender.requirement.grid_code, check._runs.grid.f_hz, scope),
        Section("Map", [lead, rocof_map(check)]) if np.isfinite(check.buses["rocof_hz_per_s"]).any() else None,
    ]


def _assumptions(tender: Tender, checks: dict[object, Check]) -> Section:
    """The table of units is the net's, and so is left out where every period is a snapshot with its own."""
    lines = []
    if checks:
        time, check = next(iter(checks.items()))
        lines = [
            f"Rated frequency is {check._runs.grid.f_hz:g} Hz.",
            f"The following is of period {time}.",
            *check._basis,
        ]
    units = None if tender._units is None else numbered(tender._numbers, tender._units)
    return run_assumptions(tender.notes, tender.run, lines, units)


def _duration_curves(tender: Tender) -> Section | None:
    if len(tender.periods) < 2:
        return None
    plot = picture(partial(_plot_duration_curves, tender), "The worst case of each period, sorted")
    return Section("Over the periods", [plot])


def _plot_duration_curves(tender: Tender, ax: Axes) -> None:
    percent = np.linspace(0, 100, min(len(tender.periods), MAX_POINTS))
    for column, colour, label in (
        ("worst_case_before", "none", "Nothing bought"),
        ("worst_case", "market", "With the awards"),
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


def _against_redispatch(tender: Tender) -> Section | None:
    if tender.summary.empty:
        return None
    columns = ["allocation", *award_columns(), "cost", "payment", "shortfall_mws"]
    caption = "Over the whole term. Redispatch has no contracts, and is paid its bids"
    return Section("Contracts against redispatch", [table(tender.summary.rename(LABELS), caption, columns)])


def _contracts(tender: Tender, offers: pd.DataFrame) -> Section | None:
    blocks: list[Block] = [bids_table(offers)] if len(offers) else []
    owners = largest_first(with_award(tender.owners), "payment")
    if len(owners):
        amounts = [*award_columns(), "cost", "payment"]
        owners_won = f"{len(owners):,} of {count(len(tender.owners), 'owner')} won"
        blocks.append(table(owners, owners_won, ["owner", *amounts, "profit", "pivotal"]))
    if len(owners) and tender.posted.notna().any():
        inertia = ["inertia_mws", "cost", "payment"]
        bills = pd.DataFrame({"Auction": offers[inertia].sum(), "Posted price": tender.posted}).T.rename_axis("rule")
        blocks.append(table(bills, "Inertia beside a posted price", ["rule", "price_per_mws", *inertia]))
    return Section("Contracts", blocks) if blocks else None


def _drivers(tender: Tender) -> Section | None:
    if tender.drivers.empty:
        return None
    caption = "With what one more MW·s for each is worth"
    drivers = table(tender.drivers, caption, ["time", "constraint", "price_per_mws"])
    return Section("What drives the purchase", [drivers])
