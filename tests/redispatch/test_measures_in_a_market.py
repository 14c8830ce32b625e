"""Operating measures in a market, against nets in which they are set by hand."""

import copy

import numpy as np
import pandapower as pp
import pytest
from measures import BUS, CODE, FINE_MWS, MACHINES, by_hand, least_hourly_cost, night
from nets import RING, assert_same_tables, assumes, tables

import pp_inertia as ppi

pytestmark = assumes


@pytest.fixture(scope="module")
def cleared_once():
    net = night()
    with pytest.warns(ppi.InertiaWarning):
        ppi.run_market(net, CODE)
    return net


@pytest.fixture
def cleared(cleared_once):
    return copy.deepcopy(cleared_once)


def set_by_hand(net):
    return by_hand(
        night(), net.res_curtailment_offer.p_mw[0], net.commitment_offer.element[net.res_commitment_offer.on]
    )


def test_the_cost_is_that_of_an_enumeration(cleared):
    least = (FINE_MWS + least_hourly_cost(night(), (2, 3))).min()
    assert cleared.res_inertia_summary.at["market", "cost"] == pytest.approx(least, rel=5e-3)
    assert cleared.res_commitment_offer.on.tolist() == [True, False]
    assert cleared.res_curtailment_offer.p_mw[0] > 100


def test_the_result_is_that_of_the_net_set_by_hand(cleared):
    check = ppi.verify(set_by_hand(cleared), CODE, {BUS: cleared.res_inertia_offer.inertia_mws.sum()})
    events = cleared.res_inertia_event
    assert check.met
    assert events.index.tolist() == check.events.index.tolist()
    assert "unit 1 at 4" in events.name.tolist()
    assert events.p_mw.tolist() == pytest.approx(check.events.p_mw.tolist())
    assert events.rocof_after_hz_per_s.tolist() == pytest.approx(check.events.rocof_hz_per_s.tolist(), rel=1e-4)
    assert ppi.verify(cleared).events.rocof_hz_per_s.tolist() == pytest.approx(check.events.rocof_hz_per_s.tolist())
    assert not ppi.verify(cleared, allocation="none").met


def test_a_measure_is_paid_what_the_market_would_cost_without_it(cleared):
    without = night()
    without.curtailment_offer["in_service"] = False
    ppi.run_market(without, CODE, payment="pay_as_bid")
    rise = without.res_inertia_summary.at["market", "cost"] - cleared.res_inertia_summary.at["market", "cost"]
    assert cleared.res_inertia_owner.at["Ash", "profit"] == pytest.approx(rise, rel=1e-3)
    assert ppi.verify(cleared, allocation="without Ash").met


@pytest.mark.parametrize(
    ("table", "column", "factor"),
    [
        ("curtailment_offer", "price_per_mwh", 1.6),
        ("curtailment_offer", "capacity_mw", 0.5),
        ("commitment_offer", "price_per_h", 0.5),
    ],
)
def test_a_false_bid_gains_nothing(cleared, table, column, factor):
    row = cleared[table].index[-1]
    owner, price = cleared[table].at[row, "owner"], cleared[table].filter(like="price").loc[row].item()
    lying = night()
    lying[table].loc[row, column] *= factor
    ppi.run_market(lying, CODE)
    won = lying[f"res_{table}"].loc[row]
    profit = won["payment"] - price * float(won.iloc[0])
    assert profit - cleared.res_inertia_owner.at[owner, "profit"] < 1e-3 * cleared.res_inertia_summary.cost["market"]


def test_a_machine_wins_below_its_price_to_win(cleared):
    to_win = cleared.res_commitment_offer.price_to_win_per_h[1]
    for factor, wins in ((0.95, True), (1.05, False)):
        net = night()
        net.commitment_offer.loc[1, "price_per_h"] = factor * to_win
        ppi.run_market(net, CODE, payment="pay_as_bid")
        assert net.res_commitment_offer.on[1] == wins


def test_redispatch_that_cannot_meet_the_code_has_no_cost(cleared):
    row = cleared.res_inertia_summary.loc["redispatch"]
    assert np.isnan(row["cost"])
    assert row["shortfall_mws"] > 0
    assert "Redispatch alone cannot meet the code" in str(ppi.read_result(cleared))


def test_the_headline_says_what_the_contracts_save():
    net, code = night(per_mws=0.8), ppi.GridCode(1.25)
    ppi.run_market(net, code)
    alone = night()
    alone.inertia_offer["in_service"] = False
    ppi.run_market(alone, code, payment="pay_as_bid")
    cost = net.res_inertia_summary["cost"]
    assert cost["redispatch"] == pytest.approx(alone.res_inertia_summary.at["market", "cost"], rel=1e-3)
    assert f"the contracts save {cost['redispatch'] - cost['market']:,.2f}" in str(ppi.read_result(net))
    assert "no cheaper plan with a contract" in str(ppi.read_result(alone))
    assert ppi.verify(net, allocation="redispatch").met
    assert not net.res_curtailment_offer.regulatory_mw.any()


