"""A quick look at every period: whether its power flow converges, and what its units and links then feed in.

It decides which periods are simulated, and guesses how their loads are scaled. It leaves out reactive limits and the
voltage's effect on loads, so a period's own power flow checks that guess.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Table
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.dynamics.power_flows import solve_all
from pp_inertia.errors import Faults, InputError
from pp_inertia.schedule.period import Row
from pp_inertia.schedule.power_flow_plan import Dispatch, PowerFlowPlan

POINTS_AT_ONCE = 10_000
"""Periods times points in one system. More share the overhead, and take more memory."""
LOSS_ROUNDS = 10
"""Of scaling the loads for the losses. Each leaves only their marginal share of the mismatch."""
REFERENCES_TRIED = 5
"""For a period whose own power flow converges, from which the others start."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays have a row for each period."""

    running: Bools
    output_mw: Floats
    """By unit, what it feeds in."""
    link_mw: Floats
    """By dcline that has a column, what it sends."""
    infeed_mw: Floats
    """By bus, of everything."""
    load_scale: Floats
    """By unit, the factor on a load that makes room for a slack whose output is given."""
    lowest_voltage: Floats
    """As a part of that point's in the reference period; NaN where no power flow was found."""


def survey(plan: PowerFlowPlan, rows: list[Row]) -> Survey:
    study = plan.study
    assert study.contingencies
    dispatches = [plan.dispatch(row) for row in rows]
    link_mw = np.array([row.get("link_mw", ()) for row in rows]).reshape(len(rows), -1)
    fixed_mw = study.contingencies.fixed + (link_mw - plan.link_mw) @ plan.link_incidence
    balanced = [_balanced(plan, *each) for each in zip(dispatches, fixed_mw, strict=True)]
    output_mw, load_scale = (np.array(each) for each in zip(*balanced, strict=True))
    running = np.array([dispatch.running for dispatch in dispatches])
    slack = np.array([dispatch.slack for dispatch in dispatches])

    lowest_voltage = np.full(len(rows), np.nan)
    if reference := _reference(plan, rows):
        period, solved = reference
        flows = _Flows(plan, solved, fixed_mw[period])
        at_once = max(POINTS_AT_ONCE // len(flows.network.voltage), 1)
        for own in np.array_split(np.arange(len(rows)), -(-len(rows) // at_once)):
            found = flows.solve(running[own], slack[own], output_mw[own], load_scale[own], fixed_mw[own])
            lowest_voltage[own], output_mw[own], load_scale[own] = found
    at_buses = _incidence(study.grid.machines.bus, len(study.model.buses))
    return Survey(running, output_mw, link_mw, fixed_mw + output_mw @ at_buses, load_scale, lowest_voltage)


def _incidence(place: Ints, places: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(place)), (np.arange(len(place)), place)), (len(place), places))


def _balanced(plan: PowerFlowPlan, dispatch: Dispatch, fixed_mw: Floats) -> tuple[Floats, Floats]:
    """Each unit's output without losses, and the factor on each load that makes room for the slacks."""
    output = np.nan_to_num(dispatch.infeed_mw)
    scale = np.ones(len(output))
    for island in np.unique(dispatch.island[dispatch.slack]).tolist():
        inside = dispatch.island == island
        surplus = output[inside].sum() + fixed_mw[plan.study.grid.island == island].sum()
        free_slacks = inside & dispatch.slack & ~dispatch.given
        loads = plan.free_loads(dispatch, inside)
        drawn = -output[loads].sum()
        if not free_slacks.any() and drawn > max(-surplus, 0.0):
            scale[loads] = 1 + surplus / drawn
        else:
            taking = free_slacks if free_slacks.any() else inside & dispatch.slack
            output[taking] -= surplus / taking.sum()
    return output * scale, scale


def _reference(plan: PowerFlowPlan, rows: list[Row]) -> tuple[int, Study] | None:
    for period in np.unique(np.linspace(0, len(rows) - 1, REFERENCES_TRIED).astype(int)).tolist():
        try:
            study = plan.operating_point(rows[period])
        except InputError:  # Its own check will name the period.
            continue
        if study.model.flow:
            return period, study
    return None


class _Flows:
    """Power flows as changes to that of a reference period."""

    def __init__(self, plan: PowerFlowPlan, reference: Study, fixed_mw: Floats) -> None:
        assert reference.full
        assert reference.model.flow
        grid, units = reference.grid, reference.model.units
        self.network = network = reference.full.network
        self.point = grid.point[grid.machines.bus]
        self.regulating = units.regulates_voltage
        self.at_points = _incidence(self.point, len(network.voltage))
        self.buses_at_points = _incidence(grid.point, len(network.voltage))
        self.live = network.free_angle | grid.stiff_point
        self.held = reference.model.flow.held_without(grid.machines.bus[self.regulating])
        tables = [Table(plan.net, et, Faults()) for et in UNIT_TABLES]
        self.q_mvar = np.concatenate([table.numbers("q_mvar", 0.0) for table in tables]) * units.p_factor
        self.vm_pu = np.concatenate([table.numbers("vm_pu", 1.0) for table in tables])
        of_units = np.nan_to_num(units.p_mw + 1j * reference.full.q_mvar) * grid.running
        infeed = network.voltage * np.conj(network.admittance @ network.voltage)
        self.other_infeed = infeed - of_units @ self.at_points - fixed_mw @ self.buses_at_points

    def solve(
        self, running: Bools, slack: Bools, output_mw: Floats, load_scale: Floats, fixed_mw: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The lowest voltage; and the outputs and scales with the losses, which scaled loads or else a slack bear."""
        network = self.network
        period, unit = np.nonzero(running & self.regulating)
        voltage = np.tile(network.voltage, (len(running), 1))
        voltage[period, self.point[unit]] *= self.vm_pu[unit] / np.abs(network.voltage[self.point[unit]])
        free_voltage = np.tile(self.live & ~self.held, (len(running), 1))
        free_voltage[period, self.point[unit]] = False

        period, unit = np.nonzero(slack & self.live[self.point])
        islands = network.island.max() + 1
        first = np.unique(period * islands + network.island[self.point[unit]], return_index=True)[1]
        period, unit = period[first], unit[first]
        free_angle = np.tile(self.live, (len(running), 1))
        free_angle[period, self.point[unit]] = False
        has_slacks = np.bincount(period, minlength=len(running)) == len(np.unique(network.island[self.live]))
        free_angle[~has_slacks] = free_voltage[~has_slacks] = False

        same_island = network.island[self.point][:, None] == network.island[self.point]
        scaled = load_scale != 1
        for remaining in reversed(range(LOSS_ROUNDS if scaled.any() else 1)):
            of_units = output_mw + 1j * self.q_mvar * load_scale * (running & ~self.regulating)
            infeed = self.other_infeed + of_units @ self.at_points + fixed_mw @ self.buses_at_points
            with np.errstate(all="ignore"):
                voltage, converged = solve_all(network.admittance, voltage, infeed, free_angle, free_voltage)
                converged &= has_slacks
                lacking = (voltage * np.conj(network.admittance @ voltage.T).T - infeed).real
            losses = np.zeros_like(output_mw)
            losses[period, unit] = np.where(converged[period], lacking[period, self.point[unit]], 0.0)
            drawn = -(output_mw * scaled) @ same_island
            factor = np.where(scaled, 1 - ratio(losses @ same_island, drawn), 1.0)
            load_scale = load_scale * factor
            output_mw = output_mw * factor + losses * (drawn <= 0) * (not remaining)
        lowest = np.abs(voltage / network.voltage)[:, self.live].min(axis=1)
        return np.where(converged, lowest, np.nan), output_mw, load_scale
