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
from pp_inertia.market.certificate import Point, Proven, bounds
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
    for _ in range(STEPS):
        x = np.where(x <= dust * size, 0.0, np.where(bids.capacity - x <= dust * size, bids.capacity, x))
        lam = np.where(lam <= dust * lam.max(), 0.0, np.where(lam >= (1 - dust) * ceiling, ceiling, lam))
        here = market.coupling.expand(market.placed(x))
        price = (here.gradient @ lam)[market.site]
        found = Proven(Point(x, lam), here.inertia, price, bounds(bids, goal, x, here.inertia, lam, price))
        if best and found.bounds.lower > enough:
            return found
        stalled = best is not None and best.bounds.gap < min(1e-10, 4 * found.bounds.gap)
        if best is None or found.bounds.gap <= best.bounds.gap:
            best = found
        if best.bounds.gap <= tolerance or stalled or not lam.any():
            break
        level = level or float(here.inertia @ lam / lam.sum())
        stepped = _step(market, here, found, level, ceiling)
        if stepped is None or not np.isfinite(stepped).all():
            break
        x, lam, dust = stepped[: len(x)], stepped[len(x) : len(x) + len(lam)], 3e-12
        level = max(float(stepped[-1]), level / 4) if isinstance(goal, TradeOff) else level
    assert best
    return best


def _step(
    market: CoupledMarket[Smooth, Goal], here: Expansion, at: Proven, level: float, ceiling: float
) -> Floats | None:
    bids, goal, site = market.bids, market.goal, market.site
    x, lam, gradient = at.point.award, at.point.multiplier, here.gradient
    n, m, marginal, typical = len(x), len(lam), bids.price + bids.slope * x, float(lam.max())
    z, upper, f = [x, lam], [bids.capacity, np.full(m, ceiling)], [marginal - at.price]
    # Scaled so that a variable's natural size and its residual's natural size become equal.
    scale = [
        np.sqrt(level / np.maximum(np.maximum(marginal, at.price), 1e-6 * typical)),
        np.full(m, np.sqrt(typical / level)),
    ]
    if isinstance(goal, TradeOff):
        f += [here.inertia - level, np.array([lam.sum() - goal.weight / level**2])]
        z, upper, scale = [*z, np.array([level])], [*upper, np.array([np.inf])], [*scale, np.sqrt([level / typical])]
    else:
        f.append(here.inertia - goal.required)
    curvature, s, top = here.curvature(lam), np.concatenate(scale), np.concatenate(upper)

    def columns(which: Ints) -> Floats:
        rows, is_offer = np.zeros((len(which), len(s))), which < n
        offers, constraints = np.flatnonzero(is_offer), np.flatnonzero(~is_offer & (which < n + m))
        if len(offers):
            k = which[offers]
            rows[offers, :n], rows[offers, n : n + m] = curvature(site[k])[:, site], gradient[site[k]]
            rows[offers, k] += bids.slope[k]
        if len(constraints):
            rows[constraints, :n], rows[constraints, n + m :] = -gradient.T[which[constraints] - n][:, site], 1.0
        if len(offers) + len(constraints) < len(which):
            rows[which == n + m, n:] = np.append(np.full(m, -1.0), 2 * lam.sum() / level)
        rows *= s
        rows *= s[which, None]
        return rows

    y = follow_path(np.concatenate(z) / s, np.concatenate(f) * s, top / s, columns)
    return None if y is None else np.where(y >= top / s, top, np.maximum(y * s, 0.0))
