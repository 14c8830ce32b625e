"""HiGHS, set up for small programmes that must be solved to many digits.

HiGHS ties a task scheduler to the thread that first calls it, and then refuses models on that thread which ask for
another number of threads. So no run leaves a scheduler behind, and none uses or stops the workers of the caller's.
"""

from concurrent.futures import Future, wait
from contextlib import suppress
from threading import Event, Thread
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.common.workers import progress
from pp_inertia.errors import SolverError

TOLERANCES = (1e-10, 1e-9, 1e-7)
"""Of feasibility, tried in turn: a tight one gives more digits, but may stall. The callers check what comes back."""
POLL_S = 0.2
"""How often the waiting thread wakes, to move the progress bar and, on Windows, to hear Ctrl-C."""
ROWWISE = 2
"""HiGHS's code for a matrix that is stored by rows."""
MINIMISE = 1
"""HiGHS's code for the sense of the objective."""


def new_highs() -> Any:
    """An empty model. Solve it through this module, never by its own `run`."""
    import highspy

    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def unexpected_status(status: str) -> SolverError:
    """The error for a model status such as "kUnknown"."""
    return SolverError(f"HiGHS ended with {status[1:]}. Check the offers for extreme prices or capacities.")


def _run_on_own_thread(highs: Any, cancel: Event) -> str:
    """Returns the model status. If the wait is interrupted, this sets `cancel` and lets the run end first."""
    outcome = Future[None]()

    def work() -> None:
        try:
            highs.run()
            highs.resetGlobalScheduler(False)  # Left to the thread's exit, this can hang Windows.
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    thread = Thread(target=work, name="HiGHS")
    try:
        thread.start()
        if wait([outcome], POLL_S).not_done:
            for _ in progress(iter(outcome.done, True), None, "searching"):
                wait([outcome], POLL_S)
    finally:
        cancel.set()
        while thread.is_alive() and not outcome.done():
            with suppress(KeyboardInterrupt):  # A second Ctrl-C must not hand back a model that is still in use.
                wait([outcome], POLL_S)
        if outcome.done():
            thread.join()
    outcome.result()
    return str(highs.getModelStatus().name)


def _run_on_callers_thread(highs: Any) -> str:
    """Returns the model status. For the many short runs, to which a new thread would add half their time."""
    callers_scheduler = False
    try:
        # An empty model is refused for one reason alone: this thread has a scheduler with workers.
        callers_scheduler = highs.run().name == "kError" and new_highs().run().name == "kError"
    finally:
        if not callers_scheduler:
            highs.resetGlobalScheduler(False)  # Despite its name, this thread's alone.
    if callers_scheduler:
        return _run_on_own_thread(highs, Event())
    return str(highs.getModelStatus().name)


def run_mixed_integer(highs: Any) -> str:
    """Run a branch and cut that Ctrl-C can stop. Returns the model status."""
    cancel = Event()

    def stop_if_cancelled(callback: Any) -> None:
        callback.interrupt(cancel.is_set())

    highs.cbMipInterrupt.subscribe(stop_if_cancelled)
    try:
        return _run_on_own_thread(highs, cancel)
    finally:
        highs.cbMipInterrupt.unsubscribe(stop_if_cancelled)


def run_linear(highs: Any) -> Floats | None:
    """The columns' optimal values, or None if the programme is infeasible."""
    for tolerance in TOLERANCES:
        highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        highs.setOptionValue("presolve", "off" if tolerance == TOLERANCES[0] else "on")
        status = _run_on_callers_thread(highs)
        if status in ("kOptimal", "kModelEmpty"):
            return np.array(highs.getSolution().col_value)
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return None
        highs.clearSolver()
    raise unexpected_status(status)


def solve_afresh(
    highs: Any, cost: Floats, most: Floats, matrix: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats] | None:
    """The x from 0 to `most` with low ≤ matrix·x ≤ high that costs least, and the rows' duals; or None."""
    if not len(cost):
        feasible = (low <= TOLERANCES[0]).all() and (high >= -TOLERANCES[0]).all()
        return (cost, np.zeros(len(low))) if feasible else None
    row, column = np.nonzero(matrix)
    row_starts = row.searchsorted(np.arange(len(low))).astype(np.int32)
    offset = 0.0
    least = np.zeros(len(cost))
    integrality = np.zeros(len(cost), np.int32)
    header = (len(cost), len(low), len(row), ROWWISE, MINIMISE, offset)
    entries = (row_starts, column.astype(np.int32), matrix[row, column])
    highs.passModel(*header, cost, least, most, low, high, *entries, integrality)
    x = run_linear(highs)
    if x is None:
        return None
    return x, np.array(highs.getSolution().row_dual)
