"""How far a failure reaches: the points and machines that have moved at least half as far as the worst."""

import math
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.system import System
from pp_inertia.dynamics.timeline import LATE_S, Timeline
from pp_inertia.dynamics.trajectory import Fate
from pp_inertia.dynamics.transient import methods, new_batch

CONCERNED = 0.5
"""A point or a machine is concerned if it has moved by this part of the worst one's move."""


class Extent(NamedTuple):
    """The points whose voltage collapses, or the blocks that swing or slip. With neither, it is the whole island."""

    points: Ints
    blocks: Ints


WHOLE_ISLAND = Extent(np.arange(0), np.arange(0))


def extents(
    simulator: Simulator, events: Disturbances, amount: Floats, timeline: Timeline, seen: Measured
) -> list[Extent]:
    """Run failed events again, at the first operating point and under one plan, until the step before each failure."""
    timeline = simulator.lengthened(timeline, amount)
    failure_s = np.nan_to_num(seen.failure_s, nan=timeline.watched_s)
    timeline = timeline.later(math.ceil(max(failure_s.max(initial=0.0) - timeline.watched_s, 0.0) / LATE_S) + 1)
    last_step = timeline.times.searchsorted(failure_s - 1e-9) - 1
    found = [WHOLE_ISLAND] * len(events)

    for number, system in enumerate(simulator.systems):
        runs = np.flatnonzero((simulator.system_of(events) == number) & (last_step >= 0))

        def work(batch: Ints, system: System = system, runs: Ints = runs) -> list[Extent]:
            own = runs[batch]
            memories = _memories(system, events.take(own), amount, timeline, last_step[own])
            return [_extent(system, memory, Fate(fate)) for memory, fate in zip(memories, seen.fate[own], strict=True)]

        for run, extent in zip(runs.tolist(), simulator.in_batches(len(runs), work), strict=True):
            found[run] = extent
    return found


def _memories(system: System, events: Disturbances, amount: Floats, timeline: Timeline, steps: Ints) -> list[Floats]:
    """Return each run's memory after its own step."""
    batch = new_batch(system, events, np.tile(amount[:, None], len(events)))
    own_methods = methods([timeline] * len(events))
    every_row = np.arange(len(batch.memory))
    memories: dict[int, Floats] = {}
    for step in np.unique(steps).tolist():
        if step > batch.done:
            batch.advance(own_methods, step, system.alarm, every_row[:0])
        (recorded,) = batch.advance(own_methods, step + 1, system.alarm, every_row)
        memories |= {run: recorded[:, run].copy() for run in np.flatnonzero(steps == step).tolist()}
    return [memories[run] for run in range(len(events))]


def _extent(system: System, memory: Floats, fate: Fate) -> Extent:
    if fate == Fate.VOLTAGE_COLLAPSE:
        fall = system.at_rest(0)[system.voltage] - memory[system.voltage]
        return Extent(_concerned(fall), np.arange(0))
    move = system.slips(memory, 0) if fate == Fate.LOSS_OF_SYNCHRONISM else system.swings(memory)
    return Extent(np.arange(0), system.machines[_concerned(np.abs(move))])


def _concerned(move: Floats) -> Ints:
    return np.flatnonzero((move > 0) & (move >= CONCERNED * move.max(initial=0.0)))
