"""From a net to the full dynamic model: the AC network, and a block for each unit that responds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.splits import Split
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.network.loads import Zip, voltage_dependent
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.block_reader import BlockReader
from pp_inertia.adapter.units.data import GENERATING
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.blocks import Block, Follower
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.network import Network
from pp_inertia.dynamics.simulator import Simulator
from pp_inertia.dynamics.system import Disturbances
from pp_inertia.dynamics.trajectory import Failure, Fate
from pp_inertia.errors import Faults, InputError, listing

FILE_NOTES = "inertia_file_notes"
"""The entry in which a net keeps what its files lacked, for later reports."""
FLAT = (
    "The flat network holds every voltage and has no losses. "
    "Against a nonlinear simulation it put the worst RoCoF between 0.7 and 1.4 times the true one."
)


@dataclass(frozen=True, eq=False)
class FullModel:
    model: Model
    network: Network
    blocks: list[Block]
    block_of_unit: Ints
    """−1 for a unit that does not respond."""
    q_mvar: Floats
    """By unit."""
    notes: list[str]

    def check_stable(self, simulator: Simulator, amount: Floats) -> None:
        (swinging,) = simulator.unstable_blocks(amount[:, None])
        if len(swinging):
            suspects = ", and ".join([*self.model.suspects, "their reactances, damping and governors"])
            raise InputError(
                f"The dynamic model is unstable before any event: {listing(map(self.named, swinging))} "
                f"swing ever further. Check {suspects}."
            )

    def named(self, block: int) -> str:
        return self.model.units.title(int(np.argmax(self.block_of_unit == block)))

    def failure(self, failure: Failure) -> str:
        """What happened, when and where."""
        when = f"after {failure.time_s:.2f} s" if failure.time_s else "at once"
        if failure.fate == Fate.LOSS_OF_SYNCHRONISM:
            return f"{self.named(failure.place)} loses synchronism {when}"
        if failure.fate == Fate.VOLTAGE_COLLAPSE:
            buses = np.flatnonzero(self.model.grid.point == failure.place)
            where = f"at bus {self.model.label(buses[0])}" if len(buses) else "inside a transformer or at an open end"
            return f"the voltage collapses {where} {when}"
        return "the swings grow, so the grid is unstable"

    def disturbances(self, events: Events) -> Disturbances:
        """A trip takes the unit's reactive power and its block away too."""
        trips = events.unit >= 0
        power = events.p_mw + 1j * np.where(trips, self.q_mvar[events.unit], 0.0)
        block = np.where(trips, self.block_of_unit[events.unit], -1)
        spread = None
        if events.splits.any():
            spread = np.column_stack([side.split.lost * side.points for side in events.side])
            if not self.model.flow:
                spread = spread / spread.sum(axis=0) * power
        return Disturbances(self.model.grid.point[events.bus], power, block, spread)

    def parted(self, split: Split | None) -> FullModel:
        """After a split. Its events must all be sides of it."""
        if split is None:
            return self
        grid = self.model.grid
        ac = grid.ac
        if ac:
            ac = replace(ac, admittance=ac.admittance - split.opened)
        grid = replace(grid, branches=split.branches, ac=ac, parent=None)
        live = _live_points(grid)
        network = replace(
            self.network,
            admittance=_admittance(grid),
            free_angle=self.network.free_angle & live,
            free_voltage=self.network.free_voltage & live,
            island=grid.branches.island,
        )
        return replace(self, model=self.model.with_grid(grid), network=network)


def _live_points(grid: SwingGrid) -> Bools:
    return grid.sources_by_island[grid.branches.island] > 0


def _admittance(grid: SwingGrid) -> Any:
    return grid.ac.admittance if grid.ac else -1j * grid.branches.susceptance()


def has_dynamic_data(net: Net) -> bool:
    return any(text is not None for et in GENERATING for text in Table(net, et, Faults()).texts("governor"))


def read_machine_model(net: Net, linearise: str | None, strict: bool, tau_s: float) -> Model:
    """At the power flow, unless the flat network is asked for, or none converges and none was asked for."""
    options = ModelOptions("machine", "ac" if linearise is None else linearise, strict, tau_s)
    if linearise == "power_flow":
        raise InputError('The full model has no linearise="power_flow". Use "ac", which is its default, or "flat".')
    flat_note = FLAT
    try:
        model = read_model(net, options)
    except NoPowerFlow as error:
        if linearise or strict:
            raise
        model = read_model(net, replace(options, linearise="flat"))
        flat_note = f"There is no power flow ({error.__cause__ or error}). {FLAT}"
    # The full model makes its own test of stability.
    notes = [note for note in model.notes if note != model.instability()]
    if not model.flow:
        notes.append(flat_note)
    return replace(model, notes=notes)


def read_full_model(net: Net, model: Model, *, linear: bool = False, zip_percent: Zip | None = None) -> FullModel:
    """The flat network is always linear."""
    grid = model.grid
    units = model.units
    flow = model.flow
    running = grid.running & grid.live[units.bus]
    output_mw = units.p_mw if flow else Contingencies.read(net, model, None).outputs(grid, units.p_mw)
    free_angle = _live_points(grid) & ~grid.stiff_point
    if flow and grid.ac:
        # These units hold their voltages through their blocks.
        free_voltage = free_angle & ~flow.held_without(units.bus[running & units.regulates_voltage])
        voltage = flow.voltage
        loads = voltage_dependent(net, flow, zip_percent)
        q_mvar = grid.ac.power.imag.copy()
        for et, drawn in flow.drawn.items():
            q_mvar[units.et == et] = -drawn["q_mvar"].fillna(0.0)
    else:
        free_voltage = np.zeros_like(free_angle)
        voltage = np.ones(len(free_angle), complex)
        loads = (0 * voltage, 0 * voltage)
        q_mvar = np.zeros(len(running))

    reader = BlockReader(net, model, np.nan_to_num(output_mw) + 1j * q_mvar)
    responding = (grid.machines.inertia > 0) | (grid.machines.damping > 0) | reader.regulating()
    members = np.flatnonzero(running & responding & ~units.stiff)
    unit_blocks = [reader.block(unit) for unit in members.tolist()]
    reader.faults.check()
    if not unit_blocks:  # The simulator needs a block, and this one does nothing.
        unit_blocks = [Follower(0)]
    block_of_unit = np.full(len(running), -1)
    block_of_unit[members] = np.arange(len(members))
    island = grid.branches.island
    network = Network(
        _admittance(grid), voltage, *loads, free_angle, free_voltage, island, grid.f_hz, linear or not flow
    )
    notes = reader.notes()
    if zip_percent and not flow:
        notes.append("zip_percent has no effect, since the flat network holds every voltage.")
    return FullModel(model, network, unit_blocks, block_of_unit, q_mvar, notes)
