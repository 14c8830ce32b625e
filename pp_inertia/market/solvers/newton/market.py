"""The market with offers and events at any bus. Whichever method finds the optimum, a certificate must prove it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import cores, single_threaded_blas, thread_map
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.profiles import Smooth
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.payments.vcg import by_clearing_again
from pp_inertia.market.problem import CoupledMarket, Goal, Optimum
from pp_inertia.market.solvers.certificate import GAP, Point, Proven, accepted, prove
from pp_inertia.market.solvers.exact.merit import dispatch, supply_ramps
from pp_inertia.market.solvers.exact.staircase import Staircase
from pp_inertia.market.solvers.newton.interior_point import InteriorPoint
from pp_inertia.market.solvers.newton.steps import refine
from pp_inertia.market.tradeoff import TradeOff

POLISHED_GAP = 1e-14
"""The aim where the awards matter and not only their cost: Newton's steps go on until rounding stops them."""

THREADED_SITES = 150
"""From this many sites on, a solve spends its time in BLAS, outside Python's lock, and threads pay."""

POLISHING_STEPS = 3
"""The fewest steps where awards are polished. With fewer, a small award keeps the error of its start."""

INTERIOR_STAGES = ((5e-3, 3e-3), (1e-12, 1e-7))
"""The gap at which the interior-point method hands over, and the fraction within which a value counts as on a bound.

The rough stage saves most of its iterations, and the fine one serves where Newton's steps fail from so far away.
"""

CROWDED_ROWS = 8
"""With more rows for each site, sorting a start by merit costs less than the pivots that it saves."""

WORTHLESS = 1e-13
"""A free offer worth less than this fraction of the objective changes no cost beyond rounding."""


