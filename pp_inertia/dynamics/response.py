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
SAMPLES_PER_STATE = 4
"""With more samples than this for each state, squaring the exponential is cheaper than stepping with it."""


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
        no_nodes = np.zeros((len(times), 0))
        return Response(np.arange(0), no_nodes, no_nodes, centre=np.zeros(len(times)), settled=0.0)
    swing = swings[grid.island[bus]]
    governed_damping = grid.by_node(grid.machines.damping * grid.machines.governed)[swing.nodes] / (2 * np.pi)
    A = _augmented_matrix(swing, -p_mw * share[swing.nodes], governed_damping, governor_s)

    # The response is linear in the step, so a small step can stand in for it and keep the norm of A small.
    step_size = max(float(np.abs(A[:, -1]).sum()), 1.0)
    A[:, -1] /= step_size
    states = step_size * _propagate(A, times) / (2 * np.pi)

    speeds = slice(len(swing.M), 2 * len(swing.M))
    frequency = states[:, speeds]
    inertia = swing.M.sum(axis=0)
    return Response(
        swing.nodes,
        frequency,
        rocof=states @ A[speeds].T,
        centre=frequency @ inertia / inertia.sum(),
        settled=_settled_hz(swing, p_mw),
    )


def _augmented_matrix(swing: Swing, step_mw: Floats, governed_damping: Floats, governor_s: float | None) -> Floats:
    """A over scaled angles, speeds, the speeds as the governors have sensed them, and a constant for the step."""
    n = len(swing.M)
    governors = np.flatnonzero(governed_damping) if governor_s else np.arange(0)
    droop = np.diag(governed_damping)
    instant_damping = swing.D - droop if governor_s else swing.D

    speeds = slice(n, 2 * n)
    size = 2 * n + len(governors) + 1
    A = np.zeros((size, size))
    forces = np.hstack([-swing.L, -instant_damping, -droop[:, governors], step_mw[:, None]])
    A[speeds] = np.linalg.solve(swing.M, forces)

    # Angles times a typical swing frequency are as large as speeds, which keeps the norm of A small.
    swing_frequency = max(float(np.sqrt(np.abs(A[speeds, :n]).sum(axis=0).max())), 1.0)
    A[:n, speeds] = swing_frequency * np.eye(n)
    A[speeds, :n] /= swing_frequency

    if governor_s:
        sensed = 2 * n + np.arange(len(governors))
        A[sensed, n + governors] = 1 / governor_s
        A[sensed, sensed] = -1 / governor_s
    return A


def _settled_hz(swing: Swing, p_mw: float) -> float:
    if not swing.floating:
        return 0.0
    mw_per_hz = float(swing.D.sum()) * 2 * np.pi
    if mw_per_hz > 0:
        return float(-p_mw / mw_per_hz)
    return float(-np.sign(p_mw) * np.inf)


def _propagate(A: Floats, times: Floats) -> Floats:
    """exp(A·t) applied to the last unit vector, at each time."""
    states = np.zeros((len(times), len(A)))
    states[0, -1] = 1.0
    # expm_multiply takes about ‖A‖·t products with a vector.
    if len(A) > DENSE_STATES and np.abs(A).sum(axis=0).max() * times[-1] < len(A):
        return np.asarray(expm_multiply(sparse.csr_array(A), states[0], 0.0, times[-1], len(times)))
    advance = expm(A * times[1]).T
    if len(times) <= SAMPLES_PER_STATE * len(A):
        for sample in range(1, len(times)):
            states[sample] = states[sample - 1] @ advance
        return states
    known = 1
    while known < len(times):  # `advance` spans all known samples, so each turn doubles them
        count = min(known, len(times) - known)
        states[known : known + count] = states[:count] @ advance
        known += count
        advance = advance @ advance
    return states
