"""From a pandapower net to its swing model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.injections import refuse_slack_converters
from pp_inertia.adapter.network.omissions import passed_over
from pp_inertia.adapter.network.power_flow import NoPowerFlow, PowerFlow, solve
from pp_inertia.adapter.network.topology import Topology, flat_topology
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, check_base_value, check_net
from pp_inertia.adapter.tables.numbering import bus_label, case_numbers
from pp_inertia.adapter.units.data import SwitchedOn, Units, read_units
from pp_inertia.adapter.units.plausibility import (
    reactive_limits,
    reactive_overloads,
    refuse_assumptions,
    unit_notes,
    unknown_types,
)
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.common.checks import one_of
from pp_inertia.dynamics.ac import OperatingPoint, Phasors
from pp_inertia.dynamics.grid import Machines, SwingGrid
from pp_inertia.errors import Faults, InputError, listing, rows_of


@dataclass(frozen=True, eq=False)
class Model:
    """A swing model with the labels that tie it to the net."""

    grid: SwingGrid
    units: Units
    buses: pd.Index
    numbers: pd.Series | None
    options: ModelOptions
    notes: list[str]
    """What the user should know about the data."""
    omissions: list[str]
    """The notes on data that were passed over."""
    suspects: list[str]
    """What to check if the model is unstable."""
    flow: PowerFlow | None

    def with_grid(self, grid: SwingGrid) -> Model:
        return replace(self, grid=grid)

    def label(self, position: int) -> str:
        return bus_label(self.numbers, self.buses[position])

    def node_labels(self) -> pd.Index:
        """Bus indices in the bus model. In the machine model 'gen 3' for a machine and 'bus 7' for a bus."""
        grid = self.grid
        buses = self.buses[grid.node_bus]
        if self.options.model == "bus":
            return pd.Index(buses, name="bus")
        behind_reactance = np.isfinite(grid.machines.link[grid.node_unit])
        labels = np.where(behind_reactance, self.units.label[grid.node_unit], [f"bus {bus}" for bus in buses])
        return pd.Index(labels, name="node")

    def instability(self) -> str | None:
        """Why the reduced Laplacian is not positive semidefinite, if it is not."""
        if not self.grid.unstable_modes:
            return None
        suspects = ", and ".join(self.suspects) or "whether the power flow is beyond a stability limit"
        return (
            f"The reduced Laplacian has negative eigenvalues ({self.grid.unstable_modes}), "
            f"so the swing model is unstable. Check {suspects}."
        )

    def positions(self, buses: object, what: str) -> Ints:
        """Where these energised buses are in net.bus."""
        labels = pd.Index(np.atleast_1d(np.asarray(buses, dtype=object)))
        found = self.buses.get_indexer(labels)
        if (found < 0).any():
            raise InputError(f"{what}: bus {listing(map(repr, labels[found < 0]))} is not in net.bus. Use bus indices.")
        if not self.grid.live[found].all():
            dead = listing(labels[~self.grid.live[found]])
            raise InputError(f"{what}: bus {dead} is out of service or has no source. Name energised buses only.")
        return np.asarray(found)

    def disturbed(self, buses: Sequence[int] | str | None) -> Ints:
        """The positions of the nodes' buses, of "all" energised buses, or of those listed."""
        if isinstance(buses, str):
            one_of("buses", buses, ["all"])
            return np.flatnonzero(self.grid.live)
        return np.unique(self.grid.node_bus if buses is None else self.positions(buses, "buses"))


def read_model(net: Net, options: ModelOptions, faults: Faults | None = None, switched_on: SwitchedOn = None) -> Model:
    """Read the swing model, and raise the net's faults together with those already in `faults`.

    With `switched_on`, the model is for periods with their own dispatch, so a machine that pumps in the net keeps its
    droop. The net is not changed.
    """
    reader = ModelReader(net, options, faults, switched_on)
    if options.linearise == "flat":
        model = reader.model(reader.units, None)
    else:
        model = reader.model(reader.stated, solve(net, reader.topology))
    if instability := model.instability():
        model.notes.append(instability)
    return model


