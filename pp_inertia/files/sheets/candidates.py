"""Reads a sheet of plans for a grid code's market."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers import response as response_offers
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.names import Names, spelling_variants
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import Faults, InputError
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.buses import resolve_buses
from pp_inertia.files.sheets.inputs import header_of, read_for_net
from pp_inertia.files.sheets.numbers import whole_number
from pp_inertia.files.sheets.sheet import Reading


def read_candidates(
    net: Net,
    path: PathLike,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> list[dict[str, Any]]:
    """Read plans from a CSV or xlsx sheet, for the `candidates` of `run_market`. The net is not changed.

    Rows with the same `candidate` are one plan; without that column, the whole sheet is. A row has `inertia_mws` at
    a `bus`, or `response_mw` of a response `offer`, or both. The offer may be left out if the bus has only one ramp.

    Parameters
    ----------
    net : pandapowerNet
        The net with the buses and the response offers that the sheet names.
    path : str or Path
        The sheet.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500 that the sheet leaves in doubt.
    encoding : str, optional
        The code page of a CSV file that is not UTF-8, such as "cp1252" or "utf-16".
    columns : dict of str, optional
        What headers mean, as for `load_offers`.

    Returns
    -------
    list of dict
        Each plan's "name", its "allocation" in MW·s by bus, and its "response_mw" by response offer.

    Raises
    ------
    InputError
        The sheet cannot be read, or a row names no single bus or offer.
    """
    source = Path(path).name
    faults = Faults()
    sheet, understood = read_for_net(net, path, "candidates", [], Reading(decimal, encoding, columns))
    if not {"inertia_mws", "response_mw"} & set(sheet):
        raise InputError(f"{source} has no column of amounts. Head one inertia_mws or response_mw.")
    table = Table({"bus": net["bus"], source: sheet}, source, faults)
    bus = resolve_buses(net, sheet, source, faults, header_of(understood, "bus"))
    faults.check()
    name = table.texts("candidate") if "candidate" in sheet else np.full(len(sheet), Path(path).stem, object)
    mws = table.numbers("inertia_mws")
    mw = table.numbers("response_mw")
    table.refuse(pd.isna(name), "the candidate is blank", "Name the plan in each of its rows")
    alike = [text for variants in spelling_variants(name) for text in variants]
    table.refuse(np.isin(name, alike), "the candidates differ only in case or spacing", "Spell each plan in one way")
    table.refuse(np.isnan(mws) & np.isnan(mw), "there is no amount", "Enter inertia_mws or response_mw")
    table.refuse((mws < 0) | (mw < 0), "an amount is negative", "Enter zero or more")
    table.refuse((mws > 0) & np.isnan(bus), "bus is missing", "Enter where the inertia is")
    offer = _response_offers(net, table, bus, mw)
    faults.check()
    rows = pd.DataFrame({"name": name, "bus": bus, "mws": mws, "offer": offer, "mw": mw})
    return [
        {"name": plan, "allocation": _totals(own, "bus", "mws"), "response_mw": _totals(own, "offer", "mw")}
        for plan, own in rows.groupby("name", sort=False)
    ]


def _totals(rows: pd.DataFrame, key: str, amount: str) -> dict[int, float]:
    totals = rows[rows[amount] > 0].groupby(key)[amount].sum()
    return {int(index): float(total) for index, total in totals.items()}


def _response_offers(net: Net, table: Table, bus: Floats, mw: Floats) -> Floats:
    """For each row with response, the index of an offer at its site."""
    offers = Table(net, response_offers.TABLE, Faults())
    index = offers.frame.index
    at_bus = offers.numbers("bus")
    ramps = pd.Series(zip(offers.numbers("delay_s"), offers.numbers("ramp_s"), at_bus, strict=True), dtype=object)
    names = Names(offers.texts("name"), range(len(index)))
    found = np.full(len(table), np.nan)
    sites = np.ones(len(table), int)  # how many different buses and ramps fit each row
    for row, text in enumerate(table.texts("offer")):
        if not mw[row] > 0:
            continue
        if text is None:
            matches = np.flatnonzero(offers.flags("in_service", absent=True) & (at_bus == bus[row])).tolist()
        else:
            matches = [*names.find(text), *np.flatnonzero(index == whole_number(text)).tolist()]
            matches = [at for at in matches if np.isnan(bus[row]) or at_bus[at] == bus[row]]
        sites[row] = ramps[matches].nunique()
        if matches:
            found[row] = index[matches[0]]
    table.refuse(sites == 0, "no response offer has this name, index and bus", "Name one that exists, under offer")
    table.refuse(sites > 1, "several response offers fit, with other buses or ramps", "Name one alone, under offer")
    return found
