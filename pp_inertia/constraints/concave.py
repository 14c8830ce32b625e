"""Criteria of the swing model as constraints. Their inertia is a concave formula of the awards."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.constraints.base import ConstraintSet, spaced
from pp_inertia.constraints.criteria import Criteria
from pp_inertia.constraints.submarkets import Submarket, Submarkets
from pp_inertia.dynamics.effective import Mass
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.problem import Optimum
from pp_inertia.market.solvers.linear.programme import FEASIBILITY_TOLERANCE

CURVE_STEPS = np.linspace(0.0, 0.95, 16)
"""The limits of a cost curve, as parts of the way. Each is a clearing."""


@dataclass(frozen=True, eq=False)
class ConcaveConstraints(ConstraintSet):
    """A criterion that no submarket holds is out of any inertia's reach, or needs none."""

    study: Study
    criteria: Criteria
    limit: float | None
    weight: float | None
    shortfall_price: float

    concave = True

    @cached_property
    def need(self) -> Floats:
        """By criterion."""
        return self.criteria.need(self.limit)

    @cached_property
    def submarkets(self) -> list[Submarket]:
        return Submarkets(self.study, self.criteria, self.need, self.weight, self.shortfall_price).all()

    @cached_property
    def spans(self) -> list[tuple[Submarket, Ints]]:
        """Each submarket with its constraints."""
        ends = np.cumsum([0, *(submarket.constraint.max() + 1 for submarket in self.submarkets)])
        return [(each, np.arange(*span)) for each, span in zip(self.submarkets, pairwise(ends), strict=True)]

    @property
    def criteria_count(self) -> int:
        return len(self.criteria.burden)

    @cached_property
    def constraint(self) -> Ints:
        """Each criterion's constraint, or −1."""
        constraint = np.full(self.criteria_count, -1)
        for submarket, own in self.spans:
            constraint[submarket.criteria] = own[submarket.constraint]
        return constraint

    @cached_property
    def lost(self) -> Floats:
        """By criterion, what its trip takes from its constraint's inertia."""
        lost = np.zeros(self.criteria_count)
        for submarket in self.submarkets:
            lost[submarket.criteria] = submarket.lost
        return lost

    @cached_property
    def leading(self) -> Ints:
        held = np.flatnonzero(self.constraint >= 0)
        held = held[np.argsort(-np.nan_to_num(self.need + self.lost)[held], kind="stable")]
        return held[np.unique(self.constraint[held], return_index=True)[1]]

    @cached_property
    def places(self) -> list[str]:
        study, criteria = self.study, self.criteria
        if criteria.names is not None:
            return [criteria.names[at] for at in self.leading]
        buses = [
            f"bus {study.model.label(bus)}" if bus >= 0 else "a weighted sum over the buses"
            for bus in criteria.bus[self.leading]
        ]
        if study.events is None:
            return buses
        names = event_names(study.events)[self.leading]
        return [f"event {name!r} at {bus}" for name, bus in zip(names, buses, strict=True)]

    def keys(self) -> list[tuple[str, int]]:
        """What tells the constraints from each other, and matches them with those of other operating points."""
        area, events = self.study.area, self.study.events
        splits = events.splits if events else np.zeros(self.criteria_count, bool)
        keys = []
        for criterion in self.leading.tolist():
            bus = self.criteria.bus[criterion]
            if area is not None and not splits[criterion]:
                keys.append(("area", area[bus]))
            elif events:
                keys.append(("event", events.index[criterion]))
            elif bus >= 0:
                keys.append(("bus", bus))
            else:
                keys.append(("blend", criterion))
        return keys

    def inertia(self, award: Floats) -> Floats:
        return np.concatenate([np.zeros(0), *(each.market.inertia(award[each.rows]) for each in self.submarkets)])

    def by_criterion(self, inertia: Floats) -> Floats:
        """Each criterion's inertia, from the constraints'; infinite where no submarket holds it."""
        held: Floats = np.append(inertia, np.inf)[self.constraint]
        return np.maximum(held - self.lost, 0.0)

    def performance(self, inertia: Floats) -> Floats:
        """By criterion, in the requirement's unit."""
        return self.criteria.values(self.by_criterion(inertia))

    def worst_case(self, award: Floats, inertia: Floats) -> float:
        return float(np.fmax.reduce(self.performance(inertia), initial=0.0))

    def required_by_period(self, size: Floats) -> Floats:
        """Return what each constraint requires in each period. `size` is by period and criterion."""
        held = self.constraint >= 0
        required = np.zeros((len(self.leading), len(size)))
        np.maximum.at(required, self.constraint[held], (self.need * size + self.lost).T[held])
        return required.T

    def by_period(self, award: Floats, size: Floats) -> dict[str, Any]:
        inertia = self.by_criterion(self.inertia(award))
        values = np.nan_to_num(self.criteria.values(inertia) * size, posinf=np.inf)
        need = np.nan_to_num(self.need) * size * self.criteria.applies
        rounding = np.where(
            inertia > need * (1 - 100 * FEASIBILITY_TOLERANCE), 10 * FEASIBILITY_TOLERANCE * (need + self.lost), 0.0
        )
        columns = {
            "worst_case": values.max(axis=1, initial=0.0),
            "shortfall_mws": shortfall(need, inertia + rounding).max(axis=1, initial=0.0),
        }
        events = self.study.events
        if events and len(events.index):
            columns["worst_event"] = event_names(events)[values.argmax(axis=1)]
        return columns

    def limits_in_reach(self) -> list[float]:
        capacity = self.study.offers.bids.capacity
        unaided, best = (self.worst_case(award, self.inertia(award)) for award in (np.zeros_like(capacity), capacity))
        return spaced(unaided, best, CURVE_STEPS)

    def shortage(self, constraint: int, award: Floats, mws: float, when: str) -> str:
        amount = f"{mws:,.1f}" if mws >= 1 else f"{mws:.2g}"
        return f"{self.places[constraint]}{when} lacks {amount} MW·s"

    def prices(self, mass: Mass, optimum: Optimum) -> Floats:
        """What one more MW·s at each bus is worth. Block bids have no such price."""
        if self.study.offers.bids.block_bids:
            return np.full(len(self.study.model.buses), np.nan)
        price = np.zeros(len(self.study.model.buses))
        for submarket, own in self.spans:
            price += submarket.prices(mass, optimum.multiplier[own], optimum.award[submarket.rows])
        return price
