"""Cores, worker processes and progress bars for long runs."""

import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

T = TypeVar("T")


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    pickle.loads(setup)()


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
    """`items`, with a bar on stderr once they have taken two seconds, and only on a terminal."""
    bar: Iterable[T] = tqdm(items, total=total, desc=label, delay=2, leave=False, disable=None, unit="")
    return bar


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller finds it)

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: on matrices of a few hundred rows its threads cost more than they give."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
