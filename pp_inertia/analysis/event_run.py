"""One event under one allocation, in the swing model or in the full model."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import event_shares
from pp_inertia.dynamics.relays import BLIND_S
from pp_inertia.dynamics.response import step_response
from pp_inertia.errors import InputError


@dataclass(frozen=True)
class EventRun:
    """Frequencies are deviations in Hz, with a row for each time. RoCoF is in Hz/s."""

    buses: Floats
    centre: Floats
    settled: float
    initial_rocof: float
    """At the event's bus."""
    machines: Ints
    """Their positions among the units."""
    machine_rocof: Floats
    """Each machine's largest."""
    peak_mw_per_mws: Floats
    """Of what is bought at each of the offers' buses."""
    blind_samples: int = 0
    """The samples after the event that a relay does not see."""


def swing_run(
    model: Model, event: Events, placed: Floats, offer_bus: Ints, times: Floats, governor_s: float | None
) -> EventRun:
    """With `placed` MW·s of ideal inertia at each bus."""
    before = model.grid
    bus = int(event.bus[0])
    tripped = np.arange(len(before.running)) == event.unit[0]
    after = before.with_running(before.running & ~tripped)

    # The same column as in the market, so that both see the same event under every linearisation.
    remaining_nodes = before.node_of_unit[after.node_unit]
    event_share = event_shares(before, event.bus, event.unit).a[remaining_nodes, 0]
    p_mw = float(event.p_mw[0] * before.loss_factor[bus])
    response = step_response(after, placed, bus, event_share, p_mw, times, governor_s)

    shares = after.reduction.shares[response.nodes][:, after.point]
    shares[:, after.point == after.point[bus]] = event_share[response.nodes, None]
    offer_rocof = np.abs(response.rocof @ shares[:, offer_bus]).max(axis=0)
    return EventRun(
        buses=np.where(after.live, response.frequency @ shares, np.nan),
        centre=response.centre,
        settled=response.settled,
        initial_rocof=float((response.rocof @ shares[:, bus])[0]),
        machines=after.node_unit[response.nodes],
        machine_rocof=np.abs(response.rocof).max(axis=0),
        peak_mw_per_mws=2 / after.f_hz * offer_rocof,
    )


def full_run(
    full: FullModel, bought: Purchase, device: Device | None, event: Events, offer_bus: Ints, times: Floats
) -> EventRun:
    """With the inertia that was `bought` built as `device`."""
    grid = full.model.grid
    simulator = simulator_for(full, bought, device)
    full.check_stable(simulator, bought.amount)
    sides = full.disturbances(event)
    disturbance = sides.take(np.arange(1))
    if sides.spread is not None:  # The sides of a split move at once.
        disturbance = replace(disturbance, spread=sides.spread.sum(axis=1, keepdims=True))
    traces = full_traces(grid, simulator, bought.amount, disturbance, times, grid.point)
    if not np.abs(traces.centre).max() < grid.f_hz:
        raise InputError("Frequency runs away after this event. Check the units' data, or shorten duration_s.")

    has_block = full.block_of_unit >= 0
    machines = np.flatnonzero(has_block & (simulator.system.inertia[full.block_of_unit] > 0))
    bought_mw = traces.block_mw[len(full.blocks) :]
    peak_by_bus = sum_by(bought.bus, bought_mw / bought.amount, len(grid.point))
    return EventRun(
        buses=np.where(grid.live, traces.buses, np.nan),
        centre=traces.centre,
        settled=traces.settled,
        initial_rocof=traces.initial_rocof,
        machines=machines,
        machine_rocof=traces.block_rocof[full.block_of_unit[machines]],
        peak_mw_per_mws=peak_by_bus[offer_bus],
        blind_samples=round(BLIND_S / times[1]),
    )
