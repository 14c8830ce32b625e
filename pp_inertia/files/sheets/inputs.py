"""Loads sheets of offers, events and unit data into a net."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.events import table as events
from pp_inertia.adapter.events.splits import SPLIT_COLUMNS, with_splits
from pp_inertia.adapter.offers import inertia as offers, response as response_offers
from pp_inertia.adapter.offers.block_bids import read_block_bids
from pp_inertia.adapter.offers.columns import owner_labels
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.tables.rows import append
from pp_inertia.adapter.units.sheet import apply_unit_data, find_units, unit_names
from pp_inertia.errors import Faults
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets import vocabulary
from pp_inertia.files.sheets.buses import resolve_buses
from pp_inertia.files.sheets.sheet import Reading, Understood, read_sheet
from pp_inertia.files.sheets.unit_rows import unit_rows


def read_for_net(
    net: Net, path: PathLike, kind: str, needed: Sequence[str], reading: Reading
) -> tuple[pd.DataFrame, Understood]:
    check_net(net)
    buses, units = Names(Table(net, "bus", Faults()).texts("name"), net["bus"].index), unit_names(net)
    columns = getattr(vocabulary, kind.upper())
    return read_sheet(
        Path(path), kind, columns, needed, lambda text: bool(buses.find(text) or units.find(text)), reading
    )


def header_of(understood: Understood, ours: str) -> str:
    return str(next(iter(understood.columns["header"][understood.columns["read_as"] == ours]), ours))


def load_offers(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.inertia_offer by the rows of a CSV or xlsx sheet. After an error the net is unchanged.

    `decimal` ("." or ",") settles numbers such as 1,500. `encoding` names a code page other than Windows-1252.
    `columns` says what headers mean, as in {"Counterpart": "owner", "Lot": "ignore", "Size": "capacity (GWs)"}.
    The result has the tables `.columns` and `.left_out`, which say how the sheet was read.
    """
    needed, reading = ["bus", "capacity_mws", "price_per_mws"], Reading(decimal, encoding, columns)
    return _load_bids(net, path, "offers", needed, reading, offers, offers.offer_columns)


def load_response_offers(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.response_offer by the rows of a sheet. The options and the result are those of `load_offers`."""
    needed, reading = ["bus", "capacity_mw", "price_per_mw", "delay_s", "ramp_s"], Reading(decimal, encoding, columns)
    return _load_bids(net, path, "response", needed, reading, response_offers, response_offers.response_columns)


def _load_bids(
    net: Net,
    path: PathLike,
    kind: str,
    needed: list[str],
    reading: Reading,
    home: ModuleType,
    clean: Callable[[Table], dict[str, Any]],
) -> Understood:
    source, faults = Path(path).name, Faults()
    sheet, understood = read_for_net(net, path, kind, needed, reading)
    table = Table({"bus": net["bus"], source: sheet}, source, faults)
    bus = resolve_buses(net, sheet, source, faults, header_of(understood, "bus"))
    table.refuse(
        sheet.filter(["bus", "bus_index", "bus_name"]).isna().all(axis=1).to_numpy(), "bus is missing", "Enter it"
    )
    typed = clean(table)
    if "parent" in typed:  # A sheet has no index, so its parents are names.
        table.refuse(
            pd.notna(typed["parent"]) & typed["in_service"] & ~np.isin(typed["parent"], typed["name"]),
            "the parent is no offer's name",
            "Name an offer of this sheet",
        )
    if kind == "offers" and not faults.found:
        owners = owner_labels(sheet.index, typed["owner"], typed["name"])
        read_block_bids(table, typed, pd.factorize(owners)[0])
    faults.check()
    rows = pd.DataFrame({**typed, "bus": bus.astype(int)})[list(dict.fromkeys([*home.COLUMNS, *typed]))]
    append(net, home.TABLE, rows, clean, replace=True)
    return understood


def load_events(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.inertia_event by the rows of a sheet. The options and the result are those of `load_offers`.

    A row is a power step (bus, p_mw), or the trip of a unit given by et and element, or by its name under unit.
    A split has `split_buses`, separated by spaces or semicolons, or a `split_zone`.
    """
    sheet, understood = read_for_net(net, path, "events", [], Reading(decimal, encoding, columns))
    source, faults = Path(path).name, Faults()
    rows = sheet.reindex(columns=["name", "bus", "p_mw", "et", "element"])
    bus = resolve_buses(net, sheet, source, faults, header_of(understood, "bus"))
    rows = rows.assign(bus=bus, in_service=sheet.get("in_service", True))
    trips = sheet.reindex(columns=["et", "element", "unit"]).dropna(how="all").rename(columns={"unit": "name"})
    found = find_units(net, trips, source, faults)
    faults.check()
    rows["et"] = pd.Series([et for et, _ in found.values()], list(found), dtype=object)
    rows["element"] = pd.Series([element for _, element in found.values()], list(found), dtype=np.float64)
    if len(sheet.columns.intersection(SPLIT_COLUMNS)):
        rows = with_splits(net, rows.assign(**_split_columns(net, sheet, source)), source)
    rows = events.with_buses(net, rows, source).reset_index(drop=True)
    events.add_events(net, rows, replace=True)
    return understood


def _split_columns(net: Net, sheet: pd.DataFrame, source: str) -> dict[str, pd.Series]:
    """The buses as the net's indices."""
    given, faults = sheet.reindex(columns=list(SPLIT_COLUMNS)).astype(object), Faults()
    each = (
        given["split_buses"]
        .dropna()
        .map(lambda text: re.split(r"\s*;\s*" if ";" in text else r",?\s+", text.strip(" ;")))
        .explode()
    )
    header = "bus_index" if "bus_index" in sheet or "bus_key" in sheet else "bus"
    buses = (
        pd.Series(resolve_buses(net, each.to_frame(header), source, faults, "split_buses"), each.index)
        if len(each)
        else each
    )
    faults.check()
    listed = buses.groupby(level=0).agg(lambda found: " ".join(str(int(bus)) for bus in found))
    return {"split_buses": listed.reindex(sheet.index).astype(object), "split_zone": given["split_zone"]}


def load_units(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """`set_unit_data` from a sheet. The options and the result are those of `load_offers`.

    Units that have no name in the net are found by their bus and max_p_mw, and get the sheet's names.
    """
    sheet, understood = read_for_net(net, path, "units", [], Reading(decimal, encoding, columns))
    rows, names = unit_rows(net, sheet, Path(path).name, header_of(understood, "sn_mva"))
    apply_unit_data(net, rows, Path(path).name)
    for (et, element), name in names.items():
        net[et]["name"] = net[et]["name"].astype(object).mask(net[et].index == element, name)
    return understood
