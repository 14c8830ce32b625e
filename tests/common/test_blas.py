"""The limit on BLAS's threads gives the user's setting back, whatever the order in which threads leave it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401  (loads scipy's BLAS)
from threadpoolctl import ThreadpoolController

from pp_inertia.common import blas
from pp_inertia.common.workers import single_threaded_blas

USERS_THREADS = 3


@pytest.fixture
def counts():
    """Sets the user's count, as an environment variable would, and returns a function that reads the counts."""
    libraries, _ = blas._find_libraries()
    before = [(library, library.get_num_threads()) for library in libraries]
    blas._restore([(library, USERS_THREADS) for library in libraries])
    threaded = [library for library in libraries if library.get_num_threads() == USERS_THREADS]  # SCS's is not.
    if not threaded:
        pytest.skip("this BLAS has no thread count for the process")
    yield lambda: {library.get_num_threads() for library in threaded}
    blas._restore(before)


@pytest.fixture
def other_thread():
    """Runs functions one by one on a thread that stays alive between them."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def leave(block):
    block.__exit__(None, None, None)


def test_the_setting_comes_back_after_the_outermost_block(counts):
    with single_threaded_blas():
        with single_threaded_blas():
            assert counts() == {1}
        assert counts() == {1}
    assert counts() == {USERS_THREADS}


def test_the_setting_comes_back_after_an_exception(counts):
    with pytest.raises(KeyboardInterrupt), single_threaded_blas(), single_threaded_blas():
        raise KeyboardInterrupt
    assert counts() == {USERS_THREADS}
    with single_threaded_blas():
        assert counts() == {1}


def test_the_first_thread_to_enter_may_leave_first(counts, other_thread):
    first = single_threaded_blas()
    second = single_threaded_blas()
    first.__enter__()
    other_thread(second.__enter__)
    leave(first)
    between = counts()
    other_thread(leave, second)
    assert between == {1}
    assert counts() == {USERS_THREADS}
    with ThreadpoolController().limit(limits=2, user_api="blas"):  # and the user can still change it
        assert counts() == {2}


def test_many_threads_at_once(counts):
    def work(_):
        with single_threaded_blas():
            return counts()

    with ThreadPoolExecutor(4) as pool:
        inside = set().union(*pool.map(work, range(200)))
    assert inside == {1}
    assert counts() == {USERS_THREADS}


def test_each_use_restores_the_setting_of_its_time(counts):
    with ThreadpoolController().limit(limits=2, user_api="blas"):
        with single_threaded_blas():
            assert counts() == {1}
        assert counts() == {2}
    with single_threaded_blas():
        pass
    assert counts() == {USERS_THREADS}


class Library:
    """Stands in for threadpoolctl's controller, and counts the calls."""

    def __init__(self):
        self.threads = USERS_THREADS
        self.calls = 0

    def get_num_threads(self):
        self.calls += 1
        return self.threads

    def set_num_threads(self, threads):
        self.calls += 1
        self.threads = threads


class PerThreadLibrary(Library, threading.local):
    """Like MKL."""


def test_a_nested_block_does_not_call_the_library(monkeypatch):
    library = Library()
    monkeypatch.setattr(blas, "_find_libraries", lambda: ([library], []))
    limit = blas.BlasLimit()
    with limit.held():
        calls = library.calls
        with limit.held():
            pass
        assert library.calls == calls


def test_a_count_for_each_thread_comes_back_in_each_thread(monkeypatch, other_thread):
    library = PerThreadLibrary()
    monkeypatch.setattr(blas, "_find_libraries", lambda: ([], [library]))
    limit = blas.BlasLimit()
    second = limit.held()
    with limit.held():
        other_thread(second.__enter__)
        assert library.threads == 1
    assert library.threads == USERS_THREADS
    assert other_thread(library.get_num_threads) == 1
    other_thread(leave, second)
    assert other_thread(library.get_num_threads) == USERS_THREADS
