"""The sections on the periods and events of a term, which the reports on a tender and on a need share."""

import pandas as pd

from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.errors import count
from pp_inertia.report.blocks import Section, Text
from pp_inertia.report.frequency_sections import NADIR_COLUMNS, ROCOF_COLUMNS
from pp_inertia.report.tables import EVENT_COLUMNS, Column, largest_first, table, with_bus_names
from pp_inertia.requirements.base import Requirement
from pp_inertia.security.jobs import SIMULATED

KINDS_OF_EVENTS = {
    "N-1": "The events are N-1: the trip of each infeed that runs in a period.",
    "listed": "The events are those that are listed, and not N-1.",
}


def events_section(events: pd.DataFrame, kind: str, numbers: pd.Series | None, names: pd.Series) -> Section:
    lead = KINDS_OF_EVENTS.get(kind, f"The events are {kind}.")
    if events["set_aside"].any():
        lead += " One that is set aside fails with nothing bought, and nothing is bought for it."
    shown = with_bus_names(numbered(numbers, events), names).assign(room=100 * events["room"])
    columns: list[Column] = [*EVENT_COLUMNS, "time", *ROCOF_COLUMNS, *NADIR_COLUMNS, ("room", "Room (%)")]
    columns += ["set_aside"] if events["set_aside"].any() else []
    caption = f"{count(len(events), 'event')}, each in its tightest period, and the tightest first"
    return Section("Events", [Text([lead]), table(shown, caption, columns)])


def periods_section(periods: pd.DataFrame, requirement: Requirement) -> Section:
    words = requirement.words
    columns: list[Column] = [
        "time",
        "hours",
        ("residual_mws", "Residual (MW·s)"),
        ("inertia_mws", "Contracts available (MW·s)"),
        ("worst_case_before", words.label(f"{words.value} before")),
        ("worst_case", words.label(f"{words.value} after")),
        ("nadir_before_hz", "Nadir before (Hz)"),
        ("nadir_hz", "Nadir after (Hz)"),
        "worst_event",
        "shortfall_mws",
        "set_aside",
        ("room", "Room (%)"),
        ("simulated_events", "Events simulated"),
        ("ground", "Note"),
    ]
    periods = largest_first(periods, "worst_case")
    if requirement.simulated:
        periods = periods.sort_values("room", kind="stable", na_position="first")
        periods = periods.assign(room=100 * periods["room"], ground=periods["ground"].replace(SIMULATED, ""))
    return Section("Periods", [table(periods, "Tightest first", columns)])