def test_a_shortfall_is_that_of_the_events_as_they_then_happen():
    net = night(machines=())
    net.inertia_offer["in_service"] = False
    ppi.run_market(net, CODE, shortfall_price_per_mws=5.0)
    hand = by_hand(night(), net.res_curtailment_offer.p_mw[0], [])
    ppi.run_market(hand, CODE, shortfall_price_per_mws=5.0)
    assert net.res_curtailment_offer.p_mw[0] > 0
    assert net.res_inertia_event.shortfall_mws.tolist() == pytest.approx(
        hand.res_inertia_event.shortfall_mws.tolist(), rel=1e-4
    )


def test_the_awards_can_be_written_into_the_net(cleared):
    hand = set_by_hand(cleared)
    ppi.read_result(cleared).add_to(cleared)
    for each in (cleared, hand):
        pp.runpp(each)
    assert cleared.res_gen.p_mw.tolist() == pytest.approx(hand.res_gen.p_mw.tolist())
    assert cleared.res_ext_grid.p_mw.tolist() == pytest.approx(hand.res_ext_grid.p_mw.tolist())
    assert ppi.verify(cleared, CODE).limits.at["rocof", "worst"] == pytest.approx(1.0, abs=1e-4)
    assert cleared.commitment_offer.in_service.tolist() == [False, True]


def test_a_result_is_not_written_twice(cleared):
    result = ppi.read_result(cleared)
    result.add_to(cleared)
    before = tables(cleared)
    with pytest.raises(ppi.InputError, match="added before"):
        result.add_to(cleared)
    assert_same_tables(before, tables(cleared))


@pytest.mark.parametrize("written", [False, True])
def test_a_raw_file_gets_the_dispatch(tmp_path, written):
    raw, dyr = tmp_path / "night.raw", RING.with_suffix(".dyr")
    text = RING.with_suffix(".raw").read_text().replace("4,'BUS 4',15,2,", "4,'BUS 4',15,1,")
    raw.write_text(text.replace("0,0.19,0,0,1,1,100", "0,0.19,0,0,1,0,100").replace("2,'1',350,", "2,'1',580,"))
    net = ppi.load_grid(raw, dyr=dyr)
    ppi.create_offer(net, BUS, 9000, 1.0)
    ppi.create_curtailment_offer(net, "gen", 0, 100, 5.0)
    ppi.create_commitment_offer(net, "gen", 2, 100.0, p_mw=40)
    ppi.run_market(net, CODE, payment="pay_as_bid")
    expected, curtailed_mw = ppi.verify(net).events, net.res_curtailment_offer.p_mw[0]
    if written:
        ppi.read_result(net).add_to(net)
    files = ppi.export_psse(net, tmp_path / "out", raw=raw, dyr=dyr)
    case = ppi.load_grid(files[0], dyr=files[1])
    assert curtailed_mw > 0
    assert case.gen.p_mw[[0, 2]].tolist() == pytest.approx([580 - curtailed_mw, 40])
    assert case.gen.in_service[2]
    found = ppi.verify(case, CODE).events.set_index("name").loc[expected.name]
    assert found.p_mw.tolist() == pytest.approx(expected.p_mw.tolist(), rel=1e-4)
    assert found.rocof_hz_per_s.tolist() == pytest.approx(expected.rocof_hz_per_s.tolist(), rel=0.02)


def test_a_saved_result_opens_and_has_a_report(cleared, tmp_path):
    ppi.save_grid(cleared, tmp_path / "result.json")
    opened = ppi.load_grid(tmp_path / "result.json")
    assert str(ppi.read_result(opened)) == str(ppi.read_result(cleared))
    ppi.write_report(opened, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("The grid code is met<", "Redispatch alone", "Started", "per hour"))


def test_a_simulation_of_the_market_has_its_measures(cleared):
    simulated = ppi.simulate(cleared, et="gen", element=0, duration_s=3).summary["worst_window_rocof_hz_per_s"]
    assert simulated["market"] == pytest.approx(cleared.res_inertia_event.rocof_after_hz_per_s[0], rel=0.01)
    with pytest.raises(ppi.InputError, match="no operating measures"):
        ppi.simulate(cleared, et="gen", element=0, model="machine")


def test_the_audit_has_the_measures(few_false_bids):
    audit = ppi.audit_market(night(machines=(2,)), CODE, owners=["Ash"])
    assert audit.owners.loc["Ash", "curtailment_mwh"] > 0
    assert audit.gains.loc[("Ash", "vcg"), "gain"] < 1e-3 * audit.bills.at["vcg", "cost"]
    assert audit.bills.at["vcg", "payment"] >= audit.bills.at["core", "payment"] >= audit.bills.at["core", "cost"]


def test_a_machine_whose_own_trip_would_miss_the_code_is_not_started():
    net = night(machines=(), per_mws=5.0)
    net.gen.loc[[0, 1], "p_mw"] = 400.0, 300.0
    net.load[["p_mw", "q_mvar"]] *= 0.9
    net.gen.loc[2, ["sn_mva", "max_p_mw", "h_s"]] = 900.0, 900.0, 4.0
    ppi.create_commitment_offer(net, "gen", 2, 1.0, p_mw=0.0)
    ppi.run_market(net, CODE, payment="pay_as_bid")
    assert net.res_commitment_offer.on[0]
    net.commitment_offer["p_mw"] = 850.0
    net.ext_grid["min_p_mw"] = -900.0
    ppi.run_market(net, CODE, payment="pay_as_bid")
    assert not net.res_commitment_offer.on[0]


