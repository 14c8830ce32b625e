"""Checks the branch tables, and keeps the rows that carry power and are sound."""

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


def sound_branches(net: Net, faults: Faults) -> dict[str, pd.DataFrame]:
    """Copies of the branch and switch tables without the rows that are out of service or recorded as faults."""
    tcsc = Table(net, "tcsc", faults)
    tcsc.refuse(
        tcsc.flags("in_service", absent=True),
        "this branch type is not supported, since its reactance is set by a controller",
        "Replace it by an impedance with its operating reactance",
    )
    tables = {}
    for name, terminals in TERMINALS.items():
        table = Table(net, name, faults)
        keep = table.flags("in_service", absent=True)
        active = keep.copy()
        for terminal in terminals:
            keep &= table.bus_positions(terminal, active) >= 0
        for wrong, cause, remedy in _implausible(table) if len(table) else []:
            table.refuse(wrong & active, cause, remedy)
            keep &= ~wrong
        table.refuse(table.frame.index.duplicated(), "the index occurs twice", "Give every row its own index")
        tables[name] = table.frame.take(np.flatnonzero(keep & ~table.frame.index.duplicated()))
        tables[name]["in_service"] = True
    return {**tables, "switch": _sound_switches(net, tables, faults)}


def _sound_switches(net: Net, kept: dict[str, pd.DataFrame], faults: Faults) -> pd.DataFrame:
    table = Table(net, "switch", faults)
    if not len(table):
        return table.frame.copy()
    closed, kind, element = table.flags("closed", absent=True), table.texts("et"), table.frame["element"]
    # A closed switch on a branch and an open one between buses change nothing.
    matters = np.where(kind == "b", closed, ~closed)
    keep = matters & (table.bus_positions("bus", matters) >= 0)
    table.refuse(~np.isin(kind, list(SWITCHED)), "et is none of b, l, t and t3", "Say what the switch connects")
    keep &= np.isin(kind, list(SWITCHED))
    for code, name in SWITCHED.items():
        mine = kind == code
        missing = mine & matters & ~element.isin(net[name].index).to_numpy()
        table.refuse(missing, f"its element is not in net.{name}", "Name one that exists, or drop the switch")
        keep &= ~mine | element.isin(kept.get(name, net["bus"]).index).to_numpy()
    return table.frame.assign(closed=closed, z_ohm=table.numbers("z_ohm", 0.0))[keep]


def _unusable(values: Floats) -> Bools:
    unusable: Bools = ~np.isfinite(values) | (values == 0)
    return unusable


def _implausible(table: Table) -> list[tuple[Bools, str, str]]:
    """Data that pandapower would turn into an infinite or NaN susceptance without a word."""
    join = "Enter its reactance, or join the buses with a closed bus-bus switch"
    found, positive = [], ["sn_mva"]
    if table.name == "line":
        reactance = table.numbers("x_ohm_per_km") * table.numbers("length_km")
        found, positive = [(_unusable(reactance), "x_ohm_per_km × length_km is zero or missing", join)], ["parallel"]
    elif table.name == "impedance":
        forth, back = (table.numbers(f"r{way}_pu") + 1j * table.numbers(f"x{way}_pu") for way in ("ft", "tf"))
        lopsided = "rtf_pu and xtf_pu differ from rft_pu and xft_pu, which no swing model can hold"
        found = [
            (_unusable(table.numbers("xft_pu")), "xft_pu is zero or missing", join),
            (np.abs(back - forth) > 1e-3 * np.abs(forth), lopsided, "Make them equal, or enter it as a phase shifter"),
        ]
    else:
        three = table.name == "trafo3w"
        sides = ["_hv", "_mv", "_lv"] if three else [""]
        for side in sides:
            vk, vkr = table.numbers(f"vk{side}_percent"), table.numbers(f"vkr{side}_percent")
            cause = f"vk{side}_percent and vkr{side}_percent leave no reactance"
            found.append((~(np.abs(vk) > np.abs(vkr)) | np.isinf(vk), cause, "Enter both, with vk above vkr"))
        positive = [f"sn{side}_mva" for side in sides] + ["vn_hv_kv", "vn_lv_kv", "vn_mv_kv" if three else "parallel"]
    for column in positive:
        found.append((~(table.numbers(column) > 0), f"{column} is missing or not positive", "Enter a positive value"))
    return found
