"""Grid files are UTF-8, unless their code page is named."""

import pytest
from click.testing import CliRunner
from nets import RING, assumes

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
MATPOWER = """function mpc = mine
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 50 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0.01 0.1 0 100 100 100 0 0 1 -360 360];
mpc.bus_name = {'Brno'; 'Třebíč'};
"""
RAW = RING.with_suffix(".raw").read_text(encoding="utf-8").replace("BUS 21", "Třebíč")


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16"])
@pytest.mark.parametrize(("name", "text"), [("case.m", MATPOWER), ("case.raw", RAW)], ids=["MATPOWER", "raw"])
def test_a_case_in_another_code_page(tmp_path, name, text, encoding):
    path = tmp_path / name
    path.write_text(text, encoding=encoding)
    with pytest.raises(ppi.InputError, match=f"{name} is not UTF-8 text.*--encoding"):
        ppi.load_grid(path)
    assert "Třebíč" in ppi.load_grid(path, encoding=encoding).bus["name"].tolist()


def test_the_commands_option_reaches_the_dyr_file(tmp_path):
    dyr = tmp_path / "case.dyr"
    dyr.write_text(RING.with_suffix(".dyr").read_text().replace("/", "/ Třebíč", 1), encoding="cp1250")
    arguments = ["inspect", str(RING.with_suffix(".raw")), "--dyr", str(dyr)]
    assert "UTF-8" in CliRunner().invoke(main, arguments).stderr
    assert CliRunner().invoke(main, [*arguments, "--encoding", "cp1250"]).exit_code == 0
