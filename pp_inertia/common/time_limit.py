"""A limit on the wall time of a whole call."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pp_inertia.common.checks import positive
from pp_inertia.errors import SolverError

GRACE_S = 2.0
"""A call may overrun its limit by this much, so that a small market has a result under any limit."""
FINISHING_SHARE, FINISHING_CHECKS = 0.25, 2.0
"""Searches leave this part of the limit for checking their result, or this multiple of what the first check took."""

_in_force: ContextVar["TimeLimit | None"] = ContextVar("time_limit", default=None)


class TimeLimit:
    """It runs from its creation. With `seconds` None, it never runs out."""

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = math.inf if seconds is None else positive("time_limit_s", seconds)
        self._start = time.monotonic()

    @property
    def spent_s(self) -> float:
        return time.monotonic() - self._start

    def left_s(self, unlimited_s: float = math.inf) -> float:
        """Return the seconds that are left, or `unlimited_s` if there is no limit."""
        return unlimited_s if math.isinf(self.seconds) else self.seconds - self.spent_s

    def end_of_searches(self, first_check_s: float) -> float:
        """Return the `time.monotonic()` at which searches must settle for what they have."""
        return self._start + min((1 - FINISHING_SHARE) * self.seconds, self.seconds - FINISHING_CHECKS * first_check_s)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Within this, `check_time` raises once the limit has run out."""
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)


def check_time() -> None:
    """End a simulation that would go beyond the limit of its call."""
    limit = _in_force.get()
    if limit and limit.left_s() < -GRACE_S:
        raise SolverError(
            f"The time limit of {limit.seconds:g} s ran out before awards and payments were verified, so there is no "
            "result. Raise time_limit_s (--time-limit), or leave it out."
        )
