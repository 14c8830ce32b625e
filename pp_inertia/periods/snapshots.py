"""Whole nets as periods. Each has its own network, units and events, and the tender's buses and contracts."""

import copy
import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.bus_keys import ROW_COLUMN, UNIT_COLUMN
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.tables.numbering import bus_label, case_numbers
from pp_inertia.adapter.units.contracts import RESPONSE_MW
from pp_inertia.adapter.units.references import TRIPPING, buses_of_units
from pp_inertia.common.arrays import Bools
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.files.disk import PathLike
from pp_inertia.files.grids import READERS, load_grid, psse
from pp_inertia.requirements import all_products

Snapshots: TypeAlias = Mapping[Any, Net | PathLike]


def read_snapshots(net: Net, snapshots: Snapshots, encoding: str | None) -> dict[Hashable, Net]:
    """Return a copy of each snapshot, with its buses in the order of the net's."""
    if not isinstance(snapshots, Mapping) or "bus" in snapshots or not snapshots:
        raise InputError('snapshots must name one or more nets or files, as in {"winter": net, "summer": "case.raw"}.')
    nets = {}
    for name, given in snapshots.items():
        try:
            snapshot = _loaded(net, Path(given), encoding) if isinstance(given, str | os.PathLike) else given
            check_net(snapshot)
            _check_fit(net, snapshot)
        except InputError as error:
            raise InputError(f"Snapshot {name!r}: {error}") from error
        nets[name] = _aligned(net, snapshot)
    return nets


def _loaded(net: Net, path: Path, encoding: str | None) -> Net:
    """A raw file takes the dyr file of the net. A format that may state no frequency takes the net's."""
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        return load_grid(path)
    dyr = net.get(psse.DYR_PATH) if reader is psse.read else None
    if reader is psse.read and dyr is None:
        raise InputError(
            f"{path.name} has no dynamic data, and the net was not read with a dyr file that could give them. "
            "Read the snapshot yourself, with load_grid(path, dyr=...)."
        )
    return load_grid(path, dyr=dyr, f_hz=net["f_hz"], encoding=encoding)


def _check_fit(net: Net, snapshot: Net) -> None:
    ours, theirs = net["bus"], snapshot["bus"]
    shared = ours.index.intersection(theirs.index)
    same_voltage = np.isclose(ours.loc[shared, "vn_kv"].astype(float), theirs.loc[shared, "vn_kv"].astype(float))
    findings = [
        ("it lacks bus {}", net, ours.index.difference(shared)),
        ("it has bus {}, which the net has not", snapshot, theirs.index.difference(shared)),
        ("it has another rated voltage at bus {}", net, shared[~same_voltage]),
    ]
    differences = [
        text.format(listing(bus_label(case_numbers(owner), bus) for bus in buses))
        for text, owner, buses in findings
        if len(buses)
    ]
    if differences:
        raise InputError(
            f"{'; '.join(differences)}. Give it the net's buses under the same numbers, and take those that it does "
            "not use out of service."
        )
    if snapshot["f_hz"] != net["f_hz"]:
        raise InputError(f"its f_hz is {snapshot['f_hz']}, and the net's is {net['f_hz']}. Correct one of them.")


def _aligned(net: Net, snapshot: Net) -> Net:
    """The snapshot's own offers, contracts and market result give way to the net's offers and contracts."""
    aligned = copy.deepcopy(snapshot)
    aligned["bus"] = aligned["bus"].loc[net["bus"].index]
    offer_tables = {name for product in all_products() for name in (product.table, product.result_table)}
    for name in [name for name in aligned if name in offer_tables or name.startswith("res_inertia")]:
        del aligned[name]
    units = aligned["sgen"][~_is_contract(aligned)]
    contracts = net["sgen"][_is_contract(net)]
    first = aligned["sgen"].index.max() + 1 if len(aligned["sgen"]) else 0
    contracts = contracts.set_axis(first + np.arange(len(contracts))).dropna(axis=1, how="all")
    aligned["sgen"] = pd.concat([units, contracts]) if len(units) and len(contracts) else max(units, contracts, key=len)
    for product in all_products():
        if product.hourly and len(net.get(product.table, ())):
            aligned[product.table] = _at_its_own_units(net, aligned, product.table)
    return aligned


def _at_its_own_units(net: Net, snapshot: Net, table: str) -> pd.DataFrame:
    """Return the net's offers of a measure with the snapshot's indices. Those of units that it lacks are withdrawn."""
    offers = Table(net, table, Faults())
    units = zip(offers.texts("et"), offers.numbers("element"), strict=True)
    element = np.array([_same_unit(net, snapshot, et, index) for et, index in units])
    found = offers.flags("in_service", absent=True) & ~np.isnan(element)
    rows = offers.frame.drop(columns=[ROW_COLUMN, UNIT_COLUMN], errors="ignore")
    rows = rows.assign(element=element, in_service=found)
    bus = buses_of_units(snapshot, Table.of_rows(snapshot, rows, table, Faults()), found, np.full(len(rows), np.nan))
    return rows.assign(bus=bus)


def _same_unit(net: Net, snapshot: Net, et: str | None, index: float) -> float:
    """Return the snapshot's index of a unit with the same buses and name, or NaN. Among several, the index decides."""
    if et not in TRIPPING or index not in net[et].index:
        return np.nan
    ours, theirs = (Table(each, str(et), Faults()) for each in (net, snapshot))
    at = ours.frame.index.get_loc(index)
    columns = ("name", "bus", "from_bus", "to_bus")
    alike = theirs.frame.index[np.all([theirs.texts(column) == ours.texts(column)[at] for column in columns], axis=0)]
    if len(alike) == 1:
        return float(alike[0])
    return index if index in alike else np.nan


def _is_contract(net: Net) -> Bools:
    sgen = Table(net, "sgen", Faults())
    return np.asarray((sgen.numbers("follows_bus", 0.0) > 0) | (sgen.numbers(RESPONSE_MW, 0.0) > 0))
