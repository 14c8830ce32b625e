"""What a report says of a check against a grid code."""

from functools import partial

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.analysis.check import Check
from pp_inertia.errors import count
from pp_inertia.report.assumptions import notes_block
from pp_inertia.report.blocks import Block, Page, Section, Text, picture, table
from pp_inertia.report.map import plot_map
from pp_inertia.report.series_plots import plot_frequency


def check_page(check: Check) -> Page:
    plot, events, chart = check_blocks(check)
    sections = [
        Section("The worst event", [plot]),
        Section("Map", [Text(["Each bus shows the worst of all events. Dark buses are the weak ones."]), chart]),
        Section("Events", [events]),
        Section("Data and assumptions", [notes_block(check.notes), Text(check._basis, "list")]),
    ]
    title = ": ".join(filter(None, ["Grid code check", as_text(check._net.get("name"))]))
    return Page(
        title, f"The grid code is {'met' if check.met else 'not met'}", check.met, str(check).split("\n"), sections
    )


def check_blocks(check: Check) -> list[Block]:
    """The worst event, the table of events, and the map."""
    events = check.tables()["events"].sort_values(["met", "rocof_hz_per_s"], ascending=[True, False], kind="stable")
    events["met"] = events["met"].map({True: "yes", False: "no"})
    columns = (
        "name: Event, bus, p_mw: Size (MW), rocof_hz_per_s: Worst RoCoF (Hz/s), rocof_bus: At bus",
        "centre_rocof_hz_per_s: At the centre (Hz/s), nadir_hz: Nadir (Hz), met, note",
    )
    return [
        picture(partial(plot_frequency, check), "Frequency after the worst event, against the limits"),
        table(events, f"{count(len(events), 'event')}, those that miss the code first", *columns),
        picture(partial(plot_map, check), "Map of the worst RoCoF by bus", 5.2 if len(check.buses) < 200 else 7.5),
    ]
