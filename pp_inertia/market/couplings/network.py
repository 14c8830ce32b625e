"""Effective inertia when offers and events sit anywhere in the network.

MW·s placed at site k add μ_k·v_k v_kᵀ to M, where v_k says how the site's frequency follows the nodes'. Event j has

    h_j = min { xᵀMx : a_jᵀx = 1, d_jᵀx = 0 } − lost_j.

A power step has d = 0. For a trip, dᵀx = 0 makes the lost unit's node follow its neighbours like any passive bus.
By Woodbury's identity only the products of these columns under M⁻¹ matter, so no matrix here has the grid's size.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from pp_inertia.common.arrays import Floats, Ints

SAME_SITE = 1e-11
"""Columns of shares that differ by less are one site. Less would let rounding split a tie; more would merge buses."""


@dataclass(frozen=True)
class Expansion:
    """The constraints to second order at one point."""

    inertia: Floats
    gradient: Floats
    """∂h_j/∂placed_k, sites by constraints."""
    curvature: Callable[[Floats], Callable[[Ints], Floats]]
    """λ ↦ (sites ↦ those rows of −∇²Σ_j λ_j h_j). The whole matrix is positive semidefinite."""


def _dot(left: Floats, right: Floats) -> Floats:
    """Column by column inner products."""
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products


def _inverse_root(matrix: Floats) -> Floats:
    """L⁻¹ for matrix = L·Lᵀ. It overwrites the matrix."""
    if not len(matrix):
        return matrix
    factor = dpotrf(matrix.T, lower=True, overwrite_a=True)[0]
    inverse: Floats = dtrtri(factor, lower=True, overwrite_c=True)[0]
    return inverse


@dataclass(frozen=True)
class Network:
    """Products under M⁻¹, named after their two factors. `vd` is None if no event is a trip."""

    vv: Floats
    va: Floats
    vd: Floats | None
    aa: Floats
    ad: Floats
    dd: Floats
    lost: Floats

    @classmethod
    def of(cls, residual: Floats, v: Floats, a: Floats, d: Floats | None = None, lost: Floats | None = None) -> Network:
        """From M = diag(residual) and columns over the nodes: `v` for the sites, `a` and `d` for the events."""
        root = np.sqrt(residual)[:, None]
        v = v / root
        a = a / root
        zeros = np.zeros(a.shape[1])
        if lost is None:
            lost = zeros
        # A step's second constraint reads 0 = 0; any positive dd leaves it without effect.
        if d is None or not d.any():
            return cls(v.T @ v, v.T @ a, None, _dot(a, a), zeros, np.ones_like(zeros), lost)
        d = d / root
        dd = np.where(d.any(axis=0), _dot(d, d), 1.0)
        return cls(v.T @ v, v.T @ a, v.T @ d, _dot(a, a), _dot(a, d), dd, lost)

    @property
    def sites(self) -> int:
        return len(self.vv)

    def select(self, events: Ints) -> Network:
        """These events alone."""
        va = self.va.take(events, 1)
        vd = None if self.vd is None else self.vd.take(events, 1)
        return Network(self.vv, va, vd, self.aa[events], self.ad[events], self.dd[events], self.lost[events])

    def _whiten(self, placed: Floats) -> Callable[[Floats], Floats]:
        """Woodbury's identity: once `placed` is added to M, a product xy becomes xy − whiten(vx)ᵀ·whiten(vy)."""
        used = placed.nonzero()[0]
        matrix = self.vv.take(used, 0).take(used, 1)
        matrix.ravel()[:: len(used) + 1] += 1 / placed[used]
        factor = _inverse_root(matrix)
        return lambda products: factor @ products.take(used, 0)

    def _whiten_events(self, whiten: Callable[[Floats], Floats]) -> tuple[Floats, Floats | None]:
        if self.vd is None:
            return whiten(self.va), None
        return whiten(self.va), whiten(self.vd)

    def _events_after(self, ra: Floats, rd: Floats | None) -> tuple[Floats, Floats, Floats]:
        """aa, ad and dd after the update."""
        if rd is None:
            return self.aa - _dot(ra, ra), self.ad, self.dd
        return self.aa - _dot(ra, ra), self.ad - _dot(ra, rd), self.dd - _dot(rd, rd)

    def _minimum(self, aa: Floats, ad: Floats, dd: Floats) -> Floats:
        return 1 / (aa if self.vd is None else aa - ad * ad / dd)

    def inertia(self, placed: Floats) -> Floats:
        ra, rd = self._whiten_events(self._whiten(placed))
        aa, ad, dd = self._events_after(ra, rd)
        return self._minimum(aa, ad, dd) - self.lost

    def absorb(self, placed: Floats, sites: Ints) -> Network:
        """The network in which `placed` is part of M, seen from `sites` alone."""
        whiten = self._whiten(placed)
        rv = whiten(self.vv[:, sites])
        ra, rd = self._whiten_events(whiten)
        vv = self.vv[np.ix_(sites, sites)] - rv.T @ rv
        va = self.va[sites] - rv.T @ ra
        vd = None if self.vd is None or rd is None else self.vd[sites] - rv.T @ rd
        return Network(vv, va, vd, *self._events_after(ra, rd), self.lost)

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        binding = np.flatnonzero(multiplier)
        return self.select(binding).expand(placed).gradient @ multiplier[binding]

    def expand(self, placed: Floats) -> Expansion:
        """With g_kj = v_kᵀx_j at the minimiser x_j, the gradient is g²."""
        whiten = self._whiten(placed)
        rv = whiten(self.vv)
        ra, rd = self._whiten_events(whiten)
        aa, ad, dd = self._events_after(ra, rd)
        minimum = self._minimum(aa, ad, dd)
        g = self.va - rv.T @ ra
        vd = None
        if self.vd is not None and rd is not None:
            vd = self.vd - rv.T @ rd
            g -= vd * (ad / dd)
        g *= minimum

        def curvature(multiplier: Floats) -> Callable[[Ints], Floats]:
            """2·(GΛGᵀ)∘(VᵀM⁻¹V), less what each event's constraints on x take out of M⁻¹."""
            binding = multiplier.nonzero()[0]
            g_binding = g.take(binding, 1)
            weighted = g_binding * np.sqrt(2 * multiplier[binding])
            removed = weighted * g_binding / np.sqrt(minimum[binding])
            if vd is not None:
                removed_by_trips = weighted * vd.take(binding, 1) / np.sqrt(dd[binding])
                removed = np.concatenate([removed, removed_by_trips], axis=1)

            def rows(sites: Ints) -> Floats:
                vv = self.vv.take(sites, 0) - rv.take(sites, 1).T @ rv
                return (weighted.take(sites, 0) @ weighted.T) * vv - removed.take(sites, 0) @ removed.T

            return rows

        return Expansion(minimum - self.lost, g * g, curvature)


def distinct_sites(v: Floats) -> tuple[Floats, Ints]:
    """The different columns of `v`, and which of them each column is.

    Buses on one spur move as one, so their offers compete at one site and tie like offers on one bus.
    """
    # Sorting by a random projection puts equal columns side by side.
    projection = np.random.default_rng(0).uniform(1, 2, len(v)) @ v
    order = np.argsort(projection)
    v = v[:, order]
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.abs(np.diff(v, axis=1)).max(axis=0, initial=0.0) > SAME_SITE
    site = np.empty_like(order)
    site[order] = np.cumsum(new) - 1
    return v[:, new], site
