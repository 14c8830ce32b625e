"""Steps of the trapezoidal rule, each solved by a chord method; and the adjoint of those steps.

A run keeps its factors of the Jacobian until its own iteration slows down. No decision looks at another run, so a
result does not depend on which runs share a batch.

A *rough* step has a wide tolerance, and a Jacobian in which no limit is reached. That Jacobian overstates each loop's
gain, so the iteration stays stable whichever limits come and go, and seldom needs new factors. A rough step that does
not converge goes on as a precise one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae import compiled as kernels
from pp_inertia.dae.cache import jit
from pp_inertia.dae.equations import EXPLICIT, FAR, IMPLICIT, NO_SLACK, TIME
from pp_inertia.dae.program import GAIN, SIZE, Program
from pp_inertia.dae.tape import SLACK

PASSABLE = 1e4
"""A step that does not converge, as when a limit goes on and off, is kept if it ends within this many tolerances."""
MOST_ITERATIONS, BOLD_ITERATIONS, EARLY_ITERATIONS = 60, 12, 6
"""In the early ones, a step may stay rough, and new factors get a second iteration to prove themselves."""
LEAST_GAIN, CAUTIOUS_GAIN = 0.125, 0.25
"""The part of a correction that is applied at least, which gets past a kink; and at most after the bold iterations,
which ends a cycle between limits."""
SLOW = 0.3
"""An iteration that leaves more than this part of the error renews the factors. Less renews them more often."""
FRESH, AGEING = 0.02, 1.3
"""The part that is assumed to be left with new factors, and how that grows with each step until it is measured.
No measured part counts as smaller than the first, since a limit may be reached at any time."""
WILD = 1e5
"""A correction of more tolerances is made only with new factors. Old ones from near a fold lead anywhere.
One that has grown since the last iteration is cut to this size."""


class Steps(NamedTuple):
    """By step and run. The first three are the rows of the same names."""

    time: Floats
    implicit: Floats
    explicit: Floats
    tolerance: Floats
    """The unit in which a correction's size is counted."""
    rough: Floats
    """The size of the correction that ends a rough step, in that unit. It is zero for a precise step."""
    weights: Floats
    """By step, age and run: those of the last three solutions in the prediction."""


class Lanes(NamedTuple):
    """What the iteration knows of each run."""

    end: Ints
    """How many steps it has."""
    failed: Ints
    """The step that had no solution or raised the alarm, or −1."""
    last: Floats
    """By row and run, the memory in that step."""
    left: Floats
    """The part of its error that an iteration is thought to leave."""
    stale: Floats
    """One where the factors are to be renewed."""
    iterating: Floats
    size: Floats
    """Of the last correction."""

    @classmethod
    def new(cls, rows: int, lanes: int) -> "Lanes":
        left, stale, iterating, size = np.ones((4, lanes))
        return cls(np.zeros(lanes, int), np.full(lanes, -1), np.zeros((rows, lanes)), left, stale, iterating, size)


@jit
def _enter(steps: Steps, step: int, memory: Floats) -> None:
    for lane in range(memory.shape[1]):
        memory[TIME, lane] = steps.time[step, lane]
        memory[IMPLICIT, lane] = steps.implicit[step, lane]
        memory[EXPLICIT, lane] = steps.explicit[step, lane]


@jit
def _judge_rough(lanes: Lanes, lane: int, size: float, enough: float, iteration: int, slack: Floats) -> float:
    """Decide how a rough step goes on after a correction of this size, and return the part of it to apply."""
    left = size / lanes.size[lane]
    lanes.size[lane] = size
    lanes.iterating[lane] = not size <= enough
    lanes.stale[lane] = lanes.iterating[lane] and iteration == EARLY_ITERATIONS // 2 and left > SLOW
    if size <= enough or (left < 2 and iteration < EARLY_ITERATIONS):
        return 1.0
    slack[lane] = NO_SLACK
    lanes.stale[lane] = 1.0
    lanes.size[lane] = math.inf
    return 0.0


@jit
def _judge(lanes: Lanes, lane: int, size: float, gain: float, iteration: int) -> float:
    """Decide how a precise step goes on after a correction of this size, and return the part of it to apply."""
    left = size / lanes.size[lane]
    renewed = lanes.stale[lane] > 0
    if size > WILD and not renewed:
        lanes.stale[lane] = 1.0
        return 0.0
    gain = gain or 1.0
    lanes.size[lane] = size
    early = iteration < EARLY_ITERATIONS
    lanes.stale[lane] = left > SLOW and not (renewed and early)
    if left > 0:
        lanes.left[lane] = min(max(left, FRESH), 1.0)
    elif renewed:
        lanes.left[lane] = FRESH
    if not size * lanes.left[lane] > gain:
        lanes.iterating[lane] = 0.0
    if renewed and left > 0.9 and not early:  # Newton's method itself goes round in circles.
        gain = gain / 2
    elif left < 0.75:
        gain = 2 * gain
    most_gain = 1.0 if iteration < BOLD_ITERATIONS else CAUTIOUS_GAIN
    return min(max(gain, LEAST_GAIN), most_gain, WILD / size if left > 1 else 1.0)


