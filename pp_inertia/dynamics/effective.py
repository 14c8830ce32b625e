"""Effective inertia: h = min { xᵀMx : aᵀx = 1 } = 1 / (aᵀM⁻¹a) at a bus with the share column a."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.dynamics.grid import SwingGrid


@dataclass(frozen=True)
class EventShares:
    """Disturbances as columns over the nodes: h = min { xᵀMx : aᵀx = 1, dᵀx = 0 } − lost."""

    a: Floats
    d: Floats
    lost: Floats

    def take(self, events: Ints) -> EventShares:
        return EventShares(self.a[:, events], self.d[:, events], self.lost[events])


def lost_inertia(grid: SwingGrid, unit: Ints) -> Floats:
    """The MW·s that each event takes with it. `unit` is the unit that trips, or −1."""
    return np.where((unit >= 0) & grid.spinning[unit], grid.machines.inertia[unit], 0.0)


def ends_a_node(grid: SwingGrid, unit: Ints) -> Ints:
    """The events that trip a node's only unit."""
    node = np.where(unit >= 0, grid.node_of_unit[unit], -1)
    units_on_node = np.append(grid.by_node(np.ones(len(grid.running))), 0)  # the last entry is for node −1
    return np.flatnonzero(units_on_node[node] == 1)


def event_shares(grid: SwingGrid, bus: Ints, unit: Ints) -> EventShares:
    """Power steps at these buses, each with the loss of its `unit`, which must not be its island's only source.

    A node that loses its only unit turns passive: one more step of Kron reduction gives its share column a, and
    d = a − e makes it follow that column. Its inertia then adds exactly m to xᵀMx, which `lost` takes off again.
    """
    a = grid.shares(bus)
    d = np.zeros_like(a)
    events = ends_a_node(grid, unit)
    if len(events):
        node = grid.node_of_unit[unit[events]]
        column = np.arange(len(events))
        neighbours = -grid.reduction.laplacian[:, node]
        d[:, events] = neighbours / -neighbours[node, column]
        a[:, events] = d[:, events]
        a[node, events] = 0.0
    lost = np.where(grid.node_of_unit[unit] >= 0, lost_inertia(grid, unit), 0.0)
    return EventShares(a, d, lost)


class Mass:
    """M = diag(m) + Σ_b μ_b·a_b a_bᵀ for `placed` MW·s at each bus. By Woodbury, M⁻¹ = diag(1/m) − RᵀR."""

    def __init__(self, grid: SwingGrid, placed: Floats) -> None:
        self.grid = grid
        placed = placed + grid.standing
        on_node = grid.node_of_bus >= 0
        self.diagonal = grid.residual + sum_by(grid.node_of_bus[on_node], placed[on_node], len(grid.residual))
        buses = np.flatnonzero(~on_node & (placed > 0))
        self.columns = grid.shares(buses) * np.sqrt(placed[buses])
        self.correction: Floats = self.columns.T / self.diagonal
        if self.correction.size:
            factor = cholesky(np.eye(len(buses)) + self.correction @ self.columns, lower=True)
            self.correction = solve_triangular(factor, self.correction, lower=True)

    def matrix(self) -> Floats:
        """M, in MW·s."""
        return np.diag(self.diagonal) + self.columns @ self.columns.T

    def solve(self, columns: Floats) -> Floats:
        """M⁻¹·columns."""
        solved = columns / self.diagonal[:, None]
        if not self.correction.size:
            return solved
        return solved - self.correction.T @ (self.correction @ columns)

    def at_buses(self) -> Floats:
        """h at every bus: infinite where a stiff bus holds the frequency, NaN where the bus is dead."""
        shares = self.grid.reduction.shares
        inverse = np.einsum("i,ij,ij->j", 1 / self.diagonal, shares, shares)
        inverse -= ((self.correction @ shares) ** 2).sum(axis=0)
        return np.where(self.grid.live, ratio(1.0, inverse[self.grid.point], np.inf), np.nan)

    def worth(self, events: EventShares, multiplier: Floats) -> Floats:
        """Σ_j multiplier_j·∂h_j/∂μ_b at every bus b. The derivative is (a_bᵀx_j)² at the minimiser x_j."""
        binding = np.flatnonzero(multiplier)
        events = events.take(binding)
        multiplier = multiplier[binding]
        x = self.solve(events.a)
        if events.d.any():
            y = self.solve(events.d)
            x -= y * ratio((events.d * x).sum(axis=0), (events.d * y).sum(axis=0))
        x *= ratio(np.sqrt(multiplier), (events.a * x).sum(axis=0))
        followed = x.T @ self.grid.reduction.shares
        return np.asarray(np.einsum("ij,ij->j", followed, followed)[self.grid.point])

    def worth_on_nodes(self, nodes: Ints, multiplier: Floats) -> Floats:
        """The same for steps at nodes of an island in which M is diagonal, where each minimiser is a unit vector."""
        shares = self.grid.reduction.shares
        weight = sum_by(nodes, multiplier, len(self.diagonal))
        return np.asarray(np.einsum("i,ij,ij->j", weight, shares, shares)[self.grid.point])
