"""Plots of simulations, cost curves and schedules."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.numbering import bus_label
from pp_inertia.analysis.check import Check
from pp_inertia.common.checks import one_of
from pp_inertia.dynamics.relays import BLIND_S, WATCHED_S
from pp_inertia.report.style import COLOURS, LABELS, axes, finish, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pp_inertia.analysis.simulation import Simulation
    from pp_inertia.schedule.results import Schedule

MOST_STEPS = 800
_SCHEDULE_VIEWS = {
    "inertia": ("Inertia over time", "MW·s", {"none": "residual_mws", "market": "inertia_mws"}),
    "money": ("Payments over time", "Per hour", {"regulatory": "regulatory_cost", "market": "payment"}),
    "worst_case": ("Worst case over time", "Worst case", {"none": "worst_case_before", "market": "worst_case"}),
}


def plot_frequency(simulation: Simulation | Check, ax: Axes | None = None) -> Axes:
    """The frequency after a simulated event, without and with the market's inertia.

    For a check from `verify`, it is the worst event against the limits.
    """
    ax = axes(ax)
    if isinstance(simulation, Check):
        return plot_check(simulation, ax)
    for name in ("none", "market"):
        if name in simulation.centre_hz:
            local = simulation.frequency_hz[name][simulation.bus]
            ax.plot(
                simulation.centre_hz[name], color=COLOURS[name], linewidth=2, label=f"{LABELS[name]}: centre of inertia"
            )
            ax.plot(local, color=COLOURS[name], linewidth=0.7, label=f"{LABELS[name]}: bus {simulation.bus_label}")
    ax.margins(x=0)
    what = (
        f"the loss of {simulation.p_mw:,.4g} MW" if simulation.p_mw >= 0 else f"a surplus of {-simulation.p_mw:,.4g} MW"
    )
    return finish(ax, f"Frequency after {what} at bus {simulation.bus_label}", "Time (s)", "Frequency (Hz)")


def plot_check(check: Check, ax: Axes, unaided: bool = False) -> Axes:
    """The RoCoF limit is a slope, drawn from the start of the steepest window."""
    event, traces, code = check.events.loc[check.worst_event], check.frequency_hz, check.code
    (most, depth), step = code.allowed(f_hz := float(traces["centre"].iloc[0])), traces.index[1]
    beyond = (traces - f_hz).abs().max(axis=1).cummax() > 0.1 * f_hz  # an unstable swing would hide the start
    deep = max(traces["centre"].idxmin() * 1.5, 3 * code.window_s, 4.0) if code.nadir_hz else 3 + code.window_s
    traces = traces[~beyond].loc[:deep]
    if unaided:
        before = check._unaided().loc[: traces.index[-1]]
        floor = f_hz - 2 * (f_hz - traces.min().min())
        ax.plot(
            before[before.cummin() >= floor], color=COLOURS["none"], linewidth=2, label="Centre, with nothing bought"
        )
    ax.plot(traces["centre"], color=COLOURS["market"], linewidth=2, label="Centre of inertia")
    ax.plot(traces["bus"], color="black", linewidth=0.8, label=f"Bus {bus_label(check._numbers, event['rocof_bus'])}")
    watched = traces["bus" if code.scope == "bus" else "centre"]
    change = (watched.shift(-round(code.window_s / step)) - watched).loc[BLIND_S : BLIND_S + WATCHED_S].dropna()
    if code.rocof_hz_per_s and len(change):
        start = change.abs().idxmax()
        end = watched[start] + np.sign(change[start]) * most * code.window_s
        ax.axvspan(start, start + code.window_s, color="#f6dccb", linewidth=0, label="Steepest window")
        label = f"Slope of {most:.3g} Hz/s"
        ax.plot([start, start + code.window_s], [watched[start], end], "--", color=COLOURS["alert"], label=label)
    if code.nadir_hz:
        ax.axhline(
            least := f_hz - depth,
            color=COLOURS["alert"],
            linestyle=":",
            label=f"Nadir limit of the centre, {least:.5g} Hz",
        )
    ax.margins(x=0)
    return finish(
        ax, f"The worst event: {literal(event['name'], 40)}, {event['p_mw']:,.0f} MW", "Time (s)", "Frequency (Hz)"
    )


def plot_cost_curve(curve: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A table from `cost_curve`: cost, payments and regulatory cost over the limit."""
    ax = axes(ax)
    lines = {
        "regulatory_cost": ("regulatory", "s-", "Regulatory rule"),
        "payment": ("market", "o-", "Market payments"),
        "cost": ("none", "^--", "Accepted bids"),
    }
    for column, (colour, style, label) in lines.items():
        ax.plot(curve[column].replace(np.inf, np.nan), style, color=COLOURS[colour], markersize=4, label=label)
    for status, label, hatch in (("pivotal", "An owner is pivotal", None), ("infeasible", "Out of reach", "//")):
        if len(limits := curve.index[curve["status"] == status]):
            ax.axvspan(limits.min(), limits.max(), facecolor="#f6dccb", edgecolor="#e3b394", hatch=hatch, label=label)
    ax.set_ylim(bottom=0)
    return finish(ax, "What each limit would cost", "Limit", "Money")


