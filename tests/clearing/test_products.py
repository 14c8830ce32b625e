"""Markets with triggers, condensers, groups and all four limits."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import RING, assumes, constant_power, ring
from one_mass import Response, frequency_hz, one_bus
from scipy.optimize import brentq

import pp_inertia as ppi
from pp_inertia.cli.main import main

pytestmark = assumes


def with_loss(*sizes):
    net = one_bus()
    for p_mw in sizes:
        ppi.create_event(net, 0, p_mw)
    return net


def test_the_steady_state_buys_response_that_lasts_in_each_direction():
    """The governors give 400 MW/Hz, so 80 MW at the limit."""
    net = with_loss(100, -120)
    ppi.create_offer(net, 0, 5000, 1e-3)
    ppi.create_response_offer(net, 0, 100, 0.1, trigger_hz=49.9, duration_s=5)
    for price in (1, 2):
        ppi.create_response_offer(net, 0, 100, price, trigger_hz=49.9)
        ppi.create_response_offer(net, 0, 100, 3 * price, trigger_hz=50.1)
    ppi.run_market(net, constant_power(steady_state_deviation_hz=0.2))
    assert net.res_inertia_offer.inertia_mws[0] == 0
    assert net.res_response_offer.p_mw.tolist() == pytest.approx([0, 20, 40, 0, 0], rel=1e-4)
    assert net.res_response_offer.payment.tolist() == pytest.approx([0, 40, 240, 0, 0], rel=1e-3)
    assert net.res_inertia_limit.price["steady_state"] == pytest.approx(400 * (1 + 3), rel=1e-3)
    assert ppi.verify(net).events.steady_state_hz.tolist() == pytest.approx([49.8, 50.2])


def test_a_zenith_buys_the_least_downward_response():
    net = with_loss(-100)
    terms = {"delay_s": 0.2, "trigger_hz": 50.2}
    ppi.create_response_offer(net, 0, 200, 0.1)
    ppi.create_response_offer(net, 0, 200, 1.0, **terms)
    ppi.run_market(net, ppi.GridCode(zenith_hz=50.45), payment="pay_as_bid")
    least = brentq(lambda mw: frequency_hz(-100, [Response(mw, **terms)], end_s=8).max() - 50.45, 1, 99, rtol=1e-4)
    assert net.res_response_offer.p_mw.tolist() == pytest.approx([0, least], rel=0.01)
    assert "its zenith from 50.6" in str(ppi.read_result(net))


@pytest.mark.parametrize(
    ("p_mw", "limit", "advice"),
    [
        (100, {"steady_state_deviation_hz": 0.2}, r"inertia cannot move that; lasting upward response \(no duration_s"),
        (-100, {"zenith_hz": 50.2}, "downward response, with a trigger_hz above 50 Hz could help"),
    ],
)
def test_a_limit_that_no_offer_can_help_names_the_product_that_could(p_mw, limit, advice):
    net = with_loss(p_mw)
    ppi.create_offer(net, 0, 500, 1.0)
    ppi.create_response_offer(net, 0, 100, 1.0, duration_s=5)
    with pytest.raises(ppi.ClearingError, match=advice):
        ppi.run_market(net, ppi.GridCode(**limit))
    with pytest.warns(ppi.InertiaWarning, match=advice):
        ppi.run_market(net, ppi.GridCode(**limit), shortfall_price_per_mws=0.01)


def test_upward_and_downward_response_each_have_a_converters_headroom():
    net = with_loss(110, -110)
    for trigger_hz in (49.9, 50.1):
        ppi.create_response_offer(net, 0, 99, 1, owner="a", trigger_hz=trigger_hz, converter="c", headroom_mw=25)
        ppi.create_response_offer(net, 0, 99, 2, owner="b", trigger_hz=trigger_hz)
    ppi.run_market(net, constant_power(steady_state_deviation_hz=0.2), payment="pay_as_bid")
    assert net.res_response_offer.p_mw.tolist() == pytest.approx([25, 5, 25, 5], rel=1e-3)


@pytest.mark.parametrize(("p_max_pu", "winner"), [(None, 1), (0.02, 0)])
def test_a_dearer_condenser_wins_where_the_converter_runs_out_of_power(p_max_pu, winner):
    net = with_loss(100)
    ppi.create_offers(net, [0, 0], 20_000, [1.5, 1.0], technology=["condenser", "converter"], x_pu=0.02)
    ppi.run_market(net, ppi.GridCode(0.3, device=ppi.Device(p_max_pu=p_max_pu)))
    assert (net.res_inertia_offer.inertia_mws > 0).tolist() == [winner == 0, winner == 1]
    assert ppi.verify(net).limits.room["rocof"] == pytest.approx(0, abs=1e-4)
    absent = net.res_inertia_owner.cost.idxmax()
    assert ppi.verify(net, allocation=f"without {absent}").limits.room["rocof"] == pytest.approx(0, abs=1e-3)


def test_a_result_of_the_first_instant_is_verified_with_its_technologies():
    def steepest(technology):
        net = with_loss(100)
        ppi.create_offer(net, 0, 20_000, 1.0, technology=technology, x_pu=0.01)
        ppi.run_market(net, ppi.Rocof(0.25), payment="pay_as_bid")
        return ppi.verify(net, device=ppi.Device(p_max_pu=1e-6)).events.centre_rocof_hz_per_s[0]

    assert steepest("condenser") < 0.25 < 0.45 < steepest("converter")


def levels():
    """Two triggers, of which the earlier is dearer and ends in a second dip."""
    net = with_loss(100)
    ppi.create_response_offer(net, 0, 90, 1.0, 0.2, 0.5, "Ash", trigger_hz=49.85, duration_s=2)
    ppi.create_response_offer(net, 0, 90, 0.9, 0.2, 1.0, "Elm", trigger_hz=49.62)
    return net, ppi.GridCode(nadir_hz=49.52)


def test_triggers_are_bought_as_cheaply_as_a_grid_search_finds():
    net, code = levels()
    ppi.run_market(net, code, shortfall_price_per_mws=1)
    cost = net.res_inertia_summary.cost["market"]
    assert ppi.verify(net).met
    for early_mw in np.linspace(0, 0.995 * cost, 9):
        assert not ppi.verify(net, response_mw={0: early_mw, 1: max(0.995 * cost - early_mw, 0) / 0.9}).met


SHEETS = {
    "offers": "Bidder,Bus,Inertia (MWs),Price,Technology,Reactance (%),Rating (MVA)\n"
    "Ash,13,4000,1.0,Synchronous condenser,15,500\nElm,12,4000,1.1,BESS,,\nOak,14,4000,1.2,Flywheel,,\n",
    "response": "Bidder,Bus,Power (MW),Price,Delay (ms),Ramp (s),"
    "Trigger frequency (Hz),Full at (Hz),Support duration (min)\n"
    "Fir,13,150,5,200,1,49.9,49.6,\nYew,14,150,6,200,1,49.8,,\nBox,12,150,1,0,1,49.8,,0.1\n"
    "Fir,13,150,5,200,1,50.1,,\nYew,14,150,6,200,1,50.1,50.3,\n",
    "events": "Name,Bus,Loss (MW),Group\n,13,70,station\n,14,60,station\nexport,12,-120,\n",
}
LIMITS = {"rocof_hz_per_s": 0.25, "nadir_hz": 49.6, "zenith_hz": 50.35, "steady_state_deviation_hz": 0.1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the outputs of one command."""
    folder = tmp_path_factory.mktemp("products")
    arguments = [RING.with_suffix(".raw"), "--dyr", RING.with_suffix(".dyr")]
    for kind, text in SHEETS.items():
        (folder / f"{kind}.csv").write_text(text)
        arguments += [f"--{kind}", folder / f"{kind}.csv"]
    for flag, limit in zip(("--rocof", "--nadir", "--zenith", "--steady-state"), LIMITS.values(), strict=True):
        arguments += [flag, limit]
    arguments += [
        "--shortfall-price",
        10,
        "--load-damping",
        1.5,
        "--device",
        "p_max_pu=0.1",
        "-o",
        folder / "result.json",
    ]
    arguments += ["--report", folder / "report.html", "--export", folder / "result.xlsx"]
    printed = CliRunner().invoke(main, ["clear", *map(str, arguments)], catch_exceptions=False)
    assert printed.exit_code == 0, printed.output
    (folder / "printed.txt").write_text(printed.output)
    return folder


