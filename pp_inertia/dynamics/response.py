"""The response to a power step, propagated exactly by the matrix exponential."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.swing import Swing

DENSE_STATES = 1500
"""Above this, applying the exponential to one vector is cheaper than forming it."""


@dataclass(frozen=True)
class Response:
    """Deviations from rated frequency at the nodes of the disturbed island; rows are times."""

    nodes: Ints
    frequency: Floats
    """Hz."""
    rocof: Floats
    """Hz/s."""
    centre: Floats
    """Of the centre of inertia, in Hz."""
    settled: float
    """Hz; infinite without any damping."""


def step_response(
    grid: SwingGrid, placed: Floats, bus: int, share: Floats, p_mw: float, times: Floats, governor_s: float | None
) -> Response:
    """After the loss of p_mw at a bus, which the nodes feel by `share`. `times` are evenly spaced from zero.

    With `governor_s`, the droop of generating units follows frequency through a first-order lag.
    """
    swings = dict(Swing.of(grid, placed).islands(grid))
    if grid.island[bus] not in swings:  # nothing but stiff buses
        return Response(np.arange(0), np.zeros((len(times), 0)), np.zeros((len(times), 0)), np.zeros(len(times)), 0.0)
    swing = swings[grid.island[bus]]
    n, step = len(swing.M), -p_mw * share[swing.nodes, None]
    lagged = grid.by_node(grid.machines.damping * grid.machines.governed)[swing.nodes] / (2 * np.pi)
    governors = np.flatnonzero(lagged) if governor_s else np.arange(0)

    # States: angles, speeds, the speeds as the governors have sensed them, and a constant that carries the step.
    speed, sensed = slice(n, 2 * n), 2 * n + np.arange(len(governors))
    droop = np.diag(lagged)[:, governors]
    at_once = swing.D - np.diag(lagged) if governor_s else swing.D
    A = np.zeros((2 * n + len(governors) + 1,) * 2)
    A[speed] = np.linalg.solve(swing.M, np.hstack([-swing.L, -at_once, -droop, step]))
    # Angles times a typical swing frequency are as large as speeds, which keeps the norm of A small.
    typical = max(float(np.sqrt(np.abs(A[speed, :n]).sum(axis=0).max())), 1.0)
    A[:n, speed], A[speed, :n] = typical * np.eye(n), A[speed, :n] / typical
    if governor_s:
        A[sensed, n + governors], A[sensed, sensed] = 1 / governor_s, -1 / governor_s
    size = max(float(np.abs(A[:, -1]).sum()), 1.0)
    A[:, -1] /= size
    states = size * _propagate(A, times) / (2 * np.pi)

    frequency, weight, damping = states[:, speed], swing.M.sum(axis=0), float(swing.D.sum()) * 2 * np.pi
    settled = 0.0 if not swing.floating else -p_mw / damping if damping > 0 else -np.sign(p_mw) * np.inf
    return Response(swing.nodes, frequency, states @ A[speed].T, frequency @ weight / weight.sum(), float(settled))


def _propagate(A: Floats, times: Floats) -> Floats:
    """exp(A·t) applied to the last unit vector, at each time."""
    states = np.zeros((len(times), len(A)))
    states[0, -1] = 1.0
    if len(A) > DENSE_STATES and np.abs(A).sum(axis=0).max() * times[-1] < len(A):
        return np.asarray(expm_multiply(sparse.csr_array(A), states[0], 0.0, times[-1], len(times)))
    advance, done = expm(A * times[1]).T, 1
    # Squaring doubles the known stretch at each turn; for large matrices plain steps are cheaper.
    while done < len(times):
        stride = done if len(A) < len(times) / 4 else 1
        count = min(stride, len(times) - done)
        states[done : done + count] = states[done - stride : done - stride + count] @ advance
        done += count
        if len(A) < len(times) / 4:
            advance = advance @ advance
    return states
