"""The sources of reactive power that are no machines: converters, DC terminals, SVCs and STATCOMs.

pandapower lets each hold its voltage with any reactive power. Here it stays within its rating, in the power flow and
in the simulation. One that states no rating gets no more than its known size allows, which errs on the safe side.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.network.injections import Key, Terminal
from pp_inertia.adapter.network.power_flow import NoPowerFlow, PowerFlow, solve
from pp_inertia.adapter.network.topology import Topology
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import GIVEN, Units, read_limits, slack_units
from pp_inertia.adapter.units.limits import limits_of
from pp_inertia.common.arrays import Bools, known
from pp_inertia.errors import Faults, listing

MOST_POWER_FLOWS = 12
"""Each holds further sources at their limits, or follows an SVC's limit down with its voltage."""
TOLERANCE = 1e-3
"""The part of its range by which a source may exceed it."""


@dataclass(frozen=True)
class Capability:
    """What one source can give at the active power that it has. NaN stands for what is not known."""

    power: complex
    """The MVA that it feeds in."""
    sn_mva: float = math.nan
    """Its stated rating."""
    low_mvar: float = math.nan
    high_mvar: float = math.nan
    """Its stated limits."""
    size_mw: float = math.nan
    """What it is known to carry, which stands in for a rating."""

    @property
    def stated(self) -> tuple[float, float]:
        """The least and the most Mvar by its own data. A stated limit counts up to the rating."""
        room = _room(self.sn_mva, self.power.real)
        most = known(self.sn_mva, math.inf)
        low = -room if math.isnan(self.low_mvar) else max(self.low_mvar, -most)
        high = room if math.isnan(self.high_mvar) else min(self.high_mvar, most)
        return low, high

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most Mvar in a simulation. They include what it gives at rest."""
        room = _room(max(known(self.size_mw, 0.0), abs(self.power)), self.power.real)
        low, high = self.stated
        return min(known(low, -room), self.power.imag), max(known(high, room), self.power.imag)

    @property
    def unrated(self) -> bool:
        return all(map(math.isnan, [*self.stated, self.size_mw]))

    def within_rating(self) -> complex | None:
        """Return the nearest MVA that its data allow, or None if they allow what it gives."""
        low, high = self.stated
        q_mvar = min(max(self.power.imag, known(low, -math.inf)), known(high, math.inf))
        if abs(q_mvar - self.power.imag) <= TOLERANCE * max(known(high - low, 0.0), 1.0):
            return None
        return complex(self.power.real, q_mvar)


def _room(mva: float, p_mw: float) -> float:
    return 0.0 if abs(p_mw) > mva else math.sqrt(mva**2 - p_mw**2)


class Ratings:
    """What a net states of its units' and terminals' reactive power, for use at any operating point."""

    def __init__(self, net: Net) -> None:
        self._net = net
        self._low_mvar, self._high_mvar = (each.tolist() for each in read_limits(net, "q_mvar"))
        self._terminals: dict[Key, Capability | None] = {}

    def of_unit(self, units: Units, unit: int, power: complex) -> Capability:
        """Return the capability of a unit that feeds in these MVA."""
        size_mva = float(units.sn_mva[unit])
        stated_mva = size_mva if units.sn_origin[unit] == GIVEN else math.nan
        return Capability(power, stated_mva, self._low_mvar[unit], self._high_mvar[unit], size_mva)

    def of_terminals(self, flow: PowerFlow) -> dict[Key, Capability]:
        """Return the capability of each terminal that controls a voltage."""
        found = {}
        for terminal in flow.terminals:
            if terminal.key not in self._terminals:
                regulates = _regulates(self._net, terminal)
                self._terminals[terminal.key] = _capability(self._net, terminal) if regulates else None
            rated = self._terminals[terminal.key]
            voltage = flow.topology.voltage[terminal.bus]
            if rated and voltage > 0:
                scale = voltage**2 if terminal.et == "svc" else 1.0
                low, high = scale * rated.low_mvar, scale * rated.high_mvar
                found[terminal.key] = replace(rated, power=terminal.power, low_mvar=low, high_mvar=high)
        return found

    def sources(self, flow: PowerFlow, units: Units, slack: Bools) -> dict[Key, Capability]:
        """Return the capability of each source that a power flow must hold within its rating."""
        converters = np.flatnonzero((flow.unit_mva != 0) & units.converter & (units.et == "gen") & ~slack)
        gens = {
            ("gen", int(units.element[at]), int(units.bus[at])): self.of_unit(units, at, flow.unit_mva[at])
            for at in converters.tolist()
        }
        return gens | self.of_terminals(flow)


def _row(net: Net, terminal: Terminal) -> Table:
    return Table.of_rows(net, net[terminal.et].loc[[terminal.element]], terminal.et, Faults())


def _regulates(net: Net, terminal: Terminal) -> bool:
    """An ssc that is not controllable still answers a change of voltage, as a source behind its reactance."""
    if terminal.et == "svc":
        return bool(_row(net, terminal).flags("controllable", absent=True)[0])
    if terminal.et == "vsc":
        return bool(_row(net, terminal).texts("control_mode_ac")[0] == "vm_pu")
    return terminal.et in ("dcline", "ssc")


def _capability(net: Net, terminal: Terminal) -> Capability:
    """The limits of an svc are those at rated voltage."""
    row = _row(net, terminal)
    if terminal.et == "svc":
        square_kv = net["bus"]["vn_kv"].iloc[terminal.bus] ** 2
        angles = row.numbers("min_angle_degree", 90.0)[0], row.numbers("max_angle_degree", 180.0)[0]
        low, high = (-square_kv * _svc_siemens(row, angle) for angle in angles)
        return Capability(terminal.power, low_mvar=low, high_mvar=high)
    reactive = "q_mvar"
    if terminal.et == "dcline":
        reactive = "q_from_mvar" if row.bus_positions("from_bus", np.zeros(1, bool)) == terminal.bus else "q_to_mvar"
    (stated,), (active,) = (limits_of([row], power, 0.0) for power in (reactive, "p_mw"))
    return Capability(terminal.power, row.numbers("sn_mva")[0], stated.low[0], stated.high[0], active.high[0])


def _svc_siemens(row: Table, angle_degree: float) -> float:
    """Return the inductive susceptance (2(π − α) + sin 2α) / (π·x_l) + 1 / x_cvar at the firing angle α."""
    angle = math.radians(angle_degree)
    reactor = (2 * (math.pi - angle) + math.sin(2 * angle)) / (math.pi * row.numbers("x_l_ohm")[0])
    return float(reactor + 1 / row.numbers("x_cvar_ohm")[0])


def solve_within_ratings(net: Net, flat: Topology, units: Units) -> PowerFlow:
    """Run the power flow, in which a source that would exceed its stated rating gives its limit instead."""
    ratings = Ratings(net)
    slack = slack_units(net)
    fixed: dict[Key, complex] = {}
    for _ in range(MOST_POWER_FLOWS):
        try:
            flow = solve(net, flat, fixed)
        except NoPowerFlow as error:
            if not fixed:
                raise
            names = listing(dict.fromkeys(f"{et} {element}" for et, element, _ in fixed))
            cause = f"runpp converges only while {names} may give more reactive power than is rated"
            raise NoPowerFlow(cause, "Correct the rating or the voltage set point") from error
        sources = ratings.sources(flow, units, slack)
        new = {key: power for key, source in sources.items() if (power := source.within_rating()) is not None}
        for key, source in sources.items():
            if key not in fixed and _goes_with(net, key, new):
                new.setdefault(key, source.power)
        if not new:
            break
        fixed |= new
    return flow


def _goes_with(net: Net, key: Key, beyond: dict[Key, complex]) -> bool:
    """Tell whether a source within its rating is fixed too.

    The two ends of a dcline are fixed together. An ssc that is not controllable is fixed so that it acts at its own
    bus, where its limit can hold it.
    """
    et, element, _ = key
    if et == "ssc":
        return not net[et].at[element, "controllable"]
    return et == "dcline" and any(other[:2] == (et, element) for other in beyond)
