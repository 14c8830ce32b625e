"""The kernels of `compiled` in numpy and SuperLU, for where numba is not installed."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.program import Pattern
from pp_inertia.dae.tape import FUNCTIONS, SLOPE_FACTOR, SLOPE_KIND, SUM, Tape, stages_of

F = TypeVar("F", bound=Callable[..., Any])

MOST_RUNS = 16
"""Of a batch. More share the interpreter's work, and leave the cache."""


def jit(function: F) -> F:
    return function


def lanes_for(runs: int) -> int:
    return runs


def zeros(rows: int, lanes: int) -> Floats:
    return np.zeros((rows, lanes))


def new_factors(pattern: Pattern, lanes: int) -> Any:
    """For each lane those of the transposed Jacobian, or None while it is singular."""
    return [None] * lanes


def run(tape: Tape, memory: Floats) -> None:
    for kind, instructions, terms in stages_of(tape):
        values = memory.take(tape.left[terms], axis=0)
        if kind == SUM:
            values *= memory.take(tape.right[terms], axis=0)
            values *= tape.coefficient[terms, None]
            values = np.add.reduceat(values, tape.start[instructions] - terms.start)
        else:
            values = tape.coefficient[terms, None] * FUNCTIONS[kind](values)
        memory[tape.out[instructions]] = values


def run_backwards(tape: Tape, memory: Floats, adjoint: Floats) -> None:
    for kind, instructions, terms in reversed(list(stages_of(tape))):
        out = tape.out[instructions]
        left = tape.left[terms]
        right = tape.right[terms]
        counts = np.diff(tape.start[instructions.start : instructions.stop + 1])
        passed = tape.coefficient[terms, None] * adjoint.take(np.repeat(out, counts), axis=0)
        adjoint[out] = 0.0
        if kind == SUM:
            _add(adjoint, left, passed * memory.take(right, axis=0))
            _add(adjoint, right, passed * memory.take(left, axis=0))
        else:
            _add(adjoint, left, passed * SLOPE_FACTOR[kind] * FUNCTIONS[SLOPE_KIND[kind]](memory.take(left, axis=0)))


def _add(memory: Floats, rows: Ints, values: Floats) -> None:
    """Rows may repeat. numpy is fast at that in one dimension alone."""
    lanes = memory.shape[1]
    np.add.at(memory.reshape(-1), (lanes * rows[:, None] + np.arange(lanes)).ravel(), values.ravel())


def factorise(pattern: Pattern, memory: Floats, factors: Any, chosen: Floats) -> None:
    for lane in np.flatnonzero(chosen).tolist():
        transposed = sparse.csc_matrix((pattern.factor * memory[pattern.row, lane], pattern.column, pattern.start))
        factors[lane] = None
        with suppress(RuntimeError):
            factors[lane] = splu(transposed, "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)


def _solve(pattern: Pattern, factors: Any, memory: Floats, transposition: str) -> None:
    vectors = memory[pattern.residual].T.copy()
    for vector, own in zip(vectors, factors, strict=True):
        vector[:] = own.solve(vector, transposition) if own else np.nan
    memory[pattern.residual] = vectors.T


def solve(pattern: Pattern, factors: Any, memory: Floats) -> None:
    _solve(pattern, factors, memory, "T")


def solve_transposed(pattern: Pattern, factors: Any, memory: Floats) -> None:
    _solve(pattern, factors, memory, "N")


def take(memory: Floats, rows: Ints, values: Floats) -> None:
    values[:] = memory[rows]


def put(memory: Floats, rows: Ints, values: Floats) -> None:
    memory[rows] = values
