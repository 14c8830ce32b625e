"""A market with linear or quadratic bids on floors, or on profiles over floors, as a cone programme in cvxpy."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pp_inertia.errors import SolverError
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.profiles import Profiles
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.problem import CoupledMarket, Coupling
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.tradeoff import TradeOff

TOLERANCES = (1e-11, 1e-9, 1e-8)
"""Tried in turn. The first asks for more digits than Clarabel can always give, at the risk of a wasted solve."""


def solve_with_cvxpy(market: CoupledMarket[Any, Any]) -> Point:
    """Solve a feasible market as a cone programme. Inertia and money are scaled to be near one."""
    bids, goal = market.bids, market.goal
    residual = market.inertia(np.zeros(len(bids)))
    if isinstance(goal, Guarantee) and not shortfall(goal.required, residual).any():
        return Point(np.zeros(len(bids)), np.zeros(len(residual)))
    unit = float(goal.required.max() if isinstance(goal, Guarantee) else residual.min())
    costs = bids.cost(np.minimum(bids.capacity, unit))
    money = float(np.median(costs[costs > 0])) if (costs > 0).any() else 1.0

    # A spare row keeps cvxpy's variables from being empty.
    x = cp.Variable(len(bids) + 1, nonneg=True)
    capacity, price, slope = (np.append(values, 0.0) for values in (bids.capacity, bids.price, bids.slope))
    rows = np.arange(len(bids))
    gather = sparse.csr_array((np.ones(len(bids)), (market.site, rows)), (market.coupling.sites, x.size))
    cost = (price * unit) @ x
    if slope.any():
        cost += cp.sum_squares(cp.multiply(np.sqrt(slope / 2) * unit, x))
    inertia, constraints = _inertia(market.coupling, gather @ x, unit)
    if isinstance(goal, TradeOff):
        level = cp.Variable()
        cost += goal.weight / unit * cp.inv_pos(level)
        demand = inertia >= level
    elif np.isfinite(goal.shortfall_price):
        short = cp.Variable(len(residual), nonneg=True)
        cost += goal.shortfall_price * unit * cp.sum(short)
        demand = inertia + short >= goal.required / unit
    else:
        demand = inertia >= goal.required / unit
    _run(cp.Problem(cp.Minimize(cost / money), [x <= capacity / unit, demand, *constraints]))
    multiplier_limit = goal.shortfall_price if isinstance(goal, Guarantee) else np.inf
    multiplier = np.clip(demand.dual_value * money / unit, 0.0, multiplier_limit)
    return Point(np.clip(x.value[:-1] * unit, 0.0, bids.capacity), multiplier)


def _run(problem: Any) -> None:
    for tolerance in TOLERANCES:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(
                    cp.CLARABEL, warm_start=False, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return
    raise SolverError(f"cvxpy found no optimum (status: {problem.status}). Look for bids of absurd size.")


def _at_least_square_over(bound: Any, numerator: Any, denominator: Any) -> Any:
    """bound ≥ numerator² / denominator, entry by entry."""
    bound, numerator, denominator = (cp.vec(term, order="F") for term in (bound, numerator, denominator))
    return cp.SOC(bound + denominator, cp.vstack([2 * numerator, bound - denominator]), axis=0)


def _inertia(coupling: Coupling, placed: Any, unit: float) -> tuple[Any, list[Any]]:
    """An expression that can rise to the coupling's inertia and no higher, in multiples of `unit`."""
    if isinstance(coupling, Floors):
        return coupling.residual / unit + placed, []
    assert isinstance(coupling, Profiles)
    # H ≤ 1 / Σ w/h is the same as Σ w·H²/h ≤ H.
    h = coupling.base.residual / unit + placed
    profile, event = np.nonzero(coupling.weights)
    blended = cp.Variable(len(coupling.weights))
    terms = cp.Variable(len(profile))
    add = sparse.csr_array((coupling.weights[profile, event], (profile, np.arange(len(profile)))))
    return blended, [_at_least_square_over(terms, blended[profile], h[event]), add @ terms <= blended]
