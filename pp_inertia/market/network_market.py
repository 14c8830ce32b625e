"""The market with offers and events at any bus: Newton's method, a certificate, and exact zeros for the losers."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pp_inertia.arrays import Bools, Floats, ratio
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.certificate import Bounds
from pp_inertia.market.merit import dispatch, supply_ramps
from pp_inertia.market.newton import Point, Smooth
from pp_inertia.market.problem import ROUNDING, CoupledMarket, Goal, Guarantee, Market, Optimum, TradeOff, dual_value
from pp_inertia.market.staircase import Staircase
from pp_inertia.market.working_set import GAP, Proven, prove, search, target
from pp_inertia.workers import cores, single_threaded_blas

FALLBACK_GAP = 1e-6
"""The most that is accepted, and then reported, where neither Newton's method nor cvxpy proves GAP."""

THREADED = 150
"""From this many sites on, a solve spends its time in BLAS, outside Python's lock, and threads pay."""


@dataclass(frozen=True, eq=False)
class NetworkMarket(CoupledMarket[Smooth, Goal]):
    """`near` is the solution of a market with similar bids, from which the search starts."""

    near: Proven | None = None
    solver = "newton"

    def rebid(self, bids: Bids) -> Market:
        return replace(self, bids=bids, near=self.__dict__.get("_solution", self.near))

    def value(self) -> tuple[float, float]:
        return (self._estimate.bounds.upper, self._estimate.bounds.gap) if self.feasible else (np.inf, 0.0)

    def dual(self) -> tuple[float, Floats]:
        found = self._estimate
        gain = dual_value(self.goal, found.inertia, found.point.multiplier)
        return gain + float(found.price @ found.point.award), found.price

    @cached_property
    def _estimate(self) -> Proven:
        """Proven as well as `_solution`, but with dust left in the awards."""
        return self._solution if "_solution" in self.__dict__ else self._search(GAP / 2)

    def _search(self, tolerance: float) -> Proven:
        found = search(self, self.near, tolerance)
        if found.bounds.gap > GAP:
            from pp_inertia.market.convex import solve_with_cvxpy

            other = self._snap(prove(self, solve_with_cvxpy(self)), FALLBACK_GAP)
            found = min(found, other, key=lambda proven: proven.bounds.gap)
        if found.bounds.gap > FALLBACK_GAP:
            raise SolverError(
                f"Neither Newton's method nor cvxpy could prove an optimum (gap {found.bounds.gap:.1e}). Look for "
                "prices or capacities of absurd size, or for a limit that the offers can only just reach."
            )
        return found

    @cached_property
    def _solution(self) -> Proven:
        with single_threaded_blas():
            found = self._search(1e-12)
            return self._snap(found, max(GAP, found.bounds.gap))

    def _solve(self) -> Optimum:
        found = self._solution
        aim = target(self.goal, found.inertia)
        award = self._in_merit_order(self._without_idle_gifts(found, aim))
        return Optimum(award, found.price, aim, found.point.multiplier, found.bounds.upper, found.bounds.gap)

    def _snap(self, found: Proven, allowed: float) -> Proven:
        """Put rows that are within dust of a bound exactly on it, if the result can still be proven."""
        bids, (award, multiplier) = self.bids, (found.point.award, found.point.multiplier)
        aim = target(self.goal, found.inertia)
        size = np.minimum(bids.capacity, aim.max(initial=0.0))
        # At an interior point one of a bound's distance and its multiplier is tiny; compare them as fractions.
        binding = ratio(multiplier, np.full(len(aim), multiplier.max(initial=0.0))) > np.abs(found.inertia / aim - 1)
        binding &= found.inertia < aim * (1 + 1e-4)
        short = ~binding & (found.inertia < aim)
        for dust, close in product((1e-5, 1e-7, 1e-9, 1e-11, 0.0), (1e-9, 1e-6, 0.0)):
            snapped = np.where(award <= dust * size, 0.0, award)
            snapped = np.where(bids.capacity - award <= dust * size, bids.capacity, snapped)
            snapped = self._restore(snapped, binding & (np.abs(found.inertia / aim - 1) < close), aim)
            trial = prove(self, Point(snapped, np.where(binding | short, multiplier, 0.0)))
            proof = Bounds(max(trial.bounds.lower, found.bounds.lower), trial.bounds.upper)
            if proof.gap <= allowed:
                return replace(trial, bounds=proof)
        return found

    def _restore(self, award: Floats, binding: Bools, aim: Floats) -> Floats:
        """The least change to the rows between their bounds that makes the binding constraints hold exactly."""
        constraints, capacity = np.flatnonzero(binding), self.bids.capacity
        rows = np.flatnonzero((award > 0) & (award < capacity))
        if not (len(rows) and len(constraints)):
            return award
        room = np.minimum(award, capacity - award)[rows]
        gradient = self.coupling.gradient(self.placed(award), constraints)[self.site[rows]].T * room
        inverse = np.linalg.pinv(gradient / aim[constraints, None], rcond=1e-9)
        for _ in range(2):
            miss = 1 - (self.inertia(award) / aim)[constraints]
            award[rows] = np.clip(award[rows] + room * (inverse @ miss), 0.0, capacity[rows])
        return award

    def _without_idle_gifts(self, found: Proven, aim: Floats) -> Floats:
        """Free offers that change no cost give only what is needed, as evenly as the network allows."""
        bids, award = self.bids, found.point.award
        gift = (bids.price == 0) & (bids.slope == 0) & (found.price * bids.capacity <= 1e-13 * found.bounds.upper)
        if not award[gift].any():
            return award
        award, rows = np.where(gift, 0.0, award), np.flatnonzero(gift)
        sites, site = np.unique(self.site[rows], return_inverse=True)
        even = replace(bids.take(rows), slope=ratio(1.0, bids.capacity[rows]))
        coupling = self.coupling.absorb(self.placed(award), sites)
        award[rows] = NetworkMarket(even, site, coupling, Guarantee(np.minimum(aim, found.inertia))).optimum.award
        return award

    def _in_merit_order(self, award: Floats) -> Floats:
        """The same MW·s at every site, with ties split by capacity."""
        rows, placed = supply_ramps(self.bids, self.site, self.coupling.sites), self.placed(award)
        return dispatch(rows, Staircase(rows), placed, 0.01 * ROUNDING * placed)

    def _values_without_each(self) -> Iterator[tuple[float, float]]:
        markets = (self.rebid(self.bids.without([owner])) for owner in self.winners)
        with single_threaded_blas():
            if self.coupling.sites < THREADED:
                yield from (market.value() for market in markets)
                return
            pool = ThreadPoolExecutor(cores())
            try:
                yield from pool.map(lambda market: market.value(), markets)
            finally:
                pool.shutdown(cancel_futures=True)

    def pivotal(self) -> Bools:
        if isinstance(self.goal, TradeOff):
            return np.zeros(self.bids.owners, dtype=bool)
        with single_threaded_blas():
            return super().pivotal()
