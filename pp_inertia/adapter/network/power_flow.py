"""The net at the solution of runpp, with each element as that power flow models it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pp_inertia.adapter.network.injections import Key, Terminal, refuse_unknown_converters, terminals
from pp_inertia.adapter.network.topology import (
    BR_R,
    BR_STATUS,
    BR_X,
    F_BUS,
    SHIFT,
    T_BUS,
    TAP,
    Topology,
    branch_ends,
    pf_options,
    quiet_pandapower,
    scratch_copy,
    tap_ratio,
    topology_of,
)
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES, Units
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.errors import Faults, InputError

BUS_TYPE, PD, QD, VM, VA = 1, 2, 3, 7, 8
"""Columns of MATPOWER's bus matrix."""
PV, SLACK, ISOLATED = 2, 3, 4
"""MATPOWER's bus types."""

OWN_MVAR = "case_q_mvar"
"""The column with the reactive power that a solved case gives each of several units on one bus."""
_INFEED_SIGN = {"gen": 1, "sgen": 1, "ext_grid": 1, "storage": -1, "motor": -1, "load": -1}


class NoPowerFlow(InputError):
    """The net has no power flow. `instead` says how to do without one."""

    def __init__(self, cause: str, remedy: str, instead: str = 'use linearise="flat"') -> None:
        super().__init__(cause, remedy, instead)
        self.cause = cause
        self.remedy = remedy
        self.instead = instead

    def __str__(self) -> str:
        return f"The net has no power flow: {self.cause}. {self.remedy}, or {self.instead}."


@dataclass(frozen=True, eq=False)
class TwoPorts:
    """Each energised branch as the power flow has it: with its tap, phase shift, charging and magnetising branch."""

    start: Ints
    end: Ints
    at_start: Any
    """MATPOWER's Yf in MVA, sparse, branches by points. Times the voltages, it gives the current into each start."""
    at_end: Any
    """MATPOWER's Yt, likewise."""

    def admittance_across(self, inside: Bools) -> Any:
        """The part of the admittance matrix that is due to the branches with exactly one end at these points."""
        crossing = np.flatnonzero(inside[self.start] != inside[self.end])
        identity = sparse.identity(len(inside), format="csr")
        from_starts = identity[self.start[crossing]].T @ self.at_start[crossing]
        from_ends = identity[self.end[crossing]].T @ self.at_end[crossing]
        return sparse.csr_matrix(from_starts + from_ends)


class Demand(NamedTuple):
    """What is drawn at each point, less what sgens feed in there. pandapower lets the voltage act on all of it."""

    rated_mva: Phasors
    """At rated voltage."""
    impedance_share: Phasors
    current_share: Phasors
    """The real part is the share of P, and the imaginary part that of Q."""

    def at(self, magnitude: Floats) -> Phasors:
        """Return the MVA at these voltages."""
        change = self.impedance_share * (magnitude**2 - 1) + self.current_share * (magnitude - 1)
        return self.rated_mva + by_part(self.rated_mva, change)

    def slope(self, magnitude: Floats) -> Phasors:
        """Return ∂S/∂ln V in MVA."""
        return by_part(self.rated_mva, 2 * self.impedance_share * magnitude**2 + self.current_share * magnitude)


