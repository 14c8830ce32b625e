"""The market that cvxpy solves, for profiles over more floors than suit dense methods."""

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import SolverError
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Network
from pp_inertia.market.couplings.profiles import NetworkProfiles, Profiles, Smooth
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.payments.vcg import by_clearing_again
from pp_inertia.market.problem import CoupledMarket, Coupling, Goal, Optimum
from pp_inertia.market.solvers.certificate import WORST_GAP, Point, bounds
from pp_inertia.market.solvers.cone import solve_with_cvxpy
from pp_inertia.market.solvers.exact.merit import dispatch, supply_ramps
from pp_inertia.market.solvers.exact.staircase import Staircase
from pp_inertia.market.solvers.newton.market import NetworkMarket
from pp_inertia.market.solvers.newton.steps import snap_to_bounds

NOISE = 1e-7
"""An award within this fraction of the market's size from a bound is noise. More would drop real awards."""

SLACK = 1e-5
"""A constraint exceeded by this fraction has no multiplier. Less would take the solver's error for slack."""

LIFTS = (0.0, *np.logspace(-11, -4, 15))
"""Fractions of the spare capacity, tried in turn to meet a guarantee. Finer steps cost less money but more time."""


class ConvexMarket(CoupledMarket[Coupling, Goal]):
    """Accurate to the cone solver's tolerance. Where that proves too little, Newton's method finishes."""

    solver = "cvxpy"

    def _solve(self) -> Optimum:
        bids, goal = self.bids, self.goal
        point = solve_with_cvxpy(self)
        award = self._cleaned(point.award)
        inertia = self.inertia(award)
        target = goal.target(inertia)
        multiplier = np.where(inertia < target * (1 + SLACK), point.multiplier, 0.0)
        price = self.coupling.worth(self.placed(award), multiplier)[self.site]
        proof = bounds(bids, goal, award, inertia, multiplier, price)
        if proof.gap > WORST_GAP:
            return NetworkMarket(bids, self.site, _as_network(self.coupling), goal, Point(award, multiplier)).optimum
        return Optimum(award, price, target, multiplier, proof.upper, proof.gap)

    def contributions(self) -> tuple[Floats, float]:
        return by_clearing_again(self)

    def _cleaned(self, award: Floats) -> Floats:
        """Without noise, with ties split by capacity, and lifted to meet a guarantee."""
        capacity = self.bids.capacity
        award = snap_to_bounds(award, capacity, NOISE * np.minimum(capacity, award.max(initial=0.0)))
        rows = supply_ramps(self.bids, self.site, self.coupling.sites)
        placed = self.placed(award)
        award = dispatch(rows, Staircase(rows), placed, NOISE * placed)
        return self._lifted(award, self.goal) if isinstance(self.goal, Guarantee) else award

    def _lifted(self, award: Floats, goal: Guarantee) -> Floats:
        """Raised where the solver's tolerance left the guarantee unmet: among the winners, or else among all."""
        hard = np.isinf(goal.shortfall_price)
        must_hold = hard | (self.inertia(award) > goal.required * (1 - 10 * NOISE))
        spare = np.minimum(self.bids.capacity - award, goal.required.max())
        for room in (np.where(award > 0, spare, 0.0), spare):
            for lift in LIFTS:
                lifted: Floats = award + lift * room
                if not shortfall(goal.required, self.inertia(lifted))[must_hold].any():
                    return lifted
        if hard:
            raise SolverError("cvxpy's allocation misses the guarantee. Look for bids of absurd size.")
        return award


def _as_network(coupling: Coupling) -> Smooth:
    """Floors are a network in which every site and every event has a node to itself."""
    floors = coupling.base if isinstance(coupling, Profiles) else coupling
    assert isinstance(floors, Floors)
    network = Network.of(floors.residual, np.eye(floors.sites), np.eye(floors.sites))
    return NetworkProfiles(network, coupling.weights) if isinstance(coupling, Profiles) else network
