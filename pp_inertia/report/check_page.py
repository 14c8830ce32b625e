"""What a report says of a check against a grid code."""

from functools import partial

import numpy as np

from pp_inertia.analysis.check import Check
from pp_inertia.errors import count
from pp_inertia.report.assumptions import notes_block
from pp_inertia.report.blocks import Page, Picture, Section, Table, Text, page_title, with_content
from pp_inertia.report.check_plot import plot_check
from pp_inertia.report.limits import limits_section
from pp_inertia.report.map import plot_map
from pp_inertia.report.pictures import map_height, picture
from pp_inertia.report.tables import EVENT_COLUMNS, FAILURE_COLUMNS, Column, table


def check_page(check: Check) -> Page:
    map_lead = Text(["Each bus shows the worst of all events. Dark buses are the weak ones."])
    sections = [
        limits_section(check),
        Section("Map", [map_lead, rocof_map(check)]) if np.isfinite(check.buses["rocof_hz_per_s"]).any() else None,
        Section("Events", [events_table(check)]),
        Section("Data and assumptions", [notes_block(check.notes), Text(check._basis, "list")]),
    ]
    verdict = f"The grid code is {'met' if check.met else 'not met'}"
    title = page_title("Grid code check", check._net)
    return Page(title, verdict, check.met, str(check).split("\n"), with_content(sections))


def worst_event_plot(check: Check) -> Picture:
    return picture(partial(plot_check, check), "Frequency after the worst event, against the limits")


def rocof_map(check: Check) -> Picture:
    return picture(partial(plot_map, check), "Map of the worst RoCoF by bus", map_height(len(check.buses)))


def events_table(check: Check) -> Table:
    events = check.tables()["events"].sort_values(["met", "rocof_hz_per_s"], ascending=[True, False], kind="stable")
    events["met"] = events["met"].map({True: "yes", False: "no"})
    columns: list[Column] = [
        *EVENT_COLUMNS,
        ("rocof_hz_per_s", "Worst RoCoF (Hz/s)"),
        ("rocof_bus", "At bus"),
        ("centre_rocof_hz_per_s", "At the centre (Hz/s)"),
        "nadir_hz",
        *([("peak_hz", "Zenith (Hz)")] if check.code.zenith_hz else []),
        ("steady_state_hz", "Settles at (Hz)"),
        "met",
        *FAILURE_COLUMNS,
        "note",
    ]
    return table(events, f"{count(len(events), 'event')}, those that miss the code first", columns)
