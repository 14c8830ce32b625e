"""Several couplings that the same awards serve at once: the sides of splits, or the periods of a tender."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.market.problem import Coupling


class Periods(NamedTuple):
    """What a coupling's constraints require in each of its periods, where every period's shortfall is charged."""

    required: Floats
    """By period and constraint."""
    weight: Floats
    """How many times each period's shortfall counts."""


@dataclass(frozen=True, eq=False)
class Member:
    """One of the couplings, and how its sites and constraints map to the joined ones."""

    coupling: Coupling
    site: Ints
    """Its own site for each of the joined sites."""
    weight: Floats
    """The part of each joined site's award that it gets."""
    constraint: Ints
    """The joined constraint of each of its own. No two are the same."""
    required: Floats
    periods: Periods | None = None

    def charged(self, inertia: Floats) -> tuple[Floats, Floats]:
        """Return for each constraint the weighted shortfall of its periods, and the weight of those that fall short."""
        shortfall, weight = np.zeros((2, len(inertia)))
        missed = inertia < self.required
        if self.periods and missed.any():
            lacking = np.maximum(self.periods.required[:, missed] - inertia[missed], 0.0)
            shortfall[missed] = self.periods.weight @ lacking
            weight[missed] = self.periods.weight @ (lacking > 0)
        return shortfall, weight

    def placed(self, placed: Floats) -> Floats:
        """The MW·s at its own sites. It may have none."""
        sites = self.coupling.sites
        if not sites:
            return np.zeros(0)
        return sum_by(self.site, placed * self.weight, sites)[:sites]


class _Evaluation(NamedTuple):
    placed: bytes
    inertia: Floats
    worst: Ints
    weight: Floats
    """By member and constraint, how many times the member's inertia counts."""


class Joined:
    """Each constraint is as far from its requirement as the member that is worst off.

    Where members with periods fall short, the constraint lacks the weighted sum of all their periods' shortfalls. That
    sum is convex in the awards, so its tangent planes are valid cuts too.

    A constraint requires the most that any member does, and at least what `required` says.
    """

    def __init__(self, sites: int, members: list[Member], required: Floats | None = None) -> None:
        self.sites = sites
        self.members = members
        if required is None:
            constraints = max((member.constraint.max() + 1 for member in members), default=0)
            required = np.zeros(constraints)
        self.required = required.copy()
        for member in members:
            np.maximum.at(self.required, member.constraint, member.required)
        self._last: _Evaluation | None = None

    def _evaluate(self, placed: Floats) -> _Evaluation:
        """The last evaluation is kept, since each plane at a point asks for it again."""
        last = self._last
        if last is not None and last.placed == placed.tobytes():
            return last
        inertia = np.full(len(self.required), np.inf)
        worst = np.full(len(self.required), -1)
        shortfall = np.zeros(len(self.required))
        weight = np.zeros((len(self.members), len(self.required)))
        for at, member in enumerate(self.members):
            own = member.coupling.inertia(member.placed(placed))
            own_shortfall, weight[at, member.constraint] = member.charged(own)
            shortfall[member.constraint] += own_shortfall
            levelled = own + (self.required[member.constraint] - member.required)
            is_lower = levelled < inertia[member.constraint]
            lowered = member.constraint[is_lower]
            inertia[lowered] = levelled[is_lower]
            worst[lowered] = at
        uncharged = np.flatnonzero((shortfall == 0) & (worst >= 0))
        weight[worst[uncharged], uncharged] = 1.0
        inertia = np.where(shortfall > 0, self.required - shortfall, inertia)
        evaluation = _Evaluation(placed.tobytes(), inertia, worst, weight)
        self._last = evaluation
        return evaluation

    def inertia(self, placed: Floats) -> Floats:
        return self._evaluate(placed).inertia

    def worst(self, placed: Floats) -> Ints:
        """The member that sets each constraint."""
        return self._evaluate(placed).worst

    def counted(self, placed: Floats, constraint: int) -> dict[Member, float]:
        """Return the members that set a constraint's inertia, and how many times each one's own counts."""
        weight = self._evaluate(placed).weight[:, constraint]
        return {self.members[at]: float(weight[at]) for at in np.flatnonzero(weight).tolist()}

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        worth = np.zeros(self.sites)
        multipliers = self._evaluate(placed).weight * multiplier
        for at in np.flatnonzero((multipliers > 0).any(axis=1)).tolist():
            member = self.members[at]
            if member.coupling.sites:
                own_worth = member.coupling.worth(member.placed(placed), multipliers[at, member.constraint])
                worth += own_worth[member.site] * member.weight
        return worth
