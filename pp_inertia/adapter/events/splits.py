"""System splits: events in which the branches around some buses open, and the islands that this leaves."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pp_inertia.adapter.model import Model
from pp_inertia.adapter.tables.bus_keys import KEY_COLUMN, mark
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.dynamics.kron import Branches
from pp_inertia.errors import Faults, InputError, listing

SPLIT_COLUMNS = ("split_buses", "split_zone")


@dataclass(frozen=True, eq=False)
class Split:
    """The network after a split, and what it has lost."""

    branches: Branches
    """Those that stay closed."""
    opened: sparse.csr_matrix | None
    """With a power flow, the admittance of those that open."""
    lost: Phasors
    """By point, the MVA that came in through them; without a power flow, their weight."""


@dataclass(frozen=True, eq=False)
class Side:
    """One of the islands that a split leaves."""

    split: Split
    points: Bools
    buses: Bools


def is_split(table: Table) -> Bools:
    return np.asarray(pd.notna(table.texts("split_buses")) | pd.notna(table.texts("split_zone")))


def parted_buses(net: Net, table: Table, matters: Bools) -> list[Ints | None]:
    """For each row that is a split, the positions of the buses that part."""
    found: list[Ints | None] = [None] * len(table)
    for row in np.flatnonzero(is_split(table) & matters).tolist():
        found[row] = _buses_of_row(Table(net, "bus", Faults()), table, row)
    return found


def _buses_of_row(buses: Table, table: Table, row: int) -> Ints | None:
    """None if the row is faulty, which is recorded."""
    listed = table.texts("split_buses")[row]
    zone = table.texts("split_zone")[row]
    keys = table.texts("split_key")[row]
    if zone:
        positions: Ints = np.flatnonzero(buses.texts("zone") == zone)
    else:
        positions = buses.frame.index.astype(str).get_indexer(listed.split())

    if (listed and zone) or table.texts("et")[row] or not np.isnan(table.numbers("p_mw")[row]):
        problem = "a split has buses or a zone, and no size or unit", "Keep one of these"
    elif zone and not len(positions):
        problem = f"no bus has the zone {zone!r}", "Correct it"
    elif (positions < 0).any():
        problem = "split_buses lists a bus that is not in net.bus", "Correct it"
    elif listed and keys and not _hold_keys(buses, positions, keys.split()):
        problem = "the split's buses were edited or renumbered", "Create the split again"
    else:
        return positions
    table.faults.add(table.name, table.frame.index[[row]], *problem)
    return None


def _hold_keys(buses: Table, positions: Ints, keys: list[str]) -> bool:
    held = buses.texts(KEY_COLUMN)[positions]
    return all(key in (cell or "").split() for key, cell in zip(keys, held, strict=False))


def with_splits(net: Net, rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows, checked, each split with its first bus as its own."""
    faults = Faults()
    parted = parted_buses(net, Table.of_rows(net, rows, source, faults), np.ones(len(rows), bool))
    faults.check()
    labels = net["bus"].index
    buses = [bus if at is None else labels[at[0]] for bus, at in zip(rows["bus"], parted, strict=True)]
    return rows.assign(bus=buses)


def split_keys(net: Net, listed: Iterable[str | None]) -> list[str | None]:
    """Marks the buses, so that a renumbering shows."""
    labels = net["bus"].index.astype(str)

    def keys_of(text: str) -> str:
        references = mark(net, "bus", labels.get_indexer(text.split()))
        return " ".join(reference.partition("@")[0] for reference in references)

    return [keys_of(text) if text else None for text in listed]


def sides_of(model: Model, buses: Ints, name: str) -> list[Side]:
    """The islands that remain when the branches around these buses open. That of the first bus comes first."""
    point = model.grid.point
    branches = model.grid.branches
    inside = _parting_points(branches, point, buses)
    fused = inside[point] & ~np.isin(np.arange(len(point)), buses)
    if fused.any():
        raise InputError(
            f"The split {name!r} passes through a closed bus-bus switch. Add bus {listing(model.buses[fused])} to it."
        )
    cut = inside[branches.start] != inside[branches.end]
    if not cut.any():
        raise InputError(f"The split {name!r} opens no branch, since its buses are whole islands. Name fewer.")

    closed = replace(branches, start=branches.start[~cut], end=branches.end[~cut], weight=branches.weight[~cut])
    cut_ends = np.append(branches.start[cut], branches.end[cut])
    if model.flow:
        opened = model.flow.two_ports.admittance_across(inside)
        voltage = model.flow.voltage
        split = Split(closed, opened, lost=-voltage * np.conj(opened @ voltage))
    else:
        weight = sum_by(cut_ends, np.tile(np.abs(branches.weight[cut]), 2), branches.points)
        split = Split(closed, None, lost=weight.astype(complex))

    islands = pd.unique(closed.island[np.append(point[buses[:1]], cut_ends)])
    sides = [Side(split, closed.island == island, closed.island[point] == island) for island in islands]
    return [side for side in sides if side.buses.any()]


def _parting_points(branches: Branches, point: Ints, buses: Ints) -> Bools:
    """The points of these buses, and the points without a bus that go with them."""
    near = np.append(branches.start, branches.end)
    far = np.append(branches.end, branches.start)

    def neighbours_among(points: Bools) -> Floats:
        return sum_by(near, points[far], branches.points)

    inside = np.isin(np.arange(branches.points), point[buses])
    is_bus = np.isin(np.arange(branches.points), point)
    # A point that is no bus, such as a transformer's star, goes with most of the buses next to it.
    inside |= ~is_bus & (neighbours_among(inside) > neighbours_among(is_bus & ~inside))
    # The open end of a winding has no bus next to it, and goes with its star.
    inside |= ~is_bus & (neighbours_among(is_bus) == 0) & (neighbours_among(inside) > 0)
    return inside