@jit
def _iterate(program: Program, memory: Floats, factors: Any, lanes: Lanes, tolerance: Floats, rough: Floats) -> None:
    slack = memory[SLACK]
    gain = memory[program.controls + GAIN]
    squared_size = memory[program.controls + SIZE]
    for lane in range(len(gain)):
        gain[lane] = lanes.iterating[lane]
        lanes.size[lane] = math.inf
        lanes.left[lane] = min(AGEING * lanes.left[lane], 1.0)
    for iteration in range(MOST_ITERATIONS):
        stale = iterating = 0.0
        for lane in range(len(gain)):
            lanes.stale[lane] *= lanes.iterating[lane]
            gain[lane] *= lanes.iterating[lane]
            stale += lanes.stale[lane]
            iterating += lanes.iterating[lane]
        if not iterating:
            return
        kernels.run(program.residuals, memory)
        if stale:
            kernels.run(program.slopes, memory)
            kernels.factorise(program.pattern, memory, factors, lanes.stale)
        kernels.solve(program.pattern, factors, memory)
        kernels.run(program.measure, memory)
        for lane in range(len(gain)):
            size = math.sqrt(squared_size[lane]) / tolerance[lane]
            if lanes.iterating[lane] and slack[lane] == NO_SLACK:
                gain[lane] = _judge(lanes, lane, size, gain[lane], iteration)
            elif lanes.iterating[lane]:
                gain[lane] = _judge_rough(lanes, lane, size, rough[lane], iteration, slack)
        kernels.run(program.correct, memory)


@jit
def integrate(
    program: Program,
    steps: Steps,
    first: int,
    memory: Floats,
    factors: Any,
    lanes: Lanes,
    alarm: int,
    recorded: Ints,
    record: Floats,
) -> None:
    """From the step `first`, until `record` is full with the rows `recorded`. A positive `alarm` ends a run."""
    for step in range(first, first + len(record)):
        _enter(steps, step, memory)
        running = 0.0
        for lane in range(memory.shape[1]):
            lanes.iterating[lane] = step < lanes.end[lane] and lanes.failed[lane] < 0
            running += lanes.iterating[lane]
            slack = FAR if steps.rough[step, lane] else NO_SLACK
            if not step or steps.implicit[step, lane] != steps.implicit[step - 1, lane] or slack != memory[SLACK, lane]:
                lanes.stale[lane] = 1.0
            memory[SLACK, lane] = slack
        if not running:
            return
        kernels.predict(program.recent, steps.weights[step], memory)
        _iterate(program, memory, factors, lanes, steps.tolerance[step], steps.rough[step])
        kernels.run(program.outputs, memory)
        kernels.take(memory, recorded, record[step - first])
        for lane in range(memory.shape[1]):
            solved = lanes.size[lane] < (PASSABLE if lanes.iterating[lane] else math.inf)
            if step < lanes.end[lane] and lanes.failed[lane] < 0 and (memory[alarm, lane] > 0 or not solved):
                lanes.failed[lane] = step
                for row in range(len(memory)):
                    lanes.last[row, lane] = memory[row, lane]
        kernels.run(program.carry, memory)


@jit
def integrate_adjoint(
    program: Program,
    steps: Steps,
    memory: Floats,
    factors: Any,
    chosen: Floats,
    state: Ints,
    history: Floats,
    rows: Ints,
    weights: Floats,
    ends: Ints,
    adjoints: Floats,
) -> None:
    """The derivatives of the sums Σ weights[step, k, run]·memory[rows[k, run], run], by each row that a run is given.

    They are added to adjoints[k]. The weights of k are zero from the step ends[k]. `history` has the rows `state`.
    """
    for lane in range(len(chosen)):
        memory[program.controls + GAIN, lane] = 1.0
        memory[SLACK, lane] = NO_SLACK
    for step in range(len(weights) - 1, -1, -1):
        _enter(steps, step, memory)
        kernels.put(memory, state, history[step])
        kernels.run(program.outputs, memory)
        kernels.run(program.residuals, memory)
        kernels.run(program.slopes, memory)
        kernels.factorise(program.pattern, memory, factors, chosen)
        for at in range(len(ends)):
            if step >= ends[at]:
                continue
            adjoint = adjoints[at]
            kernels.run_backwards(program.carry, memory, adjoint)
            for lane in range(len(chosen)):
                adjoint[rows[at, lane], lane] += weights[step, at, lane]
            kernels.run_backwards(program.outputs, memory, adjoint)
            # At the solution, a step is one exact iteration of Newton's method, which forgets where it started.
            kernels.run_backwards(program.correct, memory, adjoint)
            kernels.solve_transposed(program.pattern, factors, adjoint)
            kernels.run_backwards(program.residuals, memory, adjoint)
