"""Refuses work that cannot fit in memory, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from pp_inertia.errors import InputError

BYTES_PER_FLOAT = 8
ALWAYS_FITS_GB = 0.2
"""Up to this the system is not asked, which saves reading a file for each small market."""


def memory_gb() -> float:
    """Return the memory of the machine, or of the container if that is less."""
    limits: list[int] = [psutil.virtual_memory().total]
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits) / 1e9


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """For about this many floats at once."""
    needed_gb = BYTES_PER_FLOAT * numbers / 1e9
    if needed_gb <= ALWAYS_FITS_GB:
        return
    available_gb = memory_gb()
    if needed_gb > available_gb:
        raise InputError(
            f"{what} needs about {needed_gb:,.1f} GB, and this machine has {available_gb:,.1f} GB. {remedy}."
        )
