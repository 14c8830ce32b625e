"""The kernels. A memory is rows by LANES, and no lane has any effect on another."""

import math
from typing import Any

import numba
import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae import tape as kinds
from pp_inertia.dae.cache import jit
from pp_inertia.dae.lanes import LANES, if_positive, load, multiply_add, nearest, root, spread, store
from pp_inertia.dae.program import Pattern
from pp_inertia.dae.tape import ONE, SLOPE_FACTOR, SLOPE_KIND, SUM, Tape

_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))
"""Exact to rounding up to π/2."""


def zeros(rows: int) -> Floats:
    """Each row lies in one line of the cache."""
    spare = np.zeros((rows + 1) * LANES)
    skipped = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skipped:][: rows * LANES].reshape(rows, LANES)


def new_factors(pattern: Pattern) -> Any:
    """The entries of L and U, with the pivots inverted; and a vector to work in."""
    return zeros(len(pattern.column)), zeros(len(pattern.residual))


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _entries(start: Ints, equation: int, skipped: int = 0) -> range:
    """Unsigned indices spare numba its test for negative ones."""
    return range(np.uint32(start[equation] + skipped), np.uint32(start[equation + 1]))


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _add(memory: Floats, row: int, value: Any) -> None:
    store(memory, row, load(memory, row) + value)


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _unless(difference: Any, value: Any) -> Any:
    """Return the value where the difference is zero, and zero elsewhere."""
    return if_positive(difference, 0.0, if_positive(-1.0 * difference, 0.0, value))


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _sine(x: Any) -> Any:
    x = x - 2 * math.pi * nearest(x * (0.5 / math.pi))
    x = if_positive(x - math.pi / 2, math.pi - x, x)
    x = if_positive(-math.pi / 2 - x, -math.pi - x, x)
    square = x * x
    series = spread(0.0)
    for coefficient in _SINE_SERIES:
        series = multiply_add(series, square, coefficient)
    return series * x


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _function(kind: int, x: Any) -> Any:
    if kind == kinds.RAMP:
        return if_positive(x, x, 0.0)
    if kind == kinds.STEP:
        return if_positive(x, 1.0, 0.0)
    if kind <= kinds.COSINE:
        return _sine(x + (math.pi / 2 if kind == kinds.COSINE else 0.0))
    if kind == kinds.ROOT:
        return root(x)
    if kind == kinds.INVERSE:
        return 1.0 / x
    if kind == kinds.INVERSE_ROOT:
        return 1.0 / root(x)
    return 1.0 / (x * x)


@jit
def _largest(tape: Tape, instruction: int, memory: Floats) -> tuple[Any, Any]:
    """Return the largest term of an instruction, and its position there."""
    first = tape.start[instruction]
    largest = spread(-math.inf)
    position = spread(0.0)
    for term in range(first, tape.start[instruction + 1]):
        value = tape.coefficient[term] * load(memory, tape.left[term]) * load(memory, tape.right[term])
        position = if_positive(value - largest, term - first, position)
        largest = if_positive(value - largest, value, largest) + 0.0 * value  # A NaN stays.
    return largest, position


@jit
def run(tape: Tape, memory: Floats) -> None:
    kind, first, out, start, left, right, coefficient = tape
    for stage in range(len(kind)):
        instructions = range(np.uint32(first[stage]), np.uint32(first[stage + 1]))
        if kind[stage] == SUM:
            for at in instructions:
                total = spread(0.0)
                for term in range(np.uint32(start[at]), np.uint32(start[at + 1])):
                    total = multiply_add(coefficient[term] * load(memory, left[term]), load(memory, right[term]), total)
                store(memory, out[at], total)
        elif kind[stage] >= kinds.LARGEST:
            for at in instructions:
                largest, position = _largest(tape, at, memory)
                store(memory, out[at], largest if kind[stage] == kinds.LARGEST else position)
        elif kind[stage] >= kinds.AT_LEAST:
            sign = 1.0 if kind[stage] == kinds.AT_LEAST else -1.0
            for at in instructions:
                term = np.uint32(start[at])  # type: ignore[assignment]
                value = load(memory, left[term])
                limit = coefficient[term] * load(memory, right[term])
                store(memory, out[at], if_positive(sign * (limit - value), limit, value))
        else:
            for at in instructions:
                term = np.uint32(start[at])  # type: ignore[assignment]
                store(memory, out[at], coefficient[term] * _function(kind[stage], load(memory, left[term])))


