"""Grid files: what loads, what is refused, and that loading runs nothing."""

import gc
import json
import os
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import PAPER, assert_same_tables, assumes, market_row, tables
from scipy.io import savemat

import pp_inertia as ppi
from pp_inertia.files import disk
from pp_inertia.files.grids import pandapower_json as grid_json
from pp_inertia.files.grids.source import empty_net

CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t110\t1\t1.1\t0.9;
\t2\t2\t0\t0\t0\t0\t1\t1\t0\t110\t1\t1.1\t0.9;
\t3\t1\t90\t0\t0\t0\t1\t1\t0\t110\t1\t1.1\t0.9;
];
mpc.gen = [
\t1\t50\t0\t99\t-99\t1\t100\t1\t100\t0\t0\t0\t0\t0\t0\t0\t0\t0\t0\t0\t0;
\t2\t40\t0\t99\t-99\t1\t100\t1\t80\t0\t0\t0\t0\t0\t0\t0\t0\t0\t0\t0\t0;
];
mpc.branch = [
\t1\t3\t0.01\t0.1\t0\t100\t0\t0\t0\t0\t1\t-360\t360;
\t2\t3\t0.01\t0.3\t0\t100\t0\t0\t0\t0\t1\t-360\t360;
];
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid.json"


@pytest.fixture
def trap(tmp_path, monkeypatch):
    """A module that the file will name, and that nothing may import."""
    (tmp_path / "authors_code.py").write_text("class Mine:\n    pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "authors_code", "_class": "Mine", "_object": '{"gain": 3}'}
    assert "authors_code" not in sys.modules


def to_excel(net, path):
    """Older versions of pandapower leave the file open."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)
        pp.to_excel(net, str(path))
        gc.collect()


def matrix_of_case(name):
    body = CASE.split(f"mpc.{name} = [")[1].split("]")[0]
    rows = body.split(";")[:-1]
    return np.array([row.split() for row in rows], float)


def clears(net):
    ppi.run_market(net, PAPER)
    return market_row(net)["payment"] == pytest.approx(284.43, abs=0.005)


@pytest.mark.parametrize("case", ["example_multivoltage", "case39", "mv_oberrhein"])
@pytest.mark.filterwarnings("ignore")
def test_the_decoder_gives_what_pandapowers_gives(case, path):
    pp.to_json(getattr(pn, case)(), str(path))
    ours = ppi.load_grid(path)
    theirs = pp.from_json(str(path))
    for name, frame in tables(theirs).items():
        if len(frame) and "object" not in frame:
            pd.testing.assert_frame_equal(
                ours[name].drop(columns="geo", errors="ignore"), frame.drop(columns="geo", errors="ignore"), obj=name
            )
    assert (ours.f_hz, ours.sn_mva, ours.std_types) == (theirs.f_hz, theirs.sn_mva, theirs.std_types)


@assumes
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding(net, path, encoding):
    net.name = "Zürich"
    path.write_bytes(json.dumps(json.loads(pp.to_json(net)), ensure_ascii=False).encode(encoding))
    if encoding.startswith("utf-8"):
        loaded = ppi.load_grid(path)
    else:
        with pytest.raises(ppi.InputError, match="not UTF-8 text.*--encoding"):
            ppi.load_grid(path)
        loaded = ppi.load_grid(path, encoding=encoding)
    assert loaded.name == "Zürich"
    assert clears(loaded)


def test_a_net_saved_by_pandapower_2(net, path):
    document = json.loads(pp.to_json(net))
    entries = document["_object"]
    del entries["format_version"]
    entries["version"] = "2.8.0"
    for name in [name for name in entries if any(part in name for part in ("_dc", "vsc", "ssc", "svc", "tcsc"))]:
        del entries[name]
    old = {
        "bus": net.bus.drop(columns="geo"),
        "trafo": net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"], errors="ignore").assign(
            tap_phase_shifter=False
        ),
        "bus_geodata": pd.DataFrame({"x": net.bus.index.astype(float), "y": 2.0, "coords": None}, net.bus.index),
    }
    entries |= {name: json.loads(json.dumps(frame, cls=pp.io_utils.PPJSONEncoder)) for name, frame in old.items()}
    path.write_text(json.dumps({**document, "_object": json.dumps(entries)}))
    loaded = ppi.load_grid(path)
    assert clears(loaded)
    assert json.loads(loaded.bus.at[4, "geo"])["coordinates"] == [4, 2]


def test_objects_are_never_imported_and_are_written_back(net, path, trap):
    pandapower.control.ConstControl(net, "load", "p_mw", [0])
    net.controller.loc[1] = [trap, *net.controller.iloc[0, 1:]]
    net.bus["note"] = [trap, json.dumps(trap), [trap], *[None] * 9]
    net["extra"] = trap
    net.std_types["line"]["odd"] = {"inner": trap}
    path.write_text(pp.to_json(net))
    loaded = ppi.load_grid(path)
    assert clears(loaded)
    ppi.save_grid(loaded, path)
    before = json.loads(pp.to_json(net))["_object"]
    after = json.loads(path.read_text())["_object"]
    for name in ("extra", "std_types", "controller", "bus"):
        assert after[name] == before[name]


def test_pandapowers_own_controllers_come_back_to_life_from_the_output(net, path):
    pandapower.control.ConstControl(net, "load", "p_mw", [0])
    path.write_text(pp.to_json(net))
    ppi.save_grid(ppi.load_grid(path), path)
    assert isinstance(pp.from_json(str(path)).controller.at[0, "object"], pandapower.control.ConstControl)


def test_a_table_that_names_a_path_is_not_read(net, path, tmp_path):
    other = tmp_path / "other.json"
    other.write_text(net.gen.to_json(orient="split"))
    document = json.loads(pp.to_json(net))
    document["_object"]["gen"]["_object"] = str(other)
    path.write_text(json.dumps(document))
    with pytest.raises(ppi.InputError, match="table gen is not JSON"):
        ppi.load_grid(path)


def test_a_blank_flag_in_a_file_is_not_taken_for_false(net, path):
    path.write_text(pp.to_json(net).replace("1.0,true,", "1.0,null,", 1))
    with pytest.raises(ppi.InputError, match="row 0: in_service is neither True nor False"):
        ppi.inspect_net(ppi.load_grid(path))


def test_pandapower_excel_without_importing(net, tmp_path, trap):
    net.controller.loc[0, ["object", "in_service", "recycle"]] = [trap, True, False]
    to_excel(net, tmp_path / "grid.xlsx")
    loaded = ppi.load_grid(tmp_path / "grid.xlsx")
    assert clears(loaded)
    assert loaded.controller.at[0, "object"] == trap


@assumes
def test_a_result_survives_pandapower_excel(net, tmp_path):
    ppi.run_market(net, PAPER)
    to_excel(net, tmp_path / "grid.xlsx")
    loaded = ppi.load_grid(tmp_path / "grid.xlsx")
    ppi.run_market(loaded)
    assert str(ppi.read_result(loaded)) == str(ppi.read_result(net))


@assumes
@pytest.mark.parametrize("ending", ["m", "mat"])
def test_matpower(tmp_path, ending):
    (tmp_path / "tiny.m").write_text(CASE)
    matrices = {name: matrix_of_case(name) for name in ("bus", "gen", "branch")}
    savemat(tmp_path / "tiny.mat", {"mpc": {"version": "2", "baseMVA": 100.0, **matrices}})
    with pytest.warns(ppi.InertiaWarning, match="50 Hz is assumed"):
        ppi.load_grid(tmp_path / f"tiny.{ending}")
    net = ppi.load_grid(tmp_path / f"tiny.{ending}", f_hz=60)
    assert net.f_hz == 60
    assert ppi.reduce_network(net).laplacian.to_numpy() == pytest.approx(100 / 0.4 * np.array([[1, -1], [-1, 1]]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("grid.json", b" \n", "is empty"),
        ("grid.json", b'{"_module": "pandapower.auxiliary", "_cla', "truncated"),
        ("grid.json", b"{}", "no pandapower net"),
        ("grid.json", b"[1, 2]", "no pandapower net"),
        ("grid.json", b"bus,capacity\n", "is not JSON"),
        ("grid.json", b"[" * 100 + b"]" * 100, "nested deeper than the limit"),
        ("grid.json", b"[" * 100_000, "nested deeper than the limit"),
        ("grid.json", pickle.dumps({"bus": 1}), "not UTF-8 text"),
        ("grid.p", pickle.dumps({"bus": 1}, 0), "is a pickle"),
        (
            "grid.json",
            b'{"bus": {"_module": "pandas", "_class": "DataFrame", "_object": "[]"}}',
            "table bus is damaged",
        ),
        ("grid.json", b'{"bus": {"_module": "os", "_class": "system", "_object": "ls"}}', "bus is not a table"),
        ("tiny.m", CASE[:-40].encode(), "no complete table mpc.branch"),
        ("tiny.m", CASE.encode() + b"mpc.branch(:, 4) = mpc.branch(:, 4) / 121;", "MATLAB code"),
        ("tiny.mat", b"not a matrix", "cannot be read as a MATPOWER case"),
    ],
    ids=range(14),
)
def test_bad_files_name_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ppi.InputError, match=message):
        ppi.load_grid(tmp_path / name)


def test_missing_files_and_files_beyond_the_limits(net, path, monkeypatch):
    with pytest.raises(ppi.InputError, match="No such file"):
        ppi.load_grid(path)
    with path.open("wb") as file:
        file.truncate(disk.MOST_BYTES + 1)
    with pytest.raises(ppi.InputError, match="limit of 500 MB"):
        ppi.load_grid(path)
    net.name = "not the bundled file, which conftest.py decodes only once"
    ppi.save_grid(net, path)
    monkeypatch.setattr(grid_json, "MOST_ROWS", 11)
    with pytest.raises(ppi.InputError, match="table bus has more than the limit of 11 rows"):
        ppi.load_grid(path)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_leaves_the_old_file_whole(net, path, monkeypatch, failure):
    path.write_text("old")

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((KeyboardInterrupt, ppi.InputError)):
        ppi.save_grid(net, path)
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")


def test_saving_keeps_a_link_and_its_permissions(net, path):
    real = path.with_name("real.json")
    real.touch(0o600)
    path.symlink_to(real)
    before = tables(net)
    ppi.save_grid(net, path)
    assert (path.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o600)
    assert clears(ppi.load_grid(real))
    assert_same_tables(tables(net), before)


def test_results_stored_in_format_1_still_open():
    stored = Path(__file__).parents[1] / "stored"
    net = ppi.load_grid(stored / "result_1.json")
    assert ppi.read_result(net).owners.at["4c", "payment"] == pytest.approx(100)
    ppi.run_market(net)
    assert market_row(net)["payment"] == pytest.approx(284.43, abs=0.005)
    schedule = ppi.load_schedule(stored / "schedule_1")
    assert schedule.periods["payment"].tolist() == pytest.approx([284.43 / 2] * 2, abs=0.005)
    assert schedule.settlement.at["4c", "payment"] == pytest.approx(100)


@pytest.mark.parametrize("kind", ["Characteristic", "SplineCharacteristic"])
def test_tap_dependent_impedances_of_pandapower_2(net, path, kind):
    curve = getattr(pandapower.control, kind)(net, np.array([-2, 0, 2]), [12.0, 15.0, 25.0])
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_dependent_impedance=True,
        vk_percent_characteristic=curve.index,
        vkr_percent_characteristic=None,
        tap_pos=1.0,
    )
    path.write_text(pp.to_json(net))
    laplacian = ppi.reduce_network(ppi.load_grid(path)).laplacian
    pd.testing.assert_frame_equal(laplacian, ppi.reduce_network(net).laplacian)
    assert laplacian.at[2, 2] < 0.9 * ppi.reduce_network(ppi.three_region()).laplacian.at[2, 2]


def test_a_name_that_looks_like_a_marker_stays_a_text(net, path, trap):
    for name in ("my_module", json.dumps(trap)):
        net.name = name
        ppi.save_grid(net, path)
        assert ppi.load_grid(path).name == name


@pytest.mark.parametrize("make", [ppi.three_region, ppi.windy_case39, empty_net])
def test_nets_from_a_cache_share_nothing(make):
    first = make()
    second = make()
    for name, table in tables(first).items():
        assert not np.shares_memory(table.index.to_numpy(), second[name].index.to_numpy()), name
        assert not np.shares_memory(table.columns.to_numpy(), second[name].columns.to_numpy()), name
    first.std_types["line"]["mine"] = {}
    first.user_pf_options["init"] = "flat"
    third = make()
    assert "mine" not in third.std_types["line"]
    assert "init" not in third.user_pf_options


def test_a_controller_of_pandapower_2_1(net, path, trap):
    document = json.loads(pp.to_json(net))
    table = pd.DataFrame({"controller": [trap], "in_service": True, "order": 0.0, "level": 0, "recycle": False})
    document["_object"] |= {
        "version": "2.1.0",
        "controller": json.loads(json.dumps(table, cls=pp.io_utils.PPJSONEncoder)),
    }
    del document["_object"]["format_version"]
    path.write_text(json.dumps(document))
    loaded = ppi.load_grid(path)
    assert clears(loaded)
    assert loaded.controller.at[0, "object"] == trap