def test_sheets_state_every_term(folder):
    net = ppi.load_grid(folder / "result.json")
    assert net.inertia_offer.technology.tolist() == ["condenser", "converter", None]
    assert net.inertia_offer.loc[0, ["x_pu", "sn_mva"]].tolist() == [0.15, 500]
    terms = net.response_offer[["delay_s", "trigger_hz", "full_hz", "duration_s"]].fillna(0).to_numpy()
    assert terms[[0, 2]].tolist() == [[0.2, 49.9, 49.6, 0], [0, 49.8, 0, 6]]
    assert "'Flywheel' is not known, and is taken as a converter" in (folder / "printed.txt").read_text()
    result = ppi.read_result(net)
    assert result.requirement == ppi.GridCode(
        **LIMITS, load_damping_percent_per_hz=1.5, device=ppi.Device(p_max_pu=0.1)
    )
    assert result.events.name.tolist() == ["station", "export"]
    assert result.limits.worst.tolist() == pytest.approx(ppi.verify(net).limits.worst.tolist())
    assert not result.changed


def test_the_outputs_show_each_limit_and_each_winners_power(folder):
    limits = pd.read_excel(folder / "result.xlsx", "limits", index_col=0)
    assert limits.limit.tolist() == pytest.approx(list(LIMITS.values()))
    assert ((limits.price > 0) == (limits.room < 1e-4)).all()
    page = (folder / "report.html").read_text()
    for title in ("RoCoF", "nadir", "zenith", "steady-state deviation"):
        assert f"worst event for the {title}" in page
    assert "Its limit (MW)" in page
    assert "Trigger (Hz)" in page
    checked = CliRunner().invoke(main, ["verify", str(folder / "result.json"), "--json"], catch_exceptions=False)
    assert json.loads(checked.stdout)["events"][1]["steady_state_hz"] == pytest.approx(50.1, abs=1e-4)


