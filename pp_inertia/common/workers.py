"""Cores, worker processes and progress bars for long runs."""

import gc
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, TypeVar

from tqdm import tqdm

from pp_inertia.common.blas import BlasLimit

T = TypeVar("T")

PROGRESS_DELAY_S = 2
"""How long work runs before it gets a bar. Sooner would flicker on quick runs."""
_BLAS_LIMIT = BlasLimit()
"""One for the process, as BLAS's thread count is."""


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_worker(lifeline: Any, setup: bytes) -> None:
    """Make this process end with its parent, which holds the other end of the pipe, and leave Ctrl-C to the parent.

    `setup` is a function to call. It comes pickled so that its slow imports follow these precautions.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    gc.disable()  # Scanning the modules as they are imported, and again at the exit, would double a worker's overhead.
    pickle.loads(setup)()
    gc.freeze()
    gc.enable()


@contextmanager
def thread_map(threads: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """A `map` that runs on so many threads. Work that has not started is dropped when the block ends."""
    if threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def progress(items: Iterable[T], total: int | None, label: str) -> Iterable[T]:
    """`items`, with a bar on stderr once they have taken a while, and only on a terminal."""
    bar: Iterable[T] = tqdm(items, total=total, desc=label, delay=PROGRESS_DELAY_S, leave=False, disable=None, unit="")
    return bar


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: on matrices of a few hundred rows its threads cost more than they give.

    The user's setting comes back when the last such block in the process ends.
    """
    return _BLAS_LIMIT.held()
