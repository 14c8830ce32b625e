"""System splits: events in which the branches around some buses open, and the islands that this leaves."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pp_inertia.adapter.model import Model
from pp_inertia.adapter.tables.bus_keys import KEY_COLUMN, mark
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Ints, sum_by
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.dynamics.kron import Branches
from pp_inertia.errors import Faults, InputError, listing

SPLIT_COLUMNS = ("split_buses", "split_zone")


@dataclass(frozen=True, eq=False)
class Split:
    branches: Branches
    """Those that stay closed."""
    opened: sparse.csr_matrix | None
    """With a power flow, the admittance of those that open."""
    lost: Phasors
    """By point, the MVA that came in through them; without a power flow, their weight."""


@dataclass(frozen=True, eq=False)
class Side:
    split: Split
    points: Bools
    buses: Bools


def is_split(table: Table) -> Bools:
    return np.asarray(pd.notna(table.texts("split_buses")) | pd.notna(table.texts("split_zone")))


def parted_buses(net: Net, table: Table, matters: Bools) -> list[Ints | None]:
    """For each row that is a split, the positions of the buses that part."""
    found: list[Ints | None] = [None] * len(table)
    if not (splits := is_split(table) & matters).any():
        return found
    bus, texts = Table(net, "bus", Faults()), [table.texts(column) for column in (*SPLIT_COLUMNS, "split_key")]
    for row in np.flatnonzero(splits).tolist():
        (listed, zone, key), problem = (text[row] for text in texts), None
        at = (
            np.flatnonzero(bus.texts("zone") == zone)
            if zone
            else bus.frame.index.astype(str).get_indexer(listed.split())
        )
        if (listed and zone) or table.texts("et")[row] or not np.isnan(table.numbers("p_mw")[row]):
            problem = "a split has buses or a zone, and no size or unit", "Keep one of these"
        elif not len(at) or (at < 0).any():
            problem = (
                f"no bus has the zone {zone!r}" if zone else "split_buses lists a bus that is not in net.bus",
                "Correct it",
            )
        elif (
            key
            and listed
            and not all(
                old in (now or "").split() for old, now in zip(key.split(), bus.texts(KEY_COLUMN)[at], strict=False)
            )
        ):
            problem = "the split's buses were edited or renumbered", "Create the split again"
        else:
            found[row] = at
        if problem:
            table.faults.add(table.name, table.frame.index[[row]], *problem)
    return found


def with_splits(net: Net, rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows, checked, each split with its first bus as its own."""
    faults = Faults()
    parted = parted_buses(net, Table({"bus": net["bus"], source: rows}, source, faults), np.ones(len(rows), bool))
    faults.check()
    return rows.assign(
        bus=[bus if at is None else net["bus"].index[at[0]] for bus, at in zip(rows["bus"], parted, strict=True)]
    )


def split_keys(net: Net, listed: Iterable[str | None]) -> list[str | None]:
    """Marks the buses, so that a renumbering shows."""
    labels = net["bus"].index.astype(str)
    return [
        text and " ".join(key.partition("@")[0] for key in mark(net, "bus", labels.get_indexer(text.split())))
        for text in listed
    ]


def sides_of(model: Model, buses: Ints, name: str) -> list[Side]:
    """The side with the first bus comes first."""
    grid, wired = model.grid, model.grid.branches
    inside, real = (np.isin(np.arange(wired.points), points) for points in (grid.point[buses], grid.point))
    if (fused := inside[grid.point] & ~np.isin(np.arange(len(grid.point)), buses)).any():
        raise InputError(
            f"The split {name!r} passes through a closed bus-bus switch. Add bus {listing(model.buses[fused])} to it."
        )
    # A point that is no bus, such as a transformer's star, goes with most of its neighbours.
    ends, vote = np.append(wired.start, wired.end), np.where(inside, 1.0, -1.0) * real
    inside |= ~real & (sum_by(ends, vote[np.append(wired.end, wired.start)], wired.points) > 0)
    cut = inside[wired.start] != inside[wired.end]
    if not cut.any():
        raise InputError(f"The split {name!r} opens no branch, since its buses are whole islands. Name fewer.")
    closed = replace(wired, start=wired.start[~cut], end=wired.end[~cut], weight=wired.weight[~cut])
    split = Split(closed, None, sum_by(ends, np.tile(np.abs(wired.weight) * cut, 2), wired.points) + 0j)
    if model.flow:
        Y, v = model.flow.admittance.tocsr(), model.flow.voltage
        rows, columns = np.unique(np.array([ends, np.append(wired.end, wired.start)])[:, np.tile(cut, 2)], axis=1)
        mutual, back = (np.asarray(Y[a, b]).ravel() for a, b in ((rows, columns), (columns, rows)))
        own = -mutual * np.sqrt(back / mutual)  # without a phase shift
        opened = sparse.csr_matrix((np.append(mutual, own), (np.tile(rows, 2), np.append(columns, rows))), Y.shape)
        split = Split(closed, opened, np.nan_to_num(-v * np.conj(opened @ v)))
    islands = pd.unique(closed.island[np.append(grid.point[buses[:1]], ends[np.tile(cut, 2)])])
    sides = [Side(split, closed.island == island, closed.island[grid.point] == island) for island in islands]
    return [side for side in sides if side.buses.any()]
