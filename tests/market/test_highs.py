"""Our runs of HiGHS leave the caller's alone, go on side by side, and stop at Ctrl-C."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from pp_inertia.market.solvers.linear import highs as wrapper
from pp_inertia.market.solvers.linear.branch_and_cut import branch_and_cut
from pp_inertia.market.solvers.linear.highs import new_highs, run_linear, solve_afresh


def binary_programme(cost, matrix, low, high):
    """The model, relaxed and solved, and its columns."""
    highs = new_highs()
    solve_afresh(highs, cost, np.ones(len(cost)), matrix, low, high)
    return highs, np.arange(len(cost))


def cover_five():
    """Of sizes 2, 3 and 4 at costs 3, 4 and 4.5, the first two cover 5 at the least cost."""
    cost = np.array([3.0, 4.0, 4.5])
    highs, columns = binary_programme(cost, np.array([[2.0, 3.0, 4.0]]), np.array([5.0]), np.array([np.inf]))
    assert run_linear(highs) == pytest.approx([0, 1 / 3, 1])
    bound, choices = branch_and_cut(highs, columns, 1.0, np.inf, np.inf)
    assert bound == pytest.approx(7)
    assert choices[-1].tolist() == [True, True, False]


def market_split():
    """Five equations in 40 binaries, on which a branch and cut takes hours."""
    matrix = np.random.default_rng(0).integers(0, 100, (5, 40)).astype(float)
    half = matrix.sum(axis=1) // 2
    return binary_programme(np.ones(40), matrix, half, half)


def callers_model_solves(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(1, 2)
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize("ours_first", [True, False])
def test_the_callers_own_model_keeps_its_number_of_threads(ours_first):
    def session():
        if ours_first:
            cover_five()
        assert callers_model_solves(threads=2)
        cover_five()
        assert not callers_model_solves(threads=3), "the caller's scheduler is still there"
        assert callers_model_solves(threads=2)
        highspy.Highs.resetGlobalScheduler(True)

    with ThreadPoolExecutor(1) as fresh_thread:
        fresh_thread.submit(session).result()


def test_two_searches_run_at_once():
    both_running = threading.Barrier(2, timeout=30)

    def search(_):
        highs, columns = market_split()
        met = []

        def meet(callback):
            if not met:
                met.append(both_running.wait())

        highs.cbMipInterrupt.subscribe(meet)
        branch_and_cut(highs, columns, 1.0, np.inf, time.monotonic() + 0.3)
        return met[0]

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(search, range(2))) == [0, 1]


def test_ctrl_c_stops_a_long_search_and_leaves_the_model_usable(monkeypatch):
    def press_ctrl_c(*_):
        raise KeyboardInterrupt

    highs, columns = market_split()
    relaxed = highs.getInfo().objective_function_value
    deadline = time.monotonic() + 30
    with monkeypatch.context() as patch:
        patch.setattr(wrapper, "progress", press_ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            branch_and_cut(highs, columns, 1.0, np.inf, deadline)
    assert time.monotonic() < deadline
    assert "HiGHS" not in [thread.name for thread in threading.enumerate()]
    assert run_linear(highs).sum() == pytest.approx(relaxed)
