"""The table net.inertia_event: creating its rows, and reading them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.splits import SPLIT_COLUMNS, is_split, parted_buses, split_keys, with_splits
from pp_inertia.adapter.tables.bus_keys import displaced_units, locate
from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.common.checks import as_float
from pp_inertia.errors import Faults, InputError, listing

TABLE = "inertia_event"


@dataclass(frozen=True, eq=False)
class Events:
    """Disturbances. A positive p_mw is a loss of generation; NaN stands for the output of the unit that trips."""

    index: Ints
    name: Labels
    bus: Ints
    """Position in net.bus."""
    p_mw: Floats
    et: Labels
    element: Floats
    unit: Ints
    """Position among the units, or −1."""
    side: Labels
    """None, or for a split the positions of its buses; once `Contingencies` has read it, one `Side` of it."""

    @property
    def splits(self) -> Bools:
        return np.array([side is not None for side in self.side], dtype=bool)

    def take(self, rows: Bools | Ints) -> Events:
        return Events(*(getattr(self, field.name)[rows] for field in fields(self)))


def create_event(
    net: Net,
    bus: int | None = None,
    p_mw: float | None = None,
    *,
    et: str | None = None,
    element: int | None = None,
    name: str | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add a disturbance to net.inertia_event, and return its index.

    Give `bus` and `p_mw` for a power step; a positive step is a loss of generation. Give `et` and `element`, such
    as "gen" and 3, for the trip of a unit, which also takes its inertia away. A trip's `p_mw` defaults to the
    unit's output at the time of the run.
    """
    columns = {"name": name, "bus": bus, "p_mw": p_mw, "et": et, "element": element, "in_service": in_service}
    rows = new_rows(net, TABLE, 1, columns, None if index is None else [index])
    append(net, TABLE, with_buses(net, rows, TABLE), event_columns)
    return int(rows.index[0])


def create_split(
    net: Net,
    buses: Iterable[int] | None = None,
    *,
    zone: str | None = None,
    name: str | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add a system split to net.inertia_event, and return its index. These buses, or this `bus.zone`, part.

    Each island that results meets its former exchange as its imbalance, with only its own inertia.
    """
    columns = {"name": name, "bus": None, "p_mw": None, "et": None, "element": None, "in_service": in_service}
    rows = new_rows(net, TABLE, 1, columns | _split_cells(buses, zone), None if index is None else [index])
    add_events(net, with_splits(net, rows, TABLE))
    return int(rows.index[0])


def _split_cells(buses: Iterable[int] | None, zone: str | None) -> dict[str, str | None]:
    listed = " ".join(
        as_text(bus) or "?"
        for bus in np.ravel(list(buses) if isinstance(buses, Iterable) else [] if buses is None else buses)
    )
    if bool(listed) == (zone is not None):
        raise InputError("A split needs either buses, such as [4, 5, 6], or a zone.")
    return {"split_buses": listed or None, "split_zone": as_text(zone)}


def add_events(net: Net, rows: pd.DataFrame, *, replace: bool = False) -> None:
    append(net, TABLE, rows, event_columns, replace=replace)
    if "split_buses" in rows:
        keys = net[TABLE].get("split_key", pd.Series(None, net[TABLE].index)).astype(object)
        keys[rows.index] = split_keys(net, map(as_text, rows["split_buses"]))
        net[TABLE]["split_key"] = keys


def single_event(
    net: Net,
    bus: int | None,
    p_mw: float | None,
    et: str | None,
    element: int | None,
    split: Iterable[int] | str | None = None,
) -> Events:
    """An event that is not kept in the net."""
    rows = pd.DataFrame([{"bus": as_float(bus), "p_mw": as_float(p_mw), "et": et, "element": as_float(element)}])
    if split is not None:
        rows = with_splits(
            net,
            rows.assign(**(_split_cells(None, split) if isinstance(split, str) else _split_cells(split, None))),
            "event",
        )
    faults = Faults()
    events = read_events({**net, TABLE: with_buses(net, rows, "event")}, faults, [])
    faults.check()
    assert events
    return events


def with_buses(net: Net, rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows, checked, with the bus of a trip taken from its unit where none is given."""
    faults = Faults()
    table = Table({"bus": net["bus"], source: rows}, source, faults)
    home = _check_trips(net, table, np.ones(len(rows), dtype=bool))
    bus = rows["bus"].astype(object).where(rows["bus"].notna(), home)
    table.refuse(~np.isnan(home) & (bus != home).to_numpy(), "the unit that trips is at another bus", "Leave bus out")
    table.refuse(
        bus.isna().to_numpy() & pd.isna(table.texts("et")), "bus is missing", "Enter it, or name a unit that trips"
    )
    event_columns(table)
    faults.check()
    return rows.assign(bus=bus)


def event_columns(table: Table) -> dict[str, Any]:
    active, et, p_mw = table.flags("in_service", absent=True), table.texts("et"), table.numbers("p_mw")
    table.refuse(
        active & (np.isinf(p_mw) | (np.isnan(p_mw) & pd.isna(et) & ~is_split(table))),
        "p_mw is missing or infinite",
        "Enter the size of the step",
    )
    return {
        "name": table.texts("name"),
        "p_mw": p_mw,
        "et": et,
        "element": table.numbers("element"),
        "in_service": active,
    } | {column: table.texts(column) for column in SPLIT_COLUMNS if column in table.frame}


def _check_trips(net: Net, table: Table, matters: Bools) -> Floats:
    """The bus of each unit that trips; NaN for a step."""
    et, element = table.texts("et"), table.numbers("element")
    table.refuse(
        matters & (pd.isna(et) != np.isnan(element)),
        "only one of et and element is given",
        "Enter both for a trip, or neither",
    )
    unknown = matters & ~pd.isna(et) & ~np.isin(et, UNIT_TABLES)
    table.refuse(
        unknown, f"et {listing(map(repr, set(et[unknown])))} is no unit table", f"Use one of {', '.join(UNIT_TABLES)}"
    )
    home = np.full(len(table), np.nan)
    for name in UNIT_TABLES:
        if (mine := (et == name) & ~np.isnan(element)).any():
            buses = net[name]["bus"]
            home[mine] = buses[~buses.index.duplicated()].reindex(element[mine])
            table.refuse(
                matters & mine & np.isnan(home), f"its element is not in net.{name}", "Name a unit that exists"
            )
    return home


def read_events(net: Net, faults: Faults, notes: list[str]) -> Events | None:
    """The rows in service, with `unit` still unset; None if the net lists no events at all."""
    table = Table(net, TABLE, faults)
    if not len(table):
        return None
    columns = event_columns(table)
    active = columns.pop("in_service")
    bus, home = locate(net, table, active, notes), _check_trips(net, table, active)
    elsewhere = (bus >= 0) & ~np.isnan(home) & (net["bus"].index.get_indexer(home) != bus)
    table.refuse(
        active & elsewhere,
        "the unit that trips is not at the event's bus, so it was moved or the units were renumbered",
        "Create the event again",
    )
    table.refuse(
        active & ~elsewhere & displaced_units(net, table),
        "its element is now the index of another unit, so the units were renumbered or replaced",
        "Create the event again",
    )
    if not active.any():
        table.refuse(
            ~active, "no event is in service", "Put one in service, or drop the rows to get the trip of every unit"
        )
    side = pd.Series(parted_buses(net, table, active), dtype=object).to_numpy()
    columns = {name: cells for name, cells in columns.items() if name not in SPLIT_COLUMNS}
    return Events(index=table.frame.index.to_numpy(), bus=bus, unit=np.full(len(table), -1), side=side, **columns).take(
        active
    )