def test_a_limits_price_is_what_loosening_it_saves(folder):
    net = ppi.load_grid(folder / "result.json")
    code, cost, price = (
        ppi.read_result(net).requirement,
        net.res_inertia_summary.cost["market"],
        net.res_inertia_limit.price,
    )
    ppi.run_market(net, code.with_limit(0.2502), payment="pay_as_bid")
    assert cost - net.res_inertia_summary.cost["market"] == pytest.approx(0.0002 * price["rocof"], rel=0.02)
    assert price["rocof"] > 0


@pytest.mark.usefixtures("few_false_bids")
def test_schedules_tenders_and_audits_take_the_terms():
    net = ring()
    ppi.create_event(net, et="gen", element=1, group="two")
    ppi.create_event(net, 13, 30, group="two")
    for price in (1, 2):
        ppi.create_response_offer(net, 13, 200, price, trigger_hz=49.9, full_hz=49.8)
    code = ppi.GridCode(steady_state_deviation_hz=0.2, load_damping_percent_per_hz=1)
    dispatch = pd.DataFrame({net.gen.name[1]: net.gen.p_mw[1] * np.array([0.95, 1.0])})
    by_period = ppi.run_schedule(net, code, p_mw=dispatch, workers=1).periods.response_mw
    tender = ppi.run_tender(net, code, p_mw=dispatch)
    cleared = copy.deepcopy(net)
    ppi.run_market(cleared, code)
    award = cleared.res_response_offer.p_mw[0]
    assert 0 < by_period[0] < by_period[1] == pytest.approx(award, rel=1e-4)
    assert tender.response.p_mw[0] == pytest.approx(award, rel=1e-4)
    assert ppi.audit_market(cleared).bills.payment["vcg"] == pytest.approx(2 * award, rel=1e-3)
