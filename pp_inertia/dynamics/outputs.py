"""Output weights: the matrix Q of the energy ∫ xᵀQx dt over the state x = (θ, ω), in rad and rad/s."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import one_of, positive
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import InputError

NAMES = ("primary_effort", "frequency", "coherency")

Output = str | Mapping[str, float] | ArrayLike
"""A name, a weight for each of several names, or Q itself."""

SYMMETRY_TOLERANCE = 1e-10
"""The asymmetry and negativity that Q may have, relative to its largest entry. Less would refuse a rounded CᵀC."""
SHIFT_TOLERANCE = 1e-9
"""Likewise for what Q may see of a common shift of the angles."""


def checked_output(output: Output) -> str | dict[str, float] | Floats:
    """`output` in its plain form, if it is valid for some grid."""
    if isinstance(output, str):
        return one_of("output", output, NAMES)
    if isinstance(output, Mapping):
        weights = {}
        for name, weight in output.items():
            one_of("output", name, NAMES)
            weights[name] = positive(f"output[{name!r}]", weight, or_zero=True)
        return weights
    return _checked_matrix(output)


def _checked_matrix(output: ArrayLike) -> Floats:
    try:
        q = np.array(output, dtype=float)
    except (TypeError, ValueError):
        q = np.zeros(0)
    square = q.ndim == 2 and q.shape[0] == q.shape[1]
    if not (square and q.size and np.isfinite(q).all()):
        raise InputError(f"output must be one of {', '.join(NAMES)}, a dict of weights for those, or a square matrix.")
    tolerance = SYMMETRY_TOLERANCE * np.abs(q).max()
    if np.abs(q - q.T).max() > tolerance or np.linalg.eigvalsh(q).min() < -tolerance * len(q):
        raise InputError("The output matrix Q must be symmetric and positive semidefinite, like CᵀC.")
    return q


def weight_matrix(grid: SwingGrid, output: Output) -> Floats:
    """Q for this grid's nodes. Coherency is each angle's distance from the mean of its island."""
    output = checked_output(output)
    if isinstance(output, np.ndarray):
        _check_fit(grid, output)
        return output
    weights = {output: 1.0} if isinstance(output, str) else output
    n = len(grid.residual)
    island = grid.island[grid.node_bus]
    same_island = island[:, None] == island
    q = np.zeros((2 * n, 2 * n))
    q[:n, :n] = weights.get("coherency", 0.0) * (np.eye(n) - same_island / same_island.sum(axis=0))
    q[n:, n:] = weights.get("frequency", 0.0) * np.eye(n)
    q[n:, n:] += weights.get("primary_effort", 0.0) * grid.damping(grid.machines.damping) / (2 * np.pi)
    return q


def _check_fit(grid: SwingGrid, q: Floats) -> None:
    """A user's own Q must have this grid's size, and must not see its rigid modes."""
    n = len(grid.residual)
    if len(q) != 2 * n:
        raise InputError(
            f"The output matrix Q must be {2 * n} by {2 * n}: the angles of {n} nodes, then their frequencies."
        )
    island = grid.island[grid.node_bus]
    shifts = island[:, None] == island[grid.references]
    if np.abs(q[:, :n] @ shifts).max(initial=0.0) > SHIFT_TOLERANCE * np.abs(q).max():
        raise InputError(
            "The output matrix Q must ignore a common shift of an island's angles, or the norm is infinite."
        )
