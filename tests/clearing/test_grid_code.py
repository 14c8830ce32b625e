"""The GridCode market, against published figures, its stored plans, and `verify`."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from nets import assert_same_tables, assumes, constant_power, ring, tables
from pandapower.toolbox import reindex_buses

import pp_inertia as ppi

pytestmark = assumes
CODE = constant_power(0.45, 49.55)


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


def priced(net, absent=None):
    """A stored plan's cost at the offers' prices, its MW·s by bus, and its MW by response offer."""
    plans = net.res_inertia_plan
    amount = plans[plans.without.fillna("") == (absent or "")].set_index(["product", "offer"]).amount
    mws, mw = amount["inertia"], amount["response"]
    assert not mws[net.inertia_offer.owner == absent].any()
    assert not mw[net.response_offer.owner == absent].any()
    cost = mws @ net.inertia_offer.price_per_mws + mw @ net.response_offer.price_per_mw
    return cost, mws.groupby(net.inertia_offer.bus).sum(), mw


def test_the_awards_are_verified_and_anyone_can_check_the_payments(net):
    result, check = ppi.read_result(net), ppi.verify(net)
    assert result.met
    assert check.met
    assert result.run["proven"]
    assert not ppi.verify(net, allocation="none").met
    assert not ppi.verify(net, response_mw={}).met
    assert result.run["optimality"] == "local"
    assert 0 <= result.summary.room["market"] < 1e-6
    assert result.events.nadir_after_hz[0] == pytest.approx(check.events.nadir_hz[0], abs=1e-9)
    assert result.summary.cost["market"] == pytest.approx(priced(net)[0], rel=1e-8)
    for owner, profit in result.owners.query("cost > 0").profit.items():
        cost, mws, mw = priced(net, owner)
        assert profit == pytest.approx(cost - priced(net)[0], abs=1e-4)
        by_hand = ppi.verify(net, CODE, mws, response_mw=mw)
        assert by_hand.met
        by_name = ppi.verify(net, allocation=f"without {owner}")
        assert by_name.limits.worst.tolist() == pytest.approx(by_hand.limits.worst.tolist())
    with pytest.raises(ppi.InputError, match="no plan without Yew. It has plans without 'A'"):
        ppi.verify(net, allocation="without Yew")
    assert result.offers.payment.sum() + result.response.payment.sum() == pytest.approx(result.owners.payment.sum())
    assert ppi.simulate(net, et="gen", element=1).summary.nadir_hz["market"] == pytest.approx(49.55, abs=0.02)


@pytest.mark.parametrize("name", ["result.json", "result.xlsx"])
def test_a_saved_result_still_gives_its_payments(net, tmp_path, name):
    ppi.save_grid(net, tmp_path / name)
    saved = ppi.load_grid(tmp_path / name)
    assert ppi.verify(saved, allocation="without A").met
    assert saved.res_inertia_owner.profit["A"] == pytest.approx(priced(saved, "A")[0] - priced(saved)[0], abs=1e-4)
    saved.gen.loc[0, "governor"] = "TGOV1 0.05 0.9 1 0 2 6.5 0"
    assert ppi.read_result(saved).changed == ("net.gen",)


def test_a_second_clearing_depends_on_nothing_from_the_first(net):
    fresh = offered()
    for each in (fresh, net):
        each.inertia_offer.price_per_mws *= [2, 1, 1, 3, 1]
        ppi.run_market(each, CODE)
    pd.testing.assert_frame_equal(net.res_inertia_owner, fresh.res_inertia_owner, rtol=1e-7)
    net.gen.loc[1, "p_mw"] *= 0.5
    ppi.run_market(net)
    unaided = ppi.verify(net, allocation="none").events.rocof_hz_per_s[0]
    assert net.res_inertia_event.rocof_before_hz_per_s[0] == pytest.approx(unaided, rel=1e-12)


def test_the_price_at_every_bus_is_what_a_gift_there_saves(net):
    price, cost = net.res_bus_inertia.price_per_mws, net.res_inertia_summary.cost["market"]
    assert price.notna().all()
    for bus in (1, 4, 15):  # none has an offer of inertia
        gifted = copy.deepcopy(net)
        ppi.create_offer(gifted, bus, 2.0, 0.0)
        ppi.run_market(gifted, CODE, payment="pay_as_bid")
        assert (cost - gifted.res_inertia_summary.cost["market"]) / 2.0 == pytest.approx(price[bus], rel=5e-3)


@settings(max_examples=2)
@given(st.integers(0, 1000))
def test_only_offers_that_could_win_affect_the_payments(seed):
    random, net = np.random.default_rng(seed), offered()
    net.inertia_offer[["price_per_mws", "capacity_mws"]] *= 2 ** random.uniform(-1, 1, (5, 2))
    net.response_offer[["price_per_mw", "capacity_mw"]] *= 2 ** random.uniform(-1, 1, (4, 2))
    other, renamed = copy.deepcopy(net), dict(zip("ABCDE", random.permutation(list("VWXYZ")), strict=True))
    for name in ("inertia_offer", "response_offer"):
        other[name].owner = other[name].owner.map(renamed)
        other[name].index = random.permutation(len(other[name])) * 3
    ppi.create_offer(other, random.choice(net.bus.index), 900, 500, owner="dear")
    ppi.create_offer(other, random.choice(net.bus.index), 0, 0.1, owner="empty")
    ppi.create_offer(other, random.choice(net.bus.index), 900, 0.1, owner="off", in_service=False)
    ppi.create_response_offer(other, random.choice(net.bus.index), 50, 1e5, 0.1, 0.5, owner="dear")
    reindex_buses(other, dict(zip(net.bus.index, 100 + random.permutation(len(net.bus)), strict=True)))
    for name in ("bus", "line", "gen", "load", "inertia_offer", "response_offer"):
        other[name] = other[name].iloc[random.permutation(len(other[name]))]
    for each in (net, other):
        ppi.run_market(each, CODE, shortfall_price_per_mws=50)
    paid = net.res_inertia_owner.payment.rename(renamed)
    assert paid.sub(other.res_inertia_owner.payment, fill_value=0).abs().max() <= 1e-3 * paid.sum()


def test_equal_bids_at_fused_buses_share_by_capacity():
    ppi.create_event(net := ring(), et="gen", element=1)
    twin = pp.create_bus(net, net.bus.vn_kv[12])
    pp.create_switch(net, 12, twin, "b")
    ppi.create_offers(net, [12, twin], [6000, 12000], 1.0)
    ppi.run_market(net, ppi.GridCode(0.45), payment="pay_as_bid")
    first, second = net.res_inertia_offer.inertia_mws
    assert second == pytest.approx(2 * first)
    assert first > 0


def test_whole_plants_equal_enumeration_by_verify():
    ppi.create_event(net := ring(), et="gen", element=1)
    code, buses = ppi.GridCode(0.45), [11, 12, 13, 14, 15]
    size, price = np.array([1900, 2600, 1400, 2300, 3100]), np.array([1.0, 0.9, 1.2, 1.1, 0.95])
    ppi.create_offers(net, buses, size, price, min_mws=size)
    choices = [np.array(on) for on in itertools.product([0, 1], repeat=5)]
    met = np.array([on for on in choices if ppi.verify(net, code, pd.Series(on * size, buses), duration_s=5).met])
    cost = met @ (size * price)
    ppi.run_market(net, code)
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx(met[cost.argmin()] * size)
    assert net.res_inertia_owner.profit.tolist() == pytest.approx([cost[on == 0].min() - cost.min() for on in met.T])


@settings(max_examples=5)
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
    assert (
        net.res_inertia_owner.payment[owner] - cost
        <= first.res_inertia_owner.profit[owner] + 1e-3 * first.res_inertia_summary.cost["market"]
    )


def single_bus(mws, loss):
    net = pp.create_empty_network(f_hz=50)
    data = {"inertia_mws": mws, "damping_mw_per_hz": 0.0, "xds_pu": 0.2}
    pp.create_gen(net, pp.create_bus(net, 400), 0, sn_mva=mws, slack=True, **data)
    ppi.create_event(net, 0, loss)
    return net


def test_the_results_of_badesa_teng_and_strbac():
    code = ppi.GridCode(nadir_hz=49.2, device=ppi.Device(x_pu=0.002, lag_s=0.005))  # their inertia is ideal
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
    with pytest.raises(
        ppi.ClearingError,
        match=r"any plan that was found.*event 'hydro' at bus 3.*best RoCoF found is 0.5\d\d Hz/s, at bus",
    ):
        ppi.run_market(net)
    assert_same_tables(before, tables(net))
    ppi.run_market(net, CODE, shortfall_price_per_mws=50)
    assert "not met after hydro" in str(result := ppi.read_result(net))
    assert result.met is False


def test_a_shortfall_that_is_only_cheaper_makes_nobody_pivotal(net):
    assert not net.res_inertia_owner.pivotal.any()
    ppi.run_market(net, CODE, shortfall_price_per_mws=0.7)
    assert net.res_inertia_summary.shortfall_mws["market"] > 0
    assert not net.res_inertia_owner.pivotal.any()


def test_a_pivotal_owner_is_named(net):
    net.inertia_offer.owner = net.response_offer.owner = "A"
    with pytest.raises(
        ppi.ClearingError, match=r"(?s)No plan was found without.*without 'A', after event 'hydro'.*no proof"
    ):
        ppi.run_market(net)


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


@pytest.mark.parametrize("code", [ppi.GridCode(5), constant_power(0.5, scope="system", window_s=1, margin=0.1)])
def test_codes_that_need_nothing_or_only_the_centre(code):
    ppi.run_market(net := offered(), code)
    assert ppi.verify(net).met
    assert (net.res_inertia_summary.cost["market"] > 0) == (code.limit < 1)
    ppi.run_market(bare := ring(), ppi.GridCode(5))
    assert "Nothing needs to be bought" in str(ppi.read_result(bare))
    with pytest.raises(ppi.ClearingError, match="no offers"):
        ppi.run_market(bare, code.with_limit(0.5))


def test_a_bid_curve_clears_like_the_same_cost_in_columns():
    sloped, curved = offered(), offered()
    sloped.inertia_offer["price_slope_per_mws2"] = [0, 0, 0, 1e-3, 0]
    ppi.run_market(sloped, CODE)
    ppi.run_market(curved, CODE, bid_curves={3: lambda mws: 0.9 * mws + 1e-3 / 2 * mws**2})
    assert 0 < sloped.res_inertia_offer.inertia_mws[3] < 1500
    bill = sloped.res_inertia_owner.payment.sum()
    assert curved.res_inertia_owner.payment.tolist() == pytest.approx(
        sloped.res_inertia_owner.payment.tolist(), abs=1e-3 * bill
    )
    assert ppi.verify(curved).met
