"""From a net to the full dynamic model: the AC network, and a block for each unit that responds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.splits import Split
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.block_reader import BlockReader
from pp_inertia.adapter.units.data import GENERATING
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics import blocks
from pp_inertia.dynamics.blocks import Block
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.simulator import Simulator
from pp_inertia.dynamics.transient import Disturbances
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
    jacobian: Any
    """Sparse: ∂(P, Q)/∂(θ, ln V) over the points."""
    free: Bools
    """The coordinates that nothing holds: all angles, then all voltages."""
    voltage: Floats
    """By point, in pu."""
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
        if block >= len(self.blocks):
            return "a bought device"
        return self.model.units.title(int(np.argmax(self.block_of_unit == block)))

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
        free = self.free & np.tile(_live_points(grid), 2)
        return replace(self, model=self.model.with_grid(grid), jacobian=_jacobian(grid), free=free)


def _live_points(grid: SwingGrid) -> Bools:
    return grid.sources_by_island[grid.branches.island] > 0


def _jacobian(grid: SwingGrid) -> Any:
    if grid.ac:
        return grid.ac.jacobian(lossless=False)
    return sparse.block_diag([grid.branches.susceptance(), sparse.identity(grid.branches.points)], format="csr")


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


def read_full_model(net: Net, model: Model) -> FullModel:
    grid = model.grid
    units = model.units
    flow = model.flow
    running = grid.running & grid.live[units.bus]
    output_mw = units.p_mw if flow else Contingencies.read(net, model, None).outputs(grid, units.p_mw)
    free_angle = _live_points(grid) & ~grid.stiff_point
    if flow and grid.ac:
        # These units hold their voltages through their blocks.
        free_voltage = free_angle & ~flow.held_without(units.bus[running & units.regulates_voltage])
        voltage = np.abs(flow.voltage)
        q_mvar = grid.ac.power.imag.copy()
        for et, drawn in flow.drawn_mvar.items():
            q_mvar[units.et == et] = -drawn.fillna(0.0)
    else:
        free_voltage = np.zeros_like(free_angle)
        voltage = np.ones(len(free_angle))
        q_mvar = np.zeros(len(running))

    responding = (grid.machines.inertia > 0) | (grid.machines.damping > 0) | units.regulates_voltage
    members = np.flatnonzero(running & responding & ~units.stiff)
    reader = BlockReader(net, model, np.nan_to_num(output_mw) + 1j * q_mvar, voltage)
    unit_blocks = [reader.block(unit) for unit in members.tolist()]
    reader.faults.check()
    if not unit_blocks:  # The simulator needs a block, and this one does nothing.
        unit_blocks = [blocks.damper(0, 0.0)]
    block_of_unit = np.full(len(running), -1)
    block_of_unit[members] = np.arange(len(members))
    free = np.append(free_angle, free_voltage)
    return FullModel(model, _jacobian(grid), free, voltage, unit_blocks, block_of_unit, q_mvar, reader.notes())