@dataclass(frozen=True, eq=False)
class NetworkMarket(CoupledMarket[Smooth, Goal]):
    """`near` solves a market with similar bids, and the search starts there.

    The search ends as soon as the objective is proven, unless it is to `polish` awards that hardly show in that.
    """

    near: Point | None = None
    polish: bool = False
    solver = "newton"
    _guesses: list[Proven] = field(default_factory=list, init=False, repr=False)
    """What searches on these bids have reached so far."""

    def rebid(self, bids: Bids) -> "NetworkMarket":
        near = self._guesses[-1].point if self._guesses else self.near
        return replace(self, bids=bids, near=near)

    def begin_at(self, point: Point) -> None:
        if point.multiplier.any() and self.feasible:
            with np.errstate(all="ignore"):
                self._guesses.append(refine(self, point, POLISHED_GAP))

    def value(self) -> tuple[float, float]:
        return (self.solution.bounds.upper, self.solution.bounds.gap) if self.feasible else (np.inf, 0.0)

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        if self.near and not self._guesses:
            with np.errstate(all="ignore"):
                self._guesses.append(refine(self, self.near, GAP / 10, enough=enough))
        guess_suffices = bool(self._guesses) and self._guesses[-1].bounds.lower > enough
        found = self._guesses[-1] if guess_suffices else self.solution
        gain = self.goal.dual_value(found.inertia, found.point.multiplier)
        return gain + float(found.price @ found.point.award), found.price

    @cached_property
    def solution(self) -> Proven:
        best = None
        with np.errstate(all="ignore"):  # A method that breaks down fails its certificate.
            for found in self._attempts():
                if best is None or found.bounds.gap < best.bounds.gap:
                    best = found
                if best.bounds.gap <= GAP:
                    break
        assert best
        accepted(best.bounds.gap, "Newton's method could not prove an optimum")
        self._guesses.append(best)
        return best

    def _attempts(self) -> Iterator[Proven]:
        """Ever slower and safer ways to the optimum."""
        bids = self.bids
        yield from self._guesses
        if self.near and self.near.multiplier.any():
            yield refine(self, self.near, GAP / 10, min_steps=POLISHING_STEPS if self.polish else 0)
        free = np.where((bids.price == 0) & (bids.slope == 0), bids.capacity, 0.0)
        inertia = self.inertia(free)
        free_suffices = isinstance(self.goal, Guarantee) and not shortfall(self.goal.required, inertia).any()
        if free_suffices or np.array_equal(free, bids.capacity):
            yield prove(self, Point(free, self._multipliers_without_costs(inertia)))
        for cautious in (False, True):
            for point, snap in self._interior_points(cautious):
                yield refine(self, point, POLISHED_GAP, snap)
            yield prove(self, point)

    def _multipliers_without_costs(self, inertia: Floats) -> Floats:
        if isinstance(self.goal, Guarantee):
            return np.where(shortfall(self.goal.required, inertia) > 0, self.goal.shortfall_price, 0.0)
        return np.where(np.arange(len(inertia)) == inertia.argmin(), self.goal.weight / inertia**2, 0.0)

    def _interior_points(self, cautious: bool) -> Iterator[tuple[Point, float]]:
        """A rough optimum and then a fine one, among the rows with capacity and the constraints that can bind."""
        bids, goal = self.bids, self.goal
        rows = np.flatnonzero(bids.capacity)
        residual = self.inertia(np.zeros(len(bids)))
        watched = np.flatnonzero(residual <= goal.target(self.inertia(bids.capacity)))
        sites, site = np.unique(self.site[rows], return_inverse=True)
        coupling = self.coupling.select(watched).absorb(np.zeros(self.coupling.sites), sites)
        if isinstance(goal, Guarantee):
            goal = replace(goal, required=goal.required[watched])
        method = InteriorPoint(bids.take(rows), site, coupling, goal)
        for tolerance, snap in INTERIOR_STAGES:
            found = method.run(tolerance, cautious=cautious)
            award = np.zeros(len(bids))
            award[rows] = np.nan_to_num(found.award)
            multiplier = np.zeros(len(residual))
            multiplier[watched] = np.nan_to_num(found.multiplier)
            # Close rivals would all be partly bought, and each would cost a pivot.
            crowded = len(rows) > CROWDED_ROWS * len(sites)
            yield Point(self._in_merit_order(award) if crowded else award, multiplier), snap

    def _solve(self) -> Optimum:
        with single_threaded_blas():
            found = self._without_traces(self.solution)
            target = self.goal.target(found.inertia)
            award = self._in_merit_order(self._trim_free_offers(found, target))
        return Optimum(award, found.price, target, found.point.multiplier, found.bounds.upper, found.bounds.gap)

    def _without_traces(self, found: Proven) -> Proven:
        """A sloped bid that starts at the very price of its site keeps a trace of an award, the last step's error."""
        award = found.point.award
        capacity = self.bids.capacity
        trace = (award > 0) & (award < capacity) & (award <= GAP * found.inertia.min())
        if self.polish or not trace.any():  # A curve's rows are narrow, and each starts at the last one's price.
            return found
        others = replace(self, bids=replace(self.bids, capacity=np.where(trace, 0.0, capacity)))
        with np.errstate(all="ignore"):
            clean = prove(self, refine(others, found.point, POLISHED_GAP).point)
        return clean if clean.bounds.gap <= GAP else found

    def _trim_free_offers(self, found: Proven, target: Floats) -> Floats:
        """Free offers that change no cost give only what is needed, as evenly as the network allows."""
        bids = self.bids
        free = (bids.price == 0) & (bids.slope == 0)
        rows = np.flatnonzero(free & (found.price * bids.capacity <= WORTHLESS * found.bounds.upper))
        if not found.point.award[rows].any():
            return found.point.award
        award = found.point.award.copy()
        award[rows] = 0.0
        sites, site = np.unique(self.site[rows], return_inverse=True)
        even = replace(bids.take(rows), slope=ratio(1.0, bids.capacity[rows]))
        coupling = self.coupling.absorb(self.placed(award), sites)
        goal = Guarantee(np.minimum(target, found.inertia))
        try:
            award[rows] = NetworkMarket(even, site, coupling, goal).optimum.award
        except SolverError:  # This only breaks a tie, and what was found is optimal too.
            return found.point.award
        return award

    def _in_merit_order(self, award: Floats) -> Floats:
        """The same MW·s at every site, with ties split by capacity."""
        if len(np.unique(self.site)) == len(self.site):
            return award
        rows = supply_ramps(self.bids, self.site, self.coupling.sites)
        placed = self.placed(award)
        return dispatch(rows, Staircase(rows), placed, 1e-13 * placed)

    def contributions(self) -> tuple[Floats, float]:
        threads = cores() if self.coupling.sites >= THREADED_SITES else 1
        with single_threaded_blas(), thread_map(threads) as each:
            return by_clearing_again(self, each)

    def pivotal(self) -> Bools:
        if isinstance(self.goal, TradeOff):
            return np.zeros(self.bids.owners, dtype=bool)
        with single_threaded_blas():
            return super().pivotal()
