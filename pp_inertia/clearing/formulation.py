"""Offers and the constraints of one or more operating points, as one market."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.candidates import Candidate
from pp_inertia.adapter.redispatch import Redispatch
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.candidates import admit, award_of
from pp_inertia.clearing.points import Join, Point, join, simulated_constraints
from pp_inertia.clearing.set_aside import incurable
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.time_limit import TimeLimit
from pp_inertia.constraints.base import ConstraintSet
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.errors import listing
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.payments import CORE_S, pay
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Market
from pp_inertia.market.search.market import LocalMarket
from pp_inertia.requirements.base import Requirement

OUT_OF_TIME = (
    "The time limit ran out, so the awards and payments are provisional. The awards are verified, but cheaper plans "
    "may exist, with and without each winner. Raise time_limit_s (--time-limit), or leave it out."
)
APPEAL = "Hand in better plans with candidates (--candidates)."


@dataclass(frozen=True, eq=False)
class Formulation:
    """A market is one point, a schedule is many formulations, and a tender is one with many points or cases."""

    study: Study
    """It has the offers."""
    requirement: Requirement
    points: Sequence[Point]
    shortfall_price: float = np.inf
    time_limit: TimeLimit = field(default_factory=TimeLimit)
    candidates: Sequence[Candidate] = ()
    known_aside: Bools | None = None
    """The cases that are set aside, where a stored result says so."""
    tolerance: float | None = None
    """The part of its cost that a search may leave unsaved, if no payments rest on it."""

    @cached_property
    def _joins(self) -> dict[bytes, tuple[Join, list[str]]]:
        return {}

    def _without(self, aside: Bools) -> tuple[Join, list[str]]:
        """Return the market without these cases, and its notes on the candidates."""
        if aside.tobytes() not in self._joins:
            points = self.points
            if aside.any():
                points = [replace(points[0], constraints=self.simulated.of_cases(~aside))]
            joined = join(self.study.offers.bids, points, self.shortfall_price, self.time_limit, self.tolerance)
            self._joins[aside.tobytes()] = joined, admit(joined, self.study, self.candidates)
        return self._joins[aside.tobytes()]

    def with_offers(self, offers: Offers) -> "Formulation":
        """Return the market of a simulated requirement with other offers, and without the candidates."""
        point = replace(self.points[0], constraints=self.simulated.with_offers(offers))
        return replace(self, study=replace(self.study, offers=offers), points=[point], candidates=())

    @property
    def simulated(self) -> SimulatedConstraints:
        """All cases of a requirement that is simulated, with those that are set aside."""
        return simulated_constraints(self.points)

    @cached_property
    def aside(self) -> Bools:
        """By case, whether it is set aside. It is empty where nothing is simulated."""
        if not self.requirement.simulated:
            return np.zeros(0, bool)
        if self.known_aside is not None:
            return self.known_aside
        if not self.requirement.buy_stability:
            return self.simulated.fails_unaided
        handed_in = [award_of(self.study, candidate) for candidate in self.candidates]
        capacity = self.study.offers.bids.capacity
        return incurable(self.simulated, capacity, handed_in, lambda aside: self._without(aside)[0])

    @cached_property
    def set_aside(self) -> SimulatedConstraints | None:
        """The constraints of the cases that are set aside, if there are any."""
        return self.simulated.of_cases(self.aside) if self.aside.any() else None

    @property
    def buys_stability(self) -> bool:
        """Whether the market has a case that fails with nothing bought."""
        return self.requirement.simulated and bool((self.simulated.fails_unaided & ~self.aside).any())

    def stability_cost(self) -> float:
        """Return the accepted bids, less those of the market that sets every failing case aside.

        It is blank if there was no time to clear that market.
        """
        if not self.buys_stability:
            return 0.0
        if self.time_limit.left_s() < 0:
            return np.nan
        frequency_only = self._without(self.simulated.fails_unaided)[0].market
        assert isinstance(frequency_only, LocalMarket)
        return float(self.market.bids.cost(self.market.optimum.award).sum()) - frequency_only.least_cost()

    @property
    def join(self) -> Join:
        return self._without(self.aside)[0]

    @property
    def market(self) -> Market:
        return self.join.market

    @property
    def notes(self) -> list[str]:
        """On the candidates."""
        return self._without(self.aside)[1]

    def operated(self, award: Floats) -> Study:
        """Return the study of the only point, with the operating measures of an award carried out."""
        dispatch = award[self.study.offers.hourly]
        (study,) = Redispatch(self.study).studies([dispatch]) if dispatch.any() else [self.study]
        if isinstance(study, Exception):
            raise study
        return study

    def pay(self, rule: str) -> Payments:
        """Return the payments under a rule. Without a time limit, those of a grid code depend on no clock."""
        return pay(self.market, rule, self.time_limit.left_s(np.inf if self.requirement.simulated else CORE_S))

    def advice(self, award: Floats) -> list[str]:
        """On what would help where this award falls short."""
        notes = (note for point in self.join.points for note in point.constraints.advice(point.counted(award)))
        return list(dict.fromkeys(notes))

    @property
    def doubts(self) -> list[str]:
        """Why the payments are not proven."""
        market = self.market
        if isinstance(market, LocalMarket):
            return [OUT_OF_TIME] if market.out_of_time else self._unconverged(market)
        errors = market.errors()
        if not errors.any():
            return []
        return [
            f"Time ran out, so the result is not proven: the allocation may cost {market.optimum.gap:.3%} more than "
            f"the best, and a payment may be off by up to {errors.max():,.2f}; see payment_error. Raise time_limit_s "
            "(--time-limit)."
        ]

    def _unconverged(self, market: LocalMarket) -> list[str]:
        """Return a note on each search that has ended without converging."""
        owners = self.study.offers.owners
        notes = []
        for absent, reason in market.unconverged():
            sought = f"the plan without {listing(map(repr, owners[absent]))}" if len(absent) else "the awards"
            notes.append(f"The search for {sought} {reason}, so the payments are not proven. {APPEAL}")
        return notes

    def lacks(self, capacity: Floats, most: int) -> str:
        """In words, what would be missing if only `capacity` were offered."""
        missing, award = self.market.missing(capacity), self.join.nearest(capacity)
        worst_first = np.argsort(-missing, kind="stable")[: np.count_nonzero(missing)]
        shortages = []
        for constraint in worst_first.tolist():
            point, own, _ = self.join.locate(constraint, award)
            shortages.append(
                point.constraints.shortage(own, point.counted(award), missing[constraint], point.when(own))
            )
        return listing(dict.fromkeys(shortages), most)

    @property
    def constraints(self) -> ConstraintSet:
        """Of the only point. They are the market's, in its order."""
        (point,) = self.join.points
        return point.constraints

    def shortfall(self, award: Floats) -> float:
        """Summed over the constraints, and over the events that are set aside. A trade-off has none."""
        if self.requirement.limit is None:
            return 0.0
        return float(shortfall(self.market.target, self.market.inertia(award)).sum()) + self.uncharged(award)

    def uncharged(self, award: Floats) -> float:
        """Return the shortfall of the events that are set aside."""
        return float(self.set_aside.shortfalls(award).sum()) if self.set_aside else 0.0

    def unmet_aside(self, award: Floats) -> list[str]:
        """Return the names of the events that are set aside, and that this award does not meet by chance."""
        return list(self.set_aside.names[self.set_aside.misses(award)]) if self.set_aside else []

    def worst_with(self, award: Floats) -> float:
        return self.constraints.worst_case(award, self.market.inertia(award))

    def binding(self, events: pd.DataFrame | None = None) -> Bools:
        """By constraint. `events` is the table of a stored result, which may save a solve."""
        stored = None if events is None else self.constraints.stored_binding(events)
        return self.market.optimum.multiplier > 0 if stored is None else stored


def formulate(
    study: Study,
    requirement: Requirement,
    shortfall_price: float | None = None,
    time_limit: TimeLimit | None = None,
    candidates: Sequence[Candidate] = (),
) -> Formulation:
    """For one operating point."""
    price = shortfall_price or np.inf
    points = [Point(requirement.constraints(study, price))]
    return Formulation(study, requirement, points, price, time_limit or TimeLimit(), candidates)
