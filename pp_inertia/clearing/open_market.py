"""The market in which any bus offers without limit at one price. Its awards are what a grid code needs.

On a large grid, a search buys only at a shortlist of buses. One adjoint gives the worth of every other bus, and those
that would be cheaper join the list. This is column generation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.dynamics.measures import Zenith
from pp_inertia.dynamics.reserve import ResponseTerms
from pp_inertia.errors import listing
from pp_inertia.market.search.market import LocalMarket
from pp_inertia.market.simulated import Cuts, Query

DELAY_S, RAMP_S = 0.5, 0.5
"""Of the response, unless the user gives others. It is then in full one second after the event."""
DOWNWARD_TRIGGER = 0.1
"""Downward response starts when frequency has risen by this part of what is allowed."""
AMPLE_INERTIA, AMPLE_RESPONSE = 100.0, 2.0
"""The capacity of a bus, in multiples of the most MW·s that any case requires, and of the largest event."""
CHEAP_RESPONSE = 0.1
"""The price of a MW, in the MW·s that would hold frequency as well for one second. Inertia is left with the RoCoF."""
FEWEST_BUSES, BUSES_SQUARED = 16, 20_000
"""The shortlist for inertia has the second number over the grid's buses, and at least the first."""
RESPONSE_BUSES = 3
"""So many are added at once. The place of a response matters little to the centre of inertia."""
TOLERANCE, LARGE_GRID_TOLERANCE = 1e-5, 5e-3
"""The part of the amount that a search may leave unsaved: where every bus is on the shortlist, and elsewhere."""
WORST_EVENTS = 32
"""Each of so many events that are missed adds the buses that help it most."""
BETTER, MOST_ROUNDS = 1.05, 4
"""A bus joins the shortlist if it is worth the first multiple of its price. The market clears at most so often."""


