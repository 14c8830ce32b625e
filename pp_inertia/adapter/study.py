"""Everything that a market needs from a net, read once into arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.groups import members
from pp_inertia.adapter.events.table import TABLE as EVENTS, Events, read_events
from pp_inertia.adapter.full_model import AS_IN_THE_NET, FullModel, FullOptions
from pp_inertia.adapter.full_reader import FullReader
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.network.injections import DcLines
from pp_inertia.adapter.network.nearby_flows import NearbyFlows, SetPoints
from pp_inertia.adapter.offers.book import Offers, read_offers
from pp_inertia.adapter.offers.commitment import COMMITMENT
from pp_inertia.adapter.offers.curtailment import CURTAILMENT
from pp_inertia.adapter.offers.inertia import TABLE
from pp_inertia.adapter.offers.measures import MeasureOffer, measure_offers
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.response import TABLE as RESPONSE
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import Faults, InputError, rows_of


class Origin(NamedTuple):
    """What an operating point was made from, and so can be made again with other set points."""

    studies: DynamicStudies
    set_points: SetPoints
    net: Callable[[], Net]
    """Gives the operating point as a net of its own."""


@dataclass(frozen=True, eq=False)
class Study:
    """One operating point. Events and areas are there only if the requirement asks for them."""

    model: Model
    offers: Offers
    notes: list[str]
    contingencies: Contingencies | None = None
    events: Events | None = None
    left_out: Labels | None = None
    """For each event, why it makes no demand, or None."""
    area: Ints | None = None
    """For the system and zone scopes, the floor that each bus belongs to."""
    full: FullModel | None = None
    """Where events are simulated."""
    memo_origin: Origin | None = None
    """Where operating measures are offered."""

    @property
    def grid(self) -> SwingGrid:
        return self.model.grid

    @property
    def suspects(self) -> list[str]:
        """The notes on what cannot be true of the operating point."""
        return self.full.suspects if self.full else []

    @property
    def happens(self) -> Bools:
        """By event, whether it is to be simulated."""
        events = self.events
        assert events
        disturbs = (events.p_mw != 0) | pd.notna(events.et) | events.splits | pd.notna(events.parts)
        return np.asarray(pd.isna(self.left_out) & disturbs)

    @cached_property
    def happening(self) -> Events:
        """The events that are to be simulated."""
        assert self.events
        return self.events.take(self.happens)

    def usable_offers(self) -> Bools:
        """By offer, whether its bus is energised and no stiff external grid holds it."""
        bus = self.offers.bus
        return np.asarray((bus >= 0) & self.grid.live[bus] & (self.offers.hourly | ~self.grid.stiff[bus]))

    def placed(self, award: Floats) -> Floats:
        """MW·s at each bus."""
        won = (award > 0) & self.offers.inertial
        return sum_by(self.offers.bus[won], award[won], len(self.model.buses))

    def event_notes(self) -> list[str]:
        if self.contingencies is None or self.events is None or self.left_out is None:
            return []
        return self.contingencies.notes(self.grid, self.events, self.left_out)

    def operated(self, grid: SwingGrid, p_mw: Floats, known: Bools | None = None) -> Study:
        """The study with another commitment and dispatch. `known` marks slacks whose p_mw is to be believed."""
        events = left_out = None
        if self.contingencies:
            events, left_out = self.contingencies.events(grid, p_mw, known)
        return replace(self, model=self.model.with_grid(grid), events=events, left_out=left_out)


def read_study(
    net: Net, options: ModelOptions, switched_on: SwitchedOn = None, *, events: bool = False, scope: str = "bus"
) -> Study:
    """The study at the net's own operating point. With `switched_on`, call `operated` to give it one."""
    check_net(net)
    faults = Faults()
    notes: list[str] = []
    offers = read_offers(net, faults, notes)
    listed = read_events(net, faults, notes) if events else None
    for name, rows in members(listed).items() if listed else ():
        assert listed
        remedy = "Use a GridCode (--window), or enter their sum as one step"
        faults.add(EVENTS, listed.index[rows], f"the group {name!r} takes a simulation, which Rocof has not", remedy)
    model = read_model(net, options, faults, switched_on)
    notes += _stranded(offers, model)
    if len(net.get(RESPONSE, ())) or Table(net, TABLE, faults).numbers("headroom_mw", 0.0).any():
        notes.append("Response offers and converters' headroom are not used, since only a GridCode has any.")
    if any(len(net.get(product.table, ())) for product in (CURTAILMENT, COMMITMENT)):
        notes.append("The offers of curtailment and commitment are not used, since only a GridCode has any.")
    study = Study(model, offers, model.notes + notes)
    if not events:
        if len(net.get(EVENTS, ())):
            study.notes.append("The events are not used, since only a RoCoF requirement has any.")
        return study
    contingencies = Contingencies.read(net, model, listed)
    study = replace(study, contingencies=contingencies)
    if scope != "bus":
        study = replace(study, area=model.grid.island if scope == "system" else _zones(net, study))
    if switched_on is None:
        study = study.operated(model.grid, model.units.p_mw)
        study.notes.extend(study.event_notes())
    return study


