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


def checked_output(output: Output) -> str | dict[str, float] | Floats:
    if isinstance(output, str):
        return one_of("output", output, NAMES)
    if isinstance(output, Mapping):
        return {
            one_of("output", name, NAMES): positive(f"output[{name!r}]", w, or_zero=True) for name, w in output.items()
        }
    try:
        q = np.array(output, dtype=float)
    except (TypeError, ValueError):
        q = np.zeros(0)
    if q.ndim != 2 or q.shape[0] != q.shape[1] or not q.size or not np.isfinite(q).all():
        raise InputError(f"output must be one of {', '.join(NAMES)}, a dict of weights for those, or a square matrix.")
    tolerance = 1e-10 * np.abs(q).max()
    if np.abs(q - q.T).max() > tolerance or np.linalg.eigvalsh(q).min() < -tolerance * len(q):
        raise InputError("The output matrix Q must be symmetric and positive semidefinite, like CᵀC.")
    return q


def weight_matrix(grid: SwingGrid, output: Output) -> Floats:
    """Q for this grid's nodes. Coherency is each angle's distance from the mean of its island."""
    output, n, island = checked_output(output), len(grid.residual), grid.island[grid.node_bus]
    if isinstance(output, np.ndarray):
        if len(output) != 2 * n:
            raise InputError(
                f"The output matrix Q must be {2 * n} by {2 * n}: the angles of {n} nodes, then their frequencies."
            )
        shifts = island[:, None] == island[grid.references]
        if np.abs(output[:, :n] @ shifts).max(initial=0.0) > 1e-9 * np.abs(output).max():
            raise InputError(
                "The output matrix Q must ignore a common shift of an island's angles, or the norm is infinite."
            )
        return output
    weights = {output: 1.0} if isinstance(output, str) else output
    q, together = np.zeros((2 * n, 2 * n)), island[:, None] == island
    q[:n, :n] = weights.get("coherency", 0.0) * (np.eye(n) - together / together.sum(axis=0))
    q[n:, n:] = weights.get("frequency", 0.0) * np.eye(n)
    q[n:, n:] += weights.get("primary_effort", 0.0) * grid.damping(grid.machines.damping) / (2 * np.pi)
    return q
