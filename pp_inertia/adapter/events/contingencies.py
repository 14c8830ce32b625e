"""The events of one operating point: the user's own, or else the trip of every infeed (N-1)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.events.splits import sides_of
from pp_inertia.adapter.events.table import TABLE, Events
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.network.injections import fixed_injection, terminals
from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES, Units
from pp_inertia.common.arrays import Bools, Floats, Labels
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import Faults, InputError, listing, rows_of

ONLY_SOURCE = "the island's only source: its loss is a blackout that no inertia prevents"
STIFF = "a stiff external grid holds the frequency"
DEAD = "the bus is not energised"
OFF = "the unit is not in service"
NO_SOURCE = "this side of the split has no source, so it is a blackout that no inertia prevents"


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
            listed = _by_side(listed, model) if listed.splits.any() else listed
            remedy = "Enter its sn_mva and h_s to make it a machine that can trip"
            faults.add(
                TABLE,
                listed.index[(listed.unit >= 0) & units.stiff[listed.unit]],
                "a stiff external grid cannot trip",
                remedy,
            )
        if (
            listed is None
            or listed.splits.any()
            or (np.isnan(listed.p_mw) & ~np.isnan(units.slack_weight[listed.unit])).any()
        ):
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
            side=np.full(len(unit) + len(ends), None),
        )
        return cls(candidates, False, units, fixed, distributed)

    def outputs(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> Floats:
        """Each unit's infeed. Slacks that are not `known` share their island's lossless balance by slack_weight.

        `p_mw` may have a row for each of several periods.
        """
        island = grid.island[grid.machines.bus]
        slack = grid.running & ~np.isnan(self.units.slack_weight)
        slack = slack if known is None else slack & ~known
        output = np.where(grid.running & (self.distributed | ~slack), p_mw, 0.0)
        for number in np.unique(island[slack]):
            mine, balance = slack & (island == number), output[..., island == number].sum(axis=-1, keepdims=True)
            weight = np.maximum(self.units.slack_weight[mine], 0.0)
            share = weight / weight.sum() if weight.sum() else np.full(len(weight), 1 / len(weight))
            output[..., mine] -= (balance + self.fixed[grid.island == number].sum()) * share
        return output

    def sizes(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> Floats:
        """Of each candidate, with rows as in `outputs`."""
        events, output = self.candidates, self.outputs(grid, p_mw, known)
        sizes = np.where(np.isnan(events.p_mw), output[..., events.unit], events.p_mw)
        for at in np.flatnonzero(events.splits & np.isnan(events.p_mw)) if self.listed else ():
            inside = events.side[at].buses
            sizes[..., at] = -output[..., inside[grid.machines.bus]].sum(axis=-1) - self.fixed[inside].sum()
        return sizes

    def events(
        self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None, sizes: Floats | None = None
    ) -> tuple[Events, Labels]:
        """The events with their sizes, and for each one that puts no demand on inertia, the reason."""
        events = replace(self.candidates, p_mw=self.sizes(grid, p_mw, known) if sizes is None else sizes)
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
        for at in np.flatnonzero(events.splits) if self.listed else ():
            reason[at] = None if events.side[at].buses[grid.machines.bus[grid.sources]].any() else NO_SOURCE
        return events, reason

    def notes(self, grid: SwingGrid, events: Events, reason: Labels) -> list[str]:
        names = event_names(events)
        notes = [
            f"Event {listing(names[reason == why])} is left out: {why}."
            for why in (ONLY_SOURCE, DEAD, OFF, NO_SOURCE)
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


def _by_side(events: Events, model: Model) -> Events:
    """A split becomes an event for each side. The first keeps its index, and the others get new ones."""
    names, splits = event_names(events), np.flatnonzero(events.splits).tolist()
    sides = {at: sides_of(model, events.side[at], names[at]) for at in splits}
    rows = np.repeat(np.arange(len(names)), [len(sides.get(at, [0])) for at in range(len(names))])
    events, further = events.take(rows), np.append(False, np.diff(rows) == 0)
    events.index[further] = events.index.max() + 1 + np.arange(further.sum())
    for at, found in sides.items():
        for row, side in zip(np.flatnonzero(rows == at), found, strict=True):
            bus = events.bus[row] if side.buses[events.bus[row]] else int(side.buses.argmax())
            events.side[row], events.bus[row], events.name[row] = (
                side,
                bus,
                f"{names[at]}, side of bus {model.label(bus)}",
            )
            events.p_mw[row] = side.split.lost[side.points].real.sum() if model.flow else np.nan
    return events
