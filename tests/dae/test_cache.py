"""The cache of compiled kernels, on a copy of the package with two small kernels of which one calls the other."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pp_inertia.dae import cache

INNER = "from kernels.cache import jit\n@jit\ndef factor():\n    return {}\n"
OUTER = "from kernels.cache import jit\nfrom kernels.inner import factor\n@jit\ndef fill(out):\n    out[0] = factor()\n"
RUN = (
    "import numpy; from kernels.cache import call; from kernels.outer import fill; "
    "call(fill, out := numpy.zeros(1)); print(int(out[0]), 'loaded' if fill.stats.cache_hits else 'built')"
)


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    shutil.copy(Path(cache.__file__), package)
    (package / "inner.py").write_text(INNER.format(2))
    (package / "outer.py").write_text(OUTER)

    def run():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, env=env, capture_output=True, text=True)
        return done.stdout.strip() or done.stderr

    return run


def test_a_change_of_what_a_kernel_calls_builds_it_again(run, tmp_path):
    assert run() == "2 built"
    (tmp_path / "kernels" / "inner.py").write_text(INNER.format(30))
    assert run() == "30 built"


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_built_again_and_then_serves(run, tmp_path, ending):
    run()
    for path in (tmp_path / "cache").rglob(f"*.{ending}"):
        path.write_bytes(path.read_bytes()[:20])
    assert [run(), run()] == ["2 built", "2 loaded"]
