"""Constraints that are each the lowest of some planes. Unlike other couplings, they may fall as a site gets more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints


@dataclass(frozen=True)
class Planes:
    """Plane r bounds `constraint[r]` by constant[r] + matrix[r]·placed. Every constraint has a plane."""

    constraint: Ints
    constant: Floats
    matrix: Floats

    @property
    def sites(self) -> int:
        return int(self.matrix.shape[1])

    def inertia(self, placed: Floats) -> Floats:
        lowest = np.full(self.constraint.max(initial=-1) + 1, np.inf)
        np.minimum.at(lowest, self.constraint, self.constant + self.matrix @ placed)
        return lowest

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        worth = np.zeros(self.sites)
        for constraint in np.flatnonzero(multiplier):
            own = np.flatnonzero(self.constraint == constraint)
            height = self.constant[own] + self.matrix[own] @ placed
            lowest = own[height.argmin()]
            worth += multiplier[constraint] * self.matrix[lowest]
        return worth