@jit
def run_backwards(tape: Tape, memory: Floats, adjoint: Floats) -> None:
    """Passes the adjoint of each row that the tape sets on to the rows that it was set from."""
    kind, first, out, start, left, right, coefficient = tape
    for stage in range(len(kind) - 1, -1, -1):
        own = kind[stage]
        for at in range(np.uint32(first[stage]), np.uint32(first[stage + 1])):
            passed = load(adjoint, out[at])
            store(adjoint, out[at], 0.0)
            position = _largest(tape, at, memory)[1] if own == kinds.LARGEST else spread(0.0)
            for term in range(np.uint32(start[at]), np.uint32(start[at + 1])):
                a = left[term]
                b = right[term]
                scaled = coefficient[term] * passed
                if own == kinds.LARGEST:
                    scaled = _unless(position - (term - start[at]), scaled)
                if own in (SUM, kinds.LARGEST):
                    if b != ONE:
                        _add(adjoint, b, scaled * load(memory, a))
                    if a != ONE:
                        _add(adjoint, a, scaled * load(memory, b))
                elif own in (kinds.AT_LEAST, kinds.AT_MOST):
                    to_argument = _unless(load(memory, out[at]) - load(memory, a), passed)
                    _add(adjoint, a, to_argument)
                    _add(adjoint, b, coefficient[term] * (passed - to_argument))
                elif own != kinds.POSITION:
                    _add(adjoint, a, scaled * SLOPE_FACTOR[own] * _function(SLOPE_KIND[own], load(memory, a)))


@jit
def factorise(pattern: Pattern, memory: Floats, factors: Any, chosen: Floats) -> None:
    """Lanes in which `chosen` is zero keep the factors that they have."""
    _, lower, upper, column, row, factor = pattern
    entries, work = factors
    renewed = load(chosen, 0)
    for equation in range(len(work)):
        for start in (lower, upper):
            for at in _entries(start, equation):
                store(work, column[at], factor[at] * load(memory, row[at]))
        for at in _entries(lower, equation):
            pivot = np.uint32(column[at])
            multiplier = load(work, pivot) * load(entries, upper[pivot])
            store(work, pivot, multiplier)
            negative = -1.0 * multiplier
            for above in _entries(upper, pivot, 1):
                store(work, column[above], multiply_add(negative, load(entries, above), load(work, column[above])))
        store(work, equation, 1.0 / load(work, equation))
        for start in (lower, upper):
            for at in _entries(start, equation):
                store(entries, at, if_positive(renewed, load(work, column[at]), load(entries, at)))


@jit
def solve(pattern: Pattern, factors: Any, memory: Floats) -> None:
    residual, lower, upper, column, _, _ = pattern
    entries, work = factors
    for equation in range(len(work)):
        total = spread(0.0)
        for at in _entries(lower, equation):
            total = multiply_add(load(entries, at), load(work, column[at]), total)
        store(work, equation, load(memory, residual[equation]) - total)
    for equation in range(len(work) - 1, -1, -1):
        total = spread(0.0)
        for at in _entries(upper, equation, 1):
            total = multiply_add(load(entries, at), load(work, column[at]), total)
        solved = (load(work, equation) - total) * load(entries, upper[equation])
        store(work, equation, solved)
        store(memory, residual[equation], solved)


@jit
def solve_transposed(pattern: Pattern, factors: Any, memory: Floats) -> None:
    residual, lower, upper, column, _, _ = pattern
    entries, work = factors
    take(memory, residual, work)
    for equation in range(len(work)):
        solved = load(work, equation) * load(entries, upper[equation])
        store(work, equation, solved)
        for at in _entries(upper, equation, 1):
            store(work, column[at], load(work, column[at]) - solved * load(entries, at))
    for equation in range(len(work) - 1, -1, -1):
        solved = load(work, equation)
        store(memory, residual[equation], solved)
        for at in _entries(lower, equation):
            store(work, column[at], load(work, column[at]) - solved * load(entries, at))


@jit
def predict(recent: Ints, weights: Floats, memory: Floats) -> None:
    """Extrapolate each unknown from its last three solutions, which have these weights, and let those age a step."""
    for at in range(recent.shape[1]):
        last, previous, earlier = load(memory, recent[0, at]), load(memory, recent[1, at]), load(memory, recent[2, at])
        store(memory, recent[0, at], load(weights, 0) * last + load(weights, 1) * previous + load(weights, 2) * earlier)
        store(memory, recent[1, at], last)
        store(memory, recent[2, at], previous)


@jit
def take(memory: Floats, rows: Ints, values: Floats) -> None:
    for at in range(len(rows)):
        store(values, at, load(memory, rows[at]))


@jit
def put(memory: Floats, rows: Ints, values: Floats) -> None:
    for at in range(len(rows)):
        store(memory, rows[at], load(values, at))
