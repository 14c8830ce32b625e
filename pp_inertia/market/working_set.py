"""Solves a network market on the few offers and constraints that can matter, and proves that the rest do not."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.arrays import Bools, Floats, ratio
from pp_inertia.market.certificate import Bounds, bounds, objective
from pp_inertia.market.newton import InteriorPoint, Point, Smooth, Start
from pp_inertia.market.problem import CoupledMarket, Goal, Guarantee, TradeOff, shortfall

GAP = 1e-9
"""A payment is the difference of two large optima, so each must be proven to this relative error."""

SMALL = 40
"""With this few sites, leaving some out saves less than choosing them costs."""

Problem = CoupledMarket[Smooth, Goal]


@dataclass(frozen=True)
class Proven:
    """A point with its inertia, the price at each row, and the bounds that these prove."""

    point: Point
    inertia: Floats
    price: Floats
    bounds: Bounds


def prove(market: Problem, point: Point) -> Proven:
    """Judge a point against the whole market."""
    placed = market.placed(point.award)
    inertia = market.coupling.inertia(placed)
    price = market.coupling.worth(placed, point.multiplier)[market.site]
    return Proven(
        point, inertia, price, bounds(market.bids, market.goal, point.award, inertia, point.multiplier, price)
    )


def target(goal: Goal, inertia: Floats) -> Floats:
    """What each constraint aims at, given the inertia of a near-optimal allocation."""
    return goal.required if isinstance(goal, Guarantee) else np.full(len(inertia), inertia.min())


def search(market: Problem, near: Proven | None, tolerance: float) -> Proven:
    """The best point that Newton's method finds for a feasible market; `near` solves one with similar bids."""
    bids, goal = market.bids, market.goal
    free_award = np.where((bids.price == 0) & (bids.slope == 0), bids.capacity, 0.0)
    free_inertia = market.inertia(free_award)
    if isinstance(goal, Guarantee) and not shortfall(goal.required, free_inertia).any():
        return prove(market, Point(free_award, np.zeros(len(free_inertia))))
    if not bids.capacity.any():
        return prove(market, _idle(goal, free_inertia, len(bids)))
    found = _from_nearby(market, near, tolerance) if near else None
    for cautious in (False, True):
        if found and found.bounds.gap <= GAP:
            break
        attempt = _from_scratch(market, free_inertia, tolerance, cautious)
        found = attempt if not found or attempt.bounds.gap < found.bounds.gap else found
    assert found
    return found


def _idle(goal: Goal, inertia: Floats, rows: int) -> Point:
    """The optimum when there is nothing to buy."""
    if isinstance(goal, Guarantee):
        return Point(np.zeros(rows), np.where(shortfall(goal.required, inertia) > 0, goal.shortfall_price, 0.0))
    multiplier = np.zeros(len(inertia))
    multiplier[inertia.argmin()] = goal.weight / inertia.min() ** 2
    return Point(np.zeros(rows), multiplier)


def _from_scratch(market: Problem, free_inertia: Floats, tolerance: float, cautious: bool) -> Proven:
    bids, goal = market.bids, market.goal
    residual = market.inertia(np.zeros(len(bids)))
    if isinstance(goal, Guarantee):
        watched = shortfall(goal.required, residual) > 0
        scale = float(goal.required.max())
    else:
        watched = residual <= market.inertia(bids.capacity).min() * (1 + 1e-9)
        scale = float(residual.max())
    award = np.minimum(0.5 * bids.capacity, scale)
    inertia = market.inertia(award)
    cost = float(bids.cost(award).sum())
    if isinstance(goal, TradeOff):
        cost += goal.weight / float(inertia.min())
    elif np.isfinite(goal.shortfall_price):
        cost = max(cost, min(objective(bids, goal, award, inertia), goal.shortfall_price * scale))
    multiplier = np.where(watched, cost / watched.sum() / target(goal, inertia), 0.0)
    start = Start(Point(award, multiplier), cost)
    return prove(market, _solve_part(market, start, bids.capacity > 0, watched, tolerance, cautious))


