"""Loads sheets of offers, events and unit data into a net."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter.events import table as events
from pp_inertia.adapter.events.splits import SPLIT_COLUMNS, with_splits
from pp_inertia.adapter.offers import inertia as offers, response as response_offers
from pp_inertia.adapter.offers.block_bids import read_block_bids
from pp_inertia.adapter.offers.columns import owner_labels
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.technologies import CONDENSER, technology_of
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.tables.rows import append, concatenated
from pp_inertia.adapter.units.references import TRIPPING
from pp_inertia.adapter.units.sheet import apply_unit_data, find_units, unit_names
from pp_inertia.errors import Faults, listing, rows_of, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets import vocabulary
from pp_inertia.files.sheets.buses import BUS_COLUMNS, resolve_buses
from pp_inertia.files.sheets.layout import source_of
from pp_inertia.files.sheets.lots import tabs_of
from pp_inertia.files.sheets.sheet import Reading, Understood, read_sheet
from pp_inertia.files.sheets.unit_rows import unit_rows


def read_for_net(
    net: Net, path: PathLike, kind: str, needed: Sequence[str], reading: Reading
) -> tuple[pd.DataFrame, Understood]:
    """`read_sheet`, with the names of the net's buses and units as the known ones."""
    check_net(net)
    buses = Names(Table(net, "bus", Faults()).texts("name"), net["bus"].index)
    units = unit_names(net)

    def known(text: str) -> bool:
        return bool(buses.find(text) or units.find(text))

    return read_sheet(Path(path), kind, vocabulary.SHEETS[kind], needed, known, reading)


def header_of(understood: Understood, ours: str) -> str:
    """The sheet's own header for one of our columns, or ours if it has none."""
    columns = understood.columns
    headers = columns["header"][columns["read_as"] == ours]
    return str(headers.iloc[0]) if len(headers) else ours


def load_offers(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.inertia_offer by the rows of a CSV or xlsx sheet.

    A row needs `bus`, `capacity_mws` in MW·s and `price_per_mws`. Everyday words for these count too, and other units
    are converted.

    Parameters
    ----------
    net : pandapowerNet
        The net with the buses that the sheet names, by index or by name.
    path : str or Path
        The CSV or xlsx file.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500 that the sheet leaves in doubt.
    encoding : str, optional
        The code page of a CSV file that is not UTF-8, such as "cp1252" or "utf-16".
    columns : dict of str, optional
        What headers mean, as in {"Counterpart": "owner", "Lot": "ignore", "Size": "capacity (GWs)"}.

    Returns
    -------
    Understood
        The tables `columns` and `left_out`, which say how the sheet was read.

    Raises
    ------
    InputError
        The file cannot be read, could be read in two ways, or has a wrong value. The net is then unchanged.

    Notes
    -----
    Replaces `net.inertia_offer`. Totals, footnotes and unused columns are pointed out in an `InertiaWarning`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandapower as pp
    >>> import pp_inertia as ppi
    >>> net = pp.create_empty_network()
    >>> _ = pp.create_bus(net, 380, name="North")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "offers.csv")
    ...     _ = path.write_text("Bidder,Node,Inertia (GWs),Price\\nAcme,North,1.5,2\\n")
    ...     understood = ppi.load_offers(net, path)
    >>> understood.columns["read_as"].tolist()
    ['owner', 'bus', 'capacity_mws', 'price_per_mws']
    >>> net.inertia_offer["capacity_mws"].tolist()
    [1500.0]
    """
    needed = ["bus", "capacity_mws", "price_per_mws"]
    reading = Reading(decimal, encoding, columns)
    return _load_bids(net, path, "offers", needed, reading, offers.INERTIA, offers.COLUMNS)


def load_response_offers(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.response_offer by the rows of a CSV or xlsx sheet.

    A row needs `bus`, `capacity_mw` in MW, `price_per_mw`, and `delay_s` and `ramp_s` in seconds. It may have
    `trigger_hz`, `full_hz` and `duration_s`.

    Parameters
    ----------
    net : pandapowerNet
        The net with the buses that the sheet names, by index or by name.
    path : str or Path
        The CSV or xlsx file.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500 that the sheet leaves in doubt.
    encoding : str, optional
        The code page of a CSV file that is not UTF-8, such as "cp1252" or "utf-16".
    columns : dict of str, optional
        What headers mean, as in {"Counterpart": "owner", "Lot": "ignore", "Size": "capacity (GWs)"}.

    Returns
    -------
    Understood
        The tables `columns` and `left_out`, which say how the sheet was read.

    Raises
    ------
    InputError
        The file cannot be read, could be read in two ways, or has a wrong value. The net is then unchanged.

    Notes
    -----
    Replaces `net.response_offer`.
    """
    needed = ["bus", "capacity_mw", "price_per_mw", "delay_s", "ramp_s"]
    reading = Reading(decimal, encoding, columns)
    return _load_bids(net, path, "response", needed, reading, response_offers.RESPONSE, response_offers.COLUMNS)


