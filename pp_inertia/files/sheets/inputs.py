"""Loads sheets of offers, events and unit data into a net."""

from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter import events, offers
from pp_inertia.adapter.columns import Net, Table, check_net
from pp_inertia.adapter.tables import append
from pp_inertia.adapter.unit_sheet import apply_unit_data, find_units
from pp_inertia.errors import Faults, InputError
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.buses import BUS_COLUMNS, resolve_buses
from pp_inertia.files.sheets.sheet import Column, read_sheet

_MWS = {
    "": 1.0,
    **dict.fromkeys(["mws", "mvas", "mwsec", "mj"], 1.0),
    **dict.fromkeys(["gws", "gvas", "gj"], 1e3),
    "kws": 1e-3,
}
_PER_MWS = {f"per {unit}" if unit else "": 1 / factor for unit, factor in _MWS.items()}
_PER_MWS2 = {f"{unit}2" if unit else "": factor**2 for unit, factor in _PER_MWS.items()}
_NAME, _IN_SERVICE = Column("name", "text"), Column("in_service", "flag", ["active"])
_UNIT = (Column("et", "text", ["table", "element type"]), Column("element", "number", ["index", "element index"]))

OFFER_COLUMNS = (
    Column("name", "text", ["offer name"]),
    Column("owner", "text", ["bidder", "company", "provider", "participant", "owner name"]),
    *BUS_COLUMNS,
    Column("capacity_mws", "number", ["capacity", "quantity", "volume"], _MWS),
    Column("price_per_mws", "money", ["price", "bid", "bid price"], _PER_MWS),
    Column("price_slope_per_mws2", "money", ["price slope", "slope"], _PER_MWS2),
    Column("true_price_per_mws", "money", ["true price"], _PER_MWS),
    _IN_SERVICE,
    Column("bus_key", "ignored"),
)
EVENT_COLUMNS = (
    _NAME,
    *BUS_COLUMNS,
    Column("p_mw", "number", ["p", "power", "size"], {"": 1.0, "mw": 1.0, "gw": 1e3, "kw": 1e-3}),
    *_UNIT,
    Column("unit", "text", ["unit name"]),
    _IN_SERVICE,
    Column("bus_key", "ignored"),
    Column("unit_key", "ignored"),
)
UNIT_COLUMNS = (
    *_UNIT,
    Column("name", "text", ["unit", "unit name"]),
    Column("bus", "number"),
    Column("bus_index", "number"),
    Column("sn_mva", "number", ["sn", "rating"], {"": 1.0, "mva": 1.0, "gva": 1e3, "kva": 1e-3}),
    Column("h_s", "number", ["h", "inertia constant"], {"": 1.0, "s": 1.0}),
    Column("inertia_mws", "number", ["inertia"], {unit: factor for unit, factor in _MWS.items() if unit}),
    Column("droop_percent", "percent", ["droop"], {"": 1.0, "percent": 1.0}),
    Column("damping_mw_per_hz", "number", ["damping"], {"mw per hz": 1.0}),
    Column("xds_pu", "number", ["xds"], {"": 1.0, "pu": 1.0}),
    *(Column(name, "ignored") for name in ("type", "sn_origin", "inertia_origin", "damping_origin", "xds_origin")),
)


def load_offers(net: Net, path: PathLike, *, decimal: str | None = None, encoding: str | None = None) -> None:
    """Replace net.inertia_offer by the rows of a CSV or xlsx sheet. After an error the net is unchanged.

    `decimal` ("." or ",") settles numbers such as 1,500. `encoding` names a code page other than Windows-1252.
    """
    check_net(net)
    sheet = read_sheet(
        path, "offers", OFFER_COLUMNS, "bus, capacity_mws, price_per_mws", decimal=decimal, encoding=encoding
    )
    append(
        net,
        offers.TABLE,
        offer_rows(net, sheet, Path(path).name).reset_index(drop=True),
        offers.offer_columns,
        replace=True,
    )


def offer_rows(net: Net, sheet: pd.DataFrame, source: str) -> pd.DataFrame:
    """The sheet with the columns of net.inertia_offer, checked, and still indexed by row number."""
    for needed in (["bus", "bus_index", "bus_name"], ["capacity_mws"], ["price_per_mws"]):
        if not sheet.columns.isin(needed).any():
            raise InputError(f"{source} has no column {needed[0]}. Add it.")
    faults = Faults()
    table = Table({"bus": net["bus"], source: sheet}, source, faults)
    bus = resolve_buses(net, sheet, source, faults)
    table.refuse(
        sheet.filter(["bus", "bus_index", "bus_name"]).isna().all(axis=1).to_numpy(), "bus is missing", "Enter it"
    )
    columns = offers.offer_columns(table)
    faults.check()
    return pd.DataFrame({**columns, "bus": bus.astype(int)}, sheet.index)[list(offers.COLUMNS)]


def load_events(net: Net, path: PathLike, *, decimal: str | None = None, encoding: str | None = None) -> None:
    """Replace net.inertia_event by the rows of a sheet. The options are those of `load_offers`.

    A row is a power step (bus, p_mw), or the trip of a unit given by et and element, or by its name under unit.
    """
    check_net(net)
    sheet = read_sheet(path, "events", EVENT_COLUMNS, "bus, p_mw", decimal=decimal, encoding=encoding)
    source, faults = Path(path).name, Faults()
    rows = sheet.reindex(columns=["name", "bus", "p_mw", "et", "element"])
    rows = rows.assign(bus=resolve_buses(net, sheet, source, faults), in_service=sheet.get("in_service", True))
    trips = sheet.reindex(columns=["et", "element", "unit"]).dropna(how="all").rename(columns={"unit": "name"})
    found = find_units(net, trips, source, faults)
    faults.check()
    rows["et"] = pd.Series([et for et, _ in found.values()], list(found), dtype=object)
    rows["element"] = pd.Series([element for _, element in found.values()], list(found), dtype=np.float64)
    append(
        net,
        events.TABLE,
        events.with_buses(net, rows, source).reset_index(drop=True),
        events.event_columns,
        replace=True,
    )


def load_units(net: Net, path: PathLike, *, decimal: str | None = None, encoding: str | None = None) -> None:
    """`set_unit_data` from a sheet. The options are those of `load_offers`."""
    check_net(net)
    sheet = read_sheet(path, "units", UNIT_COLUMNS, "et, element, sn_mva, h_s", decimal=decimal, encoding=encoding)
    if "bus_index" in sheet:
        sheet = sheet.assign(bus=sheet["bus_index"])
    apply_unit_data(net, sheet, Path(path).name)
