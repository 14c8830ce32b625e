"""Limits on measures of the full model as constraints. Their inertia is the simulation's own."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.common.identity import IDENTITY
from pp_inertia.common.lazy import cached_property
from pp_inertia.constraints.base import ConstraintSet, spaced
from pp_inertia.constraints.event_checks import Memo
from pp_inertia.constraints.event_limits import EventLimits
from pp_inertia.constraints.failure_table import failure_table
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.simulator import Measured
from pp_inertia.errors import InputError, listing
from pp_inertia.market.simulated import Cuts, Query
from pp_inertia.market.solvers.linear.programme import SharedLimits

CURVE_STEPS = np.linspace(0.1, 0.85, 6)
"""The limits of a cost curve, as parts of the way. Each is a clearing."""
NOT_THE_CURE = "which no purchase that was tried cures: strengthen the grid or its voltage support, or lessen the event"


@dataclass(frozen=True, eq=False)
class SimulatedConstraints(ConstraintSet):
    """One constraint for each event and measure. A cost curve varies the first measure."""

    study: Study
    measures: Sequence[Measure]
    window_s: float
    device: Device | None
    at_buses: bool
    """Whether the RoCoF that is reported is the worst bus's, and not the centre's."""
    margin: float
    """The part that has been taken off each limit."""
    rocof_limit: float | None
    """In Hz/s. It says how much of a converter's headroom inertia takes."""
    only: Ints | None = None
    """The indices of the events that count, if not all do."""
    parent: SimulatedConstraints | None = None
    """The constraints of which those events are a part."""

    concave = False

    def of_events(self, chosen: Bools) -> SimulatedConstraints:
        """Return the constraints of some of its events, or of none. They share its compiled equations."""
        return self if chosen.all() else replace(self, only=self.events.index[chosen], parent=self)

    @cached_property
    def full(self) -> FullModel:
        assert self.study.full
        return self.parent.full if self.parent else self.study.full.for_events(self.events)

    @cached_property
    def happens(self) -> Bools:
        """By event of the study."""
        events = self.study.events
        assert events is not None
        disturbs = (events.p_mw != 0) | pd.notna(events.et) | events.splits | pd.notna(events.parts)
        happens = pd.isna(self.study.left_out) & disturbs
        return np.asarray(happens if self.only is None else happens & np.isin(events.index, self.only))

    @cached_property
    def events(self) -> Events:
        """Those that happen."""
        assert self.study.events is not None
        if not (self.parent or self.happens.any()):
            raise InputError(" ".join(["There is no event. Add one with create_event.", *self.study.event_notes()]))
        return self.study.events.take(self.happens)

    @cached_property
    def _sites(self) -> tuple[Purchase, Ints]:
        grid, offers = self.study.grid, self.study.offers
        usable = self.study.usable_offers() & offers.in_service
        rows = Purchase.of_offers(offers, np.zeros(len(usable))).take(usable)
        _, first_bus, point = np.unique(grid.point, return_index=True, return_inverse=True)
        site = np.full(len(usable), -1)
        sites, site[usable] = replace(rows, bus=first_bus[point][rows.bus]).merged()
        return sites, site

    @property
    def site(self) -> Ints:
        """Each offer's, or −1 if it is out of service or its bus can take no award. Fused buses are one site."""
        return self._sites[1]

    def placed(self, award: Floats) -> Floats:
        usable = self.site >= 0
        return sum_by(self.site[usable], award[usable], self.limits.sites)

    @cached_property
    def key(self) -> str:
        """A hash of all that a simulation takes. The limits are not part of it."""
        full, grid, sites = self.full, self.study.grid, self._sites[0]
        links = full.network.admittance.tocoo()
        network = vars(replace(full.network, admittance=(links.row, links.col, links.data)))
        model = network, repr(full.blocks), full.standing, [each.island for each in full.networks]
        places = grid.point, sites.product, sites.bus, sites.terms, sites.converter, sites.headroom_mw
        events = full.disturbances(self.events)
        kinds = [repr(type(each)) for each in (*self.measures, *sites.products)]
        terms = IDENTITY, kinds, self.window_s, repr(self.device)
        return hashlib.sha256(pickle.dumps((model, places, events, terms))).hexdigest()

    @cached_property
    def limits(self) -> EventLimits:
        if self.parent:
            return self.parent.limits.of_events(np.flatnonzero(np.isin(self.parent.events.index, self.events.index)))
        sites, memos = self._sites[0], self.study.memos
        memo = dict(memos.get(self.key, {}))
        memos.clear()
        memos[self.key] = memo
        return self._limits(sites, memo)

    def _limits(self, sites: Purchase, memo: Memo) -> EventLimits:
        scale = next((measure for measure in self.measures if not measure.early), self.measures[0])
        mw_per_mws = 1 / float(scale.required_mws(np.ones(1), self.study.grid.f_hz)[0])
        per_mws = np.array([mw_per_mws / product.mw_per_unit(mw_per_mws) for product in sites.products])
        simulator = simulator_for(self.full, sites, self.device)
        disturbances = self.full.disturbances(self.events)
        return EventLimits(simulator, disturbances, self.measures, self.window_s, per_mws[sites.product], memo)

    def check_stable(self) -> None:
        nothing = np.zeros(self.limits.sites)
        if self.fails_unaided.all():
            self.full.check_stable(self.limits.simulator, nothing)

    @cached_property
    def fails_unaided(self) -> Bools:
        """By event, whether the grid fails with nothing bought."""
        return self.measured(np.zeros(len(self.site))).failed

    def misses(self, award: Floats) -> Bools:
        """Tell for each event whether this award misses a limit."""
        return sum_by(self.limits.event, self.shortfalls(award), self.criteria_count) > 0

    def failures(self, award: Floats) -> pd.DataFrame:
        """Return how each event fails under this award, if it does."""
        limits = self.limits
        seen = self.measured(award)
        return failure_table(self.full, self.events, limits.simulator, self.placed(award), limits.whole_run, seen)

    @property
    def site_point(self) -> Ints:
        return self.study.grid.point[self._sites[0].bus]

    def shared(self) -> SharedLimits:
        """The converters' headroom: response takes its award, and inertia its power at the RoCoF limit, if any.

        Upward and downward response have it each. Beyond that, the simulation cuts off what a converter cannot give.
        """
        offers = self.study.offers
        mw_per_mws = 2 * (self.rocof_limit or 0.0) / self.study.grid.f_hz
        mw_per_unit = offers.mw_per_unit(mw_per_mws)
        matrix = np.where(offers.converter == np.arange(len(offers.headroom_mw))[:, None], mw_per_unit, 0.0)
        direction = offers.direction(self.study.grid.f_hz)
        downward = matrix[:, direction < 0].any(axis=1)
        rows = np.vstack([matrix * (direction >= 0), matrix[downward] * (direction <= 0)])
        return SharedLimits(rows, np.append(offers.headroom_mw, offers.headroom_mw[downward]))

    @cached_property
    def places(self) -> list[str]:
        names = event_names(self.events)
        return [
            f"the {self.measures[measure].title} of event {names[event]!r}"
            for event, measure in zip(self.limits.event, self.limits.measure, strict=True)
        ]

    def edge(self, constraint: int) -> str:
        """In words, where the edge of a failure binds in place of the constraint's limit."""
        return f"the stability of the grid after event {event_names(self.events)[self.limits.event[constraint]]!r}"

    @property
    def leading(self) -> Ints:
        return self.limits.event

    @property
    def criteria_count(self) -> int:
        return len(self.events.index)

    def stored_binding(self, events: pd.DataFrame) -> Bools:
        binding = events.index[events["binding"].astype(bool)]
        return np.isin(self.events.index, binding)[self.limits.event]

    def measured(self, award: Floats) -> Measured:
        return self.limits.measured(self.placed(award)[None])[0]

    def rocof(self, seen: Measured) -> Floats:
        """By event."""
        return seen.rocof.max(axis=0) if self.at_buses else seen.centre_rocof

    def shortfalls(self, award: Floats) -> Floats:
        used = np.maximum(self.limits.used(self.measured(award)), 1.0)
        return self.limits.required * (1 - 1 / used)

    def worst_case(self, award: Floats, inertia: Floats) -> float:
        rocof = self.rocof(self.measured(award))
        return float(rocof.max()) if len(rocof) else np.nan

    def limits_in_reach(self) -> list[float]:
        capacity, measure, f_hz = self.study.offers.bids.capacity, self.measures[0], self.study.grid.f_hz
        counts = ~(self.fails_unaided & self.measured(capacity).failed)
        figures_of = (self.measured(award).figure[0, counts] for award in (np.zeros_like(capacity), capacity))
        unaided, best = (float(each.max(initial=0.0)) / (1 - self.margin) for each in figures_of)
        loosest = measure.loosest(f_hz)
        figures = spaced(min(unaided, loosest), best, CURVE_STEPS)
        return [measure.limit(figure, f_hz) for figure in figures if figure < loosest]

    def shortage(self, constraint: int, award: Floats, mws: float, when: str) -> str:
        miss = self.miss(constraint, award, when, "the best {} found is")
        if self.measured(award).failed[self.limits.event[constraint]]:
            return f"{miss}, {NOT_THE_CURE}"
        wanted = self.wanted(constraint)
        return f"{miss} ({wanted})" if wanted else miss

    def wanted(self, constraint: int) -> str | None:
        """In words, the products that could help a constraint and are not offered in its event's island."""
        grid, offers = self.study.grid, self.study.offers
        event = self.limits.event[constraint]
        measure = self.measures[self.limits.measure[constraint]]
        island = self.full.networks[self.limits.disturbances.network[event]].island[grid.point]
        offered = (self.site >= 0) & (offers.bids.capacity > 0) & (island[offers.bus] == island[self.events.bus[event]])
        kinds = []
        for product in offers.products:
            terms = offers.terms_of(product)[offered[offers.rows(product)]]
            if kind := product.wanted(measure, self.events.p_mw[event], terms, grid.f_hz):
                kinds.append(kind)
        if not kinds:
            return None
        text = f"{' or '.join(kinds)} could help, and none is offered there"
        return f"inertia cannot move that; {text}" if measure.lasting else text

    def advice(self, award: Floats) -> list[str]:
        """A note for each kind of product that a shortfall calls for."""
        places: dict[str, list[str]] = {}
        sound = ~self.measured(award).failed[self.limits.event]
        for constraint in np.flatnonzero(sound & (self.shortfalls(award) > 0)).tolist():
            if wanted := self.wanted(constraint):
                places.setdefault(wanted, []).append(self.places[constraint])
        return [f"For {listing(named, 3)}, {wanted}." for wanted, named in places.items()]

    def miss(self, constraint: int, award: Floats, when: str, phrase: str) -> str:
        """`phrase` leads from the measure's title to its figure."""
        model, seen = self.study.model, self.measured(award)
        event, kind = self.limits.event[constraint], self.limits.measure[constraint]
        after = f"after event {event_names(self.events)[event]!r} at bus {model.label(self.events.bus[event])}{when}"
        if seen.failed[event]:
            return f"{after} {self.full.failure(seen.failure(event))}"
        measure, bus = self.measures[kind], f"bus {model.label(self.full.worst_bus(self.events, seen)[event])}"
        return f"{after} {phrase.format(measure.title)} {measure.words(seen.figure[kind, event], model.grid.f_hz, bus)}"

    def prices(self, award: Floats, binding: Cuts, weight: Floats) -> Floats:
        """What one more MW·s at each bus would save: the binding peaks' multipliers times their gradients."""
        grid = self.study.grid
        price = np.where(grid.live, 0.0, np.nan)
        if self.study.offers.bids.block_bids:
            return np.full(len(price), np.nan)
        if not weight.any():
            return price
        buses = np.flatnonzero(grid.live)
        sites = self._sites[0].with_inertia(buses, np.zeros(len(buses)))
        order = np.argsort(sites.product, kind="stable")
        everywhere = replace(self._limits(sites.take(order), {}), late=self.limits.late)
        placed = np.append(self.placed(award), np.zeros(len(buses)))[order]
        tangents = everywhere.evaluate([Query(placed, np.unique(binding.constraint), binding)])[0].cuts
        price[buses] = tangents.weights_of(binding, weight) @ tangents.gradient[:, order >= self.limits.sites]
        return price
