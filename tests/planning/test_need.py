"""assess_need against verify, and against a market with an offer at each bus."""

import copy
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import RING, assert_same_tables, assumes, ring, tables

import pp_inertia as ppi
from pp_inertia.clearing import open_market
from pp_inertia.cli.main import main

pytestmark = assumes
ROCOF = ppi.GridCode(0.8)
BOTH = ppi.GridCode(0.8, 49.2)


@pytest.fixture(scope="module")
def need():
    return ppi.assess_need(ring(), ROCOF)


@pytest.fixture(scope="module")
def with_response():
    return ppi.assess_need(ring(), BOTH, buses=[11, 14])


def meets(need, net, inertia=1.0, response=1.0):
    net = copy.deepcopy(net)
    for offer, row in need.response.iterrows():
        ppi.create_response_offer(net, int(row["bus"]), 1e4, 1.0, row["delay_s"], row["ramp_s"], index=offer)
    bought = (response * need.response["p_mw"]).to_dict()
    return ppi.verify(net, need.code, inertia * need.buses["inertia_mws"], response_mw=bought).met


def test_the_need_meets_the_code_and_three_percent_less_does_not(need, with_response):
    assert (need.response_mw, len(need.frontier)) == (0, 1)
    assert with_response.response_mw > 0
    for each in (need, with_response):
        assert each.met
        assert each.inertia_mws == pytest.approx(each.buses["inertia_mws"].sum())
        assert meets(each, ring())
        assert not meets(each, ring(), inertia=0.97)
        assert not meets(each, ring(), response=0.97) or not each.response_mw


def test_nothing_is_built_inside_a_transformer(need):
    assert need.buses.index.tolist() == [1, 2, 3, 4, 5, 11, 12, 13, 14, 15, 21]


def test_it_is_the_market_with_one_price_at_every_bus(need):
    net = ring()
    ppi.create_offers(net, need.buses.index, 1e5, 1.0, owner="anyone")
    ppi.run_market(net, ROCOF, payment="pay_as_bid")
    assert need.inertia_mws == pytest.approx(net.res_inertia_offer["inertia_mws"].sum(), rel=1e-3)
    price = net.res_bus_inertia.loc[need.buses.index, "price_per_mws"]
    np.testing.assert_allclose(need.buses["effectiveness"], price / price.max(), atol=0.02)


def test_a_bus_suffices_alone_at_its_size_and_not_below(need):
    alone = need.buses["alone_mws"]
    assert alone.min() >= need.inertia_mws * 0.999
    finite = alone[np.isfinite(alone)]
    assert len(finite) > 3
    for bus, mws in finite.items():
        assert ppi.verify(ring(), ROCOF, {bus: mws}).met
        assert not ppi.verify(ring(), ROCOF, {bus: 0.99 * mws}).met


def test_the_frontier_trades_inertia_against_response(with_response):
    frontier = with_response.frontier
    assert len(frontier) > 2
    assert frontier["inertia_mws"].is_monotonic_increasing
    assert frontier["response_mw"].is_monotonic_decreasing
    assert with_response.buses.index.tolist() == [11, 14]


def test_a_shortlist_finds_about_the_same(need, monkeypatch):
    monkeypatch.setattr(open_market, "FEWEST_BUSES", 2)
    monkeypatch.setattr(open_market, "BUSES_SQUARED", 0)
    short = ppi.assess_need(ring(), ROCOF)
    assert short.inertia_mws == pytest.approx(need.inertia_mws, rel=0.02)
    assert short.buses["alone_mws"].isna().any()
    assert short.buses["effectiveness"].notna().all()


def test_the_net_s_offers_and_order_do_not_count_and_it_is_not_changed(need):
    net = ring()
    ppi.create_offer(net, 11, 1e5, 0.001)
    net.bus = net.bus.iloc[::-1]
    before = tables(net)
    assert ppi.assess_need(net, ROCOF).inertia_mws == pytest.approx(need.inertia_mws, rel=1e-3)
    assert_same_tables(before, tables(net))


