"""Active power that enters or leaves the grid other than through a unit."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.columns import Net, Table
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.dynamics.kron import Branches
from pp_inertia.errors import Faults

PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")
FIXED = {
    "ward": (-1, ("ps_mw", "pz_mw")),
    "xward": (-1, ("ps_mw", "pz_mw")),
    "shunt": (-1, ("p_mw",)),
    "asymmetric_load": (-1, PHASES),
    "asymmetric_sgen": (1, PHASES),
}
UNSUPPORTED_CONVERTERS = ("b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar")


@dataclass(frozen=True)
class Terminal:
    """One AC end of a DC link."""

    et: str
    element: int
    name: str | None
    bus: int
    p_mw: float
    """Fed into the grid."""
    far_bus: int = -1
    """The receiving end, if this is the sending end of a dcline."""


def fixed_injection(net: Net, faults: Faults) -> Floats:
    """MW fed in at each bus by wards, shunts and asymmetric elements, at rated voltage."""
    total = np.zeros(len(net["bus"]))
    for name, (sign, columns) in FIXED.items():
        table = Table(net, name, faults)
        if len(table):
            active = table.flags("in_service", absent=True)
            bus = table.bus_positions("bus", active)
            power = sum(table.numbers(column, 0.0) for column in columns) * table.numbers("scaling", 1.0)
            active &= bus >= 0
            total += sign * sum_by(bus[active], (power * table.numbers("step", 1.0))[active], len(total))
    return total


def dc_terminals(net: Net, faults: Faults) -> list[Terminal]:
    for name in UNSUPPORTED_CONVERTERS:
        table = Table(net, name, faults)
        remedy = "Model each of its AC ends as an sgen, or list the events in net.inertia_event"
        table.refuse(table.flags("in_service", absent=True), "the output of this converter type cannot be read", remedy)
    return _dclines(Table(net, "dcline", faults)) + _converters(net, faults)


def _dclines(table: Table) -> list[Terminal]:
    active = table.flags("in_service", absent=True)
    start, end, sent = (
        table.bus_positions("from_bus", active),
        table.bus_positions("to_bus", active),
        table.numbers("p_mw"),
    )
    table.refuse(active & ~np.isfinite(sent), "p_mw is missing", "Enter the power that it sends")
    received = np.abs(sent) * (1 - table.numbers("loss_percent", 0.0) / 100) - table.numbers("loss_mw", 0.0)
    start, end, names = np.where(sent < 0, end, start), np.where(sent < 0, start, end), table.texts("name")
    terminals = []
    for row in np.flatnonzero(active & (start >= 0) & (end >= 0) & (np.abs(sent) > 0)):
        who = ("dcline", int(table.frame.index[row]), names[row])
        terminals += [Terminal(*who, end[row], received[row]), Terminal(*who, start[row], -abs(sent[row]), end[row])]
    return terminals


def _converters(net: Net, faults: Faults) -> list[Terminal]:
    """A vsc that controls power feeds its set point; those that control DC voltage share their DC grid's rest."""
    table = Table(net, "vsc", faults)
    active = table.flags("in_service", absent=True)
    if not active.any():
        return []
    bus, names = table.bus_positions("bus", active), table.texts("name")

    def dc_bus(source: Table, column: str) -> Ints:
        return (
            np.asarray(net["bus_dc"].index.get_indexer(source.frame[column])) if len(source) else np.zeros(0, dtype=int)
        )

    lines, loads = Table(net, "line_dc", faults), Table(net, "load_dc", faults)
    start, end = dc_bus(lines, "from_bus_dc"), dc_bus(lines, "to_bus_dc")
    used = lines.flags("in_service", absent=True) & (start >= 0) & (end >= 0)
    island = Branches(len(net["bus_dc"]), start[used], end[used], np.ones(used.sum())).island
    table.refuse(active & (dc_bus(table, "bus_dc") < 0), "bus_dc is not in net.bus_dc", "Name a DC bus that exists")
    mine, follows = island[dc_bus(table, "bus_dc")], active & (table.texts("control_mode_dc") != "p_mw")
    power = np.where(active & ~follows, table.numbers("control_value_dc", 0.0), 0.0)
    drawn = loads.numbers("p_dc_mw", 0.0) * loads.numbers("scaling", 1.0) * loads.flags("in_service", absent=True)
    balance = sum_by(mine, power, len(island)) + sum_by(island[dc_bus(loads, "bus_dc")], drawn, len(island))
    power = np.where(follows, -balance[mine] / np.maximum(sum_by(mine, follows, len(island))[mine], 1), power)
    rows = np.flatnonzero(active & (bus >= 0))
    return [Terminal("vsc", int(table.frame.index[row]), names[row], bus[row], power[row]) for row in rows]
