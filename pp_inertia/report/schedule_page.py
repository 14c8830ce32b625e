"""What the report on a schedule says."""

from functools import partial

from pp_inertia.report.assumptions import model_lines, notes_block
from pp_inertia.report.blocks import Block, Page, Section, Text, picture, table
from pp_inertia.report.series_plots import plot_schedule
from pp_inertia.schedule.results import Schedule


def schedule_page(schedule: Schedule) -> Page:
    periods, settlement, words = schedule.periods, schedule.settlement, schedule.requirement.words
    troubled = periods[(periods["status"] != "cleared") | (periods["shortfall_mws"] > 0)]
    verdict = (
        f"{len(troubled):,} of {len(periods):,} periods fall short or did not clear"
        if len(troubled)
        else "Every period cleared"
    )
    plots: list[Block] = [
        picture(partial(plot_schedule, schedule, show=show), f"The schedule's {show.replace('_', ' ')} over time", 3.2)
        for show in ("inertia", "worst_case", "money")
    ]
    owners = "owner, inertia_mws_h: Supplied (MW·s × h), cost, payment, profit, "
    owners += "regulatory_cost: Under the regulatory rule, pivotal_periods: Periods pivotal"
    before, after = (words.label(f"{words.value} {when}") for when in ("before", "after"))
    columns = "time, residual_mws: Residual (MW·s), inertia_mws, response_mw, cost, payment, regulatory_cost, "
    columns += f"worst_case_before: {before}, worst_case: {after}"
    trouble = table(
        troubled,
        "These fall short or did not clear",
        "time, status, shortfall_mws: Sum of shortfalls (MW·s), note: Why",
    )
    totals = table(settlement.sort_values("payment", ascending=False), "Totals over the periods that cleared", owners)
    sections = [
        Section("Over time", plots),
        *([Section("Periods that need attention", [trouble])] if len(troubled) else []),
        *([Section("Settlement", [totals])] if len(settlement) else []),
        Section("Periods", [table(periods, "Money is for each period's whole length", columns)]),
        Section("Data and assumptions", [notes_block(schedule.notes), Text(model_lines(schedule.run), "list")]),
    ]
    return Page("Inertia market schedule", verdict, troubled.empty, str(schedule).splitlines(), sections)