def with_infeed(et):
    """Return the ring with an infeed of 400 MW in this table, and its index there."""
    net = night(machines=())
    del net["curtailment_offer"]
    net.gen.loc[[0, 1], "p_mw"] = 300.0
    if et == "dcline":
        far = pp.create_bus(net, 400)
        pp.create_ext_grid(net, far)
        return net, pp.create_dcline(net, far, 13, 400, 0, 0, 1.0, 1.01, max_p_mw=600), "p_mw", 1
    if et == "ward":
        return net, pp.create_ward(net, 13, -400, 0, 0, 0), "ps_mw", -1
    sign = 1 if et == "sgen" else -1
    more = {"max_e_mwh": 1000} if et == "storage" else {}
    return net, getattr(pp, f"create_{et}")(net, 13, sign * 800, scaling=0.5, **more), "p_mw", 2 * sign


@pytest.mark.parametrize("et", ["dcline", "sgen", "storage", "load", "ward"])
def test_any_infeed_can_be_curtailed(et):
    net, element, column, per_mw = with_infeed(et)
    hand = by_hand(net, 0.0, [])
    ppi.create_curtailment_offer(net, et, element, 150, 1.0)
    ppi.run_market(net, ppi.GridCode(0.9), payment="pay_as_bid")
    curtailed_mw = net.res_curtailment_offer.p_mw[0]
    hand[et].loc[element, column] -= per_mw * curtailed_mw
    check = ppi.verify(hand, ppi.GridCode(0.9), {BUS: net.res_inertia_offer.inertia_mws.sum()})
    assert curtailed_mw > 1
    assert check.limits.at["rocof", "worst"] == pytest.approx(0.9, abs=1e-4)


def test_measures_share_the_room_of_the_slack():
    net = night(machines=())
    net.curtailment_offer[["capacity_mw", "price_per_mwh"]] = 60.0, 1.0
    ppi.create_curtailment_offer(net, "gen", 0, 60, 2.0)
    pp.runpp(net)
    net.ext_grid["max_p_mw"] = net.res_ext_grid.p_mw + 100
    ppi.run_market(net, CODE, payment="pay_as_bid")
    assert net.res_curtailment_offer.p_mw.tolist() == pytest.approx([60, 40])


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("gen", 2, "in_service", True, "commitment_offer row 0: gen 2 already runs. Take it out of service"),
        ("gen", 0, "min_p_mw", 500.0, "curtailment_offer row 0: gen 0 would go below .* at most 80 MW"),
        ("gen", 0, "in_service", False, "curtailment_offer row 0: gen 0 does not run"),
        ("gen", 0, "slack", True, "curtailment_offer row 0: gen 0 is a slack"),
        ("gen", 2, "min_p_mw", 50.0, "commitment_offer row 0: gen 2 cannot run at 40 MW"),
        ("ext_grid", 0, "max_p_mw", 300.0, "curtailment_offer row 0: the slack unit 1 at 1 .* cannot make up .* 42 MW"),
        ("ext_grid", 0, "min_p_mw", 250.0, "commitment_offer row 0: the slack .* another min_p_mw"),
        ("commitment_offer", 1, "element", 9, "commitment_offer row 1: its element is not in net.gen"),
        ("curtailment_offer", 0, "price_per_mwh", -1.0, "curtailment_offer row 0: price_per_mwh is negative"),
    ],
)
def test_a_measure_that_cannot_be_carried_out_is_refused(table, row, column, value, message):
    net = night()
    net[table].loc[row, column] = value
    before = tables(net)
    with pytest.raises(ppi.InputError, match=message):
        ppi.run_market(net, CODE)
    assert_same_tables(before, tables(net))


def test_offers_are_checked_when_they_are_made():
    net = night()
    for arguments, message in (
        (("ext_grid", 0), "is a slack"),
        (("gen", 9), "not in net.gen"),
        (("line", 0), "et names"),
    ):
        with pytest.raises(ppi.InputError, match=message):
            ppi.create_curtailment_offer(net, *arguments, 10, 1)
    ppi.create_commitment_offer(net, "gen", 2, *MACHINES[2])
    with pytest.raises(ppi.InputError, match="rows 0, 2: these offers start the same machine"):
        ppi.run_market(net, CODE)


def test_renumbered_units_are_noticed():
    net = night()
    net.gen.index = net.gen.index[::-1]
    with pytest.raises(ppi.InputError, match="renumbered"):
        ppi.run_market(net, CODE)


def test_other_requirements_say_that_they_use_no_measures():
    net = night()
    ppi.run_market(net, ppi.Rocof(3.0), shortfall_price_per_mws=10)
    assert any("curtailment and commitment are not used" in note for note in ppi.read_result(net).notes)
    assert "res_curtailment_offer" not in net
