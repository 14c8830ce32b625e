"""Checks the branch tables, and keeps the rows that carry power and are sound."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import Faults

TERMINALS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

ASYMMETRY_TOLERANCE = 1e-3
"""The share by which an impedance may differ between its two directions. It admits rounded data, but no real bias."""

_Finding: TypeAlias = tuple[Bools, str, str]
"""The faulty rows, the cause and the remedy."""
_JOIN = "Enter its reactance, or join the buses with a closed bus-bus switch"
_POSITIVE_COLUMNS = {
    "line": ("parallel",),
    "impedance": ("sn_mva",),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "vn_hv_kv", "vn_lv_kv", "vn_mv_kv"),
}


def sound_branches(net: Net, faults: Faults) -> dict[str, pd.DataFrame]:
    """Copies of the branch and switch tables without the rows that are out of service or recorded as faults."""
    tcsc = Table(net, "tcsc", faults)
    tcsc.refuse(
        tcsc.flags("in_service", absent=True),
        "this branch type is not supported, since its reactance is set by a controller",
        "Replace it by an impedance with its operating reactance",
    )
    tables = {name: _sound_rows(Table(net, name, faults)) for name in TERMINALS}
    return {**tables, "switch": _sound_switches(net, tables, faults)}


def _sound_rows(table: Table) -> pd.DataFrame:
    active = table.flags("in_service", absent=True)
    keep = active.copy()
    for terminal in TERMINALS[table.name]:
        keep &= table.bus_positions(terminal, active) >= 0
    if len(table):
        for wrong, cause, remedy in _implausible(table):
            table.refuse(wrong & active, cause, remedy)
            keep &= ~wrong
    duplicated = table.frame.index.duplicated()
    table.refuse(duplicated, "the index occurs twice", "Give every row its own index")
    rows = table.frame.take(np.flatnonzero(keep & ~duplicated))
    rows["in_service"] = True
    return rows


def _sound_switches(net: Net, kept: dict[str, pd.DataFrame], faults: Faults) -> pd.DataFrame:
    table = Table(net, "switch", faults)
    if not len(table):
        return table.frame.copy()
    closed = table.flags("closed", absent=True)
    kind = table.texts("et")
    element = table.frame["element"]
    # A closed switch on a branch and an open one between buses change nothing.
    matters = np.where(kind == "b", closed, ~closed)
    keep = matters & (table.bus_positions("bus", matters) >= 0)
    known = np.isin(kind, list(SWITCHED))
    table.refuse(~known, "et is none of b, l, t and t3", "Say what the switch connects")
    keep &= known
    for code, name in SWITCHED.items():
        of_kind = kind == code
        missing = of_kind & matters & ~element.isin(net[name].index).to_numpy()
        table.refuse(missing, f"its element is not in net.{name}", "Name one that exists, or drop the switch")
        usable = net["bus"] if name == "bus" else kept[name]
        keep &= ~of_kind | element.isin(usable.index).to_numpy()
    return table.frame.assign(closed=closed, z_ohm=table.numbers("z_ohm", 0.0))[keep]


def _implausible(table: Table) -> list[_Finding]:
    """Data that pandapower would turn into an infinite or NaN susceptance without a word."""
    if table.name == "line":
        reactance = table.numbers("x_ohm_per_km") * table.numbers("length_km")
        found = [(_zero_or_missing(reactance), "x_ohm_per_km × length_km is zero or missing", _JOIN)]
    elif table.name == "impedance":
        found = _implausible_impedances(table)
    elif table.name == "trafo":
        found = [_without_reactance(table, "vk_percent", "vkr_percent")]
    else:
        found = [_without_reactance(table, f"vk_{side}_percent", f"vkr_{side}_percent") for side in ("hv", "mv", "lv")]
    for column in _POSITIVE_COLUMNS[table.name]:
        found.append((~(table.numbers(column) > 0), f"{column} is missing or not positive", "Enter a positive value"))
    return found


def _implausible_impedances(table: Table) -> list[_Finding]:
    forward = table.numbers("rft_pu") + 1j * table.numbers("xft_pu")
    backward = table.numbers("rtf_pu") + 1j * table.numbers("xtf_pu")
    return [
        (_zero_or_missing(table.numbers("xft_pu")), "xft_pu is zero or missing", _JOIN),
        (
            np.abs(backward - forward) > ASYMMETRY_TOLERANCE * np.abs(forward),
            "rtf_pu and xtf_pu differ from rft_pu and xft_pu, which no swing model can hold",
            "Make them equal, or enter it as a phase shifter",
        ),
    ]


def _without_reactance(table: Table, vk_column: str, vkr_column: str) -> _Finding:
    vk = table.numbers(vk_column)
    vkr = table.numbers(vkr_column)
    wrong = ~(np.abs(vk) > np.abs(vkr)) | np.isinf(vk)
    return wrong, f"{vk_column} and {vkr_column} leave no reactance", "Enter both, with vk above vkr"


def _zero_or_missing(values: Floats) -> Bools:
    unusable: Bools = ~np.isfinite(values) | (values == 0)
    return unusable
