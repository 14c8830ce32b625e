"""The power of each vsc without a power flow, from the lossless balance of its DC grid."""

import numpy as np

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.dynamics.kron import Branches
from pp_inertia.errors import Faults


class _DcGrids:
    """The connected parts of the DC network. What is out of service is in one more grid, that of the position −1."""

    def __init__(self, net: Net, faults: Faults) -> None:
        buses = Table(net, "bus_dc", faults)
        self._labels = buses.frame.index
        self._energised = np.append(buses.flags("in_service", absent=True), False)
        self.size = len(self._energised)
        lines = Table(net, "line_dc", faults)
        start = self.positions(lines, "from_bus_dc")
        end = self.positions(lines, "to_bus_dc")
        used = (start >= 0) & (end >= 0)
        self.of_bus = Branches(self.size, start[used], end[used], np.ones(used.sum())).island

    def positions(self, table: Table, column: str = "bus_dc") -> Ints:
        """Where each row's bus is in net.bus_dc; −1 for a row that is out of service, or whose DC bus is."""
        at: Ints = self._labels.get_indexer(table.frame[column]) if len(table) else np.arange(0)
        active = table.flags("in_service", absent=True)
        table.refuse(active & (at < 0), f"{column} is not in net.bus_dc", "Name a DC bus that exists")
        return np.where(active & self._energised[at], at, -1)

    def total(self, positions: Ints, values: Floats | Bools) -> Floats:
        """Add up values at these DC buses by grid."""
        return sum_by(self.of_bus[positions], values, self.size)


def vsc_set_points(net: Net, vsc: Table) -> Floats:
    """A vsc that controls power feeds its set point, and the one that controls DC voltage the rest."""
    grids = _DcGrids(net, vsc.faults)
    dc_bus = grids.positions(vsc)
    grid = grids.of_bus[dc_bus]
    ac_in_service = Table(net, "bus", vsc.faults).flags("in_service", absent=True)
    active = (dc_bus >= 0) & ac_in_service[vsc.bus_positions("bus", dc_bus >= 0)]
    holds_voltage = active & (vsc.texts("control_mode_dc") != "p_mw")

    sources = Table(net, "source_dc", vsc.faults)
    dc_slacks = grids.total(dc_bus, holds_voltage) + grids.total(grids.positions(sources), np.ones(len(sources)))
    no_set_point = active & ((vsc.texts("control_mode_ac") == "slack") | ~vsc.flags("controllable", absent=True))
    unknown_powers = dc_slacks + grids.total(dc_bus, no_set_point)
    underdetermined = holds_voltage & (unknown_powers[grid] > 1)
    unbalanced = active & (dc_slacks[grid] == 0)
    vsc.refuse(
        no_set_point | underdetermined | unbalanced,
        "its power does not follow from the set points of its DC grid",
        'Use linearise="power_flow" or "ac", or list the events in net.inertia_event',
    )

    set_point = np.where(active & ~holds_voltage, vsc.numbers("control_value_dc", 0.0), 0.0)
    loads = Table(net, "load_dc", vsc.faults)
    load_mw = loads.numbers("p_dc_mw", 0.0) * loads.numbers("scaling", 1.0)
    drawn = grids.total(dc_bus, set_point) + grids.total(grids.positions(loads), load_mw)
    return np.where(holds_voltage, -drawn[grid], set_point)
