"""simulate: the frequency after one event, without and with the inertia that was bought."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.table import Events, single_event
from pp_inertia.adapter.full_model import FullModel, has_dynamic_data, read_full_model
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.adapter.options import takes_model_options
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.analysis.allocations import COLUMNS, as_last_run, purchase_of, stable_model
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import event_shares
from pp_inertia.dynamics.relays import BLIND_S
from pp_inertia.dynamics.response import step_response
from pp_inertia.errors import InputError, warn
from pp_inertia.results.read import read_result
from pp_inertia.results.record import has_result, inherited_options

THREADED_NODES = 200
BIAS = (
    "This swing model has the droop act at once or through one lag, and takes bought inertia as ideal. Against a "
    "nonlinear simulation it shows about 0.7 of the RoCoF over 500 ms and of the nadir's depth, or 1.2 to 1.4 of them "
    'with governor_s. For a grid code, use model="full" (--model full) or verify.'
)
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
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Run:
    """One allocation. Frequencies are deviations, with a row for each time."""

    buses: Floats
    centre: Floats
    settled: float
    initial_rocof: float
    machines: Ints
    machine_rocof: Floats
    peak_mw_per_mws: Floats
    """Of what is bought at each of the offers' buses."""
    blind: int = 0
    """The samples after the event that a relay does not see."""


@takes_model_options
def simulate(
    net: Net,
    bus: int | None = None,
    p_mw: float | None = None,
    *,
    et: str | None = None,
    element: int | None = None,
    split: Iterable[int] | str | None = None,
    duration_s: float = 10.0,
    step_s: float = 0.01,
    window_s: float = 0.5,
    governor_s: float | None = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
    device: Device | None = None,
) -> Simulation:
    """Simulate a power step or a unit's trip, in the swing model or in the full model of `verify`.

    Args:
        net: A pandapower net, with or without a market result.
        bus, p_mw, et, element: The event, as for `create_event`. A positive `p_mw` makes frequency fall.
        split: Or the buses, or the zone, that part from the rest. It takes the full model, and the centre is theirs.
        duration_s: How long to simulate.
        step_s: The time between samples. In the swing model they are exact; extremes between them are missed.
        window_s: The window over which RoCoF is averaged, as relays do. A multiple of `step_s`.
        governor_s: The time constant with which the machines' droop follows frequency. Without it droop acts at
            once, as in the paper, and the centre of inertia does not overshoot.
        model: "bus", "machine" or "full". The default is "full" for a net with governors or a GridCode's result,
            unless governor_s is given. Otherwise it is "machine". Options that the last run set are the defaults.
        device: What the full model builds the awards as.
    """
    times, window = _times(duration_s, step_s, window_s)
    governor_s = None if governor_s is None else positive("governor_s", governor_s)
    check_net(net)
    full = None
    if model == "full" or (
        model is None
        and governor_s is None
        and (device or split is not None or has_dynamic_data(net) or (has_result(net) and "res_response_offer" in net))
    ):
        if governor_s:
            raise InputError("The full model has each unit's own governor. Leave governor_s (--governor) out.")
        read, device = as_last_run(net, linearise, strict, tau_s, device)
        full = read_full_model(net, read)
        warn(notes := read.notes + full.notes)
    elif device or split is not None:
        raise InputError('Only model="full" has a device or a split. Leave model and governor_s out.')
    else:
        read = stable_model(net, inherited_options(net, "machine", model, linearise, strict, tau_s))
        if has_result(net) and read_result(net).response["p_mw"].any():
            raise InputError('The swing model has no fast response, which this result buys. Use model="full".')
        notes = [*read.notes, BIAS]
    if len(times) * len(read.buses) > MOST_SAMPLES:
        raise InputError(
            f"{len(times):,} samples at {len(read.buses):,} buses are too many. Raise step_s or lower duration_s."
        )
    event = single_event(net, bus, p_mw, et, element, split)
    events, left_out = Contingencies.read(net, read, event).events(grid := read.grid, read.units.p_mw)
    if left_out[0]:
        raise InputError(f"The event cannot be simulated: {left_out[0]}.")
    full = full and full.parted(events.side[0] and events.side[0].split)
    at, size = int(events.bus[0]), float(events.p_mw[0])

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
            placed = sum_by(offer_at, award.to_numpy(), len(read.buses))
            run = (
                _full_run(full, purchase_of(net, read, name), device, events, offer_at, times)
                if full
                else _swing_run(read, events, placed, offer_at, times, governor_s)
            )
            summary[name] = _figures(read, run, at, size, times, window)
            frequency[name] = pd.DataFrame(grid.f_hz + run.buses, index, pd.Index(read.buses, name="bus"))
            centre[name], peak[name] = grid.f_hz + run.centre, award * run.peak_mw_per_mws
    warn([] if full else [BIAS])
    return Simulation(
        bus=int(read.buses[at]),
        p_mw=size,
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("allocation"),
        frequency_hz=frequency,
        centre_hz=pd.DataFrame(centre, index),
        peak_power_mw=pd.DataFrame(peak).drop(columns="none").rename_axis("offer"),
        bus_label=read.label(at),
        notes=notes,
    )


