"""The audit command."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json
from .outputs import check_outputs, wrote


@click.command()
@requirements.requirement
@shared.files("offers", "response", "events")
@shared.options("shortfall", "linearise")
@click.option(
    "--owner", "owners", multiple=True, metavar="NAME", help="Search misreports of this owner only. Repeatable."
)
@click.option(
    "--time-limit", "time_limit_s", default=120.0, show_default=True, metavar="S", help="For all searches together."
)
@click.option("--cost-curve", is_flag=True, help="Also clear the market over a range of limits.")
@shared.export
@shared.rows
@shared.as_json
def audit(
    files: shared.Files,
    requirement: requirements.Requirement | None,
    options: dict[str, Any],
    owners: tuple[str, ...],
    time_limit_s: float,
    cost_curve: bool,
    export: Path | None,
    rows: int,
    as_json: bool,
) -> None:
    """Compare payment rules, and search for ways to game them.

    The offers are taken as true costs. With no requirement, the run that a result file records is audited.

    \b
    Examples:
      pp-inertia audit result.json
      pp-inertia audit grid.json --offers offers.csv --rocof 1
      pp-inertia audit grid.json --pi-tot 9 --weight 500 --cost-curve --export audit.xlsx
    """
    check_outputs([files.grid, *files.sheets], tables=export)
    net = files.load()
    requirement = requirements.needed_or_stored(requirement, options, net)
    found = ppi.audit_market(net, requirement, owners=owners or None, time_limit_s=time_limit_s, **options)
    tables = found.tables() | ({"cost_curve": ppi.cost_curve(net, requirement, **options)} if cost_curve else {})
    if export:
        wrote(*ppi.save_tables(tables, export))
    if as_json:
        show_json(
            {
                **tables,
                "coalition": dataclasses.asdict(found.coalition),
                "value": found.value,
                "posted": found.posted,
                "notes": found.notes,
            }
        )
        return
    say(f"Requirement: {found.requirement}.")
    if math.isfinite(found.value):
        say(f"The inertia bought is worth {found.value:,.2f}.")
    pivotal, coalition = found.owners.index[found.owners["pivotal"]], found.coalition
    say(
        f"Pivotal owners: {', '.join(pivotal[:rows])}{' …' * (len(pivotal) > rows)}."
        if len(pivotal)
        else "No owner is pivotal."
    )
    if coalition.owners:
        say(
            f"Under VCG, {', '.join(coalition.owners)} together get {coalition.gain:,.2f} "
            "more than one owner of all their offers would."
        )
    elif coalition.proven:
        say("No set of owners gets more under VCG than it would as one owner: VCG is in the core.")
    show("The bill under each rule", found.bills)
    show("The lowest posted price that draws enough", found.posted.to_frame().T.dropna())
    show("Concentration of supply", found.concentration, rows=rows)
    gains = found.gains["gain"].unstack().reindex(columns=found.bills.index[:-1]).rename_axis(columns=None)
    gains = gains[(gains != 0).any(axis=1)].sort_values("pay_as_bid", ascending=False)
    show("Best gain found from a lone misreport", gains, rows=rows)
    if gains.empty:
        say("\nNo lone misreport that was tried gains anything.")
    if cost_curve:
        show("Cost curve", tables["cost_curve"])
