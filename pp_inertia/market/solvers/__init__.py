"""Picks the fastest solver that can clear a market."""

from pp_inertia.common.arrays import Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Network
from pp_inertia.market.couplings.profiles import NetworkProfiles
from pp_inertia.market.couplings.wide import Wide
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.problem import Coupling, Goal, Market
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.solvers.curves import CurveMarket
from pp_inertia.market.solvers.exact.floors import FloorMarket
from pp_inertia.market.solvers.exact.level import LevelMarket
from pp_inertia.market.solvers.newton.market import NetworkMarket
from pp_inertia.market.solvers.newton.screening import Screened
from pp_inertia.market.solvers.window.market import WindowMarket


def make_market(bids: Bids, site: Ints, coupling: Coupling, goal: Goal, near: Point | None = None) -> Market:
    """The market in which row k of `bids` places its award at `site[k]` of the coupling. A search starts `near`."""
    if bids.curves:
        return CurveMarket(bids, site, coupling, goal, make_market)
    if isinstance(coupling, Floors):
        if isinstance(goal, Guarantee):
            return FloorMarket(bids, site, coupling, goal)
        return LevelMarket(bids, site, coupling, goal)
    if isinstance(coupling, Wide):
        assert isinstance(goal, Guarantee)
        return WindowMarket.of(bids, site, coupling, goal)
    if isinstance(coupling, Network | NetworkProfiles):
        if isinstance(goal, Guarantee):
            return Screened.of(bids, site, coupling, goal, near)
        return NetworkMarket(bids, site, coupling, goal, near, polish=near is not None)
    from pp_inertia.market.solvers.convex import ConvexMarket  # cvxpy takes half a second to import

    return ConvexMarket(bids, site, coupling, goal)
