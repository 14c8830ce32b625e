"""The paper's figures 4, 5 and 6, for any result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import COLUMN, numbered
from pp_inertia.report.style import COLOURS, LABELS, MAX_BARS, finish, name_bars, result_on
from pp_inertia.results.read import Result
from pp_inertia.results.wording import money, worst

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIGHT_ROWS_PER_SHORT = 1.25
"""Of many rows, this many are drawn for each that falls short. More would leave less room for the shortfalls."""


def plot_inertia(net: Net, ax: Axes | None = None) -> Axes:
    """Plot the inertia before and after the market against the requirement, as in the paper's figure 4.

    There is a bar for each event, floor or node, in MW·s. Of many, the tightest are shown.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_market` has cleared.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the net holds no result, or one that no longer fits its buses and offers.

    Notes
    -----
    It changes nothing in the net. If the net has changed since it was cleared, the plot is marked as out of date.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> from matplotlib.figure import Figure
    >>> net = ppi.three_region()
    >>> ppi.run_market(net, ppi.PrimaryEffort(pi_tot=9, limit=0.29))
    >>> ppi.plot_inertia(net, Figure().add_subplot()).get_title("left")
    'Inertia before and after: worst case 1.247 → 0.29'
    """
    result, ax = result_on(net, ax)
    profile, xlabel = _profile(result)
    if len(profile) > MAX_BARS:
        tightest = _tightest(profile)
        xlabel = f"The {len(tightest):,} tightest of {len(profile):,} {'buses' if xlabel == 'Bus' else 'events'}"
        profile = tightest

    layers = [
        (0.0, profile["before"], COLOURS["none"], "Residual"),
        (profile["before"], profile["after"], COLOURS["market"], "Added by the market"),
    ]
    if len(profile) > MAX_BARS:
        x = np.arange(1, len(profile) + 1)  # ranks, as there is no room for names
        for low, high, colour, label in layers:
            ax.fill_between(x, low, high, step="mid", color=colour, linewidth=0, label=label)
    else:
        x = np.arange(len(profile))
        for low, high, colour, label in layers:
            ax.bar(x, high - low, bottom=low, color=colour, label=label)
        name_bars(ax, profile.index)
    if profile["required"].notna().any():
        label = "Level reached" if result.met is None else "Required"
        ax.hlines(profile["required"], x - 0.5, x + 0.5, color="black", linewidth=1.5, label=label)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)
    before = worst(result.summary.at["none", "worst_case"], result.requirement)
    after = worst(result.summary.at["market", "worst_case"], result.requirement)
    return finish(ax, f"Inertia before and after: worst case {before} → {after}", xlabel, "Effective inertia (MW·s)")


def _profile(result: Result) -> tuple[pd.DataFrame, str]:
    """Inertia `before` and `after`, and that `required`, wherever a requirement applies; and what a row is."""
    columns = ["inertia_before_mws", "inertia_after_mws", "required_mws"]
    if result.floors is not None:
        row_kind = "Floor"
        profile = result.floors.set_index("name")[columns]
    elif len(result.events):
        row_kind = "Event"
        profile = result.events.set_index("name")[columns]
    else:
        row_kind = "Bus"
        buses = numbered(result.buses.get(COLUMN), result.buses)
        constrained = buses["required_mws"].notna()
        shown = constrained if constrained.any() else buses["residual_mws"] > 0
        profile = buses.loc[shown, ["effective_before_mws", "effective_mws", "required_mws"]]
    profile = profile.set_axis(["before", "after", "required"], axis=1)
    return profile[np.isfinite(profile["before"])], row_kind


def _tightest(profile: pd.DataFrame) -> pd.DataFrame:
    """Events differ in size, so the tightest are those with the least inertia for their need."""
    cover = (profile["before"] / profile["required"]).fillna(profile["before"])
    short = int((profile["before"] < profile["required"]).sum())
    shown = max(MAX_BARS, round(TIGHT_ROWS_PER_SHORT * short))
    return profile.iloc[np.argsort(cover.to_numpy(), kind="stable")[:shown]]


def _largest_owners(table: pd.DataFrame, size: pd.Series) -> tuple[pd.DataFrame, str]:
    """All owners in the order of their offers, or the largest by `size` if there are too many."""
    if len(table) <= MAX_BARS:
        return table, "Owner"
    return table.loc[size.nlargest(MAX_BARS).index], f"The {MAX_BARS} largest of {len(table):,} owners"


def plot_awards(net: Net, ax: Axes | None = None) -> Axes:
    """Plot each owner's award in MW·s, as in the paper's figure 5.

    There is a bar for the regulatory rule, the market and the centralised benchmark.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_market` has cleared.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the net holds no result, or one that no longer fits its buses and offers.

    Notes
    -----
    It changes nothing in the net. If the net has changed since it was cleared, the plot is marked as out of date.
    """
    result, ax = result_on(net, ax)
    columns = {"regulatory": "regulatory_mws", "market": "inertia_mws", "centralised": "centralised_mws"}
    awards = result.offers.groupby("owner", sort=False)[list(columns.values())].sum()
    awards, xlabel = _largest_owners(awards, awards["inertia_mws"])
    width = 0.27
    for offset, (allocation, column) in zip((-width, 0, width), columns.items(), strict=True):
        label = f"{LABELS[allocation]} (cost {money(result.summary.at[allocation, 'cost'])})"
        ax.bar(np.arange(len(awards)) + offset, awards[column], width, color=COLOURS[allocation], label=label)
    name_bars(ax, awards.index)
    return finish(ax, "Who supplies the inertia", xlabel, "Award (MW·s)")


def plot_payments(net: Net, ax: Axes | None = None) -> Axes:
    """Plot each winner's average payment beside its average bid, per MW·s, as in the paper's figure 6.

    Parameters
    ----------
    net : pandapowerNet
        A net that `run_market` has cleared.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the net holds no result, or one that no longer fits its buses and offers.

    Notes
    -----
    It changes nothing in the net. If the net has changed since it was cleared, the plot is marked as out of date.
    """
    result, ax = result_on(net, ax)
    owners = result.offers.groupby("owner", sort=False)[["inertia_mws", "cost", "payment"]].sum()
    winners = owners.query("inertia_mws > 0")
    winners, xlabel = _largest_owners(winners, winners["payment"])
    x = np.arange(len(winners))
    ax.bar(x - 0.2, winners["cost"] / winners["inertia_mws"], 0.4, color=COLOURS["none"], label="Average bid")
    ax.bar(x + 0.2, winners["payment"] / winners["inertia_mws"], 0.4, color=COLOURS["market"], label="Average payment")
    name_bars(ax, winners.index)
    return finish(ax, "What the winners bid and are paid", xlabel, "Per MW·s")
