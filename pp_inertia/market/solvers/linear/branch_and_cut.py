"""HiGHS's branch and cut, on the planes that a programme has so far."""

import time
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Bools, Ints
from pp_inertia.common.workers import progress
from pp_inertia.errors import SolverError
from pp_inertia.market.solvers.certificate import GAP

FEASIBLE = 2
"""HiGHS's code for a solution that is."""
DEAF_S = 1.0
"""HiGHS does not hear Ctrl-C, so a run that takes longer than this starts again on a thread."""
_OPTIONS = {
    "mip_rel_gap": GAP,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "mip_improving_solution_save": True,
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_pscost_minreliable": 0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}


def pick(highs: Any, switches: Ints, money: float, cutoff: float, deadline: float) -> tuple[float, list[Bools]]:
    """A bound on what has not been tried, and the winners of each solution below the cutoff that HiGHS met."""
    columns = switches.astype(np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    limits = _OPTIONS | {
        "objective_bound": cutoff / money,
        "time_limit": min(max(deadline - time.monotonic(), 1e-3), DEAF_S),
        "presolve": "on",
    }
    for name, value in limits.items():
        highs.setOptionValue(name, value)
    highs.run()
    if highs.getModelStatus().name == "kTimeLimit" and (left := deadline - time.monotonic()) > DEAF_S:
        _run_aside(highs, left)
    status, bound = highs.getModelStatus().name, highs.getInfo().mip_dual_bound * money
    # A run that finds nothing may keep the saved solutions of an earlier one.
    value = highs.getInfo().objective_function_value * money
    found = (
        status in ("kOptimal", "kTimeLimit") and highs.getInfo().primal_solution_status == FEASIBLE and value < cutoff
    )
    saved = [
        np.array(each.col_value) for each in highs.getSavedMipSolutions() if found and each.objective * money < cutoff
    ]
    saved = [x for x in saved if len(x) == highs.getNumCol()]
    if found:
        saved.append(np.array(highs.getSolution().col_value))
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8))
    for name in ("objective_bound", "time_limit"):
        highs.setOptionValue(name, np.inf)
    if status not in ("kOptimal", "kInfeasible", "kObjectiveBound", "kTimeLimit"):
        raise SolverError(f"HiGHS ended with {status[1:]}. Check the offers for extreme prices or capacities.")
    picks = list({(on := x[columns] > 0.5).tobytes(): on for x in saved[::-1]}.values())[::-1]
    return min(bound, cutoff) if picks or status == "kTimeLimit" else cutoff, picks


def _run_aside(highs: Any, seconds: float) -> None:
    highs.setOptionValue("time_limit", seconds)
    highs.HandleUserInterrupt = True
    thread = highs.startSolve()
    try:
        for _ in progress(iter(thread.is_alive, False), None, "searching"):
            thread.join(0.2)
    finally:
        highs.cancelSolve()
        thread.join()
        highs.HandleUserInterrupt = False
