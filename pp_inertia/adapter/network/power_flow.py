"""The net at the solution of runpp, with each element as that power flow models it."""

import importlib.util
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pp_inertia.adapter.network.injections import refuse_unknown_converters
from pp_inertia.adapter.network.topology import (
    BR_R,
    BR_STATUS,
    BR_X,
    F_BUS,
    SHIFT,
    T_BUS,
    TAP,
    Topology,
    pf_options,
    quiet_pandapower,
    scratch_copy,
    tap_ratio,
    wiring_of,
)
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import Units
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.errors import Faults, InputError

VM, VA = 7, 8
"""Columns of MATPOWER's bus matrix."""


class NoPowerFlow(InputError):
    """runpp did not converge."""


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Arrays are over the points of `topology`."""

    topology: Topology
    """With the weights V_i·V_j·Im(Y_ij)·cos(θ_i − θ_j)."""
    admittance: Any
    """Sparse, in MVA at rated voltage."""
    voltage: Phasors
    load_slope: Phasors
    """∂S/∂ln V of the loads that depend on voltage, in MVA."""
    regulated: Bools
    """Where a gen, an ext_grid, a dcline or the source behind an xward or a fixed ssc holds the voltage."""
    compensated: Bools
    """Where an svc, an ssc or a vsc does."""
    infeed: dict[str, pd.DataFrame]
    """p_mw and q_mvar fed in, by table."""
    drawn_mvar: dict[str, pd.Series]
    """By the loads and motors."""

    def power(self, units: Units) -> Phasors:
        """MVA fed in by each generating unit."""
        power = np.zeros(len(units.et), dtype=complex)
        for et, infeed in self.infeed.items():
            power[units.et == et] = infeed.reindex(units.element[units.et == et]).fillna(0.0).to_numpy(float) @ [1, 1j]
        return power


def solve(net: Net, flat: Topology) -> PowerFlow:
    from pandapower.pypower.makeSbus import makeSbus
    from pandapower.pypower.makeYbus import makeYbus

    faults = Faults()
    refuse_unknown_converters(net, faults)
    vsc = Table(net, "vsc", faults)
    vsc.refuse(
        vsc.flags("in_service", absent=True) & ~vsc.flags("controllable", absent=True),
        "a converter that is not controllable has no defined power",
        "Make it controllable, or replace it by an sgen",
    )
    faults.check()
    solved = _run(net)
    ppc, base = solved["_ppc"], solved["sn_mva"]
    bus, size = ppc["bus"].real, len(ppc["bus"])
    branch = np.vstack([ppc["branch"].real, _behind_fixed_sscs(ppc)])
    vm, va = np.nan_to_num(bus[:, VM], nan=1.0), np.radians(np.nan_to_num(bus[:, VA]))
    start, end = (branch[:, side].astype(int) for side in (F_BUS, T_BUS))
    supplied = np.isfinite(bus[:, VM]) & (bus[:, 1] != 4)
    with quiet_pandapower():
        susceptance = branch[:, BR_X] / (branch[:, BR_R] ** 2 + branch[:, BR_X] ** 2) / tap_ratio(branch)
        weight = base * vm[start] * vm[end] * susceptance * np.cos(va[start] - va[end] - np.radians(branch[:, SHIFT]))
        # pandapower's own matrix joins each ssc and vsc to an inner bus, which would act here as an infinite one.
        admittance = (
            base * makeYbus(base, bus, branch[supplied[start] & supplied[end] & (branch[:, BR_STATUS] == 1)])[0]
        )
        # Loads are quadratic in the voltage, so a central difference is exact.
        lower, upper = (makeSbus(1.0, bus, ppc["gen"][:0], vm=factor * vm) for factor in (0.5, 1.5))
    weight[np.isnan(bus[start, VM] + bus[end, VM] + weight)] = 0.0
    voltage = solved["res_bus"]["vm_pu"].reindex(net["bus"].index).to_numpy()
    labels = net["bus"].index.to_numpy()
    topology = wiring_of(solved, {"bus": bus, "branch": branch}, labels, flat.in_service, weight, voltage, faults)
    faults.check()

    regulated, compensated, shunt = (
        np.zeros(size, dtype=bool),
        np.zeros(size, dtype=bool),
        np.zeros(size, dtype=complex),
    )
    # The solver's own list leaves out the buses whose units have reached a reactive limit that it enforces.
    regulated[ppc["internal"].get("pv", np.flatnonzero(bus[:, 1] == 2))] = regulated[bus[:, 1] == 3] = True
    for name in ("svc", "ssc", "vsc"):
        table = Table(solved, name, faults)
        at = table.bus_positions("bus", np.zeros(len(table), dtype=bool))
        active = table.flags("in_service", absent=True) & flat.in_service[at]
        holds = table.flags("controllable", absent=True) & (table.texts("control_mode_ac") != "q_mvar")
        compensated[topology.point[at[active & holds]]] = True
        if name == "svc" and (fixed := active & ~holds).any():
            drawn = solved["res_svc"]["q_mvar"].to_numpy(float) / voltage[at] ** 2
            np.add.at(shunt, topology.point[at[fixed]], -1j * np.nan_to_num(drawn[fixed]))
    signs = {"gen": 1, "sgen": 1, "ext_grid": 1, "storage": -1, "vsc": -1}
    return PowerFlow(
        topology=topology,
        admittance=sparse.csr_matrix(admittance + sparse.diags(shunt)),
        voltage=vm * np.exp(1j * va),
        load_slope=(lower - upper) * solved["_options"]["voltage_depend_loads"],
        regulated=regulated,
        compensated=compensated,
        infeed={name: sign * solved[f"res_{name}"][["p_mw", "q_mvar"]] for name, sign in signs.items()},
        drawn_mvar={name: solved[f"res_{name}"]["q_mvar"] for name in ("load", "motor")},
    )


def _run(net: Net) -> Net:
    from pandapower import runpp

    solved, options = scratch_copy(net, rows=True), pf_options(net)
    solved["user_pf_options"] = {name: options[name] for name in options.keys() - {"only_v_results", "recycle"}}
    try:
        with quiet_pandapower():
            runpp(solved, calculate_voltage_angles=True, numba=importlib.util.find_spec("numba") is not None)
    except Exception as error:
        limits = " with the reactive limits that net.user_pf_options enforces" * bool(options.get("enforce_q_lims"))
        raise NoPowerFlow(
            f"This linearisation needs a power flow, but runpp failed{limits} ({error}). "
            'Mend the net until runpp converges, or use linearise="flat".'
        ) from error
    return solved


def _behind_fixed_sscs(ppc: dict[str, Any]) -> Floats:
    """An ssc that is not controllable is a constant voltage behind one more branch."""
    from pandapower.pypower import idx_ssc as column

    ssc = ppc["ssc"].real
    ssc = ssc[(ssc[:, column.SSC_STATUS] == 1) & (ssc[:, column.SSC_CONTROLLABLE] == 0)]
    branch = np.zeros((len(ssc), ppc["branch"].shape[1]))
    branch[:, [F_BUS, T_BUS, BR_R, BR_X]] = ssc[
        :, [column.SSC_BUS, column.SSC_INTERNAL_BUS, column.SSC_R, column.SSC_X]
    ]
    branch[:, [TAP, BR_STATUS]] = 1
    return branch
