import copy
import gc
import os

import matplotlib
import pytest
import remembered
from hypothesis import settings

import pp_inertia as ppi

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For the workers of -n, which fill the cores as it is.
matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def repeated_work_is_done_once():
    with pytest.MonkeyPatch.context() as patch:
        remembered.install(patch)
        # Compiling pandapower's power flow takes longer than all the power flows that would use it.
        patch.setattr("pandapower.auxiliary._check_if_numba_is_installed", lambda *_, **__: False, raising=False)
        yield


def pytest_collection_modifyitems(items):
    """The manual's examples are long, and at the end would leave the other cores idle."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


def pytest_collection_finish():
    gc.freeze()  # Scanning the imported modules again and again takes a twentieth of the run.
    gc.set_threshold(50_000, 20, 20)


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
