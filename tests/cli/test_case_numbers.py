"""In a MATPOWER case, people write and read the case's own bus numbers."""

import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from nets import assumes

import pp_inertia as ppi
from pp_inertia.cli.main import main

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [71 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 72 1 400 0 0 0 1 1 0 220 1 1.1 0.9; 73 2 0 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [71 150 0 99 -99 1 500 1 400 0; 73 250 0 99 -99 1 500 1 400 0];
mpc.branch = [71 72 0 0.02 0 0 0 0 0 0 1 -360 360; 72 73 0 0.03 0 0 0 0 0 0 1 -360 360];
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("three.m").write_text(CASE)
    Path("offers.csv").write_text("owner,name,bus,capacity_mws,price_per_mws\nOak,near,72,9000,1\nElm,far,72,9000,2\n")
    return lambda command: CliRunner().invoke(main, command, catch_exceptions=False)


def test_sheets_options_and_output_agree(run):
    cleared = run("clear three.m --offers offers.csv --rocof 1 -o result.json --export result.csv --report r.html")
    assert "at bus 72." in cleared.stdout
    assert "the case's own bus number" in cleared.stderr
    assert "70" not in cleared.stdout.split()
    assert "<td>70</td>" not in Path("r.html").read_text().replace(' class="number"', "")
    assert ppi.load_grid("result.json").inertia_offer["bus"].tolist() == [71, 71]
    assert pd.read_csv("result.csv")[["bus", "bus_index"]].iloc[0].tolist() == [72, 71]

    simulated = json.loads(run("simulate result.json --bus 73 --p-mw 10 --json").stdout)
    assert (simulated["bus"], simulated["bus_index"], simulated["peak_power_mw"][0]["owner"]) == (73, 72, "Oak")
    assert "near" in run("simulate result.json --trip gen:0").stdout
    assert "not the number of one bus" in run("simulate result.json --bus 70 --p-mw 10").stderr
    assert "at bus 73 lacks" in run("clear three.m --offers offers.csv --rocof 0.01").stderr

    inspected = json.loads(run("inspect three.m --json --write-units units.csv").stdout)
    assert sorted(row["bus"] for row in inspected["buses"]) == [71, 72, 73]
    assert sorted(pd.read_csv("units.csv")["bus"]) == [71, 73]
    assert run("inspect three.m --units units.csv").exit_code == 0


@assumes
def test_the_index_keeps_its_meaning(run):
    net = ppi.load_grid("three.m")
    ppi.load_offers(net, "offers.csv")
    ppi.run_market(net, ppi.Rocof(1.0))
    ppi.save_tables({"offers": ppi.read_result(net).tables()["offers"].iloc[:, 1:7]}, "exported.csv")
    net.inertia_offer.to_csv("own.csv", index=False)
    Path("index.csv").write_text("bus_index,capacity_mws,price_per_mws\n71,1,1\n71,1,1\n")
    for sheet in ("exported.csv", "own.csv", "index.csv"):
        ppi.load_offers(net, sheet)
        assert net.inertia_offer["bus"].tolist() == [71, 71]
    schedule = ppi.run_schedule(net, ppi.Rocof(9.0), capacity_mws=pd.DataFrame({"offer 0": [1.0]}), folder="day")
    assert schedule.offers["bus"].tolist() == [71, 71]
    assert pd.read_csv(ppi.load_schedule("day").export("day.csv")[-1])["bus"].tolist() == [72, 72]
