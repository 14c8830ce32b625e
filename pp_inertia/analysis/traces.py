"""One event of the full model, as traces over time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import ANGLE, SPEED
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.relays import BLIND_S, COARSE_S, FINE_S, heading
from pp_inertia.dynamics.simulator import Simulator
from pp_inertia.dynamics.transient import Disturbances, Runs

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


def full_traces(
    grid: SwingGrid, simulator: Simulator, amount: Floats, event: Disturbances, times: Floats, points: Ints
) -> Traces:
    """`times` are evenly spaced from zero."""
    system = simulator.system
    between = math.ceil(times[1] / FINE_S - 1e-9)
    step = times[1] / between
    steps = between * (len(times) - 1)
    runs = simulator.runs(event, amount[:, None], [(step, steps + 1), (COARSE_S, round(SETTLING_S / COARSE_S))])
    weights, size = runs.weights(simulator.island)[:, 0] * grid.f_hz, runs.size[:, 0]
    angles, centre = [], []
    rocof, power = np.zeros((2, len(weights)))
    seen, initial = system.angles[points], 0.0
    with np.errstate(all="ignore"):
        for at, now in enumerate(runs):
            centre.append(weights @ now.speed[:, 0])
            if at > steps + 1:
                continue
            states = now.states
            angles.append(seen @ now.sources[:, 0])
            rate = grid.f_hz * (system.A @ states + system.B @ now.ports)[:, SPEED, 0] * (size > 0)
            rocof = np.maximum(rocof, np.abs(rate))
            power = np.maximum(power, size * np.abs(system.C @ states + system.D @ now.ports)[:, 0, 0])
            if not at:
                initial = _initial_rocof(grid, runs, rate)
        buses = np.gradient(angles, step, axis=0) / (2 * np.pi)
    blind = min(round(BLIND_S / step), steps)
    buses[:blind] = np.outer(np.arange(blind) / blind, buses[blind])
    settled = float(heading(np.array(centre[steps + 1 :])[:, None], COARSE_S)[0])
    settled = settled if abs(settled) < grid.f_hz / 2 else settled * math.inf
    return Traces(buses[: steps + 1 : between], np.array(centre[: steps + 1 : between]), settled, initial, rocof, power)


def _initial_rocof(grid: SwingGrid, runs: Runs, rate: Floats) -> float:
    """The event's point follows each rotor by its share in the point's angle."""
    system, size = runs.system, runs.size[:, 0]
    bought = np.flatnonzero(size > system.size)
    ports = (2 * bought[:, None] + np.arange(2)).ravel()
    direct = block_diag(np.zeros((0, 0)), *(size[bought, None, None] * system.D[bought]))
    angle = system.angles[runs.disturbances.point[0]]
    through = angle[ports] @ np.linalg.solve(np.eye(len(ports)) - direct @ system.Z[np.ix_(ports, ports)], direct)
    by_source = (angle + through @ system.Z[ports]).reshape(-1, 2)
    follows = size * (by_source * system.C[:, :, ANGLE]).sum(axis=1)
    return float(follows @ rate / (1.0 if grid.stiff_point.any() else follows.sum()))
