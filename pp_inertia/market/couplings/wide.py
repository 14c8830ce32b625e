"""The coupling of `Network`, kept as columns over the nodes, for markets with too many rows to solve at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.market.couplings.network import Network


@dataclass(frozen=True)
class Wide:
    """M = `mass` + Σ placed·v vᵀ. The other columns are those of `Network.of`."""

    mass: Floats
    v: Floats
    a: Floats
    d: Floats
    lost: Floats

    @property
    def sites(self) -> int:
        return int(self.v.shape[1])

    def select(self, events: Ints) -> Wide:
        return replace(self, a=self.a[:, events], d=self.d[:, events], lost=self.lost[events])

    def inertia(self, placed: Floats) -> Floats:
        return Anchor(self, placed).network(np.arange(0), np.zeros(0)).inertia(np.zeros(0))

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        binding = np.flatnonzero(multiplier)
        return Anchor(self.select(binding), placed).worth(np.arange(0), np.zeros(0), multiplier[binding])


class Anchor:
    """The products under M⁻¹ at one allocation. A change at a few sites then follows from Woodbury's identity."""

    def __init__(self, wide: Wide, placed: Floats) -> None:
        self.wide, used = wide, np.flatnonzero(placed)
        columns = wide.v[:, used] * np.sqrt(placed[used])
        self._factor = cholesky(wide.mass + columns @ columns.T, lower=True, check_finite=False)
        a, d = self._whiten(wide.a), self._whiten(wide.d)
        self._events, self._trips = np.stack([a, d]), d.any(axis=0)
        self._own = np.array([(a * a).sum(axis=0), (a * d).sum(axis=0), (d * d).sum(axis=0) + ~self._trips])
        self.vv: Floats | None = None
        """All sites by all sites, once `prepare` has made it."""

    def _whiten(self, columns: Floats) -> Floats:
        return np.asarray(solve_triangular(self._factor, columns, lower=True, check_finite=False))

    @cached_property
    def _across(self) -> Floats:
        """va and vd."""
        solved = [
            solve_triangular(self._factor, each, lower=True, trans="T", check_finite=False) for each in self._events
        ]
        return np.stack([self.wide.v.T @ each for each in solved])

    def prepare(self) -> None:
        """For many changes."""
        whitened = self._whiten(self.wide.v)
        self.vv = whitened.T @ whitened

    def _among(self, sites: Ints) -> tuple[Floats, Floats]:
        """vv, and va with vd."""
        if self.vv is not None:
            return self.vv[np.ix_(sites, sites)], self._across[:, sites]
        whitened = self._whiten(self.wide.v[:, sites])
        return whitened.T @ whitened, whitened.T @ self._events

    def _changed(self, vv: Floats, across: Floats, change: Floats, events: Ints | slice) -> tuple[Floats, Floats]:
        """G, by which a product xy becomes xy − vxᵀ·G·vy; and aa, ad and dd after the change."""
        gain = np.linalg.solve(np.eye(len(vv)) + change[:, None] * vv, np.diag(change))
        return gain, self._own[:, events] - (across[[0, 0, 1]] * (gain @ across)[[0, 1, 1]]).sum(axis=1)

    def network(self, sites: Ints, change: Floats) -> Network:
        """These sites alone, after a change at them, which may be negative."""
        (vv, across), moved = self._among(sites), np.flatnonzero(change)
        gain, (aa, ad, dd) = self._changed(vv[np.ix_(moved, moved)], across[:, moved], change[moved], slice(None))
        pulled = vv[:, moved] @ gain
        va, vd = across - pulled @ across[:, moved]
        return Network(vv - pulled @ vv[moved], va, vd if self._trips.any() else None, aa, ad, dd, self.wide.lost)

    def worth(self, sites: Ints, change: Floats, multiplier: Floats) -> Floats:
        """At every site, after a change at these."""
        binding, sites, change = np.flatnonzero(multiplier), sites[change != 0], change[change != 0]
        vv, across = self._among(sites)
        gain, (aa, ad, dd) = self._changed(vv, across := across[:, :, binding], change, binding)
        pulled = gain @ (across[0] - across[1] * (ad / dd))
        if self.vv is not None:
            g = self._across[0][:, binding] - self._across[1][:, binding] * (ad / dd) - self.vv[sites].T @ pulled
        else:
            x = (
                self._events[0][:, binding]
                - self._events[1][:, binding] * (ad / dd)
                - self._whiten(self.wide.v[:, sites]) @ pulled
            )
            g = self.wide.v.T @ solve_triangular(self._factor, x, lower=True, trans="T", check_finite=False)
        return np.asarray(g**2 @ (multiplier[binding] / (aa - ad * ad / dd) ** 2))
