"""The squared H2 norm by Lemma 1: one Lyapunov equation for each island gives it for a disturbance at every bus."""

import numpy as np
from scipy.linalg import block_diag, cholesky, schur, solve_triangular
from scipy.linalg.lapack import dtrsyl

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.swing import Swing
from pp_inertia.errors import InputError


def norms_at(grid: SwingGrid, placed: Floats, q: Floats, buses: Ints) -> Floats:
    """b_jᵀ·P·b_j of (3) for a disturbance of unit strength at each of these buses. L must have no unstable mode."""
    norms, n = np.zeros(len(buses)), len(grid.residual)
    for number, swing in Swing.of(grid, placed).islands(grid):
        if (mine := grid.island[buses] == number).any():
            states = np.concatenate([swing.nodes, n + swing.nodes])
            norms[mine] = _island_norms(swing, q[np.ix_(states, states)], grid.shares(buses[mine])[swing.nodes])
    return norms


def _island_norms(swing: Swing, q: Floats, shares: Floats) -> Floats:
    """Angles count from the first node, which removes the rigid mode exactly and so stands in for (5).

    With L = SᵀS and M = RᵀR, the states S·δ and R·ω measure energy. In them A is a skew matrix less the damping,
    which keeps the equation well conditioned however much the machines differ in size.
    """
    n, first = len(swing.M), int(swing.floating)
    differences = np.eye(n)[first:] - first * np.eye(n)[0]
    S, R = cholesky(swing.L[first:, first:]) if n > first else np.zeros((0, 0)), cholesky(swing.M)
    to_speed = solve_triangular(R, np.eye(n))
    skew = S @ differences @ to_speed
    A = np.block([[np.zeros((n - first, n - first)), skew], [-skew.T, -to_speed.T @ swing.D @ to_speed]])
    T, U = schur(A)
    if T.diagonal().max() > -1e-12 * np.abs(T).max():
        raise InputError(
            "The swing model has an undamped mode, so it has no H2 norm. Enter droop_percent or damping_mw_per_hz "
            "for the units that have none."
        )
    to_state = block_diag(np.linalg.inv(S), to_speed) @ U
    P = _sylvester(T, T, -to_state.T @ q[first:, first:] @ to_state)
    B = U[n - first :].T @ (to_speed.T @ shares)
    return np.asarray(np.maximum((B * (P @ B)).sum(axis=0), 0.0))


def _sylvester(left: Floats, right: Floats, C: Floats) -> Floats:
    """X in leftᵀ·X + X·right = C for Schur forms. Halving turns LAPACK's scalar loops into matrix products."""
    if max(C.shape) <= 64:
        X, scale, _ = dtrsyl(left, right, C, trana="T")
        return np.asarray(X / scale)
    if len(left) < len(right):
        return _sylvester(right, left, C.T).T
    k = len(left) // 2
    k += int(left[k, k - 1] != 0)  # keep a complex pair's block whole
    upper = _sylvester(left[:k, :k], right, C[:k])
    return np.vstack([upper, _sylvester(left[k:, k:], right, C[k:] - left[:k, k:].T @ upper)])
