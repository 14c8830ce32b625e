"""Plans that are handed in to a grid code's market."""

import pandas as pd
import pytest
from click.testing import CliRunner
from nets import assert_same_tables, assumes, constant_power, ring, tables

import pp_inertia as ppi
from pp_inertia.cli.main import main
from pp_inertia.market.search.search import Search

pytestmark = assumes
CODE = constant_power(0.45, 49.55)
PLAN = {"allocation": {12: 6000, 14: 1000}, "response_mw": {0: 100}}


@pytest.fixture
def net():
    net = ring()
    ppi.create_event(net, et="gen", element=1, name="hydro")
    ppi.create_offers(net, [12, 14, 13], 7000, [1.0, 1.2, 9.0], owner=list("ABC"))
    ppi.create_response_offer(net, 12, 120, 20, 0.3, 1, "A", name="fast")
    ppi.create_response_offer(net, 12, 120, 10, 0.3, 4, "B", name="slow")
    ppi.create_response_offer(net, 13, 120, 30, 0.3, 1, "C")
    return net


def test_a_plan_wins_where_the_searches_find_none_as_cheap(net, monkeypatch):
    monkeypatch.setattr(Search, "next_wave", lambda _: [])
    assert ppi.verify(net, CODE, **PLAN).met
    ppi.run_market(net, CODE, payment="pay_as_bid")
    assert net.res_inertia_summary.cost["market"] > 9200
    ppi.run_market(net, candidates=[PLAN])
    assert net.res_inertia_summary.cost["market"] == pytest.approx(6000 * 1.0 + 1000 * 1.2 + 100 * 20)


def test_a_plan_bounds_a_payment_and_is_kept_for_the_next_run(net, monkeypatch, tmp_path):
    monkeypatch.setattr(Search, "next_wave", lambda _: [])
    without_a = {"allocation": {14: 7000}, "response_mw": {2: 100}}
    without_b = {"allocation": {12: 7000}, "response_mw": {0: 100}}
    ppi.run_market(net, CODE, candidates=[without_a, without_b])
    assert net.res_inertia_owner.payment["A"] == pytest.approx(7000 * 1.2 + 100 * 30)
    ppi.save_grid(net, tmp_path / "net.json")
    ppi.run_market(again := ppi.load_grid(tmp_path / "net.json"))
    assert again.res_inertia_owner.payment["A"] == pytest.approx(7000 * 1.2 + 100 * 30)


def test_each_plan_that_is_left_out_is_named_with_the_reason(net):
    net.inertia_offer["min_mws"] = [0, 0, 5000]
    plans = [{12: 10}, {12: 7001}, {11: 5}, {13: 10}, {"name": "Oak's", "response_mw": {7: 1}}, PLAN]
    ppi.run_market(net, CODE, payment="pay_as_bid", candidates=plans)
    notes = [note for note in ppi.read_result(net).notes if "candidate" in note]
    reasons = [
        "'candidates[0]' is left out: it misses the code, since after event 'hydro' at bus 3 its nadir is 49.",
        "'candidates[1]' is left out: it takes 7,001 MW·s at bus 12, where 7,000 are offered",
        "'candidates[2]' is left out: it takes 5 MW·s at bus 11, where 0 are offered",
        "'candidates[3]' is left out: no awards give just these amounts",
        '"Oak\'s" is left out: it takes 1 MW at the bus and ramp of response offer 7',
    ]
    assert [reason in note for reason, note in zip(reasons, notes, strict=True)] == [True] * 5


def test_a_convex_market_has_no_use_for_them(net):
    ppi.run_market(net, ppi.Rocof(5), candidates=[PLAN])
    assert net.res_inertia_run.optimality[0] == "global"
    assert "candidates are not used" in net.res_inertia_run.notes[0]


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ({12: 1.0}, "a list of plans"),
        ([[12, 1.0]], r"candidates\[0\] is a list"),
        ([PLAN, {12: -1}], r"candidates\[1\]: the allocation of bus 12 must be"),
        ([{"12": 1}], "no bus's index"),
        ([{"allocation": {}, 12: 1}], "has the key 12"),
        ([{"response_mw": [1]}], "must be a dict or Series"),
    ],
)
def test_what_is_no_plan_is_refused(net, candidates, message):
    before = tables(net)
    with pytest.raises(ppi.InputError, match=message):
        ppi.run_market(net, CODE, candidates=candidates)
    assert_same_tables(before, tables(net))


def test_a_sheet_has_several_plans_with_both_products(net, tmp_path):
    sheet = tmp_path / "plans.csv"
    sheet.write_text(
        "Plan;Node;Inertia (GWs);Offer;Response (MW)\nOak;12;6;fast;100\nOak;14;0,5;;\nOak;14;0,5;;\nElm;13;;;40\n"
    )
    assert ppi.read_candidates(net, sheet) == [
        {"name": "Oak", **PLAN},
        {"name": "Elm", "allocation": {}, "response_mw": {2: 40}},
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,response_mw\n12,5\n", "row 2: several response offers fit"),
        ("bus,response_mw\n14,5\n", "row 2: no response offer"),
        ("candidate,bus,inertia_mws\na,12,5\n,14,5\n", "row 3: the candidate is blank"),
        ("candidate,bus,inertia_mws\na,12,-5\n", "row 2: an amount is negative"),
        ("candidate,bus\na,12\n", "no column of amounts"),
    ],
)
def test_a_sheets_faults_are_named(net, tmp_path, text, message):
    (tmp_path / "plans.csv").write_text(text)
    with pytest.raises(ppi.InputError, match=message):
        ppi.read_candidates(net, tmp_path / "plans.csv")


def test_the_command_line_takes_the_sheet(net, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ppi.save_grid(net, "net.json")
    pd.DataFrame({"bus": [12], "mws": [10]}).to_csv("small.csv", index=False)
    command = ["clear", "net.json", "--rocof", "0.45", "--window", "0.5", "--candidates", "small.csv"]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 0
    assert "The candidate 'small' is left out: it misses the code" in result.stderr
    assert CliRunner().invoke(main, [*command, "--export", "small.csv"]).exit_code == 2