def _swing_run(model: Model, event: Events, placed: Floats, offer_at: Ints, times: Floats, lag_s: float | None) -> _Run:
    before, at = model.grid, int(event.bus[0])
    grid = before.with_running(before.running & (np.arange(len(model.units.et)) != event.unit[0]))
    # The same column as in the market, so that both see the same event under every linearisation.
    share = event_shares(before, event.bus, event.unit).a[before.node_of_unit[grid.node_unit], 0]
    response = step_response(grid, placed, at, share, float(event.p_mw[0] * before.loss_factor[at]), times, lag_s)
    shares = grid.reduction.shares[response.nodes][:, grid.point]
    shares[:, grid.point == grid.point[at]] = share[response.nodes, None]
    return _Run(
        np.where(grid.live, response.frequency @ shares, np.nan),
        response.centre,
        response.settled,
        float((response.rocof @ shares[:, at])[0]),
        grid.node_unit[response.nodes],
        np.abs(response.rocof).max(axis=0),
        2 / grid.f_hz * np.abs(response.rocof @ shares[:, offer_at]).max(axis=0),
    )


def _full_run(
    full: FullModel, bought: Purchase, device: Device | None, event: Events, offer_at: Ints, times: Floats
) -> _Run:
    grid, simulator = full.model.grid, simulator_for(full, bought, device)
    full.check_stable(simulator, bought.amount)
    sides = full.disturbances(event)
    disturbance = sides.take(np.arange(1))
    if sides.spread is not None:  # The sides of a split move at once.
        disturbance = replace(disturbance, spread=sides.spread.sum(axis=1, keepdims=True))
    traces = full_traces(grid, simulator, bought.amount, disturbance, times, grid.point)
    if not np.abs(traces.centre).max() < grid.f_hz:
        raise InputError("Frequency runs away after this event. Check the units' data, or shorten duration_s.")
    machines = np.flatnonzero((full.block_of_unit >= 0) & (simulator.system.inertia[full.block_of_unit] > 0))
    peak = sum_by(bought.bus, traces.block_mw[len(full.blocks) :] / bought.amount, len(grid.point))
    buses, rocof = np.where(grid.live, traces.buses, np.nan), traces.block_rocof[full.block_of_unit[machines]]
    blind = round(BLIND_S / times[1])
    return _Run(buses, traces.centre, traces.settled, traces.initial_rocof, machines, rocof, peak[offer_at], blind)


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


def _figures(model: Model, run: _Run, at: int, p_mw: float, times: Floats, window: int) -> dict[str, object]:
    """RoCoF is a magnitude. After a loss of load the nadir is the highest frequency."""
    f_hz, sign = model.grid.f_hz, 1.0 if p_mw >= 0 else -1.0
    seen = run.buses[min(run.blind, len(times) - window - 1) :]
    averaged = np.abs(seen[window:] - seen[:-window]).max(axis=0) / times[window]
    lowest, fastest = int(np.argmin(sign * run.centre)), run.machines[np.argsort(-run.machine_rocof, kind="stable")[:1]]
    return {
        "initial_rocof_hz_per_s": abs(run.initial_rocof),
        "window_rocof_hz_per_s": averaged[at],
        "worst_window_rocof_hz_per_s": np.nanmax(averaged),
        "nadir_hz": f_hz + run.centre[lowest],
        "nadir_time_s": times[lowest],
        "worst_nadir_hz": f_hz + sign * np.nanmin(sign * run.buses),
        "settled_hz": f_hz + run.settled,
        "fastest_machine": model.units.title(fastest[0]) if len(fastest) else None,
        "fastest_rocof_hz_per_s": run.machine_rocof.max(initial=0.0),
    }
