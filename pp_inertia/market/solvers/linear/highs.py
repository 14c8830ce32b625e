"""HiGHS, set up for small programmes that must be solved to many digits."""

from typing import Any

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import SolverError

TOLERANCES = (1e-10, 1e-9, 1e-7)
"""Tried in turn. The callers check whatever comes back."""
ROWWISE, MINIMISE = 2, 1
"""HiGHS's codes."""


def new_highs() -> Any:
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12}.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Any) -> Floats | None:
    """The columns' values, or None if there are none."""
    for tolerance in TOLERANCES:
        for side in ("primal", "dual"):
            highs.setOptionValue(f"{side}_feasibility_tolerance", tolerance)
        highs.setOptionValue("presolve", "off" if tolerance == TOLERANCES[0] else "on")
        highs.run()
        status = highs.getModelStatus().name
        if status in ("kOptimal", "kModelEmpty"):
            return np.array(highs.getSolution().col_value)
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return None
        highs.clearSolver()
    raise SolverError(f"HiGHS ended with {status[1:]}. Check the offers for extreme prices or capacities.")


def solve_afresh(
    highs: Any, cost: Floats, most: Floats, matrix: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats] | None:
    """The x from 0 to `most` with low ≤ matrix·x ≤ high that costs least, and the rows' duals; or None."""
    if not len(cost):
        return (cost, np.zeros(len(low))) if (low <= TOLERANCES[0]).all() and (high >= -TOLERANCES[0]).all() else None
    row, column = np.nonzero(matrix)
    start = row.searchsorted(np.arange(len(low))).astype(np.int32)
    nothing = np.zeros(len(cost))
    sizes = len(cost), len(low), len(row), ROWWISE, MINIMISE, 0.0
    entries = start, column.astype(np.int32), matrix[row, column]
    highs.passModel(*sizes, cost, nothing, most, low, high, *entries, nothing.astype(np.int32))
    x = run(highs)
    return None if x is None else (x, np.array(highs.getSolution().row_dual))
