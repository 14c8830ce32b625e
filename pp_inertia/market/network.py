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

from pp_inertia.arrays import Floats, Ints


@dataclass(frozen=True)
class Expansion:
    """The constraints to second order at one point."""

    inertia: Floats
    gradient: Floats
    """∂h_j/∂placed_k, sites by constraints."""
    curvature: Callable[[Floats], Floats]
    """λ ↦ −∇²(Σ_j λ_j h_j), which is positive semidefinite."""


def _dot(left: Floats, right: Floats) -> Floats:
    """Column by column inner products."""
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products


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
        v, a, zeros = v / root, a / root, np.zeros(a.shape[1])
        lost = zeros if lost is None else lost
        if d is None or not d.any():
            return cls(v.T @ v, v.T @ a, None, _dot(a, a), zeros, zeros + 1, lost)
        d = d / root
        # A step's second constraint reads 0 = 0; any positive dd leaves it without effect.
        return cls(v.T @ v, v.T @ a, v.T @ d, _dot(a, a), _dot(a, d), np.where(d.any(axis=0), _dot(d, d), 1.0), lost)

    @property
    def sites(self) -> int:
        return len(self.vv)

    def select(self, events: Ints) -> Network:
        """These events alone."""
        vd = None if self.vd is None else self.vd[:, events]
        return Network(
            self.vv, self.va[:, events], vd, self.aa[events], self.ad[events], self.dd[events], self.lost[events]
        )

    def absorb(self, placed: Floats, sites: Ints, *, square: bool = True) -> Network:
        """The network in which `placed` is part of M, seen from `sites` alone. Without `square`, vv is left empty."""
        used, events = np.flatnonzero(placed), len(self.aa)
        columns = self.va if self.vd is None else np.hstack([self.va, self.vd])
        rows = self.vv[used]
        across = rows[:, sites]
        solved = _solve(rows[:, used], placed[used], np.hstack([columns[used], across]) if square else columns[used])
        solved *= placed[used, None]
        products = columns[sites] - across.T @ solved[:, : columns.shape[1]]
        vv = self.vv[np.ix_(sites, sites)] - across.T @ solved[:, columns.shape[1] :] if square else np.zeros((0, 0))
        return self._updated(vv, products, columns[used], solved[:, : events * (1 if self.vd is None else 2)])

    def _updated(self, vv: Floats, products: Floats, before: Floats, weighted: Floats) -> Network:
        n = len(self.aa)
        aa = self.aa - _dot(before[:, :n], weighted[:, :n])
        if self.vd is None:
            return Network(vv, products, None, aa, self.ad, self.dd, self.lost)
        ad, dd = self.ad - _dot(before[:, :n], weighted[:, n:]), self.dd - _dot(before[:, n:], weighted[:, n:])
        return Network(vv, products[:, :n], products[:, n:], aa, ad, dd, self.lost)

    def _minimum(self) -> tuple[Floats, Floats]:
        """min xᵀMx for each event, and g_kj = v_kᵀx_j at the minimiser. ∂h_j/∂placed_k is g_kj²."""
        if self.vd is None:
            return 1 / self.aa, self.va / self.aa
        lean = self.ad / self.dd
        minimum = 1 / (self.aa - self.ad * lean)
        return minimum, (self.va - self.vd * lean) * minimum

    def inertia(self, placed: Floats) -> Floats:
        return self.absorb(placed, np.arange(0), square=False)._minimum()[0] - self.lost

    def gradient(self, placed: Floats, constraints: Ints) -> Floats:
        """∂h_j/∂placed_k for these constraints, sites by constraints."""
        return self.select(constraints).absorb(placed, np.arange(self.sites), square=False)._minimum()[1] ** 2

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        binding = np.flatnonzero(multiplier)
        return self.gradient(placed, binding) @ multiplier[binding]

    def expand(self, placed: Floats) -> Expansion:
        """Value, gradient and curvature, for a point at which most sites are in use."""
        sites = self.sites
        columns = np.hstack([self.vv, self.va] if self.vd is None else [self.vv, self.va, self.vd])
        solved = _solve(self.vv, placed, columns)
        here = self._updated(
            solved[:, :sites], solved[:, sites:], columns[:, sites:], solved[:, sites:] * placed[:, None]
        )
        minimum, g = here._minimum()
        gradient = g * g

        def curvature(multiplier: Floats) -> Floats:
            twice = 2 * multiplier
            matrix: Floats = ((g * twice) @ g.T) * here.vv - (gradient * (twice / minimum)) @ gradient.T
            if here.vd is not None:
                trips = g * here.vd
                matrix -= (trips * (twice / here.dd)) @ trips.T
            return matrix

        return Expansion(minimum - self.lost, gradient, curvature)


def _solve(vv: Floats, placed: Floats, columns: Floats) -> Floats:
    """(I + vv·diag(placed))⁻¹ columns: products with the sites under M⁻¹ once `placed` is added to M."""
    matrix = vv * placed
    matrix.flat[:: len(placed) + 1] += 1.0
    return np.linalg.solve(matrix, columns)


def distinct_sites(v: Floats) -> tuple[Floats, Ints]:
    """The different columns of `v`, and which of them each column is.

    Buses on one spur move as one, so their offers compete at one site and tie like offers on one bus.
    """
    order = np.argsort(np.random.default_rng(0).uniform(1, 2, len(v)) @ v)
    v = v[:, order]
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.abs(np.diff(v, axis=1)).max(axis=0, initial=0.0) > 1e-11
    site = np.empty_like(order)
    site[order] = np.cumsum(new) - 1
    return v[:, new], site
