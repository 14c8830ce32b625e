"""Reads the full dynamic model from a net."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.full_model import AS_IN_THE_NET, FullModel, FullOptions, admittance_of, live_points
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.network.injections import Key, terminals
from pp_inertia.adapter.network.loads import load_model, load_notes, voltage_dependent
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.network.reactive import terminal_capabilities
from pp_inertia.adapter.operating_point import operating_point_faults, reactive_overload_notes
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.block_reader import BlockReader, voltage_regulator
from pp_inertia.adapter.units.contracts import read_contracts
from pp_inertia.adapter.units.data import GENERATING, LOAD_DAMPING, slack_units
from pp_inertia.adapter.units.plausibility import shared_reactive_power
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
        model = read_model(net, replace(model_options, linearise="flat"), switched_on={})
    else:
        model = _machine_model(net, model_options, linear=options.linear)
    # The full model makes its own test of stability.
    model = replace(model, notes=[note for note in model.notes if note != model.instability()])
    return read_full_model(net, model, options, template=template)


def _machine_model(net: Net, options: ModelOptions, *, linear: bool) -> Model:
    """Read the swing model. Only for the linear equations may the flat network stand in for a missing power flow."""
    notes = [FLAT]
    try:
        solved = read_model(net, replace(options, linearise="ac"), within_ratings=True)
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
    free_angle = live_points(grid) & ~grid.stiff_point
    if flow and grid.ac:
        ends = flow.terminals
        regulators, notes = _regulators(net, model)
        # Units and terminals hold their voltages through their blocks. That leaves the sources behind xwards.
        free_voltage = free_angle & ~flow.regulated
        free_voltage[grid.point] = free_angle[grid.point]
        voltage = flow.voltage
        parts = voltage_dependent(net, flow, options.zip_percent)
        loads = parts.by_point(len(voltage))
        machines = running & (grid.machines.inertia > 0) & (units.p_factor > 0)
        q_mvar, on_sharing = shared_reactive_power(units, machines, grid.point[units.bus], grid.ac.power.imag)
        notes += on_sharing + reactive_overload_notes(model, running, q_mvar)
        for et, drawn in flow.drawn.items():
            q_mvar[units.et == et] = -drawn["q_mvar"].fillna(0.0)
    else:
        free_voltage = np.zeros_like(free_angle)
        voltage = np.ones(len(free_angle), complex)
        loads = (0 * voltage, 0 * voltage)
        q_mvar = np.zeros(len(running))
        ends = terminals(net, Faults(), None, None)
        regulators, notes, parts = {}, [], None

    reader = BlockReader(net, model, np.nan_to_num(output_mw) + 1j * q_mvar)
    responding = (grid.machines.inertia > 0) | (grid.machines.damping > 0) | reader.regulating()
    contracts = read_contracts(net, model, running, reader.faults)
    responding[contracts.units] = False
    members = np.flatnonzero(running & responding & ~units.stiff)
    unit_blocks = [reader.block(unit) for unit in members.tolist()]
    reader.faults.check()
    further_blocks = {key: (number,) for number, key in enumerate(regulators, start=len(unit_blocks))}
    unit_blocks += regulators.values()
    if not unit_blocks:  # The simulator needs a block, and this one does nothing.
        unit_blocks = [Follower(0)]
    block_of_unit = np.full(len(running), -1)
    block_of_unit[members] = np.arange(len(members))
    block_of_unit[contracts.units] = len(unit_blocks) + np.arange(len(contracts.units))
    island = grid.branches.island
    network = Network(
        admittance_of(grid), voltage, *loads, free_angle, free_voltage, island, grid.f_hz, options.linear or not flow
    )
    notes += reader.notes()
    if flow or template:
        notes += load_notes(net, options.zip_percent)
    elif options.zip_percent:
        notes.append(FLAT_LOADS)
    load_tables = {name: net[name] for name in ("bus", "load")}  # The whole net would be slow to pickle.
    others = partial(voltage_dependent, load_tables, flow) if flow else None
    return FullModel(
        model=model,
        network=network,
        blocks=unit_blocks,
        standing=contracts.standing(model),
        block_of_unit=block_of_unit,
        q_mvar=q_mvar,
        terminals={end.key: end for end in ends},
        further_blocks=dict(further_blocks),
        loads=parts,
        notes=notes,
        suspects=operating_point_faults(model, slack_units(net)),
        load_model=load_model(net, options.zip_percent),
        memo_loads=others,
    )


def _regulators(net: Net, model: Model) -> tuple[dict[Key, Block], list[str]]:
    """Return a block for each terminal that controls a voltage, and a note on those that have no rating."""
    assert model.flow
    grid = model.grid
    found = {key: each for key, each in terminal_capabilities(net, model.flow).items() if grid.live[key[2]]}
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
