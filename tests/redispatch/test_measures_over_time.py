"""Operating measures in tenders and schedules, against periods that are set by hand."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from measures import BUS, CODE, FINE_MWS, by_hand, least_hourly_cost, night
from nets import assumes

import pp_inertia as ppi

pytestmark = assumes
P_MW = pd.DataFrame({"gen 0": [580.0, 520.0, 440.0]}, pd.date_range("2030", periods=3, freq="h"))
HOURS = dict(zip(P_MW.index, [50.0, 200.0, 1000.0], strict=True))
PER_MWS = 300.0


def period(net, time):
    net = copy.deepcopy(net)
    net.gen.loc[0, "p_mw"] = P_MW.at[time, "gen 0"]
    return net


@pytest.fixture(scope="module")
def tender():
    with pytest.warns(ppi.InertiaWarning):
        return ppi.run_tender(night((2,), PER_MWS), CODE, p_mw=P_MW, hours=HOURS)


def test_the_cost_is_that_of_an_enumeration(tender):
    hourly = sum(hours * least_hourly_cost(period(night(), time), (2,)) for time, hours in HOURS.items())
    assert tender.owners["cost"].sum() == pytest.approx((PER_MWS * FINE_MWS + hourly).min(), rel=5e-3)
    assert tender.commitment[0].nunique() == 2
    assert tender.curtailment[0].nunique() == 3


def test_each_period_set_by_hand_meets_the_code(tender):
    for time in P_MW.index:
        hand = by_hand(period(night(), time), tender.curtailment.at[time, 0], [2] * int(tender.commitment.at[time, 0]))
        check = ppi.verify(hand, CODE, {BUS: tender.offers["inertia_mws"].sum()})
        assert check.met
        assert check.limits.at["rocof", "worst"] == pytest.approx(tender.periods.at[time, "worst_case"], rel=1e-4)
        assert tender.periods.at[time, "simulated_events"] == len(check.events)

        net = tender.period_net(time)
        for each in (net, hand):
            pp.runpp(each)
        assert net.res_gen.p_mw.tolist() == pytest.approx(hand.res_gen.p_mw.tolist())
        assert ppi.verify(net, CODE).limits.at["rocof", "worst"] == pytest.approx(check.limits.at["rocof", "worst"])


def test_the_hours_and_the_cost_of_each_measure(tender):
    hours = tender.periods["hours"]
    curtailment, commitment = (tender.products[name].loc[0] for name in ("curtailment", "commitment"))
    assert curtailment["hours"] == hours[tender.curtailment[0] > 0].sum()
    assert curtailment["cost"] == pytest.approx(20 * hours @ tender.curtailment[0])
    assert commitment["cost"] == pytest.approx(600 * hours[tender.commitment[0]].sum())
    assert commitment["payment"] == pytest.approx(tender.owners.at["Owner of 2", "payment"])
    assert f"of {hours.sum():,.0f} hours it uses operating measures" in str(tender)


def test_a_false_bid_gains_nothing(tender):
    net = night((2,), PER_MWS)
    net.curtailment_offer["price_per_mwh"] *= 2
    lying = ppi.run_tender(net, CODE, p_mw=P_MW, hours=HOURS).owners.loc["Ash"]
    gain = lying["payment"] - lying["cost"] / 2 - tender.owners.at["Ash", "profit"]
    assert gain < 1e-3 * tender.owners["cost"].sum()


def test_the_report_has_the_measures(tender, tmp_path):
    ppi.write_report(tender, tmp_path / "tender.html")
    page = (tmp_path / "tender.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Contracts against redispatch", "Operating measures by period", "Hours used"))
    assert ppi.compare_loads(tender).at["typical", "met"]


def test_contracts_are_added_and_measures_stay_on_offer(tender):
    net = night((2,), PER_MWS)
    tender.add_to(net)
    assert net.sgen["inertia_mws"].sum() == pytest.approx(tender.offers["inertia_mws"].sum())
    assert net.gen.equals(night((2,)).gen)
    assert net.curtailment_offer.equals(night((2,)).curtailment_offer)


def test_a_schedule_and_a_tender_agree_on_the_cost_of_redispatch(tmp_path):
    code, net, p_mw = ppi.GridCode(1.3), night(), P_MW.iloc[:2]
    ppi.run_schedule(net, code, p_mw=p_mw, folder=tmp_path)
    schedule = ppi.load_schedule(tmp_path)
    tender = ppi.run_tender(net, code, p_mw=p_mw, payment="pay_as_bid")
    assert tender.summary.at["redispatch", "cost"] == pytest.approx(schedule.periods["redispatch_cost"].sum(), rel=1e-3)
    assert "Redispatch alone would meet the code" in str(schedule)
    assert schedule.settlement["payment"].sum() == pytest.approx(schedule.periods["payment"].sum())
    market = period(net, p_mw.index[1])
    ppi.run_market(market, code)
    assert schedule.periods["cost"].iloc[1] == pytest.approx(market.res_inertia_summary.at["market", "cost"], rel=1e-4)
    assert schedule.products["commitment"]["on"].iloc[2:].tolist() == market.res_commitment_offer.on.tolist()


@pytest.mark.parametrize("run", [ppi.run_tender, ppi.run_schedule])
def test_a_measure_is_used_as_far_as_each_period_allows(run):
    net = night((2,), per_mws=100.0)
    net.gen.loc[0, "min_p_mw"] = 380.0
    in_service = pd.DataFrame({"gen 2": [0, 1]}, P_MW.index[:2])
    result = run(net, ppi.GridCode(0.9), p_mw=P_MW.iloc[:2], in_service=in_service, payment="pay_as_bid")
    on, p_mw = (
        (result.commitment[0], result.curtailment[0])
        if run is ppi.run_tender
        else (result.products["commitment"]["on"], result.products["curtailment"]["p_mw"])
    )
    assert on.tolist() == [True, False]
    assert 0 < p_mw.iloc[1] <= 520 - 380 + 1e-6


@pytest.mark.parametrize("run", [ppi.run_tender, ppi.run_schedule])
def test_a_measure_that_no_period_allows_is_refused(run):
    net = night()
    net.gen.loc[2, "in_service"] = True
    with pytest.raises(
        ppi.InputError, match="commitment_offer row 0: it can be carried out in no period.*already runs"
    ):
        run(net, CODE, p_mw=P_MW)


def test_a_snapshot_has_its_own_indices_for_the_units():
    net = night((2,), per_mws=1.0)
    renumbered = by_hand(net, 0.0, [])
    renumbered.gen = renumbered.gen.iloc[::-1].reset_index(drop=True).drop(columns="inertia_key")
    without_machine = by_hand(net, 0.0, [])
    without_machine.gen = without_machine.gen.drop(2)
    snapshots = {"renumbered": renumbered, "without": without_machine}
    tender = ppi.run_tender(net, CODE, snapshots=snapshots, hours={"renumbered": 0.5, "without": 0.01})
    for name in snapshots:
        gens = tender.period_net(name).gen.set_index("name")
        assert gens.at["unit 1 at 2", "p_mw"] == pytest.approx(580 - tender.curtailment.at[name, 0])
        assert ppi.verify(tender.period_net(name), CODE).limits.at["rocof", "worst"] < 1 + 1e-4
    assert not tender.commitment.at["without", 0]
    assert np.all(tender.curtailment.loc["without"] > 0)
    with pytest.raises(ppi.InputError, match="has no period 'spring'"):
        tender.period_net("spring")