@dataclass(frozen=True, eq=False)
class OpenMarket:
    """Arrays are by offer. The net's own offers, if it has any, ask nothing."""

    formulation: Formulation
    """Of the added rows, only those on the shortlist have a capacity."""
    added: Bools
    ample: Floats
    """The capacity that an added row has on the shortlist."""

    @classmethod
    def cleared(
        cls, formulation: Formulation, buses: Ints, delay_s: float = DELAY_S, ramp_s: float = RAMP_S
    ) -> OpenMarket:
        """Add offers at these positions in net.bus to a market under a grid code, and search for its optimum."""
        market = cls._without_shortlist(formulation, buses, delay_s, ramp_s)
        market = market._with(market._helping(np.zeros(len(market.added)), market.formulation.simulated))
        for _ in range(MOST_ROUNDS - 1):
            if market.local.feasible:
                better = market._best(np.where(market.worth > BETTER, market.worth, 0.0) * ~market.shortlist)
            else:
                better = market._helping(market.local.nearest(market.local.bids.capacity), market.constraints)
            if not (better & ~market.shortlist).any():
                break
            market = market._with(better, market.formulation.aside)
        return market

    @classmethod
    def _without_shortlist(cls, formulation: Formulation, buses: Ints, delay_s: float, ramp_s: float) -> OpenMarket:
        own = formulation.study.offers
        f_hz = formulation.study.grid.f_hz
        slow = [measure for measure in formulation.simulated.procedure.measures if not measure.early]
        triggers = [0.0] * any(not isinstance(each, Zenith) for each in slow)
        triggers += [
            f_hz + DOWNWARD_TRIGGER * each.allowed for each in slow if isinstance(each, Zenith) or each.lasting
        ][:1]
        offers = replace(own, bids=replace(own.bids.free(), owner=np.zeros(len(own.bids), int)))
        offers = offers.with_rows(INERTIA, buses)
        for trigger_hz in triggers:
            offers = offers.with_rows(RESPONSE, buses, ResponseTerms(delay_s, ramp_s, trigger_hz, 0.0, 0.0))
        added = np.concatenate([np.arange(offers.rows(each).sum()) >= own.rows(each).sum() for each in own.products])

        mws_per_mw = f_hz / (2 * slow[0].allowed) if slow else 0.0
        price = added * np.where(offers.inertial, 1.0, CHEAP_RESPONSE * mws_per_mw)
        formulation = formulation.with_offers(replace(offers, bids=replace(offers.bids, price=price)))
        cases = formulation.simulated.cases
        most_mws, most_mw = cases.required_mws.max(initial=0.0), cases.size_mw.max(initial=0.0)
        return cls(
            formulation, added, added * np.where(offers.inertial, AMPLE_INERTIA * most_mws, AMPLE_RESPONSE * most_mw)
        )

    @property
    def offers(self) -> Offers:
        return self.formulation.study.offers

    @property
    def local(self) -> LocalMarket:
        market = self.formulation.market
        assert isinstance(market, LocalMarket)
        return market

    @property
    def constraints(self) -> SimulatedConstraints:
        """Those of the cases that are not set aside."""
        constraints = self.formulation.constraints
        assert isinstance(constraints, SimulatedConstraints)
        return constraints

    @property
    def shortlist(self) -> Bools:
        return np.asarray(self.added & (self.offers.bids.capacity > 0))

    @cached_property
    def worth(self) -> Floats:
        """What one more unit of each added row would save, over its price."""
        return self._by_offer(self.constraints.site_prices(*self.local.binding))

    def _by_offer(self, by_site: Floats) -> Floats:
        site = self.formulation.simulated.sites.of_offer
        return ratio(by_site[site] * (self.added & (site >= 0)), self.offers.bids.price)

    def _with(self, rows: Bools, aside: Bools | None = None) -> OpenMarket:
        bids = self.offers.bids
        bids = replace(bids, capacity=np.where(rows, self.ample, bids.capacity))
        formulation = self.formulation.with_offers(replace(self.offers, bids=bids))
        all_listed = (self.added & self.offers.inertial).sum() <= self._listed_buses
        tolerance = TOLERANCE if all_listed else LARGE_GRID_TOLERANCE
        known_aside = formulation.known_aside if aside is None else aside
        return replace(self, formulation=replace(formulation, known_aside=known_aside, tolerance=tolerance))

    def _best(self, score: Floats) -> Bools:
        """Return the rows of each product with the highest positive scores."""
        numbers = {INERTIA: self._listed_buses, RESPONSE: RESPONSE_BUSES}
        best = np.zeros(len(score), bool)
        for product, number in numbers.items():
            best[np.argsort(-score * self.offers.rows(product), kind="stable")[:number]] = True
        return np.asarray(best & (score > 0))

    @property
    def _listed_buses(self) -> int:
        return max(FEWEST_BUSES, BUSES_SQUARED // len(self.formulation.study.model.buses))

    def _helping(self, award: Floats, constraints: SimulatedConstraints) -> Bools:
        """Return the rows that do most for the limits that an award misses, and those at the buses of their events."""
        offers = self.offers
        inertial = self.added & offers.inertial
        chosen = inertial & (inertial.sum() <= self._listed_buses)
        used = constraints.used(award)
        missed = _worst_of_each_event(used, constraints.cases.event[constraints.counted])
        if not len(missed) or (chosen == self.added).all():
            return np.asarray(chosen & (len(missed) > 0))

        event_bus = constraints.cases.bus[constraints.counted[missed // used.shape[1]]]
        chosen |= inertial & np.isin(self.formulation.study.model.buses[offers.bus], event_bus)
        limits, asked = constraints.at_every_site(missed)
        query = Query(constraints.sites.placed(award), np.sort(asked), Cuts.none(limits.sites))
        (found,) = limits.evaluate([query])
        total = np.zeros(len(chosen))
        for cut in np.flatnonzero(found.cuts.value == found.inertia[found.cuts.constraint]).tolist():
            score = self._by_offer(found.cuts.gradient[cut])
            total += ratio(score, score.max(keepdims=True))
            for product in (INERTIA, RESPONSE):
                own = score * offers.rows(product)
                chosen[own.argmax()] |= own.max() > 0
        return np.asarray(chosen | self._best(total))

    def in_words(self) -> str:
        """Return how much of each product the optimum adds, and where."""
        offers, model = self.offers, self.formulation.study.model
        award = np.ceil(self.local.optimum.award * self.added)
        direction = offers.direction(model.grid.f_hz)
        parts = []
        for kind, sign, symbol in (
            ("inertia", 0, "MW·s"),
            ("upward response", 1, "MW"),
            ("downward response", -1, "MW"),
        ):
            rows = np.flatnonzero((award > 0) & (direction == sign))
            rows = rows[np.argsort(-award[rows], kind="stable")]
            places = [f"{award[row]:,.0f} at bus {model.label(offers.bus[row])}" for row in rows]
            if len(rows):
                timing = f"delay {DELAY_S:g} s, ramp {RAMP_S:g} s; " if sign else ""
                parts.append(f"{award[rows].sum():,.0f} {symbol} more {kind} ({timing}{listing(places, 12)})")
        return " and ".join(parts)


def _worst_of_each_event(used: Floats, event: Ints) -> Ints:
    """Return the constraints that are missed most, with one for each event and limit. `used` is by case and limit."""
    measures = used.shape[1]
    worst_first = np.argsort(-used.ravel(), kind="stable")[: np.count_nonzero(used > 1)]
    kinds = event[worst_first // measures] * measures + worst_first % measures
    distinct = worst_first[np.sort(np.unique(kinds, return_index=True)[1])]
    return np.concatenate([distinct[distinct % measures == each][:WORST_EVENTS] for each in range(measures)])


def what_would_meet(formulation: Formulation) -> list[str]:
    """Return a sentence on how much more of which product would meet a grid code that the offers cannot."""
    grid = formulation.study.grid
    closed = replace(formulation, known_aside=formulation.aside)
    market = OpenMarket.cleared(closed, np.flatnonzero(grid.live & ~grid.stiff))
    if not market.local.feasible:
        return ["No amount of inertia or response at any bus was found to meet it."]
    amounts = market.in_words()
    beside = "Beside the offers, " if formulation.study.offers.bids.capacity.any() else ""
    return [f"{beside}{amounts} would meet it."] if amounts else []
