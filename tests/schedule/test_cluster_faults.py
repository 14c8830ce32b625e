"""A cluster that cannot do the work ends the run with a message."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pp_inertia as ppi
from pp_inertia.common import identity
from pp_inertia.periods import cluster as dask_runs
from pp_inertia.schedule.store import FolderStore

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture
def cluster(tmp_path):
    one_thread = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(**one_thread, local_directory=tmp_path / "dask", **options) as cluster:
        yield cluster


@pytest.fixture
def run(windy, tmp_path, monkeypatch):
    """Runs 12 periods, and calls `midway` once the first is written."""
    put = FolderStore.put

    def run(scheduler, midway=lambda: None):
        def hooked(store, table, batch, frame):
            put(store, table, batch, frame)
            if (table, batch) == ("periods", 0):
                midway()

        monkeypatch.setattr(FolderStore, "put", hooked)
        p_mw = pd.DataFrame({"G39": range(900, 912)}, pd.date_range("2030", periods=12, freq="h"))
        return ppi.run_schedule(windy, ppi.Rocof(1, "system"), p_mw=p_mw, scheduler=scheduler, folder=tmp_path / "run")

    return run


def test_other_code_under_the_same_version_is_told_apart(tmp_path):
    package = shutil.copytree(Path(ppi.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    before = identity._identity(package)
    file = package / "errors.py"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    (package / "cli").mkdir(exist_ok=True)
    (package / "cli" / "main.py").touch()
    assert identity._identity(package) == before
    file.write_bytes(file.read_bytes() + b"pass")
    assert identity._identity(package) != before


def test_a_worker_with_other_code_is_refused_whenever_it_appears(cluster, run, monkeypatch):
    with pytest.raises(ppi.SolverError, match="but one has pp_inertia 9"):
        run(cluster.scheduler_address, lambda: monkeypatch.setattr(identity, "IDENTITY", "pp_inertia 9"))


def test_a_worker_without_the_package_is_refused(cluster, run, monkeypatch):
    monkeypatch.setitem(sys.modules, identity.__name__, None)
    with pytest.raises(ppi.SolverError, match="but one has none"):
        run(cluster.scheduler_address)


def test_the_wait_for_a_worker_ends_and_the_run_resumes(cluster, run, monkeypatch):
    def dismiss():
        cluster.scale(0)
        cluster.sync(cluster._correct_state)

    monkeypatch.setattr(dask_runs, "POLL_S", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(dask_runs, "PATIENCE_S", 1.5)
        for _ in ("midway", "from the start"):
            with pytest.raises(ppi.SolverError, match="no worker for"):
                run(cluster.scheduler_address, dismiss)
    cluster.scale(1)
    assert (run(cluster.scheduler_address).periods["status"] == "cleared").all()


def test_results_that_arrive_just_as_a_wait_ends_are_taken(cluster, monkeypatch):
    monkeypatch.setattr(dask_runs, "POLL_S", 1e-4)
    with Client(cluster, set_as_default=False) as client:
        taken = [dask_runs._take(client, client.submit(list, [number])) for number in range(100)]
    assert taken == [[number] for number in range(100)]


def test_a_closed_client_is_named(cluster, run):
    with Client(cluster, set_as_default=False) as client:
        with pytest.raises(ppi.SolverError, match="was closed"):
            run(client, client.close)
        with pytest.raises(ppi.InputError, match="client is closed"):
            run(client)


def test_a_closed_scheduler_is_named(cluster, run):
    with pytest.raises(ppi.SolverError, match="was closed"):
        run(cluster, cluster.close)
    with pytest.raises(ppi.InputError, match="No Dask scheduler answers"):
        run(cluster)
