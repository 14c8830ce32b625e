"""demo, clear and report: the commands that end in a cleared net."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json
from .options import FILE, Files
from .outputs import check_outputs, wrote
from .verify import show_check, summary

CHECKED_EVENTS = 50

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
        ppi.run_market(net := ppi.three_region(), ppi.PrimaryEffort(pi_tot=9, limit=0.29))
    elif example == "grid_code":
        ppi.run_market(net := ppi.windy_case39(dynamic=True), ppi.GridCode(1.0, 59.2))
    else:
        ppi.run_market(net := ppi.windy_case39(), ppi.Rocof(1.0))
    _deliver(net, **outputs)


@click.command()
@requirements.requirement
@shared.files("offers", "response", "events")
@click.option("--candidates", type=FILE, metavar="FILE", help="Sheet of plans for a grid code's market to try too.")
@shared.options("payment", "shortfall", "linearise")
@shared.time_limit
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
    time_limit_s: float,
    **outputs: Any,
) -> None:
    """Clear the market on a grid.

    GRID is a pandapower JSON or Excel file, a MATPOWER case, or a PSS/E raw file. With no requirement, a result file
    is cleared again as it was before.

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
    net = files.load()
    plans = ppi.read_candidates(net, candidates, **files.reading) if candidates else None
    requirement = requirements.needed_or_stored(requirement, options, net)
    ppi.run_market(net, requirement, time_limit_s=time_limit_s, candidates=plans, **options)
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
    ppi.write_report(ppi.load_schedule(result) if result.is_dir() else ppi.load_grid(result), output)
    wrote(output)


def _deliver(net: Any, output: Path | None, export: Path | None, report: Path | None, rows: int, as_json: bool) -> None:
    """Files come first, so that a closed pipe cannot lose them, and the one that may replace the input comes last."""
    result, written = ppi.read_result(net), []
    if report:
        ppi.write_report(net, report)
        written.append(report)
    if export:
        written += ppi.save_tables(result.tables(), export)
    if output:
        ppi.save_grid(net, output)
        written.append(output)
    check = _checked(net) if result.requirement.grid_code and result.allowed_set is None else None
    if as_json:
        show_json(
            {
                "requirement": str(result.requirement),
                "met": result.met,
                **result.tables(),
                "run": result.run,
                "notes": result.notes,
                "check": check and summary(check),
            }
        )
    else:
        say(result)
        worst = f"{result.requirement.words.worst}\n{result.requirement.words.unit}".strip()
        show(
            "Allocations",
            result.summary.drop(columns="room", errors="ignore").rename(
                columns={"worst_case": worst, "shortfall_mws": "shortfall_sum"}
            ),
        )
        owners = result.owners[result.owners.filter(["inertia_mws", "response_mw"]).any(axis=1)].sort_values(
            "payment", ascending=False, kind="stable"
        )
        show("Winners", owners, rows=rows)
        tables = result.tables()
        if result.floors is not None:
            show("Floors", result.floors, rows=rows)
        buses = (
            tables["buses"]
            .query("procured_mws > 0 or shortfall_mws > 0")
            .sort_values(["shortfall_mws", "procured_mws"], ascending=False)
        )
        columns = ["residual_mws", "procured_mws", "effective_mws", "required_mws", "shortfall_mws", "price_per_mws"]
        show("Buses with an award or a shortfall", buses, columns, rows)
        events = (
            tables["events"]
            .sort_values(["binding", "rocof_before_hz_per_s"], ascending=False, kind="stable")
            .rename_axis(None)
        )
        columns = ["name", "bus", "p_mw", "rocof_before_hz_per_s", "rocof_after_hz_per_s", "shortfall_mws", "binding"]
        if result.allowed_set is not None:
            response = tables["response"].sort_values("p_mw", ascending=False).rename(columns={"p_mw": "response_mw"})
            show("Fast response", response, ["name", "owner", "bus", "response_mw", "price_per_mw", "payment"], rows)
            columns[5:5] = ["nadir_before_hz", "nadir_after_hz"]
        show("RoCoF of the worst events" if result.allowed_set is None else "The worst events", events, columns, rows)
        if check:
            click.echo()
            show_check(check, rows)
    if written:
        wrote(*written)


def _checked(net: Any) -> Any | None:
    """The market's result stands, whatever becomes of its check."""
    try:
        return ppi.verify(net, worst=CHECKED_EVENTS)
    except ppi.InputError as error:
        warnings.warn(
            f"The awards could not be checked in the dynamic model: {error}", ppi.InertiaWarning, stacklevel=1
        )
        return None