def by_part(mva: Phasors, factor: Phasors) -> Phasors:
    """Multiply the active power by the factor's real part, and the reactive power by its imaginary part."""
    return np.asarray(mva.real * factor.real + 1j * mva.imag * factor.imag)


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Arrays are over the points of `topology`."""

    topology: Topology
    """With the weights V_i·V_j·Im(Y_ij)·cos(θ_i − θ_j)."""
    admittance: Any
    """Sparse, in MVA at rated voltage."""
    two_ports: TwoPorts
    voltage: Phasors
    demand: Demand
    regulated: Bools
    """Where a gen, an ext_grid, a dcline or the source behind an xward or a fixed ssc holds the voltage."""
    compensated: Bools
    """Where an svc, an ssc or a vsc does."""
    unit_mva: Phasors
    """By unit, what it feeds in. That of a load is negative."""
    terminals: list[Terminal]
    limited: dict[Key, complex]
    """The MVA of the sources that give their limit in place of holding a voltage. They count in the `demand`."""

    def power(self, units: Units) -> Phasors:
        """MVA fed in by each generating unit."""
        return np.where(units.generating, self.unit_mva, 0.0)

    def held_without(self, buses: Ints) -> Bools:
        """The points whose voltage is still held when the units at these buses stop holding it."""
        regulated = self.regulated.copy()
        regulated[self.topology.point[buses]] = False
        return regulated | self.compensated


def solve(net: Net, flat: Topology, fixed: Mapping[Key, complex] | None = None) -> PowerFlow:
    """Run the power flow. The sources in `fixed` feed in these MVA, in place of holding a voltage."""
    _check_converters(net)
    fixed = fixed or {}
    solved = _run(_with_fixed_powers(net, fixed) if fixed else net)
    ppc = solved["_ppc"]
    bus = ppc["bus"].real
    branch = np.vstack([ppc["branch"].real, _behind_fixed_sscs(ppc)])
    vm = np.nan_to_num(bus[:, VM], nan=1.0)
    va = np.radians(np.nan_to_num(bus[:, VA]))
    with quiet_pandapower():
        weight = _synchronising_coefficients(solved["sn_mva"], bus, branch, vm, va)
        admittance, two_ports = _admittances(solved["sn_mva"], bus, branch)
        demand = _demand(solved)

    faults = Faults()
    labels = net["bus"].index.to_numpy()
    bus_vm = solved["res_bus"]["vm_pu"].reindex(net["bus"].index).to_numpy()
    topology = topology_of(solved, {"bus": bus, "branch": branch}, labels, flat.in_service, weight, bus_vm, faults)
    found = terminals(net, faults, _terminal_powers(solved) | dict(fixed), bus_vm)
    faults.check()

    compensated, svc_admittance = _compensators(solved, topology, len(bus))
    return PowerFlow(
        topology=topology,
        admittance=sparse.csr_matrix(admittance + sparse.diags(svc_admittance)),
        two_ports=two_ports,
        voltage=vm * np.exp(1j * va),
        demand=demand,
        regulated=_regulated_points(ppc),
        compensated=compensated,
        unit_mva=_unit_powers(net, solved, fixed),
        terminals=found,
        limited=dict(fixed),
    )


def _terminal_powers(solved: Net) -> dict[Key, complex]:
    """Return the MVA of each terminal whose power the power flow decides."""
    found: dict[Key, complex] = {}
    for et, end in (("dcline", "from_"), ("dcline", "to_"), ("vsc", ""), ("svc", ""), ("ssc", "")):
        table = Table(solved, et, Faults())
        if len(table):
            results = Table(solved, f"res_{et}", Faults())
            power = -(results.numbers(f"p_{end}mw", 0.0) + 1j * results.numbers(f"q_{end}mvar", 0.0))
            bus = table.bus_positions(f"{end}bus", np.zeros(len(table), dtype=bool))
            keys = zip([et] * len(table), table.frame.index.tolist(), bus.tolist(), strict=True)
            found.update(zip(keys, power.tolist(), strict=True))
    return found


def _unit_powers(net: Net, solved: Net, fixed: Mapping[Key, complex]) -> Phasors:
    """Return the MVA that each unit feeds in."""
    powers = []
    for et in UNIT_TABLES:
        results = solved[f"res_{et}"].reindex(net[et].index)
        p_mw, q_mvar = (np.nan_to_num(results[column].to_numpy(float)) for column in ("p_mw", "q_mvar"))
        powers.append(_INFEED_SIGN[et] * (p_mw + 1j * q_mvar))
    power = np.concatenate(powers)
    running = np.concatenate(
        [Table(solved, et, Faults()).flags("in_service", absent=True) for et in ("gen", "ext_grid")]
    )
    for (et, element, _), mva in fixed.items():
        if et == "gen":  # The gens are the first units.
            power[net[et].index.get_loc(element)] = mva
    return np.asarray(power.real + 1j * CaseMvar.of(net).shared(power.imag, running))


class CaseMvar(NamedTuple):
    """The gens and ext_grids to which a solved case gives a reactive power of their own."""

    unit: Ints
    bus: Ints
    """The same number for those on one bus."""
    mvar: Floats
    rating_mva: Floats

    @classmethod
    def of(cls, net: Net) -> "CaseMvar":
        tables = [Table(net, et, Faults()) for et in ("gen", "ext_grid")]
        bus, mvar, mva = (
            np.concatenate([each.numbers(name) for each in tables]) for name in ("bus", OWN_MVAR, "sn_mva")
        )
        unit = np.flatnonzero(~np.isnan(bus + mvar) & (mva > 0))
        return cls(unit, np.unique(bus[unit], return_inverse=True)[1], mvar[unit], mva[unit])

    def shared(self, q_mvar: Floats, running: Bools) -> Floats:
        """Return each unit's Mvar. Those on one bus keep their own, and share the change of their sum by rating."""
        on = running[self.unit]
        unit, bus, own_mvar, mva = self.unit[on], self.bus[on], self.mvar[on], self.rating_mva[on]
        buses = len(self.bus)
        change_per_mva = ratio(sum_by(bus, q_mvar[unit] - own_mvar, buses), sum_by(bus, mva, buses))
        shared = q_mvar.copy()
        shared[unit] = own_mvar + mva * change_per_mva[bus]
        return shared


