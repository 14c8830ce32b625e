"""Chooses the fastest solver that can clear a market. Row k of the bids places its award at `site[k]`."""

import time

import numpy as np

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
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.market.solvers.linear.mixed_integer import MixedIntegerMarket
from pp_inertia.market.solvers.linear.programme import Programme
from pp_inertia.market.solvers.linear.search import Search
from pp_inertia.market.solvers.newton.market import NetworkMarket
from pp_inertia.market.solvers.newton.screening import Screened
from pp_inertia.market.solvers.window.market import WindowMarket

WINDOW_ROWS = 600
"""A guarantee with more offers than this is solved in windows. With fewer, one dense solve is faster."""
NEWTON_NODES = 300
"""Newton's method is dense. Beyond this many nodes, a blend that sits wholly on nodes goes to the sparse cvxpy."""


def suits_windows(bids: Bids, *, guarantee: bool) -> bool:
    """Tell whether a market on single buses should be posed with a `Wide` coupling."""
    return guarantee and len(bids) > WINDOW_ROWS and not bids.curves


def suits_cones(bids: Bids, nodes: int) -> bool:
    """Tell whether a blend on so many nodes should be posed for cvxpy. Bid curves need more digits than that gives."""
    return nodes > NEWTON_NODES and not bids.curves


def linear_market(bids: Bids, site: Ints, coupling: Coupling, goal: Guarantee, seconds: float = np.inf) -> LinearMarket:
    """Return the market as one linear programme. With block bids it is mixed-integer, and ends after `seconds`."""
    if not bids.block_bids:
        return LinearMarket(bids, site, coupling, goal, Programme(site, coupling, goal.required, None))
    search = Search(bids, site, coupling, goal.required, None)
    return MixedIntegerMarket(bids, site, coupling, goal, search, time.monotonic() + seconds)


def make_market(bids: Bids, site: Ints, coupling: Coupling, goal: Goal, near: Point | None = None) -> Market:
    """Return the market of one operating point with divisible bids. A search starts `near`."""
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
