"""The market among a window of rows, while all others keep their awards."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Anchor
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.solvers.newton.market import NetworkMarket


@dataclass(frozen=True)
class Step:
    award: Floats
    """Of the window's rows."""
    multiplier: Floats
    price: Floats
    """At every site."""
    value: float
    """The window's cost, and any penalty."""
    error: float
    """How much less that could be."""
    feasible: bool
    """If not, the guarantee was given a high shortfall price, which still shows where rows are wanted."""


def solve_window(
    anchor: Anchor, bids: Bids, site: Ints, goal: Guarantee, start: Point, taken: tuple[Ints, Floats], dear: float
) -> Step:
    """`bids`, `site` and `start` are the window's. `taken` says what leaves which sites, its old awards included."""
    sites, at = np.unique(np.append(site, taken[0]), return_inverse=True)
    site, change = at[: len(site)], -sum_by(at[len(site) :], taken[1], len(sites))
    network = anchor.network(sites, change)
    kept, multiplier = (
        np.flatnonzero(shortfall(goal.required, network.inertia(0 * change))),
        np.zeros(len(goal.required)),
    )
    if not len(kept):
        return Step(np.zeros(len(site)), multiplier, np.zeros(anchor.wide.sites), 0.0, 0.0, True)
    near = Point(np.minimum(start.award, bids.capacity), start.multiplier[kept])
    market = NetworkMarket(bids, site, network.select(kept), replace(goal, required=goal.required[kept]), near)
    if not (feasible := market.feasible):
        market = replace(market, goal=Guarantee(goal.required[kept], dear), near=None)
    found = market.solution
    multiplier[kept], bounds = found.point.multiplier, found.bounds
    price = anchor.worth(sites, change + market.placed(found.point.award), multiplier)
    return Step(found.point.award, multiplier, price, bounds.upper, bounds.gap * bounds.upper, feasible)


def regret(bids: Bids, award: Floats, price: Floats) -> Floats:
    """What each row would gain by choosing its own award at its price. Their sum adds to the duality gap."""
    best = bids.respond(price)[0]
    return np.asarray(np.maximum((best - award) * (price - bids.price - 0.5 * bids.slope * (best + award)), 0.0))


def distance(bids: Bids, award: Floats, price: Floats) -> Floats:
    """How far its price may move before a row wants another award. Negative if it already does."""
    margin = price - bids.price - bids.slope * award
    return np.select(
        [bids.capacity == 0, award <= 0, award >= bids.capacity], [np.inf, -margin, margin], -np.abs(margin)
    )
