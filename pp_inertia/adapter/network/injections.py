"""Active power that enters or leaves the grid other than through a unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.dc_grid import vsc_set_points
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.errors import Faults

PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")
LOSSES = "losses_mw"
DRAWN = {"ward": ("ps_mw", "pz_mw"), "xward": ("ps_mw", "pz_mw"), "asymmetric_load": PHASES, "shunt": ("p_mw",)}
UNSUPPORTED_CONVERTERS = ("b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar")


@dataclass(frozen=True)
class Terminal:
    """An infeed that can fail but is no unit: one AC end of a DC link, or an asymmetric_sgen."""

    et: str
    element: int
    name: str | None
    bus: int
    p_mw: float
    """Fed into the grid."""
    far_bus: int = -1
    """The receiving end, if this is the sending end of a dcline."""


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


def terminals(net: Net, vsc_mw: pd.Series | None, faults: Faults) -> list[Terminal]:
    """All that are in service. `vsc_mw` is from the power flow, if there is one."""
    refuse_unknown_converters(net, faults)
    found = _dcline_ends(Table(net, "dcline", faults))
    for name in ("vsc", "asymmetric_sgen"):
        table = Table(net, name, faults)
        rows, bus, power = _powers(table, PHASES)
        if name == "vsc" and len(rows):
            power = vsc_set_points(net, table) if vsc_mw is None else vsc_mw.fillna(0.0).to_numpy(float)
        names = table.texts("name")
        found += [Terminal(name, int(table.frame.index[row]), names[row], bus[row], power[row]) for row in rows]
    return found


def _dcline_ends(table: Table) -> list[Terminal]:
    active = table.flags("in_service", absent=True)
    from_bus = table.bus_positions("from_bus", active)
    to_bus = table.bus_positions("to_bus", active)
    p_mw = table.numbers("p_mw")
    table.refuse(active & ~np.isfinite(p_mw), "p_mw is missing", "Enter the power that it sends")

    sent = np.abs(p_mw)
    received = sent * (1 - table.numbers("loss_percent", 0.0) / 100) - table.numbers("loss_mw", 0.0)
    sender = np.where(p_mw > 0, from_bus, to_bus)
    receiver = np.where(p_mw > 0, to_bus, from_bus)
    names = table.texts("name")
    ends = []
    for row in np.flatnonzero(active & (from_bus >= 0) & (to_bus >= 0)):
        element = int(table.frame.index[row])
        ends.append(Terminal("dcline", element, names[row], receiver[row], received[row]))
        ends.append(Terminal("dcline", element, names[row], sender[row], -sent[row], far_bus=receiver[row]))
    return ends
