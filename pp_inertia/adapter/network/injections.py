"""Power that enters or leaves the grid other than through a unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_inertia.adapter.network.dc_grid import vsc_set_points
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels, ratio, sum_by
from pp_inertia.errors import Faults

PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")
LOSSES = "losses_mw"
DRAWN = {"ward": ("ps_mw", "pz_mw"), "xward": ("ps_mw", "pz_mw"), "asymmetric_load": PHASES, "shunt": ("p_mw",)}
UNSUPPORTED_CONVERTERS = ("b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar")
LINKS = ("dcline", "vsc", "asymmetric_sgen")
"""The tables of terminals that N-1 trips whichever way their power flows."""
EQUIVALENTS = ("ward", "xward", "asymmetric_load")
"""Those that it trips where they feed in."""
IN_SERIES = "in_series"
"""The column that marks a ward as one end of a series device. It only passes power on, and so is no infeed."""
COMPENSATORS = ("svc", "ssc")
TERMINAL_TABLES = (*LINKS, *EQUIVALENTS, *COMPENSATORS)

Key = tuple[str, int, int]
"""A table, an index in it, and a position in net.bus. The last tells the ends of a dcline apart."""


@dataclass(frozen=True)
class Terminal:
    """What can trip but is no unit: an AC end of a DC link, an equivalent, an asymmetric element or a compensator."""

    et: str
    element: int
    name: str | None
    bus: int
    power: complex
    """The MVA that it feeds into the grid."""
    far_bus: int = -1
    """The receiving end, if this is the sending end of a dcline."""
    impedance_mva: complex = 0j
    """What a ward's impedance draws at rated voltage."""
    in_series: bool = False

    @property
    def key(self) -> Key:
        return self.et, self.element, self.bus


def fixed_injection(net: Net, faults: Faults) -> Floats:
    """MW fed in at each bus by wards, shunts and asymmetric loads, at rated voltage."""
    total = np.zeros(len(net["bus"]))
    for name, columns in DRAWN.items():
        table = Table(net, name, faults)
        if not len(table):
            continue
        rows, bus, power = _powers(table, columns)
        if name == "shunt":
            power = _shunt_powers(net, table, bus)
        total -= sum_by(bus[rows], power[rows], len(total))
    return total


def case_losses(net: Net, faults: Faults) -> Floats:
    """By bus, the MW of losses that a solved case has noted at its slacks. The flat network has none of its own."""
    total = np.zeros(len(net["bus"]))
    for name in ("ext_grid", "gen"):
        if LOSSES in net[name]:
            table = Table(net, name, faults)
            bus = table.bus_positions("bus", np.zeros(len(table), dtype=bool))
            total += sum_by(bus[bus >= 0], table.numbers(LOSSES, 0.0)[bus >= 0], len(total))
    return total


def _powers(table: Table, columns: tuple[str, ...]) -> tuple[Ints, Ints, Floats]:
    """The rows in service, and every row's bus and power."""
    active = table.flags("in_service", absent=True)
    bus = table.bus_positions("bus", active)
    power = sum(table.numbers(column, 0.0) for column in columns) * table.numbers("scaling", 1.0)
    return np.flatnonzero(active & (bus >= 0)), bus, power


def _shunt_powers(net: Net, table: Table, bus: Ints) -> Floats:
    """p_mw is for one step at the shunt's own rated voltage, unless a table gives each step's."""
    power = table.numbers("p_mw", 0.0) * table.numbers("step", 1.0)
    tabulated = table.numbers("step_dependency_table") == 1
    if tabulated.any():
        power = np.where(tabulated, _tabulated_powers(net, table), power)
        missing = np.isnan(power) & table.flags("in_service", absent=True)
        table.refuse(missing, "its step is not in net.shunt_characteristic_table", "Add it there")
    bus_kv = Table(net, "bus", Faults()).numbers("vn_kv")[bus]
    return power * ratio(bus_kv, table.numbers("vn_kv"), 1.0) ** 2


def _tabulated_powers(net: Net, shunts: Table) -> Floats:
    """Each shunt's MW in net.shunt_characteristic_table, or NaN."""
    steps = Table(net, "shunt_characteristic_table", shunts.faults)
    listed = zip(steps.numbers("id_characteristic"), steps.numbers("step"), strict=True)
    power_of = dict(zip(listed, steps.numbers("p_mw", 0.0), strict=True))
    wanted = zip(shunts.numbers("id_characteristic_table"), shunts.numbers("step"), strict=True)
    return np.array([power_of.get(key, np.nan) for key in wanted])


