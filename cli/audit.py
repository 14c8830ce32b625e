"""The audit command."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json, wrote
from .outputs import check_outputs


@click.command()
@requirements.requirement
@shared.files(*shared.BIDS, "events")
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
    check_outputs(files.paths, tables=export)
    net = files.load()
    requirement = requirements.needed_or_stored(requirement, options, net)
    audited = ppi.audit_market(net, requirement, owners=owners or None, time_limit_s=time_limit_s, **options)
    tables = audited.tables()
    if cost_curve:
        tables["cost_curve"] = ppi.cost_curve(net, requirement, **options)
    if export:
        wrote(*ppi.save_tables(tables, export))
    if as_json:
        coalition = dataclasses.asdict(audited.coalition)
        show_json(
            {**tables, "coalition": coalition, "value": audited.value, "posted": audited.posted, "notes": audited.notes}
        )
        return
    _say_findings(audited, rows)
    show("The bill under each rule", audited.bills)
    show("The lowest posted price that draws enough", audited.posted.to_frame().T.dropna())
    show("Concentration of supply", audited.concentration, rows=rows)
    _show_gains(audited, rows)
    if cost_curve:
        show("Cost curve", tables["cost_curve"])


def _say_findings(audited: Any, rows: int) -> None:
    say(f"Requirement: {audited.requirement}.")
    if math.isfinite(audited.value):
        say(f"The inertia bought is worth {audited.value:,.2f}.")

    pivotal = audited.owners.index[audited.owners["pivotal"]]
    if len(pivotal):
        ellipsis = " …" if len(pivotal) > rows else ""
        say(f"Pivotal owners: {', '.join(pivotal[:rows])}{ellipsis}.")
    else:
        say("No owner is pivotal.")

    coalition = audited.coalition
    if coalition.owners:
        say(
            f"Under VCG, {', '.join(coalition.owners)} together get {coalition.gain:,.2f} "
            "more than one owner of all their offers would."
        )
    elif coalition.proven:
        say("No set of owners gets more under VCG than it would as one owner: VCG is in the core.")


def _show_gains(audited: Any, rows: int) -> None:
    """A row for each owner that gains, and a column for each payment rule."""
    payment_rules = audited.bills.index[:-1]  # the last bill is the regulatory rule's
    gains = audited.gains["gain"].unstack().reindex(columns=payment_rules).rename_axis(columns=None)
    gains = gains[(gains != 0).any(axis=1)].sort_values("pay_as_bid", ascending=False)
    show("Best gain found from a lone misreport", gains, rows=rows)
    if gains.empty:
        say("\nNo lone misreport that was tried gains anything.")
