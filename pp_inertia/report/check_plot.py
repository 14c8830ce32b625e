"""A check's worst event, against the limits of its grid code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.numbering import bus_label
from pp_inertia.analysis.check import Check
from pp_inertia.dynamics.timeline import BLIND_S
from pp_inertia.report.style import COLOURS, SHADE, finish, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DEVIATION = 0.1
"""Of rated frequency. The plot ends there, as more of an unstable swing would hide its start."""
UNAIDED_DEPTH = 2
"""The trace with nothing bought ends at this multiple of the others' depth. More would flatten them."""


def plot_check(check: Check, ax: Axes, unaided: bool = False) -> Axes:
    """`unaided` adds the centre's frequency with nothing bought."""
    event = check.events.loc[check.worst_event]
    f_hz = float(check._net["f_hz"])
    max_rocof, max_depth = check.code.allowed(f_hz)
    traces = _visible_traces(check, f_hz)

    if unaided:
        before = check._unaided().loc[: traces.index[-1]]
        lowest = f_hz - UNAIDED_DEPTH * (f_hz - traces.min().min())
        before = before[before.cummin() >= lowest]
        ax.plot(before, color=COLOURS["none"], linewidth=2, label="Centre, with nothing bought")
    ax.plot(traces["centre"], color=COLOURS["market"], linewidth=2, label="Centre of inertia")
    ax.plot(traces["bus"], color="black", linewidth=0.8, label=f"Bus {bus_label(check._numbers, event['rocof_bus'])}")
    if check.code.rocof_hz_per_s:
        _draw_rocof_limit(ax, check, traces, max_rocof)
    if check.code.nadir_hz:
        nadir_hz = f_hz - max_depth
        label = f"Nadir limit of the centre, {nadir_hz:.5g} Hz"
        ax.axhline(nadir_hz, color=COLOURS["alert"], linestyle=":", label=label)
    ax.margins(x=0)
    title = f"The worst event: {literal(event['name'], 40)}, {event['p_mw']:,.0f} MW"
    return finish(ax, title, "Time (s)", "Frequency (Hz)")


def _visible_traces(check: Check, f_hz: float) -> pd.DataFrame:
    """Until well past the nadir if that is limited, and else the first seconds."""
    traces = check.frequency_hz
    window_s = check.code.window_s
    nadir_time_s = traces["centre"].fillna(f_hz).idxmin()
    end_s = max(1.5 * nadir_time_s, 3 * window_s, 4.0) if check.code.nadir_hz else 3 + window_s
    diverged = (traces - f_hz).abs().max(axis=1).cummax() > MAX_DEVIATION * f_hz
    return traces[~diverged].loc[:end_s]


def _draw_rocof_limit(ax: Axes, check: Check, traces: pd.DataFrame, max_rocof: float) -> None:
    """As a slope, from the start of the steepest window."""
    window_s = check.code.window_s
    step_s = check.frequency_hz.index[1]
    watched = traces["bus" if check.code.scope == "bus" else "centre"]
    change = watched.shift(-round(window_s / step_s)) - watched
    change = change.loc[BLIND_S:].dropna()
    if change.empty:
        return
    start_s = change.abs().idxmax()
    end_s = start_s + window_s
    start_hz = watched[start_s]
    end_hz = start_hz + np.sign(change[start_s]) * max_rocof * window_s
    ax.axvspan(start_s, end_s, color=SHADE, linewidth=0, label="Steepest window")
    ax.plot([start_s, end_s], [start_hz, end_hz], "--", color=COLOURS["alert"], label=f"Slope of {max_rocof:.3g} Hz/s")
