"""Reads the full dynamic model from a net."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.full_model import FullModel, FullOptions, admittance_of, live_points
from pp_inertia.adapter.model import Model, ModelReader
from pp_inertia.adapter.network.injections import Key, Terminal, terminals
from pp_inertia.adapter.network.loads import Loads, load_model, load_notes
from pp_inertia.adapter.network.nearby_flows import SetPoints
from pp_inertia.adapter.network.power_flow import NoPowerFlow, PowerFlow
from pp_inertia.adapter.network.reactive import Capability, solve_within_ratings
from pp_inertia.adapter.operating_point import operating_point_faults, reactive_overload_notes
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.block_reader import BlockReader, DynamicColumns, voltage_regulator
from pp_inertia.adapter.units.contracts import read_contracts
from pp_inertia.adapter.units.data import GENERATING, LOAD_DAMPING, SwitchedOn, Units, load_damping, read_units
from pp_inertia.adapter.units.plausibility import shared_reactive_power
from pp_inertia.common.arrays import Bools
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.dynamics.blocks import Block, Follower, Svc
from pp_inertia.dynamics.network import Network
from pp_inertia.errors import Faults, InputError, listing

FLAT = (
    "The flat network holds every voltage and has no losses. "
    "Against a nonlinear simulation it put the worst RoCoF between 0.7 and 1.4 times the true one."
)
LINEAR_INSTEAD = "for a rough answer on the flat network, use linear=True (--linear)"
FLAT_LOADS = "zip_percent has no effect, since the flat network holds every voltage."


def has_dynamic_data(net: Net) -> bool:
    return any(text is not None for et in GENERATING for text in Table(net, et, Faults()).texts("governor"))


def read_dynamic_model(net: Net, linearise: str | None, strict: bool, tau_s: float, options: FullOptions) -> FullModel:
    """Read the model at the net's power flow."""
    return FullReader(net, ModelOptions("machine", linearise or "ac", strict, tau_s), options).as_it_stands()


