"""Whatever enters the model enters the fingerprint of a result and of a schedule."""

import copy
import json
from dataclasses import dataclass, field, replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, ring, tables
from scipy import sparse

import pp_inertia as ppi
from pp_inertia.adapter.offers.book import read_offers
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.errors import Faults
from pp_inertia.results.fingerprint import differences, study_fingerprints

pytestmark = assumes
CODE = ppi.GridCode(0.4)
ROCOF = ppi.Rocof(0.35, "system")
HOUR = {"price_per_mws": pd.DataFrame({"offer 1": [2.5]}), "payment": "pay_as_bid", "workers": 1}


def offered():
    net = ring()
    ppi.create_event(net, 13, 200)
    ppi.create_offers(net, [13, 13], 20_000, [1.0, 2.0], owner=["Ash", "Birch"])
    ppi.create_response_offer(net, 13, 50, 5.0, 0.2, owner="Cedar")
    net.inertia_offer["headroom_mw"] = np.nan
    return net


@pytest.fixture(scope="module")
def cleared():
    net = offered()
    ppi.run_market(net, CODE, payment="pay_as_bid")
    return net


@pytest.fixture
def net(cleared):
    return copy.deepcopy(cleared)


def edits(net):
    """Each numeric input column in turn, changed a little in a copy of the net. Blanks and zeros get a value."""
    for name, frame in tables(net).items():
        if frame.empty or name.startswith(("res_", "_")):
            continue
        for column, cells in frame.select_dtypes("number").items():
            edited = copy.copy(net)
            step = 1 if cells.dtype.kind in "iu" else 0.01
            edited[name] = frame.assign(**{column: cells.fillna(0) + step * cells.abs().fillna(1).replace(0, 1)})
            yield f"{name}.{column}", edited


def is_stale(net):
    try:
        return bool(ppi.read_result(net).changed)
    except ppi.InputError:
        return True


def resumes(net, requirement, folder):
    try:
        ppi.run_schedule(net, requirement, folder=folder, **HOUR)
    except ppi.InputError:
        return False
    return True


def simulation_and_bids(net):
    check = ppi.verify(net, CODE, {13: 3000}, response_mw={0: 20}, duration_s=5)
    offers = read_offers(net, Faults(), [], ppi.GridCode.products)
    figures = [check.buses["rocof_hz_per_s"], check.frequency_hz["centre"] - 50, offers.bus, offers.true_price]
    bids = [offers.bids.capacity, offers.bids.price, offers.bids.slope, offers.headroom_mw]
    return np.concatenate([*figures, *bids])


def test_every_column_that_moves_the_simulation_or_the_bids_is_noticed(net, tmp_path):
    ppi.run_schedule(net, CODE, folder=tmp_path, **HOUR)
    assert not is_stale(net)
    assert resumes(net, CODE, tmp_path)
    before = simulation_and_bids(net)
    unnoticed, last_of_table = set(), {}
    for column, edited in edits(net):
        last_of_table[column.partition(".")[0]] = edited
        if not is_stale(edited):
            unnoticed.add(column)
            np.testing.assert_allclose(simulation_and_bids(edited), before, rtol=1e-7, atol=1e-10, err_msg=column)
    assert "line.max_i_ka" in unnoticed
    assert [table for table, edited in last_of_table.items() if resumes(edited, CODE, tmp_path)] == []


def test_a_flat_schedule_notices_what_enters_its_model_and_nothing_else(tmp_path):
    net = offered()
    ppi.run_schedule(net, ROCOF, folder=tmp_path, **HOUR)
    net.load["q_mvar"] *= 1.2
    net.bus["remark"] = "checked"
    assert resumes(net, ROCOF, tmp_path)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert not resumes(net, ROCOF, tmp_path)