def _check_converters(net: Net) -> None:
    faults = Faults()
    refuse_unknown_converters(net, faults)
    vsc = Table(net, "vsc", faults)
    vsc.refuse(
        vsc.flags("in_service", absent=True) & ~vsc.flags("controllable", absent=True),
        "a converter that is not controllable has no defined power",
        "Make it controllable, or replace it by an sgen",
    )
    faults.check()


def _run(net: Net) -> Net:
    """A copy of the net, solved by runpp."""
    from pandapower import runpp

    solved = scratch_copy(net, rows=True)
    options = pf_options(net)
    solved["user_pf_options"] = {name: options[name] for name in options.keys() - {"only_v_results", "recycle"}}
    try:
        with quiet_pandapower():
            # Compiling takes longer than it saves.
            runpp(solved, calculate_voltage_angles=True, numba=False, **first_guess(net))
    except Exception as error:
        failure = "runpp failed"
        if options.get("enforce_q_lims"):
            failure += " with the reactive limits that net.user_pf_options enforces"
        raise NoPowerFlow(f"{failure} ({error})", "Mend the net until runpp converges") from error
    return solved


def _with_fixed_powers(net: Net, fixed: Mapping[Key, complex]) -> Net:
    """Return a copy with an sgen in the place of each of these sources. A vsc stays, since its DC grid needs it."""
    from pandapower import create_sgen

    scratch = scratch_copy(net, rows=True)
    for (et, element, bus), power in fixed.items():
        if et == "vsc":
            scratch[et].loc[element, ["control_mode_ac", "control_value_ac"]] = "q_mvar", -power.imag
        else:
            scratch[et].loc[element, "in_service"] = False
            with quiet_pandapower():
                create_sgen(scratch, scratch["bus"].index[bus], power.real, power.imag)
    return scratch


def first_guess(net: Net) -> dict[str, float]:
    """The mean set point, from which runpp starts too. Its own queries for that take a third of its time."""
    if pf_options(net).keys() & {"init", "init_vm_pu"} or len(net.get("vsc", ())):
        return {}
    set_points = np.concatenate([net[et]["vm_pu"][net[et]["in_service"].astype(bool)] for et in ("ext_grid", "gen")])
    return {"init_vm_pu": float(set_points.mean())} if len(set_points) else {}


def _behind_fixed_sscs(ppc: dict[str, Any]) -> Floats:
    """An ssc that is not controllable is a constant voltage behind one more branch."""
    from pandapower.pypower import idx_ssc as column

    ssc = ppc["ssc"].real
    ssc = ssc[(ssc[:, column.SSC_STATUS] == 1) & (ssc[:, column.SSC_CONTROLLABLE] == 0)]
    branch = np.zeros((len(ssc), ppc["branch"].shape[1]))
    branch[:, [F_BUS, T_BUS]] = ssc[:, [column.SSC_BUS, column.SSC_INTERNAL_BUS]]
    branch[:, [BR_R, BR_X]] = ssc[:, [column.SSC_R, column.SSC_X]]
    branch[:, [TAP, BR_STATUS]] = 1
    return branch


