"""Cores, worker processes and progress bars for long runs."""

import gc
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, TypeVar

from loky import cpu_count
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

T = TypeVar("T")

PROGRESS_DELAY_S = 2
"""How long work runs before it gets a bar. Sooner would flicker on quick runs."""


def cores() -> int:
    """Return the number of cores that this process may use."""
    return int(cpu_count())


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
    """Keep BLAS on one thread for a while: on matrices of a few hundred rows its threads cost more than they give.

    The setting is one for the whole process, so only the main thread changes it.
    """
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    limit: AbstractContextManager[object] = _blas().limit(limits=1)
    return limit


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (It loads scipy's BLAS, so that the controller finds it.)

    return ThreadpoolController().select(user_api="blas")
