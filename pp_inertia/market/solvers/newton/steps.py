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


def refine(
    market: CoupledMarket[Smooth, Goal],
    start: Point,
    tolerance: float,
    dust: float = 1e-12,
    enough: float = np.inf,
    *,
    least: int = 0,
) -> Proven:
    """The best point reached. `dust` is the fraction below which the start counts as lying on a bound.

    The search also ends once a step has proven the optimum to be above `enough`. It takes at `least` so many steps.
    """
    bids, goal, best, n = market.bids, market.goal, None, len(market.bids)
    z, level = np.concatenate([start.award, start.multiplier]), None
    ceiling = goal.shortfall_price if isinstance(goal, Guarantee) else np.inf
    upper = np.concatenate([bids.capacity, np.full(len(z) - n, ceiling)])
    size = np.minimum(upper, goal.required.max() if isinstance(goal, Guarantee) else start.award.max(initial=0.0))
    # A point that still misses the guarantee by this much is not worth the cost of a certificate.
    nearly = goal.required * (1 - 1e-8) if isinstance(goal, Guarantee) and enough == np.inf else 0.0
    for step in range(STEPS):
        size[n:] = typical = min(float(z[n:].max()), ceiling)
        margin = dust * size
        z = np.where(z <= margin, 0.0, np.where(upper - z <= margin, upper, z))
        x, lam = z[:n], z[n:]
        here = market.coupling.expand(market.placed(x))
        price = (here.gradient @ lam)[market.site]
        if step >= least and not np.count_nonzero((here.inertia < nearly) & (lam < ceiling)):
            found = Proven(Point(x, lam), here.inertia, price, bounds(bids, goal, x, here.inertia, lam, price))
            if best and found.bounds.lower > enough:
                return found
            stalled = best is not None and best.bounds.gap < min(1e-10, 4 * found.bounds.gap)
            if best is None or found.bounds.gap <= best.bounds.gap:
                best = found
            if best.bounds.gap <= tolerance or stalled:
                break
        if not typical > 0:
            break
        level = level or float(here.inertia @ lam / lam.sum())
        stepped = _step(market, here, z, upper, price, level, typical)
        if stepped is None or not math.isfinite(stepped.sum()):
            break
        z, dust = stepped[: len(z)], 3e-12
        level = max(float(stepped[-1]), level / 4) if isinstance(goal, TradeOff) else level
    return best or prove(market, Point(*np.split(np.clip(z, 0.0, upper), [n])))


def _step(
    market: CoupledMarket[Smooth, Goal],
    here: Expansion,
    z: Floats,
    upper: Floats,
    price: Floats,
    level: float,
    typical: float,
) -> Floats | None:
    """The next awards and multipliers, and for a trade-off the level. `typical` is the size of a multiplier."""
    bids, goal, site, gradient = market.bids, market.goal, market.site, here.gradient
    n, m = len(price), len(here.inertia)
    marginal, lam = bids.price + bids.slope * z[:n], z[n:]
    if isinstance(goal, TradeOff):
        f = np.concatenate([marginal - price, here.inertia - level, [lam.sum() - goal.weight / level**2]])
        z, upper = np.append(z, level), np.append(upper, np.inf)
    else:
        f = np.concatenate([marginal - price, here.inertia - goal.required])
    # Scaled so that a variable's natural size and its residual's natural size become equal.
    s = np.empty(len(z))
    s[:n] = np.sqrt(level / np.maximum(np.maximum(marginal, price), 1e-6 * typical))
    s[n : n + m], s[n + m :] = math.sqrt(typical / level), math.sqrt(level / typical)
    curvature = here.curvature(lam)

    def columns(which: Ints) -> Floats:
        rows, (first, last) = np.zeros((len(which), len(s))), which.searchsorted((n, n + m)).tolist()
        if first:
            offers = which[:first]
            sites = site[offers]
            rows[:first, :n], rows[:first, n : n + m] = curvature(sites).take(site, 1), gradient.take(sites, 0)
            rows[np.arange(first), offers] += bids.slope[offers]
        if first < last:
            rows[first:last, :n] = -gradient.take(which[first:last] - n, 1).take(site, 0).T
            rows[first:last, n + m :] = 1.0
        if last < len(which):
            rows[last, n:] = np.append(np.full(m, -1.0), 2 * lam.sum() / level)
        rows *= s
        rows *= s[which][:, None]
        return rows

    y = follow_path(z / s, f * s, upper / s, columns)
    return None if y is None else y * s
