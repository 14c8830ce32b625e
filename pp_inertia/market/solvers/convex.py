"""The market that cvxpy solves, for couplings too large for dense methods."""

from typing import Any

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

DUST = 1e-7
"""An award within this fraction of the market's size from a bound is the solver's noise."""


class ConvexMarket(CoupledMarket[Coupling, Goal]):
    """Accurate to the cone solver's tolerance. Where that proves too little, Newton's method finishes."""

    solver = "cvxpy"

    def _solve(self) -> Optimum:
        bids, goal = self.bids, self.goal
        point = solve_with_cvxpy(self)
        award = self._cleaned(point.award)
        inertia = self.inertia(award)
        aim = goal.target(inertia)
        multiplier = np.where(inertia < aim * (1 + 1e-5), point.multiplier, 0.0)
        price = self.coupling.worth(self.placed(award), multiplier)[self.site]
        proof = bounds(bids, goal, award, inertia, multiplier, price)
        if proof.gap > WORST_GAP:
            return NetworkMarket(bids, self.site, _as_network(self.coupling), goal, Point(award, multiplier)).optimum
        return Optimum(award, price, aim, multiplier, proof.upper, proof.gap)

    def contributions(self) -> tuple[Floats, float]:
        return by_clearing_again(self)

    def _cleaned(self, award: Floats) -> Floats:
        """Without dust, with ties split by capacity, and lifted where the solver's tolerance left a guarantee unmet."""
        bids = self.bids
        dust = DUST * np.minimum(bids.capacity, award.max(initial=0.0))
        award = np.where(award <= dust, 0.0, np.where(bids.capacity - award <= dust, bids.capacity, award))
        rows, placed = supply_ramps(bids, self.site, self.coupling.sites), self.placed(award)
        award = dispatch(rows, Staircase(rows), placed, DUST * placed)
        if isinstance(self.goal, Guarantee):
            required = self.goal.required
            grazed = self.inertia(award) > required * (1 - 10 * DUST)
            if np.isinf(self.goal.shortfall_price):
                grazed[:] = True
            for room in ((bids.capacity - award) * (award > 0), bids.capacity - award):
                room = np.minimum(room, required.max())
                for lift in (0.0, *np.logspace(-11, -4, 15)):
                    if not shortfall(required, self.inertia(award + lift * room))[grazed].any():
                        return np.asarray(award + lift * room)
            if np.isinf(self.goal.shortfall_price):
                raise SolverError("cvxpy's allocation misses the guarantee. Look for bids of absurd size.")
        return award


def _as_network(coupling: Any) -> Smooth:
    """Floors are a network in which every site and every event has a node to itself."""
    base = coupling.base if isinstance(coupling, Profiles) else coupling
    network = Network.of(base.residual, np.eye(base.sites), np.eye(base.sites)) if isinstance(base, Floors) else base
    return NetworkProfiles(network, coupling.weights) if isinstance(coupling, Profiles) else network
