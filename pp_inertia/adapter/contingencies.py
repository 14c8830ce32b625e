"""The events of one operating point: the user's own, or else the trip of every infeed (N-1)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.columns import Net, Table
from pp_inertia.adapter.events import TABLE, Events
from pp_inertia.adapter.injections import fixed_injection, terminals
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.units import UNIT_TABLES, Units
from pp_inertia.adapter.wiring import pf_options
from pp_inertia.common.arrays import Bools, Floats, Labels, ratio, sum_by
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import Faults, InputError, listing, rows_of

ONLY_SOURCE = "the island's only source: its loss is a blackout that no inertia prevents"
STIFF = "a stiff external grid holds the frequency"
DEAD = "the bus is not energised"
OFF = "the unit is not in service"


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

    @classmethod
    def read(cls, net: Net, model: Model, listed: Events | None) -> Contingencies:
        units, faults, others = model.units, Faults(), []
        distributed = bool(pf_options(net).get("distributed_slack"))
        fixed: Floats = np.zeros(len(model.buses))
        if listed is not None:
            keys = zip(listed.et, np.nan_to_num(listed.element).astype(int).tolist(), strict=True)
            listed = replace(listed, unit=np.array([units.position.get(key, -1) for key in keys], dtype=int))
            remedy = "Enter its sn_mva and h_s to make it a machine that can trip"
            faults.add(
                TABLE,
                listed.index[(listed.unit >= 0) & units.stiff[listed.unit]],
                "a stiff external grid cannot trip",
                remedy,
            )
        if listed is None or (np.isnan(listed.p_mw) & ~np.isnan(units.slack_weight[listed.unit])).any():
            vsc_mw = model.flow.infeed["vsc"]["p_mw"] if model.flow else None
            fixed, others = fixed_injection(net, faults), terminals(net, vsc_mw, faults)
            for terminal in others:
                fixed[terminal.bus] += terminal.p_mw
            if distributed and model.options.linearise == "flat":
                xward = Table(net, "xward", faults)
                shares = xward.flags("in_service", absent=True) & (xward.numbers("slack_weight", 0.0) != 0)
                xward.refuse(shares, "only a power flow gives its share of the slack", 'Use linearise="power_flow"')
        faults.check()
        if listed is not None:
            return cls(listed, True, units, fixed, distributed)
        unit = np.flatnonzero(units.generating & ~units.stiff & (units.bus >= 0))
        # Within one island a link's sending end adds nothing to the loss at its receiving end.
        ends = [t for t in others if t.far_bus < 0 or model.grid.island[t.far_bus] != model.grid.island[t.bus]]
        names = [name or label for name, label in zip(units.name[unit], units.label[unit], strict=True)]
        candidates = Events(
            index=np.arange(len(unit) + len(ends)),
            name=np.array(names + [t.name or f"{t.et} {t.element}" for t in ends], dtype=object),
            bus=np.append(units.bus[unit], [t.bus for t in ends]).astype(int),
            p_mw=np.append(np.full(len(unit), np.nan), [t.p_mw for t in ends]),
            et=np.append(units.et[unit], np.array([t.et for t in ends], dtype=object)),
            element=np.append(units.element[unit], [t.element for t in ends]).astype(float),
            unit=np.append(unit, np.full(len(ends), -1)),
        )
        return cls(candidates, False, units, fixed, distributed)

    def outputs(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> Floats:
        """Each unit's infeed. Slacks that are not `known` share their island's lossless balance by slack_weight."""
        island, islands = grid.island[grid.machines.bus], len(grid.sources_by_island)
        slack = grid.running & ~np.isnan(self.units.slack_weight)
        slack = slack if known is None else slack & ~known
        output = np.where(grid.running & (self.distributed | ~slack), p_mw, 0.0)
        balance = sum_by(island, output, islands) + sum_by(grid.island, self.fixed, islands)
        weight = np.where(slack, np.maximum(self.units.slack_weight, 0.0), 0.0)
        weight = np.where(sum_by(island, weight, islands)[island] > 0, weight, slack)
        return np.where(
            slack, output - balance[island] * ratio(weight, sum_by(island, weight, islands)[island]), output
        )

    def events(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> tuple[Events, Labels]:
        """The events with their sizes, and for each one that puts no demand on inertia, the reason."""
        events, output = self.candidates, self.outputs(grid, p_mw, known)
        events = replace(events, p_mw=np.where(np.isnan(events.p_mw), output[events.unit], events.p_mw))
        if not np.isfinite(events.p_mw).all():
            faults = Faults()
            for et in UNIT_TABLES:
                rows = self.units.element[(self.units.et == et) & grid.running & ~np.isfinite(p_mw)]
                faults.add(et, rows, "the active power is missing, so the size of a trip is unknown", "Enter it")
            faults.check()
        off = (events.unit >= 0) & ~grid.running[events.unit]
        if not self.listed:
            happens = ~off & grid.live[events.bus] & (np.abs(events.p_mw) > 1e-9)
            events, off = events.take(happens), off[happens]
        alone = (events.unit >= 0) & grid.sources[events.unit] & (grid.sources_by_island[grid.island[events.bus]] == 1)
        if self.listed and alone.any():
            raise InputError(
                f"{rows_of(TABLE, events.index[alone])}: this trips {ONLY_SOURCE}. Take the event out of service, or "
                "give the island a second source."
            )
        reason = np.full(len(off), None, dtype=object)
        reason[alone], reason[~grid.live[events.bus]], reason[off] = ONLY_SOURCE, DEAD, OFF
        return events, reason

    def notes(self, grid: SwingGrid, events: Events, reason: Labels) -> list[str]:
        names = event_names(events)
        notes = [
            f"Event {listing(names[reason == why])} is left out: {why}."
            for why in (ONLY_SOURCE, DEAD, OFF)
            if (reason == why).any()
        ]
        slack = (events.unit >= 0) & ~np.isnan(self.units.slack_weight[events.unit])
        slacks = grid.island[grid.machines.bus[grid.running & ~np.isnan(self.units.slack_weight)]]
        shared = slack & (np.bincount(slacks, minlength=len(grid.sources_by_island))[grid.island[events.bus]] > 1)
        if shared.any() and not self.distributed:
            notes.append(
                f"The slack {listing(self.units.label[events.unit[shared]])} shares its island's balance by "
                'slack_weight, unless its output is given. runpp shares it by the angles: use linearise="power_flow".'
            )
        for row in np.flatnonzero(slack & (np.abs(events.p_mw) > 1.1 * self.units.sn_mva[events.unit])):
            notes.append(
                f"The slack {self.units.label[events.unit[row]]} trips at {events.p_mw[row]:,.0f} MW, beyond its "
                f"rating of {self.units.sn_mva[events.unit[row]]:,.0f} MVA. That is the balance of generation and load "
                'without losses: check the dispatch, or count the losses with linearise="power_flow".'
            )
        return notes


def event_names(events: Events) -> Labels:
    return np.array(
        [name or f"event {index}" for name, index in zip(events.name, events.index, strict=True)], dtype=object
    )
