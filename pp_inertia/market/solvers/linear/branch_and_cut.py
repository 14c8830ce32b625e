"""HiGHS's branch and cut, on the planes that a programme has so far."""

import time
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.solvers.certificate import GAP
from pp_inertia.market.solvers.linear.highs import run_mixed_integer, unexpected_status

FEASIBLE = 2
"""HiGHS's code for a feasible solution."""
SHORTEST_RUN_S = 1e-3
"""The time limit of a run that starts at or after its deadline."""
_OPTIONS = {
    "presolve": "on",
    "mip_rel_gap": GAP,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "mip_improving_solution_save": True,
    # The caller brings a good cutoff, so restarts, heuristics and strong branching cost more than they give.
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}


def branch_and_cut(
    highs: Any, binaries: Ints, money: float, cutoff: float, deadline: float
) -> tuple[float, list[Bools]]:
    """A bound on what has not been tried, and the winners of each solution below the cutoff, with the best last.

    A unit of HiGHS's objective stands for `money`. The columns `binaries` are integers during this call only.
    """
    columns = binaries.astype(np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.setOptionValue("objective_bound", cutoff / money)
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), SHORTEST_RUN_S))
    try:
        status = run_mixed_integer(highs)
        bound = highs.getInfo().mip_dual_bound * money
        solutions = _solutions_below(highs, money, cutoff) if status in ("kOptimal", "kTimeLimit") else []
    finally:
        highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8))
        highs.setOptionValue("objective_bound", np.inf)
        highs.setOptionValue("time_limit", np.inf)
    if status not in ("kOptimal", "kInfeasible", "kObjectiveBound", "kTimeLimit"):
        raise unexpected_status(status)
    choices = _without_repeats([x[columns] > 0.5 for x in solutions])
    if choices or status == "kTimeLimit":
        return min(bound, cutoff), choices
    return cutoff, choices


def _solutions_below(highs: Any, money: float, cutoff: float) -> list[Floats]:
    """Those of the last run. A run that finds nothing may keep the saved solutions of an earlier one."""
    info = highs.getInfo()
    if info.primal_solution_status != FEASIBLE or info.objective_function_value * money >= cutoff:
        return []
    saved = [np.array(each.col_value) for each in highs.getSavedMipSolutions() if each.objective * money < cutoff]
    current = [x for x in saved if len(x) == highs.getNumCol()]
    return [*current, np.array(highs.getSolution().col_value)]


def _without_repeats(choices: list[Bools]) -> list[Bools]:
    """Each choice stays where it came last."""
    last_first = {on.tobytes(): on for on in reversed(choices)}
    return list(reversed(last_first.values()))
