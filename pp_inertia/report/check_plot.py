"""An event of a check, against the limits of its grid code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.runs import Runs
from pp_inertia.dynamics.measures import CentreRocof, Measure, Nadir
from pp_inertia.dynamics.timeline import BLIND_S
from pp_inertia.report.style import COLOURS, SHADE, finish, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DEVIATION = 0.1
"""Of rated frequency. The plot ends there, as more of an unstable swing would hide its start."""
UNAIDED_DEPTH = 2
"""The trace with nothing bought ends at this multiple of the others' deviation. More would flatten them."""


def plot_check(check: Check, ax: Axes) -> Axes:
    """Its worst event, with the limits on the side to which frequency moves."""
    runs = check._runs
    figures = runs.measured.figure[:, runs.worst]
    sign = np.sign(runs.events.p_mw[runs.worst])
    shown = [
        measure
        for measure, figure in zip(runs.measures, figures, strict=True)
        if not isinstance(measure, Nadir) or measure.sign != sign or measure.allowed < figure < np.inf
    ]
    _draw(ax, runs, runs.worst, check.frequency_hz, shown)
    return _finish(ax, runs, runs.worst, "The worst event")


def plot_limit(check: Check, measure: int, ax: Axes) -> Axes:
    """The worst event for one limit, also without the contracts. Any operating measures stay."""
    runs = check._runs
    event = int(runs.measured.figure[measure].argmax())
    traces = _draw(ax, runs, event, runs.frequency_hz(event), [runs.measures[measure]])
    if runs.amount.any() and len(traces):
        f_hz = runs.grid.f_hz
        before = runs.frequency_hz(event, unaided=True)["centre"].loc[: traces.index[-1]]
        before = before[(before - f_hz).abs().cummax() <= UNAIDED_DEPTH * (traces - f_hz).abs().max(axis=None)]
        ax.plot(before, color=COLOURS["none"], linewidth=2, label="Centre, without the contracts", zorder=1.5)
    return _finish(ax, runs, event, f"Worst for the {runs.measures[measure].title}")


def _finish(ax: Axes, runs: Runs, event: int, subject: str) -> Axes:
    ax.margins(x=0)
    title = f"{subject}: {literal(event_names(runs.events)[event], 40)}, {runs.events.p_mw[event]:,.0f} MW"
    return finish(ax, title, "Time (s)", "Frequency (Hz)")


def _draw(ax: Axes, runs: Runs, event: int, traces: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """Gives the part of the traces that is shown."""
    f_hz = runs.grid.f_hz
    window_s = runs.code.window_s
    end_s = max((_end_s(measure, traces["centre"] - f_hz, window_s) for measure in measures), default=np.inf)
    diverged = (traces - f_hz).abs().max(axis=1).cummax() > MAX_DEVIATION * f_hz
    traces = traces[~diverged].loc[:end_s]
    ax.plot(traces["centre"], color=COLOURS["market"], linewidth=2, label="Centre of inertia")
    ax.plot(traces["bus"], color="black", linewidth=0.8, label=f"Bus {runs.full.model.label(runs.worst_bus[event])}")
    if runs.measured.failure_s[event] <= end_s:
        ax.axvline(runs.measured.failure_s[event], color=COLOURS["alert"], label="The grid fails")
    for measure in measures:
        if isinstance(measure, CentreRocof):
            _draw_rocof_limit(ax, traces["bus" if runs.code.scope == "bus" else "centre"], window_s, measure.allowed)
        elif isinstance(measure, Nadir):
            hz = measure.limit(measure.allowed, f_hz)
            label = f"{measure.title.capitalize()} limit of the centre, {hz:.5g} Hz"
            ax.axhline(hz, color=COLOURS["alert"], linestyle=":", label=label)
        else:
            hz = f_hz - np.sign(runs.events.p_mw[event]) * measure.allowed
            ax.axhline(hz, color=COLOURS["alert"], linestyle="-.", label=f"Limit of the steady state, {hz:.5g} Hz")
            if len(traces) and np.isfinite(settled := runs.steady_state_hz[event]):
                style = {"color": COLOURS["market"], "clip_on": False}
                ax.plot(traces.index[-1], settled, "o", label=f"Settles at {settled:.3f} Hz", **style)  # type: ignore[arg-type]
    return traces


def _end_s(measure: Measure, deviation: pd.Series, window_s: float) -> float:
    """For the RoCoF the first seconds, and for an extreme until well past it."""
    if isinstance(measure, CentreRocof):
        return 3 + window_s
    if isinstance(measure, Nadir):
        return float(max(1.5 * (measure.sign * deviation.fillna(0.0)).idxmax(), 3 * window_s, 4.0))
    return np.inf


def _draw_rocof_limit(ax: Axes, watched: pd.Series, window_s: float, max_rocof: float) -> None:
    """As a slope, from the start of the steepest window."""
    change = watched.shift(-int(watched.index.searchsorted(window_s - 1e-9))) - watched
    change = change.loc[BLIND_S:].dropna()
    if change.empty:
        return
    start_s = change.abs().idxmax()
    end_s = start_s + window_s
    start_hz = watched[start_s]
    end_hz = start_hz + np.sign(change[start_s]) * max_rocof * window_s
    ax.axvspan(start_s, end_s, color=SHADE, linewidth=0, label="Steepest window")
    ax.plot([start_s, end_s], [start_hz, end_hz], "--", color=COLOURS["alert"], label=f"Slope of {max_rocof:.3g} Hz/s")
