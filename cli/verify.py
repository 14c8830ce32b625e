"""The verify command."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json
from .outputs import check_outputs, wrote

NOT_MET = 3


@click.command()
@click.option("--rocof", "rocof_hz_per_s", type=float, metavar="HZ_PER_S", help="Limit on the RoCoF over the window.")
@click.option("--window", "window_s", type=float, metavar="S", help="Window of that limit.  [default: 0.5]")
@click.option("--scope", type=click.Choice(["bus", "system"]), help="Where that limit holds.  [default: bus]")
@requirements.nadir
@requirements.margin
@click.option(
    "--allocation",
    type=click.Choice(["none", "regulatory", "market"]),
    help="Which inertia of a result file counts.  [default: market]",
)
@requirements.device
@click.option("--worst", type=click.IntRange(min=1), metavar="N", help="Run only the N events that look worst.")
@click.option("--duration", "duration_s", type=float, metavar="S", help="Time to follow each event.  [default: 30]")
@shared.files("events")
@click.option("--linearise", type=click.Choice(["flat", "ac"]), help="How the network is linearised.  [default: ac]")
@shared.strict
@shared.tau
@shared.export
@shared.report
@shared.rows
@shared.as_json
def verify(
    files: shared.Files, export: Path | None, report: Path | None, rows: int, as_json: bool, **given: Any
) -> None:
    """Check every event against a grid code. Exits with 3 if it is not met.

    It needs no offers. If GRID is a result file, its awards are built in, and its limits are the default.

    \b
    Examples:
      pp-inertia verify case.raw --dyr case.dyr --rocof 1 --nadir 59.2 --report check.html
      pp-inertia verify result.json --device x_pu=0.15
    """
    given = {name: value for name, value in given.items() if value is not None}
    limits: dict[str, Any] = {
        name: given.pop(name) for name in ("rocof_hz_per_s", "nadir_hz", "window_s", "scope", "margin") if name in given
    }
    check_outputs([files.grid, *files.sheets], tables=export, report=report)
    net = files.load()
    if not limits.keys() & {"rocof_hz_per_s", "nadir_hz"}:
        if not (len(net.get("res_inertia_run", ())) and (stored := ppi.read_result(net).requirement.grid_code)):
            raise click.UsageError("Give a limit: --rocof, --nadir, or both.")
        limits = vars(stored) | limits
    check, written = ppi.verify(net, ppi.GridCode(**limits), **given), []
    if report:
        ppi.write_report(check, report)
        written.append(report)
    if export:
        written += ppi.save_tables(check.tables(), export)
    if as_json:
        show_json({**summary(check), "buses": check.tables()["buses"]})
    else:
        show_check(check, rows)
    if written:
        wrote(*written)
    if not check.met:
        click.get_current_context().exit(NOT_MET)


def summary(check: Any) -> dict[str, Any]:
    return {
        "code": dataclasses.asdict(check.code),
        "met": check.met,
        "events": check.tables()["events"],
        "notes": check.notes,
    }


def show_check(check: Any, rows: int) -> None:
    say(check)
    events = check.tables()["events"].sort_values(["met", "rocof_hz_per_s"], ascending=[True, False], kind="stable")
    events = events.assign(met=events["met"].map({True: "yes", False: "no"})).rename_axis(None)
    columns = ["name", "bus", "p_mw", "rocof_hz_per_s", "rocof_bus", "centre_rocof_hz_per_s", "nadir_hz", "met"]
    show("Events in the dynamic model, worst first", events, columns, rows)
