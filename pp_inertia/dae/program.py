"""Equations as the tapes and the sparse pattern that a step of Newton's method needs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.equations import Equations
from pp_inertia.dae.tape import ONE, SUM, Derivative, Entries, Stage, Tape, needed

SIZE, GAIN, ZERO, WEIGHTS = range(4)
"""Rows for the method itself, counted from `Program.controls`: a correction's squared size, the part of it that is
applied, a zero, and the first of three weights with which the last solutions predict the next."""
_CONTROLS = WEIGHTS + 3


class Pattern(NamedTuple):
    """The Jacobian and its LU factors by rows, in an order of elimination with the pivots on the diagonal.

    Equation i has the entries from start[i], with its pivot at diagonal[i]. Those that only the factors fill have the
    factor zero.
    """

    residual: Ints
    """Each equation's row of the memory. A solve works in place there."""
    start: Ints
    diagonal: Ints
    column: Ints
    row: Ints
    factor: Floats
    """An entry of the Jacobian is factor·memory[row]."""


class Program(NamedTuple):
    residuals: Tape
    slopes: Tape
    """The Jacobian's entries. It runs after `residuals`."""
    pattern: Pattern
    measure: Tape
    """The squared size of a correction."""
    correct: Tape
    predict: Tape
    outputs: Tape
    """What is observed of a solution, and what it hands to the next step."""
    carry: Tape
    controls: int
    """The first of the rows for the method itself."""


class Layout(NamedTuple):
    rest: Floats
    """By row."""
    state: Ints
    """The rows from which all others follow."""
    unknown: Ints
    previous: Ints
    """For each unknown, its solution in the step before."""


def compile_program(equations: Equations, observed: Ints) -> tuple[Program, Layout]:
    stages = equations.stages()
    unknown = np.array(list(equations.weights), int)
    residual = np.array([equations.residuals[row] for row in equations.weights], int)
    carried, following = np.array(list(equations.carried.items()), int).reshape(-1, 2).T
    residuals = needed(stages, residual, len(equations.rest))
    derivative = Derivative(residuals, unknown, len(equations.rest))
    entries = derivative.entries(residual)

    controls = derivative.rows
    previous, earlier, guess = controls + _CONTROLS + np.arange(3 * len(unknown)).reshape(3, -1)
    rest = np.zeros(controls + _CONTROLS + 3 * len(unknown))
    rest[: len(equations.rest)] = equations.rest
    rest[previous] = rest[earlier] = rest[unknown]

    weight = np.array(list(equations.weights.values()))
    size = Stage(SUM, np.full(len(unknown), controls + SIZE), residual, residual, weight**2)
    first_weight = controls + WEIGHTS
    extrapolation = [(1, first_weight + age, rows) for age, rows in enumerate((unknown, previous, earlier))]
    shifts = [(earlier, previous), (previous, unknown), (unknown, guess)]
    program = Program(
        residuals=Tape.of(residuals),
        slopes=Tape.of(needed(derivative.stages, entries.row, derivative.rows)),
        pattern=_pattern(entries, residual),
        measure=Tape.of([size.take(weight > 0)]),
        correct=Tape.of([Stage.of_sums(unknown, (1, ONE, unknown), (-1, controls + GAIN, residual))]),
        predict=Tape.of([Stage.of_sums(guess, *extrapolation), *(_copy(*each) for each in shifts)]),
        outputs=Tape.of(needed(stages, np.append(following, observed), len(equations.rest))),
        carry=Tape.of([_copy(carried, following)]),
        controls=controls,
    )
    return program, Layout(rest, np.append(unknown, carried), unknown, previous)


def _copy(to: Ints, source: Ints) -> Stage:
    return Stage.of_sums(to, (1, ONE, source))


def _pattern(entries: Entries, residual: Ints) -> Pattern:
    """SuperLU finds the order and the fill on an M-matrix of the same pattern, in which no entries cancel."""
    size = len(residual)
    links = sparse.csc_array((np.ones(len(entries.of)), (entries.of, entries.by)), (size, size))
    model = sparse.diags_array(links.sum(axis=1) + 0.01) - links
    factors = splu(sparse.csc_matrix(model), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    position = factors.perm_c.astype(int)
    filled = sparse.coo_array(abs(factors.L) + abs(factors.U))
    keys = np.unique(filled.row.astype(int) * size + filled.col)
    own = keys.searchsorted(position[entries.of] * size + position[entries.by])
    row = np.full(len(keys), ONE)
    factor = np.zeros(len(keys))
    row[own] = entries.row
    factor[own] = entries.factor
    start = keys.searchsorted(np.arange(size + 1) * size)
    diagonal = keys.searchsorted(np.arange(size) * (size + 1))
    indices = residual[np.argsort(position)], start, diagonal, keys % size, row
    return Pattern._make([*(each.astype(np.int32) for each in indices), factor])
