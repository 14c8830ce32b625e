"""One event of the full model, as traces over time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import ANGLE, SPEED
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.relays import BLIND_S, COARSE_S, FINE_S, asymptote
from pp_inertia.dynamics.simulator import Simulator
from pp_inertia.dynamics.transient import Disturbances, Runs

SETTLING_S = 60.0
"""How much longer the run goes on, to see where frequency settles. Longer is surer, and slower."""
STEP_ROUNDING = 1e-9
"""Keeps a sample time that is a multiple of FINE_S, but for rounding, from getting one more step."""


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
    steps_per_sample = math.ceil(times[1] / FINE_S - STEP_ROUNDING)
    step_s = times[1] / steps_per_sample
    steps = steps_per_sample * (len(times) - 1)
    fine = (step_s, steps + 1)  # one step more, for a central difference at the last sample
    settling = (COARSE_S, round(SETTLING_S / COARSE_S))
    runs = simulator.runs(event, amount[:, None], [fine, settling])

    centre_weights = runs.weights(simulator.island)[:, 0] * grid.f_hz
    size = runs.size[:, 0]
    to_angles = system.angles[points]
    angles = []
    centre = []
    block_rocof = np.zeros(len(size))
    block_mw = np.zeros(len(size))
    initial_rocof = 0.0
    with np.errstate(all="ignore"):
        for step, now in enumerate(runs):
            centre.append(centre_weights @ now.speed[:, 0])
            if step > steps + 1:
                continue
            states = now.states
            angles.append(to_angles @ now.sources[:, 0])
            acceleration = (system.A @ states + system.B @ now.ports)[:, SPEED, 0]
            rocof = np.where(size > 0, grid.f_hz * acceleration, 0.0)
            power = (system.C @ states + system.D @ now.ports)[:, 0, 0]
            block_rocof = np.maximum(block_rocof, np.abs(rocof))
            block_mw = np.maximum(block_mw, size * np.abs(power))
            if step == 0:
                initial_rocof = _initial_rocof(grid, runs, rocof)
        buses = np.gradient(angles, step_s, axis=0) / (2 * np.pi)

    blind = min(round(BLIND_S / step_s), steps)
    buses[:blind] = np.outer(np.arange(blind) / blind, buses[blind])
    samples = slice(0, steps + 1, steps_per_sample)
    settled = _settled_hz(np.array(centre[steps + 1 :]), grid.f_hz)
    return Traces(buses[samples], np.array(centre[samples]), settled, initial_rocof, block_rocof, block_mw)


def _settled_hz(centre: Floats, f_hz: float) -> float:
    """The steady state that these coarse samples tend to. Beyond half of rated frequency there is none."""
    settled = float(asymptote(centre[:, None], COARSE_S)[0])
    return settled if abs(settled) < f_hz / 2 else settled * math.inf


def _initial_rocof(grid: SwingGrid, runs: Runs, block_rocof: Floats) -> float:
    """The event's point follows each rotor by its share in the point's angle."""
    system = runs.system
    size = runs.size[:, 0]
    angle_by_port = system.angles[runs.disturbances.point[0]]

    # The network's matrices lack the bought blocks, so their feedthrough D closes one more loop.
    bought = np.flatnonzero(size > system.size)
    ports = (2 * bought[:, None] + np.arange(2)).ravel()
    feedthrough = block_diag(np.zeros((0, 0)), *(size[bought, None, None] * system.D[bought]))
    loop = np.eye(len(ports)) - feedthrough @ system.Z[np.ix_(ports, ports)]
    through_bought = angle_by_port[ports] @ np.linalg.solve(loop, feedthrough)
    angle_by_source = (angle_by_port + through_bought @ system.Z[ports]).reshape(-1, 2)

    shares = size * (angle_by_source * system.C[:, :, ANGLE]).sum(axis=1)
    total_share = 1.0 if grid.stiff_point.any() else shares.sum()
    return float(shares @ block_rocof / total_share)
