"""A requirement on a study as one market, and the way back from its constraints to the criteria."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.contingencies import event_names
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.parts import Part, Parts
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import listing
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.islands import Islands
from pp_inertia.market.problem import Market
from pp_inertia.requirements.base import Requirement
from pp_inertia.requirements.criteria import Criteria


@dataclass(frozen=True, eq=False)
class Formulation:
    """A requirement on a study. A criterion that no part holds is out of any inertia's reach, or needs none."""

    study: Study
    requirement: Requirement
    criteria: Criteria
    shortfall_price: float = np.inf

    @cached_property
    def need(self) -> Floats:
        return self.criteria.need(self.requirement.limit)

    @cached_property
    def parts(self) -> list[Part]:
        return Parts(self.study, self.criteria, self.need, self.requirement.weight, self.shortfall_price).all()

    @cached_property
    def market(self) -> Market:
        return Islands(self.study.offers.bids, [(part.rows, part.market) for part in self.parts])

    @cached_property
    def constraint(self) -> Ints:
        """Each criterion's constraint in `market`, or −1."""
        constraint, first = np.full(len(self.criteria.burden), -1), 0
        for part in self.parts:
            constraint[part.criteria] = first + part.constraint
            first += part.constraint.max() + 1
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

    def lacks(self, capacity: Floats, most: int) -> str:
        """In words, what would be missing if only `capacity` were offered."""
        missing = self.market.missing(capacity)
        worst_first = np.argsort(-missing, kind="stable")[: np.count_nonzero(missing)]
        amounts = [f"{missing[c]:,.1f}" if missing[c] >= 1 else f"{missing[c]:.2g}" for c in worst_first]
        return listing(
            (f"{self.places[c]} lacks {mws} MW·s" for c, mws in zip(worst_first, amounts, strict=True)), most
        )

    @property
    def doubts(self) -> list[str]:
        """Why the payments may not be truthful."""
        return []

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
