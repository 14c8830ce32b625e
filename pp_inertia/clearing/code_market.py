"""A grid code as a market, whose constraints are the simulation's own figures."""

import hashlib
import pickle
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.candidates import Candidate
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for, sites_of
from pp_inertia.adapter.tables.numbering import bus_label
from pp_inertia.clearing.event_constraints import EventConstraints
from pp_inertia.clearing.formulation import Formulation, spaced
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.common.identity import IDENTITY
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.relays import Window
from pp_inertia.dynamics.simulator import Measured
from pp_inertia.errors import InputError, listing
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.simulated import Query
from pp_inertia.market.solvers.linear.programme import Shared
from pp_inertia.market.solvers.local.market import LocalMarket
from pp_inertia.market.solvers.local.pool import Pool
from pp_inertia.requirements.grid_code import GridCode

UNCONVERGED = (
    "A search was cut short or did not converge. The awards are verified, but a cheaper plan may lie close by, so the "
    "payments are not proven. Hand in better plans with candidates (--candidates), or raise "
    "time_limit_s (--time-limit)."
)
PRICED_AT_ONCE = 256
"""Buses whose prices share one pass. More take more memory."""


@dataclass(frozen=True, eq=False)
class CodeFormulation(Formulation):
    @property
    def code(self) -> GridCode:
        code: GridCode = self.requirement.grid_code
        return code

    @property
    def full(self) -> FullModel:
        assert self.study.full
        return self.study.full

    @cached_property
    def events(self) -> Events:
        """Those that happen."""
        assert self.study.events is not None
        if not (happens := self.criteria.applies & (self.study.events.p_mw != 0)).any():
            raise InputError(" ".join(["There is no event. Add one with create_event.", *self.study.event_notes()]))
        return self.study.events.take(happens)

    @cached_property
    def usable(self) -> Bools:
        """The rows whose bus can take an award."""
        bus, grid = self.study.offers.bus, self.study.grid
        return (bus >= 0) & grid.live[bus] & ~grid.stiff[bus]

    @cached_property
    def _rows(self) -> Purchase:
        offers = self.study.offers
        assert offers.response
        return Purchase(offers.bus, np.zeros(len(offers.bus)), offers.response.delay_s, offers.response.ramp_s)

    @cached_property
    def _sites(self) -> tuple[Purchase, Ints]:
        """And each row's. Fused buses are one site."""
        site = np.zeros(len(self.usable), int)
        if not self.usable.any():  # A programme needs a site for its rows, even if they offer nothing.
            return _inertia_at(np.flatnonzero(self.study.grid.live & ~self.study.grid.stiff)[:1]), site
        rows = self._rows.take(self.usable)
        _, first, point = np.unique(self.study.grid.point, return_index=True, return_inverse=True)
        sites, site[self.usable] = replace(rows, bus=first[point][rows.bus]).merged()
        return sites, site

    @property
    def sites(self) -> Purchase:
        return self._sites[0]

    def columns(self) -> dict[str, int]:
        """For each bus and ramp with an offer, its name in net.res_inertia_set and its site; −1 if it has none."""
        located = self._rows.bus >= 0
        places, place = self._rows.take(located).merged()
        site = np.full(len(places.bus), -1)
        site[place] = np.where(self.usable, self._sites[1], -1)[located]
        buses = self.study.model.buses[places.bus]
        names = [
            f"mws at {bus}" if inertial else f"mw at {bus} after {delay:.10g} over {ramp:.10g}"
            for bus, inertial, delay, ramp in zip(buses, places.inertial, places.delay_s, places.ramp_s, strict=True)
        ]
        return dict(zip(names, site.tolist(), strict=True))

    @cached_property
    def key(self) -> str:
        """A hash of all that a simulation takes. The limits are not part of it."""
        full, grid = self.full, self.study.grid
        network = full.jacobian.tocoo()
        model = network.row, network.col, network.data, full.free, full.voltage, full.blocks, grid.f_hz
        places = grid.point, grid.branches.island, self.sites, full.disturbances(self.events)
        measures = [type(measure).__qualname__ for measure in self.code.measures(grid.f_hz)]
        terms = IDENTITY, measures, self.code.window_s, repr(self.code.device)
        return hashlib.sha256(pickle.dumps((model, places, terms))).hexdigest()

    @cached_property
    def constraints(self) -> EventConstraints:
        f_hz, memos = self.study.grid.f_hz, self.study.memos
        measures = self.code.measures(f_hz)
        memo = dict(memos.get(self.key, {}))
        memos.clear()
        memos[self.key] = memo
        mw_per_mws = 1 / measures[-1].required_mws(np.ones(1), f_hz)
        return EventConstraints(
            simulator_for(self.full, self.sites, self.code.device),
            self.full.disturbances(self.events),
            measures,
            Window(self.code.window_s),
            np.where(self.sites.inertial, 1.0, mw_per_mws),
            memo,
        )

    def lasting_memos(self) -> dict[str, Any]:
        """What a clearing with other prices would simulate again."""
        plans = [np.zeros(self.constraints.sites), self.market.placed(self.market.regulatory())]
        return {self.key: self.constraints.lasting(plans)}

    def _shared(self) -> Shared:
        offers = self.study.offers
        response = offers.response
        assert response
        matrix = 1.0 * (response.converter == np.arange(len(response.headroom_mw))[:, None])
        if matrix[:, offers.inertial].any() and not self.code.rocof_hz_per_s:
            raise InputError("A converter's headroom for inertia follows from the RoCoF limit. Give the code one.")
        matrix[:, offers.inertial] *= 2 * (self.code.rocof_hz_per_s or 0.0) / self.study.grid.f_hz
        return Shared(matrix, response.headroom_mw)

    @cached_property
    def _market(self) -> tuple[LocalMarket, list[str]]:
        """And the notes on the candidates."""
        bids, constraints, shared = self.study.offers.bids, self.constraints, self._shared()
        if bids.curves:
            raise InputError("bid_curves do not work with a GridCode. Give the offers steps or a price slope.")
        bids = replace(bids, capacity=bids.capacity * self.usable)
        pool = Pool(constraints)
        if not pool.unaided.any():
            self.full.check_stable(constraints.simulator, np.zeros(constraints.sites))
        goal = Guarantee(constraints.required, self.shortfall_price)
        market = LocalMarket(bids, self._sites[1], pool, goal, shared, time.monotonic() + self.seconds)
        refusals = [(candidate.name, self._hand_in(market, candidate)) for candidate in self.candidates]
        return market, [f"The candidate {name!r} is left out: {why}." for name, why in refusals if why]

    @property
    def market(self) -> LocalMarket:
        return self._market[0]

    @property
    def notes(self) -> list[str]:
        return self._market[1]

    def _hand_in(self, market: LocalMarket, candidate: Candidate) -> str | None:
        """Why it is left out, if it is."""
        offers, model, sites = self.study.offers, self.study.model, self.constraints.sites
        capacity, placed = market.placed(market.bids.capacity), np.zeros(sites)
        at_bus = np.append(model.buses, -1)[offers.bus]
        asked = [
            (offers.inertial & (at_bus == bus), mws, "MW·s", f"at bus {bus_label(model.numbers, bus)}")
            for bus, mws in candidate.allocation.items()
        ]
        asked += [
            (~offers.inertial & (offers.index == offer), mw, "MW", f"at the bus and ramp of response offer {offer}")
            for offer, mw in candidate.response_mw.items()
        ]
        for rows, amount, unit, where in asked:
            site = market.site[rows & self.usable][:1]
            placed[site] += amount
            offered = capacity[site].sum()
            if not len(site) or placed[site] > offered * (1 + 1e-12):
                taken = max(placed[site].sum(), amount)
                return f"it takes {taken:,.10g} {unit} {where}, where {offered:,.10g} are offered"
        inertia = market.hand_in(np.minimum(placed, capacity))
        if inertia is None:
            return "no awards give just these amounts within the offers' minimums, groups, parents and headroom"
        misses = self._misses(self.constraints.measured(placed[None])[0], 3, "its {} is")
        return f"it misses the code, since {misses}" if misses else None

    @property
    def doubts(self) -> list[str]:
        return [] if self.market.converged else [UNCONVERGED]

    @cached_property
    def places(self) -> list[str]:
        constraints, names = self.constraints, event_names(self.events)
        return [
            f"the {constraints.measures[measure].title} of event {names[event]!r}"
            for event, measure in zip(constraints.event, constraints.measure, strict=True)
        ]

    def binding(self, events: pd.DataFrame | None = None) -> Bools:
        if events is None:
            return super().binding()
        return np.isin(self.events.index, events.index[events["binding"].astype(bool)])[self.constraints.event]

    def measured(self, award: Floats) -> Measured:
        placed = sum_by(self._sites[1], award * self.usable, self.constraints.sites)
        return self.constraints.measured(placed[None])[0]

    def rocof(self, seen: Measured) -> Floats:
        """By event, in the code's scope."""
        return seen.rocof.max(axis=0) if self.code.scope == "bus" else seen.centre_rocof

    def worst_bus(self, seen: Measured) -> Ints:
        grid = self.study.grid
        live = np.flatnonzero(grid.live)
        return np.asarray(live[seen.rocof[grid.point[live]].argmax(axis=0)])

    def bus_prices(self) -> Floats:
        """What one more MW·s at each bus would save: the multipliers times the adjoint's gradients."""
        market, grid = self.market, self.study.grid
        price = np.where(grid.live & (not market.bids.block_bids), 0.0, np.nan)
        cuts, weight = market.binding
        if market.bids.block_bids or not weight.any():
            return price
        buses = np.flatnonzero(grid.live)
        batches = np.array_split(buses, -(-len(buses) // PRICED_AT_ONCE))
        unbuilt = [sites_of(self.full, _inertia_at(batch), self.code.device) for batch in batches]
        query = Query(cuts.origin[0], np.unique(cuts.constraint), cuts)
        tangents = self.constraints.evaluate([query], unbuilt)[0].cuts
        price[buses] = tangents.weights_of(cuts, weight) @ tangents.gradient[:, self.constraints.sites :]
        return price

    def shortfalls(self, award: Floats) -> Floats:
        """By constraint."""
        used = np.maximum(self.constraints.used(self.measured(award)), 1.0)
        return self.constraints.required * (1 - 1 / used)

    def judged(self, award: Floats) -> tuple[float, float]:
        return float(self.shortfalls(award).sum()), self.worst_with(award)

    def worst_with(self, award: Floats) -> float:
        return float(self.rocof(self.measured(award)).max())

    def limits_in_reach(self) -> list[float]:
        capacity, steps, keep = self.study.offers.bids.capacity, np.linspace(0.1, 0.85, 6), 1 - self.code.margin
        unaided, best = (float(self.measured(award).figure[0].max()) / keep for award in (0 * capacity, capacity))
        if self.code.rocof_hz_per_s:
            return spaced(unaided, best, steps)
        f_hz = self.study.grid.f_hz
        return [f_hz - depth for depth in spaced(min(unaided, f_hz / 10), best, steps) if depth < f_hz / 10]

    def lacks(self, capacity: Floats, most: int) -> str:
        return self._misses(self.measured(self.market.nearest(capacity * self.usable)), most, "the best {} found is")

    def _misses(self, seen: Measured, most: int, phrase: str) -> str:
        """`phrase` leads from a measure's title to its figure."""
        constraints, names, model = self.constraints, event_names(self.events), self.study.model
        used, worst_bus, misses = constraints.used(seen), self.worst_bus(seen), []
        for constraint in np.argsort(-used, kind="stable")[: np.count_nonzero(used > 1)]:
            event, kind = constraints.event[constraint], constraints.measure[constraint]
            measure = constraints.measures[kind]
            figure = measure.words(seen.figure[kind, event], model.grid.f_hz, f"bus {model.label(worst_bus[event])}")
            words = "the swings grow" if seen.growing[event] else f"{phrase.format(measure.title)} {figure}"
            misses.append(f"after event {names[event]!r} at bus {model.label(self.events.bus[event])} {words}")
        return listing(dict.fromkeys(misses), most)


def _inertia_at(buses: Ints) -> Purchase:
    return Purchase(buses, np.zeros(len(buses)), *np.full((2, len(buses)), np.nan))