class FullReader:
    """Reads and checks a net once, and gives its full model at any operating point.

    `switched_on` has the units that run at some of those points, though the net has them out of service.
    """

    def __init__(
        self, net: Net, model_options: ModelOptions, options: FullOptions, switched_on: SwitchedOn = None
    ) -> None:
        if model_options.linearise == "power_flow":
            raise InputError('The full model has no linearise="power_flow". Use "ac", which is its default, or "flat".')
        self.options = options
        self.net = net = self._with_load_damping(net)
        self.swing = ModelReader(net, model_options, switched_on=switched_on)
        faults = Faults()
        self.columns = DynamicColumns(net, faults)
        self.loads = Loads.read(net, faults)
        self._flat = flat = self.swing.model(self.swing.units, None)
        self._contracts = read_contracts(net, flat, flat.grid.running & flat.grid.live[flat.units.bus], faults)
        faults.check()
        self._load_model = load_model(net, options.zip_percent)
        self._load_notes = load_notes(net, options.zip_percent)

    def _with_load_damping(self, net: Net) -> Net:
        if self.options.load_damping_percent_per_hz is None:
            return net
        net = copy.copy(net)
        net["load"] = net["load"].assign(**{LOAD_DAMPING: self.options.load_damping_percent_per_hz})
        return net

    @cached_property
    def rated_by_output(self) -> Bools:
        """The units that respond, and whose output in the net stands in for a rating."""
        units = self.swing.stated
        responding = (units.inertia_mws > 0) | (units.damping_mw_per_hz > 0) | self.columns.regulating(units)
        return np.asarray(responding & units.generating & (units.sn_origin == "p_mw"))

    def units_in(self, net: Net) -> Units:
        """Read the units anew, from the net at another dispatch. That is slow, and follows changes of their ratings."""
        return read_units(self._with_load_damping(net), Faults())

    def units_at(self, dispatch: SetPoints) -> Units:
        """Return the units at another dispatch, with the ratings that they have."""
        units = self.swing.stated
        of_loads = load_damping(self.columns.numbers[LOAD_DAMPING], dispatch.p_mw)
        return replace(
            units,
            in_service=dispatch.running,
            p_mw=dispatch.p_mw,
            slack_weight=np.where(dispatch.slack, np.nan_to_num(units.slack_weight), np.nan),
            damping_mw_per_hz=np.where(units.damping_origin == LOAD_DAMPING, of_loads, units.damping_mw_per_hz),
        )

    def as_it_stands(self) -> FullModel:
        """Return the model at the net's own operating point."""
        units = self.swing.stated
        try:
            flow: PowerFlow | NoPowerFlow = solve_within_ratings(self.net, self.swing.topology, units)
        except NoPowerFlow as error:
            flow = error
        return self.at(units, flow)

    def template(self) -> FullModel:
        """Return what the operating points have in common, on the flat network and with every unit that ever runs."""
        flat = replace(self._flat, options=replace(self._flat.options, linearise="flat"))
        full = self._on_flat_network(flat)
        return replace(full, notes=full.notes + self._load_notes)

    def at(self, units: Units, flow: PowerFlow | NoPowerFlow) -> FullModel:
        """Return the model with these units. Only for the linear equations may a power flow be missing."""
        options = self.swing.options
        note = FLAT
        try:
            if isinstance(flow, NoPowerFlow):
                raise flow
            solved = self.swing.model(units, flow)
            if options.linearise != "flat":
                return self._at_power_flow(solved, flow, units.is_slack)
        except NoPowerFlow as error:
            if not self.options.linear or options.strict:
                raise NoPowerFlow(error.cause, error.remedy, LINEAR_INSTEAD) from error
            note = f"There is no power flow: {error.cause}. {FLAT}"
        model = self.swing.model(units.dispatched(units.p_mw), None)
        model = replace(model, options=replace(options, linearise="flat"), notes=[*model.notes, note])
        full = self._on_flat_network(model)
        return replace(full, notes=full.notes + [FLAT_LOADS] * bool(self.options.zip_percent))

    def _on_flat_network(self, model: Model) -> FullModel:
        """The flat network holds every voltage, and is always linear."""
        grid = model.grid
        free_angle = live_points(grid) & ~grid.stiff_point
        voltage = np.ones(len(free_angle), complex)
        no_load = 0 * voltage
        held = np.zeros_like(free_angle)
        island = grid.branches.island
        network = Network(admittance_of(grid), voltage, no_load, no_load, free_angle, held, island, grid.f_hz, True)
        output_mw = Contingencies.read(self.net, model, None).outputs(grid, model.units.p_mw)
        ends = terminals(self.net, Faults(), None, None)
        return self._with_blocks(model, network, np.nan_to_num(output_mw) + 0j, ends, {})

    def _at_power_flow(self, model: Model, flow: PowerFlow, slack: Bools) -> FullModel:
        grid = model.grid
        units = model.units
        running = grid.running & grid.live[units.bus]
        free_angle = live_points(grid) & ~grid.stiff_point
        # Units and terminals hold their voltages through their blocks. That leaves the sources behind xwards.
        free_voltage = free_angle & ~flow.regulated
        free_voltage[grid.point] = free_angle[grid.point]
        parts = self.loads.parts(flow, self.options.zip_percent)
        loads = parts.by_point(len(flow.voltage))
        island = grid.branches.island
        linear = self.options.linear
        network = Network(flow.admittance, flow.voltage, *loads, free_angle, free_voltage, island, grid.f_hz, linear)

        regulators, notes = _regulators(model, self.columns.ratings.of_terminals(flow))
        machines = running & (grid.machines.inertia > 0) & (units.p_factor > 0)
        q_mvar, on_sharing = shared_reactive_power(units, machines, grid.point[units.bus], flow.unit_mva.imag)
        notes += on_sharing + reactive_overload_notes(model, running, q_mvar)
        full = self._with_blocks(model, network, np.nan_to_num(units.p_mw) + 1j * q_mvar, flow.terminals, regulators)
        notes += full.notes + self._load_notes
        return replace(full, load_parts=parts, notes=notes, suspects=operating_point_faults(model, slack))

    def _with_blocks(
        self, model: Model, network: Network, power: Phasors, ends: list[Terminal], regulators: dict[Key, Block]
    ) -> FullModel:
        """`power` is what each unit feeds in, and `regulators` are the blocks of the terminals."""
        grid = model.grid
        running = grid.running & grid.live[model.units.bus]
        contracts = self._contracts.units
        responding = (grid.machines.inertia > 0) | (grid.machines.damping > 0) | self.columns.regulating(model.units)
        responding[contracts] = False
        members = np.flatnonzero(running & responding & ~model.units.stiff)
        faults = Faults()
        reader = BlockReader(self.columns, model, power, faults)
        blocks = [reader.block(unit) for unit in members.tolist()]
        faults.check()

        further_blocks: dict[Key, tuple[int, ...]] = {key: (at,) for at, key in enumerate(regulators, len(blocks))}
        blocks += regulators.values()
        if not blocks:  # The simulator needs a block, and this one does nothing.
            blocks = [Follower(0)]
        block_of_unit = np.full(len(running), -1)
        block_of_unit[members] = np.arange(len(members))
        block_of_unit[contracts] = len(blocks) + np.arange(len(contracts))
        return FullModel(
            model=model,
            network=network,
            blocks=blocks,
            standing=self._contracts.standing(model, running),
            block_of_unit=block_of_unit,
            q_mvar=power.imag,
            terminals={end.key: end for end in ends},
            further_blocks=further_blocks,
            loads=self.loads,
            load_parts=None,
            notes=reader.notes(),
            suspects=[],
            load_model=self._load_model,
        )


def _regulators(model: Model, capabilities: dict[Key, Capability]) -> tuple[dict[Key, Block], list[str]]:
    """Return a block for each terminal that controls a voltage, and a note on those that have no rating."""
    grid = model.grid
    found = {key: each for key, each in capabilities.items() if grid.live[key[2]]}
    blocks: dict[Key, Block] = {}
    for key, capability in found.items():
        et, _, bus = key
        blocks[key] = regulator = voltage_regulator(int(grid.point[bus]), capability)
        if et == "svc":
            blocks[key] = Svc(
                regulator.point, capability.power.imag, regulator.mvar_per_pu, regulator.regulator_s, capability.limits
            )
    unrated = dict.fromkeys(f"{et} {element}" for (et, element, _), each in found.items() if each.unrated)
    note = (
        f"Assumed: no more reactive power than in the power flow from {listing(unrated)}, for want of a rating. "
        "Enter sn_mva or reactive limits."
    )
    return blocks, [note] if unrated else []
