"""Keeps offers and events on their bus when pandapower's toolbox renumbers, drops or merges buses.

The toolbox carries extra columns of net.bus along, but does not update bus numbers in tables that it does not know.
So creating an offer or event marks each bus with a key, "<stamp>:<index at that time>", and stores
"<bus key>@<bus as entered>" in the row. The unit of a trip is marked in the same way.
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


def mark(net: Net, name: str, positions: Ints) -> Labels:
    """Give a key to each row of this table that lacks one, and return the anchors of the rows at `positions`."""
    table = Table(net, name, Faults())
    keys, index = table.texts(KEY_COLUMN), table.frame.index
    # Twins from a merge keep their keys until a new row needs one of them.
    fresh = pd.isna(keys) | (pd.Index(keys).duplicated(keep=False) & np.isin(np.arange(len(keys)), positions))
    if fresh.any():
        identity = repr((net.get("name"), index.tolist(), table.texts("name").tolist(), keys.tolist()))
        stamp = hashlib.sha256(identity.encode()).hexdigest()[:8]
        # A twin's old key stays as an alias, so that rows which hold it remain ambiguous.
        keys[fresh] = [f"{stamp}:{row} {old or ''}".strip() for row, old in zip(index[fresh], keys[fresh], strict=True)]
        net[name][KEY_COLUMN] = keys
    return np.array(
        [f"{key.split()[0]}@{row}" for key, row in zip(keys[positions], index[positions], strict=True)], dtype=object
    )


def mark_units(net: Net, et: Labels, element: Floats) -> Labels:
    """The anchor of each trip's unit, and None for a step."""
    anchors = np.full(len(et), None, dtype=object)
    for name in set(et) - {None}:
        position = {label: at for at, label in enumerate(net[name].index.tolist())}
        marks = mark(net, name, np.array([position[label] for label in element[et == name].tolist()]))
        anchors[et == name] = [f"{anchor}@{name}" for anchor in marks]
    return anchors


def displaced_units(net: Net, table: Table) -> Bools:
    """The trips whose index now belongs to another unit. An edited et or element is believed."""
    displaced, anchors = np.zeros(len(table), dtype=bool), table.texts(UNIT_COLUMN)
    et, element = table.texts("et"), table.texts("element")
    for name in set(et[~pd.isna(anchors)]) - {None}:
        units = Table(net, name, Faults())
        held = dict(zip(map(str, units.frame.index), units.texts(KEY_COLUMN), strict=True))
        for row in np.flatnonzero((et == name) & ~pd.isna(anchors)):
            key, _, entered = anchors[row].partition("@")
            if entered == f"{element[row]}@{name}" and element[row] in held:
                displaced[row] = key not in (held[element[row]] or "").split()
    return displaced


def locate(net: Net, table: Table, matters: Bools, notes: list[str]) -> Ints:
    """The position in net.bus of each row's bus, following a renumbering. What cannot be followed is a fault."""
    copies = doubled_by_equivalent(net, table.frame)
    table.faults.add(table.name, copies, "get_equivalent has copied the rows above", "Drop them, or name each row")
    anchors = table.texts(ROW_COLUMN)
    anchored = ~pd.isna(anchors)
    position = table.bus_positions("bus", matters & ~anchored)
    if not anchored.any():
        return position
    index, homes, moved = net["bus"].index, dict[str, int](), False
    for at, (bus, keys) in enumerate(zip(index.tolist(), Table(net, "bus", Faults()).texts(KEY_COLUMN), strict=True)):
        for key in (keys or "").split():
            homes[key] = -2 if key in homes else at
            moved |= key.partition(":")[2] != str(bus)
    parts = [(anchor or "").rpartition("@") for anchor in anchors]
    home = np.array([homes.get(key, -1) for key, _, _ in parts])
    edited = anchored & (np.array([entered for _, _, entered in parts], dtype=object) != table.texts("bus"))
    # An edited bus number is believed if it names the row's own bus, or if no bus was ever renumbered.
    believed = edited & (((home == position) & (home >= 0)) | (not moved))
    table.bus_positions("bus", matters & believed)
    follows = anchored & ~edited
    again = f"Create the row again, or set its bus and clear its {ROW_COLUMN}"
    table.refuse(matters & follows & (home == -1), "its bus has been dropped or fused into another", again)
    table.refuse(matters & follows & (home == -2), "its bus exists twice since copies of a net were merged", again)
    table.refuse(matters & edited & ~believed, "its bus was edited, and the buses were renumbered too", again)
    if (shifted := matters & follows & (home >= 0) & (home != position)).any():
        rows = rows_of(table.name, table.frame.index[shifted])
        notes.append(f"{rows}: the buses were renumbered, so the results name each row's bus by its new index.")
    return np.where(follows, np.maximum(home, -1), position)