def _synchronising_coefficients(base_mva: float, bus: Floats, branch: Floats, vm: Floats, va: Floats) -> Floats:
    """Each branch's MW/rad, or zero if one of its ends is not supplied."""
    start, end = branch_ends(branch)
    susceptance = branch[:, BR_X] / (branch[:, BR_R] ** 2 + branch[:, BR_X] ** 2) / tap_ratio(branch)
    angle = va[start] - va[end] - np.radians(branch[:, SHIFT])
    weight: Floats = base_mva * vm[start] * vm[end] * susceptance * np.cos(angle)
    weight[np.isnan(bus[start, VM] + bus[end, VM] + weight)] = 0.0
    return weight


def _admittances(base_mva: float, bus: Floats, branch: Floats) -> tuple[Any, TwoPorts]:
    """The admittance matrix in MVA, and the branches in it.

    The solver's own matrix joins each ssc and vsc to an inner bus, which would act here as an infinite one.
    """
    from pandapower.pypower.makeYbus import makeYbus

    start, end = branch_ends(branch)
    supplied = np.isfinite(bus[:, VM]) & (bus[:, BUS_TYPE] != ISOLATED)
    energised = supplied[start] & supplied[end] & (branch[:, BR_STATUS] == 1)
    y_bus, y_from, y_to = makeYbus(base_mva, bus, branch[energised])
    return base_mva * y_bus, TwoPorts(start[energised], end[energised], base_mva * y_from, base_mva * y_to)


def _demand(solved: Net) -> Demand:
    """The shares follow from what a demand of 1 + j would draw at two voltages."""
    from pandapower.pypower.makeSbus import makeSbus

    bus = solved["_ppc"]["bus"].real.copy()
    rated_mva = np.nan_to_num(bus[:, PD] + 1j * bus[:, QD])
    if not solved["_options"]["voltage_depend_loads"]:
        return Demand(rated_mva, 0 * rated_mva, 0 * rated_mva)
    bus[:, [PD, QD]] = 1.0
    no_gens = solved["_ppc"]["gen"][:0]
    at_zero, at_two = (-makeSbus(1.0, bus, no_gens, vm=np.full(len(bus), vm)) - (1 + 1j) for vm in (0.0, 2.0))
    impedance_share = (at_two + at_zero) / 2
    return Demand(rated_mva, impedance_share, -at_zero - impedance_share)


def _regulated_points(ppc: dict[str, Any]) -> Bools:
    bus_type = ppc["bus"][:, BUS_TYPE].real
    regulated: Bools = bus_type == SLACK
    # The solver's own list leaves out the buses whose units have reached a reactive limit that it enforces.
    regulated[ppc["internal"].get("pv", np.flatnonzero(bus_type == PV))] = True
    return regulated


def _compensators(solved: Net, topology: Topology, points: int) -> tuple[Bools, Phasors]:
    """By point: whether an svc, ssc or vsc holds the voltage, and the admittance of the svcs that do not."""
    compensated = np.zeros(points, dtype=bool)
    admittance = np.zeros(points, dtype=complex)
    for name in ("svc", "ssc", "vsc"):
        table = Table(solved, name, Faults())
        bus = table.bus_positions("bus", np.zeros(len(table), dtype=bool))
        active = table.flags("in_service", absent=True) & topology.in_service[bus]
        holds_voltage = table.flags("controllable", absent=True) & (table.texts("control_mode_ac") != "q_mvar")
        compensated[topology.point[bus[active & holds_voltage]]] = True
        fixed = active & ~holds_voltage
        if name == "svc" and fixed.any():
            rated_mvar = solved["res_svc"]["q_mvar"].to_numpy(float) / topology.voltage[bus] ** 2
            np.add.at(admittance, topology.point[bus[fixed]], -1j * np.nan_to_num(rated_mvar[fixed]))
    return compensated, admittance
