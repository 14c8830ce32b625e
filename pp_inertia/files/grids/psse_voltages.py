"""Set points that only a power flow gives: for remote voltage control, and behind an infinite machine's reactance."""

import cmath
import copy
import math

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import optimize

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import listing
from pp_inertia.files.grids.per_unit import add_branches
from pp_inertia.files.grids.psse_network import PV, SWING, Branch, Network
from pp_inertia.files.grids.psse_power_flow import solve
from pp_inertia.files.grids.psse_units import Units

_TOLERANCE_PU = 1e-5
_MOST_POWER_FLOWS = 60
_FARTHEST_PU = 0.15
"""A unit's own voltage moves at most this far from the set point for the remote bus."""


def control_remote_voltages(net: Net, units: Units, network: Network) -> list[str]:
    """Moves the voltage of the gens in an unsolved case until the buses that they control have theirs."""
    if network.solved:
        return []
    running = [unit for unit in units.values() if unit["in_service"]]
    held = {unit["bus"] for unit in running}
    types = network.buses["type"]
    remote = {unit["bus"]: unit for unit in reversed(running) if unit["ireg"] not in held}
    remote = {bus: unit for bus, unit in remote.items() if types[bus] == PV and types[unit["ireg"]] <= PV}
    if not remote:
        return []
    target = pd.Series({unit["ireg"]: unit["vs"] for unit in remote.values()})
    controlled = net["gen"]["bus"].map({bus: unit["ireg"] for bus, unit in remote.items()}).dropna()
    group = target.index.get_indexer(controlled)

    def missed(own_pu: Floats) -> Floats:
        """Where a set point is at its bound, how far beyond that it would be."""
        within = np.clip(own_pu, target.to_numpy() - _FARTHEST_PU, target.to_numpy() + _FARTHEST_PU)
        net["gen"].loc[controlled.index, "vm_pu"] = within[group]
        if not solve(net, network):
            return np.asarray(own_pu - target)
        return np.asarray((net["res_bus"]["vm_pu"][target.index] - target).fillna(0.0) + own_pu - within)

    options = {"fatol": _TOLERANCE_PU, "ftol": 0.0, "maxfev": _MOST_POWER_FLOWS}
    missed(optimize.root(missed, target.to_numpy(), method="df-sane", options=options).x)
    off = (net["res_bus"]["vm_pu"][target.index] - target).abs() > 100 * _TOLERANCE_PU
    if not off.any():
        return []
    return [f"remote control does not reach the scheduled voltage at bus {listing(target.index[off])}. Solve the case."]


def add_source_reactances(net: Net, units: Units, network: Network) -> None:
    """Moves each infinite machine to a new bus behind its reactance, with the voltage that keeps the power flow."""
    infinite = [unit for unit in units.values() if unit.get("infinite") and unit["in_service"]]
    infinite = [unit for unit in infinite if unit["zx"] + unit["xt"] > 0]
    if not infinite:
        return
    row_of = dict(zip(net["ext_grid"]["name"], net["ext_grid"].index, strict=True))
    trial = copy.deepcopy(net)
    results = {}
    for unit in infinite:
        row = row_of[unit["name"]]
        results[row] = ("res_ext_grid", row)
        if network.buses.at[unit["bus"], "type"] != SWING:
            trial["ext_grid"].at[row, "in_service"] = False
            results[row] = (
                "res_gen",
                pp.create_gen(trial, unit["bus"], unit["p_mw"], net["ext_grid"].at[row, "vm_pu"]),
            )
    converged = solve(trial, network)

    branches = []
    for unit in infinite:
        row, bus = row_of[unit["name"]], unit["bus"]
        table, index = results[row]
        vm, va = network.buses.loc[bus, ["vm", "va"]]
        power = complex(unit["p_mw"], unit["q_mvar"])
        if converged:
            vm, va = trial["res_bus"].loc[bus, ["vm_pu", "va_degree"]]
            power = complex(*trial[table].loc[index, ["p_mw", "q_mvar"]])
        x = (unit["zx"] + unit["xt"]) / unit["sn_mva"]
        voltage = cmath.rect(vm, math.radians(va))
        source = voltage + 1j * x * (power / voltage).conjugate()
        inner = int(network.buses.index.max()) + 1
        polar = [abs(source), math.degrees(cmath.phase(source))]
        network.buses.loc[inner] = network.buses.loc[bus]
        network.buses.loc[inner, ["vm", "va"]] = polar
        name = f"source of {unit['name']}"
        pp.create_bus(net, net["bus"].at[bus, "vn_kv"], name, inner, zone=net["bus"].at[bus, "zone"])
        net["ext_grid"].at[row, "bus"] = inner
        net["ext_grid"].loc[row, ["vm_pu", "va_degree"]] = polar
        branches.append(Branch(inner, bus, 0.0, x * network.base_mva, 0.0, 1.0, 0.0, 0.0, True, name))
    add_branches(net, pd.DataFrame(branches))
