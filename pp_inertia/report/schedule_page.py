"""What the report on a schedule says."""

from functools import partial

from pp_inertia.report.assumptions import model_lines, notes_block
from pp_inertia.report.blocks import MONEY, Block, Page, Section, Text, picture, table
from pp_inertia.report.series_plots import plot_schedule
from pp_inertia.schedule.results import Schedule


def schedule_page(schedule: Schedule) -> Page:
    periods, settlement = schedule.periods, schedule.settlement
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
    owners = {
        "owner": "Owner",
        "inertia_mws_h": "Supplied (MW·s × h)",
        "cost": "Accepted bids",
        "payment": "Payment",
        "profit": "Profit",
    }
    owners |= {"regulatory_cost": "Under the regulatory rule", "pivotal_periods": "Periods pivotal"}
    words = schedule.requirement.words
    worst = words.label(words.value + " {}")
    columns = {"time": "Time", "residual_mws": "Residual (MW·s)", **MONEY, "regulatory_cost": "Regulatory cost"}
    columns |= {"worst_case_before": worst.format("before"), "worst_case": worst.format("after")}
    trouble = {"time": "Time", "status": "Status", "shortfall_mws": "Shortfall (MW·s)", "note": "Why"}
    notes = notes_block(schedule.notes)
    sections = [
        Section("Over time", plots),
        Section(
            "Periods that need attention",
            [table(troubled, trouble, "These fall short or did not clear")] if len(troubled) else [],
        ),
        Section(
            "Settlement",
            [table(settlement.sort_values("payment", ascending=False), owners, "Totals over the periods that cleared")]
            if len(settlement)
            else [],
        ),
        Section("Periods", [table(periods, columns, "Money is for each period's whole length")]),
        Section("Data and assumptions", [notes, Text(model_lines(schedule.run), "list")]),
    ]
    return Page(
        "Inertia market schedule",
        verdict,
        troubled.empty,
        str(schedule).splitlines(),
        [s for s in sections if s.blocks],
    )
