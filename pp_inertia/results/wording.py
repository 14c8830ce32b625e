"""Figures in plain words."""

import math
from collections.abc import Iterable

import pandas as pd

from pp_inertia.errors import listing
from pp_inertia.requirements.base import Requirement


def money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or not value else f"{value:.3g}"


def mws(value: float) -> str:
    return f"{value:,.0f} MW·s" if abs(value) >= 100 else f"{value:.3g} MW·s"


def worst(value: float, requirement: Requirement) -> str:
    if not math.isfinite(value):  # JSON stores infinity as NaN
        return "unbounded"
    return f"{value:.4g} {requirement.words.unit}".strip()


def out_of_date(tables: Iterable[str]) -> str:
    return f"The net has changed since its market was cleared, in {listing(tables, 12)}. Clear it again."


def shortfall_rule(price: float) -> str:
    return (
        f"The shortfall price of {price:g} per MW·s is charged for each constraint that falls short, so a MW·s that "
        "serves several can earn more than that."
    )


def bought(row: pd.Series) -> str:
    """Of a row of the summary."""
    response = [f"{row['response_mw']:,.1f} MW of response"] if row.get("response_mw") else []
    return " and ".join([mws(row["inertia_mws"])] * bool(row["inertia_mws"] or not response) + response)


def posted_price(posted: pd.Series) -> str:
    if pd.isna(posted["price_per_mws"]):
        return "No posted price would draw enough offers."
    return (
        f"A posted price would have to be {posted['price_per_mws']:,.4g} per MW·s. It would draw "
        f"{mws(posted['inertia_mws'])}, and pay {money(posted['payment'])}."
    )
