"""One load step against ANDES, where the optional extra [validation] is installed."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

SCRIPT = """
import pp_inertia as ppi
from benchmarks.andes_cases import initial_rocof, rebuild, run, system

theirs = initial_rocof(run(system("Kundur", step=(8, 50.0)), 8, 0.05, tstep=0.002, tol=1e-9))
print(ppi.simulate(rebuild(system("Kundur")), 8, 50.0, linearise="ac").summary.iat[0, 0] / theirs)
"""


@pytest.mark.skipif(not find_spec("andes"), reason="ANDES is not installed")
def test_the_initial_rocof_is_within_two_percent_of_andes():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True
    )
    assert float(done.stdout.split()[-1]) == pytest.approx(1, abs=0.02)
