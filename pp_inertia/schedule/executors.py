"""Runs batches of periods here, on local cores or on a Dask cluster, and yields their results in order."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import Any

from pp_inertia.common.arrays import Floats
from pp_inertia.common.extras import require
from pp_inertia.common.workers import cores
from pp_inertia.errors import InputError, SolverError
from pp_inertia.schedule.period import Cleared, Plan

Batch = dict[str, Floats]

WORTH_WORKERS_S = 3.0
"""Workers take a second to start, so by default they start only if this much work is left."""
TRIAL_S = 0.2
"""How long to work alone before judging that."""
RESTARTS = 3

_plan: Plan | None = None


def _adopt(plan: Plan) -> None:
    global _plan
    _plan = plan


def _clear_adopted(batch: Batch) -> list[Cleared]:
    assert _plan
    return _plan.clear(batch)


def results(
    plan: Plan, batches: Iterator[Batch], total: int, workers: int | None, scheduler: Any
) -> Generator[list[Cleared], None, None]:
    if scheduler is not None:
        yield from _on_dask(plan, batches, scheduler)
        return
    start = time.monotonic()
    for done, batch in enumerate(batches if workers in (None, 1) else (), start=1):
        yield plan.clear(batch)
        spent = time.monotonic() - start
        if workers is None and cores() > 1 and spent > TRIAL_S and spent / done * (total - done) > WORTH_WORKERS_S:
            break
    yield from _on_local_cores(plan, batches, workers or cores())


def _in_order(
    submit: Callable[[Batch], Any], pending: deque[Batch], batches: Iterator[Batch], window: int
) -> Iterator[list[Cleared]]:
    """Keeps `window` batches under way. A batch stays in `pending` until its result has been taken."""
    futures = deque(submit(batch) for batch in pending)
    while True:
        for batch in islice(batches, window - len(pending)):
            pending.append(batch)
            futures.append(submit(batch))
        if not futures:
            return
        cleared = futures.popleft().result()
        pending.popleft()
        yield cleared


def _on_local_cores(plan: Plan, batches: Iterator[Batch], workers: int) -> Iterator[list[Cleared]]:
    pending = deque(islice(batches, 1))
    for _ in range(RESTARTS + 1):
        if not pending:
            return
        # Unlike the standard library's pool, loky needs no `if __name__ == "__main__"` in the user's script.
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(workers, initializer=_adopt, initargs=(plan,))
        try:
            yield from _in_order(partial(pool.submit, _clear_adopted), pending, batches, 3 * workers)
            return
        except BrokenExecutor:
            continue
        finally:
            pool.shutdown(kill_workers=bool(pending))
    raise SolverError(
        "Worker processes keep dying, perhaps for lack of memory. Run again with workers=1 (--workers 1)."
    )


def _on_dask(plan: Plan, batches: Iterator[Batch], scheduler: Any) -> Iterator[list[Cleared]]:
    require("distributed", "dask", "Running on a cluster")
    from distributed import Client, KilledWorker

    with ExitStack() as stack:
        try:
            client = (
                scheduler
                if isinstance(scheduler, Client)
                else stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            )
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error
        # As a task and not as scattered data, the plan can be rebuilt when the worker that holds it dies.
        shared = client.submit(pickle.loads, pickle.dumps(plan), pure=False)
        window = 3 * max(sum(client.nthreads().values()), 2)
        try:
            yield from _in_order(
                lambda batch: client.submit(Plan.clear, shared, batch, pure=False), deque(), batches, window
            )
        except (KilledWorker, ImportError, OSError, CancelledError) as error:
            raise SolverError(
                f"The cluster could not finish ({error!r}). Its workers need this version of pp_inertia. "
                "Periods already written are kept."
            ) from error
