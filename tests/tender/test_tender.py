"""Tenders, floors and posted prices, against hand calculations and one market for each period."""

import copy

import numpy as np
import pandas as pd
import pytest
from nets import assumes, ring
from scipy.optimize import linprog

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

pytestmark = assumes
DAY = {"in_service": GRIDS / "windy_case39_commitment.csv", "p_mw": GRIDS / "windy_case39_dispatch.csv"}


def test_floors_by_zone_and_by_island(tmp_path):
    net = ring()  # zone 1 has 8,070 MW·s, and zone 2 has 2,940
    ppi.create_offers(net, [11, 12, 13, 14], 2000, [1.0, 2.0, 3.0, 4.0], owner=list("ABCD"))
    ppi.run_market(net, ppi.InertiaFloor({1: 9070, "2": 3440}))
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx([1000, 0, 500, 0])
    assert net.res_inertia_owner.payment.tolist() == pytest.approx([2000, 0, 2000, 0])
    assert ppi.read_result(net).floors.price_per_mws.tolist() == pytest.approx([1, 3])
    ppi.write_report(net, tmp_path / "r.html")
    ppi.run_market(net)
    ppi.run_market(net, ppi.InertiaFloor(14_010))
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx([2000, 1000, 0, 0])
    assert ppi.cost_curve(net, limits=[1]).cost[1] == pytest.approx(4000)
    with pytest.raises(ppi.ClearingError, match=r"zone 2 lacks 3,060"):
        ppi.run_market(net, ppi.InertiaFloor({2: 10_000}))
    with pytest.raises(ppi.InputError, match="No bus has the zone 'north'"):
        ppi.run_market(net, ppi.InertiaFloor({"north": 1}))


def test_a_posted_price_draws_all_who_gain_from_it():
    net = ring()
    ppi.create_offers(net, [11, 12, 13], 2000, [1.0, 2.0, 3.0])
    need = ppi.InertiaFloor(11_010 + 3000)
    assert ppi.run_tender(net, need).posted.tolist() == pytest.approx([2, 4000, 6000, 8000])
    # The second stage is cheap, but only the two together pay: (3,000 + 600) / 3,000 MW·s.
    ppi.create_offer(net, 14, 1000, 0, min_mws=1000, fixed_price=3000, owner="A", name="first")
    ppi.create_offer(net, 14, 2000, 0, min_mws=2000, fixed_price=600, owner="A", parent="first")
    assert ppi.run_tender(net, need).posted.tolist() == pytest.approx([1.2, 5000, 5600, 6000], rel=1e-6)


def test_a_tender_equals_one_programme_over_all_periods():
    random, net = np.random.default_rng(0), ppi.windy_case39()
    limit, offers = ppi.Rocof(0.8, "system"), net.inertia_offer
    times = pd.read_csv(DAY["p_mw"], index_col=0, parse_dates=True).index
    share = pd.DataFrame(random.choice([0, 0.5, 1, 1], (24, 20)), times, offers.name[:20])
    tender = ppi.run_tender(net, limit, **DAY, availability=share)
    need = ppi.run_schedule(net, limit, **DAY, workers=1).periods.inertia_mws
    rows = np.c_[share, np.ones((24, len(offers) - 20))]

    def least(absent=None):
        return linprog(
            offers.price_per_mws,
            -rows,
            -need,
            bounds=np.c_[0 * offers.bus, offers.capacity_mws * (offers.owner != absent)],
        )

    assert tender.offers.cost.sum() == pytest.approx(least().fun, rel=1e-8)
    np.testing.assert_allclose(
        tender.owners.profit, [least(owner).fun - least().fun for owner in tender.owners.index], atol=1e-3
    )
    assert tender.met
    assert tender.periods.worst_case.max() == pytest.approx(0.8)
    assert set(tender.drivers.time) == set(times[least().ineqlin.marginals < 0])


@pytest.mark.parametrize("scope", ["bus", "system"])
def test_contracts_hold_in_every_period_and_become_units(scope, tmp_path):
    ppi.load_offers(net := ppi.windy_case39(), GRIDS / "windy_case39_plants.csv")
    tender, free = ppi.run_tender(net, limit := ppi.Rocof(1, scope), **DAY), copy.deepcopy(net)
    free.inertia_offer = free.inertia_offer.iloc[:, :4].assign(
        capacity_mws=tender.offers.inertia_mws * (1 + 1e-7), price_per_mws=1.0
    )
    hourly = ppi.run_schedule(free, limit, **DAY, workers=1, payment="pay_as_bid").periods
    assert (hourly.status == "cleared").all()
    np.testing.assert_allclose(tender.periods.worst_case_before, hourly.worst_case_before)
    ppi.write_report(tender, tmp_path / "r.html")
    assert "met in every period" in (tmp_path / "r.html").read_text(encoding="utf-8")

    added = tender.add_to(net)
    assert net.sgen.inertia_mws[added].tolist() == tender.offers.inertia_mws[added.index].tolist()
    rest = ppi.run_schedule(net, limit, **DAY, workers=1, payment="pay_as_bid").periods
    np.testing.assert_allclose(rest.worst_case_before, tender.periods.worst_case, rtol=1e-9)
    assert rest.inertia_mws.max() < 1e-3
    assert ppi.verify(net, ppi.GridCode(2)).met
    with pytest.raises(ppi.InputError, match="added before"):
        tender.add_to(net)


def test_a_tender_names_the_period_that_it_cannot_meet():
    net = ppi.windy_case39()
    with pytest.raises(ppi.ClearingError, match=r"'G39' at bus 39 in period 2030-03-14 18:00:00 lacks"):
        ppi.run_tender(net, ppi.Rocof(0.2), **DAY)
    assert not ppi.run_tender(net, ppi.Rocof(0.2), **DAY, shortfall_price_per_mws=10).met
    with pytest.raises(ppi.InputError, match="needs a guarantee"):
        ppi.run_tender(net, ppi.PrimaryEffort(9, weight=1), **DAY)
    with pytest.raises(ppi.InputError, match="share from 0 to 1"):
        ppi.run_tender(net, ppi.Rocof(1), availability=pd.DataFrame({"offer 0": [95]}))