class DynamicStudies:
    """Reads a net once, and gives its study with the full model at any operating point."""

    def __init__(
        self,
        net: Net,
        options: ModelOptions,
        products: Sequence[Product],
        full_options: FullOptions = AS_IN_THE_NET,
        switched_on: SwitchedOn = None,
    ) -> None:
        check_net(net)
        if options.model != "machine":
            raise InputError("A GridCode is cleared in the full dynamic model. Leave model (--model) out.")
        faults = Faults()
        self._notes: list[str] = []
        self._offers = read_offers(net, faults, self._notes, products, simulated=True)
        self._listed = read_events(net, faults, self._notes)
        faults.check()
        self.reader = FullReader(net, options, full_options, switched_on)
        self.measures: list[MeasureOffer] = measure_offers(self._offers)

    def of_net(self, net: Net, switched_on: SwitchedOn = None) -> DynamicStudies:
        """Read another net with the same options, and without the offers of measures."""
        contracts = [product for product in self._offers.products if not product.hourly]
        return DynamicStudies(net, self.reader.swing.options, contracts, self.reader.options, switched_on)

    @cached_property
    def standby(self) -> DynamicStudies:
        """The same net, read with the units that a measure may start."""
        units = [measure.unit for measure in self.measures if measure.capacity]
        switched_on = {et: pd.Index([element for table, element in units if table == et]) for et, _ in units}
        return self.of_net(self.reader.net, switched_on)

    @cached_property
    def nearby_flows(self) -> NearbyFlows:
        return NearbyFlows(self.reader.net, self.reader.swing.stated)

    def as_it_stands(self) -> Study:
        """Return the study at the net's own operating point."""
        net, units = self.reader.net, self.reader.swing.stated
        slack = units.is_slack & units.in_service
        set_points = SetPoints(units.in_service, slack, units.p_mw, np.ones(len(slack)), DcLines.read(net, Faults()))
        return self.of(self.reader.as_it_stands(), Origin(self, set_points, lambda: net))

    def template(self) -> Study:
        """Return what periods with power flows of their own have in common."""
        return self._study(self.reader.template())

    def of(self, full: FullModel, origin: Origin | None = None) -> Study:
        """Return the study of one of the reader's models."""
        study = self._study(full)
        return replace(study, notes=study.notes + study.event_notes(), memo_origin=origin if self.measures else None)

    def _study(self, full: FullModel) -> Study:
        model = full.model
        if model.flow:
            contingencies = Contingencies.at_power_flow(model, self._listed)
        else:
            contingencies = Contingencies.read(self.reader.net, model, self._listed)
        events, left_out = contingencies.events(model.grid, model.units.p_mw, with_blackouts=True)
        notes = full.all_notes + self._notes + _stranded(self._offers, model)
        return Study(model, self._offers, notes, contingencies, events, left_out, full=full)


def _stranded(offers: Offers, model: Model) -> list[str]:
    stranded = (offers.bids.capacity > 0) & ~model.grid.live[offers.bus]
    rows = {product.table: offers.index[stranded & offers.rows(product)] for product in offers.products}
    return [
        f"{rows_of(table, index)}: the bus is not energised, so nothing is bought there."
        for table, index in rows.items()
        if len(index)
    ]


def _zones(net: Net, study: Study) -> Ints:
    """One area for each zone of each island. Buses with no zone form areas too, but must be idle."""
    grid, faults = study.grid, Faults()
    table = Table(net, "bus", faults)
    zone = pd.factorize(table.texts("zone"))[0]
    assert study.contingencies
    events = study.contingencies.candidates
    used = np.zeros(len(zone), dtype=bool)
    used[grid.machines.bus[grid.spinning]] = used[study.offers.bus[study.offers.bids.capacity > 0]] = True
    used[events.bus[(events.unit < 0) | grid.running[events.unit]]] = True
    table.refuse(
        used & grid.live & (zone < 0),
        "zone is blank, but a unit, offer or event is there",
        "Enter the zone, or use another scope",
    )
    faults.check()
    return np.unique(grid.island * (zone.max() + 2) + zone + 1, return_inverse=True)[1]
