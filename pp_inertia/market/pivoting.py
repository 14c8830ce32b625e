"""Solves a linear complementarity problem on a box by following a path from a point near its solution."""

from collections.abc import Callable

import numpy as np

from pp_inertia.arrays import Floats, Ints

PROXIMAL = 1e-10
"""Added to J's diagonal. It makes every basis invertible, and its effect vanishes as Newton's steps shrink."""


def follow_path(z: Floats, f: Floats, upper: Floats, columns: Callable[[Ints], Floats]) -> Floats | None:
    """The y in [0, upper] at which F = f + J·(y − z) is zero, or else positive at 0, or negative at `upper`.

    `columns(i)` gives J[:, i]ᵀ, and J + Jᵀ is positive semidefinite. z solves the problem for a shifted f. As the
    shift is taken back, y moves along straight pieces, and at each corner one variable reaches or leaves a bound.
    Returns None if rounding makes the path circle.
    """
    y, n = z.copy(), len(z)
    basis = np.flatnonzero((y > 0) & (y < upper))
    side = np.where(y > 0, -1.0, 1.0) * (upper > 0)  # the sign that F must keep at a bound; 0 where it need not
    side[basis] = 0.0
    wrong = side * f < 0
    # A variable that should leave its bound starts with some slack, so that they leave one by one, worst first.
    value = np.where(wrong, side * np.abs(f[wrong]).max(initial=0.0), f * np.abs(side))
    drift, left = f - value, 1.0
    rows = np.empty((n, n))  # only the first len(basis) rows are ever touched
    rows[: len(basis)] = columns(basis)
    for _ in range(50 + 6 * n):
        size = len(basis)
        block = rows[:size, basis].T
        block.flat[:: size + 1] += PROXIMAL
        move = np.linalg.solve(block, -drift[basis])
        change = drift + move @ rows[:size]
        # How far the path runs until each slack or basic variable reaches its bound.
        distance, speed = side * value, -side * change
        distance[basis], speed[basis] = np.where(move > 0, upper[basis] - y[basis], y[basis]), np.abs(move)
        reach = np.divide(distance, speed, out=np.full(n, np.inf), where=speed > 1e-15)
        corner = int(reach.argmin())
        length = min(max(float(reach[corner]), 0.0), left)
        y[basis] += length * move
        if length == left:
            return y
        value += length * change
        left, value[corner] = left - length, 0.0
        if side[corner]:
            side[corner], basis = 0.0, np.append(basis, corner)
            rows[size] = columns(basis[-1:])[0]
        else:
            at = int((basis == corner).argmax())
            y[corner], side[corner] = (upper[corner], -1.0) if move[at] > 0 else (0.0, 1.0)
            rows[at], basis[at] = rows[size - 1], basis[-1]
            basis = basis[:-1]
    return None
