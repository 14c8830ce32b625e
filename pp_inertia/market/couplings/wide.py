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
        return Factorisation(self, placed).inertia()

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        binding = np.flatnonzero(multiplier)
        factorisation = Factorisation(self.select(binding), placed)
        return factorisation.worth(np.arange(0), np.zeros(0), multiplier[binding])


class Factorisation:
    """The products under M⁻¹ at one allocation. A change at a few sites then follows from Woodbury's identity."""

    def __init__(self, wide: Wide, placed: Floats) -> None:
        self.wide = wide
        used = np.flatnonzero(placed)
        columns = wide.v[:, used] * np.sqrt(placed[used])
        self._factor = cholesky(wide.mass + columns @ columns.T, lower=True, check_finite=False)
        a = self._forward_solve(wide.a)
        d = self._forward_solve(wide.d)
        self._events = np.stack([a, d])
        self._trips = d.any(axis=0)
        dd = np.where(self._trips, (d * d).sum(axis=0), 1.0)  # as in Network.of
        self._event_products = np.array([(a * a).sum(axis=0), (a * d).sum(axis=0), dd])
        self._vv: Floats | None = None

    def _forward_solve(self, columns: Floats) -> Floats:
        """L⁻¹·columns, for M = L·Lᵀ."""
        return np.asarray(solve_triangular(self._factor, columns, lower=True, check_finite=False))

    def _back_solve(self, columns: Floats) -> Floats:
        """L⁻ᵀ·columns."""
        return np.asarray(solve_triangular(self._factor, columns, lower=True, trans="T", check_finite=False))

    @cached_property
    def _cross_products(self) -> Floats:
        """va and vd of all sites."""
        return np.stack([self.wide.v.T @ self._back_solve(columns) for columns in self._events])

    def store_site_products(self) -> None:
        """Form vv of all sites by all sites, which pays if many changes follow."""
        whitened = self._forward_solve(self.wide.v)
        self._vv = whitened.T @ whitened

    def _products(self, sites: Ints) -> tuple[Floats, Floats]:
        """vv, and va stacked with vd."""
        if self._vv is not None:
            return self._vv[np.ix_(sites, sites)], self._cross_products[:, sites]
        whitened = self._forward_solve(self.wide.v[:, sites])
        return whitened.T @ whitened, whitened.T @ self._events

    def _update(self, vv: Floats, cross: Floats, change: Floats, events: Ints | slice) -> tuple[Floats, Floats]:
        """G, by which a product xy becomes xy − vxᵀ·G·vy; and aa, ad and dd after the change."""
        gain = np.linalg.solve(np.eye(len(vv)) + change[:, None] * vv, np.diag(change))
        va, vd = cross
        gain_va, gain_vd = gain @ cross
        decrease = np.array([(va * gain_va).sum(axis=0), (va * gain_vd).sum(axis=0), (vd * gain_vd).sum(axis=0)])
        return gain, self._event_products[:, events] - decrease

    def network(self, sites: Ints, change: Floats) -> Network:
        """These sites alone, after a change at them, which may be negative."""
        vv, cross = self._products(sites)
        moved = np.flatnonzero(change)
        gain, (aa, ad, dd) = self._update(vv[np.ix_(moved, moved)], cross[:, moved], change[moved], slice(None))
        correction = vv[:, moved] @ gain
        va, vd = cross - correction @ cross[:, moved]
        return Network(vv - correction @ vv[moved], va, vd if self._trips.any() else None, aa, ad, dd, self.wide.lost)

    def inertia(self) -> Floats:
        """Of each event, with no change."""
        return self.network(np.arange(0), np.zeros(0)).inertia(np.zeros(0))

    def worth(self, sites: Ints, change: Floats, multiplier: Floats) -> Floats:
        """At every site, after a change at these."""
        binding = np.flatnonzero(multiplier)
        moved = np.flatnonzero(change)
        sites = sites[moved]
        vv, cross = self._products(sites)
        cross = cross[:, :, binding]
        gain, (aa, ad, dd) = self._update(vv, cross, change[moved], binding)
        projection = ad / dd
        correction = gain @ (cross[0] - cross[1] * projection)
        if self._vv is not None:
            va, vd = self._cross_products
            g = va[:, binding] - vd[:, binding] * projection - self._vv[sites].T @ correction
        else:
            a, d = self._events
            v = self._forward_solve(self.wide.v[:, sites])
            x = a[:, binding] - d[:, binding] * projection - v @ correction
            g = self.wide.v.T @ self._back_solve(x)
        return np.asarray(g**2 @ (multiplier[binding] / (aa - ad * ad / dd) ** 2))
