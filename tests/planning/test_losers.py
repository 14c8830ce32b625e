"""Each price to win against the market that is cleared again at that price."""

import copy

import numpy as np
import pandas as pd
import pytest
from nets import PAPER, RING, assumes, meshed, ring

import pp_inertia as ppi

pytestmark = assumes
CODE = ppi.GridCode(0.8, 49.2)
PRODUCTS = {"inertia": ("mws", "inertia_mws"), "response": ("mw", "p_mw")}


def offers_of(net, requirement, run, **options):
    result = run(net, requirement, shortfall_price_per_mws=1e4, **options) or ppi.read_result(net)
    return {"inertia": result.offers, "response": result.response}


def assert_prices_are_thresholds(net, requirement, run=ppi.run_market, most=4, **options):
    checked = 0
    for product, offers in offers_of(copy.deepcopy(net), requirement, run, **options).items():
        unit, award = PRODUCTS[product]
        if offers.empty:
            continue
        to_win = offers[f"price_to_win_per_{unit}"]
        assert (to_win.notna() | offers["why_lost"].notna()).equals(offers[award] == 0)
        for offer, price in to_win[offers[award] == 0].iloc[:most].items():
            for trial, wins in [(0.95 * price, True), (1.05 * price, False)] if price > 0 else [(1e-3, False)]:
                repriced = copy.deepcopy(net)
                repriced[f"{product}_offer"].loc[offer, f"price_per_{unit}"] = trial
                won = offers_of(repriced, requirement, run, payment="pay_as_bid", **options)[product].at[offer, award]
                assert (won > 0) == wins, (product, offer, trial)
            checked += price > 0
    assert checked


def bid_ring():
    net = ring()
    ppi.load_offers(net, f"{RING}_bids.xlsx")
    ppi.load_response_offers(net, f"{RING}_bids.xlsx")
    return net


def divisible_ring():
    net = ring()
    ppi.create_offers(net, [11, 12, 13, 14, 15], 2500, [1.0, 1.3, 1.6, 1.1, 2.0])
    for bus, price in ((11, 5.0), (13, 9.0), (15, 30.0)):
        ppi.create_response_offer(net, bus, 200, price, 0.2, 0.8)
    return net


def test_in_the_paper_s_market(net):
    assert_prices_are_thresholds(net, PAPER, most=15)


def test_where_the_demand_ends_with_a_step():
    net = meshed(0, offers=0)
    ppi.create_offers(net, [0, 1, 2], 1000, [1.0, 2.0, 5.0])
    assert_prices_are_thresholds(net, ppi.InertiaFloor(net.gen["inertia_mws"].sum() + 2000))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("whole", [False, True])
def test_under_a_limit_on_the_initial_rocof(seed, whole):
    net = meshed(seed, offers=12, owners=8)
    if whole:
        net.inertia_offer["min_mws"] = net.inertia_offer["capacity_mws"] * np.resize([1.0, 0.5, np.nan], 12)
        net.inertia_offer["fixed_price"] = np.resize([0.0, 300.0], 12)
    limit = 0.8 * ppi.inspect_net(net).events["rocof_hz_per_s"].max()
    assert_prices_are_thresholds(net, ppi.Rocof(limit), most=12)


@pytest.mark.parametrize("make", [divisible_ring, bid_ring])
def test_under_a_grid_code(make):
    assert_prices_are_thresholds(make(), CODE, most=2)


def test_in_a_tender():
    light = ring()
    light.gen["h_s"] *= 0.8
    assert_prices_are_thresholds(divisible_ring(), CODE, ppi.run_tender, 1, snapshots={"a": ring(), "b": light})


def test_each_owner_reads_why(tmp_path):
    net = divisible_ring()
    net.inertia_offer["owner"] = ["Ash", "Box", "<Elm>", "Fir", "Oak"]
    ppi.create_offer(net, 11, 500, 0.1, owner="Yew", name="Y1", in_service=False)
    ppi.create_offer(net, 11, 500, 0.1, owner="Yew", name="Y2", fixed_price=1e6)
    ppi.run_market(net, CODE)
    ppi.write_report(net, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    price = net.res_inertia_offer.at[2, "price_to_win_per_mws"]
    assert f"&lt;Elm&gt;: Offer 2 asked 1.6 per MW·s, and would have won something below {price:.4g}." in page
    assert "Offer Y1 would have won at no price, since it is not in service." in page
    assert "Offer Y2 would have won at no price, since its fixed price is more than it could save." in page

    ppi.save_grid(net, tmp_path / "result.json")
    pd.testing.assert_frame_equal(
        ppi.read_result(ppi.load_grid(tmp_path / "result.json")).offers, ppi.read_result(net).offers
    )


def test_a_job_that_is_too_large_to_clear_again_gives_a_price_that_wins_and_says_so(monkeypatch, tmp_path):
    exact = offers_of(bid_ring(), CODE, ppi.run_market)["inertia"]
    monkeypatch.setattr("pp_inertia.market.search.market.REBIDS_TIMES_SIZE", 0)
    net = bid_ring()
    offers = offers_of(net, CODE, ppi.run_market)["inertia"]
    pd.testing.assert_series_equal(offers["payment"], exact["payment"])

    losers = offers[offers["inertia_mws"] == 0]
    assert losers["why_lost"].str.endswith("would take too long").all()
    bounds = losers["price_to_win_per_mws"].dropna()
    assert len(bounds)
    assert (bounds <= exact.loc[bounds.index, "price_to_win_per_mws"] * (1 + 1e-9)).all()
    ppi.write_report(net, tmp_path / "report.html")
    assert "; a higher price might have won too" in (tmp_path / "report.html").read_text(encoding="utf-8")
