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


def solve_with_cvxpy(market: CoupledMarket[Any, Any]) -> Point:
    """Solve a feasible market as a cone programme. Inertia and money are scaled to be near one."""
    bids, goal = market.bids, market.goal
    residual = market.inertia(np.zeros(len(bids)))
    if isinstance(goal, Guarantee) and not shortfall(goal.required, residual).any():
        return Point(np.zeros(len(bids)), np.zeros(len(residual)))
    unit = float(goal.required.max() if isinstance(goal, Guarantee) else residual.min())
    guess = np.minimum(bids.capacity, unit)
    money = float(np.median(costs)) if len(costs := bids.cost(guess)[bids.cost(guess) > 0]) else 1.0

    # A spare row keeps cvxpy's variables from being empty.
    x = cp.Variable(len(bids) + 1, nonneg=True)
    capacity, price, slope = (np.append(values, 0.0) for values in (bids.capacity, bids.price, bids.slope))
    gather = sparse.csr_array(
        (np.ones(len(bids)), (market.site, np.arange(len(bids)))), (market.coupling.sites, x.size)
    )
    cost = (price * unit) @ x
    if slope.any():
        cost += cp.sum_squares(cp.multiply(np.sqrt(slope / 2) * unit, x))
    inertia, constraints = _inertia(market.coupling, gather @ x, unit)
    if isinstance(goal, TradeOff):
        level = cp.Variable()
        cost, demand = cost + goal.weight / unit * cp.inv_pos(level), inertia >= level
    elif np.isfinite(goal.shortfall_price):
        short = cp.Variable(len(residual), nonneg=True)
        cost, demand = cost + goal.shortfall_price * unit * cp.sum(short), inertia + short >= goal.required / unit
    else:
        demand = inertia >= goal.required / unit
    _run(cp.Problem(cp.Minimize(cost / money), [x <= capacity / unit, demand, *constraints]))
    multiplier = np.clip(demand.dual_value * money / unit, 0.0, getattr(goal, "shortfall_price", np.inf))
    return Point(np.clip(x.value[:-1] * unit, 0.0, bids.capacity), multiplier)


def _run(problem: Any) -> None:
    """Ask for more digits than Clarabel can always give, then for fewer."""
    for tolerance in (1e-11, 1e-9, 1e-8):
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


def _at_least_square_over(bound: Any, top: Any, bottom: Any) -> Any:
    """bound ≥ top² / bottom, entry by entry."""
    bound, top, bottom = (cp.vec(term, order="F") for term in (bound, top, bottom))
    return cp.SOC(bound + bottom, cp.vstack([2 * top, bound - bottom]), axis=0)


def _inertia(coupling: Coupling, placed: Any, unit: float) -> tuple[Any, list[Any]]:
    """An expression that can rise to the coupling's inertia and no higher, in multiples of `unit`."""
    if isinstance(coupling, Floors):
        return coupling.residual / unit + placed, []
    if isinstance(coupling, Profiles):
        # H ≤ 1 / Σ w/h is the same as Σ w·H²/h ≤ H.
        h, constraints = _inertia(coupling.base, placed, unit)
        profile, event = np.nonzero(coupling.weights)
        blended, terms = cp.Variable(len(coupling.weights)), cp.Variable(len(profile))
        add = sparse.csr_array((coupling.weights[profile, event], (profile, np.arange(len(profile)))))
        return blended, [*constraints, _at_least_square_over(terms, blended[profile], h[event]), add @ terms <= blended]
    assert isinstance(coupling, Network)
    return _network_inertia(coupling, placed, unit)


def _network_inertia(network: Network, placed: Any, unit: float) -> tuple[Any, list[Any]]:
    """The dual of min xᵀMx: h = max 2α − ‖α·a + β·d − V·z‖² under M0⁻¹ − Σ z²/placed."""
    sites, events = network.va.shape
    z, terms = cp.Variable((sites, events)), cp.Variable((sites, events))
    alpha, beta = cp.Variable(events), cp.Variable(events)
    # Coordinates of V, a and d in an orthonormal basis of V's span, and what is left of a and d outside it.
    values, vectors = np.linalg.eigh(network.vv * unit)
    kept = values > 1e-13 * values.max(initial=0.0)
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
