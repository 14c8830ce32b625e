"""Whether a grid swings by itself, from its answer to a small kick of the machines' speeds."""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.system import System
from pp_inertia.dynamics.timeline import COARSE_S, FINE_S, Timeline
from pp_inertia.dynamics.transient import methods, new_batch

DOUBLING_S = 15.0
"""A swing that doubles within this time is unstable. Classical machines without damping may grow more slowly."""
KICK = 1e-7
"""Of the speeds, to see whether a swing grows. A smaller one would be lost in rounding, and a larger meet limits."""


class Swing(NamedTuple):
    """The answer to a kick."""

    growth: float
    """How often it doubles within DOUBLING_S. Above 1, the grid is unstable."""
    blocks: Ints
    """The blocks that swing most, if it is unstable."""


def kicked(system: System, undisturbed: Disturbances, amount: Floats) -> list[Swing]:
    """Return the swings of one batch of runs."""
    doubling = round(DOUBLING_S / COARSE_S)
    timeline = Timeline(1.0, FINE_S, 125, 3 * doubling)
    inertia = system.inertia[system.machines]
    batch = new_batch(system, undisturbed, amount)
    system.kick(batch.memory, KICK * np.random.default_rng(0).normal(size=len(inertia)))
    speeds = batch.advance(methods([timeline] * len(undisturbed)), len(timeline), system.alarm, system.speed)
    swings = []
    for lane, point in enumerate(undisturbed.operating_point.tolist()):
        with np.errstate(all="ignore"):
            growth, machines = _growth(inertia * speeds[:, :, lane] ** 2, doubling)
        swings.append(Swing(growth, np.array([system.own_block(point, at) for at in system.machines[machines]], int)))
    return swings


def _growth(energy: Floats, doubling: int) -> tuple[float, Ints]:
    """Return the growth, and the machines that swing most, from the kinetic energy by time and machine."""
    total = energy.sum(axis=1)
    runaway = np.flatnonzero(~(total <= 1e6 * total[0]))
    if len(runaway):
        energy = energy[: runaway[0] + 1]
        growth = np.log2(1e6) / 2 * doubling / max(runaway[0], 1)
    else:
        before = max(total[-2 * doubling : -doubling].max(), 1e-6 / 4 * total[0])
        growth = np.fmax(np.log2(total[-doubling:].max() / before) / 2, 0.0)
    if growth <= 1:
        return float(growth), np.arange(0)
    mode = np.nansum(energy[-30:], axis=0)
    return float(growth), np.argsort(-mode, kind="stable")[: np.count_nonzero(mode > 0.1 * mode.max())]
