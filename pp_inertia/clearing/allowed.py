"""The allocations that a grid code allows: one or more convex pieces, each bounded by planes.

A plane takes the figure d as (d₀ + g_R·ΔR) / (1 − g_E·ΔE / d₀) for response R and inertia E. It is stated in
MW·s, as required × limit / d. Without droop the depth at each time has just this form for ideal inertia, so such a grid
starts with a plane for every time (Badesa, Teng and Strbac, 2020).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_inertia.clearing.probe import NADIR, ROCOF, Probe
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.transient import Shocks
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.planes import Planes, Union
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.market.solvers.linear.programme import Shared
from pp_inertia.market.solvers.linear.whole import linear_market
from pp_inertia.requirements.grid_code import GridCode


@dataclass(frozen=True)
class Piece:
    """For each plane, constant + matrix·amount ≥ required. A criterion is 2 × its event + its measure."""

    criterion: Ints
    required: Floats
    constant: Floats
    matrix: Floats

    def __add__(self, other: Piece) -> Piece:
        return Piece(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def take(self, planes: Bools) -> Piece:
        return Piece(*(values[planes] for values in vars(self).values()))

    def planes(self, held: Ints, required: Floats) -> Planes:
        """A criterion of `held` that has no plane here is met."""
        constraint, free = held.searchsorted(self.criterion), np.flatnonzero(~np.isin(held, self.criterion))
        constant = np.append(self.constant + required[constraint] - self.required, required[free])
        return Planes(np.append(constraint, free), constant, np.pad(self.matrix, ((0, len(free)), (0, 0))))


@dataclass(frozen=True)
class Allowed:
    """An allocation is allowed if it meets all planes of any one piece."""

    pieces: list[Piece]

    @cached_property
    def _all(self) -> Piece:
        return sum(self.pieces[1:], self.pieces[0])

    @cached_property
    def held(self) -> Ints:
        """The criteria that have planes, which are the market's constraints."""
        return np.unique(self._all.criterion)

    @cached_property
    def union(self) -> Union:
        required = self._all.required[np.unique(self._all.criterion, return_index=True)[1]]
        return Union([piece.planes(self.held, required) for piece in self.pieces], required)

    def market(
        self, bids: Bids, site: Ints, shortfall_price: float, shared: Shared | None = None, seconds: float = np.inf
    ) -> LinearMarket:
        coupling = self.union if len(self.pieces) > 1 else self.union.pieces[0]
        return linear_market(bids, site, coupling, Guarantee(self.union.required, shortfall_price), shared, seconds)

    def cut(self, planes: Piece, amount: Floats) -> Allowed:
        """With more planes in the pieces that let `amount` through."""
        guilty = self.union.nearest(amount)
        return Allowed([piece + planes if cut else piece for piece, cut in zip(self.pieces, guilty, strict=True)])


def required_mws(shocks: Shocks, code: GridCode, f_hz: float) -> Floats:
    """By measure and event: the inertia that alone would hold the RoCoF limit, or the nadir limit for one second."""
    return np.asarray(f_hz / 2 * np.abs(shocks.power.real) / code.allowed(f_hz)[:, None])


def planes_at(probe: Probe, events: Ints, columns: Ints, near: float = 0.97) -> Piece:
    """At the peaks of these columns of the probe that come near a limit. `events` are those of all its columns."""
    rig, f_hz = probe.rig, probe.grid.f_hz
    allowed, scale = probe.code.allowed(f_hz), required_mws(probe.shocks, probe.code, f_hz)
    found = nothing(len(probe.amount))
    for column in columns.tolist():
        windows, times = (_peaks(probe.figures[m][:, column], near * allowed[m]) for m in (ROCOF, NADIR))
        ideal = len(times) and not probe.amount.any() and not probe.grid.machines.damping[probe.grid.running].any()
        if ideal:
            times = np.flatnonzero(probe.figures[NADIR][:, column] > 1e-3 * allowed[NADIR])
        measure = np.repeat([ROCOF, NADIR], [len(windows), len(times)])
        value = np.append(probe.figures[ROCOF][windows, column], probe.figures[NADIR][times, column])
        required = scale[measure, column]
        inertia = required * allowed[measure] / value
        matrix = -probe.gradients(column, windows, times) / value[:, None]
        if ideal:
            island, shock = probe.grid.branches.island, probe.shocks.take(np.array([column]))
            stored = probe.system.remaining(shock, island).sum()
            helps = island[probe.grid.point[rig.sites.bus]] == island[shock.point]
            matrix[len(windows) :, rig.sites.inertial] = helps[rig.sites.inertial] / stored
        matrix = np.round(matrix * np.where(rig.sites.inertial, inertia[:, None], required[:, None]), 9)
        new = (2 * events[column] + measure, required, inertia - matrix @ probe.amount, matrix)
        found += Piece(*new).take(np.isfinite(matrix).all(axis=1))
    return found


def nothing(sites: int) -> Piece:
    return Piece(np.arange(0), np.zeros(0), np.zeros(0), np.zeros((0, sites)))


def _peaks(values: Floats, above: float) -> Ints:
    """The three highest local maxima."""
    padded = np.pad(values, 1)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]) & (values > above) & np.isfinite(values))
    return peaks[np.argsort(-values[peaks], kind="stable")[:3]]
