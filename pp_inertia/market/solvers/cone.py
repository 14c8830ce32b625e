"""A market with linear or quadratic bids and any coupling, as a cone programme in cvxpy."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pp_inertia.errors import SolverError
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Network
from pp_inertia.market.couplings.profiles import Profiles
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.problem import CoupledMarket, Coupling
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.tradeoff import TradeOff

TOLERANCES = (1e-11, 1e-9, 1e-8)
"""Tried in turn. The first asks for more digits than Clarabel can always give, at the risk of a wasted solve."""

RANK_TOLERANCE = 1e-13
"""Eigenvalues below this fraction of the largest are rounding. Keeping them would divide by noise."""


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
    if isinstance(coupling, Profiles):
        # H ≤ 1 / Σ w/h is the same as Σ w·H²/h ≤ H.
        h, constraints = _inertia(coupling.base, placed, unit)
        profile, event = np.nonzero(coupling.weights)
        blended = cp.Variable(len(coupling.weights))
        terms = cp.Variable(len(profile))
        add = sparse.csr_array((coupling.weights[profile, event], (profile, np.arange(len(profile)))))
        return blended, [*constraints, _at_least_square_over(terms, blended[profile], h[event]), add @ terms <= blended]
    assert isinstance(coupling, Network)
    return _network_inertia(coupling, placed, unit)


def _network_inertia(network: Network, placed: Any, unit: float) -> tuple[Any, list[Any]]:
    """The dual of min xᵀMx: h = max 2α − ‖α·a + β·d − V·z‖² under M0⁻¹ − Σ z²/placed."""
    sites, events = network.va.shape
    z = cp.Variable((sites, events))
    terms = cp.Variable((sites, events))
    alpha, beta = cp.Variable(events), cp.Variable(events)
    # Coordinates of V, a and d in an orthonormal basis of V's span, and what is left of a and d outside it.
    values, vectors = np.linalg.eigh(network.vv * unit)
    kept = values > RANK_TOLERANCE * values.max(initial=0.0)
    v = (vectors[:, kept] * np.sqrt(values[kept])).T
    project = (vectors[:, kept] / np.sqrt(values[kept])).T * unit
    a = project @ network.va
    d = np.zeros_like(a) if network.vd is None else project @ network.vd
    dd = np.sqrt(np.maximum(network.dd * unit - (d * d).sum(axis=0), 0.0))
    ad = np.divide(network.ad * unit - (a * d).sum(axis=0), dd, out=np.zeros(events), where=dd > 1e-7)
    aa = np.sqrt(np.maximum(network.aa * unit - (a * a).sum(axis=0) - ad**2, 0.0))
    norm = cp.sum(cp.square(a @ cp.diag(alpha) + d @ cp.diag(beta) - v @ z), axis=0)
    norm += cp.square(cp.multiply(aa, alpha)) + cp.square(cp.multiply(ad, alpha) + cp.multiply(dd, beta))
    h = cp.Variable(events)
    return h, [
        _at_least_square_over(terms, z, cp.outer(placed, np.ones(events))),
        h <= 2 * alpha - norm - cp.sum(terms, axis=0) - network.lost / unit,
    ]
