"""Rows of the plugin's tables that name a unit or a terminal, by its table `et` and its index `element`."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.injections import TERMINAL_TABLES
from pp_inertia.adapter.tables.bus_keys import displaced_units
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.errors import Faults, listing

TRIPPING = (*UNIT_TABLES, *TERMINAL_TABLES)
"""The tables whose elements can trip."""


def buses_of_units(net: Net, table: Table, matters: Bools, stated_bus: Floats) -> Floats:
    """Return the bus of each row's unit, or NaN if it names none. A unit that does not exist is a fault."""
    et = table.texts("et")
    element = table.numbers("element")
    incomplete = matters & (pd.isna(et) != np.isnan(element))
    table.refuse(incomplete, "only one of et and element is given", "Enter both to name a unit")
    unknown = matters & ~pd.isna(et) & ~np.isin(et, TRIPPING)
    cause = f"et {listing(map(repr, set(et[unknown])))} is no unit table"
    table.refuse(unknown, cause, f"Use one of {', '.join(TRIPPING)}")

    unit_bus = np.full(len(table), np.nan)
    for name in TRIPPING:
        trips = (et == name) & ~np.isnan(element)
        if trips.any():
            frame = Table(net, name, Faults()).frame
            rows = Table.of_rows(net, frame[~frame.index.duplicated()].reindex(element[trips]), name, Faults())
            unit_bus[trips] = _link_ends(rows, stated_bus[trips]) if name == "dcline" else rows.numbers("bus")
            missing = matters & trips & np.isnan(unit_bus)
            table.refuse(missing, f"its element is not in net.{name}", "Name a unit that exists")
    return unit_bus


def _link_ends(links: Table, stated_bus: Floats) -> Floats:
    """Return the end of each dcline that is stated, or else the one that receives its power."""
    start, end = links.numbers("from_bus"), links.numbers("to_bus")
    receiving = np.where(links.numbers("p_mw") > 0, end, start)
    return np.where((stated_bus == start) | (stated_bus == end), stated_bus, receiving)


def refuse_moved_units(net: Net, table: Table, bus: Ints, active: Bools, kind: str) -> None:
    """Record the rows whose index no longer names the unit that it did. `kind` is what a row is called."""
    unit_bus = buses_of_units(net, table, active, net["bus"].index.to_numpy(float)[bus])
    elsewhere = (bus >= 0) & ~np.isnan(unit_bus) & (net["bus"].index.get_indexer(unit_bus) != bus)
    table.refuse(
        active & elsewhere,
        f"its unit is not at the {kind}'s bus, so it was moved or the units were renumbered",
        f"Create the {kind} again",
    )
    table.refuse(
        active & ~elsewhere & displaced_units(net, table),
        "its element is now the index of another unit, so the units were renumbered or replaced",
        f"Create the {kind} again",
    )
