import copy
import gc
import os
import pickle

import matplotlib
import pytest
from hypothesis import settings
from pandapower import pandapowerNet

import pp_inertia as ppi
from pp_inertia.examples import GRIDS
from pp_inertia.files.grids import pandapower_json

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For the workers of -n, which fill the cores as it is.
matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_configure():
    """pandapower builds some hundred empty tables for each new or loaded net. Here it copies the first of each."""
    build = getattr(pandapowerNet, "create_dataframes", None)
    snapshots = {}

    def copied(_, data):
        key = repr(data)
        if key not in snapshots:
            snapshots[key] = pickle.dumps(build(data))
        return pickle.loads(snapshots[key])

    if build:
        pandapowerNet.create_dataframes = classmethod(copied)


@pytest.fixture(scope="session", autouse=True)
def bundled_files_are_decoded_once():
    """Many tests load them on the way to something else. Each gets a net of its own."""
    read = pandapower_json.read
    snapshots = dict.fromkeys(path.read_bytes() for path in GRIDS.glob("*.json"))

    def remembered(source):
        if source.data not in snapshots or source.encoding:
            return read(source)
        snapshots[source.data] = snapshots[source.data] or pickle.dumps(read(source))
        return pickle.loads(snapshots[source.data])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pandapower_json, "read", remembered)
        yield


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
