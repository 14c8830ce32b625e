"""Plots of simulations, cost curves and schedules."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.analysis.check import Check
from pp_inertia.common.arrays import Ints
from pp_inertia.common.checks import one_of
from pp_inertia.report.check_plot import plot_check
from pp_inertia.report.contents import worst_case_limit
from pp_inertia.report.style import COLOURS, LABELS, SHADE, axes, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pp_inertia.analysis.simulation import Simulation
    from pp_inertia.schedule.results import Schedule

MAX_STEPS = 800
"""Of a schedule's plot. More would be narrower than a pixel, and make the file larger."""
_SCHEDULE_VIEWS = {
    "inertia": ("Inertia over time", "MW·s", {"none": "residual_mws", "market": "inertia_mws"}),
    "money": ("Payments over time", "Per hour", {"regulatory": "regulatory_cost", "market": "payment"}),
    "worst_case": ("Worst case over time", "Worst case", {"none": "worst_case_before", "market": "worst_case"}),
}
"""The title, the label of the y axis, and the column of each allocation."""


def plot_frequency(simulation: Simulation | Check, ax: Axes | None = None) -> Axes:
    """Plot the frequency in Hz after an event.

    Parameters
    ----------
    simulation : Simulation or Check
        From `simulate`, it is drawn without and with the market's inertia, at the event's bus and at the centre of
        inertia. From `verify`, its worst event is drawn against the limits.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes(ax)
    if isinstance(simulation, Check):
        return plot_check(simulation, ax)
    bus = f"bus {simulation.bus_label}"
    for allocation in ("none", "market"):
        if allocation not in simulation.centre_hz:
            continue
        centre = simulation.centre_hz[allocation]
        local = simulation.frequency_hz[allocation][simulation.bus]
        ax.plot(centre, color=COLOURS[allocation], linewidth=2, label=f"{LABELS[allocation]}: centre of inertia")
        ax.plot(local, color=COLOURS[allocation], linewidth=0.7, label=f"{LABELS[allocation]}: {bus}")
    ax.margins(x=0)
    event = "the loss" if simulation.p_mw >= 0 else "a surplus"
    title = f"Frequency after {event} of {abs(simulation.p_mw):,.4g} MW at {bus}"
    return finish(ax, title, "Time (s)", "Frequency (Hz)")


def plot_cost_curve(curve: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the accepted bids, the payments and the regulatory rule's cost over the limit.

    Limits at which an owner is pivotal, or which are out of reach, are shaded.

    Parameters
    ----------
    curve : pandas.DataFrame
        From `cost_curve`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes(ax)
    lines = {
        "regulatory_cost": ("regulatory", "s-", "Regulatory rule"),
        "payment": ("market", "o-", "Market payments"),
        "cost": ("none", "^--", "Accepted bids"),
    }
    for column, (colour, style, label) in lines.items():
        ax.plot(curve[column].replace(np.inf, np.nan), style, color=COLOURS[colour], markersize=4, label=label)
    for status, label, hatch in (("pivotal", "An owner is pivotal", None), ("infeasible", "Out of reach", "//")):
        limits = curve.index[curve["status"] == status]
        if len(limits):
            ax.axvspan(limits.min(), limits.max(), facecolor=SHADE, edgecolor="#e3b394", hatch=hatch, label=label)
    ax.set_ylim(bottom=0)
    return finish(ax, "What each limit would cost", "Limit", "Money")


def plot_schedule(schedule: Schedule, ax: Axes | None = None, *, show: str = "inertia") -> Axes:
    """Plot a schedule over time, and mark the periods that did not clear.

    A long schedule is cut into stretches, and each shows its worst period.

    Parameters
    ----------
    schedule : Schedule
        From `run_schedule` or `load_schedule`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    show : {"inertia", "money", "worst_case"}
        The residual and the bought inertia in MW·s; payments per hour; or the worst case against its limit.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `show` is none of these.
    """
    title, ylabel, columns = _SCHEDULE_VIEWS[one_of("show", show, _SCHEDULE_VIEWS)]
    ax = axes(ax)
    periods = schedule.periods
    stride = math.ceil(len(periods) / MAX_STEPS)
    stretch = np.arange(len(periods)) // stride
    edges = _stretch_edges(periods, stride)
    values = pd.DataFrame({allocation: periods[column] for allocation, column in columns.items()})
    values = values.replace(np.inf, np.nan)

    if show == "money":
        values = values.div(periods["hours"], axis=0)
    if show == "inertia":
        values["market"] += values["none"]
        _draw_areas(ax, edges, values.groupby(stretch).min())
    else:
        _draw_steps(ax, edges, values.groupby(stretch).max())
    if show == "worst_case":
        words = schedule.requirement.words
        ylabel = words.label(words.value)
        limit = worst_case_limit(schedule.requirement)
        if limit:
            ax.axhline(limit, color="black", linestyle=":", label="Limit")
    failed = (periods["status"] != "cleared").to_numpy()
    _mark_failures(ax, edges, np.unique(stretch[failed]))

    xlabel = "Period"
    if isinstance(edges, pd.DatetimeIndex):
        xlabel = "Time"
        _label_times(ax, edges)
    if stride > 1:
        xlabel += f" ({'lowest' if show == 'inertia' else 'highest'} of each {stride} periods)"
    ax.margins(x=0, y=0.1)
    ax.set_ylim(bottom=0)
    return finish(ax, title, xlabel, ylabel)


def _stretch_edges(periods: pd.DataFrame, stride: int) -> pd.Index:
    """The start of each stretch of `stride` periods, and the end of the last."""
    timed = isinstance(periods.index, pd.DatetimeIndex)
    last_length = pd.Timedelta(hours=periods["hours"].iloc[-1]) if timed else 1
    return periods.index[::stride].append(periods.index[-1:] + last_length)


def _held_to_the_end(values: pd.DataFrame) -> pd.DataFrame:
    """A row for each edge."""
    return pd.concat([values, values.iloc[-1:]])


def _draw_areas(ax: Axes, edges: pd.Index, values: pd.DataFrame) -> None:
    values = _held_to_the_end(values)
    residual = values["none"]
    total = values["market"]
    ax.fill_between(edges, residual, step="post", color=COLOURS["none"], linewidth=0, label="Residual")
    ax.fill_between(edges, residual, total, step="post", color=COLOURS["market"], linewidth=0, label="Bought")


def _draw_steps(ax: Axes, edges: pd.Index, values: pd.DataFrame) -> None:
    for allocation, column in _held_to_the_end(values).items():
        ax.step(edges, column, where="post", color=COLOURS[allocation], linewidth=1.6, label=LABELS[allocation])


def _mark_failures(ax: Axes, edges: pd.Index, stretches: Ints) -> None:
    """A cross at the top, over the middle of each of these stretches."""
    if not len(stretches):
        return
    middle = edges[stretches] + (edges[stretches + 1] - edges[stretches]) / 2
    top = np.full(len(stretches), 0.97)
    ax.plot(middle, top, "x", color=COLOURS["alert"], transform=ax.get_xaxis_transform(), label="Did not clear")


def _label_times(ax: Axes, times: pd.DatetimeIndex) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(tz=times.tz)  # type: ignore[no-untyped-call]
    formatter = ConciseDateFormatter(locator, tz=times.tz, show_offset=False)  # type: ignore[no-untyped-call]
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)
