"""Timing, and how a figure is held against its target."""

import math
import time
import warnings
from collections.abc import Callable

from pp_inertia import InertiaWarning

warnings.simplefilter("ignore", InertiaWarning)  # the standard cases have no dynamic data


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def verdict(label: str, value: float, *, at_least: float = 0.0, at_most: float = math.inf) -> None:
    target = f"at least {at_least:,g}" if at_least else f"at most {at_most:,g}"
    outcome = "met" if at_least <= value <= at_most else "MISSED"
    print(f"  {label}: {value:,.2f} (target {target}: {outcome})", flush=True)
