"""The limit on BLAS's threads gives the user's setting back."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401  (loads scipy's BLAS)
from threadpoolctl import ThreadpoolController

from pp_inertia.common.workers import single_threaded_blas

USERS_THREADS = 3


@pytest.fixture
def counts():
    """Sets the user's count, and returns a function that reads the counts."""
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=USERS_THREADS):
        threaded = [library for library in blas.lib_controllers if library.get_num_threads() == USERS_THREADS]
        if not threaded:
            pytest.skip("this BLAS has no thread count for the process")
        yield lambda: {library.get_num_threads() for library in threaded}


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


def test_other_threads_leave_the_setting_alone(counts):
    def within():
        with single_threaded_blas():
            return counts()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(within).result() == {USERS_THREADS}
