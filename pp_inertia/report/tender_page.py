"""What the report on a tender says."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.errors import count
from pp_inertia.report.assumptions import model_lines, notes_block
from pp_inertia.report.blocks import Page, Section, Text, picture, table
from pp_inertia.report.style import COLOURS, finish
from pp_inertia.tender.results import Tender

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tender_page(tender: Tender) -> Page:
    offers, words = tender.tables()["offers"], tender.requirement.words
    won, owners = (
        frame[frame["inertia_mws"] > 0].sort_values("payment", ascending=False) for frame in (offers, tender.owners)
    )
    bid = "name: Offer, owner, bus, capacity_mws: Offered (MW·s), price_per_mws: Bid per MW·s, fixed_price"
    money, (before, after) = (
        "inertia_mws, cost, payment",
        (words.label(f"{words.value} {when}") for when in ("before", "after")),
    )
    bills = pd.DataFrame({"Auction": won[["inertia_mws", "cost", "payment"]].sum(), "Posted price": tender.posted}).T
    periods = (
        f"time, residual_mws: Residual (MW·s), inertia_mws: Contracts available (MW·s), worst_case_before: {before}"
    )
    tightest = tender.periods.sort_values("worst_case", ascending=False, kind="stable")
    sections = [
        Section(
            "Over the periods",
            [picture(partial(_durations, tender), "The worst case of each period, sorted")] * (len(tightest) > 1),
        ),
        Section(
            "Contracts",
            [
                table(won, f"{len(won):,} of {count(len(offers), 'offer')} won", bid, money),
                table(
                    owners,
                    f"{len(owners):,} of {count(len(tender.owners), 'owner')} won",
                    "owner",
                    money,
                    "profit, pivotal",
                ),
                table(bills.rename_axis("rule"), "Beside a posted price", "rule, price_per_mws", money),
            ]
            * bool(len(won)),
        ),
        Section(
            "What drives the purchase",
            [table(tender.drivers, "With what one more MW·s for each is worth", "time, constraint, price_per_mws")]
            * bool(len(tender.drivers)),
        ),
        Section(
            "Periods", [table(tightest, "Tightest first", periods, f"worst_case: {after}, worst_event, shortfall_mws")]
        ),
        Section("Data and assumptions", [notes_block(tender.notes), Text(model_lines(tender.run), "list")]),
    ]
    verdict = f"The requirement is {'met in every period' if tender.met else 'not met'}"
    return Page("Inertia tender", verdict, tender.met, str(tender).splitlines(), [s for s in sections if s.blocks])


def _durations(tender: Tender, ax: Axes) -> None:
    share = np.linspace(0, 100, min(len(tender.periods), 1000))
    for column, colour, label in (
        ("worst_case_before", "none", "Nothing bought"),
        ("worst_case", "market", "With the contracts"),
    ):
        values = tender.periods[column].replace(np.inf, np.nan).quantile(1 - share / 100, interpolation="nearest")
        ax.plot(share, values, color=COLOURS[colour], linewidth=2, label=label)
    ax.axhline(tender.requirement.limit or 0.0, color=COLOURS["alert"], linestyle=":", label="Limit")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    words = tender.requirement.words
    finish(ax, "Each period's worst case, from the highest down", "Share of the periods (%)", words.label(words.value))
