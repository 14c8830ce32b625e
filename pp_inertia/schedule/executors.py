"""Chooses where batches of periods are worked on: in this process, on local cores or on a cluster."""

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
from pp_inertia.errors import InputError, SolverError
from pp_inertia.schedule.cluster import on_cluster
from pp_inertia.schedule.ordering import Batch, Work, in_order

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

_work: Work | None = None
"""Set only in a worker process, which serves one run and ends with it."""


def _adopt(work: Work) -> None:
    global _work
    _work = work


def _do_adopted(batch: Batch) -> list[Any]:
    assert _work
    return _work(batch)


def check_executor(workers: int | None, scheduler: Any) -> None:
    if workers is not None and (not isinstance(workers, int) or workers < 1 or scheduler is not None):
        raise InputError("workers must be a whole number from 1, and cannot go with a scheduler.")


def results(
    work: Work, batches: Iterator[Batch], total: int, workers: int | None, scheduler: Any, start_s: float = 0.0
) -> Generator[list[Any], None, None]:
    """The results of each of the `total` batches, in order. A worker needs `start_s` before it is of use."""
    if scheduler is not None:
        yield from on_cluster(work, batches, scheduler)
        return
    if workers == 1:
        yield from map(work, batches)
        return
    if workers is None:
        yield from _until_workers_pay(work, batches, total, start_s)
    processes = min(workers or cores() - 1, total, MOST_WORKERS_PER_CORE * cores())
    work_here = None if workers else work
    yield from _on_local_cores(work, batches, processes, work_here)


def _until_workers_pay(work: Work, batches: Iterator[Batch], total: int, start_s: float) -> Iterator[list[Any]]:
    """Clears batches in this process, and stops early if those left are worth starting workers for."""
    start = time.monotonic()
    for done, batch in enumerate(batches, start=1):
        yield work(batch)
        spent_s = time.monotonic() - start
        left_s = spent_s / done * (total - done)
        if cores() > 1 and spent_s > TRIAL_S and left_s > WORTH_WORKERS_S + 2 * start_s:
            return


@contextmanager
def _pool(work: Work, workers: int, pending: deque[Batch]) -> Iterator[Any]:
    """Processes that hold the work. If batches are still pending at the end, they are killed and not waited for."""
    # Unlike the standard library's pool, loky needs no `if __name__ == "__main__"` in the user's script.
    from loky import ProcessPoolExecutor
    from loky.backend.reduction import dumps

    lifeline, held_end = Pipe(duplex=False)
    with lifeline, held_end:
        setup = bytes(dumps(partial(_adopt, work)))
        pool = ProcessPoolExecutor(workers, initializer=start_worker, initargs=(lifeline, setup))
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=bool(pending))


def _on_local_cores(work: Work, batches: Iterator[Batch], workers: int, work_here: Work | None) -> Iterator[list[Any]]:
    pending = deque(islice(batches, 1))
    for _ in range(RESTARTS + 1):
        if not pending:
            return
        try:
            with _pool(work, workers, pending) as pool:
                submit = partial(pool.submit, _do_adopted)
                yield from in_order(submit, Future.result, pending, batches, BATCHES_PER_WORKER * workers, work_here)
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
