"""The inspect command."""

import copy
import warnings
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared
from .display import say, show, show_json, wrote
from .outputs import check_outputs


@click.command()
@shared.files(*shared.BIDS, "events")
@shared.options("linearise")
@click.option(
    "--write-units",
    type=shared.FILE,
    metavar="FILE",
    help="Write the unit data as .xlsx or .csv, to correct and pass to --units.",
)
@click.option(
    "--write-offers", type=shared.FILE, metavar="FILE", help="Write an empty sheet of offers, and a list of the buses."
)
@click.option(
    "--write-events",
    type=shared.FILE,
    metavar="FILE",
    help="Write the N-1 events as .xlsx or .csv, to add to or drop from and pass to --events.",
)
@shared.export
@shared.rows
@shared.as_json
def inspect(
    files: shared.Files,
    options: dict[str, Any],
    write_units: Path | None,
    write_offers: Path | None,
    write_events: Path | None,
    export: Path | None,
    rows: int,
    as_json: bool,
) -> None:
    """Show a grid's inertia, weakest buses and worst events.

    It needs no offers, and says what it had to assume.

    \b
    Examples:
      pp-inertia inspect grid.json --write-units units.xlsx
      pp-inertia inspect grid.json --write-offers offers.xlsx --write-events events.xlsx
      pp-inertia inspect grid.json --units units.xlsx --offers offers.xlsx
    """
    check_outputs(files.paths, tables=write_units)
    check_outputs([*files.paths, write_units], tables=write_offers)
    check_outputs([*files.paths, write_units, write_offers], tables=write_events)
    check_outputs([*files.paths, write_units, write_offers, write_events], tables=export)
    net = files.load()
    if write_units:  # first, as the sheet is also the way to mend data that the inspection refuses
        units = ppi.with_case_numbers(net, ppi.unit_data(net))
        wrote(*ppi.save_tables({"units": units}, write_units))
    if write_offers:
        wrote(*ppi.save_tables(_offer_form(net), write_offers))
    if write_events:
        wrote(*ppi.save_tables({"events": _event_list(net)}, write_events))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppi.InertiaWarning)  # all notes are printed below
        inspection = ppi.inspect_net(net, **options)
    tables = {
        "events": ppi.with_case_numbers(net, inspection.events),
        "buses": ppi.with_case_numbers(net, inspection.buses),
        "nodes": ppi.with_case_numbers(net, inspection.nodes),
        "units": ppi.with_case_numbers(net, inspection.units),
    }
    if export:
        wrote(*ppi.save_tables(tables, export))
    if as_json:
        sheets = {kind: {"columns": read.columns, "left_out": read.left_out} for kind, read in files.understood.items()}
        models = {"own_models": inspection.own_models, "replaced_models": inspection.replaced_models}
        figures = {"f_hz": net.f_hz, "primary_effort": inspection.primary_effort}
        show_json({**figures, **tables, "sheets": sheets, **models, "notes": inspection.notes})
        return
    _say_totals(net, inspection)
    for kind, read in files.understood.items():
        _show_sheet(kind, read, rows)
    _show_events(tables["events"], rows)
    columns = ["name", "residual_mws", "effective_mws"]
    show("Weakest buses, by the inertia that a disturbance there meets", tables["buses"], columns, rows)
    show("Weakest nodes, which --pi-tot lifts to one level", tables["nodes"], list(inspection.nodes), rows)
    say(f"With --pi-tot 1, the effort Γ is now {inspection.primary_effort:.3g}. A lower --limit buys inertia.")
    _show_models(inspection, rows)
    notes = "\n".join(f"Note: {note}" for note in inspection.notes)
    say("\n" + (notes or "Every unit's rating, inertia, droop and reactance were given."))


def _say_totals(net: Any, inspection: Any) -> None:
    buses = inspection.buses
    say(
        f"{len(buses):,} of {len(net.bus):,} buses are energised, at {net.f_hz:g} Hz. "
        f"Nodes, the buses with inertia: {len(inspection.nodes):,}. "
        f"Inertia: {buses['residual_mws'].sum():,.0f} MW·s. "
        f"Damping: {buses['damping_mw_per_hz'].sum():,.0f} MW/Hz."
    )


def _show_models(inspection: Any, rows: int) -> None:
    if inspection.own_models:
        own = ", ".join(f"{part} {int(share * 100 + 1e-9)} %" for part, share in inspection.own_models.items())
        say(f"\nShare of the machines' rating that is simulated with its own {own}.")
    replaced = inspection.replaced_models.set_index("part")
    show("Models that are replaced", replaced, ["model", "simulated_as", "units", "sn_mva"], rows)


def _show_sheet(kind: str, read: Any, rows: int) -> None:
    """How a loader understood a sheet."""
    factor = read.columns["factor"]
    columns = read.columns.assign(
        factor=factor.map("{:g}".format).mask(factor.isna()),
        read_as=read.columns["read_as"].fillna("(not used)"),
    )
    show(f"Columns of the {kind} sheet", columns)
    show(f"Rows left out of the {kind} sheet", read.left_out, rows=rows)


def _show_events(events: Any, rows: int) -> None:
    """Each trip is named as --trip takes it."""
    trips = [f"{et}:{element:.0f}" if et else None for et, element in events[["et", "element"]].to_numpy()]
    columns = ["name", "trips", "bus", "p_mw", "effective_mws", "rocof_hz_per_s", "system_rocof_hz_per_s"]
    show("Worst events", events.rename_axis(None).assign(trips=trips), columns, rows)


def _event_list(net: Any) -> Any:
    """The N-1 events as a sheet, whatever events the net lists. Its column for the bus is as in the form for offers."""
    net = copy.deepcopy(net)
    net.pop("inertia_event", None)
    if not len(ppi.create_n1_events(net)):
        raise ppi.InputError("The grid has no infeed that can trip, so there are no N-1 events to write.")
    events = ppi.with_case_numbers(net, net["inertia_event"][["name", "bus", "p_mw", "et", "element"]])
    events = events.drop(columns="bus_index") if "bus_index" in events else events.rename(columns={"bus": "bus_index"})
    return events.astype({"element": int}).set_index("name")


def _offer_form(net: Any) -> dict[str, Any]:
    """An empty sheet of offers, and the buses. Its column for the bus is one that no name can be mistaken for."""
    import pandas as pd

    in_service = net.bus[net.bus["in_service"].eq(True)]
    buses = ppi.with_case_numbers(net, in_service.filter(["name", "vn_kv", "zone"]).rename_axis("bus"))
    has_case_numbers = "bus_index" in buses
    buses = buses.drop(columns="bus_index") if has_case_numbers else buses.rename_axis("bus_index")
    headers = ["name", "owner", buses.index.name, "capacity_mws", "price_per_mws"]
    return {"offers": pd.DataFrame(columns=headers), "buses": buses}
