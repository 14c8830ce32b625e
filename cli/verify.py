"""The verify command."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import show_json, wrote
from .outputs import check_outputs
from .results import NOT_MET, check_as_json, holds_result, show_check


@click.command()
@click.option("--rocof", "rocof_hz_per_s", type=float, metavar="HZ_PER_S", help="Limit on the RoCoF over the window.")
@click.option("--scope", type=click.Choice(["bus", "system"]), help="Where that limit holds.  [default: bus]")
@requirements.code
@click.option(
    "--allocation",
    metavar="NAME",
    help="Which purchase of a result file counts: none, regulatory, market or 'without OWNER'.  [default: market]",
)
@click.option("--worst", type=click.IntRange(min=1), metavar="N", help="Run only the N events that look worst.")
@click.option(
    "--duration", "duration_s", type=float, metavar="S", help="Least time to follow each event.  [default: 30]"
)
@shared.files("events")
@click.option("--linearise", type=click.Choice(["flat", "ac"]), help="How the network is linearised.  [default: ac]")
@shared.strict
@shared.tau
@shared.export
@shared.report
@shared.rows
@shared.as_json
def verify(
    files: shared.Files,
    code: dict[str, Any],
    export: Path | None,
    report: Path | None,
    rows: int,
    as_json: bool,
    **given: Any,
) -> None:
    """Check every event against a grid code. Exits with 3 if it is not met.

    It needs no offers. If GRID is a result file, its awards are built in, and its limits are the default.

    \b
    Examples:
      pp-inertia verify case.raw --dyr case.dyr --rocof 1 --nadir 59.2 --report check.html
      pp-inertia verify result.json --device x_pu=0.15
    """
    given = {name: value for name, value in (given | code).items() if value is not None}
    of_code = {field.name for field in dataclasses.fields(ppi.GridCode)} - {"device"}
    limits = {name: given.pop(name) for name in of_code & given.keys()}
    check_outputs(files.paths, tables=export, report=report)
    net = files.load()
    check = ppi.verify(net, _code(net, limits), **given)

    written = []
    if report:
        ppi.write_report(check, report)
        written.append(report)
    if export:
        written += ppi.save_tables(check.tables(), export)

    if as_json:
        show_json({**check_as_json(check), "buses": check.tables()["buses"]})
    else:
        show_check(check, rows)
    wrote(*written)
    if not check.met:
        click.get_current_context().exit(NOT_MET)


def _code(net: Any, limits: dict[str, Any]) -> ppi.GridCode:
    """The code that the options state. If they set no limit, they amend that of the net's result."""
    if limits.keys() & {"rocof_hz_per_s", *requirements.FREQUENCY_LIMITS}:
        return ppi.GridCode(**limits)
    stored: ppi.GridCode | None = ppi.read_result(net).requirement.grid_code if holds_result(net) else None
    if not stored:
        raise click.UsageError("Give a limit: --rocof, --nadir, --zenith or --steady-state.")
    return dataclasses.replace(stored, **limits)
