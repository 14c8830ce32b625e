"""demo, clear and report: the commands that end in a cleared net."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import show_json, wrote
from .export import check_psse, psse, write_psse
from .options import FILE, Files
from .outputs import check_outputs
from .results import check_as_json, exit_unless_final, misses_events_set_aside, needs_check, show_check, show_market

CHECKED_EVENTS = 50
"""How many of the worst events the check of a result simulates. More would miss fewer, and take longer."""

output = click.option(
    "-o", "--output", type=FILE, metavar="FILE", help="Write the net with its results as pandapower JSON."
)


@click.command()
@click.argument("example", type=click.Choice(["three_region", "windy_case39", "grid_code"]), default="three_region")
@output
@shared.export
@shared.report
@shared.rows
@shared.as_json
def demo(example: str, **outputs: Any) -> None:
    """Clear a bundled example.

    three_region is the paper's case: 12 buses, 15 offers, and a guarantee on primary control effort. windy_case39 has
    wind farms, illustrative offers from batteries, and a RoCoF limit of 1 Hz/s after the loss of any infeed.
    grid_code adds governors and fast response to it, and asks for 1 Hz/s over 500 ms and a nadir of 59.2 Hz.

    \b
    Examples:
      pp-inertia demo
      pp-inertia demo grid_code -o result.json --report report.html
    """
    check_outputs([], net=outputs["output"], tables=outputs["export"], report=outputs["report"])
    if example == "three_region":
        net = ppi.three_region()
        ppi.run_market(net, ppi.PrimaryEffort(pi_tot=9, limit=0.29))
    elif example == "grid_code":
        net = ppi.windy_case39(dynamic=True)
        ppi.run_market(net, ppi.GridCode(rocof_hz_per_s=1.0, nadir_hz=59.2))
    else:
        net = ppi.windy_case39()
        ppi.run_market(net, ppi.Rocof(1.0))
    _deliver(net, **outputs)


@click.command()
@requirements.requirement
@shared.files(*shared.BIDS, "events")
@shared.candidates
@shared.options("payment", "shortfall", "linearise")
@shared.time_limit
@psse
@output
@shared.export
@shared.report
@shared.rows
@shared.as_json
def clear(
    files: Files,
    requirement: requirements.Requirement | None,
    options: dict[str, Any],
    candidates: Path | None,
    time_limit_s: float | None,
    psse: Path | None,
    **outputs: Any,
) -> None:
    """Clear the market on a grid.

    GRID is a pandapower JSON or Excel file, a MATPOWER case, or a PSS/E raw file. With no requirement, a result file
    is cleared again as it was before. If events that no purchase cures are set aside, the result is still written,
    and the exit code is 3.

    \b
    Examples:
      pp-inertia clear case.raw --dyr case.dyr --offers offers.csv --rocof 1 --window 0.5 --nadir 49.2
      pp-inertia clear grid.json --offers offers.csv --rocof 1
      pp-inertia clear grid.json --offers offers.csv --pi-tot 9 --limit 0.29 -o result.json
      pp-inertia clear grid.json --rocof 0.5 --scope system --shortfall-price 50 --export result.xlsx
    """
    sheets = [*files.sheets, candidates]
    check_outputs(sheets, net=outputs["output"])
    check_outputs([files.grid, *sheets], tables=outputs["export"], report=outputs["report"])
    check_psse(files, psse)
    net = files.load()
    plans = ppi.read_candidates(net, candidates, **files.reading) if candidates else None
    requirement = requirements.needed_or_stored(requirement, options, net)
    ppi.run_market(net, requirement, time_limit_s=time_limit_s, candidates=plans, **options)
    wrote(*write_psse(net, files, psse))
    _deliver(net, **outputs)


@click.command()
@click.argument("result", type=FILE)
@click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    default="report.html",
    show_default=True,
    help="The HTML file to write.",
)
def report(result: Path, output: Path) -> None:
    """Write an HTML report on a result.

    RESULT is a file from clear -o, or a folder from schedule -o.

    \b
    Example:
      pp-inertia report result.json -o report.html
    """
    check_outputs([result], report=output)
    subject = ppi.load_schedule(result) if result.is_dir() else ppi.load_grid(result)
    ppi.write_report(subject, output)
    wrote(output)


def _deliver(net: Any, output: Path | None, export: Path | None, report: Path | None, rows: int, as_json: bool) -> None:
    """Files come first, so that a closed pipe cannot lose them, and the one that may replace the input comes last."""
    result = ppi.read_result(net)
    written = []
    if report:
        ppi.write_report(net, report)
        written.append(report)
    if export:
        written += ppi.save_tables(result.tables(), export)
    if output:
        ppi.save_grid(net, output)
        written.append(output)

    check = _try_check(net) if needs_check(result) else None
    if as_json:
        show_json(
            {
                "requirement": str(result.requirement),
                "met": result.met,
                **result.tables(),
                "run": result.run,
                "notes": result.notes,
                "check": check_as_json(check) if check else None,
            }
        )
    else:
        show_market(result, rows)
        if check:
            click.echo()
            show_check(check, rows)
    wrote(*written)
    exit_unless_final(result.run, misses=misses_events_set_aside(result))


def _try_check(net: Any) -> Any | None:
    """The market's result stands, whatever becomes of its check."""
    try:
        return ppi.verify(net, worst=CHECKED_EVENTS)
    except ppi.InputError as error:
        message = f"The awards could not be checked in the dynamic model: {error}"
        warnings.warn(message, ppi.InertiaWarning, stacklevel=1)
        return None
