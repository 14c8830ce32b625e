"""The tender command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json
from .options import FILE
from .outputs import check_outputs, wrote


@click.command()
@shared.periods
@click.option("--availability", type=FILE, metavar="FILE", help="Sheet of each offer's available share, from 0 to 1.")
@requirements.requirement
@shared.files("offers", "events")
@shared.options("payment", "shortfall")
@shared.time_limit
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the net with the contracts as units, as JSON.")
@shared.export
@shared.report
@shared.rows
@shared.as_json
def tender(
    files: shared.Files,
    requirement: requirements.Requirement | None,
    options: dict[str, Any],
    output: Path | None,
    export: Path | None,
    report: Path | None,
    rows: int,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Award one set of contracts that holds in every period.

    Prices are for the whole term. With no sheet over time, the grid as it stands is the only period.

    \b
    Examples:
      pp-inertia tender grid.json --offers plants.xlsx --in-service commitment.csv --p-mw dispatch.csv --rocof 1
      pp-inertia tender grid.json --offers plants.xlsx --floor north=40000 --report tender.html -o contracted.json
    """
    requirement, sheets = (
        requirements.needed(requirement),
        [arguments[name] for name in ("in_service", "p_mw", "availability")],
    )
    check_outputs([files.grid, *files.sheets, *sheets], net=output, tables=export, report=report)
    found = ppi.run_tender(net := files.load(), requirement, **files.reading, **arguments, **options)
    tables = found.tables()
    written = ppi.save_tables(tables, export) if export else []
    if report:
        ppi.write_report(found, report)
        written.append(report)
    if output:
        found.add_to(net)
        ppi.save_grid(net, output)
        written.append(output)
    if as_json:
        show_json(
            {
                "requirement": str(requirement),
                "met": found.met,
                **tables,
                "posted": found.posted,
                "run": found.run,
                "notes": found.notes,
            }
        )
    else:
        say(found)
        won = tables["offers"].query("inertia_mws > 0").sort_values("payment", ascending=False, kind="stable")
        show("Contracts", won, ["name", "owner", "bus", "inertia_mws", "cost", "payment"], rows)
        show("What drives the purchase", found.drivers, rows=rows)
        show(
            "Tightest periods",
            found.periods.sort_values("worst_case", ascending=False, kind="stable"),
            rows=min(rows, 5),
        )
    if written:
        wrote(*written)
