"""Refuses work that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from pp_inertia.errors import InputError


def memory_gb() -> float:
    """Of the machine, or of the container if that is less. Infinite where the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits) / 1e9


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """For about this many floats at once."""
    if (needed := 8 * numbers / 1e9) > 0.2 and needed > memory_gb():
        raise InputError(f"{what} needs about {needed:,.1f} GB, and this machine has {memory_gb():,.1f} GB. {remedy}.")
