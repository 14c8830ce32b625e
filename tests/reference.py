"""Markets written straight from their definition in cvxpy. They share no code with the engine."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.tradeoff import TradeOff


def _solve(cost, demands, constraints, goal):
    """`demands` turns the inertia asked of each constraint into cvxpy constraints."""
    if isinstance(goal, TradeOff):
        level = cp.Variable()
        cost, asked = cost + goal.weight * cp.inv_pos(level), level
    elif np.isfinite(goal.shortfall_price):
        short = cp.Variable(len(goal.required), nonneg=True)
        cost, asked = cost + goal.shortfall_price * cp.sum(short), goal.required - short
    else:
        asked = goal.required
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
    return _solve(cost, lambda asked: [inertia >= asked], constraints, goal)


def cone_optimum(bids, events, goal):
    """`events` holds (residual, v, a) for each event, with one column of v per row of the bids.

    1 / (aᵀM⁻¹a) ≥ h holds if and only if h·a = y + V·z with Σ y²/m0 + Σ z²/μ ≤ h for some y and z.
    """
    live = np.flatnonzero(bids.capacity > 0)
    award, cost, constraints = _bids(bids.take(live))

    count, nodes = len(events), max(len(residual) for residual, _, _ in events)
    scaled_a, scaled_v = np.zeros((count, nodes, 1)), np.zeros((count, nodes, len(live)))
    for j, (residual, v, a) in enumerate(events):
        scaled_a[j, : len(a), 0] = a / np.sqrt(residual)
        scaled_v[j, : len(a)] = v[:, live] / np.sqrt(residual)[:, None]

    def demands(asked):
        """All events in one expression, which cvxpy compiles much faster. Each vector goes event by event."""
        h = cp.multiply(asked, np.ones(count))
        z, bound = cp.Variable(count * len(live)), cp.Variable(count * len(live))
        y = block_diag(*scaled_a) @ h - block_diag(*scaled_v) @ z
        awards = np.tile(np.eye(len(live)), (count, 1)) @ award
        spare = h - np.kron(np.eye(count), np.ones(len(live))) @ bound
        yield cp.SOC(bound + awards, cp.vstack([2 * z, bound - awards]), axis=0)
        rows = [cp.reshape(2 * y, (nodes, count), order="F"), cp.reshape(spare - 1, (1, count), order="F")]
        yield cp.SOC(spare + 1, cp.vstack(rows), axis=0)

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
