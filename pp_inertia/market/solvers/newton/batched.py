"""The steps of `refine` for many small guarantees at once. Alone, each spends its time in Python, not in arithmetic.

The markets differ only in their capacities, so each array has a row for each of them.
"""

from contextlib import suppress

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.network import Expansion, Network
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.problem import Coupling, Goal
from pp_inertia.market.solvers.certificate import Point, Proven, bounds
from pp_inertia.market.solvers.newton.pivoting import PROXIMAL, follow_path

ROWS, EVENTS, STEPS = 64, 200, 8
SETTLED = 3e-6
"""After a step of this relative size, the error is about its square."""
DENSE = 48
"""With more variables, the first steps share one matrix. Variables that all of them leave at zero then stay there."""


def stackable(coupling: Coupling, goal: Goal, rows: int) -> tuple[Network, Guarantee] | None:
    """The same, if this is a market whose stacked arrays stay small."""
    if isinstance(coupling, Network) and isinstance(goal, Guarantee) and rows <= ROWS and len(goal.required) <= EVENTS:
        return coupling, goal
    return None


def refine_together(bids: list[Bids], site: Ints, network: Network, goal: Guarantee, start: Point) -> list[Proven]:
    """The caller must check each gap. `start` must have a multiplier."""
    n, lam = len(site), start.multiplier
    upper = np.array([np.concatenate([each.capacity, np.full(len(lam), goal.shortfall_price)]) for each in bids])
    z, live = np.minimum(np.concatenate([start.award, lam]), upper), np.arange(n + len(lam))
    if len(live) > DENSE:
        z = _first_steps(bids[0], site, network, goal.required, start, z, upper)
        live = np.flatnonzero(z.any(axis=0))
    rows, events = live[live < n], live[live >= n] - n
    sites, at = np.unique(site[rows], return_inverse=True)
    window, offers = network.select(events).absorb(np.zeros(network.sites), sites), bids[0].take(rows)
    y, top, left = z[:, live], upper[:, live], np.arange(len(bids))
    for _ in range(STEPS):
        now = y[left]
        y[left] = moved = _steps(offers, at, window, goal.required[events], now, top[left])
        if not len(left := left[(np.abs(moved - now) > SETTLED * np.maximum(now, moved)).any(axis=1)]):
            break
    z[:, live] = y
    inertia = network.inertia(placed := z[:, :n] @ np.eye(network.sites)[site])
    price = (network.select(events).expand(placed).gradient @ y[:, len(rows) :, None])[:, site, 0]
    return [
        Proven(Point(own[:n], own[n:]), h, p, bounds(each, goal, own[:n], h, own[n:], p))
        for each, own, h, p in zip(bids, z, inertia, price, strict=True)
    ]


def _first_steps(
    bids: Bids, site: Ints, network: Network, required: Floats, start: Point, z: Floats, upper: Floats
) -> Floats:
    """With each market's own residuals, but the derivatives at the start."""
    n, binding, places = len(site), np.flatnonzero(start.multiplier), np.eye(network.sites)[site]
    origin, placed = np.append(start.award, start.multiplier)[None], z[:, :n] @ places
    s, columns = _derivatives(bids, site, network.expand(origin[:, :n] @ places), required.mean(), origin)
    price = (network.select(binding).expand(placed).gradient @ start.multiplier[binding])[:, site]
    f = np.hstack([bids.price + bids.slope * z[:, :n] - price, network.inertia(placed) - required])
    return _follow(z, f, upper, s, np.broadcast_to(columns, (*z.shape, z.shape[1])), np.zeros(len(z), bool), z / s)


def _steps(bids: Bids, site: Ints, network: Network, required: Floats, z: Floats, upper: Floats) -> Floats:
    """The next awards and multipliers."""
    x, lam = z[:, : len(site)], z[:, len(site) :, None]
    here = network.expand(x @ np.eye(network.sites)[site])
    s, columns = _derivatives(bids, site, here, required.mean(), z)
    f = np.hstack([bids.price + bids.slope * x - (here.gradient @ lam)[:, site, 0], here.inertia - required])
    end, straight = _without_corners(z / s, f * s, upper / s, columns)
    return _follow(z, f, upper, s, columns, straight, end)


def _derivatives(bids: Bids, site: Ints, here: Expansion, level: float, z: Floats) -> tuple[Floats, Floats]:
    """Each variable's scale, and the scaled columns of the Jacobian."""
    n, lam, gradient = len(site), z[:, len(site) :], here.gradient.take(site, 1)
    typical, s = lam.max(axis=1, keepdims=True), np.empty_like(z)
    price = np.maximum(bids.price + bids.slope * z[:, :n], (gradient @ lam[..., None])[..., 0])
    s[:, :n], s[:, n:] = np.sqrt(level / np.maximum(price, 1e-6 * typical)), np.sqrt(typical / level)
    columns = np.zeros((*z.shape, z.shape[1]))
    columns[:, :n, :n] = here.curvature(lam)(site).take(site, 2) + np.diag(bids.slope)
    columns[:, :n, n:], columns[:, n:, :n] = gradient, -gradient.swapaxes(1, 2)
    columns *= s[:, None]
    columns *= s[..., None]
    return s, columns


def _follow(z: Floats, f: Floats, upper: Floats, s: Floats, columns: Floats, done: Bools, end: Floats) -> Floats:
    """Fills in the scaled `end` of each path that is not `done`. A market whose path fails stays where it is."""
    y, f, top = z / s, f * s, upper / s
    for k in np.flatnonzero(~done & np.isfinite(f.sum(axis=1))).tolist():
        found = follow_path(y[k], f[k], top[k], columns[k].__getitem__)
        end[k] = y[k] if found is None else found
    return np.where(end >= top * (1 - 3e-12), upper, np.where(end > 0, end * s, 0.0))


def _without_corners(y: Floats, f: Floats, top: Floats, columns: Floats) -> tuple[Floats, Bools]:
    """Where `follow_path` ends if no variable reaches or leaves a bound, and the markets in which none does."""
    each, free = np.arange(len(y))[:, None], (y > 0) & (y < top)
    basis = np.argsort(~free, axis=1, kind="stable")[:, : free.sum(axis=1).max()]
    real, move = free[each, basis], np.zeros_like(y)
    matrix = columns[each[..., None], basis[:, None], basis[..., None]] * (real[:, None] & real[..., None])
    with suppress(np.linalg.LinAlgError):
        matrix += PROXIMAL * np.eye(basis.shape[1])
        move[each, basis] = np.linalg.solve(matrix, -(f[each, basis] * real)[..., None])[..., 0]
    end, residual = y + move, f + (move[:, None] @ columns)[:, 0]
    holds = np.where(free, (end >= 0) & (end <= top), (residual * (y <= 0) - residual * (y >= top)) >= 0)
    return end, np.asarray(holds.all(axis=1))
