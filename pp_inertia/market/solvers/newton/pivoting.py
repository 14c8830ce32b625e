"""Solves a linear complementarity problem on a box by following a path from a point near its solution."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from pp_inertia.common.arrays import Floats, Ints

PROXIMAL = 1e-10
"""Added to J's diagonal. It makes every basis invertible, and its effect vanishes as Newton's steps shrink."""

SPARE_COLUMNS = 64
"""Room for variables that enter the basis. More wastes memory, and less makes the store grow more often."""

STATIONARY = 1e-15
"""A value that changes more slowly than this changes by rounding alone, and must not cause a pivot."""


def follow_path(z: Floats, f: Floats, upper: Floats, columns: Callable[[Ints], Floats]) -> Floats | None:
    """The y in [0, upper] at which F = f + J·(y − z) is zero, or else positive at 0, or negative at `upper`.

    `columns(i)` gives J[:, i]ᵀ for rising i, and J + Jᵀ is positive semidefinite. z solves the problem for a shifted
    f. As the shift is taken back, y moves along straight pieces, and at each corner one variable reaches or leaves a
    bound. Returns None if rounding makes the path circle.
    """
    n = len(z)
    at_zero, at_upper = z <= 0, z >= upper
    sign = np.subtract(at_zero, at_upper, dtype=float)  # the sign that F must keep at a bound; 0 where it need not
    basis = (~(at_zero | at_upper)).nonzero()[0]
    basis_columns = columns(basis)
    y = z.copy()
    slack = sign * f
    least_slack = slack.min()
    if least_slack >= 0:  # Near the solution, the path has no corner.
        move = _solve(basis_columns.take(basis, axis=1), -f[basis])
        y[basis] += move
        if min(y.min(), (upper - y).min(), (sign * (f + move @ basis_columns)).min()) >= 0:
            return y

    # A variable that should leave its bound starts with some slack, so that they leave one by one, worst first.
    slack[slack < 0] = -least_slack
    shift = f - sign * slack
    stored = np.empty((len(basis) + SPARE_COLUMNS, n))
    stored[: len(basis)] = basis_columns
    # Each variable has one value that must stay between 0 and `limit`: itself if it is basic, and else its slack.
    value = slack
    value[basis] = z[basis]
    infinite = np.full(n, np.inf)
    limit = infinite.copy()
    limit[basis] = upper[basis]
    remaining = 1.0
    most_pivots = 50 + 6 * n
    for _ in range(most_pivots):
        size = len(basis)
        move = _solve(stored[:size].take(basis, axis=1), -shift[basis])
        rate = sign * (shift + move @ stored[:size])
        rate[basis] = move

        # The ratio test: how far the path goes until the first value reaches a bound.
        speed = np.abs(rate)
        room = np.where(rate > 0, limit - value, value)
        lengths = np.divide(room, speed, out=infinite.copy(), where=speed > STATIONARY)
        pivot = int(lengths.argmin())
        length = min(max(float(lengths[pivot]), 0.0), remaining)
        value += length * rate
        if length == remaining:
            y[basis] = value[basis]
            return y
        remaining -= length

        if sign[pivot]:  # It enters the basis.
            value[pivot] = y[pivot]
            limit[pivot] = upper[pivot]
            sign[pivot] = 0.0
            basis = np.concatenate([basis, [pivot]])
            if size == len(stored):
                stored = np.vstack([stored, stored])
            stored[size] = columns(basis[-1:])[0]
        else:  # It leaves, and the last basic variable takes its place.
            rising = rate[pivot] > 0
            y[pivot] = upper[pivot] if rising else 0.0
            sign[pivot] = -1.0 if rising else 1.0
            value[pivot] = 0.0
            limit[pivot] = np.inf
            position = int((basis == pivot).argmax())
            stored[position] = stored[size - 1]
            basis[position] = basis[-1]
            basis = basis[:-1]
    return None


def _solve(transposed: Floats, right: Floats) -> Floats:
    """Straight through LAPACK: numpy's checks take as long as solving a basis of thirty."""
    if not len(right):
        return right
    transposed.ravel()[:: len(right) + 1] += PROXIMAL
    factors, pivots, _ = dgetrf(transposed.T, overwrite_a=True)
    solved: Floats = dgetrs(factors, pivots, right)[0]
    return solved
