"""Batches come back in order, whoever clears them."""

from collections import deque
from concurrent.futures import Future

from pp_inertia.periods.ordering import in_order


def test_a_restart_takes_on_more_pending_batches_than_its_window():
    """This process had run ahead when the worker died."""
    submitted = {}

    def submit(batch):
        future = Future()
        submitted[future] = batch
        return future

    cleared = in_order(submit, submitted.pop, deque(range(1, 9)), iter(range(9, 30)), 2, lambda batch: batch)
    assert [next(cleared) for _ in range(8)] == list(range(1, 9))
