"""What a grid code measures after each event: RoCoF over a window, and the extreme of frequency."""

import math
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.blocks import SPEED
from pp_inertia.dynamics.transient import Feed, Shocks, System

BLIND_S = 0.1
"""A relay's filter does not see the angles' jump at the event, nor the subtransient swing after it."""
WATCHED_S = 1.9
"""Windows start from BLIND_S until this much later."""
FINE_S, COARSE_S = 0.02, 0.1
"""Time steps while the buses are watched, and afterwards."""
DOUBLING_S = 15.0
"""A swing that doubles within this time is unstable. Classical machines without damping may grow more slowly."""


@dataclass(frozen=True)
class Measured:
    """Arrays end in an axis over the events. Frequencies are deviations, in Hz."""

    rocof: Floats
    """By point, the steepest mean slope over a window."""
    centre_rocof: Floats
    lowest: Floats
    highest: Floats
    heading: Floats
    """Where the centre would settle, judged from the end of the run; far off if it is not slowing down."""
    voltage: Floats
    """The largest relative change of voltage at any unit."""
    growing: Bools


def fine_steps(window_s: float) -> tuple[float, int, int, int]:
    """The step; and in steps the window, the blind time and the watched time."""
    window = math.ceil(window_s / FINE_S - 1e-9)
    step = window_s / window
    return step, window, max(round(BLIND_S / step), 1), round(WATCHED_S / step) + 1


def slopes(frequency: Floats, window: int, blind: int, starts: int, window_s: float) -> Floats:
    """Mean slopes over each watched window. The first axis is time."""
    ends = frequency[blind + window : blind + window + starts]
    return np.asarray((ends - frequency[blind : blind + len(ends)]) / window_s)


def heading(centre: Floats, step: float) -> Floats:
    """The end of a trace, carried on as an exponential through its last ten seconds. Swings are averaged out."""
    span = max(min(round(10 / 3 / step), len(centre) // 4), 1)
    first, second, third = (centre[len(centre) - (k + 1) * span :][:span].mean(axis=0) for k in (2, 1, 0))
    with np.errstate(all="ignore"):
        decay = np.clip(np.nan_to_num((third - second) / (second - first)), 0.0, 0.999)
    rest = (third - second) * decay / (1 - decay)
    still = np.abs(third - second) < 1e-3 * np.abs(centre).max(axis=0) + 1e-12
    return np.asarray(np.where(still, centre[-1], third + rest))


def stages_of(window_s: float, duration_s: float) -> list[tuple[float, int]]:
    step, *counts = fine_steps(window_s)
    return [(step, sum(counts)), (COARSE_S, max(math.ceil((duration_s - step * sum(counts)) / COARSE_S), 4))]


def driving_slopes(sources: list[Floats], window_s: float) -> Floats:
    """For each window, what `System.angles` turns into each point's RoCoF."""
    step, window, blind, starts = fine_steps(window_s)
    return slopes(np.gradient(sources, step, axis=0) / (2 * np.pi), window, blind, starts, window_s)


def measure(
    system: System, shocks: Shocks, island: Ints, f_hz: float, window_s: float, duration_s: float, feed: Feed | None
) -> Measured:
    (_, window, blind, starts), stages = fine_steps(window_s), stages_of(window_s, duration_s)
    fine = stages[0][1]
    weights, sources, centre, swing, voltage = system.weights(shocks, island), [], [], [], np.zeros(len(shocks.point))
    with np.errstate(all="ignore"):  # An unstable swing may overflow, and is reported as such.
        for at, now in enumerate(system.run(shocks, stages, feed=feed)):
            speed = now.states[:, SPEED]
            centre.append(np.einsum("ke,ke->e", weights, speed))
            if at <= fine:
                sources.append(now.sources)
                voltage = np.maximum(voltage, np.abs(now.ports[:, 1]).max(axis=0))
            else:
                swing.append(np.einsum("ke,ke->e", weights, (speed - centre[-1]) ** 2))
        rocof = np.zeros((system.points, len(voltage)))
        for start in driving_slopes(sources, window_s):
            rocof = np.maximum(rocof, np.abs(system.angles @ start))
        trace = f_hz * np.array(centre)
        centre_rocof = np.abs(slopes(trace[: fine + 1], window, blind, starts, window_s)).max(axis=0)
        early, late = (np.max(half, axis=0) for half in np.array_split(swing, 2))
        # A governor's slow ramp can part the speeds slightly more later on, so small swings do not count.
        growing = ~(late <= np.maximum(4 * early, (0.01 * np.abs(centre).max(axis=0)) ** 2))
        return Measured(
            rocof, centre_rocof, trace.min(axis=0), trace.max(axis=0), heading(trace[fine:], COARSE_S), voltage, growing
        )


def unstable_blocks(system: System) -> Ints:
    """The blocks that swing most in a mode that grows after a small random kick; none if there is no such mode."""
    kick = 1e-9 * np.random.default_rng(0).normal(size=(len(system.point), 1)) * (system.inertia[:, None] > 0)
    nothing, half = Shocks(np.zeros(1, int), np.zeros(1, complex), np.full(1, -1)), round(DOUBLING_S / COARSE_S)
    energy = []
    for now in system.run(nothing, [(FINE_S, 125), (COARSE_S, 3 * half)], kick):
        energy.append(system.inertia * now.states[:, SPEED, 0] ** 2)
        if not energy[-1].sum() <= 1e12 * energy[0].sum():
            break
    else:
        before, last = (np.sum(part, axis=1).max() for part in (energy[-2 * half : -half], energy[-half:]))
        if last <= max(4 * before, 1e-6 * energy[0].sum()):
            return np.arange(0)
    mode = np.nansum(energy[-30:], axis=0)
    return np.argsort(-mode, kind="stable")[: np.count_nonzero(mode > 0.1 * mode.max())]
