"""Sheets of operating measures, and the command line."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner
from measures import night
from nets import assumes

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes
CURTAILMENT = "Bidder;Unit;Bus;Max reduction (GW);Price (€/MWh)\nAsh;unit 1 at 2;2;0,2;20\n"
COMMITMENT = "Owner,Machine,Output (MW),Price (k€/h)\nOwner of 2,unit 1 at 4,40,0.6\nOwner of 3,UNIT A AT 5,,0.9\n"


def without_measures():
    net = night()
    del net["curtailment_offer"], net["commitment_offer"]
    return net


def assert_has_the_measures(net):
    for table in ("curtailment_offer", "commitment_offer"):
        pd.testing.assert_frame_equal(net[table], night()[table], check_like=True)


def test_sheets_in_everyday_words(tmp_path):
    net = without_measures()
    for text, load in ((CURTAILMENT, ppi.load_curtailment_offers), (COMMITMENT, ppi.load_commitment_offers)):
        (tmp_path / "bids.csv").write_text(text, encoding="utf-8")
        load(net, tmp_path / "bids.csv")
    assert_has_the_measures(net)


def test_one_workbook_has_all_bids(tmp_path):
    source, path = night(), tmp_path / "bids.xlsx"
    with pd.ExcelWriter(path) as writer:
        for lot, table in enumerate(("commitment_offer", "inertia_offer", "curtailment_offer")):
            source[table].to_excel(writer, sheet_name=f"Lot {lot}", index=False)
    net = without_measures()
    for load in (ppi.load_offers, ppi.load_curtailment_offers, ppi.load_commitment_offers):
        load(net, path)
    assert_has_the_measures(net)
    assert len(net.inertia_offer) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unit 1 at 2", "unit 9", "row 2: no unit is named 'unit 9'"),
        (";2;", ";3;", "row 2: the bus is not that of the unit"),
        ("unit 1 at 2;2", "unit 1 at 1;1", "row 2: an ext_grid is a slack"),
        ("€/MWh", "€/MW/year", "price_per_mwh"),
        (";20", ";", "row 2: price_per_mwh is missing"),
    ],
)
def test_a_wrong_sheet_changes_nothing(tmp_path, old, new, message):
    net = night()
    (tmp_path / "bids.csv").write_text(CURTAILMENT.replace(old, new), encoding="utf-8")
    with pytest.raises(ppi.InputError, match=message):
        ppi.load_curtailment_offers(net, tmp_path / "bids.csv")
    assert_has_the_measures(net)


@pytest.mark.parametrize("command", ["clear", "tender"])
def test_the_command_line(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    ppi.save_grid(without_measures(), "grid.json")
    (tmp_path / "less.csv").write_text(CURTAILMENT, encoding="utf-8")
    (tmp_path / "more.csv").write_text(COMMITMENT, encoding="utf-8")
    arguments = f"{command} grid.json --curtailment less.csv --commitment more.csv --rocof 1.4 --window 0.5".split()
    printed = CliRunner().invoke(main, [*arguments, "--export", "out.xlsx"], catch_exceptions=False).stdout
    assert all(text in printed for text in ("Redispatch alone would", "Curtailment", "Commitment", "redispatch"))
    assert pd.read_excel("out.xlsx", "commitment")["on"].any()
    if command == "clear":
        tables = json.loads(CliRunner().invoke(main, [*arguments, "--json"], catch_exceptions=False).stdout)
        assert len(tables["curtailment"]) == 1
