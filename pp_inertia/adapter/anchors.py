"""Keeps offers and events on their bus when pandapower's toolbox renumbers, drops or merges buses.

The toolbox carries extra columns of net.bus along, but does not update bus numbers in tables that it does not know.
So creating an offer or event marks each bus with a key, "<stamp>:<index at that time>", and stores
"<bus key>@<bus as entered>" in the row.
"""

import hashlib

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import Net, Table
from pp_inertia.arrays import Bools, Ints, Labels
from pp_inertia.errors import Faults, rows_of

BUS_COLUMN = "inertia_key"
ROW_COLUMN = "bus_key"


def mark_buses(net: Net, positions: Ints) -> Labels:
    """Give a key to each bus that lacks one, and return the anchors for rows at these buses."""
    buses = Table(net, "bus", Faults())
    keys, index = buses.texts(BUS_COLUMN), buses.frame.index
    # Twins from a merge keep their keys until a new row needs one of them.
    fresh = pd.isna(keys) | (pd.Index(keys).duplicated(keep=False) & np.isin(np.arange(len(keys)), positions))
    if fresh.any():
        identity = repr((net.get("name"), index.tolist(), buses.texts("name").tolist(), keys.tolist()))
        stamp = hashlib.sha256(identity.encode()).hexdigest()[:8]
        # A twin's old key stays as an alias, so that rows which hold it remain ambiguous.
        keys[fresh] = [f"{stamp}:{bus} {old or ''}".strip() for bus, old in zip(index[fresh], keys[fresh], strict=True)]
        net["bus"][BUS_COLUMN] = keys
    return np.array(
        [f"{key.split()[0]}@{bus}" for key, bus in zip(keys[positions], index[positions], strict=True)], dtype=object
    )


def locate(net: Net, table: Table, matters: Bools, notes: list[str]) -> Ints:
    """The position in net.bus of each row's bus, following a renumbering. What cannot be followed is a fault."""
    anchors = table.texts(ROW_COLUMN)
    anchored = ~pd.isna(anchors)
    position = table.bus_positions("bus", matters & ~anchored)
    if not anchored.any():
        return position
    index, homes, moved = net["bus"].index, dict[str, int](), False
    for at, (bus, keys) in enumerate(zip(index.tolist(), Table(net, "bus", Faults()).texts(BUS_COLUMN), strict=True)):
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
