"""The table net.inertia_event: creating its rows, and reading them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.splits import SPLIT_COLUMNS, is_split, parted_buses, split_keys, with_splits
from pp_inertia.adapter.tables.bus_keys import locate
from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.names import spelling_variants
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.adapter.units.references import buses_of_units, refuse_moved_units
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.common.checks import as_float
from pp_inertia.errors import Faults, InputError, listing, rows_of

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
    group: Labels
    parts: Labels
    """None, or for a group that has become one event, the `Events` of its rows."""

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
    group: str | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add a power step or the trip of a unit to net.inertia_event.

    Give `bus` and `p_mw` for a step, or `et` and `element` for a trip, which also takes the unit's inertia away.
    Once a net lists events, they replace the default, which is the trip of every infeed (N-1). To keep
    those, call `create_n1_events` too.

    Parameters
    ----------
    net : pandapowerNet
        The net to add the event to.
    bus : int, optional
        The index of the bus of a step. A trip is at its unit's bus. For a dcline it may name either end, and
        defaults to the one that receives.
    p_mw : float, optional
        The size in MW; a positive one is a loss of generation. That of a trip defaults to the unit's output at the
        time of the run.
    et : str, optional
        The table of the unit that trips: "gen", "ext_grid", "sgen", "storage", "motor", "load", "dcline", "vsc", "svc",
        "ssc", "ward", "xward", "asymmetric_sgen" or "asymmetric_load". A negative load is an infeed.
    element : int, optional
        The unit's index in that table.
    name : str, optional
        What results call the event.
    group : str, optional
        Rows of one group happen together, as one event of that name. It takes a `GridCode`.
    in_service : bool, default True
        Whether runs count the event.
    index : int, optional
        The index of the new row. By default it is one above the highest.

    Returns
    -------
    int
        The index of the new row.

    Raises
    ------
    InputError
        If the bus or the unit does not exist, the two disagree, a step has no size, or the index is in use.

    Notes
    -----
    Adds a row to net.inertia_event, which is created if need be. net.bus and the table of a unit that trips get a
    column `inertia_key`, by which a later renumbering is noticed.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> step = ppi.create_event(net, bus=4, p_mw=300, name="loss of import")
    >>> trip = ppi.create_event(net, et="gen", element=0)
    >>> int(net.inertia_event.at[trip, "bus"])
    1
    """
    columns = {"name": name, "bus": bus, "p_mw": p_mw, "et": et, "element": element, "in_service": in_service}
    if group is not None:
        columns["group"] = group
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
    """Add a system split to net.inertia_event: the branches around some buses open.

    Each island that results meets its former exchange as its imbalance, with only its own inertia. Of a three-winding
    transformer, only the winding opens that is alone on its side.

    Parameters
    ----------
    net : pandapowerNet
        The net to add the split to.
    buses : iterable of int, optional
        The indices of the buses that part from the rest.
    zone : str, optional
        In place of `buses`, the value that those buses have in net.bus.zone.
    name : str, optional
        What results call the split. They have a row for each side.
    in_service : bool, default True
        Whether runs count the split.
    index : int, optional
        The index of the new row. By default it is one above the highest.

    Returns
    -------
    int
        The index of the new row.

    Raises
    ------
    InputError
        If neither or both of `buses` and `zone` are given, a bus or the zone does not exist, or the index is in use.

    Notes
    -----
    Adds a row to net.inertia_event, which is created if need be. net.bus gets a column `inertia_key`, by which a
    later renumbering is noticed. Like any listed event, a split replaces the default trip of every infeed (N-1).

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> split = ppi.create_split(net, [1, 2, 3, 4], name="first region")
    >>> net.inertia_event.at[split, "split_buses"]
    '1 2 3 4'
    """
    columns = {"name": name, "bus": None, "p_mw": None, "et": None, "element": None, "in_service": in_service}
    rows = new_rows(net, TABLE, 1, columns | _split_cells(buses, zone), None if index is None else [index])
    add_events(net, with_splits(net, rows, TABLE))
    return int(rows.index[0])


