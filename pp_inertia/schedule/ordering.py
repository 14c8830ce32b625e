"""Hands batches of periods to workers, and yields their results in the batches' order."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import Any

from pp_inertia.common.arrays import Floats
from pp_inertia.schedule.period import Cleared

Batch = dict[str, Floats]
Clear = Callable[[Batch], list[Cleared]]

MOST_AHEAD = 12
"""How many batches this process may finish ahead of the workers. More hides a slow start, but holds more results."""


def in_order(
    submit: Callable[[Batch], Any],
    take: Callable[[Any], list[Cleared]],
    pending: deque[Batch],
    batches: Iterator[Batch],
    window: int,
    clear_here: Clear | None = None,
) -> Iterator[list[Cleared]]:
    """Keeps `window` batches under way. A batch stays in `pending` until its result has been taken.

    With `clear_here`, this process clears later batches while it would otherwise wait, as for the workers to start.
    """
    most_held = window + MOST_AHEAD if clear_here else window
    futures = deque(submit(batch) for batch in pending)
    while True:
        running = sum(not future.done() for future in futures)
        room = min(window - running, most_held - len(futures))
        for batch in islice(batches, max(room, 0)):  # A restart may begin with more than the window.
            pending.append(batch)
            futures.append(submit(batch))
        if not futures:
            return
        if clear_here and len(futures) < most_held and not futures[0].done():
            own_batch = next(batches, None)
            if own_batch:
                pending.append(own_batch)
                futures.append(_finished(clear_here(own_batch)))
                continue
        cleared = take(futures.popleft())
        pending.popleft()
        yield cleared


def _finished(cleared: list[Cleared]) -> Future[list[Cleared]]:
    future = Future[list[Cleared]]()
    future.set_result(cleared)
    return future