def plot_schedule(schedule: Schedule, ax: Axes | None = None, *, show: str = "inertia") -> Axes:
    """A schedule's "inertia", "money" or "worst_case" over time. Long ones show the worst of each stretch."""
    title, ylabel, columns = _SCHEDULE_VIEWS[one_of("show", show, _SCHEDULE_VIEWS)]
    ax, periods = axes(ax), schedule.periods
    values = pd.DataFrame({name: periods[column] for name, column in columns.items()}).replace(np.inf, np.nan)
    if show == "money":
        values = values.div(periods["hours"], axis=0)
    if show == "inertia":
        values["market"] += values["none"]
    stride = -(-len(periods) // MOST_STEPS)
    stretch = np.arange(len(periods)) // stride
    values = values.groupby(stretch).min() if show == "inertia" else values.groupby(stretch).max()
    timed = isinstance(periods.index, pd.DatetimeIndex)
    end = periods.index[-1:] + (pd.Timedelta(hours=periods["hours"].iloc[-1]) if timed else 1)
    x = periods.index[::stride].append(end)
    values = pd.concat([values, values.iloc[-1:]])
    if show == "inertia":
        ax.fill_between(x, values["none"], step="post", color=COLOURS["none"], linewidth=0, label="Residual")
        ax.fill_between(
            x, values["none"], values["market"], step="post", color=COLOURS["market"], linewidth=0, label="Bought"
        )
    else:
        for name in columns:
            ax.step(x, values[name], where="post", color=COLOURS[name], linewidth=1.6, label=LABELS[name])
    if show == "worst_case":
        ylabel = schedule.requirement.words.label(schedule.requirement.words.value)
        if limit := vars(schedule.requirement).get("rocof_hz_per_s", schedule.requirement.limit):
            ax.axhline(limit, color="black", linestyle=":", label="Limit")
    failed = np.unique(stretch[(periods["status"] != "cleared").to_numpy()])
    if len(failed):
        middle = x[failed] + (x[failed + 1] - x[failed]) / 2
        ax.plot(
            middle,
            np.full(len(failed), 0.97),
            "x",
            color=COLOURS["alert"],
            transform=ax.get_xaxis_transform(),
            label="Did not clear",
        )
    if timed:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        locator = AutoDateLocator(tz=x.tz)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=x.tz, show_offset=False))  # type: ignore[no-untyped-call]
    ax.margins(x=0, y=0.1)
    ax.set_ylim(bottom=0)
    xlabel = ("Time" if timed else "Period") + (
        f" ({'lowest' if show == 'inertia' else 'highest'} of each {stride} periods)" if stride > 1 else ""
    )
    return finish(ax, title, xlabel, ylabel)