def _split_cells(buses: Iterable[int] | None, zone: str | None) -> dict[str, str | None]:
    if buses is None:
        buses = []
    labels = np.ravel(list(buses) if isinstance(buses, Iterable) else buses)
    listed = " ".join(as_text(bus) or "?" for bus in labels)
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
        cells = _split_cells(None, split) if isinstance(split, str) else _split_cells(split, None)
        rows = with_splits(net, rows.assign(**cells), "event")
    faults = Faults()
    events = read_events({**net, TABLE: with_buses(net, rows, "event")}, faults, [])
    faults.check()
    assert events
    return events


def group_event(net: Net, group: str) -> Events:
    """The rows in service of one of the net's groups."""
    faults = Faults()
    events = read_events(net, faults, [])
    faults.check()
    if events is None or as_text(group) not in events.group:
        raise InputError(f"No row of net.{TABLE} that is in service has the group {group!r}. Name one that exists.")
    return events.take(events.group == as_text(group))


def with_buses(net: Net, rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows, checked, with the bus of a trip taken from its unit where none is given."""
    faults = Faults()
    table = Table.of_rows(net, rows, source, faults)
    unit_bus = buses_of_units(net, table, np.ones(len(rows), dtype=bool), table.quiet().numbers("bus"))
    bus = rows["bus"].astype(object).where(rows["bus"].notna(), unit_bus)
    elsewhere = ~np.isnan(unit_bus) & (bus != unit_bus).to_numpy()
    table.refuse(elsewhere, "the unit that trips is at another bus", "Leave bus out")
    nowhere = bus.isna().to_numpy() & pd.isna(table.texts("et"))
    table.refuse(nowhere, "bus is missing", "Enter it, or name a unit that trips")
    event_columns(table)
    faults.check()
    return rows.assign(bus=bus)


def event_columns(table: Table) -> dict[str, Any]:
    """The table's columns, checked and typed."""
    active = table.flags("in_service", absent=True)
    et = table.texts("et")
    p_mw = table.numbers("p_mw")
    is_step = pd.isna(et) & ~is_split(table)
    unsized = np.isinf(p_mw) | (is_step & np.isnan(p_mw))
    table.refuse(active & unsized, "p_mw is missing or infinite", "Enter the size of the step")
    columns = {
        "name": table.texts("name"),
        "p_mw": p_mw,
        "et": et,
        "element": table.numbers("element"),
        "in_service": active,
    }
    return columns | {column: table.texts(column) for column in (*SPLIT_COLUMNS, "group") if column in table.frame}


def read_events(net: Net, faults: Faults, notes: list[str]) -> Events | None:
    """The rows in service, with `unit` still unset; None if the net lists no events at all."""
    table = Table(net, TABLE, faults)
    if not len(table):
        return None
    columns = event_columns(table)
    active = columns["in_service"]
    bus = locate(net, table, active, notes)
    refuse_moved_units(net, table, bus, active, "event")
    if not active.any():
        remedy = "Put one in service, or drop the rows to get the trip of every unit"
        table.refuse(~active, "no event is in service", remedy)
    group = table.texts("group")
    for variants in spelling_variants(group[active]):
        cause = f"the groups {listing(map(repr, variants))} differ only in case or spacing"
        table.refuse(active & np.isin(group, variants), cause, "Spell one group one way")
    names = pd.Series(columns["name"], table.frame.index)[active & pd.isna(group)].dropna()
    for name, rows in names[names.duplicated(keep=False)].groupby(names):
        notes.append(
            f"{rows_of(TABLE, rows.index)} share the name {name!r}, but are separate events. "
            "Give them one group if they happen together."
        )
    events = Events(
        index=table.frame.index.to_numpy(),
        name=columns["name"],
        bus=bus,
        p_mw=columns["p_mw"],
        et=columns["et"],
        element=columns["element"],
        unit=np.full(len(table), -1),
        side=pd.Series(parted_buses(net, table, active), dtype=object).to_numpy(),
        group=group,
        parts=np.full(len(table), None),
    )
    return events.take(active)
