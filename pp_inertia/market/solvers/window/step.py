"""The market among a window of rows, while all others keep their awards."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Factorisation
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.solvers.newton.market import NetworkMarket


@dataclass(frozen=True)
class WindowSolution:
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
    factorisation: Factorisation,
    bids: Bids,
    site: Ints,
    goal: Guarantee,
    start: Point,
    withdrawn: tuple[Ints, Floats],
    penalty_price: float,
) -> WindowSolution:
    """`bids`, `site` and `start` are the window's. `withdrawn` gives sites and what leaves them, old awards included.

    A guarantee that the window cannot meet falls short at `penalty_price`.
    """
    withdrawn_site, withdrawn_amount = withdrawn
    sites, position = np.unique(np.append(site, withdrawn_site), return_inverse=True)
    row_site, withdrawn_position = position[: len(site)], position[len(site) :]
    change = -sum_by(withdrawn_position, withdrawn_amount, len(sites))
    network = factorisation.network(sites, change)
    kept = np.flatnonzero(shortfall(goal.required, network.inertia(np.zeros(len(sites)))))
    multiplier = np.zeros(len(goal.required))
    if not len(kept):
        no_price = np.zeros(factorisation.wide.sites)
        return WindowSolution(np.zeros(len(site)), multiplier, no_price, value=0.0, error=0.0, feasible=True)

    near = Point(np.minimum(start.award, bids.capacity), start.multiplier[kept])
    market = NetworkMarket(bids, row_site, network.select(kept), replace(goal, required=goal.required[kept]), near)
    feasible = market.feasible
    if not feasible:
        market = replace(market, goal=Guarantee(goal.required[kept], penalty_price), near=None)
    point = market.solution.point
    bounds = market.solution.bounds
    multiplier[kept] = point.multiplier
    price = factorisation.worth(sites, change + market.placed(point.award), multiplier)
    return WindowSolution(point.award, multiplier, price, bounds.upper, bounds.gap * bounds.upper, feasible)


def regret(bids: Bids, award: Floats, price: Floats) -> Floats:
    """What each row would gain by choosing its own award at its price. Their sum adds to the duality gap."""
    best = bids.respond(price)[0]
    mean_margin = price - bids.price - 0.5 * bids.slope * (best + award)
    return np.asarray(np.maximum((best - award) * mean_margin, 0.0))


def reduced_cost(bids: Bids, award: Floats, price: Floats) -> Floats:
    """How far its price may move before a row wants another award. Negative if it already does."""
    margin = price - bids.price - bids.slope * award
    cases = [bids.capacity == 0, award <= 0, award >= bids.capacity]
    return np.select(cases, [np.inf, -margin, margin], default=-np.abs(margin))
