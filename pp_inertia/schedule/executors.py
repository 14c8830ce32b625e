"""Chooses where batches of periods are cleared: in this process, on local cores or on a cluster."""

import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from functools import partial
from itertools import islice
from multiprocessing import Pipe
from typing import Any

from pp_inertia.common.workers import cores, start_worker
from pp_inertia.errors import SolverError
from pp_inertia.schedule.cluster import on_cluster
from pp_inertia.schedule.ordering import Batch, Clear, in_order
from pp_inertia.schedule.period import Cleared, Plan

WORTH_WORKERS_S = 2.0
"""Workers take a second to start, so by default they start only if this much work is left."""
TRIAL_S = 0.2
"""How long to work alone before judging that. Longer judges better, but starts the workers later."""
RESTARTS = 3
"""How often dead workers are replaced. More outlasts chance failures, but reports a lack of memory later."""
MOST_WORKERS_PER_CORE = 4
"""A cap on what the user asks for: further workers cost memory, and gain no speed."""
BATCHES_PER_WORKER = 2
"""How many batches are under way for each worker. More keeps it busy, but holds more in memory."""

_plan: Plan | None = None
"""Set only in a worker process, which serves one run and ends with it."""


def _adopt(plan: Plan) -> None:
    global _plan
    _plan = plan


def _clear_adopted(batch: Batch) -> list[Cleared]:
    assert _plan
    return _plan.clear(batch)


def results(
    plan: Plan, batches: Iterator[Batch], total: int, workers: int | None, scheduler: Any
) -> Generator[list[Cleared], None, None]:
    """The cleared periods of each of the `total` batches, in order."""
    if scheduler is not None:
        yield from on_cluster(plan, batches, scheduler)
        return
    if workers == 1:
        yield from map(plan.clear, batches)
        return
    if workers is None:
        yield from _until_workers_pay(plan, batches, total)
    processes = min(workers or cores() - 1, total, MOST_WORKERS_PER_CORE * cores())
    clear_here = None if workers else plan.clear
    yield from _on_local_cores(plan, batches, processes, clear_here)


def _until_workers_pay(plan: Plan, batches: Iterator[Batch], total: int) -> Iterator[list[Cleared]]:
    """Clears batches in this process, and stops early if those left are worth starting workers for."""
    start = time.monotonic()
    for done, batch in enumerate(batches, start=1):
        yield plan.clear(batch)
        spent_s = time.monotonic() - start
        left_s = spent_s / done * (total - done)
        if cores() > 1 and spent_s > TRIAL_S and left_s > WORTH_WORKERS_S:
            return


@contextmanager
def _pool(plan: Plan, workers: int, pending: deque[Batch]) -> Iterator[Any]:
    """Processes that hold the plan. If batches are still pending at the end, they are killed and not waited for."""
    # Unlike the standard library's pool, loky needs no `if __name__ == "__main__"` in the user's script.
    from loky import ProcessPoolExecutor
    from loky.backend.reduction import dumps

    lifeline, held_end = Pipe(duplex=False)
    with lifeline, held_end:
        setup = bytes(dumps(partial(_adopt, plan)))
        pool = ProcessPoolExecutor(workers, initializer=start_worker, initargs=(lifeline, setup))
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=bool(pending))


def _on_local_cores(
    plan: Plan, batches: Iterator[Batch], workers: int, clear_here: Clear | None
) -> Iterator[list[Cleared]]:
    pending = deque(islice(batches, 1))
    for _ in range(RESTARTS + 1):
        if not pending:
            return
        try:
            with _pool(plan, workers, pending) as pool:
                submit = partial(pool.submit, _clear_adopted)
                yield from in_order(submit, Future.result, pending, batches, BATCHES_PER_WORKER * workers, clear_here)
            return
        except BrokenExecutor:
            continue
        except OSError as error:
            raise SolverError(
                f"Worker processes cannot start: {error.strerror or error}. Run again with workers=1 (--workers 1)."
            ) from error
    raise SolverError(
        "Worker processes keep dying, perhaps for lack of memory. Run again with workers=1 (--workers 1)."
    )
