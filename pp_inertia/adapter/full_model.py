"""From a net to the full dynamic model: the AC network, and a block for each unit that responds."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.splits import Split
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.network.loads import LoadParts, Zip, checked_zip, load_model, load_notes, voltage_dependent
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.operating_point import operating_point_faults
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.block_reader import BlockReader
from pp_inertia.adapter.units.contracts import read_contracts
from pp_inertia.adapter.units.data import GENERATING, LOAD_DAMPING, slack_units
from pp_inertia.adapter.units.plausibility import shared_reactive_power
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.checks import positive
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.dynamics.blocks import Block, Follower
from pp_inertia.dynamics.equipment import Standing
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.network import Network
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.system import Disturbances, System
from pp_inertia.dynamics.trajectory import Failure, Fate
from pp_inertia.errors import Faults, InputError, listing

FILE_NOTES = "inertia_file_notes"
"""The entry in which a net keeps what its files lacked, for later reports."""
FLAT = (
    "The flat network holds every voltage and has no losses. "
    "Against a nonlinear simulation it put the worst RoCoF between 0.7 and 1.4 times the true one."
)
LINEAR_INSTEAD = "for a rough answer on the flat network, use linear=True (--linear)"
FLAT_LOADS = "zip_percent has no effect, since the flat network holds every voltage."
OTHER_LOADS: dict[Zip, str] = {
    (0, 0, 100): "constant power",
    (0, 100, 0): "constant current",
    (100, 0, 0): "constant impedance",
}
"""Those that are tried on an unstable model, the harshest first."""


@dataclass(frozen=True)
class FullOptions:
    """As in `GridCode`. What is None is left to each load's own columns."""

    linear: bool = False
    zip_percent: Sequence[float] | None = None
    load_damping_percent_per_hz: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "linear", bool(self.linear))
        object.__setattr__(self, "zip_percent", checked_zip(self.zip_percent))
        if (damping := self.load_damping_percent_per_hz) is not None:
            name = "load_damping_percent_per_hz"
            object.__setattr__(self, name, positive(name, damping, or_zero=True))

    def or_else(self, other: FullOptions) -> FullOptions:
        """With the other's values where these are None."""
        return replace(other, **{name: value for name, value in vars(self).items() if value is not None})


AS_IN_THE_NET = FullOptions()


@dataclass(frozen=True, eq=False)
class FullModel:
    model: Model
    network: Network
    blocks: list[Block]
    standing: Standing
    """The contracts among the units. Their numbers as blocks follow those of `blocks`."""
    block_of_unit: Ints
    """−1 for a unit that does not respond."""
    q_mvar: Floats
    """By unit."""
    notes: list[str]
    suspects: list[str]
    """What cannot be true of the operating point. These notes come before all others."""
    load_model: str
    """Where the loads' shares come from."""
    memo_loads: Callable[[Zip], LoadParts] | None
    """Gives the network's loads under other shares. Its name keeps it out of the fingerprint."""
    splits: tuple[Split, ...] = ()
    """Those of the events that are to be simulated."""

    @property
    def all_notes(self) -> list[str]:
        """Those on the operating point, on the swing model and on the full one."""
        return self.suspects + self.model.notes + self.notes

    def for_events(self, events: Events) -> FullModel:
        return replace(self, splits=tuple(dict.fromkeys(side.split for side in events.side if side)))

    @cached_property
    def networks(self) -> list[Network]:
        """The whole one, and what each split leaves."""
        return [self.network, *(self.parted(split).network for split in self.splits)]

    def check_stable(self, simulator: Simulator, amount: Floats) -> None:
        (swinging,) = simulator.unstable_blocks(amount[:, None])
        if len(swinging):
            suspects = ", and ".join([*self.model.suspects, "their reactances, damping and governors"])
            raise InputError(
                f"The dynamic model is unstable before any event: {listing(map(self.named, swinging))} "
                f"swing ever further. {self._other_loads(simulator, amount)}Check {suspects}."
            )

    def _other_loads(self, simulator: Simulator, amount: Floats) -> str:
        """Says whether another load model would make it stable."""
        if not self.memo_loads:
            return ""
        for shares in OTHER_LOADS:
            impedance_load, current_load = self.memo_loads(shares).by_point(len(self.network.voltage))
            network = replace(self.network, impedance_load=impedance_load, current_load=current_load)
            system = System(network, self.blocks, simulator.system.offered, self.standing)
            if not len(Simulator([system]).unstable_blocks(amount[:, None])[0]):
                option = f"zip_percent={shares} (--zip {' '.join(map(str, shares))})"
                return f"It is stable with loads of {OTHER_LOADS[shares]}: {option}. "
        return "No other load model makes it stable. "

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

    def worst_bus(self, events: Events, seen: Measured) -> Ints:
        """By event, that with the steepest RoCoF. Where the grid fails at once, it is the event's own."""
        grid = self.model.grid
        live = np.flatnonzero(grid.live)
        steepest = live[seen.rocof[grid.point[live]].argmax(axis=0)]
        return np.where(np.isinf(seen.centre_rocof), events.bus, steepest)

    def disturbances(self, events: Events) -> Disturbances:
        """A trip takes the unit's reactive power and its block away too."""
        point = self.model.grid.point
        power, block = self._losses(events)
        groups = {at: parts for at, parts in enumerate(events.parts) if parts}
        blocks = np.full((len(block), max((len(parts.index) for parts in groups.values()), default=1)), -1)
        blocks[:, 0] = block
        number = {split: at for at, split in enumerate(self.splits, start=1)}
        network = np.array([number.get(side.split, 0) if side else 0 for side in events.side], int)
        plain = Disturbances(point[events.bus], power, blocks, network)
        if not (groups or events.splits.any()):
            return plain

        spread = plain.lost(len(self.network.island))
        for at, parts in groups.items():
            lost, tripped = self._losses(parts)
            blocks[at, : len(tripped)] = tripped
            spread[:, at] = 0.0
            np.add.at(spread[:, at], point[parts.bus], lost)
        for at in np.flatnonzero(events.splits).tolist():
            lost = events.side[at].split.lost * events.side[at].points
            spread[:, at] = lost if self.model.flow else lost / lost.sum() * power[at]
        return replace(plain, spread=spread)

    def _losses(self, events: Events) -> tuple[Phasors, Ints]:
        """The MVA and the block, or −1, that each row takes away."""
        trips = events.unit >= 0
        power = events.p_mw + 1j * np.where(trips, self.q_mvar[events.unit], 0.0)
        return power, np.where(trips, self.block_of_unit[events.unit], -1)

    def parted(self, split: Split) -> FullModel:
        """After a split. Its events must all be sides of it."""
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
        return replace(self, model=self.model.with_grid(grid), network=network, splits=())


