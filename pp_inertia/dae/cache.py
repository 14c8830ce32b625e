"""Compiles kernels with numba, and keeps them on disk for as long as no file of this package changes."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")

_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_KERNELS: list[Any] = []


def jit(function: F) -> F:
    """Compile a kernel at its first call, and keep it on disk where a folder can be written.

    numba notices only a change of the kernel's own file, and not of what it calls. It names the cache after the
    function, so the name carries a hash of all the files.
    """
    function.__qualname__ += f"_{_SOURCES.hexdigest()[:12]}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    kernel: F
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written.
        kernel = numba.njit(**options)(function)
    _KERNELS.append(kernel)
    return kernel


def call(kernel: Callable[P, None], *args: P.args, **kwargs: P.kwargs) -> None:
    """Run a kernel, and build it again if its cache is damaged. A kernel itself raises nothing once it runs."""
    try:
        kernel(*args, **kwargs)
    except Exception:  # A damaged pickle can raise anything.
        for each in _KERNELS:
            if not each.signatures:
                each.recompile()  # With nothing compiled yet, this only empties the cache.
        kernel(*args, **kwargs)
