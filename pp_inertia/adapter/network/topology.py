"""The susceptance of every branch. pandapower does the conversion, on a copy; its private attributes are read here.

pandapower is imported inside the functions, so that the workers of a schedule start without it.
"""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.branches import TERMINALS, sound_branches
from pp_inertia.adapter.network.characteristics import with_curves
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.kron import Branches
from pp_inertia.errors import Faults, InputError, rows_of

# Columns of MATPOWER's branch matrix
F_BUS, T_BUS, BR_R, BR_X, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 8, 9, 10


@dataclass(frozen=True)
class Topology:
    """Arrays by bus are in the order of net.bus."""

    branches: Branches
    point: Ints
    in_service: Bools
    negative: list[str]
    """The rows whose branches have a negative weight."""
    voltage: Floats
    """pu; NaN where a power flow left the bus unsupplied."""


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Its warnings here are about its own internals, or about values that we check and report by row."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def pf_options(net: Net) -> dict[str, Any]:
    """What set_user_pf_options has stored for every power flow of this net."""
    return options if isinstance(options := net.get("user_pf_options"), dict) else {}


def flat_topology(net: Net, faults: Faults) -> Topology:
    """Weights 1/(x·tap), as in rundcpp. Faulty rows are recorded and left out."""
    from pandapower.converter.pypower import to_ppc

    buses = Table(net, "bus", faults)
    in_service, voltage = buses.flags("in_service", absent=True), buses.numbers("vn_kv")
    rated = np.isfinite(voltage) & (voltage > 0)
    buses.refuse(in_service & ~rated, "vn_kv is missing or not positive", "Enter the rated voltage")
    in_service &= rated

    # Only buses and branches go to pandapower, with a slack on a lone bus of its own, so that no island is dropped
    # and no set point is questioned. Buses are renumbered from 0, since it allocates by the largest index.
    # All count as in service, so that the converted branches stay in the order of their tables.
    bare, size = scratch_copy(net, rows=False), len(buses)
    bare["bus"] = pd.DataFrame({"vn_kv": np.append(np.where(rated, voltage, 1), 1.0), "in_service": True})
    bare["ext_grid"] = pd.DataFrame(
        {"bus": [size], "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    )
    for name, frame in sound_branches(net, faults).items():
        for column in TERMINALS.get(name, ["bus"]):
            frame[column] = buses.buses.get_indexer(frame[column])
        bare[name] = frame
    switch = bare["switch"]
    switch["element"] = np.where(
        switch["et"] == "b", buses.buses.get_indexer(switch["element"]), switch["element"]
    ).astype(int)
    dead = np.flatnonzero(~in_service)
    bare["switch"] = switch[(switch["et"] != "b") | ~(switch["bus"].isin(dead) | switch["element"].isin(dead))]
    options = {name: value for name, value in pf_options(net).items() if name in ("trafo_model", "switch_rx_ratio")}
    try:
        with quiet_pandapower():
            ppc = to_ppc(
                bare, calculate_voltage_angles=True, check_connectivity=False, init="flat", mode="pf", **options
            )
    except Exception as error:  # pandapower raises anything from UserWarning to KeyError for bad data
        faults.check()
        raise InputError(
            f"pandapower cannot convert the net's branches ({error!r}). See pandapower.diagnostic(net)."
        ) from error
    branch = ppc["branch"].real
    with np.errstate(all="ignore"):
        weight = bare["sn_mva"] / (branch[:, BR_X] * tap_ratio(branch))
    return wiring_of(bare, ppc, np.arange(size), in_service, weight, np.ones(size), faults)


def tap_ratio(branch: Floats) -> Floats:
    return np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])


def scratch_copy(net: Net, *, rows: bool) -> Net:
    """A net that pandapower may write to. Without `rows`, all tables but those of buses and branches are empty."""
    twin = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, pd.DataFrame) and not key.startswith("_"):
            if rows or "characteristic" in key:
                twin[key] = value.copy()
            elif len(value) and not key.startswith("res_") and key not in ("bus", *TERMINALS):
                twin[key] = value.iloc[:0].copy()
    if "object" in twin.get("characteristic", ()):
        twin["characteristic"] = with_curves(twin["characteristic"])
    twin["_pd2ppc_lookups"] = dict.fromkeys(["bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"])
    twin["_ppc"] = twin["_is_elements"] = None
    return twin


def wiring_of(
    converted: Net,
    ppc: dict[str, Any],
    labels: Ints,
    in_service: Bools,
    weight: Floats,
    voltage: Floats,
    faults: Faults,
) -> Topology:
    lookups = converted["_pd2ppc_lookups"]
    point = lookups["bus"][labels].astype(int)
    start, end = (ppc["branch"][:, side].real.astype(int) for side in (F_BUS, T_BUS))
    dead = np.zeros(max(len(ppc["bus"]), point.max() + 1), dtype=bool)  # a bus with no branch may come after the last
    dead[point[~in_service]] = True
    used = (ppc["branch"][:, BR_STATUS].real == 1) & ~dead[start] & ~dead[end] & (start != end) & (weight != 0)
    negative = []
    for name, (first, last) in lookups["branch"].items():
        if name in TERMINALS:
            rows = np.resize(converted[name].index, last - first)  # a three-winding transformer has three branches
            mine, values = used[first:last], weight[first:last]
            cause = "its reactance or tap ratio is zero or not a number"
            faults.add(name, np.unique(rows[mine & ~np.isfinite(values)]), cause, "Check its impedance and tap data")
            negative += [rows_of(name, np.unique(rows[mine & (values < 0)]))] if (mine & (values < 0)).any() else []
    used &= np.isfinite(weight)
    return Topology(Branches(len(dead), start[used], end[used], weight[used]), point, in_service, negative, voltage)
