"""One event of the full model, as traces over time."""

import math
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.simulator import Functional, Simulator
from pp_inertia.dynamics.timeline import BLIND_S, FINE_S, Timeline
from pp_inertia.dynamics.trajectory import Failure
from pp_inertia.dynamics.transient import follow

STEP_ROUNDING = 1e-9
"""Keeps a sample time that is a multiple of FINE_S, but for rounding, from getting one more step."""


@dataclass(frozen=True)
class Traces:
    """Deviations in Hz. Rows are times. They are blank from a collapse or a loss of synchronism on."""

    buses: Floats
    """At the points asked for. While a relay is blind, they run straight from zero."""
    centre: Floats
    settled: float
    """Infinite if frequency runs away."""
    failure: Failure
    block_rocof: Floats
    """By time and block, in Hz/s. This and the next have blocks only if the system is detailed."""
    block_mw: Floats
    """The change of power."""


def full_traces(simulator: Simulator, amount: Floats, event: Disturbances, times: Floats, points: Ints) -> Traces:
    """`times` are evenly spaced from zero."""
    system = simulator.systems[simulator.system_of(event)[0]]
    steps_per_sample = math.ceil(times[1] / FINE_S - STEP_ROUNDING)
    step_s = times[1] / steps_per_sample
    steps = steps_per_sample * (len(times) - 1)
    # One step more gives a central difference at the last sample.
    timeline = Timeline(step_s, step_s, steps + 1).lasting(simulator.watched_s(amount))
    rows = np.append(system.acceleration, system.power)
    ((trajectory, details),) = follow(system, event, amount[:, None], timeline, rows)

    ended = timeline.times[: steps + 2] >= trajectory.failure.time_s
    angles = np.where(ended[:, None], np.nan, trajectory.angles[: steps + 2, points])
    buses = np.gradient(angles, step_s, axis=0) / (2 * np.pi)
    blind = min(round(BLIND_S / step_s), steps)
    buses[:blind] = np.outer(np.arange(blind) / blind, buses[blind])
    centre = np.where(ended, np.nan, trajectory.centre[: steps + 2])
    acceleration, power = np.split(details[: steps + 2][~ended], 2, axis=1)

    settled = float(trajectory.centre[-1])
    if trajectory.failure.fate:
        settled = math.nan
    elif not trajectory.settled:
        settled *= math.inf
    samples = slice(0, steps + 1, steps_per_sample)
    return Traces(buses[samples], centre[samples], settled, trajectory.failure, simulator.f_hz * acceleration, power)


def initial_rocof(simulator: Simulator, amount: Floats, event: Disturbances, block_rocof: Floats) -> float:
    """The event's point follows the first acceleration of each rotor by that rotor's share in its angle."""
    system = simulator.system
    rotors = np.flatnonzero(system.rotor_start >= 0)
    angle = Functional(0, int(event.point[0]), np.ones(1))
    instant = Timeline(FINE_S, FINE_S, 0)
    (shares,) = simulator.gradients(event, amount[:, None], [instant], [angle], system.rotor_start[rotors])
    return float(shares @ block_rocof[rotors])
