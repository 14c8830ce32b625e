"""simulate: the frequency after one event, without and with the inertia that was bought."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import Net
from pp_inertia.adapter.contingencies import Contingencies
from pp_inertia.adapter.events import single_event
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.options import takes_model_options
from pp_inertia.adapter.units import Units
from pp_inertia.analysis.allocations import COLUMNS, stable_model
from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.dynamics.effective import probes
from pp_inertia.dynamics.response import Response, step_response
from pp_inertia.errors import InputError
from pp_inertia.results.read import read_result
from pp_inertia.results.record import has_result, inherited_options

THREADED_NODES = 200
MOST_SAMPLES = 100_000_000
"""Times multiplied by buses: 800 MB for each allocation."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """The allocations are "none" and, if the net holds a result, "regulatory" and "market"."""

    bus: int
    p_mw: float
    summary: pd.DataFrame
    """One row for each allocation: RoCoF, nadir, settled frequency and the fastest machine."""
    frequency_hz: dict[str, pd.DataFrame]
    """By allocation, with a row for each time in s and a column for each bus."""
    centre_hz: pd.DataFrame
    """The frequency of the centre of inertia of the event's island, with a column for each allocation."""
    peak_power_mw: pd.DataFrame
    """The largest power that each offer with an award feeds or draws, with a column for each allocation."""
    bus_label: str
    """The event's bus as people read it."""


@takes_model_options
def simulate(
    net: Net,
    bus: int | None = None,
    p_mw: float | None = None,
    *,
    et: str | None = None,
    element: int | None = None,
    duration_s: float = 10.0,
    step_s: float = 0.01,
    window_s: float = 0.5,
    governor_s: float | None = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
) -> Simulation:
    """Simulate a power step or a unit's trip in the linear swing model.

    Args:
        net: A pandapower net, with or without a market result.
        bus, p_mw, et, element: The event, as for `create_event`. A positive `p_mw` makes frequency fall.
        duration_s: How long to simulate.
        step_s: The time between samples. The samples are exact; extremes between them are missed.
        window_s: The window over which RoCoF is averaged, as relays do. A multiple of `step_s`.
        governor_s: The time constant with which the machines' droop follows frequency. Without it droop acts at
            once, as in the paper, and the centre of inertia does not overshoot.
        model: The default is "machine". Where the net's last run set model, linearise or tau_s, that is the default.
    """
    times, window = _times(duration_s, step_s, window_s)
    governor_s = None if governor_s is None else positive("governor_s", governor_s)
    read = stable_model(net, inherited_options(net, "machine", model, linearise, strict, tau_s))
    if len(times) * len(read.buses) > MOST_SAMPLES:
        raise InputError(
            f"{len(times):,} samples at {len(read.buses):,} buses are too many. Raise step_s or lower duration_s."
        )
    events, left_out = Contingencies.read(net, read, single_event(net, bus, p_mw, et, element)).events(
        read.grid, read.units.p_mw
    )
    if left_out[0]:
        raise InputError(f"The event cannot be simulated: {left_out[0]}.")
    at, size = int(events.bus[0]), float(events.p_mw[0])
    after = read.with_grid(
        read.grid.with_running(read.grid.running & (np.arange(len(read.units.et)) != events.unit[0]))
    )
    grid, drawn = after.grid, size * float(read.grid.loss_factor[at])
    # The same column as in the market, so that both see the same event under every linearisation.
    share = probes(read.grid, events.bus, events.unit).a[read.grid.node_of_unit[grid.node_unit], 0]

    awards = pd.DataFrame({"bus": [], "none": []}).astype({"bus": int})
    if has_result(net):
        offers = read_result(net).offers
        awards = pd.DataFrame(
            {"bus": offers["bus"], "none": 0.0, **{name: offers[COLUMNS[name]] for name in ("regulatory", "market")}}
        )
        awards = awards[(awards["regulatory"] > 0) | (awards["market"] > 0)]
    awards = awards.drop(columns="bus").assign(at=read.positions(awards["bus"], "The result"))
    index, offer_at = pd.Index(times, name="time_s"), awards.pop("at").to_numpy()
    summary, frequency, centre, peak = {}, {}, {}, {}
    with single_threaded_blas() if len(grid.residual) < THREADED_NODES else nullcontext():
        for name, award in awards.items():
            response = step_response(
                grid, sum_by(offer_at, award.to_numpy(), len(read.buses)), at, share, drawn, times, governor_s
            )
            shares = grid.reduction.shares[response.nodes][:, grid.point]
            shares[:, grid.point == grid.point[at]] = share[response.nodes, None]
            deviation = np.where(grid.live, response.frequency @ shares, np.nan)
            summary[name] = _figures(
                after, response, deviation, response.rocof @ shares[:, at], at, size, times, window
            )
            frequency[name] = pd.DataFrame(grid.f_hz + deviation, index, pd.Index(read.buses, name="bus"))
            centre[name] = grid.f_hz + response.centre
            peak[name] = award * 2 / grid.f_hz * np.abs(response.rocof @ shares[:, offer_at]).max(axis=0)
    return Simulation(
        bus=int(read.buses[at]),
        p_mw=size,
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("allocation"),
        frequency_hz=frequency,
        centre_hz=pd.DataFrame(centre, index),
        peak_power_mw=pd.DataFrame(peak).drop(columns="none").rename_axis("offer"),
        bus_label=read.label(at),
    )


def _times(duration_s: float, step_s: float, window_s: float) -> tuple[Floats, int]:
    """The sample times, and the window in samples."""
    step_s = positive("step_s", step_s)
    steps, window = positive("duration_s", duration_s) / step_s, positive("window_s", window_s) / step_s
    if steps > MOST_SAMPLES / 100:
        raise InputError(f"{steps:,.0f} samples are too many. Raise step_s or lower duration_s.")
    if abs(window - round(window)) > 1e-6 or not 1 <= round(window) <= round(steps):
        raise InputError(
            f"window_s ({window_s:g}) must be a multiple of step_s ({step_s:g}), and no longer than duration_s."
        )
    return np.arange(round(steps) + 1) * step_s, round(window)


def _figures(
    model: Model, response: Response, deviation: Floats, rocof: Floats, at: int, p_mw: float, times: Floats, window: int
) -> dict[str, object]:
    """RoCoF is a magnitude. After a loss of load the nadir is the highest frequency."""
    f_hz, sign = model.grid.f_hz, 1.0 if p_mw >= 0 else -1.0
    averaged = np.abs(deviation[window:] - deviation[:-window]).max(axis=0) / times[window]
    lowest, by_node = int(np.argmin(sign * response.centre)), np.abs(response.rocof).max(axis=0)
    return {
        "initial_rocof_hz_per_s": abs(rocof[0]),
        "window_rocof_hz_per_s": averaged[at],
        "worst_window_rocof_hz_per_s": np.nanmax(averaged),
        "nadir_hz": f_hz + response.centre[lowest],
        "nadir_time_s": times[lowest],
        "worst_nadir_hz": f_hz + sign * np.nanmin(sign * deviation),
        "settled_hz": f_hz + response.settled,
        "fastest_machine": _named(model.units, model.grid.node_unit[response.nodes[by_node.argmax()]])
        if len(by_node)
        else None,
        "fastest_rocof_hz_per_s": by_node.max(initial=0.0),
    }


def _named(units: Units, unit: int) -> str:
    return f"{units.name[unit]} ({units.label[unit]})" if units.name[unit] else str(units.label[unit])
