"""Nothing heavy is imported at the top: with -n, all workers would wait for the process that only hands out tests."""

import copy
import gc
import os

import pytest
from hypothesis import settings

import pp_inertia as ppi

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For the workers of -n, which fill the cores as it is.
os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(50_000, 20, 20)  # Scanning the imported modules again and again would take a tenth of the run.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def repeated_work_is_done_once():
    import remembered

    with pytest.MonkeyPatch.context() as patch:
        remembered.install(patch)
        # Compiling pandapower's power flow takes longer than all the power flows that would use it.
        patch.setattr("pandapower.auxiliary._check_if_numba_is_installed", lambda *_, **__: False, raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def one_core():
    """With -n the cores are full, so threads and workers that start by themselves would only cost time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
        yield


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})


@pytest.fixture
def forked_workers(monkeypatch):
    """Workers and their replacements come from one process that has done the imports, in loky and in Dask."""
    import dask
    from distributed.utils import get_mp_context

    monkeypatch.setattr("loky.backend.context._DEFAULT_START_METHOD", "forkserver")
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        get_mp_context().set_forkserver_preload(["distributed", "pp_inertia.schedule.run"])
        yield


def pytest_collection_modifyitems(items):
    """The manual's examples come first: they are long, and at the end would leave the other cores idle.

    They compile the simulator. Meanwhile the second of two workers, which starts halfway, has tests that need none.
    """
    items.sort(key=lambda item: item.path.name != "test_docs.py")
    solvers = [item for item in items if item.path.name == "test_solvers.py"]
    others = [item for item in items if item.path.name != "test_solvers.py"]
    half = len(items) // 2
    items[:] = others[:half] + solvers + others[half:]


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def bundled():
    return {"three_region": ppi.three_region(), "windy": ppi.windy_case39()}


@pytest.fixture
def net(bundled):
    """The paper's grid."""
    return copy.deepcopy(bundled["three_region"])


@pytest.fixture
def windy(bundled):
    return copy.deepcopy(bundled["windy"])


@pytest.fixture
def few_false_bids(monkeypatch):
    """For an audit under a grid code whose gains are not looked at. Each false bid is a whole search."""
    from pp_inertia.market.audit import misreports

    monkeypatch.setattr(misreports, "FACTORS", {"price": (1.0, 2.0), "capacity": (0.5, 1.0)})
    monkeypatch.setitem(misreports.HALVINGS, "local", 0)
