"""The GridCode market, against published figures, a fresh LP on its stored set, and the simulation."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from nets import assert_same_tables, assumes, ring, tables
from scipy.optimize import linprog

import pp_inertia as ppi
from pp_inertia.clearing import code_market

pytestmark = assumes
CODE = ppi.GridCode(0.45, 49.55)


def offered():
    net = ring()
    ppi.create_event(net, et="gen", element=1, name="hydro")
    ppi.create_offers(net, [11, 12, 13, 14, 14], 1500, [1.0, 1.2, 1.5, 0.9, 1.3], owner=list("ABCAD"))
    for bus, price, ramp, owner in ((12, 20, 1, "B"), (13, 24, 1, "C"), (15, 12, 4, "E"), (12, 30, 1, "D")):
        ppi.create_response_offer(net, bus, 60, price, 0.3, ramp, owner)
    return net


@pytest.fixture(scope="module")
def first():
    ppi.run_market(net := offered(), CODE)
    return net


@pytest.fixture
def net(first):
    return copy.deepcopy(first)


def by_lp(net, absent=None):
    """The least cost over the stored set, from the tables alone."""
    inertia, response = net.inertia_offer, net.response_offer
    sites = [f"mws at {bus}" for bus in inertia.bus]
    sites += [f"mw at {row.bus} after {row.delay_s:g} over {row.ramp_s:g}" for row in response.itertuples()]
    capacity = np.r_[inertia.capacity_mws, response.capacity_mw] * (np.r_[inertia.owner, response.owner] != absent)
    price, bounds = np.r_[inertia.price_per_mws, response.price_per_mw], np.c_[0 * capacity, capacity]
    solved = [
        linprog(price, -planes[sites], planes.constant_mws - planes.required_mws, bounds=bounds)
        for _, planes in net.res_inertia_set.groupby("piece")
    ]
    return min(each.fun for each in solved if each.success)


def test_the_awards_are_verified_and_anyone_can_check_the_payments(net):
    result, check = ppi.read_result(net), ppi.verify(net)
    assert result.met
    assert check.met
    assert result.run["proven"]
    assert not ppi.verify(net, allocation="none").met
    assert not ppi.verify(net, response_mw={}).met
    assert 0 <= result.summary.room["market"] < 0.04
    assert result.events.nadir_after_hz[0] == pytest.approx(check.events.nadir_hz[0], abs=1e-9)
    assert result.summary.cost["market"] == pytest.approx(by_lp(net), rel=1e-8)
    for owner, profit in result.owners.profit.items():
        assert profit == pytest.approx(by_lp(net, owner) - by_lp(net), abs=1e-4)
    assert result.offers.payment.sum() + result.response.payment.sum() == pytest.approx(result.owners.payment.sum())
    assert ppi.simulate(net, et="gen", element=1).summary.nadir_hz["market"] == pytest.approx(49.55, abs=0.02)


def test_a_set_of_several_pieces_is_stored_checked_and_audited(tmp_path, monkeypatch):
    ppi.create_event(net := ring(), et="gen", element=2)
    ppi.create_offers(net, [11, 12, 13, 14, 15], 9000, 1.0, owner=list("ABCDE"))
    ppi.create_response_offer(net, 11, 0.0, 1.0, owner="A")
    ppi.run_market(net, ppi.GridCode(0.18))
    assert net.res_inertia_set.piece.nunique() > 1
    ppi.save_grid(net, tmp_path / "result.json")
    monkeypatch.setattr(code_market, "allowed_set", lambda *_: 1 / 0)
    net = ppi.load_grid(tmp_path / "result.json")
    for cheap in range(5):
        net.inertia_offer.price_per_mws = np.where(np.arange(5) == cheap, 0.3, 1.0)
        ppi.run_market(net)
        assert ppi.verify(net).met
        assert net.res_inertia_run.proven[0]
        for owner, profit in net.res_inertia_owner.profit.items():
            assert profit == pytest.approx(by_lp(net, owner) - by_lp(net), abs=1e-4)
    audit = ppi.audit_market(net, owners=["E"])
    assert audit.gains.gain["E", "vcg"] == 0
    assert audit.bills.payment.pay_as_bid <= audit.bills.payment.core <= audit.bills.payment.vcg + 1e-6


def test_new_prices_need_one_simulation_and_a_new_grid_needs_all(net, monkeypatch):
    ppi.run_market(net)
    before, runs, simulated = net.res_inertia_summary.worst_case, [], code_market.simulated
    monkeypatch.setattr(code_market, "simulated", lambda *given: runs.append(1) or simulated(*given))
    net.inertia_offer.price_per_mws *= [2, 1, 1, 3, 1]
    ppi.run_market(net)
    assert len(runs) == 1
    assert net.res_inertia_summary.worst_case[["none", "regulatory"]].equals(before[["none", "regulatory"]])
    net.gen.loc[1, "p_mw"] *= 0.5
    ppi.run_market(net)
    assert net.res_inertia_event.rocof_before_hz_per_s[0] == ppi.verify(net, allocation="none").events.rocof_hz_per_s[0]


def test_the_set_does_not_depend_on_the_bids(first):
    net = offered()
    net.inertia_offer[["price_per_mws", "capacity_mws"]] *= 3.0, 2.0
    net.response_offer.capacity_mw *= 1.5
    ppi.run_market(net, CODE)
    pd.testing.assert_frame_equal(net.res_inertia_set, first.res_inertia_set)


def test_a_saved_set_is_used_again_unless_it_or_the_grid_has_changed(net, tmp_path, monkeypatch):
    ppi.save_grid(net, tmp_path / "result.json")
    monkeypatch.setattr(code_market, "allowed_set", lambda *_: 1 / 0)
    ppi.run_market(again := ppi.load_grid(tmp_path / "result.json"))
    np.testing.assert_allclose(again.res_inertia_owner.payment, net.res_inertia_owner.payment, rtol=1e-9)
    again.res_inertia_set.loc[0, "constant_mws"] += 1
    net.gen.loc[0, "governor"] = "TGOV1 0.05 0.9 1 0 2 6.5 0"
    assert ppi.read_result(net).changed == ("net.gen",)
    for changed in (again, net):
        with pytest.raises(ZeroDivisionError):
            ppi.run_market(changed)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from("ABCDE"), st.floats(0.3, 3), st.floats(0.3, 3), st.floats(0, 1))
def test_no_owner_gains_by_misreporting(first, owner, inertia, response, capacity):
    net, cost = copy.deepcopy(first), 0.0
    net.inertia_offer.loc[net.inertia_offer.owner == owner, ["price_per_mws", "capacity_mws"]] *= inertia, capacity
    net.response_offer.loc[net.response_offer.owner == owner, ["price_per_mw", "capacity_mw"]] *= response, capacity
    ppi.run_market(net, CODE, shortfall_price_per_mws=1e4)
    cost += (first.inertia_offer.price_per_mws * net.res_inertia_offer.inertia_mws)[
        net.inertia_offer.owner == owner
    ].sum()
    cost += (first.response_offer.price_per_mw * net.res_response_offer.p_mw)[net.response_offer.owner == owner].sum()
    assert net.res_inertia_owner.payment[owner] - cost <= first.res_inertia_owner.profit[owner] + 1e-4


def single_bus(mws, loss):
    net = pp.create_empty_network(f_hz=50)
    data = {"inertia_mws": mws, "damping_mw_per_hz": 0.0, "xds_pu": 0.2}
    pp.create_gen(net, pp.create_bus(net, 400), 0, sn_mva=mws, slack=True, **data)
    ppi.create_event(net, 0, loss)
    return net


def test_the_results_of_badesa_teng_and_strbac():
    code = ppi.GridCode(nadir_hz=49.2)
    small, large = single_bus(4200, 100), single_bus(63_000, 1800)
    ppi.create_response_offer(small, 0, 1000, 1, ramp_s=10)
    ppi.run_market(small, code, payment="nodal")
    assert small.res_response_offer.p_mw[0] == pytest.approx(372.02, rel=1e-3)

    ppi.create_response_offer(large, 0, 4050, 1, ramp_s=7)
    ppi.create_response_offer(large, 0, 5000, 7.84, ramp_s=10)
    assert 50 - ppi.verify(large, code, response_mw={0: 4050, 1: 2250}).events.nadir_hz[0] == pytest.approx(
        0.8, rel=1e-3
    )
    ppi.create_offer(large, 0, 5000, 100)
    ppi.run_market(large, code, payment="nodal")
    np.testing.assert_allclose(large.res_response_offer.p_mw, [4050, 2250], rtol=1e-3)
    prices = [large.res_bus_inertia.price_per_mws[0], *large.res_response_offer.price_per_mw]
    np.testing.assert_allclose(prices, [1, 11.2, 7.84], rtol=1e-3)


def test_one_converter_has_one_headroom(net):
    taken = 2 * CODE.rocof_hz_per_s / 50
    net.inertia_offer.loc[1, ["converter", "price_per_mws"]] = "B1", 0.1
    net.response_offer.loc[0, ["converter", "headroom_mw"]] = "B1", 50.0
    ppi.run_market(net)
    assert taken * net.res_inertia_offer.inertia_mws[1] + net.res_response_offer.p_mw[0] == pytest.approx(50)
    assert net.res_inertia_run.gap[0] < 1e-9
    net.inertia_offer.loc[0, "converter"] = "B1"
    with pytest.raises(ppi.InputError, match="several owners"):
        ppi.run_market(net)


def test_sloped_bids_meet_their_price(net):
    net.inertia_offer["price_slope_per_mws2"] = 2e-3
    ppi.run_market(net)
    offers = ppi.read_result(net).offers.query("0 < inertia_mws < capacity_mws")
    assert len(offers) > 1
    marginal = offers.price_per_mws + 2e-3 * offers.inertia_mws
    np.testing.assert_allclose(marginal, net.res_bus_inertia.price_per_mws[offers.bus], rtol=1e-4)


def test_what_cannot_be_cured_is_named_or_priced(net):
    net.inertia_offer.capacity_mws, net.response_offer.capacity_mw = 100.0, 5.0
    before = tables(net)
    with pytest.raises(ppi.ClearingError, match=r"event 'hydro' at bus 3.*best RoCoF found is 0.5\d\d Hz/s, at bus"):
        ppi.run_market(net)
    assert_same_tables(before, tables(net))
    ppi.run_market(net, CODE, shortfall_price_per_mws=50)
    assert "not met after hydro" in str(result := ppi.read_result(net))
    assert result.met is False


def test_a_pivotal_owner_is_named(net):
    net.inertia_offer.owner = net.response_offer.owner = "A"
    with pytest.raises(ppi.ClearingError, match="without 'A', after event 'hydro'"):
        ppi.run_market(net)


def test_a_repair_meets_the_code_and_owns_up(monkeypatch):
    monkeypatch.setattr("pp_inertia.clearing.rehearsal._Rehearsal.tenders", lambda _: [])
    ppi.run_market(net := offered(), CODE)
    assert ppi.verify(net).met
    assert net.res_inertia_set.repair.any()
    assert not net.res_inertia_run.proven[0]
    assert "truthfulness is not proven" in str(ppi.read_result(net))


def test_other_rules_the_audit_the_curve_and_the_report_work(net, tmp_path):
    audit = ppi.audit_market(net, owners=["B"])
    assert audit.bills.payment.pay_as_bid <= audit.bills.payment.core <= audit.bills.payment.vcg + 1e-6
    assert audit.gains.gain["B", "vcg"] == 0
    curve = ppi.cost_curve(net, limits=[0.45, 0.2])
    assert curve.payment[0.45] == pytest.approx(audit.bills.payment.vcg)
    assert curve.status[0.2] == "infeasible"
    ppi.write_report(net, tmp_path / "r.html")
    assert "The grid code is met" in (tmp_path / "r.html").read_text(encoding="utf-8")
    ppi.run_market(net, ppi.Rocof(5))
    assert "res_response_offer" not in net
    assert "Response offers" in net.res_inertia_run.notes[0]


def test_a_schedule_equals_a_loop(net, tmp_path):
    dispatch, prices = pd.DataFrame({"gen 1": [220.0, 220.0, 200.0]}), pd.DataFrame({"offer 0": [1.0, 2.0, 1.0]})
    ppi.run_schedule(net, CODE, p_mw=dispatch, price_per_mws=prices, workers=1, folder=tmp_path / "day")
    schedule, paid = ppi.load_schedule(tmp_path / "day"), 0
    for at in range(3):
        net.gen.loc[1, "p_mw"], net.inertia_offer.loc[0, "price_per_mws"] = dispatch.iloc[at, 0], prices.iloc[at, 0]
        ppi.run_market(net)
        paid += net.res_inertia_owner.payment
        assert schedule.periods.response_mw[at] == pytest.approx(net.res_response_offer.p_mw.sum())
    np.testing.assert_allclose(schedule.settlement.payment, paid, rtol=1e-7)
    assert len(schedule.export(tmp_path / "day.csv")) == 4


def test_loads_make_room_for_a_slacks_dispatch():
    net, dispatch = offered(), pd.DataFrame({"ext_grid 0": [300.0, 400.0]})
    ppi.create_event(net, et="ext_grid", element=0)
    worst = ppi.run_schedule(net, ppi.GridCode(5), p_mw=dispatch, workers=1).periods.worst_case_before
    assert worst[1] / worst[0] == pytest.approx(4 / 3, rel=0.03)


def test_response_offers_come_from_a_sheet(tmp_path):
    (tmp_path / "r.csv").write_text(
        "Bidder;Node;Response (kW);Price (€/MW);Delay (ms);Ramp time (s)\nA;12;500;7,5;250;2\n"
    )
    ppi.load_response_offers(net := ring(), tmp_path / "r.csv")
    row = net.response_offer.iloc[0]
    assert row[["owner", "bus", "capacity_mw", "price_per_mw", "delay_s", "ramp_s"]].tolist() == [
        "A",
        12,
        0.5,
        7.5,
        0.25,
        2,
    ]


@pytest.mark.parametrize("code", [ppi.GridCode(5), ppi.GridCode(0.5, scope="system", window_s=1, margin=0.1)])
def test_codes_that_need_nothing_or_only_the_centre(code):
    ppi.run_market(net := offered(), code)
    assert ppi.verify(net).met
    assert (net.res_inertia_summary.cost["market"] > 0) == (code.limit < 1)
    ppi.run_market(bare := ring(), ppi.GridCode(5))
    assert "Nothing needs to be bought" in str(ppi.read_result(bare))
    with pytest.raises(ppi.ClearingError, match="no offers"):
        ppi.run_market(bare, code.with_limit(0.5))
