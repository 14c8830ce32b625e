"""The power flows of many dispatches of one net, as runpp would give them, from one that it has solved.

runpp takes some tens of milliseconds for a net of any size, which a year of hours cannot afford. So its solution of
one dispatch gives the network, and Newton's method then solves the others together. It does so only for what is
plain in pandapower: buses with a given power or voltage, loads that follow the voltage, and DC lines. A dispatch
that needs more, or that it cannot solve, is left to runpp.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_inertia.adapter.network.injections import DcLines, Terminal
from pp_inertia.adapter.network.loads import Loads
from pp_inertia.adapter.network.power_flow import CaseMvar, Demand, PowerFlow, by_part
from pp_inertia.adapter.network.reactive import Ratings
from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES, Units
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.dynamics.ac import Phasors, power_jacobian
from pp_inertia.dynamics.network import LOW_VOLTAGE
from pp_inertia.errors import Faults

MOST_ITERATIONS = 10
TOLERANCE_MVA = 1e-7
"""At each point. It is ten times finer than runpp's on a base of 100 MVA."""
NO_LIMIT_MVAR = 1e9
"""What pandapower takes for a blank reactive limit."""
CONTROLLED_TABLES = ("svc", "ssc", "vsc", "tcsc")
NEUTRAL_OPTIONS = {
    *(
        "algorithm",
        "calculate_voltage_angles",
        "init",
        "init_va_degree",
        "init_vm_pu",
        "lightsim2grid",
        "max_iteration",
    ),
    *("numba", "switch_rx_ratio", "tolerance_mva", "trafo3w_losses", "trafo_loading", "trafo_model"),
    "voltage_depend_loads",
}
"""The options of runpp that only shape the network or steer its solver."""


class SetPoints(NamedTuple):
    """One dispatch. The arrays are by unit."""

    running: Bools
    slack: Bools
    p_mw: Floats
    """What it is set to feed in. That is zero for an ext_grid."""
    q_scale: Floats
    """The factor on the reactive power that the net gives it."""
    links: DcLines