def _from_nearby(market: Problem, near: Proven, tolerance: float) -> Proven | None:
    """Keep rows far from the margin at their bounds and ignore slack constraints; take in whichever object."""
    bids, goal = market.bids, market.goal
    award = np.minimum(near.point.award, bids.capacity)
    inertia, aim = market.inertia(award), target(goal, near.inertia)
    watched = (inertia < 1.03 * aim) | (near.point.multiplier > 0)
    if not watched.any():
        return None
    movable = bids.capacity > 0
    if market.coupling.sites > SMALL:
        movable &= _marginal(market, award, near.price, 1.25) | _substitutes(market, award, near.price, aim - inertia)
    regret = (bids.surplus(near.price) - near.price * award + bids.cost(award)).sum()
    error = regret + near.point.multiplier @ np.abs(inertia - near.inertia) + near.price @ (near.point.award - award)
    start = Start(Point(award, near.point.multiplier), max(float(error), 1e-4 * near.bounds.upper))
    if not start.error > 0:
        return None
    for _ in range(6):
        if not movable.any() or _out_of_reach(market, award, movable):
            movable = movable | (award < bids.capacity)
        if not movable.any():
            return None
        found = prove(market, _solve_part(market, start, movable, watched, tolerance, cautious=False))
        level = target(goal, found.inertia[watched])[:1] if isinstance(goal, TradeOff) else aim
        more_rows = ~movable & (bids.capacity > 0) & _marginal(market, found.point.award, found.price, 1.15)
        more_constraints = ~watched & (found.inertia < 1.03 * level)
        if found.bounds.gap <= max(tolerance, GAP) or not (more_rows.any() or more_constraints.any()):
            break
        movable, watched, start = movable | more_rows, watched | more_constraints, replace(start, point=found.point)
    return found


def _out_of_reach(market: Problem, award: Floats, movable: Bools) -> bool:
    hard = isinstance(market.goal, Guarantee) and np.isinf(market.goal.shortfall_price)
    return bool(
        hard and market.coupling.sites > SMALL and market.missing(np.where(movable, market.bids.capacity, award)).any()
    )


def _marginal(market: Problem, award: Floats, price: Floats, factor: float) -> Bools:
    """The rows that would move if their site's price changed by up to `factor`."""
    bids = market.bids
    moves: Bools = (bids.best_response(price * factor) != award) | (bids.best_response(price / factor) != award)
    return moves


def _substitutes(market: Problem, award: Floats, price: Floats, lack: Floats) -> Bools:
    """For each constraint that falls short, the spare rows that would make it up most cheaply, several times over."""
    bids, short = market.bids, np.flatnonzero(lack > 0)
    spare = np.flatnonzero(award < bids.capacity)
    gradient = market.coupling.gradient(market.placed(award), short)[market.site[spare]]
    premium = np.maximum(bids.price + bids.slope * award - price, 0.0)[spare, None]
    order = np.argsort(ratio(premium, gradient, np.inf), axis=0)
    gain = np.take_along_axis(gradient * (bids.capacity - award)[spare, None], order, axis=0)
    chosen = np.zeros(len(bids), dtype=bool)
    chosen[spare[order[np.cumsum(gain, axis=0) - gain < 4 * lack[short]]]] = True
    return chosen


def _solve_part(
    market: Problem, start: Start, movable: Bools, watched: Bools, tolerance: float, cautious: bool
) -> Point:
    rows, constraints = np.flatnonzero(movable), np.flatnonzero(watched)
    award = np.where(movable, 0.0, np.minimum(start.point.award, market.bids.capacity))
    sites, site = np.unique(market.site[rows], return_inverse=True)
    coupling = market.coupling.select(constraints).absorb(market.placed(award), sites)
    goal = market.goal
    if isinstance(goal, Guarantee):
        goal = replace(goal, required=goal.required[constraints])
    start = replace(start, point=Point(start.point.award[rows], start.point.multiplier[constraints]))
    with np.errstate(all="ignore"):  # A run that breaks down fails its certificate.
        method = InteriorPoint(market.bids.take(rows), site, coupling, goal, start)
        found = method.run(tolerance, constant=float(market.bids.cost(award).sum()), cautious=cautious)
    multiplier = np.zeros(len(watched))
    award[rows], multiplier[constraints] = np.nan_to_num(found.award), np.nan_to_num(found.multiplier)
    return Point(award, multiplier)