def _load_bids(
    net: Net,
    path: PathLike,
    kind: str,
    needed: list[str],
    reading: Reading,
    product: Product,
    first_columns: Sequence[str],
) -> Understood:
    rows, understood = read_lots(net, path, kind, reading, partial(_read_lot, net, path, kind, needed, product))
    rows = rows[list(dict.fromkeys([*first_columns, *rows]))]
    append(net, product.table, rows, partial(product.checked_columns, net["f_hz"]), replace=True)
    return understood


def read_lots(
    net: Net, path: PathLike, kind: str, reading: Reading, read: Callable[[Reading], tuple[pd.DataFrame, Understood]]
) -> tuple[pd.DataFrame, Understood]:
    """Return the rows of every tab that holds this kind of bids, each as `read` gives it."""
    check_net(net)
    lots = [read(replace(reading, tab=tab)) for tab in tabs_of(Path(path), kind, reading.columns)]
    if len(lots) == 1:
        return lots[0]
    rows = concatenated(*(each for each, _ in lots)).reset_index(drop=True)
    columns = pd.concat([each.columns for _, each in lots]).drop_duplicates(ignore_index=True)
    return rows, Understood(columns, pd.concat([each.left_out for _, each in lots]))


def _read_lot(
    net: Net, path: PathLike, kind: str, needed: list[str], product: Product, reading: Reading
) -> tuple[pd.DataFrame, Understood]:
    source = source_of(Path(path), reading.tab)
    faults = Faults()
    sheet, understood = read_for_net(net, path, kind, needed, reading)
    if "technology" in sheet:
        sheet["technology"] = _technologies(sheet["technology"], source)
    table = Table({"bus": net["bus"], source: sheet}, source, faults)
    bus = resolve_buses(net, sheet, source, faults, header_of(understood, "bus"))
    no_bus = sheet.filter(BUS_COLUMNS).isna().all(axis=1)
    table.refuse(no_bus.to_numpy(), "bus is missing", "Enter it")
    typed = product.checked_columns(net["f_hz"], table)
    if "parent" in typed:  # A sheet has no index, so its parents are names.
        orphans = pd.notna(typed["parent"]) & typed["in_service"] & ~np.isin(typed["parent"], typed["name"])
        table.refuse(orphans, "the parent is no offer's name", "Name an offer of this sheet")
    if kind == "offers" and not faults.found:
        owners = owner_labels(sheet.index, typed["owner"], typed["name"])
        read_block_bids(table, typed, pd.factorize(owners)[0])
    faults.check()
    return pd.DataFrame({**typed, "bus": bus.astype(int)}), understood


def _technologies(texts: pd.Series, source: str) -> pd.Series:
    """In our words. A bid book may name any technology, so one that is not known is no error."""
    ours = texts.map(technology_of, na_action="ignore").astype(object)
    unknown = texts[texts.notna() & ours.isna()]
    if len(unknown):
        warn(
            [
                f"{rows_of(source, unknown.index)}: the technology {listing(map(repr, unknown.unique()))} is not "
                f'known, and is taken as a converter. Write "{CONDENSER}" for a rotating machine.'
            ]
        )
    return ours