class _Sources(NamedTuple):
    """What holds a voltage: the gens, the ext_grids, and the two ends of each dcline."""

    bus: Ints
    vm_pu: Floats
    low_mvar: Floats
    high_mvar: Floats
    slack_weight: Floats

    @classmethod
    def read(cls, net: Net) -> "_Sources":
        gen, ext_grid, dcline = (Table(net, et, Faults()) for et in ("gen", "ext_grid", "dcline"))

        def columns(table: Table, end: str, no_limit_mvar: float) -> list[Any]:
            limits = [
                table.numbers(f"{side}_q_{end}mvar", sign * no_limit_mvar) if no_limit_mvar else np.zeros(len(table))
                for side, sign in (("min", -1), ("max", 1))
            ]
            bus = table.bus_positions(f"{end}bus", np.zeros(len(table), bool))
            return [bus, table.numbers(f"vm_{end}pu"), *limits, table.numbers("slack_weight", 0.0)]

        ends = (columns(dcline, end, NO_LIMIT_MVAR) for end in ("from_", "to_"))
        parts = [columns(gen, "", NO_LIMIT_MVAR), columns(ext_grid, "", 0.0), *ends]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class NearbyFlows:
    """Reads a net once, for the power flows of other dispatches."""

    def __init__(self, net: Net, units: Units) -> None:
        tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
        controlled = (Table(net, et, Faults()).flags("in_service", absent=True).any() for et in CONTROLLED_TABLES)
        options = {name for name, value in pf_options(net).items() if value}
        self._is_plain = options <= NEUTRAL_OPTIONS and not any(controlled)
        self._units = units
        self._sources = _Sources.read(net)
        self._loads = Loads.read(net, Faults())
        self._case_mvar = CaseMvar.of(net)
        self._ratings = Ratings(net)
        self._q_mvar = np.concatenate([table.numbers("q_mvar", 0.0) for table in tables]) * units.p_factor
        cos_phi = np.concatenate([table.numbers("cos_phi") for table in tables])
        self._motor_tan_phi = np.where(units.et == "motor", np.tan(np.arccos(cos_phi.clip(-1, 1))), 0.0)

    def kind(self, set_points: SetPoints) -> bytes:
        """Return what dispatches must share to be solved together: the slacks, and the loads whose shares count."""
        loads = set_points.running[self._units.et == "load"] & self._loads.states_shares
        return np.append(set_points.slack, loads).tobytes()

    def solve(
        self, known: SetPoints, reference: PowerFlow, dispatches: Sequence[SetPoints], starts: Sequence[PowerFlow]
    ) -> list[PowerFlow | None]:
        """Return the power flow of each dispatch, or None where runpp has to find it.

        `reference` is runpp's for the dispatch `known`, which is of the same `kind`. The branches of every flow keep
        the weights that they have there. Each search begins at one of the `starts`.
        """
        if not (self._is_plain and dispatches):
            return [None] * len(dispatches)
        point = reference.topology.point
        island = reference.topology.branches.island
        sources = self._sources
        at_source = _incidence(point[sources.bus], len(island))
        slack = np.append(known.slack[self._units.regulates_voltage], np.zeros(2 * len(known.links.p_mw), bool))
        live = np.isin(island, island[point[sources.bus[slack]]])

        on, set_mw = (np.array(each) for each in zip(*map(self._of_sources, dispatches), strict=True))
        on &= live[point[sources.bus]]
        set_mw = np.where(on, set_mw, 0.0)
        unit_mva = np.array([self._given_mva(each) for each in dispatches])
        at_unit = _incidence(point[self._units.bus], len(island))
        change = (unit_mva - self._given_mva(known)) @ at_unit
        for (_, _, bus), mva in reference.limited.items():
            change[:, point[bus]] -= mva
        demand = reference.demand._replace(rated_mva=reference.demand.rated_mva - change)

        # The sources behind xwards have no bus, and always hold their voltage.
        regulated = (on @ at_source > 0) | (reference.regulated & ~np.isin(np.arange(len(island)), point))
        voltage = np.array([start.voltage for start in starts])
        case, source = np.nonzero(on)
        held = case, point[sources.bus[source]]
        voltage[held] = sources.vm_pu[source] * np.exp(1j * np.angle(voltage[held]))
        disagree = case[~np.isclose(np.abs(voltage[held]), sources.vm_pu[source])]
        free_angle = np.tile(live & (slack @ at_source == 0), (len(voltage), 1))
        voltage, solved = _newton(
            reference.admittance, voltage, set_mw @ at_source, demand, free_angle, live & ~regulated
        )
        solved &= np.abs(voltage[:, live]).min(axis=1) > LOW_VOLTAGE  # Below it may lie the unstable solution.
        solved[disagree] = False

        generated = voltage * np.conj(reference.admittance @ voltage.T).T + demand.rated_mva
        source_mva = self._shared(generated, at_source, on, on & slack, set_mw)
        flows: list[PowerFlow | None] = [None] * len(dispatches)
        for at in np.flatnonzero(solved).tolist():
            own_demand = demand._replace(rated_mva=demand.rated_mva[at])
            flow = replace(reference, voltage=voltage[at], demand=own_demand, regulated=regulated[at], limited={})
            flow = self._with_powers(flow, dispatches[at], unit_mva[at], source_mva[at])
            capabilities = self._ratings.sources(flow, self._units, dispatches[at].slack)
            if all(each.within_rating() is None for each in capabilities.values()):
                flows[at] = flow
        return flows

    def _of_sources(self, dispatch: SetPoints) -> tuple[Bools, Floats]:
        """Return which sources run, and the MW that they are set to feed in."""
        units = self._units.regulates_voltage
        links = dispatch.links
        on = np.concatenate([dispatch.running[units], links.active, links.active])
        return on, np.concatenate([dispatch.p_mw[units], *links.infeed_mw])

    def _given_mva(self, dispatch: SetPoints) -> Phasors:
        """Return what each unit that holds no voltage feeds in at rated voltage."""
        q_mvar = self._q_mvar * dispatch.q_scale + self._motor_tan_phi * dispatch.p_mw
        return np.where(dispatch.running & ~self._units.regulates_voltage, dispatch.p_mw + 1j * q_mvar, 0.0)

    def _shared(self, generated: Phasors, at_source: Any, on: Bools, slack: Bools, set_mw: Floats) -> Phasors:
        """Return each source's part of what is generated at its point, by pandapower's rules.

        Slacks share the active power by their weights. All share the reactive power by their ranges. Where the weights
        or the ranges are zero, the parts are equal.
        """

        def at_same_point(values: Any) -> Any:
            return values @ at_source @ at_source.T

        def parts(weight: Floats, sharing: Bools) -> tuple[Floats, Bools]:
            total = at_same_point(weight * sharing)
            equal = ratio(1.0 * sharing, at_same_point(1.0 * sharing))
            return np.where(total > 0, ratio(weight * sharing, total), equal), total > 0

        sources = self._sources
        own_point = generated @ at_source.T
        part, weighted = parts(sources.slack_weight, slack)
        kept_mw = np.where(slack & ~weighted, 0.0, set_mw)
        p_mw = kept_mw + part * (own_point.real - at_same_point(kept_mw))
        part, weighted = parts(sources.high_mvar - sources.low_mvar, on)
        least_mvar = sources.low_mvar * on * weighted
        q_mvar = part * own_point.imag + (least_mvar - part * at_same_point(least_mvar))
        return np.asarray(p_mw + 1j * q_mvar)

    def _with_powers(self, flow: PowerFlow, dispatch: SetPoints, given_mva: Phasors, source_mva: Phasors) -> PowerFlow:
        """Return a flow that has only its new voltages, with the powers of its units and terminals too."""
        units = self._units
        before = flow.topology.voltage
        bus_vm = np.where(np.isnan(before), np.nan, np.abs(flow.voltage[flow.topology.point]))
        regulating, *link_mva = np.split(source_mva, len(source_mva) - len(dispatch.links.p_mw) * np.array([2, 1]))

        unit_mva = np.where(np.isnan(bus_vm[units.bus]), 0.0, given_mva)
        unit_mva[units.regulates_voltage] = regulating
        unit_mva.imag = self._case_mvar.shared(unit_mva.imag, dispatch.running)
        if flow.demand.impedance_share.any() or flow.demand.current_share.any():
            loads = units.et == "load"
            unit_mva[loads] = by_part(unit_mva[loads], self._loads.factor(np.nan_to_num(bus_vm[self._loads.bus])))

        def following_voltage(end: Terminal) -> Terminal:
            change = np.nan_to_num(bus_vm[end.bus] ** 2 - before[end.bus] ** 2)
            return replace(end, power=end.power - end.impedance_mva * change)

        others = [following_voltage(end) for end in flow.terminals if end.et != "dcline"]
        ends = [*dispatch.links.ends(np.array(link_mva)), *others]
        return replace(flow, topology=replace(flow.topology, voltage=bus_vm), unit_mva=unit_mva, terminals=ends)


