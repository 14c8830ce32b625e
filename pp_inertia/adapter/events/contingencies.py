"""The events of one operating point: the user's own, or else the trip of every infeed (N-1)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.groups import check_groups, idle_members, merged
from pp_inertia.adapter.events.splits import sides_of
from pp_inertia.adapter.events.table import TABLE, Events
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.network.injections import (
    EQUIVALENTS,
    LINKS,
    TERMINAL_TABLES,
    Terminal,
    case_losses,
    fixed_injection,
    terminals,
)
from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES, Units
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import Faults, InputError, listing, rows_of

ONLY_SOURCE = "the island's only source: its loss is a blackout that no inertia prevents"
STIFF = "a stiff external grid holds the frequency"
DEAD = "the bus is not energised"
OFF = "the unit is not in service"
NO_SOURCE = "this side of the split is lost: it has no source of inertia or voltage, and so is a blackout"

NEGLIGIBLE_MW = 1e-9
"""An infeed up to this is the rounding of a balance, and gets no trip of its own."""
SLACK_OVERLOAD = 1.1
"""A slack beyond this multiple of its rating gets a note. A lower one also flags slacks that are merely full."""


@dataclass(frozen=True, eq=False)
class Contingencies:
    """What does not change with commitment and dispatch."""

    candidates: Events
    listed: bool
    """Whether the user chose the events."""
    units: Units
    fixed: Floats
    """MW fed in at each bus by everything but the units."""
    distributed: bool
    """Whether slacks keep their set points and share only what is left, as with runpp's distributed_slack."""
    idle: Bools | None = None
    """The listed trips of terminals that are out of service, if any terminal is listed."""

    @classmethod
    def read(cls, net: Net, model: Model, listed: Events | None, feeding: Bools | None = None) -> Contingencies:
        """`feeding` marks the loads that feed in at some time, beside those that do so in the net."""
        faults = Faults()
        distributed = bool(pf_options(net).get("distributed_slack"))
        if listed is not None:
            listed = _resolved(listed, model, faults)

        fixed: Floats = np.zeros(len(model.buses))
        ends: list[Terminal] = []
        if listed is None or _needs_balance(listed, model.units) or trips_terminal(listed).any():
            fixed = fixed_injection(net, faults)
            ends = model.flow.terminals if model.flow else terminals(net, faults, None, None)
            if not model.flow:
                fixed -= case_losses(net, faults)
            for terminal in ends:
                fixed[terminal.bus] += terminal.power.real if terminal.et in LINKS else 0.0
            if distributed and model.options.linearise == "flat":
                _refuse_slack_xwards(net, faults)
        faults.check()
        return cls._of(model, listed, ends, feeding, fixed, distributed)

    @classmethod
    def at_power_flow(cls, model: Model, listed: Events | None) -> Contingencies:
        """Like `read`, for a model whose power flow has settled every output. It reads no table."""
        assert model.flow
        faults = Faults()
        if listed is not None:
            listed = _resolved(listed, model, faults)
        faults.check()
        return cls._of(model, listed, model.flow.terminals, None, np.zeros(len(model.buses)), False)

    @classmethod
    def _of(
        cls,
        model: Model,
        listed: Events | None,
        ends: list[Terminal],
        feeding: Bools | None,
        fixed: Floats,
        distributed: bool,
    ) -> Contingencies:
        units = model.units
        if listed is None:
            feeding = (units.p_mw > 0) if feeding is None else feeding | (units.p_mw > 0)
            return cls(_every_trip(model, ends, feeding), False, units, fixed, distributed)
        listed, idle = _with_terminals(listed, ends)
        return cls(listed, True, units, fixed, distributed, idle)

    def outputs(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> Floats:
        """Each unit's infeed. Slacks that are not `known` share their island's balance by slack_weight.

        `p_mw` may have a row for each of several periods.
        """
        unit_island = grid.island[grid.machines.bus]
        slack = grid.running & self.units.is_slack
        if known is not None:
            slack &= ~known
        keeps_set_point = grid.running if self.distributed else grid.running & ~slack
        output = np.where(keeps_set_point, p_mw, 0.0)
        for island in np.unique(unit_island[slack]):
            members = unit_island == island
            surplus = output[..., members].sum(axis=-1, keepdims=True) + self.fixed[grid.island == island].sum()
            output[..., slack & members] -= surplus * slack_shares(self.units.slack_weight[slack & members])
        return output

    def sizes(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> Floats:
        """Of each candidate, with rows as in `outputs`."""
        events = self.candidates
        output = self.outputs(grid, p_mw, known)
        sizes = np.where(np.isnan(events.p_mw), output[..., events.unit], events.p_mw)
        if self.listed:
            for at in np.flatnonzero(events.splits & np.isnan(events.p_mw)):
                inside = events.side[at].buses
                sizes[..., at] = -output[..., inside[grid.machines.bus]].sum(axis=-1) - self.fixed[inside].sum()
        return np.where(self.only_while_feeding, np.maximum(sizes, 0.0), sizes)

    @property
    def only_while_feeding(self) -> Bools:
        """The candidates that are loads, which N-1 trips only while they are negative."""
        unit = self.candidates.unit
        return np.asarray((unit >= 0) & ~self.units.generating[unit] & (not self.listed))

    def events(
        self,
        grid: SwingGrid,
        p_mw: Floats,
        known: Bools | None = None,
        sizes: Floats | None = None,
        *,
        with_blackouts: bool = False,
    ) -> tuple[Events, Labels]:
        """Return the events with their sizes, and the reason for each one that is left out.

        The swing model cannot show a blackout. A simulation takes the events `with_blackouts`, and fails after those.
        """
        if sizes is None:
            sizes = self.sizes(grid, p_mw, known)
        if not np.isfinite(sizes).all():
            self._check_outputs(grid, p_mw)
        events = replace(self.candidates, p_mw=sizes)
        if not self.listed:
            happens = ~_trips_idle_unit(grid, events) & grid.live[events.bus] & (np.abs(sizes) > NEGLIGIBLE_MW)
            events = events.take(happens)
        left_out = self._reasons_to_leave_out(grid, events, with_blackouts)
        return merged(events, left_out, grid) if self.listed else (events, left_out)

    def _check_outputs(self, grid: SwingGrid, p_mw: Floats) -> None:
        faults = Faults()
        for et in UNIT_TABLES:
            rows = self.units.element[(self.units.et == et) & grid.running & ~np.isfinite(p_mw)]
            faults.add(et, rows, "the active power is missing, so the size of a trip is unknown", "Enter it")
        faults.check()

    def _reasons_to_leave_out(self, grid: SwingGrid, events: Events, with_blackouts: bool) -> Labels:
        reason = np.full(len(events.index), None, dtype=object) if with_blackouts else blackouts(grid, events)
        if self.listed and (only_source := reason == ONLY_SOURCE).any():
            raise InputError(
                f"{rows_of(TABLE, events.index[only_source])}: this trips {ONLY_SOURCE}. "
                "Take the event out of service, or give the island a second source."
            )
        reason[~grid.live[events.bus] & (reason != NO_SOURCE)] = DEAD
        reason[_trips_idle_unit(grid, events)] = OFF
        if self.idle is not None:
            reason[self.idle] = OFF
        return reason

    def notes(self, grid: SwingGrid, events: Events, reason: Labels) -> list[str]:
        names = event_names(events)
        left_out = [
            f"Event {listing(names[reason == why])} is left out: {why}."
            for why in (ONLY_SOURCE, DEAD, OFF)
            if (reason == why).any()
        ]
        for at in np.flatnonzero(blackouts(grid, events) == NO_SOURCE).tolist():
            p_mw = events.p_mw[at]
            left_out.append(
                f"Event {names[at]} is {'left out' if reason[at] else 'not met'}: {NO_SOURCE}. To live it would need a "
                f"machine or a grid-forming converter in its unit tables, {grid.f_hz * abs(p_mw) / 2:,.0f} MW·s for a "
                f"RoCoF of 1 Hz/s, and {abs(p_mw):,.1f} MW of {'upward' if p_mw > 0 else 'downward'} response."
            )
        return left_out + idle_members(self.candidates, events) + self.slack_notes(grid, events)

    def slack_notes(self, grid: SwingGrid, events: Events) -> list[str]:
        units = self.units
        trips_slack = (events.unit >= 0) & units.is_slack[events.unit]
        slack_islands = grid.island[grid.machines.bus[grid.running & units.is_slack]]
        slacks_by_island = np.bincount(slack_islands, minlength=len(grid.sources_by_island))
        shared = trips_slack & (slacks_by_island[grid.island[events.bus]] > 1)
        notes = []
        if shared.any() and not self.distributed:
            notes.append(
                f"The slack {listing(units.label[events.unit[shared]])} shares its island's balance by slack_weight, "
                'unless its output is given. runpp shares it by the angles: use linearise="power_flow".'
            )
        solved = grid.ac is not None  # The check of the operating point speaks for a power flow.
        overloaded = trips_slack & (not solved) & (np.abs(events.p_mw) > SLACK_OVERLOAD * units.sn_mva[events.unit])
        for unit, p_mw in zip(events.unit[overloaded], events.p_mw[overloaded], strict=True):
            notes.append(
                f"The slack {units.label[unit]} trips at {p_mw:,.0f} MW, "
                f"beyond its rating of {units.sn_mva[unit]:,.0f} MVA. "
                "That is the balance of generation and load without losses: "
                'check the dispatch, or count the losses with linearise="power_flow".'
            )
        return notes


def event_names(events: Events) -> Labels:
    rows = zip(events.name, events.group, events.index, strict=True)
    names = [name or group or f"event {index}" for name, group, index in rows]
    return np.array(names, dtype=object)


def blackouts(grid: SwingGrid, events: Events) -> Labels:
    """Return for each event why it leaves its island without a source, or None if it does not."""
    reason = np.full(len(events.index), None, dtype=object)
    trips_source = (events.unit >= 0) & grid.sources[events.unit]
    reason[trips_source & (grid.sources_by_island[grid.island[events.bus]] == 1)] = ONLY_SOURCE
    source_buses = grid.machines.bus[grid.sources]
    for at in np.flatnonzero(events.splits):
        reason[at] = None if events.side[at].buses[source_buses].any() else NO_SOURCE
    return reason


def trips_terminal(events: Events) -> Bools:
    return np.array([et in TERMINAL_TABLES for et in events.et], dtype=bool)


def _with_terminals(listed: Events, ends: list[Terminal]) -> tuple[Events, Bools | None]:
    """Give each trip of a terminal its size, and tell which of those terminals are out of service."""
    rows = np.flatnonzero(trips_terminal(listed)).tolist()
    if not rows:
        return listed, None
    output_mw = {end.key: end.power.real for end in ends}
    p_mw = listed.p_mw.copy()
    idle = np.zeros(len(p_mw), dtype=bool)
    for row in rows:
        key = listed.et[row], int(listed.element[row]), int(listed.bus[row])
        idle[row] = key not in output_mw
        if np.isnan(p_mw[row]):
            p_mw[row] = output_mw.get(key, 0.0)
    return replace(listed, p_mw=p_mw), idle


def _trips_idle_unit(grid: SwingGrid, events: Events) -> Bools:
    return (events.unit >= 0) & ~grid.running[events.unit]


def slack_shares(slack_weight: Floats) -> Floats:
    """In proportion to the weights, or equal if none is positive."""
    weight = np.maximum(slack_weight, 0.0)
    return weight / weight.sum() if weight.sum() else np.full(len(weight), 1 / len(weight))


def _needs_balance(events: Events, units: Units) -> bool:
    """Whether the size of some event follows from the balance of generation and load."""
    return bool(events.splits.any() or (np.isnan(events.p_mw) & units.is_slack[events.unit]).any())


def _refuse_slack_xwards(net: Net, faults: Faults) -> None:
    xward = Table(net, "xward", faults)
    is_slack = xward.flags("in_service", absent=True) & (xward.numbers("slack_weight", 0.0) != 0)
    xward.refuse(is_slack, "only a power flow gives its share of the slack", 'Use linearise="power_flow"')


def _every_trip(model: Model, ends: list[Terminal], feeding: Bools) -> Events:
    """Return the trip of each generating unit and link, and of each equivalent and load that feeds in.

    An event's index does not depend on which of the others feed in, so it is the same in all periods.
    """
    units = model.units
    island = model.grid.island
    # Within one island, the trip of a link's receiving end stands for the link.
    links = [end for end in ends if end.et in LINKS and (end.far_bus < 0 or island[end.far_bus] != island[end.bus])]
    equivalents = [end for end in ends if end.et in EQUIVALENTS and not end.in_series]
    generating = np.flatnonzero(units.generating & ~units.stiff & (units.bus >= 0))
    loads = np.flatnonzero(~units.generating & (units.bus >= 0))
    feeds = [True] * (len(generating) + len(links)) + [end.power.real > 0 for end in equivalents]
    events = _trips(units, generating, [*links, *equivalents], loads)
    return events.take(np.append(feeds, feeding[loads]).astype(bool))


def _trips(units: Units, first: Ints, ends: list[Terminal], last: Ints) -> Events:
    """Return the trips of the `first` units, of these terminals, and of the `last` units."""

    def column(of_units: Any, of_ends: list[Any], dtype: type) -> Any:
        return np.concatenate([of_units[first], np.array(of_ends, dtype), of_units[last]]).astype(dtype)

    names = np.where(pd.isna(units.name), units.label, units.name)
    size = len(first) + len(ends) + len(last)
    return Events(
        index=np.arange(size),
        name=column(names, [end.name or f"{end.et} {end.element}" for end in ends], object),
        bus=column(units.bus, [end.bus for end in ends], int),
        p_mw=column(np.full(len(names), np.nan), [end.power.real for end in ends], float),
        et=column(units.et, [end.et for end in ends], object),
        element=column(units.element, [end.element for end in ends], float),
        unit=column(np.arange(len(names)), [-1] * len(ends), int),
        side=np.full(size, None),
        group=np.full(size, None),
        parts=np.full(size, None),
    )


def _resolved(listed: Events, model: Model, faults: Faults) -> Events:
    """The user's events, with the unit of each trip and the sides of each split."""
    units = model.units
    keys = zip(listed.et, np.nan_to_num(listed.element).astype(int).tolist(), strict=True)
    events = replace(listed, unit=np.array([units.position.get(key, -1) for key in keys], dtype=int))
    check_groups(events, model.grid, faults)
    if events.splits.any():
        events = _by_side(events, model)
    faults.add(
        TABLE,
        events.index[(events.unit >= 0) & units.stiff[events.unit]],
        "a stiff external grid cannot trip",
        "Enter its sn_mva and h_s to make it a machine that can trip",
    )
    return events


def _by_side(events: Events, model: Model) -> Events:
    """A split becomes an event for each side. The first keeps its index, and the others get new ones."""
    names = event_names(events)
    sides = {at: sides_of(model, events.side[at], names[at]) for at in np.flatnonzero(events.splits).tolist()}
    repeats = [len(sides[at]) if at in sides else 1 for at in range(len(names))]
    origin = np.repeat(np.arange(len(names)), repeats)
    events = events.take(origin)
    added = np.append(False, np.diff(origin) == 0)
    events.index[added] = events.index.max() + 1 + np.arange(added.sum())
    for at, found in sides.items():
        for row, side in zip(np.flatnonzero(origin == at), found, strict=True):
            if not side.buses[events.bus[row]]:
                events.bus[row] = side.buses.argmax()
            events.side[row] = side
            events.group[row] = None
            events.name[row] = f"{names[at]}, side of bus {model.label(events.bus[row])}"
            events.p_mw[row] = side.split.lost[side.points].real.sum() if model.flow else np.nan
    return events
