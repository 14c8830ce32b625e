"""Disturbance profiles: constraints on Σ_j π_j / h_j, as in (7), rather than on each h_j."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Expansion, Network

B = TypeVar("B", Floors, Network)


@dataclass(frozen=True)
class Profiles(Generic[B]):
    """Row p of `weights` has the inertia 1 / Σ_j weights_pj / h_j: a harmonic mean, so it is concave like h."""

    base: B
    weights: Floats

    @property
    def sites(self) -> int:
        return self.base.sites

    def _blend(self, h: Floats) -> tuple[Floats, Floats]:
        """Each profile's inertia, and its derivative by each h."""
        inertia = 1 / (self.weights @ (1 / h))
        return inertia, self.weights * (inertia[:, None] / h) ** 2

    def inertia(self, placed: Floats) -> Floats:
        return self._blend(self.base.inertia(placed))[0]

    def base_multiplier(self, placed: Floats, multiplier: Floats) -> Floats:
        """What one more MW·s of each h is worth."""
        return multiplier @ self._blend(self.base.inertia(placed))[1]

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        return self.base.worth(placed, self.base_multiplier(placed, multiplier))


class NetworkProfiles(Profiles[Network]):
    """Profiles over a network, with what Newton's method needs."""

    def select(self, profiles: Ints) -> NetworkProfiles:
        return NetworkProfiles(self.base, self.weights[profiles])

    def absorb(self, placed: Floats, sites: Ints) -> NetworkProfiles:
        return NetworkProfiles(self.base.absorb(placed, sites), self.weights)

    def expand(self, placed: Floats) -> Expansion:
        inner = self.base.expand(placed)
        inertia, chain = self._blend(inner.inertia)
        gradient = inner.gradient @ chain.T

        def curvature(multiplier: Floats) -> Callable[[Ints], Floats]:
            weight = multiplier @ chain
            base = inner.curvature(weight)
            added = inner.gradient * np.sqrt(2 * weight / inner.inertia)
            removed = gradient * np.sqrt(2 * multiplier / inertia)
            return lambda sites: base(sites) + added[sites] @ added.T - removed[sites] @ removed.T

        return Expansion(inertia, gradient, curvature)


Smooth = Network | NetworkProfiles
"""The couplings that have a curvature, and so suit Newton's method."""
