"""One event under one allocation, in the swing model or in the full model."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.analysis.traces import full_traces, initial_rocof
from pp_inertia.common.arrays import Floats, Ints, ratio
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import event_shares
from pp_inertia.dynamics.response import step_response
from pp_inertia.dynamics.timeline import BLIND_S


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
    """Of each offer."""
    blind_samples: int = 0
    """The samples after the event that a relay does not see."""
    failure: str | None = None
    """What ended the run, if the grid failed."""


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
    full: FullModel, bought: Purchase, device: Device | None, event: Events, offer_site: Ints, times: Floats
) -> EventRun:
    """With the inertia that was `bought` built as `device`. An offer without an award has the site −1."""
    grid = full.model.grid
    simulator = simulator_for([full], bought, device, detailed=True)
    full.check_stable(simulator, bought.amount)
    sides = full.disturbances(event)
    disturbance = sides.take(np.arange(1))
    if sides.spread is not None:  # The sides of a split move at once.
        disturbance = replace(disturbance, spread=sides.spread.sum(axis=1, keepdims=True))
    traces = full_traces(simulator, bought.amount, disturbance, times, grid.point)
    rocof = np.abs(traces.block_rocof).max(axis=0, initial=0.0)
    peak_mw = np.abs(traces.block_mw[:, len(full.blocks) :][:, : len(bought.amount)]).max(axis=0, initial=0.0)
    machines = np.flatnonzero(np.isin(full.block_of_unit, simulator.system.machines))
    first_rocof = np.nan
    if len(traces.block_rocof):
        first_rocof = initial_rocof(simulator, bought.amount, disturbance, traces.block_rocof[0])
    return EventRun(
        buses=np.where(grid.live, traces.buses, np.nan),
        centre=traces.centre,
        settled=traces.settled,
        initial_rocof=first_rocof,
        machines=machines,
        machine_rocof=rocof[full.block_of_unit[machines]],
        peak_mw_per_mws=np.append(ratio(peak_mw, bought.amount, 0.0), 0.0)[offer_site],
        blind_samples=round(BLIND_S / times[1]),
        failure=full.failure(traces.failure) if traces.failure.fate else None,
    )
