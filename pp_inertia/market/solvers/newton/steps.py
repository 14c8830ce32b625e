"""Newton's method on the optimality conditions of a network market, from a point near the optimum.

The conditions pair each variable with a residual that is zero unless the variable is on a bound:

    award x in [0, capacity]                 marginal bid − Σ_j λ_j·∂h_j/∂x
    multiplier λ in [0, shortfall price]     h − required, or h − t
    level t > 0, for a trade-off             Σλ − weight / t²

Each step solves their linearisation, bounds included (Josephy's method). So losers get exactly zero, and a market
without one owner takes a handful of steps from the market with it.
"""

import math

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.market.couplings.network import Expansion
from pp_inertia.market.couplings.profiles import Smooth
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.problem import CoupledMarket, Goal
from pp_inertia.market.solvers.certificate import Point, Proven, bounds, prove
from pp_inertia.market.solvers.newton.pivoting import follow_path
from pp_inertia.market.tradeoff import TradeOff

STEPS = 16
"""When to give up on a start. More rescue a few far starts, but delay the safer methods for all that fail."""

START_SNAP = 1e-12
STEP_SNAP = 3e-12
"""Within this fraction of a bound, a value of the start or of a step lies on it. Less leaves rounding as awards."""

NEARLY_MET = 1e-8
"""A point that misses the guarantee by a larger fraction is not worth the cost of a certificate."""

STALLED_GAP = 1e-10
"""Below this gap, a step that does not quarter it is held up by rounding, and further ones would be wasted."""

LEAST_PRICE = 1e-6
"""For scaling, a row's price is at least this fraction of the largest multiplier, so that free rows stay finite."""


def refine(
    market: CoupledMarket[Smooth, Goal],
    start: Point,
    tolerance: float,
    snap: float = START_SNAP,
    enough: float = np.inf,
    *,
    min_steps: int = 0,
) -> Proven:
    """The best point reached. `snap` is the fraction below which the start counts as lying on a bound.

    The search also ends once a step has proven the optimum to be above `enough`.
    """
    bids, goal = market.bids, market.goal
    n = len(bids)
    z = np.concatenate([start.award, start.multiplier])
    worth_proving: Floats | float = 0.0
    if isinstance(goal, Guarantee):
        multiplier_limit = goal.shortfall_price
        award_scale = goal.required.max()
        if enough == np.inf:
            worth_proving = goal.required * (1 - NEARLY_MET)
    else:
        multiplier_limit = np.inf
        award_scale = start.award.max(initial=0.0)
    upper = np.concatenate([bids.capacity, np.full(len(z) - n, multiplier_limit)])
    size = np.minimum(upper, award_scale)
    best = None
    level = None
    for step in range(STEPS):
        multiplier_scale = min(float(z[n:].max()), multiplier_limit)
        size[n:] = multiplier_scale
        z = snap_to_bounds(z, upper, snap * size)
        x, lam = z[:n], z[n:]
        here = market.coupling.expand(market.placed(x))
        price = (here.gradient @ lam)[market.site]

        far_short = (here.inertia < worth_proving) & (lam < multiplier_limit)
        if step >= min_steps and not np.count_nonzero(far_short):
            found = Proven(Point(x, lam), here.inertia, price, bounds(bids, goal, x, here.inertia, lam, price))
            if best and found.bounds.lower > enough:
                return found
            stalled = best is not None and best.bounds.gap < min(STALLED_GAP, 4 * found.bounds.gap)
            if best is None or found.bounds.gap <= best.bounds.gap:
                best = found
            if best.bounds.gap <= tolerance or stalled:
                break

        if not multiplier_scale > 0:
            break
        level = level or float(here.inertia @ lam / lam.sum())
        stepped = _step(market, here, z, upper, price, level, multiplier_scale)
        if stepped is None or not math.isfinite(stepped.sum()):
            break
        z = stepped[: len(z)]
        snap = STEP_SNAP
        if isinstance(goal, TradeOff):
            level = max(float(stepped[-1]), level / 4)  # A full step may overshoot to zero.
    if best:
        return best
    z = np.clip(z, 0.0, upper)
    return prove(market, Point(z[:n], z[n:]))


def snap_to_bounds(values: Floats, upper: Floats, margin: Floats) -> Floats:
    """With those that are within the margin of zero or of `upper` exactly there."""
    snapped = np.where(upper - values <= margin, upper, values)
    snapped[values <= margin] = 0.0
    return snapped


def _step(
    market: CoupledMarket[Smooth, Goal],
    here: Expansion,
    z: Floats,
    upper: Floats,
    price: Floats,
    level: float,
    multiplier_scale: float,
) -> Floats | None:
    """The next awards and multipliers, and for a trade-off the level."""
    bids, goal = market.bids, market.goal
    site = market.site
    n, m = len(price), len(here.inertia)
    awards, multipliers, levels = slice(n), slice(n, n + m), slice(n + m, None)
    lam = z[multipliers]
    marginal = bids.price + bids.slope * z[awards]
    if isinstance(goal, TradeOff):
        residual = np.concatenate([marginal - price, here.inertia - level, [lam.sum() - goal.weight / level**2]])
        z = np.append(z, level)
        upper = np.append(upper, np.inf)
    else:
        residual = np.concatenate([marginal - price, here.inertia - goal.required])

    # Scaled so that a variable's natural size and its residual's natural size become equal.
    price_scale = np.maximum(np.maximum(marginal, price), LEAST_PRICE * multiplier_scale)
    scale = np.empty(len(z))
    scale[awards] = np.sqrt(level / price_scale)
    scale[multipliers] = math.sqrt(multiplier_scale / level)
    scale[levels] = math.sqrt(level / multiplier_scale)
    curvature = here.curvature(lam)

    def columns(which: Ints) -> Floats:
        """Of the scaled Jacobian, as rows: those of awards, then of multipliers, then of the level."""
        rows = np.zeros((len(which), len(scale)))
        first, last = which.searchsorted((n, n + m)).tolist()
        if first:
            offers = which[:first]
            sites = site[offers]
            rows[:first, awards] = curvature(sites).take(site, 1)
            rows[:first, multipliers] = here.gradient.take(sites, 0)
            rows[np.arange(first), offers] += bids.slope[offers]
        if first < last:
            constraints = which[first:last] - n
            rows[first:last, awards] = -here.gradient.take(constraints, 1).take(site, 0).T
            rows[first:last, levels] = 1.0
        if last < len(which):
            rows[last, multipliers] = -1.0
            rows[last, levels] = 2 * lam.sum() / level
        rows *= scale
        rows *= scale[which][:, None]
        return rows

    y = follow_path(z / scale, residual * scale, upper / scale, columns)
    return None if y is None else y * scale
