"""The swing model of a grid: which points are nodes, and what inertia and damping they have."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.memory import require_memory
from pp_inertia.dynamics.ac import OperatingPoint
from pp_inertia.dynamics.kron import Branches, Kron, Reduction, Thinned

SHARE_MATRICES = 3
"""How many arrays as large as the share matrix must fit in memory. More refuses work that would have fitted."""


@dataclass(frozen=True)
class Machines:
    """The dynamic data of every unit, loads included."""

    bus: Ints
    inertia: Floats
    """MW·s."""
    damping: Floats
    """MW/Hz."""
    link: Floats
    """MW/rad between the unit's own node and its bus; infinite if it sits on the bus."""
    generating: Bools
    governed: Bools
    """The units whose damping comes from a governor, and may lag."""
    stiff: Bools
    follows_bus: Bools
    """The units whose inertia counts like an award at their bus, and is part of no node."""


class _Layout(NamedTuple):
    """Which units make up the nodes."""

    node_point: Ints
    """The point of each node. Unit u's own point is branches.points + u."""
    node_unit: Ints
    node_of_unit: Ints


class _Points(NamedTuple):
    """The points of the network to reduce, in which the machines' own points follow the others with no gaps."""

    nodes: Ints
    """The point of each node."""
    passive: Ints
    internal_nodes: Ints
    """The nodes behind a reactance, which get a point of their own."""


