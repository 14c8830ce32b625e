"""Runs batches of periods on a Dask cluster."""

import asyncio
import io
import logging
import pickle
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from pp_inertia.common.extras import require
from pp_inertia.common.identity import IDENTITY
from pp_inertia.errors import InputError, SolverError
from pp_inertia.periods.ordering import Batch, Work, in_order

PATIENCE_S = 60.0
"""How long a cluster may be without a worker, or its scheduler silent. Longer outlasts a restart, but fails later."""
POLL_S = 1.0
"""How often to look for workers while waiting. More often notices their loss sooner, but loads the scheduler."""
CONNECT_S = 10
"""How long a scheduler may take to answer at first. Longer suits a slow network, but finds a wrong address later."""
BATCHES_PER_THREAD = 3
"""How many batches are under way for each thread. More hides the network's delay, but holds more in memory."""
FEWEST_THREADS = 2
"""A cluster counts as having this many threads, so that one that is still starting finds work."""
RESUME = "Then run again; a folder keeps the periods already written."

_unpickled = WeakKeyDictionary[io.BytesIO, Work]()
"""A Dask worker's work, for as long as it holds the pickle."""


def _do_pickled(work: io.BytesIO, batch: Batch) -> Any:
    if work not in _unpickled:
        _unpickled[work] = pickle.loads(work.getvalue())
    return _unpickled[work](batch)


def on_cluster(work: Work, batches: Iterator[Batch], scheduler: Any) -> Iterator[list[Any]]:
    require("distributed", "dask", "Running on a cluster")
    from distributed import Client, KilledWorker

    def clear(identity: str, pickled: io.BytesIO, batch: Any) -> Any:
        """The periods, or else what the worker has. A nested function travels whole, so it runs without pp_inertia."""
        try:
            from pp_inertia.common.identity import IDENTITY as found

            if found != identity:
                return found
            from pp_inertia.periods.cluster import _do_pickled
        except ImportError as error:
            return f"none, or another version ({error})"
        return _do_pickled(pickled, batch)

    with ExitStack() as stack:
        try:
            client = scheduler if isinstance(scheduler, Client) else stack.enter_context(_connected(scheduler))
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error
        if client.status != "running":
            raise InputError("The Dask client is closed, or has lost its scheduler. Pass a new Client, or an address.")
        try:
            # As a task and not as scattered data, the work can be rebuilt when the worker that holds it dies.
            shared = client.submit(io.BytesIO, pickle.dumps(work), pure=False)
            submit = partial(client.submit, clear, IDENTITY, shared, pure=False)
            window = BATCHES_PER_THREAD * max(_threads(client), FEWEST_THREADS)
            yield from in_order(submit, partial(_take, client), deque(), batches, window)
        except KilledWorker as error:
            raise SolverError(f"The cluster's workers keep dying. Give them more memory. {RESUME}") from error
        except Exception as error:  # a closed client fails with whatever its next step runs into
            if client.status == "running" and not isinstance(error, OSError | CancelledError | asyncio.TimeoutError):
                raise
            raise SolverError(
                "The cluster could not finish: the Dask client or its scheduler was closed, or does not answer "
                f"({error!r}). Connect to a running cluster. {RESUME}"
            ) from error


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """A client that closes quietly. One that has lost its scheduler would log tracebacks."""
    from distributed import Client

    def drop(_record: logging.LogRecord) -> bool:
        return False

    client = Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    log = logging.getLogger("distributed.client")
    try:
        yield client
    finally:
        log.addFilter(drop)
        try:
            client.close()
        finally:
            log.removeFilter(drop)


def _threads(client: Any) -> int:
    """Client.nthreads, with a time limit."""
    return sum(client.sync(client.scheduler.ncores, callback_timeout=PATIENCE_S).values())


def _take(client: Any, future: Any) -> list[Any]:
    """Return a batch's results, and wait for them for as long as the cluster has a worker."""
    worker_last_seen = time.monotonic()
    while time.monotonic() - worker_last_seen < PATIENCE_S:
        if _finishes_soon(future):
            with suppress(asyncio.TimeoutError):  # The result was lost with its worker.
                return _from_the_same_code(future.result(PATIENCE_S))
        if _threads(client):
            worker_last_seen = time.monotonic()
    raise SolverError(f"The Dask cluster has had no worker for {PATIENCE_S:g} s. Start one. {RESUME}")


def _finishes_soon(future: Any) -> bool:
    """Wait without fetching the result. A timeout that strikes as a fetch begins breaks the client's later fetches."""
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    return finished.wait(POLL_S)


def _from_the_same_code(cleared: list[Any] | str) -> list[Any]:
    if isinstance(cleared, str):
        raise SolverError(
            f"Every Dask worker needs {IDENTITY}, but one has {cleared}. Install the same there, and restart the "
            f"workers. {RESUME}"
        )
    return cleared
