"""Runs of one program that step together, each through its own steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.cache import call
from pp_inertia.dae.compiled import new_factors, zeros
from pp_inertia.dae.lanes import LANES
from pp_inertia.dae.program import ZERO, Layout, Program
from pp_inertia.dae.stepping import Lanes, Steps, integrate, integrate_adjoint

TOLERANCE = 2e-7
"""The error that a precise step may leave in a major unknown. A tenth of it costs about half an iteration more."""
ROUGH_TOLERANCE = 5e-3
"""The correction that ends a rough step of LONG_S or more. It falls with the square of a shorter one's length."""
SMOOTH_S = 0.05
"""Steps up to this length are predicted by a parabola. For longer ones a straight line is nearer."""
LONG_S = 0.1
"""Beyond this length, a step's tolerance grows with its square, as the effect of rounding does."""


@dataclass(frozen=True, eq=False)
class Method:
    """By step: its length, and the weight of its end in its rate. The first must have the weight 1."""

    lengths: Floats
    implicit: Floats
    rough: range = range(0)
    """The steps that are solved to a wide tolerance."""


class Sum(NamedTuple):
    """Σ weights[step]·memory[row, run]."""

    run: int
    row: int
    weights: Floats


class Batch:
    """Lanes beyond the runs repeat the last run, and `run_of_lane` says so. Fill `memory`, and `advance`."""

    def __init__(self, program: Program, layout: Layout, runs: int) -> None:
        self.program = program
        self.layout = layout
        self.run_of_lane = np.minimum(np.arange(LANES), runs - 1)
        self.memory = zeros(len(layout.rest))
        self.lanes = Lanes.new(len(layout.rest), LANES)
        self.done = 0
        """The steps that have been taken."""
        self._factors = new_factors(program.pattern)

    def advance(self, methods: Sequence[Method], until: int, alarm: int, recorded: Ints) -> Floats:
        """By step, row and lane. A run ends with its method, or where the row `alarm` is positive."""
        self.lanes.end[:] = np.array([len(method.lengths) for method in methods])[self.run_of_lane]
        record = np.zeros((until - self.done, len(recorded), LANES))
        steps = self._steps(methods, until)
        call(integrate, self.program, steps, self.done, self.memory, self._factors, self.lanes, alarm, recorded, record)
        self.done = until
        return record

    def gradients(self, methods: Sequence[Method], sums: Sequence[Sum], by: Ints) -> Floats:
        """In place of `advance`. By sum, its derivatives by these rows, which the runs are given."""
        ends = np.array([np.flatnonzero(each.weights).max(initial=0) + 1 for each in sums])
        slot = np.zeros(len(sums), int)
        taken = np.zeros(LANES, int)
        for at in np.argsort(-ends, kind="stable").tolist():  # Long sums share their passes.
            slot[at] = taken[sums[at].run]
            taken[sums[at].run] += 1
        weights = np.zeros((ends.max(), taken.max(), LANES))
        rows = np.zeros((taken.max(), LANES), int)
        slot_ends = np.zeros(taken.max(), int)
        np.maximum.at(slot_ends, slot, ends)
        for each, own, end in zip(sums, slot.tolist(), ends.tolist(), strict=True):
            weights[:end, own, each.run] = each.weights[:end]
            rows[own, each.run] = each.row

        state = self.layout.state
        history = self.advance(methods, len(weights), self.program.controls + ZERO, state)
        run = np.array([each.run for each in sums])
        for lane in range(LANES):  # After its own sums, a run may have gone anywhere.
            end = ends[run == lane].max(initial=1)
            history[end:, :, lane] = history[end - 1, :, lane]
        adjoints = zeros(len(rows) * len(self.memory)).reshape(len(rows), -1, LANES)
        passes = (state, history, rows, weights, slot_ends, adjoints)
        steps = self._steps(methods, len(weights))
        call(integrate_adjoint, self.program, steps, self.memory, self._factors, np.ones(LANES), *passes)
        return np.asarray(adjoints[slot[:, None], by, run[:, None]])

    def _steps(self, methods: Sequence[Method], count: int) -> Steps:
        return _steps(tuple(methods[run] for run in self.run_of_lane), count, TOLERANCE)


@lru_cache(maxsize=32)
def _steps(methods: tuple[Method, ...], count: int, tolerance: float) -> Steps:
    """Return so many steps of each lane's method. One that is too short repeats its last step."""
    steps = np.arange(count + 1)
    lengths, implicit = (
        np.column_stack([each.take(steps, mode="clip") for each in field])
        for field in ([each.lengths for each in methods], [each.implicit for each in methods])
    )
    explicit = ((1 - implicit) * lengths)[1:] / (implicit * lengths)[:-1]
    lengths = lengths[:-1]
    ratio = np.zeros_like(lengths)
    ratio[2:] = lengths[2:] / lengths[1:-1]
    curved = np.zeros_like(lengths)
    curved[4:] = (ratio[4:] == 1) & (ratio[3:-1] == 1) & (lengths[4:] <= SMOOTH_S)
    weights = np.stack([1 + ratio + curved, -ratio - 2 * curved, curved], axis=1)
    times = np.cumsum(lengths, axis=0) - lengths[0]
    tolerances = tolerance * np.maximum(lengths / LONG_S, 1.0) ** 2
    is_rough = np.column_stack([(each.rough.start <= steps) & (steps < each.rough.stop) for each in methods])[:-1]
    rough = is_rough * ROUGH_TOLERANCE * np.minimum(lengths / LONG_S, 1.0) ** 2 / tolerances
    return Steps(*map(np.ascontiguousarray, (times, implicit[:-1] * lengths, explicit, tolerances, rough, weights)))
