"""Joins the models of several operating points, so that equations that are compiled once serve them all."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import Block
from pp_inertia.dynamics.equipment import Sites, Standing
from pp_inertia.dynamics.network import Network


class Dynamics(NamedTuple):
    """The full model at one operating point."""

    networks: Sequence[Network]
    """The whole network, and what each split leaves of it."""
    blocks: dict[Hashable, Block]
    """Each block by the element that it stands for. Events number the blocks in this order, and then the contracts."""
    standing: Standing
    sites: Sites


@dataclass(frozen=True, eq=False)
class Stack:
    """Operating points on one topology. A number that differs between them is an array, with a column for each."""

    column: dict[int, int]
    """The column of each of its operating points."""
    network: Network
    blocks: list[Block]
    """All that run at any of the points."""
    standing: Standing
    sites: Sites
    own_blocks: list[Ints]
    """For each column, where the blocks and contracts of that operating point are among those of the stack."""

    @property
    def running(self) -> Floats:
        """By block or contract and by column: one where it runs, and else zero."""
        running = np.zeros((len(self.blocks) + len(self.standing.amount), len(self.own_blocks)))
        for column, own in enumerate(self.own_blocks):
            running[own, column] = 1.0
        return running


def stacks(points: Sequence[Dynamics]) -> tuple[list[Stack], Ints]:
    """Return a stack for each topology, and the number of the stack by operating point and network."""
    topologies: dict[tuple[int, Hashable], list[int]] = {}
    for at, point in enumerate(points):
        for number, network in enumerate(point.networks):
            topologies.setdefault((number, _topology(network)), []).append(at)
    stack_of = np.full((len(points), max(len(point.networks) for point in points)), -1)
    found: list[Stack] = []
    for (number, _), members in topologies.items():
        stack_of[members, number] = len(found)
        found.append(_stack(points, members, number))
    return found, stack_of


def _topology(network: Network) -> Hashable:
    """Return all of a network that is compiled into its equations."""
    admittance = network.admittance.tocsr()
    arrays = admittance.indptr, admittance.indices, admittance.data, network.free_angle, network.free_voltage
    return network.linear, *(array.tobytes() for array in arrays)


def _stack(points: Sequence[Dynamics], members: list[int], network: int) -> Stack:
    own = [points[at] for at in members]
    networks = [point.networks[network] for point in own]
    network_of_all = replace(
        networks[0],
        voltage=np.column_stack([each.voltage for each in networks]),
        impedance_load=np.column_stack([each.impedance_load for each in networks]),
        current_load=np.column_stack([each.current_load for each in networks]),
    )

    # One element may be other equipment at another operating point, as a machine is while it pumps.
    versions: dict[int, dict[int, Block]] = {}
    position: dict[Hashable, int] = {}
    own_blocks = []
    for column, point in enumerate(own):
        numbers = []
        for equipment in point.blocks.items():
            number = position.setdefault(equipment, len(position))
            versions.setdefault(number, {})[column] = equipment[1]
            numbers.append(number)
        own_blocks.append(np.array(numbers, int))
    blocks = [_joined(_in_every_column(each, len(own))) for each in versions.values()]

    standing = Standing(own[0].standing.sites, np.column_stack([point.standing.amount for point in own]))
    contracts = len(blocks) + np.arange(len(standing.amount))
    return Stack(
        column={at: column for column, at in enumerate(members)},
        network=network_of_all,
        blocks=blocks,
        standing=standing,
        sites=own[0].sites,
        own_blocks=[np.append(numbers, contracts) for numbers in own_blocks],
    )


def _in_every_column(versions: dict[int, Block], columns: int) -> list[Block]:
    """Where a block is off, any of its versions serves, since it is then cut off from the grid."""
    first = next(iter(versions.values()))
    return [versions.get(column, first) for column in range(columns)]


def _joined(values: Sequence[Any]) -> Any:
    """Return one block, or one of its fields, with an array for each number that follows the operating point."""
    first = values[0]
    if first is None or len(values) == 1:
        return first
    if isinstance(first, tuple):
        return tuple(_joined(parts) for parts in zip(*values, strict=True))
    if not is_dataclass(first):
        return np.array(values)
    names = [each.name for each in fields(first) if not each.compare or is_dataclass(getattr(first, each.name))]
    changed = {name: _joined([getattr(value, name) for value in values]) for name in names}
    return replace(first, **changed)  # type: ignore[type-var]
