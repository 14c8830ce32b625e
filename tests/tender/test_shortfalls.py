"""Every period's shortfall is charged, times its hours: against one linear programme, and against `verify`."""

import copy

import numpy as np
import pandas as pd
import pytest
from nets import assumes, ring
from scipy.optimize import linprog, minimize_scalar

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

pytestmark = assumes
DAY = {"in_service": GRIDS / "windy_case39_commitment.csv", "p_mw": GRIDS / "windy_case39_dispatch.csv"}


@pytest.mark.parametrize(("period", "price"), [("1h", 0.15), ("1h", 0.5), ("15min", 2.0), ("1h", 1e4)])
def test_awards_and_payments_equal_one_programme_with_a_slack_for_each_period(period, price):
    random, net = np.random.default_rng(0), ppi.windy_case39()
    limit, offers = ppi.Rocof(0.8, "system"), net.inertia_offer
    times = pd.date_range("2030-01-01", periods=24, freq=period)
    tables = {name: pd.read_csv(path, index_col=0).set_axis(times) for name, path in DAY.items()}
    share = pd.DataFrame(1.0, times, offers.name)
    share.iloc[::2] = random.choice([0, 0.5, 1, 1], (12, len(offers)))
    share.iloc[18] = 0.0
    tender = ppi.run_tender(net, limit, **tables, availability=share, shortfall_price_per_mws=price)
    need = ppi.run_schedule(net, limit, **tables, workers=1).periods.inertia_mws
    hours = pd.Timedelta(period) / pd.Timedelta("1h")

    def least(absent=None):
        most = np.r_[offers.capacity_mws * (offers.owner != absent), np.full(24, np.inf)]
        cost = np.r_[offers.price_per_mws, np.full(24, price * hours)]
        return linprog(cost, -np.c_[share, np.eye(24)], -need, bounds=np.c_[np.zeros(len(most)), most])

    charge = price * hours * tender.periods.shortfall_mws.sum()
    assert tender.offers.cost.sum() > 0
    assert tender.offers.cost.sum() + charge == pytest.approx(least().fun, rel=1e-8)
    rises = [least(owner).fun - least().fun for owner in tender.owners.index]
    np.testing.assert_allclose(tender.owners.profit, rises, atol=1e-8 * least().fun)


@pytest.mark.parametrize("requirement", [ppi.Rocof(1.0), ppi.GridCode(0.8)], ids=str)
def test_an_hour_without_offers_leaves_the_purchase_for_the_others_as_it_is(requirement):
    net = ppi.load_grid(GRIDS / "ring.raw", dyr=GRIDS / "ring.dyr")
    ppi.create_offers(net, [11, 12, 13, 14], 9000, [1.0, 1.2, 1.5, 0.9], owner=list("ABCD"), name=list("abcd"))
    day = pd.read_csv(GRIDS / "ring_dispatch.csv", index_col=0).iloc[[4, 5, 9]].reset_index(drop=True)
    availability = pd.DataFrame(1.0, day.index, list("abcd"))
    availability.iloc[1] = 0.0
    options = {"shortfall_price_per_mws": 50, "period": "1h", "workers": 1}
    tender = ppi.run_tender(net, requirement, p_mw=day, availability=availability, **options)
    without = ppi.run_tender(net, requirement, p_mw=day.iloc[[0, 2]].reset_index(drop=True), **options)
    assert (tender.periods.shortfall_mws > 0).tolist() == [False, True, False]
    assert tender.offers.cost.sum() == pytest.approx(without.offers.cost.sum(), rel=0.005)
    assert tender.offers.payment.sum() == pytest.approx(without.offers.payment.sum(), rel=0.005)


def one_offer():
    net = ring()
    ppi.create_event(net, et="gen", element=1)
    ppi.create_offer(net, 13, 9000, 1.0)
    return net


def test_a_grid_code_buys_until_the_hours_that_fall_short_are_not_worth_the_bid():
    net, code, price = one_offer(), ppi.GridCode(0.3), 0.2
    outputs = [220.0, 205.0, 190.0, 205.0, 175.0, 160.0]
    p_mw = pd.DataFrame({"gen 1": outputs})
    tender = ppi.run_tender(net, code, p_mw=p_mw, period="2h", shortfall_price_per_mws=price, workers=1)
    periods = [copy.deepcopy(net) for _ in outputs]
    for each, output in zip(periods, outputs, strict=True):
        each.gen.loc[1, "p_mw"] = output

    def objective(mws):
        rocof = np.array([ppi.verify(each, code, {13: mws}).events.rocof_hz_per_s[0] for each in periods])
        required = net.f_hz * np.array(outputs) / (2 * 0.3)
        return mws + price * 2 * required @ np.maximum(1 - 0.3 / rocof, 0)

    best = minimize_scalar(objective, bounds=(0, 9000), options={"xatol": 20})
    bought = tender.offers.inertia_mws.sum()
    assert 0 < (tender.periods.shortfall_mws > 0).sum() < 6
    assert objective(bought) <= best.fun * (1 + 1e-4)
    assert tender.owners.profit.item() == pytest.approx(objective(0) - objective(bought), rel=1e-3)
    assert tender.run["proven"]


def test_each_of_very_many_periods_that_fall_short_is_charged():
    net, code, price = one_offer(), ppi.GridCode(0.3), 0.05
    p_mw = pd.DataFrame({"gen 1": np.linspace(170, 220, 80)})
    options = {"p_mw": p_mw, "period": "1h", "shortfall_price_per_mws": price, "workers": 1}
    tender = ppi.run_tender(net, code, **options)
    net.inertia_offer["price_per_mws"] = 1e6
    unaided = ppi.run_tender(net, code, **options)
    relief = price * (unaided.periods.shortfall_mws.sum() - tender.periods.shortfall_mws.sum())
    assert unaided.offers.inertia_mws.sum() == 0
    assert tender.owners.payment.item() == pytest.approx(relief, rel=1e-6)
    assert tender.run["proven"]
