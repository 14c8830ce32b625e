"""The matrices of (1), M·θ̈ + D·θ̇ + L·θ = p, in the paper's units: MW·s²/rad, MW·s/rad and MW/rad."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.effective import Mass
from pp_inertia.dynamics.grid import SwingGrid


@dataclass(frozen=True)
class Swing:
    """The equations of some nodes."""

    nodes: Ints
    M: Floats
    D: Floats
    L: Floats
    floating: bool
    """Whether these nodes are one island with no stiff bus, so that L has the null vector 1."""

    @classmethod
    def of(cls, grid: SwingGrid, placed: Floats) -> Swing:
        """All nodes, with `placed` MW·s of virtual inertia at each bus."""
        M = Mass(grid, placed).matrix() / (np.pi * grid.f_hz)
        D = grid.damping(grid.machines.damping) / (2 * np.pi)
        return cls(np.arange(len(M)), M, D, grid.reduction.laplacian, floating=False)

    def islands(self, grid: SwingGrid) -> Iterator[tuple[int, Swing]]:
        """Each island's number and equations."""
        island = grid.island[grid.node_bus]
        for number in np.unique(island).tolist():
            nodes = np.flatnonzero(island == number)
            block = np.ix_(nodes, nodes)
            floating = number in island[grid.references]
            yield number, Swing(nodes, self.M[block], self.D[block], self.L[block], floating)

    def state_matrices(self, shares: Floats) -> tuple[Floats, Floats]:
        """A and B for the state (θ, ω), with one input in MW for each column of `shares`."""
        n = len(self.M)
        acceleration = np.linalg.solve(self.M, np.hstack([-self.L, -self.D, shares]))
        A = np.vstack([np.eye(n, 2 * n, k=n), acceleration[:, : 2 * n]])
        B = np.vstack([np.zeros_like(shares), acceleration[:, 2 * n :]])
        return A, B
