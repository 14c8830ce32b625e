"""The awards in the user's own raw and dyr files."""

import difflib
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner
from nets import RING, assumes, constant_power

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
CODE = constant_power(0.4, device=ppi.Device(h_s=6, lagged=0.6))


@pytest.fixture(params=[b"\n", b"\r\n"])
def case(request, tmp_path):
    """With a byte of Windows text, and a dyr file whose last line has no end."""
    raw = RING.with_suffix(".raw").read_bytes().replace(b"BUS 21", b"B\xdcS 21")
    files = {"raw": tmp_path / "case.raw", "dyr": tmp_path / "case.dyr"}
    for path, data in zip(files.values(), (raw, RING.with_suffix(".dyr").read_bytes().rstrip()), strict=True):
        path.write_bytes(data.replace(b"\n", request.param))
    return files | {"encoding": "cp1252"}


def offered(case):
    net = ppi.load_grid(case["raw"], dyr=case["dyr"], encoding=case["encoding"])
    ppi.create_event(net, et="gen", element=1)
    ppi.create_offers(net, [13, 2, 14], [900, 900, 9000], [1, 1, 2], technology=["condenser", None, None])
    return net


def test_the_files_keep_every_byte_and_read_back_to_the_same_figures(case, tmp_path):
    net = offered(case)
    ppi.run_market(net, CODE, payment="pay_as_bid")
    raw, dyr = ppi.export_psse(net, tmp_path / "out", **case)
    old, new = (path.read_bytes().splitlines(keepends=True) for path in (case["raw"], raw))
    changes = [(kind, j2 - j1) for kind, _, _, j1, j2 in difflib.SequenceMatcher(None, old, new).get_opcodes()]
    assert [change for change in changes if change[0] != "equal"] == [("insert", 3)] * 3
    assert {line[-2:] == b"\r\n" for line in new} == {old[0].endswith(b"\r\n")}
    assert dyr.read_bytes().startswith(case["dyr"].read_bytes())

    back = ppi.load_grid(raw, dyr=dyr, encoding="cp1252")
    assert back.bus.at[21, "name"] == "BÜS 21"
    buses = range(1, 22)
    assert back.res_bus.filter(buses, axis=0).to_numpy() == pytest.approx(net.res_bus.filter(buses, axis=0), abs=1e-3)
    ppi.create_event(back, et="gen", element=1)
    found, expected = (ppi.verify(each, constant_power(9)) for each in (back, net))
    assert found.buses.rocof_hz_per_s.filter(buses).tolist() == pytest.approx(
        expected.buses.rocof_hz_per_s.filter(buses).tolist(), rel=1e-3
    )
    assert found.events.nadir_hz[0] == pytest.approx(expected.events.nadir_hz[0], abs=1e-3)


def test_what_the_models_cannot_state_is_in_the_table(case, tmp_path):
    net = offered(case)
    net.inertia_offer["headroom_mw"] = [None, 40, None]
    ppi.create_response_offer(net, 12, 20, 0.01, 0, 0.1, name="=fast", trigger_hz=49.95)
    ppi.run_tender(net, CODE, payment="pay_as_bid").add_to(net)
    with pytest.warns(ppi.InertiaWarning, match=r"(?s)fast response of 1 award.*limit on the power of 1 award"):
        ppi.export_psse(net, tmp_path / "out", **case)
    table = pd.read_csv(tmp_path / "out" / "case_awards.csv").set_index("bus")
    assert table.loc[12, ["response_mw", "trigger_hz"]].tolist() == [20, 49.95]
    assert table.loc[2, ["new_bus", "headroom_mw"]].tolist() == [23, 40]


def test_other_files_and_the_inputs_own_folder_are_refused(case, tmp_path):
    net = offered(case)
    with pytest.raises(ppi.InputError, match="has no awards"):
        ppi.export_psse(net, tmp_path / "out", **case)
    net.gen.loc[2, "h_s"] = 5.0
    ppi.run_market(net, CODE, payment="pay_as_bid")
    with pytest.raises(ppi.InputError, match="would overwrite the case"):
        ppi.export_psse(net, tmp_path, **case)
    with pytest.warns(ppi.InertiaWarning, match="differs from the files in gen row 2"):
        ppi.export_psse(net, tmp_path / "edited", **case)
    edits = [("raw", b"0.0045,0.045", b"0.0045,0.055", "line rows? 1"), ("dyr", b"4.2 0.0", b"3.2 0.0", "gen rows? 0")]
    for kind, old, new, rows in edits:
        other = tmp_path / f"other.{kind}"
        other.write_bytes(case[kind].read_bytes().replace(old, new))
        with pytest.raises(ppi.InputError, match=f"do not belong to this net.*{rows}"):
            ppi.export_psse(net, tmp_path / "out", **case | {kind: other})
        assert not (tmp_path / "out").exists()


def test_both_commands_write_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("ring.raw", "ring.dyr", "ring_bids.xlsx"):
        shutil.copy(RING.with_name(name), name)
    for command in (
        "clear ring.raw --dyr ring.dyr --offers ring_bids.xlsx --rocof 0.9 --window 0.5 -o r.json --psse first",
        "export-psse r.json --raw ring.raw --dyr ring.dyr -o second",
    ):
        result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    first, second, given = ((tmp_path / folder / "ring.dyr").read_text() for folder in ("first", "second", "."))
    assert first == second != given


def test_a_tender_without_contracts_still_writes_its_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [str(RING.with_name(name)) for name in ("ring.raw", "ring.dyr", "ring_bids.xlsx")]
    options = ["--rocof", "5", "--scope", "system", "--psse", "out", "--export", "tender.xlsx"]
    result = CliRunner().invoke(main, ["tender", files[0], "--dyr", files[1], "--offers", files[2], *options])
    assert result.exit_code == 0, result.output
    assert "nothing is written to out" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["tender.xlsx"]
