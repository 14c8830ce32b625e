"""A result in plain words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from pp_inertia.errors import count, listing
from pp_inertia.market.payments import RULES
from pp_inertia.requirements.base import Requirement

if TYPE_CHECKING:
    from pp_inertia.results.read import Result
    from pp_inertia.schedule.results import Schedule


def money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or not value else f"{value:.3g}"


def mws(value: float) -> str:
    return f"{value:,.0f} MW·s" if abs(value) >= 100 else f"{value:.3g} MW·s"


def worst(value: float, requirement: Requirement) -> str:
    if not math.isfinite(value):  # JSON stores infinity as NaN
        return "unbounded"
    return f"{value:.4g} {requirement.words.unit}".strip()


def decision(result: Result) -> list[str]:
    """Whether the requirement is met, what was bought, what it costs, and how the regulatory rule compares."""
    none, market, regulatory = (result.summary.loc[row] for row in ("none", "market", "regulatory"))
    before, after = (worst(row["worst_case"], result.requirement) for row in (none, market))
    change = f"The worst case falls from {before} to {after}." if before != after else f"The worst case is {after}."
    verdict = {True: " It is met.", False: f" It is not met: {mws(market['shortfall_mws'])} are missing.", None: ""}
    lines = [f"Requirement: {result.requirement}.{verdict[result.met]} {change}"]
    if len(result.events) and (
        left := int(
            result.events["rocof_after_hz_per_s"].isna().sum() - (result.events["inertia_after_mws"] == 0).sum()
        )
    ):
        lines[0] += f" This leaves out {count(left, 'event')} that inertia cannot cover; see the notes."
    if not market["inertia_mws"]:
        return [*lines, "Nothing needs to be bought." if result.met else "Nothing is bought."]
    buses = result.buses["procured_mws"].loc[lambda placed: placed > 0].sort_values(ascending=False, kind="stable")
    where = f"bus {buses.index[0]}" if len(buses) == 1 else f"{len(buses):,} buses ({listing(buses.index, 5)})"
    owners = count(int((result.owners["inertia_mws"] > 0).sum()), "owner")
    lines.append(
        f"The market buys {mws(market['inertia_mws'])} from {owners} at {where}. The accepted bids come to "
        f"{money(market['cost'])}, and the {RULES[result.run['payment']].title} payments to {money(market['payment'])}."
    )
    difference = market["payment"] - regulatory["payment"]
    compared = f"{money(abs(difference))} {'more' if difference > 0 else 'less'} than that"
    lines.append(
        f"The regulatory rule, which takes the same fraction of each competing offer, would buy "
        f"{mws(regulatory['inertia_mws'])} for {money(regulatory['payment'])}. "
        f"The market pays {'the same' if abs(difference) <= 1e-9 * market['payment'] else compared}."
    )
    return lines


def schedule_decision(schedule: Schedule) -> list[str]:
    periods = schedule.periods
    cleared = periods[periods["status"] == "cleared"]
    span = f"{count(len(periods), 'period')} from {periods.index[0]}, {periods['hours'].sum():,.6g} h in all"
    lines = [f"Requirement: {schedule.requirement}, in {span}."]
    for number, what in (
        (len(periods) - len(cleared), "did not clear"),
        (int((cleared["shortfall_mws"] > 0).sum()), "cleared with a shortfall"),
    ):
        lines[0] += f" {count(number, 'period')} {what}." if number else ""
    if buying := int((cleared["inertia_mws"] > 0).sum()):
        cost, paid, regulatory = (money(cleared[column].sum()) for column in ("cost", "payment", "regulatory_cost"))
        lines.append(
            f"The market buys inertia in {count(buying, 'period')}, at most {mws(cleared['inertia_mws'].max())}. "
            f"The accepted bids come to {cost}, and the {RULES[schedule.run['payment']].title} payments to {paid}. "
            f"The regulatory rule would pay {regulatory}."
        )
    return lines if buying else [*lines, "Nothing is bought."]
