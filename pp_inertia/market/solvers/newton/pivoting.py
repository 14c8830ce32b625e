"""Solves a linear complementarity problem on a box by following a path from a point near its solution."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from pp_inertia.common.arrays import Floats, Ints

PROXIMAL = 1e-10
"""Added to J's diagonal. It makes every basis invertible, and its effect vanishes as Newton's steps shrink."""


def follow_path(z: Floats, f: Floats, upper: Floats, columns: Callable[[Ints], Floats]) -> Floats | None:
    """The y in [0, upper] at which F = f + J·(y − z) is zero, or else positive at 0, or negative at `upper`.

    `columns(i)` gives J[:, i]ᵀ for rising i, and J + Jᵀ is positive semidefinite. z solves the problem for a shifted
    f. As the shift is taken back, y moves along straight pieces, and at each corner one variable reaches or leaves a
    bound. Returns None if rounding makes the path circle.
    """
    n, at_zero, at_upper = len(z), z <= 0, z >= upper
    side = np.subtract(at_zero, at_upper, dtype=float)  # the sign that F must keep at a bound; 0 where it need not
    basis, y, slack = (~(at_zero | at_upper)).nonzero()[0], z.copy(), side * f
    known, least = columns(basis), slack.min()
    if least >= 0:  # Near the solution, the path has no corner.
        move = _solve(known.take(basis, axis=1), -f[basis])
        y[basis] += move
        if min(y.min(), (upper - y).min(), (side * (f + move @ known)).min()) >= 0:
            return y
    # A variable that should leave its bound starts with some slack, so that they leave one by one, worst first.
    slack[slack < 0] = -least
    drift, left, rows = f - side * slack, 1.0, np.empty((len(basis) + 64, n))
    rows[: len(basis)] = known
    # Each variable has one value that must stay between 0 and `top`: itself if it is basic, and else its slack.
    never = np.full(n, np.inf)
    value, top = slack, never.copy()
    value[basis], top[basis] = z[basis], upper[basis]
    for _ in range(50 + 6 * n):
        size = len(basis)
        move = _solve(rows[:size].take(basis, axis=1), -drift[basis])
        rate = side * (drift + move @ rows[:size])
        rate[basis] = move
        speed = np.abs(rate)
        reach = np.divide(np.where(rate > 0, top - value, value), speed, out=never.copy(), where=speed > 1e-15)
        corner = int(reach.argmin())
        length = min(max(float(reach[corner]), 0.0), left)
        value += length * rate
        if length == left:
            y[basis] = value[basis]
            return y
        left -= length
        if side[corner]:
            value[corner], top[corner], side[corner] = y[corner], upper[corner], 0.0
            basis = np.concatenate([basis, [corner]])
            rows = rows if size < len(rows) else np.vstack([rows, rows])
            rows[size] = columns(basis[-1:])[0]
        else:
            y[corner], side[corner] = (upper[corner], -1.0) if rate[corner] > 0 else (0.0, 1.0)
            value[corner], top[corner], at = 0.0, np.inf, int((basis == corner).argmax())
            rows[at], basis[at] = rows[size - 1], basis[-1]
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