def load_events(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """Replace net.inertia_event by the rows of a CSV or xlsx sheet.

    A row is a power step (`bus`, and `p_mw` in MW), or the trip of a unit given by `et` and `element`, or by its name
    under `unit`. A split has `split_buses`, separated by spaces or semicolons, or a `split_zone`. Rows of one
    `group` happen together.

    Parameters
    ----------
    net : pandapowerNet
        The net with the buses and units that the sheet names.
    path : str or Path
        The CSV or xlsx file.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500 that the sheet leaves in doubt.
    encoding : str, optional
        The code page of a CSV file that is not UTF-8, such as "cp1252" or "utf-16".
    columns : dict of str, optional
        What headers mean, as in {"Counterpart": "owner", "Lot": "ignore", "Size": "capacity (GWs)"}.

    Returns
    -------
    Understood
        The tables `columns` and `left_out`, which say how the sheet was read.

    Raises
    ------
    InputError
        The file cannot be read, could be read in two ways, or has a wrong value. The net is then unchanged.

    Notes
    -----
    Replaces `net.inertia_event`.
    """
    sheet, understood = read_for_net(net, path, "events", [], Reading(decimal, encoding, columns))
    source = Path(path).name
    faults = Faults()
    rows = sheet.reindex(columns=["name", "bus", "p_mw", "et", "element"])
    bus = resolve_buses(net, sheet, source, faults, header_of(understood, "bus"))
    rows = rows.assign(bus=bus, in_service=sheet.get("in_service", True))
    if "group" in sheet:
        rows["group"] = sheet["group"]
    trips = sheet.reindex(columns=["et", "element", "unit"]).dropna(how="all").rename(columns={"unit": "name"})
    found = find_units(net, trips, source, faults, TRIPPING)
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
    given = sheet.reindex(columns=list(SPLIT_COLUMNS)).astype(object)
    buses = given["split_buses"].dropna().map(_bus_list).explode()
    if len(buses):
        faults = Faults()
        column = "bus_index" if "bus_index" in sheet or "bus_key" in sheet else "bus"
        buses = pd.Series(resolve_buses(net, buses.to_frame(column), source, faults, "split_buses"), buses.index)
        faults.check()
    listed = buses.groupby(level=0).agg(lambda found: " ".join(str(int(bus)) for bus in found))
    return {"split_buses": listed.reindex(sheet.index).astype(object), "split_zone": given["split_zone"]}


def _bus_list(text: str) -> list[str]:
    """Semicolons allow names with spaces."""
    separator = r"\s*;\s*" if ";" in text else r",?\s+"
    return re.split(separator, text.strip(" ;"))


def load_units(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Understood:
    """`set_unit_data` from a CSV or xlsx sheet.

    A row gives its unit by `et` and `element`, or by `name`. Units that have no name in the net are found by their
    `bus` and `max_p_mw`.

    Parameters
    ----------
    net : pandapowerNet
        The net with the units that the sheet describes.
    path : str or Path
        The CSV or xlsx file.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500 that the sheet leaves in doubt.
    encoding : str, optional
        The code page of a CSV file that is not UTF-8, such as "cp1252" or "utf-16".
    columns : dict of str, optional
        What headers mean, as in {"Counterpart": "owner", "Lot": "ignore", "Size": "capacity (GWs)"}.

    Returns
    -------
    Understood
        The tables `columns` and `left_out`, which say how the sheet was read.

    Raises
    ------
    InputError
        The file cannot be read, could be read in two ways, or has a wrong value. The net is then unchanged.

    Notes
    -----
    Writes the sheet's columns into the units' own tables, such as `net.gen`. A blank cell leaves the net's value.
    Units that were found by bus and size get the sheet's names.
    """
    sheet, understood = read_for_net(net, path, "units", [], Reading(decimal, encoding, columns))
    rows, names = unit_rows(net, sheet, Path(path).name, header_of(understood, "sn_mva"))
    apply_unit_data(net, rows, Path(path).name)
    for (et, element), name in names.items():
        net[et]["name"] = net[et]["name"].astype(object).mask(net[et].index == element, name)
    return understood
