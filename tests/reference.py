"""Markets written straight from their definition in cvxpy. They share no code with the engine."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np

from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.tradeoff import TradeOff


def _solve(cost, demands, constraints, goal):
    """`demands` turns the inertia asked of each constraint into cvxpy constraints."""
    if isinstance(goal, TradeOff):
        level = cp.Variable()
        cost, asked = cost + goal.weight * cp.inv_pos(level), lambda _: level
    elif np.isfinite(goal.shortfall_price):
        short = cp.Variable(len(goal.required), nonneg=True)
        cost, asked = cost + goal.shortfall_price * cp.sum(short), lambda j: goal.required[j] - short[j]
    else:
        asked = goal.required.__getitem__
    problem = cp.Problem(cp.Minimize(cost), [*constraints, *demands(asked)])
    for tolerance in (1e-11, 1e-10, 1e-9, 1e-8, 1e-7):
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            # The data are near one already, and Clarabel's own scaling costs it two digits here.
            tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
            problem.solve(cp.CLARABEL, warm_start=False, equilibrate_enable=False, **tight)
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    return problem.value


def _bids(bids):
    award = cp.Variable(len(bids), nonneg=True)
    return award, bids.price @ award + (bids.slope / 2) @ cp.square(award), [award <= bids.capacity]


def floor_optimum(bids, site, residual, goal):
    award, cost, constraints = _bids(bids)
    inertia = residual + (site == np.arange(len(residual))[:, None]) @ award
    return _solve(cost, lambda asked: [inertia >= asked(slice(None))], constraints, goal)


def cone_optimum(bids, events, goal):
    """`events` holds (residual, v, a) for each event, with one column of v per row of the bids.

    1 / (aᵀM⁻¹a) ≥ h holds if and only if h·a = y + V·z with Σ y²/m0 + Σ z²/μ ≤ h for some y and z.
    """
    live = np.flatnonzero(bids.capacity > 0)
    award, cost, constraints = _bids(bids.take(live))

    def demands(asked):
        for j, (residual, v, a) in enumerate(events):
            h, z, bound = asked(j), cp.Variable(len(live)), cp.Variable(len(live))
            y, spare = cp.multiply(residual**-0.5, h * a - v[:, live] @ z), h - cp.sum(bound)
            yield cp.SOC(bound + award, cp.vstack([2 * z, bound - award]), axis=0)
            yield cp.SOC(spare + 1, cp.hstack([2 * y, cp.reshape(spare - 1, (1,), order="F")]))

    return _solve(cost, demands, constraints, goal)


def dense_inertia(residual, v, a, award):
    return 1 / (a @ np.linalg.solve(np.diag(residual) + (v * award) @ v.T, a))


def random_bids(rng, rows, owners, wide=False):
    """With ties, zero prices, zero capacities and slopes."""
    price = 10.0 ** rng.uniform(-3, 3, rows) if wide else rng.choice([0, 1, 1, 2, 2, 5, rng.uniform(0, 9)], rows)
    capacity = np.where(rng.random(rows) < 0.5, rng.integers(0, 5, rows), rng.uniform(0.1, 6, rows))
    slope = np.where(rng.random(rows) < 0.35, rng.uniform(0, 2, rows) * (price if wide else 1), 0.0)
    return Bids(capacity, price, slope, rng.integers(0, owners, rows), owners)


def random_goal(rng, low, high):
    """A trade-off, a guarantee within reach, or a guarantee with a shortfall price that may be out of reach."""
    kind = rng.integers(3)
    if kind == 0:
        return TradeOff(10 ** rng.uniform(0, 3))
    if kind == 1:
        return Guarantee(low + (high - low) * rng.uniform(-0.2, 0.6, len(low)).clip(-0.0))
    return Guarantee(low + (high - low + 0.5) * rng.uniform(0, 1.2, len(low)), float(rng.choice([2, 4.5, 50])))
