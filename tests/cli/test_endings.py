"""Signals, full disks and full streams."""

import os
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

from pp_inertia.cli.main import main
from pp_inertia.examples import GRIDS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and POSIX signals")

MAIN = "from pp_inertia.cli.main import main; main()"
STALL = """
import os, time
synced = []
def stall(_):
    synced.append(1)
    if len(synced) == 4:
        print(flush=True)
        time.sleep(300)
os.fsync = stall
"""


WORKERS = """
import multiprocessing, pickle, sys, time
from loky import ProcessPoolExecutor
from pp_inertia.common.workers import start_worker
lifeline, held = multiprocessing.Pipe(duplex=False)
pool = ProcessPoolExecutor(1, initializer=start_worker, initargs=(lifeline, pickle.dumps(int)))
pool.submit(int).result()
pool.submit(time.sleep, 300)
print(flush=True)
time.sleep(300)
"""


def stopped(number, *arguments):
    """Signals a script once it prints a line, and returns its exit code and stderr."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", *arguments], **pipes) as process:
        process.stdout.readline()
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        try:
            errors = process.communicate(timeout=60)[1]  # the pipes end only when every child has
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert children, errors
    return process.returncode, errors


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_a_parent_that_cannot_stop_them(name):
    assert stopped(signal.Signals[name], WORKERS)[0] == -signal.Signals[name]


def test_sigterm_leaves_no_process_or_draft_and_the_folder_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"G39": range(900, 904)}, pd.date_range("2030", periods=4, freq="h", name="time")).to_csv("p.csv")
    command = ["schedule", str(GRIDS / "windy_case39.json"), "--p-mw=p.csv", "--rocof=1", "--scope=system", "-o", "run"]
    code, errors = stopped(signal.SIGTERM, STALL + MAIN, *command, "--workers=2")
    assert code == 143
    assert "Traceback" not in errors
    assert not list(tmp_path.rglob("*.tmp"))
    assert CliRunner().invoke(main, [*command, "--workers=1"]).exit_code == 0


def test_a_stream_that_takes_nothing_gives_a_message():
    shell = ["sh", "-c", '"$0" -c "$1" --help >/dev/full', sys.executable, MAIN]
    result = subprocess.run(shell, capture_output=True, text=True)
    assert result.returncode == 2
    assert [line.split(": ")[1] for line in result.stderr.splitlines()] == ["The output cannot be written"]


@pytest.mark.parametrize(
    "command",
    [
        "demo -o r.json",
        "demo --export r.csv",
        "demo --export r.xlsx",
        "schedule grid --in-service units --rocof 1 --workers 1 -o run",
    ],
)
def test_a_full_disk_gives_a_message_and_leaves_no_file(tmp_path, monkeypatch, command):
    """openpyxl deletes its own temporary files when Python exits."""
    import gc
    import resource

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    files = {"grid": str(GRIDS / "windy_case39.json"), "units": str(GRIDS / "windy_case39_commitment.csv")}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    gc.freeze()  # Only this command's garbage is of interest.
    resource.setrlimit(resource.RLIMIT_FSIZE, (6000 if "schedule" in command else 500, limits[1]))
    try:
        result = CliRunner().invoke(main, [files.get(word, word) for word in command.split()], catch_exceptions=False)
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (result.exit_code, "Free some space" in result.stderr) == (2, True)
    assert not [path for path in tmp_path.rglob("*") if path.name.startswith((".", "r."))]
