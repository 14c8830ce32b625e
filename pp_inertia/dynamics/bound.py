"""Remark 1: a bound on the squared H2 norm that is convex in the inertia.

A disturbance of unit strength with the share column a has a·aᵀ ≼ D·‖a‖²/d, where d is the least eigenvalue of D.
Noise with the covariance D leaves the state with the covariance ½·diag(L†, M⁻¹). So

    norm ≤ ‖a‖²/(2d) · (tr L†Q₁ + tr M⁻¹Q₂),

where Q₁ and Q₂ are the weights on angles and on frequencies. This holds for full M, D and Q as well.
"""

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.effective import Mass
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.swing import Swing

SINGULAR = 1e-12
"""D counts as singular at this ratio of its least to its largest eigenvalue. Less would take rounding for damping."""


@dataclass(frozen=True)
class BoundTerms:
    """One island's bound is floor + Σ_j weights_j·(c_jᵀE⁻¹c_j) over the `columns` c_j, with E in MW·s."""

    floor: float
    columns: Floats
    weights: Floats

    def value(self, mass: Mass) -> float:
        return self.floor + float(self.weights @ (self.columns * mass.solve(self.columns)).sum(axis=0))


def bound_terms(grid: SwingGrid, q: Floats, buses: Ints) -> dict[int, BoundTerms]:
    """By island, for disturbances at these buses. The floor is infinite if D is singular."""
    squared_shares = (grid.shares(buses) ** 2).sum(axis=0)
    largest_share = float(squared_shares.max(initial=1.0))  # above 1 only with negative reactances
    islands = Swing.of(grid, np.zeros(len(grid.point))).islands(grid)
    return {number: _island_terms(grid, swing, q, largest_share) for number, swing in islands}


def _island_terms(grid: SwingGrid, swing: Swing, q: Floats, largest_share: float) -> BoundTerms:
    n = len(grid.residual)
    damping = np.linalg.eigvalsh(swing.D)
    if damping[0] <= SINGULAR * damping[-1]:
        return BoundTerms(np.inf, np.zeros((n, 0)), np.zeros(0))
    scale = largest_share / (2 * float(damping[0]))

    # Q₁ ignores a common shift, so fixing one angle gives the same trace as the pseudo-inverse.
    first = 1 if swing.floating else 0
    q_angles = q[np.ix_(swing.nodes[first:], swing.nodes[first:])]
    floor = scale * float(np.trace(np.linalg.solve(swing.L[first:, first:], q_angles)))

    values, vectors = _eigenpairs(q[np.ix_(n + swing.nodes, n + swing.nodes)])
    columns = np.zeros((n, len(values)))
    columns[swing.nodes] = vectors
    return BoundTerms(floor, columns, scale * np.pi * grid.f_hz * np.maximum(values, 0.0))


def _eigenpairs(symmetric: Floats) -> tuple[Floats, Floats]:
    """A diagonal matrix keeps its unit vectors, so that each term belongs to one node."""
    diagonal = symmetric.diagonal()
    if np.array_equal(symmetric, np.diag(diagonal)):
        return diagonal, np.eye(len(symmetric))
    values, vectors = np.linalg.eigh(symmetric)
    return values, vectors
