"""Chooses where batches of periods are worked on: in this process, on local cores or on a cluster."""

import os
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from multiprocessing import Pipe
from typing import Any

import cloudpickle
from loky import ProcessPoolExecutor

from pp_inertia.common.workers import cores, start_worker
from pp_inertia.errors import InputError, SolverError
from pp_inertia.periods.cluster import on_cluster
from pp_inertia.periods.ordering import Batch, Work, in_order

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
MOST_GROWTH = os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "2e9")
"""Bytes, beyond which loky replaces a worker and warns of a leak. A tender's workers outgrow its default of 3e8."""

_work: Work | None = None
"""Set only in a worker process, which serves one run and ends with it."""


def _adopt(work: Work) -> None:
    global _work
    _work = work


def _do_adopted(batch: Batch) -> Any:
    assert _work
    return _work(batch)


def check_executor(workers: int | None, scheduler: Any) -> None:
    if workers is not None and (not isinstance(workers, int) or workers < 1 or scheduler is not None):
        raise InputError("workers must be a whole number from 1, and cannot go with a scheduler.")


class Executor:
    """Worker processes start when they first pay, and stay until `close`. One needs `start_s` before it is of use."""

    def __init__(self, work: Work, workers: int | None, scheduler: Any, start_s: float = 0.0) -> None:
        self._work = work
        self._workers = workers
        self._scheduler = scheduler
        self._start_s = start_s
        self._spent_s = 0.0
        """On batches, before there were workers."""
        self._pending: deque[Batch] = deque()
        self._pool: Any = None
        self._processes = 0
        self._resources = ExitStack()

    def results(self, batches: Iterator[Batch], total: int) -> Generator[list[Any], None, None]:
        """The results of each of the `total` batches, in order."""
        if self._scheduler is not None:
            yield from on_cluster(self._work, batches, self._scheduler)
            return
        if self._workers == 1:
            yield from map(self._work, batches)
            return
        if self._workers is None and not self._pool:
            yield from self._until_workers_pay(batches, total)
        yield from self._on_local_cores(batches, total)

    def warm_up(self) -> None:
        """Starts the workers ahead of work that is sure to pay for them, unless the user has chosen where it runs."""
        if self._workers is None and self._scheduler is None and cores() > 1:
            with suppress(OSError):  # `results` reports it.
                self._start(cores() - 1)
                self._pool.submit(int)

    def close(self) -> None:
        """If batches are still pending, the workers are killed and not waited for."""
        if self._pool:
            self._pool.shutdown(kill_workers=bool(self._pending))
        self._pool = None
        self._resources.close()

    def _until_workers_pay(self, batches: Iterator[Batch], total: int) -> Iterator[list[Any]]:
        """Works in this process. As much work is thought to follow these batches as has come before them."""
        earlier_s = self._spent_s
        start = time.monotonic()
        for done, batch in enumerate(batches, start=1):
            found = self._work(batch)
            spent_s = time.monotonic() - start
            self._spent_s = earlier_s + spent_s
            yield found
            left_s = spent_s / done * (total - done) + earlier_s
            if cores() > 1 and spent_s > TRIAL_S and left_s > WORTH_WORKERS_S + 2 * self._start_s:
                return

    def _start(self, processes: int) -> None:
        """Unlike the standard library's pool, loky needs no `if __name__ == "__main__"` in the user's script."""
        self.close()
        lifeline, _ = (self._resources.enter_context(end) for end in Pipe(duplex=False))
        setup = cloudpickle.dumps(partial(_adopt, self._work))
        env = {"LOKY_MAX_MEMORY_LEAK_SIZE": MOST_GROWTH}
        self._pool = ProcessPoolExecutor(processes, initializer=start_worker, initargs=(lifeline, setup), env=env)
        self._processes = processes

    def _on_local_cores(self, batches: Iterator[Batch], total: int) -> Iterator[list[Any]]:
        processes = min(self._workers or cores() - 1, total, MOST_WORKERS_PER_CORE * cores())
        work_here = None if self._workers else self._work
        pending = deque(islice(batches, 1))
        if not pending:
            return
        for _ in range(RESTARTS + 1):
            try:
                if not self._pool or self._processes < processes:
                    self._start(processes)
                self._pending = pending
                submit = partial(self._pool.submit, _do_adopted)
                window = BATCHES_PER_WORKER * self._processes
                yield from in_order(submit, Future.result, pending, batches, window, work_here)
                return
            except BrokenExecutor:
                self.close()
            except OSError as error:
                raise SolverError(
                    f"Worker processes cannot start: {error.strerror or error}. Run again with workers=1 (--workers 1)."
                ) from error
        raise SolverError(
            "Worker processes keep dying, perhaps for lack of memory. Run again with workers=1 (--workers 1)."
        )
