"""What a net or a result holds, and how a market's result and a check are printed.

A table or column is printed when the result has the data for it, whichever requirement was cleared.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from .display import largest_first, say, show

if TYPE_CHECKING:
    import pandas as pd

NOT_MET = 3
"""The exit code of a check that finds a miss, and of a result with events that are set aside."""
PROVISIONAL = 4
"""The exit code of a result whose time limit ran out."""
AWARD_COLUMNS = ["inertia_mws", "response_mw", "curtailment_mwh", "commitment_h"]
"""One for each product."""
_BUS_COLUMNS = ["residual_mws", "procured_mws", "effective_mws", "required_mws", "shortfall_mws", "price_per_mws"]
_EVENT_COLUMNS = [
    "name",
    "bus",
    "p_mw",
    "rocof_before_hz_per_s",
    "rocof_after_hz_per_s",
    "nadir_before_hz",
    "nadir_after_hz",
    "shortfall_mws",
    "binding",
]
_FAILURE_COLUMNS = ["failure", "failure_scope", "failure_mw"]
_CHECK_COLUMNS = ["name", "bus", "p_mw", "rocof_hz_per_s", "rocof_bus", "centre_rocof_hz_per_s", "nadir_hz"]


def holds_result(net: Any) -> bool:
    return len(net.get("res_inertia_run", ())) > 0


def misses_events_set_aside(result: Any) -> bool:
    return result.simulated and bool(result.events.query("set_aside")["shortfall_mws"].any())


def exit_unless_final(run: pd.Series, *, misses: bool) -> None:
    """End the command with the exit code of a result that is provisional, or else `misses` its grid code."""
    if run.get("provisional", False):
        click.get_current_context().exit(PROVISIONAL)
    if misses:
        click.get_current_context().exit(NOT_MET)


def needs_check(result: Any) -> bool:
    """Whether there are limits for `verify` that the market has not simulated itself."""
    return bool(result.requirement.grid_code) and not result.simulated


def with_award(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have some of any product."""
    return frame[frame.filter(AWARD_COLUMNS).any(axis=1)]


def show_market(result: Any, rows: int) -> None:
    tables = result.tables()
    say(result)
    _show_allocations(result)
    show("Winners", largest_first(with_award(result.owners), "payment"), rows=rows)
    for name in ("floors", "limits"):
        if name in tables:
            show(name.capitalize(), tables[name], rows=rows)
    buses = tables["buses"].query("procured_mws > 0 or shortfall_mws > 0")
    buses = largest_first(buses, "shortfall_mws", "procured_mws")
    show("Buses with an award or a shortfall", buses, _BUS_COLUMNS, rows)
    show_further_products(tables, rows)
    show_losers(tables["offers"], rows)
    title = "The worst events" if result.simulated else "RoCoF of the worst events"
    events = tables["events"]
    if result.simulated and events["set_aside"].any():
        columns = ["name", "bus", "p_mw", *_FAILURE_COLUMNS]
        show("Events that are set aside", events[events["set_aside"]].rename_axis(None), columns, rows)
        events = events[~events["set_aside"]]
    events = largest_first(events, "binding", "rocof_before_hz_per_s")
    show(title, events.filter(_EVENT_COLUMNS).rename_axis(None), rows=rows)


def _show_allocations(result: Any) -> None:
    words = result.requirement.words
    headings = {"worst_case": f"{words.worst}\n{words.unit}".strip(), "shortfall_mws": "shortfall_sum"}
    summary = result.summary.drop(columns=["room", "set_aside_mws"], errors="ignore")
    show("Allocations", summary.rename(columns=headings))


def show_further_products(tables: dict[str, pd.DataFrame], rows: int) -> None:
    """The offers of what the market buys besides inertia."""
    if "response" in tables:
        offers = tables["response"].sort_values("p_mw", ascending=False).rename(columns={"p_mw": "response_mw"})
        columns = ["name", "owner", "bus", "response_mw", "price_per_mw", "payment", "price_to_win_per_mw"]
        show("Fast response", offers.filter(columns), rows=rows)
    for name, award, unit in (("curtailment", "p_mw", "mwh"), ("commitment", "on", "h")):
        if name in tables:
            columns = ["name", "owner", award, "hours", "cost", "payment", f"price_to_win_per_{unit}"]
            show(name.capitalize(), largest_first(tables[name], "cost").filter(columns), rows=rows)


def show_losers(offers: pd.DataFrame, rows: int) -> None:
    """The losing offers of inertia, those that came closest first."""
    if "price_to_win_per_mws" not in offers:
        return
    lost = offers.dropna(subset=["price_to_win_per_mws", "why_lost"], how="all")
    lost = largest_first(lost.assign(closeness=lost["price_to_win_per_mws"] / lost["price_per_mws"]), "closeness")
    columns = ["name", "owner", "bus", "price_per_mws", "price_to_win_per_mws", "why_lost"]
    show("Offers that lost", lost, columns, rows)


def show_check(check: Any, rows: int) -> None:
    say(check)
    events = check.tables()["events"].sort_values(["met", "rocof_hz_per_s"], ascending=[True, False], kind="stable")
    events["met"] = events["met"].map({True: "yes", False: "no"})
    further = {"peak_hz": check.code.zenith_hz, "steady_state_hz": check.code.steady_state_deviation_hz}
    columns = [*_CHECK_COLUMNS, *(column for column, limit in further.items() if limit), "met"]
    failed = events["failure"].notna()
    show(
        "Events after which the grid fails",
        events[failed].rename_axis(None),
        ["name", "bus", "p_mw", *_FAILURE_COLUMNS],
        rows,
    )
    show("Events in the dynamic model, worst first", events[~failed].rename_axis(None), columns, rows)


def check_as_json(check: Any) -> dict[str, Any]:
    return {
        "code": dataclasses.asdict(check.code),
        "met": check.met,
        "events": check.tables()["events"],
        "notes": check.notes,
    }
