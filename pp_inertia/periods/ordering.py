"""Hands batches of periods to workers, and yields their results in the batches' order."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import Any

Batch = Any
"""Some periods' inputs. It is never empty."""
Work = Callable[[Batch], Any]
"""Gives the result of a batch. It can be pickled."""

MOST_AHEAD = 12
"""How many batches this process may finish ahead of the workers. More hides a slow start, but holds more results."""


def in_order(
    submit: Callable[[Batch], Any],
    take: Callable[[Any], list[Any]],
    pending: deque[Batch],
    batches: Iterator[Batch],
    window: int,
    work_here: Work | None = None,
) -> Iterator[list[Any]]:
    """Keeps `window` batches under way. A batch stays in `pending` until its result has been taken.

    With `work_here`, this process clears later batches while it would otherwise wait, as for the workers to start.
    """
    most_held = window + MOST_AHEAD if work_here else window
    futures = deque(submit(batch) for batch in pending)
    while True:
        running = sum(not future.done() for future in futures)
        room = min(window - running, most_held - len(futures))
        for batch in islice(batches, max(room, 0)):  # A restart may begin with more than the window.
            pending.append(batch)
            futures.append(submit(batch))
        if not futures:
            return
        if work_here and len(futures) < most_held and not futures[0].done():
            own_batch = next(batches, None)
            if own_batch:
                pending.append(own_batch)
                futures.append(_finished(work_here(own_batch)))
                continue
        cleared = take(futures.popleft())
        pending.popleft()
        yield cleared


def _finished(cleared: list[Any]) -> Future[list[Any]]:
    future = Future[list[Any]]()
    future.set_result(cleared)
    return future