def _incidence(point: Ints, points: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(point)), (np.arange(len(point)), point)), (len(point), points))


def _newton(
    admittance: Any, voltage: Phasors, generated_mw: Floats, demand: Demand, free_angle: Bools, free_voltage: Bools
) -> tuple[Phasors, Bools]:
    """Solve many cases as one block-diagonal system, from these voltages. Return them, and which cases converged.

    Arrays are by case and point.
    """
    converged = np.zeros(len(voltage), bool)
    going = np.arange(len(voltage))
    for _ in range(MOST_ITERATIONS):
        own_demand = demand._replace(rated_mva=demand.rated_mva[going])
        magnitude = np.abs(voltage[going])
        mismatch = voltage[going] * np.conj(admittance @ voltage[going].T).T
        mismatch += own_demand.at(magnitude) - generated_mw[going]
        mismatch = mismatch.real * free_angle[going] + 1j * mismatch.imag * free_voltage[going]
        size = np.abs(mismatch).max(axis=1)
        converged[going[size < TOLERANCE_MVA]] = True
        hopeful = (size >= TOLERANCE_MVA) & (size < NO_LIMIT_MVAR)
        going = going[hopeful]
        if not len(going):
            break
        networks = sparse.kron(sparse.identity(len(going)), admittance, "csr")
        jacobian = power_jacobian(networks, voltage[going].ravel(), own_demand.slope(magnitude)[hopeful].ravel())
        free = np.flatnonzero(np.append(free_angle[going], free_voltage[going]))
        try:
            factors = splu(jacobian[free][:, free].tocsc())
        except RuntimeError:  # It is singular.
            break
        step = np.zeros(2 * voltage[going].size)
        step[free] = factors.solve(np.append(mismatch[hopeful].real, mismatch[hopeful].imag)[free])
        angle, log_voltage = step.reshape(2, len(going), -1)
        voltage[going] *= np.exp(-np.clip(log_voltage, -1.0, 1.0) - 1j * angle)
    return voltage, converged
