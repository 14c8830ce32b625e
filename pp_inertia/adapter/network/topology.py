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
    """Each bus's vertex among the branches. Fused buses share one, and some, such as a star point, have no bus."""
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
    options = net.get("user_pf_options")
    return options if isinstance(options, dict) else {}


def flat_topology(net: Net, faults: Faults) -> Topology:
    """Weights 1/(x·tap), as in rundcpp. Faulty rows are recorded and left out."""
    buses = Table(net, "bus", faults)
    in_service = buses.flags("in_service", absent=True)
    vn_kv = buses.numbers("vn_kv")
    rated = np.isfinite(vn_kv) & (vn_kv > 0)
    buses.refuse(in_service & ~rated, "vn_kv is missing or not positive", "Enter the rated voltage")
    in_service &= rated

    passive = _passive_net(net, np.where(rated, vn_kv, 1), in_service, faults)
    ppc = _to_ppc(passive, pf_options(net), faults)
    branch = ppc["branch"].real
    with np.errstate(all="ignore"):
        weight = passive["sn_mva"] / (branch[:, BR_X] * tap_ratio(branch))
    return topology_of(passive, ppc, np.arange(len(buses)), in_service, weight, np.ones(len(buses)), faults)


def _passive_net(net: Net, vn_kv: Floats, in_service: Bools, faults: Faults) -> Net:
    """Only the buses and branches, with a slack on a lone bus: no island is dropped and no set point is questioned.

    Buses are renumbered from 0, since pandapower allocates by the largest index. All count as in service, so that the
    converted branches stay in the order of their tables.
    """
    buses = net["bus"].index
    passive = scratch_copy(net, rows=False)
    passive["bus"] = pd.DataFrame({"vn_kv": np.append(vn_kv, 1.0), "in_service": True})
    passive["ext_grid"] = pd.DataFrame(
        {"bus": [len(buses)], "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    )
    for name, frame in sound_branches(net, faults).items():
        for column in TERMINALS.get(name, ["bus"]):
            frame[column] = buses.get_indexer(frame[column])
        passive[name] = frame

    switch = passive["switch"]
    between_buses = switch["et"] == "b"
    switch["element"] = np.where(between_buses, buses.get_indexer(switch["element"]), switch["element"]).astype(int)
    dead = np.flatnonzero(~in_service)
    at_dead_bus = switch["bus"].isin(dead) | switch["element"].isin(dead)
    passive["switch"] = switch[~between_buses | ~at_dead_bus]
    return passive


def _to_ppc(net: Net, user_options: dict[str, Any], faults: Faults) -> Any:
    from pandapower.converter.pypower import to_ppc

    options = {name: value for name, value in user_options.items() if name in ("trafo_model", "switch_rx_ratio")}
    try:
        with quiet_pandapower():
            return to_ppc(
                net, calculate_voltage_angles=True, check_connectivity=False, init="flat", mode="pf", **options
            )
    except Exception as error:  # pandapower raises anything from UserWarning to KeyError for bad data
        faults.check()
        raise InputError(
            f"pandapower cannot convert the net's branches ({error!r}). See pandapower.diagnostic(net)."
        ) from error


def branch_ends(branch: Floats) -> tuple[Ints, Ints]:
    return branch[:, F_BUS].astype(int), branch[:, T_BUS].astype(int)


def tap_ratio(branch: Floats) -> Floats:
    return np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])


def scratch_copy(net: Net, *, rows: bool) -> Net:
    """A net that pandapower may write to. Without `rows`, all tables but those of buses and branches are empty."""
    scratch = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, pd.DataFrame) and not key.startswith("_"):
            if rows or "characteristic" in key:
                scratch[key] = value.copy()
            elif len(value) and not key.startswith("res_") and key not in ("bus", *TERMINALS):
                scratch[key] = value.iloc[:0].copy()
    if "object" in scratch.get("characteristic", ()):
        scratch["characteristic"] = with_curves(scratch["characteristic"])
    scratch["_pd2ppc_lookups"] = dict.fromkeys(["bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"])
    scratch["_ppc"] = None
    scratch["_is_elements"] = None
    return scratch


def topology_of(
    converted: Net,
    ppc: dict[str, Any],
    labels: Ints,
    in_service: Bools,
    weight: Floats,
    voltage: Floats,
    faults: Faults,
) -> Topology:
    """The topology of a net that pandapower has converted to `ppc`. `labels` are its buses' indices in that net."""
    lookups = converted["_pd2ppc_lookups"]
    point = lookups["bus"][labels].astype(int)
    points = max(len(ppc["bus"]), point.max() + 1)  # a bus with no branch may come after the last
    dead = np.zeros(points, dtype=bool)
    dead[point[~in_service]] = True

    branch = ppc["branch"].real
    start, end = branch_ends(branch)
    used = (branch[:, BR_STATUS] == 1) & ~dead[start] & ~dead[end] & (start != end) & (weight != 0)
    not_finite = used & ~np.isfinite(weight)
    negative = used & (weight < 0)
    negative_rows = []
    for name, (first, last) in lookups["branch"].items():
        if name not in TERMINALS:
            continue
        rows = np.resize(converted[name].index, last - first)  # a three-winding transformer has three branches
        faults.add(
            name,
            np.unique(rows[not_finite[first:last]]),
            "its reactance or tap ratio is zero or not a number",
            "Check its impedance and tap data",
        )
        if negative[first:last].any():
            negative_rows.append(rows_of(name, np.unique(rows[negative[first:last]])))
    used &= ~not_finite
    return Topology(Branches(points, start[used], end[used], weight[used]), point, in_service, negative_rows, voltage)