def test_contracts_of_the_need_leave_none(with_response):
    net = ring()
    with_response.add_to(net)
    again = ppi.assess_need(net, BOTH)
    assert (again.inertia_mws, again.response_mw, again.met) == (0, 0, True)
    assert "needs nothing" in str(again)


def test_a_zenith_needs_downward_response():
    net = ring()
    ppi.create_event(net, 13, -200)
    need = ppi.assess_need(net, ppi.GridCode(zenith_hz=50.3), buses=[13])
    assert (need.response["trigger_hz"] > 50).all()
    need.add_to(net)
    assert ppi.verify(net, need.code).limits["room"].item() == pytest.approx(0, abs=1e-3)


def test_the_need_of_several_snapshots_meets_each(need):
    light = ring()
    light.gen["h_s"] *= 0.8
    both = ppi.assess_need(ring(), ROCOF, snapshots={"heavy": ring(), "light": light})
    assert both.inertia_mws > need.inertia_mws
    assert meets(both, ring())
    assert meets(both, light)
    assert not meets(both, light, inertia=0.97)
    assert "in period light" in str(both)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"code": ppi.Rocof(1.0)}, "needs a GridCode"),
        ({"buses": [999]}, "999"),
        ({"buses": []}, "one or more buses"),
        ({"buses": 11}, "one or more buses"),
        ({"ramp_s": -1}, "ramp_s"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ppi.InputError, match=message):
        ppi.assess_need(ring(), **{"code": ROCOF} | arguments)


def test_buses_that_cannot_meet_the_code_are_refused():
    with pytest.raises(ppi.ClearingError, match="No amounts at these buses"):
        ppi.assess_need(ring(), ppi.GridCode(0.02), buses=[11])


@pytest.mark.parametrize("offered", [0, 500])
@pytest.mark.parametrize("run", [ppi.run_market, ppi.run_tender])
def test_a_market_that_cannot_be_met_says_what_would_meet_it(run, offered):
    net = ring()
    if offered:
        ppi.create_offer(net, 11, offered, 1.0, min_mws=offered)
    with pytest.raises(ppi.ClearingError, match="more inertia") as refusal:
        run(net, ROCOF)
    places = re.findall(r"([\d,]+) at bus (\d+)", str(refusal.value).partition("more inertia")[2])
    more = pd.Series({int(bus): float(mws.replace(",", "")) for mws, bus in places})
    assert ppi.verify(net, ROCOF, more.add(pd.Series({11: offered}), fill_value=0)).met
    assert not ppi.verify(net, ROCOF, (0.95 * more).add(pd.Series({11: offered}), fill_value=0)).met


def test_the_command_writes_an_invitation_whose_forms_load(tmp_path, with_response):
    invitation, report = tmp_path / "invitation.xlsx", tmp_path / "need.html"
    files = [f"{RING}.raw", "--dyr", f"{RING}.dyr", "--export", str(invitation), "--report", str(report)]
    done = CliRunner().invoke(main, ["need", *files, "--rocof", "0.8", "--nadir", "49.2", "--buses", "11,14"])
    assert done.exit_code == 0, done.output
    assert f"{with_response.inertia_mws:,.0f} MW·s" in done.output
    assert "Map of each bus" in report.read_text(encoding="utf-8")
    assert pd.read_excel(invitation, "buses")["effectiveness"].max() == 1

    workbook = openpyxl.load_workbook(invitation)
    workbook["offers"].append(["A1", "Ash", 11, 2000, 1.5, "condenser"])
    workbook["response"].append(["A2", "Ash", 14, 80, 20, 0.2, 0.8])
    workbook.save(invitation)
    net = ring()
    ppi.load_offers(net, invitation)
    ppi.load_response_offers(net, invitation)
    assert net.inertia_offer[["bus", "capacity_mws", "price_per_mws"]].to_numpy().tolist() == [[11, 2000, 1.5]]
    assert net.response_offer[["bus", "capacity_mw", "ramp_s"]].to_numpy().tolist() == [[14, 80, 0.8]]
