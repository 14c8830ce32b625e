"""A requirement on a study as one market, and the way back from its constraints to the criteria."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.offers.candidates import Candidate
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.submarkets import Submarket, Submarkets
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.effective import Mass
from pp_inertia.errors import InputError, listing
from pp_inertia.market.couplings.joined import Joined
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.islands import Islands
from pp_inertia.market.problem import Market
from pp_inertia.market.solvers.linear.mixed_integer import linear_market
from pp_inertia.requirements.base import Requirement
from pp_inertia.requirements.criteria import Criteria


@dataclass(frozen=True, eq=False)
class Formulation:
    """A requirement on a study. A criterion that no part holds is out of any inertia's reach, or needs none."""

    study: Study
    requirement: Requirement
    criteria: Criteria
    shortfall_price: float = np.inf
    seconds: float = np.inf
    """The time limit for indivisible bids."""
    candidates: Sequence[Candidate] = ()

    @cached_property
    def need(self) -> Floats:
        return self.criteria.need(self.requirement.limit)

    @cached_property
    def parts(self) -> list[Submarket]:
        return Submarkets(self.study, self.criteria, self.need, self.requirement.weight, self.shortfall_price).all()

    @cached_property
    def market(self) -> Market:
        bids, events = self.study.offers.bids, self.study.events
        if not (bids.block_bids or (events is not None and events.splits.any())):
            return Islands(bids, [(part.rows, part.market) for part in self.parts])
        if bids.curves or self.requirement.limit is None:
            raise InputError(
                "Indivisible offers and system splits work with a guarantee, and without bid_curves. Give a "
                "limit in place of a "
                "weight, and a price slope in place of a curve."
            )
        site = np.unique(self.study.offers.bus, return_inverse=True)[1]
        members = [
            part.member(site, np.ones(len(site)), own) for part, own in zip(self.parts, self.by_part, strict=True)
        ]
        joined = Joined(site.max(initial=0) + 1, members)
        return linear_market(bids, site, joined, Guarantee(joined.required, self.shortfall_price), self.seconds)

    @cached_property
    def by_part(self) -> list[Ints]:
        """Each part's constraints in `market`."""
        ends = np.cumsum([0, *(part.constraint.max() + 1 for part in self.parts)])
        return [np.arange(first, last) for first, last in pairwise(ends)]

    def prices(self, mass: Mass) -> Floats:
        """What one more MW·s at each bus is worth. Indivisible bids have no such price."""
        optimum, price = self.market.optimum, np.zeros(len(self.study.model.buses))
        for part, own in zip(self.parts, self.by_part, strict=True):
            price += part.prices(mass, optimum.multiplier[own], optimum.award[part.rows])
        return price * np.nan if self.market.bids.block_bids else price

    @cached_property
    def constraint(self) -> Ints:
        """Each criterion's constraint in `market`, or −1."""
        constraint = np.full(len(self.criteria.burden), -1)
        for part, own in zip(self.parts, self.by_part, strict=True):
            constraint[part.criteria] = own[part.constraint]
        return constraint

    @cached_property
    def lost(self) -> Floats:
        lost = np.zeros(len(self.criteria.burden))
        for part in self.parts:
            lost[part.criteria] = part.lost
        return lost

    @cached_property
    def leading(self) -> Ints:
        """For each constraint, the criterion that asks the most of it."""
        held = np.flatnonzero(self.constraint >= 0)
        held = held[np.argsort(-np.nan_to_num(self.need + self.lost)[held], kind="stable")]
        return held[np.unique(self.constraint[held], return_index=True)[1]]

    @cached_property
    def places(self) -> list[str]:
        """Each constraint in words."""
        study, criteria = self.study, self.criteria
        if criteria.names is not None:
            return [criteria.names[at] for at in self.leading]
        buses = [
            f"bus {study.model.label(bus)}" if bus >= 0 else "a weighted sum over the buses"
            for bus in criteria.bus[self.leading]
        ]
        if study.events is None:
            return buses
        return [
            f"event {name!r} at {bus}" for name, bus in zip(event_names(study.events)[self.leading], buses, strict=True)
        ]

    def worst_case(self, by_constraint: Floats) -> float:
        return float(np.fmax.reduce(self.performance(by_constraint), initial=0.0))

    def judged(self, award: Floats) -> tuple[float, float]:
        """The sum of an allocation's shortfalls, and its worst case."""
        inertia = self.market.inertia(award)
        required = self.market.optimum.target if self.requirement.limit is not None else inertia
        return float(shortfall(required, inertia).sum()), self.worst_case(inertia)

    def worst_with(self, award: Floats) -> float:
        return self.worst_case(self.market.inertia(award))

    def limits_in_reach(self) -> list[float]:
        capacity = self.study.offers.bids.capacity
        return spaced(self.worst_with(0 * capacity), self.worst_with(capacity), np.linspace(0.0, 0.95, 16))

    def named(self, award: Floats) -> list[str]:
        """Each constraint in words, where that depends on the award."""
        return self.places

    def lacks(self, capacity: Floats, most: int) -> str:
        """In words, what would be missing if only `capacity` were offered."""
        missing, places = self.market.missing(capacity), self.named(capacity)
        worst_first = np.argsort(-missing, kind="stable")[: np.count_nonzero(missing)]
        amounts = [f"{missing[c]:,.1f}" if missing[c] >= 1 else f"{missing[c]:.2g}" for c in worst_first]
        return listing((f"{places[c]} lacks {mws} MW·s" for c, mws in zip(worst_first, amounts, strict=True)), most)

    def binding(self, events: pd.DataFrame | None = None) -> Bools:
        """By constraint. `events` is the table of a stored result, which may save a solve."""
        return self.market.optimum.multiplier > 0

    @property
    def notes(self) -> list[str]:
        if self.candidates:
            return ["The candidates are not used, since this market's optimum is global: no plan can be cheaper."]
        return []

    @property
    def doubts(self) -> list[str]:
        """Why the payments may not be truthful."""
        return out_of_time(self.market)

    def by_criterion(self, by_constraint: Floats) -> Floats:
        """Each criterion's inertia, from the constraints'; infinite where no part holds it."""
        held: Floats = np.append(by_constraint, np.inf)[self.constraint]
        return np.maximum(held - self.lost, 0.0)

    def performance(self, by_constraint: Floats) -> Floats:
        return self.criteria.values(self.by_criterion(by_constraint))


def spaced(unaided: float, best: float, steps: Floats) -> list[float]:
    """Limits at these fractions of the way, in 1 / limit."""
    if not 0 < best < np.inf:
        return []
    return [float(1 / part) for part in 1 / unaided + steps * (1 / best - 1 / unaided) if part]


def out_of_time(market: Market) -> list[str]:
    if not (errors := market.errors()).any():
        return []
    return [
        f"Time ran out, so the result is not proven: the allocation may cost {market.optimum.gap:.3%} more than "
        "the best, "
        f"and a payment may be off by up to {errors.max():,.2f}; see payment_error. Raise time_limit_s (--time-limit)."
    ]
