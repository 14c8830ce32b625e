"""One event of the full model, as traces over time."""

import math
from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.purchase import Rig
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import ANGLE, SPEED
from pp_inertia.dynamics.relays import BLIND_S, COARSE_S, FINE_S, heading
from pp_inertia.dynamics.transient import Shocks

SETTLING_S = 60.0
"""How much longer the run goes on, to see where frequency settles."""


@dataclass(frozen=True)
class Traces:
    """Deviations in Hz. Rows are times."""

    buses: Floats
    """At the points asked for. While a relay is blind, they run straight from zero."""
    centre: Floats
    settled: float
    initial_rocof: float
    """At the event's point, as the rotors' first acceleration gives it."""
    block_rocof: Floats
    """Each block's largest, in Hz/s."""
    block_mw: Floats
    """Each block's largest change of power."""


def full_traces(rig: Rig, shock: Shocks, times: Floats, points: Ints) -> Traces:
    """`times` are evenly spaced from zero."""
    system = rig.system(rig.sites.amount)
    feed = rig.feed(system, shock, rig.sites.amount)
    grid, between = rig.full.model.grid, math.ceil(times[1] / FINE_S - 1e-9)
    step, steps = times[1] / between, between * (len(times) - 1)
    weights = system.weights(shock, grid.branches.island)[:, 0] * grid.f_hz
    present = np.arange(len(weights)) != shock.block[0]
    angles, centre, rocof, power = [], [], np.zeros(len(weights)), np.zeros(len(weights))
    seen, initial = system.angles[points], 0.0
    with np.errstate(all="ignore"):
        for at, now in enumerate(
            system.run(shock, [(step, steps + 1), (COARSE_S, round(SETTLING_S / COARSE_S))], feed=feed)
        ):
            centre.append(weights @ now.states[:, SPEED, 0])
            if at > steps + 1:
                continue
            angles.append(seen @ now.sources[:, 0])
            rate = grid.f_hz * (system.A @ now.states + system.B @ now.ports)[:, SPEED, 0] * present
            rocof = np.maximum(rocof, np.abs(rate))
            power = np.maximum(power, np.abs(system.C @ now.states + system.D @ now.ports)[:, 0, 0])
            if not at:
                follows = (system.angles[shock.point[0]].reshape(-1, 2) * system.C[:, :, ANGLE]).sum(axis=1) * present
                initial = float(follows @ rate / (follows.sum() if not grid.stiff_point.any() else 1.0))
        buses = np.gradient(angles, step, axis=0) / (2 * np.pi)
    blind = min(round(BLIND_S / step), steps)
    buses[:blind] = np.outer(np.arange(blind) / blind, buses[blind])
    settled = float(heading(np.array(centre[steps + 1 :])[:, None], COARSE_S)[0])
    settled = settled if abs(settled) < grid.f_hz / 2 else settled * math.inf
    return Traces(buses[: steps + 1 : between], np.array(centre[: steps + 1 : between]), settled, initial, rocof, power)