def refuse_unknown_converters(net: Net, faults: Faults) -> None:
    for name in UNSUPPORTED_CONVERTERS:
        table = Table(net, name, faults)
        remedy = 'Model each of its AC ends as an sgen, or list the events in net.inertia_event with linearise="flat"'
        table.refuse(table.flags("in_service", absent=True), "the output of this converter type cannot be read", remedy)


def refuse_slack_converters(net: Net, live: Bools) -> None:
    """One that feeds an island with no other source is left out with that island."""
    faults = Faults()
    table = Table(net, "vsc", faults)
    slack = table.flags("in_service", absent=True) & (table.texts("control_mode_ac") == "slack")
    table.refuse(
        slack & live[table.bus_positions("bus", slack)],
        "as an AC slack it would hold the frequency of an island that has sources of its own",
        "Replace it by an ext_grid if it does, or by a gen with the inertia and droop that it gives",
    )
    faults.check()


def terminals(net: Net, faults: Faults, solved: Mapping[Key, complex] | None, voltage: Floats | None) -> list[Terminal]:
    """Return all that are in service.

    `solved` has the MVA that a power flow decides, and `voltage` that of each bus. Without one, both are None.
    """
    refuse_unknown_converters(net, faults)
    links = DcLines.read(net, faults)
    found = links.ends(links.infeed_mw)
    for name in TERMINAL_TABLES[1:]:
        table = Table(net, name, faults)
        if len(table):
            found += _single_terminals(net, table, voltage, has_power_flow=solved is not None)
    return [replace(each, power=(solved or {}).get(each.key, each.power)) for each in found]


def _single_terminals(net: Net, table: Table, voltage: Floats | None, *, has_power_flow: bool) -> list[Terminal]:
    rows, bus, p_mw = _powers(table, PHASES)
    power = p_mw + 1j * _powers(table.quiet(), ("q_a_mvar", "q_b_mvar", "q_c_mvar"))[2]
    impedance = np.zeros(len(table), complex)
    if table.name == "asymmetric_load":
        power = -power
    elif table.name in EQUIVALENTS:
        impedance = table.numbers("pz_mw", 0.0) + 1j * table.numbers("qz_mvar", 0.0)
        square = 1.0 if voltage is None else np.nan_to_num(voltage[bus], nan=1.0) ** 2
        power = -(table.numbers("ps_mw", 0.0) + 1j * table.numbers("qs_mvar", 0.0) + impedance * square)
    elif table.name == "vsc" and len(rows) and not has_power_flow:
        power = vsc_set_points(net, table).astype(complex)
    names = table.texts("name")
    in_series = table.flags(IN_SERIES, absent=False, blank=False)
    return [
        Terminal(
            table.name,
            int(table.frame.index[row]),
            names[row],
            int(bus[row]),
            complex(power[row]),
            impedance_mva=complex(impedance[row]),
            in_series=bool(in_series[row]),
        )
        for row in rows
    ]


class DcLines(NamedTuple):
    """The rows of net.dcline."""

    element: Ints
    name: Labels
    active: Bools
    bus: Ints
    """The from buses, and below them the to buses."""
    p_mw: Floats
    loss_percent: Floats
    loss_mw: Floats

    @classmethod
    def read(cls, net: Net, faults: Faults) -> "DcLines":
        table = Table(net, "dcline", faults)
        active = table.flags("in_service", absent=True)
        bus = np.array([table.bus_positions(column, active) for column in ("from_bus", "to_bus")])
        p_mw = table.numbers("p_mw")
        table.refuse(active & ~np.isfinite(p_mw), "p_mw is missing", "Enter the power that it sends")
        losses = table.numbers("loss_percent", 0.0), table.numbers("loss_mw", 0.0)
        return cls(
            table.frame.index.to_numpy(), table.texts("name"), active & (bus >= 0).all(axis=0), bus, p_mw, *losses
        )

    @property
    def infeed_mw(self) -> Floats:
        """What each end feeds in, with the rows of `bus`."""
        sent = np.abs(self.p_mw)
        received = sent * (1 - self.loss_percent / 100) - self.loss_mw
        return np.where(self.p_mw > 0, [-sent, received], [received, -sent])

    def ends(self, power: Any) -> list[Terminal]:
        """Return the receiving and then the sending end of each line in service. They feed in this `power`."""
        ends = []
        for row in np.flatnonzero(self.active).tolist():
            receiver = int(self.p_mw[row] > 0)
            for end, far_bus in ((receiver, -1), (1 - receiver, int(self.bus[receiver, row]))):
                bus, mva = int(self.bus[end, row]), complex(power[end, row])
                ends.append(Terminal("dcline", int(self.element[row]), self.name[row], bus, mva, far_bus))
        return ends
