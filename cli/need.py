"""The need command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import largest_first, say, show, show_json, wrote
from .outputs import check_outputs
from .results import NOT_MET


@click.command()
@click.option("--rocof", type=float, metavar="HZ_PER_S", help="Limit on the RoCoF over the window.")
@click.option("--scope", type=click.Choice(["bus", "system"]), help="Where that limit holds.  [default: bus]")
@requirements.code
@click.option("--buses", metavar="BUSES", help="Build only at these buses, as in 4,5,6.  [default: anywhere]")
@click.option("--delay", "delay_s", type=float, default=0.5, show_default=True, help="Delay of the response, in s.")
@click.option("--ramp", "ramp_s", type=float, default=0.5, show_default=True, help="Its ramp to full power, in s.")
@shared.periods
@shared.snapshots
@shared.files("events")
@shared.strict
@shared.tau
@click.option("--export", type=shared.FILE, metavar="FILE", help="Write the invitation to tender, as .xlsx or .csv.")
@shared.report
@shared.rows
@shared.as_json
def need(
    files: shared.Files,
    snapshots: shared.Snapshots,
    rocof: float | None,
    scope: Any,
    code: dict[str, Any],
    buses: str | None,
    export: Path | None,
    report: Path | None,
    rows: int,
    as_json: bool,
    **given: Any,
) -> None:
    """Find how much inertia and response a grid code needs, and where.

    It needs no offers. If events are set aside or a period cannot be simulated, the need of the others is still
    written, and the exit code is 3.

    \b
    Examples:
      pp-inertia need case.raw --dyr case.dyr --rocof 1 --nadir 49.2 --report need.html --export invitation.xlsx
      pp-inertia need case.raw --dyr case.dyr --rocof 1 --snapshot winter.raw --snapshot summer.raw --buses 4,5,6
    """
    if rocof is None and not code.keys() & requirements.FREQUENCY_LIMITS:
        raise click.UsageError("Give a limit: --rocof, --nadir, --zenith or --steady-state.")
    grid_code = ppi.GridCode(rocof, scope=scope or "bus", **code)
    check_outputs([*files.paths, *snapshots.paths, given["in_service"], given["p_mw"]], tables=export, report=report)
    net = files.load()
    given = {name: value for name, value in given.items() if value is not None}
    sites = None if buses is None else _bus_indices(net, buses)
    result = ppi.assess_need(net, grid_code, buses=sites, **snapshots.load(files), **files.reading, **given)
    tables = result.tables()

    written = []
    if report:
        ppi.write_report(result, report)
        written.append(report)
    if export:
        written += ppi.save_tables(tables, export)

    if as_json:
        figures = {"met": result.met, "inertia_mws": result.inertia_mws, "response_mw": result.response_mw}
        found = {"buses": tables["buses"], "frontier": result.frontier, "periods": result.periods}
        show_json({"code": str(grid_code), **figures, **found, "notes": result.notes})
    else:
        say(result)
        if result.inertia_mws or result.response_mw:
            show("Buses", largest_first(tables["buses"], "inertia_mws", "response_mw", "effectiveness"), rows=rows)
        if len(result.frontier) > 1:
            show("From the least inertia to the least response", result.frontier)
    wrote(*written)
    if not result.met:
        click.get_current_context().exit(NOT_MET)


def _bus_indices(net: Any, text: str) -> list[int]:
    """In a MATPOWER case, the user gives the case's own numbers."""
    buses = ppi.with_case_numbers(net, net.bus[[]].rename_axis("bus"))
    index_of = dict(zip(map(str, buses.index), buses.get("bus_index", buses.index), strict=True))
    numbers = text.replace(",", " ").split()
    if unknown := [number for number in numbers if number not in index_of]:
        raise ppi.InputError(f"--buses: the grid has no bus {', '.join(unknown)}. Give numbers, as in 4,5,6.")
    return [index_of[number] for number in numbers]
