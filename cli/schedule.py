"""The schedule command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import largest_first, say, show, show_json, wrote
from .options import FILE
from .outputs import check_outputs
from .results import NOT_MET, with_award

SHEETS_OVER_TIME = ("in_service", "p_mw", "capacity_mws", "price_per_mws")


@click.command()
@shared.periods
@click.option("--capacity-mws", type=FILE, metavar="FILE", help="Sheet of the offers' capacities, a column per offer.")
@click.option("--price-per-mws", type=FILE, metavar="FILE", help="Sheet of the offers' prices.")
@requirements.requirement
@shared.files(*shared.BIDS, "events")
@shared.options("payment", "shortfall")
@click.option(
    "-o",
    "--output",
    "folder",
    type=FILE,
    metavar="FOLDER",
    help="Write Parquet results here as they come; resume from here.",
)
@shared.export
@shared.report
@shared.rows
@shared.as_json
def schedule(
    files: shared.Files,
    requirement: requirements.Requirement | None,
    options: dict[str, Any],
    export: Path | None,
    report: Path | None,
    rows: int,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Clear the market period after period.

    Prices are per MW·s and hour. If a period does not clear or has events that are set aside, all periods are still
    written, and the exit code is 3.

    \b
    Examples:
      pp-inertia schedule grid.json --in-service commitment.csv --p-mw dispatch.csv --rocof 1 --report day.html
      pp-inertia schedule grid.json --p-mw year.csv --rocof 1 -o year --scheduler tcp://127.0.0.1:8786
    """
    requirement = requirements.needed(requirement)
    sheets = [arguments[name] for name in SHEETS_OVER_TIME]
    if not any(sheets):
        raise click.UsageError("Give at least one of --in-service, --p-mw, --capacity-mws and --price-per-mws.")
    check_outputs([*files.paths, *sheets], tables=export, report=report)
    result = ppi.run_schedule(files.load(), requirement, **files.reading, **arguments, **options)

    written = []
    if arguments["folder"]:
        written.append(arguments["folder"])
    if export:
        written += result.export(export)
    if report:
        ppi.write_report(result, report)
        written.append(report)

    periods = result.periods
    if as_json:
        tables = {"periods": periods, "settlement": result.settlement}
        show_json({"requirement": str(requirement), **tables, "notes": result.notes})
    else:
        _show_schedule(result, rows)
    wrote(*written)
    failed = (periods["status"] != "cleared").sum()
    if failed:
        raise ppi.ClearingError(f"{failed:,} of {len(periods):,} periods did not clear. The note of each says why.")
    if "set_aside" in periods and periods["set_aside"].ne("").any():
        click.get_current_context().exit(NOT_MET)


def _show_schedule(result: Any, rows: int) -> None:
    periods = result.periods
    say(result)
    show("Settlement", largest_first(result.settlement, "payment"), rows=rows)
    columns = ["residual_mws", "inertia_mws", "payment", "worst_case_before", "worst_case"]
    show("Dearest periods", largest_first(with_award(periods), "payment"), columns, rows)
    short = periods[(periods["status"] != "cleared") | (periods["shortfall_mws"] > 0)]
    columns = ["status", "residual_mws", "shortfall_mws", "worst_case_before", *periods.filter(["set_aside"])]
    show("Periods that fall short or did not clear", short, columns, rows)
