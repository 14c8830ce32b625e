"""Newton's method on the optimality conditions of a network market, from a point near the optimum.

The conditions pair each variable with a residual that is zero unless the variable is on a bound:

    award x in [0, capacity]                 marginal bid − Σ_j λ_j·∂h_j/∂x
    multiplier λ in [0, shortfall price]     h − required, or h − t
    level t > 0, for a trade-off             Σλ − weight / t²

Each step solves their linearisation, bounds included (Josephy's method). So losers get exactly zero, and a market
without one owner takes a handful of steps from the market with it.
"""

import numpy as np

from pp_inertia.arrays import Floats, Ints
from pp_inertia.market.certificate import Point, Proven, bounds, prove
from pp_inertia.market.network import Expansion
from pp_inertia.market.pivoting import follow_path
from pp_inertia.market.problem import CoupledMarket, Goal, Guarantee, TradeOff
from pp_inertia.market.profiles import Smooth

STEPS = 16


def refine(
    market: CoupledMarket[Smooth, Goal], start: Point, tolerance: float, dust: float = 1e-12, enough: float = np.inf
) -> Proven:
    """The best point reached. `dust` is the fraction below which the start counts as lying on a bound.

    The search also ends once a step has proven the optimum to be above `enough`.
    """
    bids, goal, best = market.bids, market.goal, None
    x, lam, level = start.award, start.multiplier, None
    size = np.minimum(bids.capacity, goal.required.max() if isinstance(goal, Guarantee) else x.max(initial=0.0))
    ceiling = goal.shortfall_price if isinstance(goal, Guarantee) else np.inf
    # A point that still misses the guarantee by this much is not worth the cost of a certificate.
    nearly = goal.required * (1 - 1e-8) if isinstance(goal, Guarantee) and enough == np.inf else 0.0
    for _ in range(STEPS):
        x = np.where(x <= dust * size, 0.0, np.where(bids.capacity - x <= dust * size, bids.capacity, x))
        lam = np.where(lam <= dust * lam.max(), 0.0, np.where(lam >= (1 - dust) * ceiling, ceiling, lam))
        here = market.coupling.expand(market.placed(x))
        price = (here.gradient @ lam)[market.site]
        if not np.count_nonzero((here.inertia < nearly) & (lam < ceiling)):
            found = Proven(Point(x, lam), here.inertia, price, bounds(bids, goal, x, here.inertia, lam, price))
            if best and found.bounds.lower > enough:
                return found
            stalled = best is not None and best.bounds.gap < min(1e-10, 4 * found.bounds.gap)
            if best is None or found.bounds.gap <= best.bounds.gap:
                best = found
            if best.bounds.gap <= tolerance or stalled:
                break
        if not np.count_nonzero(lam):
            break
        level = level or float(here.inertia @ lam / lam.sum())
        stepped = _step(market, here, Point(x, lam), price, level, ceiling)
        if stepped is None or not np.isfinite(stepped).all():
            break
        x, lam, dust = stepped[: len(x)], stepped[len(x) : len(x) + len(lam)], 3e-12
        level = max(float(stepped[-1]), level / 4) if isinstance(goal, TradeOff) else level
    return best or prove(market, Point(x, lam))


def _step(
    market: CoupledMarket[Smooth, Goal], here: Expansion, at: Point, price: Floats, level: float, ceiling: float
) -> Floats | None:
    bids, goal, site = market.bids, market.goal, market.site
    x, lam, gradient = at.award, at.multiplier, here.gradient
    n, m, marginal, typical = len(x), len(lam), bids.price + bids.slope * x, float(lam.max())
    z, upper, f = [x, lam], [bids.capacity, np.full(m, ceiling)], [marginal - price]
    # Scaled so that a variable's natural size and its residual's natural size become equal.
    scale = [
        np.sqrt(level / np.maximum(np.maximum(marginal, price), 1e-6 * typical)),
        np.full(m, np.sqrt(typical / level)),
    ]
    if isinstance(goal, TradeOff):
        f += [here.inertia - level, np.array([lam.sum() - goal.weight / level**2])]
        z, upper, scale = [*z, np.array([level])], [*upper, np.array([np.inf])], [*scale, np.sqrt([level / typical])]
    else:
        f.append(here.inertia - goal.required)
    curvature, s, top = here.curvature(lam), np.concatenate(scale), np.concatenate(upper)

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

    scaled_top = top / s
    y = follow_path(np.concatenate(z) / s, np.concatenate(f) * s, scaled_top, columns)
    return None if y is None else np.where(y >= scaled_top, top, np.maximum(y * s, 0.0))
