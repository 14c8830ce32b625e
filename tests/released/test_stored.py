"""Results and schedules that a release wrote still open whole.

The files in tests/stored/ are never written again. The nets are from the oldest supported pandapower.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import pp_inertia as ppi

STORED = Path(__file__).parents[1] / "stored"
CODE = ppi.GridCode(0.4, 49.6)
ROCOF = ppi.Rocof(0.35, "system")
DISPATCH = pd.DataFrame({"gen 0": [300.0, 350.0]}, pd.date_range("2030-03-14", periods=2, freq="h"))


@pytest.fixture
def net():
    return ppi.load_grid(STORED / "grid_code_result_1.json")


def test_a_grid_code_result_keeps_its_figures(net):
    result = ppi.read_result(net)
    assert result.changed == ()
    assert result.requirement == CODE
    assert result.met
    assert result.owners["payment"].to_dict() == pytest.approx({"Ash": 1088.999669, "Birch": 0, "Cedar": 753.843015})
    assert result.response["p_mw"].tolist() == pytest.approx([80, 36.75317])
    assert "mw at 13 after 0.2 over 1" in net.res_inertia_set
    assert "116.8 MW of response from 2 owners" in str(result)


def test_a_grid_code_result_is_verified_with_its_awards(net):
    check = ppi.verify(net)
    assert check.code == CODE
    assert check.events.rocof_hz_per_s[0] == pytest.approx(0.4, rel=0.02)
    assert ppi.verify(net, replace(CODE, linear=True)).events.rocof_hz_per_s[0] == pytest.approx(0.399265, rel=2e-3)
    assert not ppi.verify(net, allocation="none").met


def test_a_grid_code_result_is_reported(net, tmp_path):
    ppi.write_report(net, tmp_path / "result.html")
    page = (tmp_path / "result.html").read_text(encoding="utf-8")
    assert "The grid code is met in an earlier model alone" in page
    assert "1,842.84" in page


@pytest.mark.parametrize(
    ("table", "column"), [("gen", "xq_pu"), ("load", "q_mvar"), ("response_offer", "delay_s"), ("line", "c_nf_per_km")]
)
def test_a_grid_code_result_notices_a_change(net, table, column):
    net[table][column] *= 1.01
    net.bus["remark"] = "checked"
    with pytest.warns(ppi.InertiaWarning, match="has changed"):
        assert ppi.read_result(net).changed == (f"net.{table}",)


def test_a_grid_code_schedule_loads_and_exports(tmp_path):
    schedule = ppi.load_schedule(STORED / "grid_code_schedule_1")
    assert schedule.requirement == CODE
    paid = {"Ash": 2248.118315, "Birch": 0, "Cedar": 1523.574725}
    assert schedule.settlement["payment"].to_dict() == pytest.approx(paid)
    schedule.export(tmp_path / "day.csv")
    response = pd.read_csv(tmp_path / "day_response.csv")
    assert response["p_mw"].tolist() == pytest.approx([80, 39.16554, 80, 36.75317])
    ppi.write_report(schedule, tmp_path / "day.html")
    assert "3,771.69" in (tmp_path / "day.html").read_text(encoding="utf-8")


def test_contracts_whole_plants_and_triggers_keep_their_figures():
    net = ppi.load_grid(STORED / "products_result_1.json")
    result = ppi.read_result(net)
    assert result.changed == ()
    assert result.requirement == ppi.GridCode(0.45, 49.5, zenith_hz=50.45)
    assert result.owners["payment"].sum() == pytest.approx(3408.71, abs=0.01)
    assert net.res_inertia_replacement["rival"].tolist() == ["Cedar", "Birch"]
    assert net.res_inertia_limit["worst"].tolist() == pytest.approx([0.45, 49.515112, 50.390915])
    events = ppi.verify(net).events
    assert events["rocof_hz_per_s"].tolist() == pytest.approx([0.45, 0.278396], rel=0.02)
    assert ppi.verify(net, allocation="none").events["rocof_hz_per_s"][0] == pytest.approx(0.55, rel=0.02)


def test_a_schedule_with_a_fingerprint_loads():
    schedule = ppi.load_schedule(STORED / "products_schedule_1")
    assert schedule.periods["payment"].tolist() == pytest.approx([3409.220087, 3352.268324])
    assert schedule.settlement["inertia_mws_h"]["Fir"] == 1000


def unfinished(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    (folder / "periods" / "000001.parquet").unlink()
    return folder


@pytest.mark.filterwarnings("ignore:Response offers")
def test_an_unfinished_schedule_on_the_flat_network_resumes(net, tmp_path):
    folder = unfinished("rocof_schedule_1", tmp_path)
    schedule = ppi.run_schedule(net, ROCOF, p_mw=DISPATCH, folder=folder, workers=1)
    assert schedule.periods["payment"].tolist() == pytest.approx([6551.428571, 6551.428571])
    net.gen["h_s"] *= 1.01
    with pytest.raises(ppi.InputError, match="changed: units"):
        ppi.run_schedule(net, ROCOF, p_mw=DISPATCH, folder=folder, workers=1)


def test_a_finished_grid_code_schedule_is_served_as_it_was_cleared(net, tmp_path):
    folder = shutil.copytree(STORED / "grid_code_schedule_1", tmp_path / "day")
    with pytest.warns(ppi.InertiaWarning, match="as pp_inertia 0.1.0 cleared it"):
        schedule = ppi.run_schedule(net, CODE, p_mw=DISPATCH, folder=folder, workers=1)
    assert schedule.settlement["payment"]["Ash"] == pytest.approx(2248.118315)


def test_an_unfinished_grid_code_schedule_is_not_resumed_on_a_grid_that_it_cannot_check(net, tmp_path):
    folder = unfinished("grid_code_schedule_1", tmp_path)
    net.load["q_mvar"] *= 1.2
    with pytest.raises(ppi.InputError, match="cannot be resumed. Use a new folder"):
        ppi.run_schedule(net, CODE, p_mw=DISPATCH, folder=folder, workers=1)


def test_a_result_keeps_the_constant_power_loads_that_it_was_cleared_with():
    net = ppi.load_grid(STORED / "products_result_1.json")
    stored = ppi.read_result(net)
    assert ppi.verify(net).events["rocof_hz_per_s"].tolist() == pytest.approx(stored.events["rocof_after_hz_per_s"])
    ppi.run_market(net)
    assert net.res_inertia_summary.cost["market"] == pytest.approx(stored.summary.cost["market"], rel=1e-3)
    assert ppi.read_result(net).requirement.zip_percent == (0, 0, 100)
    assert "res_inertia_set" not in net


def test_a_tender_folder_is_accepted_for_the_same_inputs_and_keeps_its_files(net, tmp_path):
    folder = shutil.copytree(STORED / "tender_1", tmp_path / "work")
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    code = replace(CODE, zip_percent=(0, 0, 100))
    tender = ppi.run_tender(net, code, p_mw=DISPATCH, folder=folder, workers=1)
    paid = {"Ash": 1434.959371, "Birch": 0, "Cedar": 834.294150}
    assert tender.owners["payment"].to_dict() == pytest.approx(paid, rel=0.005)
    assert {path: path.read_bytes() for path in stored} == stored
    with pytest.raises(ppi.InputError, match="changed: p_mw"):
        ppi.run_tender(net, code, p_mw=DISPATCH * 0.9, folder=folder, workers=1)
