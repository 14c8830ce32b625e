"""What the report on a schedule says."""

from functools import partial

import pandas as pd

from pp_inertia.report.assumptions import run_assumptions
from pp_inertia.report.blocks import Block, Page, Section, with_content
from pp_inertia.report.contents import award_columns
from pp_inertia.report.pictures import picture
from pp_inertia.report.series_plots import plot_schedule
from pp_inertia.report.tables import Column, table
from pp_inertia.schedule.results import Schedule

PLOT_HEIGHT_INCHES = 3.2
"""Low enough for the three plots to share a printed page."""


def schedule_page(schedule: Schedule) -> Page:
    periods = schedule.periods
    short = periods[(periods["status"] != "cleared") | (periods["shortfall_mws"] > 0)]
    verdict = "Every period cleared"
    if len(short):
        verdict = f"{len(short):,} of {len(periods):,} periods fall short or did not clear"
    sections = [
        _plots(schedule),
        _short_periods(short),
        _settlement(schedule.settlement),
        _periods(schedule),
        run_assumptions(schedule.notes, schedule.run),
    ]
    return Page("Inertia market schedule", verdict, short.empty, str(schedule).splitlines(), with_content(sections))


def _plots(schedule: Schedule) -> Section:
    plots: list[Block] = []
    for show in ("inertia", "worst_case", "money"):
        description = f"The schedule's {show.replace('_', ' ')} over time"
        plots.append(picture(partial(plot_schedule, schedule, show=show), description, PLOT_HEIGHT_INCHES))
    return Section("Over time", plots)


def _short_periods(short: pd.DataFrame) -> Section | None:
    if short.empty:
        return None
    columns: list[Column] = [
        "time",
        "status",
        ("shortfall_mws", "Sum of shortfalls (MW·s)"),
        "set_aside",
        ("note", "Why"),
    ]
    return Section("Periods that need attention", [table(short, "These fall short or did not clear", columns)])


def _settlement(settlement: pd.DataFrame) -> Section | None:
    if settlement.empty:
        return None
    columns: list[Column] = [
        "owner",
        ("inertia_mws_h", "Supplied (MW·s × h)"),
        "cost",
        "payment",
        "profit",
        ("regulatory_cost", "Under the regulatory rule"),
        ("pivotal_periods", "Periods pivotal"),
    ]
    owners = settlement.sort_values("payment", ascending=False)
    return Section("Settlement", [table(owners, "Totals over the periods that cleared", columns)])


def _periods(schedule: Schedule) -> Section:
    words = schedule.requirement.words
    columns: list[Column] = [
        "time",
        ("residual_mws", "Residual (MW·s)"),
        *award_columns(),
        "cost",
        "payment",
        "regulatory_cost",
        ("worst_case_before", words.label(f"{words.value} before")),
        ("worst_case", words.label(f"{words.value} after")),
    ]
    return Section("Periods", [table(schedule.periods, "Money is for each period's whole length", columns)])
