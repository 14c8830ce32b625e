"""Voltages that sag for too long: the verdict, the cheapest cure, and the hours of a tender that need it."""

from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nets import assumes, constant_power
from scipy.optimize import brentq

import pp_inertia as ppi
from pp_inertia.dynamics.sag import collapsing_step, lasting_sag
from pp_inertia.market.simulated import Cuts, Query
from pp_inertia.report import tender_page
from pp_inertia.results.record import Terms
from pp_inertia.security.cuts import Limits

pytestmark = assumes
LOOSE = ppi.GridCode(99, zip_percent=(0, 100, 0))


def weak_end(km=220):
    """A load of 450 MW at the end of a long line, where a small machine holds the voltage and may trip."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 220)
    pp.create_line_from_parameters(net, 0, 1, km * 0.8, 0, 0.3, 0, 3)
    pp.create_line_from_parameters(net, 1, 2, km * 0.2, 0, 0.3, 0, 3)
    machine = {"h_s": 5.0, "droop_percent": 5.0, "xds_pu": 0.3}
    pp.create_gen(net, 0, 400, slack=True, sn_mva=5000, max_p_mw=5000, **machine)
    pp.create_gen(net, 2, 20, sn_mva=300, name="support", **machine)
    pp.create_load(net, 2, 450, 60, name="town")
    ppi.create_event(net, et="gen", element=1)
    return net


def test_the_lasting_sag_is_the_mean_of_the_worst_second():
    lengths = np.array([0.5, 0.5, 0.25, 0.5, 2.0])
    sag = np.array([0.2, 1.2, 1.6, 0.4, 0.9])
    level, weights = lasting_sag(lengths, sag)
    assert level == pytest.approx(0.25 * 1.6 + 0.5 * 1.2 + 0.25 * 0.9)
    assert weights.tolist() == [0, 0.5, 0.25, 0, 0.25]
    assert collapsing_step(lengths, sag) == 2
    assert collapsing_step(lengths, np.array([0.2, 0.3, 1.6, 0.4, 0.7])) is None


def least_cure(net, bus):
    return brentq(lambda mws: ppi.verify(net, LOOSE, allocation={bus: mws}).met - 0.5, 0, 20_000, rtol=1e-5)


@cache
def cure_of_the_trip(bus):
    return least_cure(weak_end(), bus)


def test_a_sag_is_cured_at_the_least_cost_and_paid_what_the_other_site_would_cost():
    net = weak_end()
    check = ppi.verify(net, LOOSE)
    assert check.events.note[0].startswith("the voltage collapses at bus 2 after")
    near, far = cure_of_the_trip(2), cure_of_the_trip(1)
    ppi.create_offers(net, [2, 1], 20_000, [1.0, 1.5], owner=["near", "far"])
    ppi.run_market(net, LOOSE)
    assert net.res_inertia_run.proven[0]
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx([near, 0], rel=1e-3)
    assert net.res_inertia_owner.payment["near"] == pytest.approx(1.5 * far, rel=2e-3)
    assert net.res_bus_inertia.price_per_mws[2] == pytest.approx(1.0, rel=1e-2)


@pytest.fixture
def steps(monkeypatch):
    """The queries of each step of the searches."""
    steps = []
    evaluate = Limits.evaluate

    def recorded(limits, queries):
        steps.append(queries)
        return evaluate(limits, queries)

    monkeypatch.setattr(Limits, "evaluate", recorded)
    return steps


def test_a_search_follows_the_edge_of_a_cure_though_the_grid_fails_with_all_offers(monkeypatch, steps):
    """Without the edge it takes some 40 steps here, and on a large grid misses the cures without a winner."""
    screen = Limits.screen

    def failing_in_bulk(limits, plans, *others):
        return screen(limits, plans, *others) * (plans.sum(axis=1, keepdims=True) < 19_000)

    monkeypatch.setattr(Limits, "screen", failing_in_bulk)
    net = weak_end(km=230)
    near, far = least_cure(net, 2), least_cure(net, 1)
    ppi.create_offers(net, [2, 1], 20_000, [1.0, 1.5], owner=["near", "far"])
    ppi.run_market(net, LOOSE, shortfall_price_per_mws=100)
    assert net.res_inertia_offer.inertia_mws.tolist() == pytest.approx([near, 0], rel=1e-3)
    assert net.res_inertia_owner.payment["near"] == pytest.approx(1.5 * far, rel=2e-3)
    assert len(steps) <= 15


def test_the_plane_of_a_failure_is_no_peak_to_track_once_the_grid_holds():
    net, code = weak_end(), ppi.GridCode(nadir_hz=49, zip_percent=(0, 100, 0))
    ppi.create_offer(net, 2, 20_000, 1.0)
    limits = code.constraints(code.study(net, Terms.of(code).options), np.inf).limits
    (failed,) = limits.evaluate([Query(np.zeros(1), np.arange(1), Cuts.none(1))])
    (cured,) = limits.evaluate([Query(np.array([5000.0]), np.arange(1), failed.cuts)])
    assert failed.inertia.tolist() == [0]
    assert cured.inertia == pytest.approx(limits.check(np.array([[5000.0]]))[0])


def test_nothing_is_spent_on_coming_near_a_cure_that_the_offers_cannot_reach():
    """Without the near owner the trip collapses whatever is bought, and only the step is worth a purchase."""
    net = weak_end()
    ppi.create_offers(net, [2, 1, 0], [20_000, 0.9 * cure_of_the_trip(1), 600], [1.0, 3.0, 1.1], owner=list("ABC"))
    ppi.create_event(net, 0, 500)
    limit = 0.99 * ppi.verify(net, LOOSE).events.centre_rocof_hz_per_s[1]
    code = ppi.GridCode(limit, scope="system", zip_percent=(0, 100, 0))
    ppi.run_market(net, code, shortfall_price_per_mws=100)
    payment, cost = net.res_inertia_owner.payment["A"], net.res_inertia_owner.cost[["B", "C"]].sum()
    assert net.res_inertia_run.proven[0]
    net.inertia_event.loc[0, "in_service"] = net.inertia_offer.loc[0, "in_service"] = False
    ppi.run_market(net, code, payment="pay_as_bid")
    penalty = 100 * 50 * 20 / (2 * limit)
    assert payment == pytest.approx(penalty + net.res_inertia_summary.cost["market"] - cost, rel=1e-4)


def test_one_award_cures_two_events():
    net = weak_end()
    ppi.create_event(net, et="gen", element=1, group="both")
    ppi.create_event(net, 2, 150, group="both")
    assert ppi.verify(net, LOOSE).events.note.str.contains("collapses").all()
    needed = least_cure(net, 2)
    ppi.create_offer(net, 2, 20_000, 1.0)
    ppi.run_market(net, LOOSE, payment="pay_as_bid")
    assert net.res_inertia_offer.inertia_mws[0] == pytest.approx(needed, rel=5e-3)


def test_a_tender_finds_the_hour_that_collapses_though_its_event_is_the_smallest():
    net = weak_end()
    ppi.create_offers(net, [2, 1], 20_000, [1.0, 1.5])
    hours = pd.DataFrame({"town": np.linspace(330, 400, 12), "support": np.linspace(30, 90, 12)})
    hours.loc[5] = 450, 20
    tender = ppi.run_tender(net, LOOSE, p_mw=hours, payment="pay_as_bid", workers=1)
    assert tender.drivers.iloc[:, :2].to_numpy().tolist() == [[5, "the stability of the grid after event 'event 0'"]]
    assert (tender.periods.ground == "every event was simulated").all()
    tender.add_to(net)
    assert ppi.verify(net, LOOSE).met


def test_a_tender_says_where_the_grid_still_fails():
    net = weak_end()
    ppi.create_offer(net, 2, 20_000, 1e6)  # It would cure the trip, at more than the shortfall costs.
    tender = ppi.run_tender(net, LOOSE, p_mw=pd.DataFrame({"town": [400, 470]}), shortfall_price_per_mws=10)
    assert "It is not met in 1 period (1). In 1 period the voltage collapses" in str(tender)
    assert tender.drivers.empty
    ax = Figure().add_subplot()
    tender_page._plot_duration_curves(tender, ax)
    assert "The grid fails even so" in ax.get_legend_handles_labels()[1]
    assert np.isnan(ax.lines[1].get_ydata()).tolist() == [True, False]
    assert not [note for note in tender.notes if "flat network" in note]
    assert [note for note in tender.notes if "one hour is assumed" in note]  # The hours weigh the shortfall.


def test_the_trip_of_a_unit_without_power_is_cured_in_a_market_and_in_a_tender():
    net = weak_end()
    net.gen.loc[1, "p_mw"] = 0.0
    assert not ppi.verify(net, LOOSE).met
    ppi.create_offer(net, 2, 20_000, 1.0)
    tender = ppi.run_tender(net, LOOSE, p_mw=pd.DataFrame({"town": [300, 450]}), payment="pay_as_bid")
    ppi.run_market(net, LOOSE, payment="pay_as_bid")
    award = net.res_inertia_offer.inertia_mws[0]
    assert [ppi.verify(net, LOOSE, {2: part * award}).met for part in (0.97, 1)] == [False, True]
    assert tender.offers.inertia_mws[0] == pytest.approx(award, rel=5e-3)


def test_machines_at_one_bus_share_reactive_power_that_would_overload_the_gen():
    def plant():
        net = weak_end(km=60)
        net.gen.loc[1, ["sn_mva", "vm_pu", "p_mw"]] = 30, 0.9, 10
        pp.create_sgen(net, 2, 100, sn_mva=570, h_s=5.0, droop_percent=5.0, xds_pu=0.3)
        net.inertia_event["in_service"] = False
        ppi.create_event(net, 2, 20)
        return net

    converted = plant()
    pp.runpp(converted, numba=False)
    total_mvar = converted.res_gen.q_mvar[1]
    assert total_mvar < -100
    by_hand = plant()
    by_hand.sgen["q_mvar"] = 0.95 * total_mvar
    shared, expected = ppi.verify(converted, LOOSE), ppi.verify(by_hand, LOOSE)
    assert any("share theirs by rating" in note for note in shared.notes)
    assert not any("share theirs by rating" in note for note in expected.notes)
    assert shared.events.rocof_hz_per_s.tolist() == pytest.approx(expected.events.rocof_hz_per_s.tolist(), rel=1e-6)


@pytest.mark.filterwarnings("ignore::pp_inertia.InertiaWarning")
def test_a_search_keeps_clear_of_plans_under_which_the_grid_swings_by_itself():
    """On WECC 179 at half its inertia, the plan that would meet the limit after both events is unstable."""
    cases = Path(pytest.importorskip("andes").__file__).with_name("cases") / "wecc"
    net = ppi.load_grid(cases / "wecc.raw", dyr=cases / "wecc_full.dyr")
    for table in (net.gen, net.ext_grid):
        table["h_s"] /= 2
    ppi.create_event(net, 1, 600)
    ppi.create_event(net, 43, 1000)
    ppi.create_offers(net, [1, 43, 156], [13_000, 8000, 12_500], 1.0, owner="A")
    code = constant_power(0.6)
    with pytest.raises(ppi.InputError, match="unstable before any event"):
        ppi.verify(net, code, allocation={1: 3578, 43: 5894, 156: 12_500})
    ppi.run_market(net, code, payment="pay_as_bid", shortfall_price_per_mws=100)
    assert net.res_inertia_run.proven[0]
    assert net.res_inertia_summary.shortfall_mws["market"] < net.res_inertia_summary.shortfall_mws["none"] / 3
    assert ppi.verify(net).events.failure.isna().all()
