"""The tender command."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import largest_first, say, show, show_json, tell, wrote
from .export import check_psse, psse, write_psse
from .options import FILE
from .outputs import check_outputs
from .results import exit_unless_final, show_further_products, show_losers

SHEETS_OVER_TIME = ("in_service", "p_mw", "availability")
_PERIOD_COLUMNS = (
    "residual_mws",
    "worst_case_before",
    "worst_case",
    "nadir_hz",
    "shortfall_mws",
    "room",
    "worst_event",
    "set_aside",
)
TIGHTEST_PERIODS = 5
"""How many periods are printed. More would push the contracts off the screen."""


@click.command()
@shared.periods
@click.option("--availability", type=FILE, metavar="FILE", help="Sheet of each offer's available share, from 0 to 1.")
@shared.snapshots
@requirements.requirement
@shared.files(*shared.BIDS, "events")
@shared.candidates
@shared.options("payment", "shortfall")
@shared.time_limit
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the net with the contracts as units, as JSON.")
@click.option(
    "--resume", "folder", type=FILE, metavar="FOLDER", help="Keep a grid code's simulations here, and resume."
)
@psse
@shared.export
@shared.report
@shared.rows
@shared.as_json
def tender(
    files: shared.Files,
    snapshots: shared.Snapshots,
    requirement: requirements.Requirement | None,
    options: dict[str, Any],
    candidates: Path | None,
    output: Path | None,
    psse: Path | None,
    export: Path | None,
    report: Path | None,
    rows: int,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Award one set of contracts that holds in every period.

    Prices are for the whole term. With no sheet over time and no snapshot, the grid as it stands is the only period.
    If events are set aside or a period cannot be simulated, the result is still written, and the exit code is 3.

    \b
    Examples:
      pp-inertia tender case.raw --dyr case.dyr --offers bids.xlsx --p-mw year.csv --rocof 1 --nadir 49.2 --psse out
      pp-inertia tender grid.json --offers plants.xlsx --floor north=40000 --report tender.html -o contracted.json
    """
    requirement = requirements.needed(requirement)
    sheets = [arguments[name] for name in SHEETS_OVER_TIME]
    check_outputs([*files.paths, *snapshots.paths, *sheets, candidates], net=output, tables=export, report=report)
    check_psse(files, psse)
    net = files.load()
    plans = ppi.read_candidates(net, candidates, **files.reading) if candidates else None
    result = ppi.run_tender(
        net, requirement, candidates=plans, **snapshots.load(files), **files.reading, **arguments, **options
    )
    tables = result.tables()
    if psse and not result.owners.filter(["inertia_mws", "response_mw"]).any(axis=None):
        tell(f"Note: The tender awards no contracts, so nothing is written to {psse}.")
        psse = None
    if output or psse:
        result.add_to(net)

    written = write_psse(net, files, psse)
    if export:
        written += ppi.save_tables(tables, export)
    if report:
        ppi.write_report(result, report)
        written.append(report)
    if output:
        ppi.save_grid(net, output)
        written.append(output)

    if as_json:
        show_json(
            {
                "requirement": str(requirement),
                "met": result.met,
                **tables,
                "posted": result.posted,
                "run": result.run,
                "notes": result.notes,
            }
        )
    else:
        say(result)
        show("Contracts against redispatch", result.summary.drop(columns="set_aside_mws", errors="ignore"))
        contracts = largest_first(tables["offers"].query("inertia_mws > 0"), "payment")
        show("Contracts", contracts, ["name", "owner", "bus", "inertia_mws", "cost", "payment"], rows)
        show_further_products(tables, rows)
        show_losers(tables["offers"], rows)
        show("What drives the purchase", result.drivers, rows=rows)
        periods = largest_first(result.periods, "worst_case")
        if requirement.simulated:
            periods = periods.sort_values("room", kind="stable")
        columns = [column for column in _PERIOD_COLUMNS if column in periods]
        show("Tightest periods", periods, columns, rows=min(rows, TIGHTEST_PERIODS))
    wrote(*written)
    periods = result.periods
    misses = requirement.simulated and (periods["set_aside"].ne("") | periods["shortfall_mws"].eq(math.inf)).any()
    exit_unless_final(result.run, misses=misses)