@dataclass(frozen=True, eq=False)
class SwingGrid:
    """Buses are numbered 0, 1, … here. Fused buses share a point, and a bus out of service has a point to itself."""

    f_hz: float
    branches: Branches
    point: Ints
    """The point of each bus."""
    machines: Machines
    running: Bools
    """The units in service."""
    ac: OperatingPoint | None = None
    """If given, the network is linearised around it, in place of the branches' weights."""
    parent: SwingGrid | None = field(default=None, repr=False)
    """A grid with more units running, whose reduction this one reuses."""

    def with_running(self, running: Bools) -> SwingGrid:
        """This grid under another unit commitment."""
        if np.array_equal(running, self.running):
            return self
        grid = replace(self, running=running, parent=self)
        same_frame = np.array_equal(grid.stiff_point, self.stiff_point) and np.array_equal(grid.live, self.live)
        any_started = (running & ~self.running).any()
        if same_frame and not any_started:
            return grid
        return replace(grid, parent=None)

    @cached_property
    def island(self) -> Ints:
        """The island of each bus."""
        return self.branches.island[self.point]

    @cached_property
    def sources(self) -> Bools:
        """The running units that can hold an island's frequency."""
        units = self.machines
        return self.running & (units.stiff | (units.generating & (units.inertia > 0) & ~units.follows_bus))

    @cached_property
    def sources_by_island(self) -> Ints:
        """How many sources each island has."""
        return np.bincount(self.island[self.machines.bus[self.sources]], minlength=self.branches.island.max() + 1)

    @cached_property
    def live(self) -> Bools:
        """The buses in an island that has a source."""
        return self.sources_by_island[self.island] > 0

    @cached_property
    def stiff_point(self) -> Bools:
        """The points whose frequency an external grid holds."""
        stiff = np.zeros(self.branches.points, dtype=bool)
        stiff[self.point[self.machines.bus[self.running & self.machines.stiff]]] = True
        return stiff

    @cached_property
    def stiff(self) -> Bools:
        """The buses whose frequency an external grid holds."""
        return self.stiff_point[self.point]

    @cached_property
    def spinning(self) -> Bools:
        """The units whose inertia counts."""
        return self.running & self.live[self.machines.bus] & (self.machines.inertia > 0)

    @cached_property
    def standing(self) -> Floats:
        """By bus, the MW·s of the units that follow it."""
        units = self.machines
        following = np.where(self.spinning & units.follows_bus, units.inertia, 0.0)
        return sum_by(units.bus, following, len(self.point))

    @cached_property
    def _layout(self) -> _Layout:
        units = self.machines
        behind = np.isfinite(units.link)
        members = np.flatnonzero(self.spinning & ~units.follows_bus & (behind | ~self.stiff[units.bus]))
        members = members[np.argsort(units.bus[members], kind="stable")]
        points = np.where(behind[members], self.branches.points + members, self.point[units.bus[members]])
        points, first, node = np.unique(points, return_index=True, return_inverse=True)
        order = np.argsort(first)
        node_of_unit = np.full(len(units.bus), -1)
        node_of_unit[members] = np.argsort(order)[node]
        return _Layout(points[order], members[first[order]], node_of_unit)

    @property
    def node_unit(self) -> Ints:
        """The first unit of each node. Nodes are in the order of their buses."""
        return self._layout.node_unit

    @property
    def node_of_unit(self) -> Ints:
        """−1 for a unit that is part of no node."""
        return self._layout.node_of_unit

    @cached_property
    def node_bus(self) -> Ints:
        """The bus of each node's first unit."""
        return self.machines.bus[self.node_unit]

    @cached_property
    def node_of_bus(self) -> Ints:
        """−1 for a bus that is not itself a node."""
        points = self._layout.node_point
        on_bus = np.flatnonzero(points < self.branches.points)
        node = np.full(self.branches.points, -1)
        node[points[on_bus]] = on_bus
        return node[self.point]

    def by_node(self, values: Floats) -> Floats:
        """Add up a value per unit into a value per node."""
        members = self.node_of_unit >= 0
        return sum_by(self.node_of_unit[members], values[members], len(self.node_unit))

    @cached_property
    def residual(self) -> Floats:
        """Each node's inertia in MW·s."""
        return self.by_node(self.machines.inertia)

    def damping(self, values: Floats) -> Floats:
        """The matrix over the nodes of a damping per unit. A unit that is part of no node acts through its bus."""
        off_node = self.running & (self.node_of_unit < 0)
        by_bus = sum_by(self.machines.bus[off_node], values[off_node], len(self.point))
        buses = np.flatnonzero(by_bus)
        shares = self.shares(buses)
        return np.diag(self.by_node(values)) + (shares * by_bus[buses]) @ shares.T

    @cached_property
    def _points(self) -> _Points:
        branches = self.branches
        nodes = self._layout.node_point.copy()
        internal = np.flatnonzero(nodes >= branches.points)
        nodes[internal] = branches.points + np.arange(len(internal))
        live = self.sources_by_island[branches.island] > 0
        passive = np.setdiff1d(np.flatnonzero(live & ~self.stiff_point), nodes)
        return _Points(nodes, passive, internal)

    def _ac_network(self, ac: OperatingPoint) -> tuple[OperatingPoint, Ints]:
        """With the machines' own points, and the passive coordinates. A source holds the voltage of its node."""
        nodes, passive, internal = self._points
        network = ac.with_machines(self.node_unit[internal], self.point[self.node_bus[internal]])
        without_source = nodes[self.by_node(self.sources.astype(float)) == 0]
        free_voltages = np.setdiff1d(np.append(passive, without_source), ac.held)
        return network, np.append(passive, len(network.voltage) + free_voltages)

    @cached_property
    def _kron(self) -> Kron:
        nodes, passive, internal = self._points
        branches = self.branches
        require_memory(
            SHARE_MATRICES * len(nodes) * branches.points,
            f"Reducing {len(self.point):,} buses to {len(nodes):,} nodes",
            "Merge small units, or study one region of the grid",
        )
        if self.ac:
            network, passive = self._ac_network(self.ac)
            return Kron(network.jacobian(lossless=True), nodes, passive)
        with_machines = Branches(
            branches.points + len(internal),
            np.concatenate([branches.start, nodes[internal]]),
            np.concatenate([branches.end, self.point[self.node_bus[internal]]]),
            np.concatenate([branches.weight, self.machines.link[self.node_unit[internal]]]),
        )
        return Kron(with_machines.susceptance(), nodes, passive)

    @cached_property
    def loss_factor(self) -> Floats:
        """For each bus, the MW that the sources pick up for one MW drawn there: 1 unless losses are modelled."""
        if not self.ac:
            return np.ones(len(self.point))
        network, passive = self._ac_network(self.ac)
        return network.loss_factors(passive)[self.point]

    @cached_property
    def reduction(self) -> Reduction:
        """From the parent's if the nodes keep their order, and else from the network."""
        if self.parent is not None:
            parent_nodes = self.parent.node_of_unit[self.node_unit]
            if (np.diff(parent_nodes) > 0).all():
                kept = np.isin(np.arange(len(self.parent.node_unit)), parent_nodes)
                return Thinned(self.parent.reduction, kept)
        return self._kron

    def shares(self, buses: Ints) -> Floats:
        """Nodes by these buses."""
        return self.reduction.shares[:, self.point[buses]]

    @cached_property
    def references(self) -> Ints:
        """One node of each island that has no stiff bus. Its angle can be fixed without changing any flow."""
        islands, first = np.unique(self.island[self.node_bus], return_index=True)
        return first[~np.isin(islands, self.island[self.stiff])]

    @cached_property
    def unstable_modes(self) -> int:
        """How many negative eigenvalues L has. Negative reactances are ordinary, as long as this is zero."""
        return self._kron.unstable_modes(self.references)
