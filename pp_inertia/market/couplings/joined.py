"""Several couplings that the same awards serve at once: the sides of splits, or the periods of a tender."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.market.problem import Coupling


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


class Joined:
    """Each constraint is as far from its requirement as the member that is worst off.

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
        for at, member in enumerate(self.members):
            allowance = self.required[member.constraint] - member.required
            own = member.coupling.inertia(member.placed(placed)) + allowance
            is_lower = own < inertia[member.constraint]
            lowered = member.constraint[is_lower]
            inertia[lowered] = own[is_lower]
            worst[lowered] = at
        evaluation = _Evaluation(placed.tobytes(), inertia, worst)
        self._last = evaluation
        return evaluation

    def inertia(self, placed: Floats) -> Floats:
        return self._evaluate(placed).inertia

    def worst(self, placed: Floats) -> Ints:
        """The member that sets each constraint."""
        return self._evaluate(placed).worst

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        worth = np.zeros(self.sites)
        worst = self.worst(placed)
        for at in np.unique(worst[multiplier > 0]).tolist():
            member = self.members[at]
            if member.coupling.sites:
                own_multiplier = np.where(worst == at, multiplier, 0.0)[member.constraint]
                own_worth = member.coupling.worth(member.placed(placed), own_multiplier)
                worth += own_worth[member.site] * member.weight
        return worth
