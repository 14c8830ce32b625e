"""Active power that enters or leaves the grid other than through a unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.dynamics.kron import Branches
from pp_inertia.errors import Faults

PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")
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
        if len(table := Table(net, name, faults)):
            rows, bus, power = _powers(table, columns)
            total -= sum_by(bus[rows], (_shunts(net, table, bus) if name == "shunt" else power)[rows], len(total))
    return total


def _powers(table: Table, columns: tuple[str, ...]) -> tuple[Ints, Ints, Floats]:
    """The rows in service, and every row's bus and power."""
    bus = table.bus_positions("bus", active := table.flags("in_service", absent=True))
    power = sum(table.numbers(column, 0.0) for column in columns) * table.numbers("scaling", 1.0)
    return np.flatnonzero(active & (bus >= 0)), bus, power


def _shunts(net: Net, table: Table, bus: Ints) -> Floats:
    """p_mw is for one step at the shunt's own rated voltage, unless a table gives each step's."""
    power, tabled = table.numbers("p_mw", 0.0) * table.numbers("step", 1.0), table.numbers("step_dependency_table") == 1
    if tabled.any():
        steps = Table(net, "shunt_characteristic_table", table.faults)
        known = dict(
            zip(
                zip(steps.numbers("id_characteristic"), steps.numbers("step"), strict=True),
                steps.numbers("p_mw", 0.0),
                strict=True,
            )
        )
        keys = zip(table.numbers("id_characteristic_table"), table.numbers("step"), strict=True)
        power = np.where(tabled, [known.get(key, np.nan) for key in keys], power)
        missing = np.isnan(power) & table.flags("in_service", absent=True)
        table.refuse(missing, "its step is not in net.shunt_characteristic_table", "Add it there")
    return power * ratio(Table(net, "bus", Faults()).numbers("vn_kv")[bus], table.numbers("vn_kv"), 1.0) ** 2


def refuse_unknown_converters(net: Net, faults: Faults) -> None:
    for name in UNSUPPORTED_CONVERTERS:
        table = Table(net, name, faults)
        remedy = 'Model each of its AC ends as an sgen, or list the events in net.inertia_event with linearise="flat"'
        table.refuse(table.flags("in_service", absent=True), "the output of this converter type cannot be read", remedy)


def refuse_slack_converters(net: Net, live: Bools) -> None:
    """One that feeds an island with no other source is left out with that island."""
    table = Table(net, "vsc", faults := Faults())
    slack = table.flags("in_service", absent=True) & (table.texts("control_mode_ac") == "slack")
    table.refuse(
        slack & live[table.bus_positions("bus", slack)],
        "as an AC slack it would hold the frequency of an island that has sources of its own",
        "Replace it by an ext_grid if it does, or by a gen with the inertia and droop that it gives",
    )
    faults.check()


def terminals(net: Net, vsc_mw: pd.Series | None, faults: Faults) -> list[Terminal]:
    refuse_unknown_converters(net, faults)
    found = _dclines(Table(net, "dcline", faults))
    for name in ("vsc", "asymmetric_sgen"):
        rows, bus, power = _powers(table := Table(net, name, faults), PHASES)
        if name == "vsc" and len(rows):
            power = _set_points(net, table) if vsc_mw is None else vsc_mw.fillna(0.0).to_numpy(float)
        names = table.texts("name")
        found += [Terminal(name, int(table.frame.index[row]), names[row], bus[row], power[row]) for row in rows]
    return found


def _dclines(table: Table) -> list[Terminal]:
    active = table.flags("in_service", absent=True)
    start, end, sent = (
        table.bus_positions("from_bus", active),
        table.bus_positions("to_bus", active),
        table.numbers("p_mw"),
    )
    table.refuse(active & ~np.isfinite(sent), "p_mw is missing", "Enter the power that it sends")
    received = np.abs(sent) * (1 - table.numbers("loss_percent", 0.0) / 100) - table.numbers("loss_mw", 0.0)
    start, end, names = np.where(sent > 0, start, end), np.where(sent > 0, end, start), table.texts("name")
    terminals = []
    for row in np.flatnonzero(active & (start >= 0) & (end >= 0)):
        who = ("dcline", int(table.frame.index[row]), names[row])
        terminals += [Terminal(*who, end[row], received[row]), Terminal(*who, start[row], -abs(sent[row]), end[row])]
    return terminals


def _set_points(net: Net, table: Table) -> Floats:
    """Without losses: a vsc that controls power feeds its set point, and the one that controls DC voltage the rest."""
    faults, dc_buses = table.faults, Table(net, "bus_dc", table.faults)
    energised = np.append(dc_buses.flags("in_service", absent=True), False)

    def dc_bus(source: Table, column: str) -> Ints:
        """−1 for a row that is out of service, or whose DC bus is."""
        at: Ints = dc_buses.frame.index.get_indexer(source.frame[column]) if len(source) else np.arange(0)
        active = source.flags("in_service", absent=True)
        source.refuse(active & (at < 0), f"{column} is not in net.bus_dc", "Name a DC bus that exists")
        return np.where(active & energised[at], at, -1)

    lines, loads, sources = (Table(net, name, faults) for name in ("line_dc", "load_dc", "source_dc"))
    start, end = dc_bus(lines, "from_bus_dc"), dc_bus(lines, "to_bus_dc")
    used, size = (start >= 0) & (end >= 0), len(energised)
    island = Branches(size, start[used], end[used], np.ones(used.sum())).island  # the last is that of −1
    at, mode = dc_bus(table, "bus_dc"), table.texts("control_mode_dc")
    active = (at >= 0) & Table(net, "bus", faults).flags("in_service", absent=True)[table.bus_positions("bus", at >= 0)]
    mine, follows = island[at], active & (mode != "p_mw")
    setters = sum_by(mine, follows, size) + np.bincount(island[dc_bus(sources, "bus_dc")], minlength=size)
    unset = active & ((table.texts("control_mode_ac") == "slack") | ~table.flags("controllable", absent=True))
    table.refuse(
        unset | (follows & ((setters + sum_by(mine, unset, size))[mine] > 1)) | (active & (setters[mine] == 0)),
        "its power does not follow from the set points of its DC grid",
        'Use linearise="power_flow" or "ac", or list the events in net.inertia_event',
    )
    power = np.where(active & ~follows, table.numbers("control_value_dc", 0.0), 0.0)
    drawn = loads.numbers("p_dc_mw", 0.0) * loads.numbers("scaling", 1.0)
    balance = sum_by(mine, power, size) + sum_by(island[dc_bus(loads, "bus_dc")], drawn, size)
    return np.where(follows, -balance[mine], power)
