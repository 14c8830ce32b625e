"""Of the profits 0 ≤ u ≤ vcg with sets·u ≤ worth and the greatest total, the nearest to VCG's.

Projecting vcg + shift·1 on that polytope gives exactly this point once the shift is large enough, and a linear
programme for the total says when it is. The tolerances are parts of the largest VCG profit.
"""

import numpy as np
from scipy.optimize import linprog, nnls

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import SolverError

SHIFTS = tuple(4.0**power for power in range(10))
"""Tried in turn. A larger one is surer to reach the greatest total, but loses digits."""
LP_TOLERANCE = 1e-10
"""The tightest that the linear solver takes."""
TOTAL_TOLERANCE = 1e-9
"""By how much the projection may miss the greatest total. Less needs larger shifts."""
SET_TOLERANCE = 1e-8
"""By how much a set may exceed its worth. It is below what the search for sets takes for an excess."""
NNLS_STEPS = 30
"""For each inequality. Degenerate polytopes need more than scipy allows by default."""


def nearest_in_core(vcg: Floats, sets: Floats, worth: Floats) -> Floats:
    """Each row of `sets` has a 1 for its members."""
    scale = vcg.max()
    vcg = vcg / scale
    worth = worth / scale
    total = _greatest_total(vcg, sets, worth)
    identity = np.eye(len(vcg))
    A = np.vstack([sets, identity, -identity])
    b = np.concatenate([worth, vcg, np.zeros(len(vcg))])
    for shift in SHIFTS:
        profit = np.clip(_project(vcg + shift, A, b, shift), 0.0, vcg)
        if profit.sum() >= total - TOTAL_TOLERANCE and (sets @ profit <= worth + SET_TOLERANCE).all():
            return np.asarray(scale * profit)
    raise SolverError("The core payments could not be projected accurately. Please report this market.")


def _greatest_total(vcg: Floats, sets: Floats, worth: Floats) -> float:
    bounds = np.column_stack([np.zeros(len(vcg)), vcg])
    options = {"primal_feasibility_tolerance": LP_TOLERANCE, "dual_feasibility_tolerance": LP_TOLERANCE}
    return float(-linprog(-np.ones(len(vcg)), sets, worth, bounds=bounds, options=options).fun)


def _project(point: Floats, A: Floats, b: Floats, distance: float) -> Floats:
    """The nearest x with A·x ≤ b, which lies at about this distance.

    The shortest step into a polytope is a non-negative least-squares problem (Lawson and Hanson, chapter 23).
    """
    system = np.vstack([-A.T, (A @ point - b) / distance])
    last_axis = np.append(np.zeros(len(point)), 1.0)
    weights, _ = nnls(system, last_axis, maxiter=NNLS_STEPS * len(b))
    residual = system @ weights - last_axis
    return np.asarray(point - distance * residual[:-1] / residual[-1])