def _live_points(grid: SwingGrid) -> Bools:
    return grid.sources_by_island[grid.branches.island] > 0


def _admittance(grid: SwingGrid) -> Any:
    return grid.ac.admittance if grid.ac else -1j * grid.branches.susceptance()


def has_dynamic_data(net: Net) -> bool:
    return any(text is not None for et in GENERATING for text in Table(net, et, Faults()).texts("governor"))


def read_dynamic_model(
    net: Net, linearise: str | None, strict: bool, tau_s: float, options: FullOptions, *, template: bool = False
) -> FullModel:
    """Read the model at the net's power flow.

    A `template` has only what periods with power flows of their own have in common, and so needs none itself.
    """
    if linearise == "power_flow":
        raise InputError('The full model has no linearise="power_flow". Use "ac", which is its default, or "flat".')
    if options.load_damping_percent_per_hz is not None:
        net = copy.copy(net)
        net["load"] = net["load"].assign(**{LOAD_DAMPING: options.load_damping_percent_per_hz})
    model_options = ModelOptions("machine", linearise or "ac", strict, tau_s)
    if template:
        model = read_model(net, replace(model_options, linearise="flat"))
    else:
        model = _machine_model(net, model_options, linear=options.linear)
    # The full model makes its own test of stability.
    model = replace(model, notes=[note for note in model.notes if note != model.instability()])
    return read_full_model(net, model, options, template=template)


def _machine_model(net: Net, options: ModelOptions, *, linear: bool) -> Model:
    """Read the swing model. Only for the linear equations may the flat network stand in for a missing power flow."""
    notes = [FLAT]
    try:
        solved = read_model(net, replace(options, linearise="ac"))
        if options.linearise != "flat":
            return solved
    except NoPowerFlow as error:
        if not linear or options.strict:
            raise NoPowerFlow(error.cause, error.remedy, LINEAR_INSTEAD) from error
        notes = [f"There is no power flow: {error.cause}. {FLAT}"]
    model = read_model(net, replace(options, linearise="flat"))
    return replace(model, notes=model.notes + notes)


def read_full_model(
    net: Net, model: Model, options: FullOptions = AS_IN_THE_NET, *, template: bool = False
) -> FullModel:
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
        loads = voltage_dependent(net, flow, options.zip_percent).by_point(len(voltage))
        machines = running & (grid.machines.inertia > 0) & (units.p_factor > 0)
        q_mvar, notes = shared_reactive_power(units, machines, grid.point[units.bus], grid.ac.power.imag)
        for et, drawn in flow.drawn.items():
            q_mvar[units.et == et] = -drawn["q_mvar"].fillna(0.0)
    else:
        free_voltage = np.zeros_like(free_angle)
        voltage = np.ones(len(free_angle), complex)
        loads = (0 * voltage, 0 * voltage)
        q_mvar = np.zeros(len(running))
        notes = []

    reader = BlockReader(net, model, np.nan_to_num(output_mw) + 1j * q_mvar)
    responding = (grid.machines.inertia > 0) | (grid.machines.damping > 0) | reader.regulating()
    contracts = read_contracts(net, model, running, reader.faults)
    responding[contracts.units] = False
    members = np.flatnonzero(running & responding & ~units.stiff)
    unit_blocks = [reader.block(unit) for unit in members.tolist()]
    reader.faults.check()
    if not unit_blocks:  # The simulator needs a block, and this one does nothing.
        unit_blocks = [Follower(0)]
    block_of_unit = np.full(len(running), -1)
    block_of_unit[members] = np.arange(len(members))
    block_of_unit[contracts.units] = len(unit_blocks) + np.arange(len(contracts.units))
    island = grid.branches.island
    network = Network(
        _admittance(grid), voltage, *loads, free_angle, free_voltage, island, grid.f_hz, options.linear or not flow
    )
    notes += reader.notes()
    if flow or template:
        notes += load_notes(net, options.zip_percent)
    elif options.zip_percent:
        notes.append(FLAT_LOADS)
    load_tables = {name: net[name] for name in ("bus", "load")}  # The whole net would be slow to pickle.
    others = partial(voltage_dependent, load_tables, flow) if flow else None
    standing = contracts.standing(model)
    kind = load_model(net, options.zip_percent)
    suspects = operating_point_faults(model, slack_units(net), q_mvar)
    return FullModel(model, network, unit_blocks, standing, block_of_unit, q_mvar, notes, suspects, kind, others)
