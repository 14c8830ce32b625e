"""The paper's figures 4, 5 and 6, for any result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import COLUMN, numbered
from pp_inertia.report.style import COLOURS, LABELS, MOST_BARS, finish, name_bars, result_on
from pp_inertia.results.read import Result
from pp_inertia.results.wording import money, worst

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _profile(result: Result) -> tuple[pd.DataFrame, str]:
    """Inertia before and after, and the requirement, wherever one applies; and what the rows are."""
    if len(result.events) or result.floors is not None:
        rows = result.events if result.floors is None else result.floors
        events = rows.set_index("name")[["inertia_before_mws", "inertia_after_mws", "required_mws"]]
        profile, what = (
            events.set_axis(["before", "after", "required"], axis=1),
            "event" if result.floors is None else "floor",
        )
    else:
        buses = numbered(result.buses.get(COLUMN), result.buses)
        buses = buses[
            buses["required_mws"].notna() if buses["required_mws"].notna().any() else buses["residual_mws"] > 0
        ]
        profile = buses[["effective_before_mws", "effective_mws", "required_mws"]].set_axis(
            ["before", "after", "required"], axis=1
        )
        what = "bus"
    return profile[np.isfinite(profile["before"])], what


def plot_inertia(net: Net, ax: Axes | None = None) -> Axes:
    """Figure 4: the inertia at each node or event, before and after the market, against the requirement."""
    result, ax = result_on(net, ax)
    profile, what = _profile(result)
    xlabel = what.capitalize()
    if len(profile) > MOST_BARS:
        # Events differ in size, so the tightest are those with the least inertia for their need.
        tightness = (profile["before"] / profile["required"]).fillna(profile["before"])
        profile = profile.iloc[np.argsort(tightness.to_numpy(), kind="stable")]
        short = int((profile["before"] < profile["required"]).sum())
        shown = min(len(profile), max(MOST_BARS, round(1.25 * short)))
        xlabel = f"The {shown:,} tightest of {len(profile):,} {'buses' if what == 'bus' else 'events'}"
        profile = profile.iloc[:shown]
    x, many = np.arange(len(profile)), len(profile) > MOST_BARS
    for low, high, name, label in (
        (0.0, profile["before"], "none", "Residual"),
        (profile["before"], profile["after"], "market", "Added by the market"),
    ):
        if many:
            ax.fill_between(x + 1, low, high, step="mid", color=COLOURS[name], linewidth=0, label=label)
        else:
            ax.bar(x, high - low, bottom=low, color=COLOURS[name], label=label)
    if not many:
        name_bars(ax, profile.index)
    if profile["required"].notna().any():
        label = "Level reached" if result.met is None else "Required"
        ax.hlines(profile["required"], x + many - 0.5, x + many + 0.5, color="black", linewidth=1.5, label=label)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)
    before, after = (worst(result.summary.at[row, "worst_case"], result.requirement) for row in ("none", "market"))
    return finish(ax, f"Inertia before and after: worst case {before} → {after}", xlabel, "Effective inertia (MW·s)")


def _owners(table: pd.DataFrame, size: pd.Series) -> tuple[pd.DataFrame, str]:
    """All owners in the order of their offers, or the largest by `size` if there are too many."""
    if len(table) <= MOST_BARS:
        return table, "Owner"
    return table.loc[size.nlargest(MOST_BARS).index], f"The {MOST_BARS} largest of {len(table):,} owners"


def plot_awards(net: Net, ax: Axes | None = None) -> Axes:
    """Figure 5: each owner's award under the regulatory rule, the market and the centralised benchmark."""
    result, ax = result_on(net, ax)
    columns = {"regulatory": "regulatory_mws", "market": "inertia_mws", "centralised": "centralised_mws"}
    awards = result.offers.groupby("owner", sort=False)[list(columns.values())].sum()
    awards, xlabel = _owners(awards, awards["inertia_mws"])
    for at, (row, column) in enumerate(columns.items()):
        label = f"{LABELS[row]} (cost {money(result.summary.at[row, 'cost'])})"
        ax.bar(np.arange(len(awards)) + 0.27 * (at - 1), awards[column], 0.27, color=COLOURS[row], label=label)
    name_bars(ax, awards.index)
    return finish(ax, "Who supplies the inertia", xlabel, "Award (MW·s)")


def plot_payments(net: Net, ax: Axes | None = None) -> Axes:
    """Figure 6: each winner's average payment beside its average bid."""
    result, ax = result_on(net, ax)
    winners = (
        result.offers.groupby("owner", sort=False)[["inertia_mws", "cost", "payment"]].sum().query("inertia_mws > 0")
    )
    winners, xlabel = _owners(winners, winners["payment"])
    x = np.arange(len(winners))
    ax.bar(x - 0.2, winners["cost"] / winners["inertia_mws"], 0.4, color=COLOURS["none"], label="Average bid")
    ax.bar(x + 0.2, winners["payment"] / winners["inertia_mws"], 0.4, color=COLOURS["market"], label="Average payment")
    name_bars(ax, winners.index)
    return finish(ax, "What the winners bid and are paid", xlabel, "Per MW·s")
