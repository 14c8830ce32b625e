"""The inspect command."""

import warnings
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared
from .display import say, show, show_json
from .outputs import check_outputs, wrote


@click.command()
@shared.files("events")
@shared.options("linearise")
@click.option(
    "--write-units",
    type=shared.FILE,
    metavar="FILE",
    help="Write the unit data as .xlsx or .csv, to correct and pass to --units.",
)
@shared.export
@shared.rows
@shared.as_json
def inspect(
    files: shared.Files,
    options: dict[str, Any],
    write_units: Path | None,
    export: Path | None,
    rows: int,
    as_json: bool,
) -> None:
    """Show a grid's inertia, weakest buses and worst events.

    It needs no offers, and says what it had to assume.

    \b
    Examples:
      pp-inertia inspect grid.json --write-units units.xlsx
      pp-inertia inspect grid.json --units units.xlsx
    """
    check_outputs([files.grid, *files.sheets], tables=write_units)
    check_outputs([files.grid, *files.sheets, write_units], tables=export)
    net = files.load()
    if write_units:  # first, as the sheet is also the way to mend data that the inspection refuses
        wrote(*ppi.save_tables({"units": ppi.with_case_numbers(net, ppi.unit_data(net))}, write_units))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppi.InertiaWarning)  # all notes are printed below
        found = ppi.inspect_net(net, **options)
    tables = {name: ppi.with_case_numbers(net, getattr(found, name)) for name in ("events", "buses", "nodes", "units")}
    if export:
        wrote(*ppi.save_tables(tables, export))
    if as_json:
        show_json({"f_hz": net.f_hz, **tables, "notes": found.notes})
        return
    say(
        f"{len(found.buses):,} of {len(net.bus):,} buses are energised, at {net.f_hz:g} Hz. "
        f"Nodes, the buses with inertia: {len(found.nodes):,}. "
        f"Inertia: {found.buses['residual_mws'].sum():,.0f} MW·s. "
        f"Damping: {found.buses['damping_mw_per_hz'].sum():,.0f} MW/Hz."
    )
    trips = [f"{et}:{element:.0f}" if et else None for et, element in found.events[["et", "element"]].to_numpy()]
    columns = ["name", "trips", "bus", "p_mw", "effective_mws", "rocof_hz_per_s", "system_rocof_hz_per_s"]
    show("Worst events", tables["events"].rename_axis(None).assign(trips=trips), columns, rows)
    columns = ["name", "residual_mws", "effective_mws"]
    show("Weakest buses, by the inertia that a disturbance there meets", tables["buses"], columns, rows)
    show("Weakest nodes, which --pi-tot lifts to one level", tables["nodes"], list(found.nodes), rows)
    say("\n" + ("\n".join(f"Note: {note}" for note in found.notes) or "All unit data were given; none were assumed."))