def test_a_grid_code_schedule_notices_a_unit_that_runs_only_in_its_periods(tmp_path):
    net = offered()
    net.gen.loc[3, "in_service"] = False
    hour = {"in_service": pd.DataFrame({"gen 3": [1]}), "folder": tmp_path, "workers": 1}
    ppi.run_schedule(net, ppi.GridCode(5), **hour)
    pp.runpp(net, numba=False)
    ppi.run_schedule(net, ppi.GridCode(5), **hour)
    net.gen.loc[3, "vm_pu"] += 0.01
    with pytest.raises(ppi.InputError, match=r"changed: net\.gen\)"):
        ppi.run_schedule(net, ppi.GridCode(5), **hour)


def test_a_grid_code_folder_without_a_fingerprint_serves_only_if_it_is_finished(tmp_path):
    net = offered()
    code = ppi.GridCode(5)
    ppi.run_schedule(net, code, folder=tmp_path, **HOUR)
    manifest = json.loads((tmp_path / "schedule.json").read_text())
    del manifest["fingerprint"]
    manifest["terms"]["pp_inertia_version"] = "0.1.0"
    (tmp_path / "schedule.json").write_text(json.dumps(manifest))
    with pytest.warns(ppi.InertiaWarning, match="as pp_inertia 0.1.0 cleared it"):
        assert resumes(net, code, tmp_path)
    (tmp_path / "periods" / "000000.parquet").unlink()
    with pytest.raises(ppi.InputError, match="unfinished grid-code run of pp_inertia 0.1.0"):
        ppi.run_schedule(net, code, folder=tmp_path, **HOUR)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("inertia_offer", "headroom_mw", 0.0), ("ext_grid", "stabiliser", "none"), ("gen", "vm_pu", -1.0)],
)
def test_a_zero_for_a_blank_a_text_and_a_broken_power_flow_are_changes(net, table, column, value):
    net[table][column] = value
    assert ppi.read_result(net).changed == (f"net.{table}",)


def test_remarks_names_order_and_saving_are_no_change(net, tmp_path):
    net.bus = net.bus.iloc[::-1].assign(geo='{"coordinates": [1, 2], "type": "Point"}')
    net.gen = net.gen.iloc[::-1].assign(name="renamed", year=1987)
    pp.runpp(net, numba=False)
    assert ppi.read_result(net).changed == ()
    ppi.run_market(net)
    ppi.save_grid(net, tmp_path / "net.json")
    again = ppi.load_grid(tmp_path / "net.json")
    again.load["remark"] = "checked"
    assert ppi.read_result(again).changed == ()


def test_the_model_is_not_built_while_the_tables_match(net, tmp_path, monkeypatch):
    ppi.save_grid(net, tmp_path / "net.json")
    pp.runpp(net, numba=False)
    monkeypatch.setattr(ppi.GridCode, "study", lambda *_: pytest.fail("The model was built."))
    assert ppi.read_result(net).changed == ()
    assert ppi.read_result(ppi.load_grid(tmp_path / "net.json")).changed == ()


@dataclass
class Added:
    value: object
    memo_solves: list = field(default_factory=list)


class Plain:
    def __init__(self, gain):
        self.gain = gain


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (0.0, None),
        (np.array([1.0, 2.0]), np.array([2.0, 1.0])),
        (np.zeros(2), np.zeros(3)),
        ((-np.inf, 1.0), (np.inf, 1.0)),
        (np.nan, 0.0),
        (1j, -1j),
        ("lag", "lead"),
        ({"gain": [1.0]}, {"gain": [1.00001]}),
        (sparse.csr_array([[0.0, 1.0]]), sparse.csr_array([[1.0, 0.0]])),
        (pd.DataFrame({"p_mw": [1.0]}, [0]), pd.DataFrame({"p_mw": [1.0]}, [1])),
        (Plain(1.0), Plain(2.0)),
    ],
)
def test_a_field_that_is_added_to_the_model_is_covered(cleared, first, second):
    study = ROCOF.study(cleared, ModelOptions("machine"))

    def with_field(added):
        return study_fingerprints(replace(study, full=added))

    assert differences(with_field(Added(first)), with_field(Added(second))) == ["model"]
    assert differences(with_field(Added(first)), with_field(Added(copy.deepcopy(first), [1.0]))) == []
