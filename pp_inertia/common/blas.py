"""Limits BLAS to one thread for a while, and gives the user's setting back.

Most builds of BLAS have one thread count for the whole process, so overlapping users must share one limit: the first
sets it, and the last lifts it. A build with a count for each thread is limited and restored by each user.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

Library = Any
"""threadpoolctl's controller of one library."""


class BlasLimit:
    """Counts the blocks that need the limit. They may nest, and overlap in any order on any threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: tuple[list[Library], list[Library]] | None = None
        self._originals: list[tuple[Library, int]] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                self._libraries = _find_libraries()
            process_wide, per_thread = self._libraries
            own_originals = _limit(per_thread)
            if self._users == 0:
                self._originals = _limit(process_wide)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    _restore(self._originals)
                _restore(own_originals)


def _find_libraries() -> tuple[list[Library], list[Library]]:
    """Those with one count for the process, and those with one for each thread.

    The search is slow, and one is enough: we call only numpy's and scipy's BLAS, which stay loaded.
    """
    import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller finds it)

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    per_thread = [library for library in libraries if _counts_per_thread(library)]
    process_wide = [library for library in libraries if library not in per_thread]
    return process_wide, per_thread


def _counts_per_thread(library: Library) -> bool:
    """Only MKL and builds on OpenMP can. threadpoolctl finds out by trying, so the others are not asked."""
    if library.internal_api != "mkl" and getattr(library, "threading_layer", None) != "openmp":
        return False
    try:
        scope: str = library.info(debugging_info=True)["thread_limit_scope"]
    except (TypeError, KeyError):  # A threadpoolctl that cannot tell sets the count for the process.
        return False
    return scope != "process"


def _limit(libraries: Sequence[Library]) -> list[tuple[Library, int]]:
    """Returns the libraries that changed, each with its count before."""
    originals = []
    for library in libraries:
        threads = library.get_num_threads()
        if threads is None or threads == 1:
            continue
        library.set_num_threads(1)
        if library.get_num_threads() == 1:  # It stays as it is while another thread holds a limit of the user's.
            originals.append((library, threads))
    return originals


def _restore(originals: Sequence[tuple[Library, int]]) -> None:
    for library, threads in originals:
        _release(library)
        library.set_num_threads(threads)
        _release(library)


def _release(library: Library) -> None:
    """Newer threadpoolctl ignores every thread but the one that set OpenBLAS's count, until that is released."""
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread(force=True)
