"""Figures in plain words."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from pp_inertia.adapter.offers.product import Product
from pp_inertia.errors import listing
from pp_inertia.requirements.base import Requirement

LOCAL = "This is the cheapest plan that the searches found, which is no proof that none is cheaper."
FRACTIONS = "The regulatory rule takes fractions of whole plants, such as condensers, which nobody can build."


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


def bought(row: pd.Series, products: Sequence[Product]) -> str:
    """From a row with each product's total."""
    inertia, *others = products
    amounts = [
        f"{row[each.total]:,.{0 if each.indivisible and row[each.total] % 1 == 0 else 1}f} {each.symbol} of {each.name}"
        for each in others
        if row.get(each.total)
    ]
    if row[inertia.total] or not amounts:
        amounts.insert(0, mws(row[inertia.total]))
    return " and ".join(filter(None, [", ".join(amounts[:-1]), amounts[-1]]))


def settings(run: pd.Series, notes: Sequence[str]) -> pd.DataFrame:
    """A run's options and notes as one table."""
    return pd.DataFrame([*run.items(), *(("note", note) for note in notes)], columns=["setting", "value"])


def posted_price(posted: pd.Series) -> str:
    if pd.isna(posted["price_per_mws"]):
        return "No posted price would draw enough offers."
    return (
        f"A posted price would have to be {posted['price_per_mws']:,.4g} per MW·s. It would draw "
        f"{mws(posted['inertia_mws'])}, and pay {money(posted['payment'])}."
    )
