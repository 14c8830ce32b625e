"""Finds the optimum by solving one window after another."""

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.workers import progress
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Factorisation, Wide
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.solvers.certificate import Point, accepted
from pp_inertia.market.solvers.newton.interior_point import InteriorPoint
from pp_inertia.market.solvers.window.step import reduced_cost, regret, solve_window

ROWS = 500
"""The size of the first window. Larger ones need fewer rounds, but each takes time with the cube of its size."""
SITES = 700
"""The most sites of the first guess. More make it better, in time that grows with their cube."""
ROUNDS = 200
"""When to give up. More only delays the error for a market that cannot be proven."""
GROWTH_INTERVAL = 6
"""The window grows by half after so many rounds. Growing sooner ends cycles faster, but makes rounds dearer."""
TARGET_GAP = 1e-12
"""Far below GAP, since every payment starts from this optimum. Less would chase rounding."""
WARM_START_GAP = 1e-4
"""Below this gap a window starts from the last multipliers. From poorer ones, Newton's steps are wasted."""
PENALTY_FACTOR = 1e3
"""A missing shortfall price becomes so many times the dearest bid: above any likely price, yet costing few digits."""
NEGLIGIBLE_MULTIPLIER = 1e-6
"""The first guess drops multipliers below this fraction of the largest, which an interior point leaves everywhere."""


@dataclass(frozen=True)
class Solution:
    """The optimum of the whole market."""

    point: Point
    price: Floats
    """By site."""
    objective: float
    gap: float


def penalty_price(bids: Bids) -> float:
    """A shortfall price that stands in for none."""
    dearest = float((bids.price + bids.slope * bids.capacity).max(initial=0.0))
    return PENALTY_FACTOR * dearest or 1.0


def _first_guess(bids: Bids, site: Ints, wide: Wide, goal: Guarantee) -> tuple[Floats, Floats]:
    """Multipliers and prices from the interior-point method. If there are too many sites, a sample stands for all."""
    sites = np.unique(site[bids.capacity > 0])
    sample = np.sort(np.random.default_rng(0).permutation(sites)[:SITES])
    rows = np.flatnonzero(np.isin(site, sample) & (bids.capacity > 0))
    row_site = sample.searchsorted(site[rows])
    scaled_bids = replace(
        bids.take(rows),
        capacity=bids.capacity[rows] * len(sites) / len(sample),
        slope=bids.slope[rows] * len(sample) / len(sites),
    )
    factorisation = Factorisation(wide, np.zeros(wide.sites))
    soft_goal = replace(goal, shortfall_price=min(goal.shortfall_price, penalty_price(bids)))
    tolerance = 1e-9 if len(sample) == len(sites) else 1e-3  # A sample's optimum is only rough anyway.
    with np.errstate(all="ignore"):
        network = factorisation.network(sample, np.zeros(len(sample)))
        found = InteriorPoint(scaled_bids, row_site, network, soft_goal).run(tolerance)
    multiplier = np.nan_to_num(found.multiplier)
    multiplier[multiplier < NEGLIGIBLE_MULTIPLIER * multiplier.max()] = 0.0
    placed = sum_by(row_site, np.nan_to_num(found.award), len(sample))
    return multiplier, factorisation.worth(sample, placed, multiplier)


def _choose_window(bids: Bids, award: Floats, price: Floats, previous: Ints, size: int) -> Ints:
    """Up to half for the rows that are most wrong; all that are partly bought; then those nearest the margin."""
    distance = reduced_cost(bids, award, price) / np.maximum(np.maximum(price, bids.price), 1e-300)
    most_wrong = np.argsort(distance, kind="stable")[: min(np.count_nonzero(distance < 0), size // 2)]
    partly_bought = (award > 0) & (award < bids.capacity)
    # The lowest ranks enter, and every negative one does.
    rank = np.abs(distance)
    rank[previous] /= 4
    rank[most_wrong] = -1.0
    rank[partly_bought & (bids.slope == 0)] = -1.0
    rank[(distance <= 0) & (bids.slope > 0)] = -0.5
    size = max(size, int(np.count_nonzero(rank < 0)))
    return np.sort(np.argsort(rank, kind="stable")[:size])


def descend(bids: Bids, site: Ints, wide: Wide, goal: Guarantee, near: Solution | None) -> Solution:
    """The market must be feasible. `near` gives the prices under nearly the same bids."""
    if near:
        multiplier, price = near.point.multiplier, near.price
    else:
        multiplier, price = _first_guess(bids, site, wide, goal)
    award = bids.respond(price[site])[0]
    gap = np.inf
    size = ROWS
    rows: Ints = np.arange(0)
    for number in progress(range(1, ROUNDS + 1), None, "windows"):
        rows = _choose_window(bids, award, price[site], rows, size)
        factorisation = Factorisation(wide, sum_by(site, award, wide.sites))
        start = Point(award[rows], multiplier if gap < WARM_START_GAP else np.zeros_like(multiplier))
        withdrawn = (site[rows], award[rows])
        window = solve_window(factorisation, bids.take(rows), site[rows], goal, start, withdrawn, penalty_price(bids))
        multiplier, price = window.multiplier, window.price

        # The window's value and error cover its own rows, so these count only the others.
        award[rows] = 0.0
        objective = float(bids.cost(award).sum()) + window.value
        regrets = regret(bids, award, price[site])
        regrets[rows] = 0.0
        award[rows] = window.award

        gap = (window.error + regrets.sum()) / (objective or 1.0) if window.feasible else np.inf
        if gap <= TARGET_GAP or (window.feasible and not regrets.any()):
            break
        if number % GROWTH_INTERVAL == 0:
            size += size // 2
    return Solution(Point(award, multiplier), price, objective, accepted(gap, "No window could prove an optimum"))
