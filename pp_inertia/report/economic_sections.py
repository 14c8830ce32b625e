"""The sections of a market's report on market power, and on what other limits would cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pp_inertia.errors import listing
from pp_inertia.market.payments import RULES
from pp_inertia.report.blocks import Block, Section, Text
from pp_inertia.report.contents import award_columns
from pp_inertia.report.pictures import picture
from pp_inertia.report.reformulation import Reformulation
from pp_inertia.report.series_plots import plot_cost_curve
from pp_inertia.report.style import COLOURS
from pp_inertia.report.tables import Column, table
from pp_inertia.results.read import Result
from pp_inertia.results.wording import money

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DOMINANT_SHARE = 0.4
"""Of all inertia bought. A lower share flags more owners, and more of them needlessly."""
HIGH_MARKUP = 2.0
"""Payment over accepted bids. A lower one also flags owners who are merely cheap."""
CONCENTRATED_HHI = 2500
"""That of four equal owners. A lower one flags more constraints."""
THIN_SUPPLY = 1.2
"""The residual supply index. At 1 the largest owner is pivotal, so a higher one warns earlier."""
SAME_PAYMENT = 1e-9
"""Bills within this fraction count as equal. Less would flag rounding."""
NAMES_PER_FLAG = 8
"""More would be complete more often, and harder to read."""
CURVE_OFFERS = 120
"""A cost curve clears sixteen markets, so with more offers than this only the exact solver draws one."""


def market_power_section(result: Result, market: Reformulation) -> Section | None:
    if not result.summary.loc["market"].filter(award_columns()).any():
        return None
    concentration = market.concentration()
    binding = concentration[concentration["binding"]] if len(concentration) else concentration
    flags = _owner_flags(result.owners) + _concentration_flags(binding) + _payment_flags(result.summary)

    blocks: list[Block] = []
    if flags:
        blocks.append(Text(flags, "flags"))
    elif len(concentration):
        blocks.append(Text(["No owner is pivotal or dominant, and no binding constraint is concentrated."]))
    else:
        blocks.append(Text(["No owner is pivotal or dominant."]))
    if len(binding):
        columns: list[Column] = [
            ("constraint", "Binding constraint"),
            ("need_mws", "Need (MW·s)"),
            "largest_owner",
            ("largest_share", "Its share of supply"),
            "hhi",
            ("residual_supply_index", "Others' supply ÷ need"),
        ]
        blocks.append(table(binding, "Concentration of the offered supply. An HHI of 10,000 is a monopoly", columns))
    blocks.append(Text(["The command pp-inertia audit also searches for gainful misreports and coalitions."]))
    return Section("Market power", blocks)


def _owner_flags(owners: pd.DataFrame) -> list[str]:
    dominant = owners["inertia_mws"] > DOMINANT_SHARE * owners["inertia_mws"].sum()
    highly_paid = owners["payment"] > HIGH_MARKUP * owners["cost"]
    return _flags(
        {
            "Pivotal, as no other offers were found to make up for them": owners["pivotal"],
            f"Supplying over {DOMINANT_SHARE:.0%} of all inertia bought": dominant,
            f"Paid over {HIGH_MARKUP:g} times their accepted bids": highly_paid,
        }
    )


def _concentration_flags(binding: pd.DataFrame) -> list[str]:
    if binding.empty:
        return []
    concentrated = binding["hhi"] > CONCENTRATED_HHI
    thin = binding["residual_supply_index"] < THIN_SUPPLY
    return _flags(
        {
            f"Supply is concentrated (HHI above {CONCENTRATED_HHI:,}) for": concentrated,
            f"Without its largest owner, supply is under {THIN_SUPPLY:g} times the need for": thin,
        }
    )


def _flags(findings: dict[str, pd.Series]) -> list[str]:
    """A line for each finding that holds for any row, with the names of those rows."""
    return [
        f"{finding}: {listing(holds.index[holds], NAMES_PER_FLAG)}."
        for finding, holds in findings.items()
        if holds.any()
    ]


def _payment_flags(summary: pd.DataFrame) -> list[str]:
    paid = summary.at["market", "payment"]
    extra = paid - summary.at["regulatory", "payment"]
    if extra > SAME_PAYMENT * paid:
        return [f"The market pays {money(extra)} more than the regulatory rule would."]
    return []


def cost_curve_section(result: Result, market: Reformulation) -> Section | None:
    if not _clears_quickly(result) or not result.offers["capacity_mws"].any():
        return None
    payment = "vcg" if market.terms.payment == "core" else market.terms.payment  # core payments take too long
    curve = market.cost_curve(payment)
    if len(curve) < 2:
        return None
    words = result.requirement.words
    limit = result.requirement.limit or result.summary.at["market", "worst_case"]

    def draw(ax: Axes) -> None:
        plot_cost_curve(curve, ax)
        ax.set_xlabel(words.label(words.limit))
        ax.axvline(limit, color=COLOURS["alert"], linestyle=":")

    lead = f"The same offers at other limits, with {RULES[payment].title} payments. This result is dotted."
    return Section("Choosing the limit", [Text([lead]), picture(draw, "Cost and payments over the limit")])


def _clears_quickly(result: Result) -> bool:
    solver = result.run["solver"]
    return bool(solver == "exact" or (solver == "newton" and len(result.offers) <= CURVE_OFFERS))
