"""Figures in plain words."""

import math
from collections.abc import Iterable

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
