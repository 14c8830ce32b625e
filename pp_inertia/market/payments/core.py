"""Core payments: no set of owners earns more than the market would lose without it.

Among such profits with the greatest total, these are the nearest to VCG's (Karaca and Kamgarpour, arXiv 1811.09646).
The sets that matter are found one at a time, by constraint generation.
"""

import numpy as np
from scipy.optimize import linprog, nnls

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import SolverError
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.payments.coalitions import Coalitions
from pp_inertia.market.payments.separation import Separation
from pp_inertia.market.problem import Market


def pay(market: Market, deadline: float) -> Payments:
    vcg, gap = market.contributions()
    if np.isinf(vcg).any():  # no greatest total exists
        return Payments.of_profits(market, np.where(np.isinf(vcg), np.inf, np.nan), gap)
    profit, search_gap, proven = _profits(market, vcg, deadline)
    return Payments.of_profits(market, profit, max(gap, search_gap), proven)


def _search(market: Market, vcg: Floats, deadline: float) -> Coalitions | Separation:
    return (Coalitions if market.convex else Separation)(market, vcg, deadline)


def _profits(market: Market, vcg: Floats, deadline: float) -> tuple[Floats, float, bool]:
    """Each owner's profit, from finite VCG profits; the search's largest gap; and whether it finished in time."""
    if market.substitutes or np.count_nonzero(vcg) < 2:
        return vcg, 0.0, True
    with single_threaded_blas():
        search, sets, rises = _search(market, vcg, deadline), list[Bools](), list[float]()
        known = -1
        while len(sets) > known:  # until a whole sweep finds nothing
            known = len(sets)
            for members, rise in search.sweep():
                sets.append(members)
                rises.append(rise)
                search.profit = _nearest(vcg[search.owners], np.array(sets, dtype=float), np.array(rises))
                search.look_near(np.array(sets)[np.array(sets) @ search.profit >= np.array(rises) - search.to_beat])
    profit = vcg.copy()
    profit[search.owners] = search.profit
    return profit, search.gap, not search.cut_short


def strongest_coalition(market: Market, vcg: Floats, deadline: float) -> tuple[Ints, float, bool]:
    """The owners whose VCG profits together exceed their worth by most, that excess, and whether it is proven."""
    owners, excess = np.arange(0), 0.0
    if market.substitutes or np.count_nonzero(vcg) < 2:
        return owners, excess, True
    with single_threaded_blas():
        search = _search(market, vcg, deadline)
        margin = search.to_beat
        for members, rise in search.sweep():
            owners, excess = search.owners[members], float(search.profit @ members) - rise
            search.to_beat = excess + margin
            search.look_near(members[None, :])
    return owners, excess, not search.cut_short


def _nearest(vcg: Floats, sets: Floats, worth: Floats) -> Floats:
    """Of the profits 0 ≤ u ≤ vcg with sets·u ≤ worth and the greatest total, the nearest to vcg.

    Projecting vcg + pull·1 on that polytope gives exactly this point once the pull is large enough, and the
    linear programme says when it is.
    """
    scale, n = vcg.max(), len(vcg)
    vcg, worth = vcg / scale, worth / scale
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    total = -linprog(-np.ones(n), sets, worth, bounds=np.column_stack([np.zeros(n), vcg]), options=tight).fun
    A, b = np.vstack([sets, np.eye(n), -np.eye(n)]), np.concatenate([worth, vcg, np.zeros(n)])
    for pull in 4.0 ** np.arange(10):
        # The shortest step into a polytope is a non-negative least-squares problem (Lawson and Hanson, chapter 23).
        system, unit = np.vstack([-A.T, (A @ (vcg + pull) - b) / pull]), np.append(np.zeros(n), 1.0)
        residual = system @ nnls(system, unit, maxiter=30 * len(b))[0] - unit
        profit = np.clip(vcg + pull - pull * residual[:n] / residual[n], 0.0, vcg)
        if profit.sum() >= total - 1e-9 and (sets @ profit <= worth + 1e-8).all():
            return np.asarray(scale * profit)
    raise SolverError("The core payments could not be projected accurately. Please report this market.")