class ModelReader:
    """Reads and checks a net once, and gives its swing model at any operating point."""

    def __init__(
        self, net: Net, options: ModelOptions, faults: Faults | None = None, switched_on: SwitchedOn = None
    ) -> None:
        check_net(net)
        check_base_value("sn_mva", net.get("sn_mva"))
        faults = faults or Faults()
        self.options = options
        self.stated = read_units(net, faults, switched_on)
        """The units as their tables state them."""
        self.units = self.stated
        """The same without the droop of those that are known to pump."""
        if switched_on is None:
            awaits_flow = self.stated.is_slack & (options.linearise != "flat")
            self.units = self.stated.dispatched(np.where(awaits_flow, 0.0, self.stated.p_mw))
        self.topology = flat_topology(net, faults)
        running = self.units.in_service & self.topology.in_service[self.units.bus]
        if options.strict:
            refuse_assumptions(self.units, running, options.model == "machine", faults)
        faults.check()
        refuse_slack_converters(net, _buses_with_a_source(self.units, self.topology, running))
        self._f_hz = float(net["f_hz"])
        self._buses = net["bus"].index
        self._numbers = case_numbers(net)
        self._passed_over = passed_over(net)
        self._reactive_limits = reactive_limits(net)

    def model(self, units: Units, flow: PowerFlow | None) -> Model:
        """Return the model with these units, at their power flow or else on the flat network."""
        options = self.options
        topology = flow.topology if flow else self.topology
        running = units.in_service & topology.in_service[units.bus]
        power = np.zeros(len(running), dtype=complex)
        if flow:  # Each output is now known, with losses, limits and a distributed slack.
            power = flow.power(units)
            output = np.where(units.generating & running, power.real, units.p_mw)
            units = replace(units.dispatched(output), slack_weight=np.full(len(output), np.nan))

        machines = _machines(units, topology, power.imag, self._f_hz, options)
        ac = None
        if flow and options.linearise == "ac":
            ac = _operating_point(flow, units, power, spinning=running & (machines.inertia > 0))
        grid = SwingGrid(self._f_hz, topology.branches, topology.point, machines, running, ac)
        _check_supply(self._buses, grid, topology)

        live = running & grid.live[units.bus]
        omissions = unknown_types(units, live) + self._passed_over
        notes = unit_notes(units, live, options.model == "machine") + omissions + _grid_notes(self._buses, grid, units)
        suspects = reactive_overloads(units, live, power.imag, self._reactive_limits)
        if topology.negative:
            suspects.append(f"the negative branch weights of {'; '.join(topology.negative)}")
        return Model(grid, units, self._buses, self._numbers, options, notes, omissions, suspects, flow)


def _buses_with_a_source(units: Units, topology: Topology, running: Bools) -> Bools:
    """Those whose island has a grid-forming unit."""
    island = topology.branches.island[topology.point]
    grid_forming = units.generating & (units.stiff | (units.inertia_mws + units.damping_mw_per_hz > 0))
    return np.isin(island, island[units.bus[running & grid_forming]])


def _machines(units: Units, topology: Topology, q_mvar: Floats, f_hz: float, options: ModelOptions) -> Machines:
    # A converter with droop alone acts like the inertia m = τ·d of its power measurement (section II-A).
    droop_only = units.generating & ~units.stiff & (units.inertia_mws == 0)
    inertia = np.where(droop_only, options.tau_s * units.damping_mw_per_hz * f_hz / 2, units.inertia_mws)
    link = np.full(len(inertia), np.inf)
    if options.model == "machine":
        # E·V·cos(δ − θ)/x′ = V²/x′ + Q for a constant voltage E behind the reactance.
        link = ratio(units.sn_mva * topology.voltage[units.bus] ** 2, units.xds_pu, np.inf) + q_mvar
        link[np.isnan(link)] = np.inf
    return Machines(
        bus=np.maximum(units.bus, 0),
        inertia=inertia,
        damping=units.damping_mw_per_hz,
        link=link,
        generating=units.generating,
        governed=units.generating & ~droop_only,
        stiff=units.stiff,
        follows_bus=units.follows_bus,
    )


def _operating_point(flow: PowerFlow, units: Units, power: Phasors, spinning: Bools) -> OperatingPoint:
    # A machine holds the voltage of its own node, so that of its terminals is free to move.
    held = flow.held_without(units.bus[spinning & units.regulates_voltage])
    susceptance = ratio(units.sn_mva, units.xds_pu)
    load_slope = flow.demand.slope(np.abs(flow.voltage))
    return OperatingPoint(flow.admittance, flow.voltage, power, susceptance, load_slope, np.flatnonzero(held))


def _check_supply(buses: pd.Index, grid: SwingGrid, topology: Topology) -> None:
    if not grid.live.any():
        raise InputError(
            "The net has no source: no gen, ext_grid, sgen or storage in service has inertia or droop. "
            "Put one in service, or enter h_s and sn_mva for the units that form the grid."
        )
    unsupplied = grid.live & np.isnan(topology.voltage)
    if unsupplied.any():
        raise NoPowerFlow(
            f"the island of {rows_of('bus', buses[unsupplied])} has no slack", "Make one of its gens a slack"
        )


def _grid_notes(buses: pd.Index, grid: SwingGrid, units: Units) -> list[str]:
    notes = []
    stiff = grid.running & units.stiff
    if stiff.any():
        notes.append(
            f"{rows_of('ext_grid', units.element[stiff])}: no rating and no inertia, "
            "so taken as a stiff bus whose frequency never moves. "
            "If it stands for a machine or a finite system, enter sn_mva and h_s."
        )
    has_unit = np.zeros(len(grid.point), dtype=bool)
    has_unit[units.bus[grid.running]] = True
    stranded = has_unit & ~grid.live
    if stranded.any():
        notes.append(f"{rows_of('bus', buses[stranded])}: in an island with no source, and left out.")
    return notes
