"""The squared H2 norm by Lemma 1: one Lyapunov equation for each island gives it for a disturbance at every bus."""

import numpy as np
from scipy.linalg import block_diag, cholesky, schur, solve_triangular
from scipy.linalg.lapack import dtrsyl

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.swing import Swing
from pp_inertia.errors import InputError

UNDAMPED = 1e-12
"""A mode that decays slower than this, relative to A's largest entry, is undamped. Less would pass rounding."""
LAPACK_ROWS = 64
"""Sylvester equations up to this size go to LAPACK whole. Fewer cost Python calls, more cost its scalar loops."""


def norms_at(grid: SwingGrid, placed: Floats, q: Floats, buses: Ints) -> Floats:
    """b_jᵀ·P·b_j of (3) for a disturbance of unit strength at each of these buses. L must have no unstable mode."""
    n = len(grid.residual)
    norms = np.zeros(len(buses))
    for number, swing in Swing.of(grid, placed).islands(grid):
        inside = grid.island[buses] == number
        if inside.any():
            states = np.concatenate([swing.nodes, n + swing.nodes])
            shares = grid.shares(buses[inside])[swing.nodes]
            norms[inside] = _island_norms(swing, q[np.ix_(states, states)], shares)
    return norms


def _island_norms(swing: Swing, q: Floats, shares: Floats) -> Floats:
    """Angles count from the first node, which removes the rigid mode exactly and so stands in for (5).

    With L = SᵀS and M = RᵀR, the states S·δ and R·ω measure energy. In them A is a skew matrix less the damping,
    which keeps the equation well conditioned however much the machines differ in size.
    """
    n = len(swing.M)
    first = 1 if swing.floating else 0
    angles = n - first
    differences = np.eye(n)[first:]
    if swing.floating:
        differences[:, 0] = -1.0
    S = cholesky(swing.L[first:, first:]) if angles else np.zeros((0, 0))
    R = cholesky(swing.M)
    to_speed = solve_triangular(R, np.eye(n))
    skew = S @ differences @ to_speed
    A = np.block([[np.zeros((angles, angles)), skew], [-skew.T, -to_speed.T @ swing.D @ to_speed]])
    T, U = schur(A)
    if T.diagonal().max() > -UNDAMPED * np.abs(T).max():
        raise InputError(
            "The swing model has an undamped mode, so it has no H2 norm. "
            "Enter droop_percent or damping_mw_per_hz for the units that have none."
        )
    to_state = block_diag(np.linalg.inv(S), to_speed) @ U
    P = _sylvester(T, T, -to_state.T @ q[first:, first:] @ to_state)
    B = U[angles:].T @ (to_speed.T @ shares)
    return np.asarray(np.maximum((B * (P @ B)).sum(axis=0), 0.0))


def _sylvester(left: Floats, right: Floats, C: Floats) -> Floats:
    """X in leftᵀ·X + X·right = C for Schur forms. Halving turns LAPACK's scalar loops into matrix products."""
    if max(C.shape) <= LAPACK_ROWS:
        X, scale, _ = dtrsyl(left, right, C, trana="T")
        return np.asarray(X / scale)
    if len(left) < len(right):
        return _sylvester(right, left, C.T).T
    k = len(left) // 2
    if left[k, k - 1] != 0:  # keep a complex pair's block whole
        k += 1
    upper = _sylvester(left[:k, :k], right, C[:k])
    lower = _sylvester(left[k:, k:], right, C[k:] - left[:k, k:].T @ upper)
    return np.vstack([upper, lower])
