"""Equations as the tapes and the sparse pattern that a step of Newton's method needs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dae.equations import Equations
from pp_inertia.dae.tape import LARGEST, ONE, Derivative, Entries, Stage, Tape, needed

SIZE, GAIN, ZERO = range(3)
"""Rows for the method itself, counted from `Program.controls`: a correction's squared size, the part of it that is
applied, and a zero."""
_CONTROLS = 3
MINOR = 1e-3
"""What the error of a minor unknown counts. Uncounted, a fast exciter's could grow until its machine slips."""


class Pattern(NamedTuple):
    """The Jacobian and its LU factors by rows, in an order of elimination with the pivots on the diagonal.

    Equation i has its entries of L from lower[i], and those of U from upper[i], where its pivot is. All of L comes
    first, so that each sweep of a solve reads one stretch of memory. Entries that only the factors fill have the
    factor zero.
    """

    residual: Ints
    """Each equation's row of the memory. A solve works in place there."""
    lower: Ints
    upper: Ints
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
    """The square of a correction's largest part."""
    correct: Tape
    recent: Ints
    """The rows of the unknowns, and below them those of their solutions one and two steps before."""
    outputs: Tape
    """What is observed of a solution, and what it hands to the next step."""
    carry: Tape
    controls: int
    """The first of the rows for the method itself."""


class Layout(NamedTuple):
    rest: Floats
    """By row and operating point."""
    state: Ints
    """The rows from which all others follow."""
    unknown: Ints
    previous: Ints
    """For each unknown, its solution in the step before."""


def compile_program(equations: Equations, observed: Ints) -> tuple[Program, Layout]:
    """Compile what the `observed` rows depend on. The other unknowns stay at rest."""
    stages = equations.stages()
    matters = _depended_on(equations, stages, observed)
    unknown = np.array([row for row in equations.major if matters[row]], int)
    residual = np.array([equations.residuals[row] for row in unknown.tolist()], int)
    carried = np.array([row for row in equations.carried if matters[row]], int)
    following = np.array([equations.carried[row] for row in carried.tolist()], int)
    residuals = needed(stages, residual, len(equations.rest))
    derivative = Derivative(residuals, unknown, len(equations.rest))
    entries = derivative.entries(residual)

    controls = derivative.rows
    previous, earlier = controls + _CONTROLS + np.arange(2 * len(unknown)).reshape(2, -1)
    rest = _at_rest(equations, controls + _CONTROLS + 2 * len(unknown))
    rest[previous] = rest[earlier] = rest[unknown]

    weight = np.array([1.0 if equations.major[row] else MINOR for row in unknown.tolist()])
    size = Stage(LARGEST, np.full(len(unknown), controls + SIZE), residual, residual, weight**2)
    program = Program(
        residuals=Tape.of(residuals),
        slopes=Tape.of(needed(derivative.stages, entries.row, derivative.rows)),
        pattern=_pattern(entries, residual),
        measure=Tape.of([size]),
        correct=Tape.of([Stage.of_sums(unknown, (1, ONE, unknown), (-1, controls + GAIN, residual))]),
        recent=np.array([unknown, previous, earlier], np.int32),
        outputs=Tape.of(needed(stages, np.append(following, observed), len(equations.rest))),
        carry=Tape.of([Stage.of_sums(carried, (1, ONE, following))]),
        controls=controls,
    )
    return program, Layout(rest, np.append(unknown, carried), unknown, previous)


def _depended_on(equations: Equations, stages: list[Stage], observed: Ints) -> Bools:
    """Tell for each row whether it affects an observed one, within a step or in a later one."""
    rows = len(equations.rest)
    links = [(stage.out, source) for stage in stages for source in (stage.left, stage.right)]
    for defined_by in (equations.residuals, equations.carried):
        links.append((np.fromiter(defined_by, int), np.fromiter(defined_by.values(), int)))
    links.append((np.full(len(observed), rows), observed))
    row, source = (np.concatenate(ends) for ends in zip(*links, strict=True))
    graph = sparse.csr_array((np.ones(len(row)), (row, source)), (rows + 1, rows + 1))
    return np.isin(np.arange(rows), breadth_first_order(graph, rows, return_predecessors=False))


def _at_rest(equations: Equations, rows: int) -> Floats:
    """Return the values at rest by row and operating point. Rows beyond those of the equations are zero."""
    rest = np.zeros((equations.operating_points, rows)).T  # A run reads all rows of one operating point.
    for row, value in enumerate(equations.rest):
        rest[row] = value
    return rest


def _pattern(entries: Entries, residual: Ints) -> Pattern:
    """SuperLU finds the order and the fill on an M-matrix of the same pattern, in which no entries cancel."""
    size = len(residual)
    links = sparse.csc_array((np.ones(len(entries.of)), (entries.of, entries.by)), (size, size))
    model = sparse.diags_array(links.sum(axis=1) + 0.01) - links
    factors = splu(sparse.csc_matrix(model), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    position = factors.perm_c.astype(int)
    filled = sparse.coo_array(abs(factors.L) + abs(factors.U))

    def key(equation: Ints, column: Ints) -> Ints:
        return np.asarray((equation + size * (column >= equation)) * size + column)

    keys = np.unique(key(filled.row.astype(int), filled.col))
    own = keys.searchsorted(key(position[entries.of], position[entries.by]))
    row = np.full(len(keys), ONE)
    factor = np.zeros(len(keys))
    row[own] = entries.row
    factor[own] = entries.factor
    start = keys.searchsorted(np.arange(2 * size + 1) * size)
    indices = residual[np.argsort(position)], start[: size + 1], start[size:], keys % size, row
    return Pattern._make([*(each.astype(np.int32) for each in indices), factor])
