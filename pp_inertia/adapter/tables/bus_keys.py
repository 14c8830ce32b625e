"""Keeps offers and events on their bus when pandapower's toolbox renumbers, drops or merges buses.

The toolbox carries extra columns of net.bus along, but does not update bus numbers in tables that it does not know.
So creating an offer or event marks each bus with a key, "<stamp>:<index at that time>", and stores
the reference "<bus key>@<bus as entered>" in the row. The unit of a trip is marked in the same way.
"""

import hashlib

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.toolbox import doubled_by_equivalent
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.errors import Faults, rows_of

KEY_COLUMN = "inertia_key"
ROW_COLUMN = "bus_key"
UNIT_COLUMN = "unit_key"

_DROPPED = -1
"""In place of a position: no bus holds the key."""
_AMBIGUOUS = -2
"""In place of a position: several buses hold the key."""


def mark(net: Net, name: str, positions: Ints) -> Labels:
    """Give a key to each row of this table that lacks one, and return references to the rows at `positions`."""
    table = Table(net, name, Faults())
    keys = table.texts(KEY_COLUMN)
    index = table.frame.index
    # Duplicates from a merge keep their keys until a new row needs one of them.
    duplicated = pd.Index(keys).duplicated(keep=False)
    needs_key = pd.isna(keys) | (duplicated & np.isin(np.arange(len(keys)), positions))
    if needs_key.any():
        identity = repr((net.get("name"), index.tolist(), table.texts("name").tolist(), keys.tolist()))
        stamp = hashlib.sha256(identity.encode()).hexdigest()[:8]
        # A duplicate's old key stays as an alias, so that rows which hold it remain ambiguous.
        rows = zip(index[needs_key], keys[needs_key], strict=True)
        keys[needs_key] = [f"{stamp}:{row} {alias or ''}".strip() for row, alias in rows]
        net[name][KEY_COLUMN] = keys
    references = [f"{key.split()[0]}@{row}" for key, row in zip(keys[positions], index[positions], strict=True)]
    return np.array(references, dtype=object)


def mark_units(net: Net, et: Labels, element: Floats) -> Labels:
    """A reference to each trip's unit, and None for a step."""
    references = np.full(len(et), None, dtype=object)
    for name in set(et) - {None}:
        position_of = {label: at for at, label in enumerate(net[name].index.tolist())}
        positions = np.array([position_of[label] for label in element[et == name].tolist()])
        references[et == name] = [f"{reference}@{name}" for reference in mark(net, name, positions)]
    return references


def displaced_units(net: Net, table: Table) -> Bools:
    """The trips whose index now belongs to another unit. An edited et or element is believed."""
    references = table.texts(UNIT_COLUMN)
    keyed = ~pd.isna(references)
    et = table.texts("et")
    element = table.texts("element")
    displaced = np.zeros(len(table), dtype=bool)
    for name in set(et[keyed]) - {None}:
        units = Table(net, name, Faults())
        keys_of = dict(zip(map(str, units.frame.index), units.texts(KEY_COLUMN), strict=True))
        for row in np.flatnonzero(keyed & (et == name)):
            key, _, entered = references[row].partition("@")
            if entered == f"{element[row]}@{name}" and element[row] in keys_of:
                displaced[row] = key not in (keys_of[element[row]] or "").split()
    return displaced


def locate(net: Net, table: Table, matters: Bools, notes: list[str]) -> Ints:
    """The position in net.bus of each row's bus, following a renumbering. What cannot be followed is a fault."""
    copies = doubled_by_equivalent(net, table.frame)
    table.faults.add(table.name, copies, "get_equivalent has copied the rows above", "Drop them, or name each row")
    references = table.texts(ROW_COLUMN)
    keyed = ~pd.isna(references)
    by_number = table.bus_positions("bus", matters & ~keyed)
    if not keyed.any():
        return by_number

    position_of, renumbered = _positions_of_keys(net)
    parts = [(reference or "").rpartition("@") for reference in references]
    by_key = np.array([position_of.get(key, _DROPPED) for key, _, _ in parts])
    as_entered = np.array([bus for _, _, bus in parts], dtype=object)
    edited = keyed & (as_entered != table.texts("bus"))
    follows_key = keyed & ~edited

    # An edited bus number is believed if it names the row's own bus, or if no bus was ever renumbered.
    believed = edited
    if renumbered:
        believed = edited & (by_key == by_number) & (by_key >= 0)
    table.bus_positions("bus", matters & believed)  # records those that do not exist

    remedy = f"Create the row again, or set its bus and clear its {ROW_COLUMN}"
    followed = matters & follows_key
    table.refuse(followed & (by_key == _DROPPED), "its bus has been dropped or fused into another", remedy)
    table.refuse(followed & (by_key == _AMBIGUOUS), "its bus exists twice since copies of a net were merged", remedy)
    table.refuse(matters & edited & ~believed, "its bus was edited, and the buses were renumbered too", remedy)
    moved = followed & (by_key >= 0) & (by_key != by_number)
    if moved.any():
        rows = rows_of(table.name, table.frame.index[moved])
        notes.append(f"{rows}: the buses were renumbered, so the results name each row's bus by its new index.")
    return np.where(follows_key, np.maximum(by_key, -1), by_number)


def _positions_of_keys(net: Net) -> tuple[dict[str, int], bool]:
    """Where each key is in net.bus, and whether any bus has changed its index since it was marked."""
    position_of: dict[str, int] = {}
    renumbered = False
    cells = Table(net, "bus", Faults()).texts(KEY_COLUMN)
    for at, (bus, keys) in enumerate(zip(net["bus"].index.tolist(), cells, strict=True)):
        for key in (keys or "").split():
            position_of[key] = _AMBIGUOUS if key in position_of else at
            renumbered |= key.partition(":")[2] != str(bus)
    return position_of, renumbered
