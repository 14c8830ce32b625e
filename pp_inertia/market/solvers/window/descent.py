"""Finds the optimum by solving one window after another."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.workers import progress
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Anchor, Wide
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.solvers.certificate import Point, accepted
from pp_inertia.market.solvers.newton.interior_point import InteriorPoint
from pp_inertia.market.solvers.window.step import distance, regret, solve_window

ROWS, SITES, ROUNDS = 500, 700, 200
"""The size of a window, the most sites of the first guess, and when to give up."""
AIM = 1e-12


@dataclass(frozen=True)
class Reached:
    point: Point
    price: Floats
    """By site."""
    objective: float
    gap: float


def dearest(bids: Bids) -> float:
    """A shortfall price that stands in for none."""
    return 1e3 * float((bids.price + bids.slope * bids.capacity).max(initial=0.0)) or 1.0


def _guess(bids: Bids, site: Ints, wide: Wide, goal: Guarantee) -> tuple[Point, Floats]:
    """From the interior-point method. If there are too many sites, a sample of them stands for all."""
    sites = np.unique(site[bids.capacity > 0])
    sample = np.sort(np.random.default_rng(0).permutation(sites)[:SITES])
    rows = np.flatnonzero(np.isin(site, sample) & (bids.capacity > 0))
    part, at = (
        replace(bids.take(rows), capacity=bids.capacity[rows] * len(sites) / len(sample)),
        sample.searchsorted(site[rows]),
    )
    part, anchor = replace(part, slope=part.slope * len(sample) / len(sites)), Anchor(wide, np.zeros(wide.sites))
    soft = replace(goal, shortfall_price=min(goal.shortfall_price, dearest(bids)))
    with np.errstate(all="ignore"):
        found = InteriorPoint(part, at, anchor.network(sample, np.zeros(len(sample))), soft).run(
            1e-9 if len(sample) == len(sites) else 1e-3
        )
    multiplier = np.nan_to_num(found.multiplier)
    multiplier[multiplier < 1e-6 * multiplier.max()] = 0.0
    price = anchor.worth(sample, sum_by(at, np.nan_to_num(found.award), len(sample)), multiplier)
    return Point(bids.respond(price[site])[0], multiplier), price


def descend(bids: Bids, site: Ints, wide: Wide, goal: Guarantee, near: Reached | None) -> Reached:
    """The market must be feasible. `near` gives the prices under nearly the same bids."""
    point, price = (
        (Point(bids.respond(near.price[site])[0], near.point.multiplier), near.price)
        if near
        else _guess(bids, site, wide, goal)
    )
    award, multiplier, gap, size = np.minimum(point.award, bids.capacity), point.multiplier, np.inf, ROWS
    last: Ints = np.arange(0)
    for number in progress(range(ROUNDS), None, "windows"):
        far = distance(bids, award, price[site]) / np.maximum(np.maximum(price[site], bids.price), 1e-300)
        # Half for the rows that are most wrong; then those that are partly bought, and those nearest the margin.
        wrong = np.argsort(far, kind="stable")[: min(np.count_nonzero(far < 0), size // 2)]
        rank = np.abs(far)
        rank[last] /= 4
        rank[wrong] = rank[(award > 0) & (award < bids.capacity) & (bids.slope == 0)] = -1.0
        rank[(far <= 0) & (bids.slope > 0)] = -0.5
        rows = last = np.sort(np.argsort(rank, kind="stable")[: max(size, np.count_nonzero(rank < 0))])
        anchor = Anchor(wide, sum_by(site, award, wide.sites))
        start = Point(award[rows], multiplier * (gap < 1e-4))
        step = solve_window(anchor, bids.take(rows), site[rows], goal, start, (site[rows], award[rows]), dearest(bids))
        award[rows], multiplier, price = 0.0, step.multiplier, step.price
        objective, losses = float(bids.cost(award).sum()) + step.value, regret(bids, award, price[site])
        award[rows], losses[rows] = step.award, 0.0
        gap = (step.error + losses.sum()) / (objective or 1.0) if step.feasible else np.inf
        if gap <= AIM or (step.feasible and not losses.any()):
            break
        size += size // 2 * (number % 6 == 5)
    return Reached(Point(award, multiplier), price, objective, accepted(gap, "No window could prove an optimum"))
