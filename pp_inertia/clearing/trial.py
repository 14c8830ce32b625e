"""Events in the full model, held against a grid code."""

from contextlib import nullcontext
from dataclasses import dataclass, fields, replace

import numpy as np

from pp_inertia.adapter.purchase import Rig
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.workers import progress, single_threaded_blas
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.relays import Measured, fine_steps, measure
from pp_inertia.dynamics.transient import Shocks
from pp_inertia.requirements.grid_code import GridCode

DURATION_S = 30.0
BATCH_NUMBERS = 6_000_000
"""The history that one batch of events keeps: 48 MB."""


@dataclass(frozen=True)
class Outcome:
    """Arrays end in an axis over the events."""

    seen: Measured
    by_bus: Floats
    """RoCoF at the energised buses."""
    bus: Ints
    """The position of the worst."""
    rocof: Floats
    """In the code's scope."""
    depth: Floats
    used: Floats
    """The part of each limit that is used: a row for RoCoF, and one for the nadir. Infinite if the swings grow."""


def simulated(rig: Rig, amount: Floats, shocks: Shocks, code: GridCode, duration_s: float = DURATION_S) -> Measured:
    grid, system = rig.full.model.grid, rig.system(amount)
    size = max(BATCH_NUMBERS // (len(system.Z) * sum(fine_steps(code.window_s)[1:])), 16)
    events = np.arange(len(shocks.point))
    batches = [shocks.take(batch) for batch in np.array_split(events, -(-len(events) // size))]
    with single_threaded_blas() if len(system.Z) < 300 else nullcontext():
        rig.full.check_stable(system)
        parts = [
            measure(
                system,
                batch,
                grid.branches.island,
                grid.f_hz,
                code.window_s,
                duration_s,
                rig.feed(system, batch, amount),
            )
            for batch in progress(batches, len(batches), "events")
        ]
    return joined(parts)


def joined(parts: list[Measured], order: Ints | slice = slice(None)) -> Measured:
    return Measured(
        *(
            np.concatenate([getattr(part, each.name) for part in parts], axis=-1)[..., order]
            for each in fields(Measured)
        )
    )


def judge(seen: Measured, grid: SwingGrid, code: GridCode) -> Outcome:
    live = np.flatnonzero(grid.live)
    by_bus = np.nan_to_num(seen.rocof[grid.point[live]], nan=np.inf)
    rocof, depth = (
        by_bus.max(axis=0) if code.scope == "bus" else seen.centre_rocof,
        -np.minimum(seen.lowest, seen.heading),
    )
    with np.errstate(invalid="ignore"):
        used = np.nan_to_num([rocof, depth] / code.allowed(grid.f_hz)[:, None], nan=np.inf, posinf=np.inf)
    worst, bounded = (
        live[by_bus.argmax(axis=0)],
        np.where(seen.growing, np.nan, 1.0),
    )  # a swing that grows has no extremes
    used[:, seen.growing] = by_bus[:, seen.growing] = np.inf
    centre = np.where(seen.growing, np.inf, seen.centre_rocof)
    seen = replace(seen, centre_rocof=centre, lowest=seen.lowest * bounded, highest=seen.highest * bounded)
    return Outcome(seen, by_bus, worst, np.where(seen.growing, np.inf, rocof), depth, used)
