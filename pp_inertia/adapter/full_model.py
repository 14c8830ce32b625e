"""From a net to the full dynamic model: the AC network, and a block for each unit that responds."""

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
    "The flat network holds every voltage and has no losses. Against a nonlinear simulation it put the worst RoCoF "
    "between 0.7 and 1.4 times the true one."
)


@dataclass(frozen=True, eq=False)
class FullModel:
    model: Model
    jacobian: Any
    free: Bools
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
                f"The dynamic model is unstable before any event: {listing(map(self.named, swinging))} swing "
                f"ever further. Check {suspects}."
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

    def parted(self, split: Split | None) -> "FullModel":
        """After a split. Its events must all be sides of it."""
        if split is None:
            return self
        grid = self.model.grid
        ac = grid.ac and replace(grid.ac, admittance=grid.ac.admittance - split.opened)
        grid = replace(grid, branches=split.branches, ac=ac, parent=None)
        live = grid.sources_by_island[grid.branches.island] > 0
        return replace(
            self, model=self.model.with_grid(grid), jacobian=_jacobian(grid), free=self.free & np.tile(live, 2)
        )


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
    try:
        model, why = read_model(net, options), ""
    except NoPowerFlow as error:
        if linearise or strict:
            raise
        model, why = (
            read_model(net, replace(options, linearise="flat")),
            f"There is no power flow ({error.__cause__ or error}). ",
        )
    # The full model makes its own test of stability.
    return replace(
        model, notes=[note for note in model.notes if note != model.instability()] + [why + FLAT] * (not model.flow)
    )


def read_full_model(net: Net, model: Model) -> FullModel:
    grid, units, flow = model.grid, model.units, model.flow
    output_mw = units.p_mw if flow else Contingencies.read(net, model, None).outputs(grid, units.p_mw)
    live, running = grid.sources_by_island[grid.branches.island] > 0, grid.running & grid.live[units.bus]
    if flow and grid.ac:
        held = flow.regulated.copy()
        held[grid.point[units.bus[running & np.isin(units.et, ["gen", "ext_grid"])]]] = False  # they have blocks
        voltage, q_mvar = np.abs(flow.voltage), grid.ac.power.imag.copy()
        free = np.tile(live & ~grid.stiff_point, 2) & ~np.append(np.zeros_like(held), held | flow.compensated)
        for et, drawn in flow.drawn_mvar.items():
            q_mvar[units.et == et] = -drawn.fillna(0.0)
    else:
        free, voltage, q_mvar = (
            np.append(live & ~grid.stiff_point, np.zeros_like(live)),
            np.ones(len(live)),
            np.zeros(len(running)),
        )

    reader = BlockReader(net, model, np.nan_to_num(output_mw) + 1j * q_mvar, voltage)
    responding = (grid.machines.inertia > 0) | (grid.machines.damping > 0) | np.isin(units.et, ["gen", "ext_grid"])
    members = np.flatnonzero(running & responding & ~units.stiff)
    built = [reader.block(unit) for unit in members.tolist()] or [blocks.damper(0, 0.0)]
    reader.faults.check()
    block_of_unit = np.full(len(running), -1)
    block_of_unit[members] = np.arange(len(members))
    return FullModel(model, _jacobian(grid), free, voltage, built, block_of_unit, q_mvar, reader.notes())
