"""Runs batches of periods here, on local cores or on a Dask cluster, and yields their results in order."""

import asyncio
import io
import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from multiprocessing import Pipe
from typing import Any
from weakref import WeakKeyDictionary

from pp_inertia.common.arrays import Floats
from pp_inertia.common.extras import require
from pp_inertia.common.identity import IDENTITY
from pp_inertia.common.workers import cores, start_worker
from pp_inertia.errors import InputError, SolverError
from pp_inertia.schedule.period import Cleared, Plan

Batch = dict[str, Floats]
Clear = Callable[[Batch], list[Cleared]]

WORTH_WORKERS_S = 2.0
"""Workers take a second to start, so by default they start only if this much work is left."""
TRIAL_S = 0.2
"""How long to work alone before judging that."""
AHEAD = 12
"""How many batches this process may finish ahead of the workers."""
RESTARTS = 3
MOST_WORKERS_PER_CORE = 4
PATIENCE_S = 60.0
"""How long a cluster may be without a worker, or its scheduler silent."""
POLL_S = 1.0
RESUME = "Then run again; a folder keeps the periods already written."

_plan: Plan | None = None
_unpickled = WeakKeyDictionary[io.BytesIO, Plan]()
"""A Dask worker's plans, for as long as it holds their pickles."""


def _adopt(plan: Plan) -> None:
    global _plan
    _plan = plan


def _clear_adopted(batch: Batch) -> list[Cleared]:
    assert _plan
    return _plan.clear(batch)


def _clear_pickled(plan: io.BytesIO, batch: Batch) -> list[Cleared]:
    if plan not in _unpickled:
        _unpickled[plan] = pickle.loads(plan.getvalue())
    return _unpickled[plan].clear(batch)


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
    number = min(workers or cores() - 1, total, MOST_WORKERS_PER_CORE * cores())
    yield from _on_local_cores(plan, batches, number, None if workers else plan.clear)


def _in_order(
    submit: Callable[[Batch], Any],
    take: Callable[[Any], list[Cleared]],
    pending: deque[Batch],
    batches: Iterator[Batch],
    window: int,
    here: Clear | None = None,
) -> Iterator[list[Cleared]]:
    """Keeps `window` batches under way. A batch stays in `pending` until its result has been taken.

    With `here`, this process clears later batches while it would otherwise wait, as for the workers to start.
    """
    futures = deque(submit(batch) for batch in pending)
    while True:
        room = min(window - sum(not future.done() for future in futures), window + AHEAD * bool(here) - len(futures))
        for batch in islice(batches, max(room, 0)):  # A restart may begin with more than the window.
            pending.append(batch)
            futures.append(submit(batch))
        if not futures:
            return
        if here and len(futures) < window + AHEAD and not futures[0].done() and (mine := next(batches, None)):
            pending.append(mine)
            futures.append(Future())
            futures[-1].set_result(here(mine))
        else:
            cleared = take(futures.popleft())
            pending.popleft()
            yield cleared


def _on_local_cores(plan: Plan, batches: Iterator[Batch], workers: int, here: Clear | None) -> Iterator[list[Cleared]]:
    pending = deque(islice(batches, 1))
    for _ in range(RESTARTS + 1):
        if not pending:
            return
        # Unlike the standard library's pool, loky needs no `if __name__ == "__main__"` in the user's script.
        from loky import ProcessPoolExecutor
        from loky.backend.reduction import dumps

        try:
            with ExitStack() as stack:
                lifeline, _held = map(stack.enter_context, Pipe(duplex=False))
                setup = bytes(dumps(partial(_adopt, plan)))
                pool = ProcessPoolExecutor(workers, initializer=start_worker, initargs=(lifeline, setup))
                stack.callback(lambda pool=pool: pool.shutdown(kill_workers=bool(pending)))  # type: ignore[misc]
                submit = partial(pool.submit, _clear_adopted)
                yield from _in_order(submit, Future.result, pending, batches, 2 * workers, here)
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


def _on_dask(plan: Plan, batches: Iterator[Batch], scheduler: Any) -> Iterator[list[Cleared]]:
    require("distributed", "dask", "Running on a cluster")
    from distributed import Client, KilledWorker

    def clear(identity: str, pickled: io.BytesIO, batch: Any) -> Any:
        """The periods, or else what the worker has. A nested function travels whole, so it runs without pp_inertia."""
        try:
            from pp_inertia.common.identity import IDENTITY as found

            if found != identity:
                return found
            from pp_inertia.schedule.executors import _clear_pickled
        except ImportError as error:
            return f"none, or another version ({error})"
        return _clear_pickled(pickled, batch)

    with ExitStack() as stack:
        try:
            client = scheduler if isinstance(scheduler, Client) else stack.enter_context(_connected(scheduler))
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error
        if client.status != "running":
            raise InputError("The Dask client is closed, or has lost its scheduler. Pass a new Client, or an address.")
        try:
            # As a task and not as scattered data, the plan can be rebuilt when the worker that holds it dies.
            shared = client.submit(io.BytesIO, pickle.dumps(plan), pure=False)
            submit = partial(client.submit, clear, IDENTITY, shared, pure=False)
            yield from _in_order(submit, partial(_take, client), deque(), batches, 3 * max(_threads(client), 2))
        except KilledWorker as error:
            raise SolverError(f"The cluster's workers keep dying. Give them more memory. {RESUME}") from error
        except Exception as error:  # a closed client fails with whatever its next step runs into
            if client.status == "running" and not isinstance(error, OSError | CancelledError | asyncio.TimeoutError):
                raise
            raise SolverError(
                f"The cluster could not finish: the Dask client or its scheduler was closed, or does not answer "
                f"({error!r}). Connect to a running cluster. {RESUME}"
            ) from error


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """A client that closes quietly. One that has lost its scheduler would log tracebacks."""
    from distributed import Client

    client, log = Client(scheduler, timeout=10, set_as_default=False), logging.getLogger("distributed.client")
    try:
        yield client
    finally:
        log.addFilter(nothing := lambda _: False)
        try:
            client.close()
        finally:
            log.removeFilter(nothing)


def _threads(client: Any) -> int:
    """Client.nthreads, with a time limit."""
    return sum(client.sync(client.scheduler.ncores, callback_timeout=PATIENCE_S).values())


def _take(client: Any, future: Any) -> list[Cleared]:
    """Waits for as long as the cluster has a worker."""
    staffed = time.monotonic()
    while time.monotonic() - staffed < PATIENCE_S:
        try:
            cleared: list[Cleared] | str = future.result(PATIENCE_S if future.done() else POLL_S)
        except asyncio.TimeoutError:
            staffed = time.monotonic() if _threads(client) else staffed
            continue
        if isinstance(cleared, str):
            raise SolverError(
                f"Every Dask worker needs {IDENTITY}, but one has {cleared}. Install the same there, and restart the "
                f"workers. {RESUME}"
            )
        return cleared
    raise SolverError(f"The Dask cluster has had no worker for {PATIENCE_S:g} s. Start one. {RESUME}")
