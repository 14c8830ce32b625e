"""Several couplings that the same awards serve at once: the sides of splits, or the periods of a tender."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.market.problem import Coupling


@dataclass(frozen=True, eq=False)
class Member:
    coupling: Coupling
    site: Ints
    """Its own site for each of the joined sites."""
    weight: Floats
    """The part of each joined site's award that it gets."""
    constraint: Ints
    """The joined constraint of each of its own. No two are the same."""
    required: Floats

    def placed(self, placed: Floats) -> Floats:
        return sum_by(self.site, placed * self.weight, self.coupling.sites or 1)[: self.coupling.sites]


class Joined:
    """Each constraint is as far from its requirement as the member that is worst off."""

    def __init__(self, sites: int, members: list[Member], required: Floats | None = None) -> None:
        self.sites, self.members = sites, members
        self.required = (
            np.zeros(max((member.constraint.max() + 1 for member in members), default=0))
            if required is None
            else required
        )
        for member in members:
            np.maximum.at(self.required, member.constraint, member.required)
        self._last: tuple[bytes, Floats, Ints] | None = None

    def _at(self, placed: Floats) -> tuple[Floats, Ints]:
        if self._last is None or self._last[0] != placed.tobytes():
            inertia, worst = np.full(len(self.required), np.inf), np.full(len(self.required), -1)
            for at, member in enumerate(self.members):
                own = member.coupling.inertia(member.placed(placed)) + (
                    self.required[member.constraint] - member.required
                )
                lower = own < inertia[member.constraint]
                inertia[member.constraint[lower]], worst[member.constraint[lower]] = own[lower], at
            self._last = placed.tobytes(), inertia, worst
        return self._last[1:]

    def inertia(self, placed: Floats) -> Floats:
        return self._at(placed)[0]

    def worst(self, placed: Floats) -> Ints:
        """The member that sets each constraint."""
        return self._at(placed)[1]

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        worth, worst = np.zeros(self.sites), self.worst(placed)
        for at in np.unique(worst[multiplier > 0]).tolist():
            if (member := self.members[at]).coupling.sites:
                own = (multiplier * (worst == at))[member.constraint]
                worth += member.coupling.worth(member.placed(placed), own)[member.site] * member.weight
        return worth
