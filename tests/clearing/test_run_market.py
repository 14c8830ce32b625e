"""run_market on a net: owners, shortfalls, general bids, and the result tables."""

import warnings

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import PAPER, SWING, assert_same_tables, assumes, chain, market_row, tables
from scipy.optimize import minimize

import pp_inertia as ppi
from pp_inertia.market import solvers


def level(mws):
    """The guarantee that asks this much of every node."""
    return ppi.PrimaryEffort(pi_tot=1, limit=SWING / mws)


def test_an_owner_is_paid_as_one_and_its_rows_share_by_award():
    net = chain(2, {0: 100, 1: 100})
    ppi.create_offers(net, [0, 0, 1, 0, 1], [30, 70, 50, 200, 200], [1, 2, 3, 5, 4], owner=["a", "a", "a", "b", "b"])
    ppi.run_market(net, level(150), shortfall_price_per_mws=99)
    profit = (50 * 5 + 50 * 4) - (30 + 40 + 150)
    assert net.res_inertia_owner.loc["a"].tolist() == pytest.approx([100, 220, 450, profit, False])
    assert net.res_inertia_offer["payment"].tolist() == pytest.approx(
        [30 + 0.3 * profit, 40 + 0.2 * profit, 150 + 0.5 * profit, 0, 0]
    )


def test_offers_without_an_owner_never_merge():
    net = chain(1, {0: 100})
    names, owners = ["x", "x", "acme", None, "solo", None], [None] * 5 + ["acme"]
    ppi.create_offers(net, [0] * 6, 10, 1, name=names, owner=owners)
    ppi.run_market(net, level(110))
    assert net.res_inertia_owner.index.tolist() == ["acme", "offer 0", "offer 1", "offer 2", "offer 3", "solo"]


@pytest.mark.parametrize("twin", ["ACME Ltd", "Acme  Ltd", "AcmeLtd", "Acme\u00a0Ltd ", "Acme\u200b Ltd"])
def test_owners_that_differ_only_in_case_or_spacing_are_refused(net, twin):
    ppi.create_offer(net, 4, 10, 1, owner="Acme Ltd")
    ppi.create_offer(net, 4, 10, 1, owner=twin)
    with pytest.raises(ppi.InputError, match="rows 15, 16.*differ only in case or spacing"):
        ppi.run_market(net, PAPER)


def test_an_unmet_guarantee_names_buses_amounts_and_the_option():
    net = chain(2, {0: 100, 1: 130})
    ppi.create_offer(net, 0, 20, 1)
    with pytest.raises(
        ppi.ClearingError, match=r"bus 0 lacks 30.0 MW·s, bus 1 lacks 20.0 MW·s.*shortfall_price_per_mws"
    ):
        ppi.run_market(net, level(150))
    ppi.run_market(net, level(150), shortfall_price_per_mws=7)
    assert net.res_bus_inertia["shortfall_mws"].tolist() == pytest.approx([30, 20])
    assert net.res_bus_inertia["price_per_mws"].tolist() == [7, 7]
    assert market_row(net)[["cost", "payment", "shortfall_mws"]].tolist() == pytest.approx([20, 140, 50])
    assert ppi.read_result(net).met is False


def test_a_pivotal_owner_is_an_error_unless_its_payment_is_bounded():
    net = chain(1, {0: 100})
    ppi.create_offers(net, [0, 0], [80, 10], [1, 2], owner=["big", "small"])
    with pytest.raises(ppi.ClearingError, match=r"(?s)without 'big', bus 0 lacks 40.0 MW·s.*shortfall_price_per_mws"):
        ppi.run_market(net, level(150))
    ppi.run_market(net, level(150), shortfall_price_per_mws=10)
    assert net.res_inertia_owner["pivotal"].tolist() == [True, False]
    assert market_row(net)["payment"] == pytest.approx(10 * 2 + 40 * 10)
    ppi.run_market(net, level(150), payment="pay_as_bid")
    assert market_row(net)["payment"] == pytest.approx(50)


def test_only_the_centralised_benchmark_reads_true_prices():
    net = chain(1, {0: 100})
    ppi.create_offers(net, [0, 0], 100, [2, 3], true_price_per_mws=[None, 1])
    ppi.run_market(net, level(150))
    assert net.res_inertia_offer[["inertia_mws", "centralised_mws"]].to_numpy() == pytest.approx(50 * np.eye(2))
    assert net.res_inertia_summary["cost"].tolist() == pytest.approx([0, 125, 50, 100])


def test_each_island_has_its_own_level():
    net = chain(2, {0: SWING, 1: 2 * SWING})
    net.line["in_service"] = False
    ppi.create_offers(net, [0, 1], 20 * SWING, [1 / SWING, 4 / SWING])
    ppi.run_market(net, ppi.PrimaryEffort(1, weight=100))
    assert (net.res_bus_inertia["effective_mws"] / SWING).tolist() == pytest.approx([10, 5])
    assert market_row(net)["worst_case"] == pytest.approx(1 / 5)


def test_a_bid_at_an_empty_bus_creates_no_demand(net):
    ppi.create_offer(net, 11, 1000, 50.0)
    ppi.run_market(net, PAPER)
    assert net.res_inertia_run.at[0, "solver"] == "newton"
    assert market_row(net)[["cost", "payment"]].tolist() == pytest.approx([160.2515, 284.4300], abs=5e-5)
    exact = ppi.three_region()
    ppi.run_market(exact, PAPER)
    for column in ("inertia_mws", "payment"):
        assert net.res_inertia_offer[column].tolist() == pytest.approx([*exact.res_inertia_offer[column], 0], abs=1e-6)


def test_offers_out_of_service_or_on_dead_buses_get_nothing(net):
    ppi.create_offer(net, 4, 1000, 0.0, in_service=False)
    ppi.create_offer(net, pp.create_bus(net, 230), 1000, 0.0)
    with pytest.warns(ppi.InertiaWarning, match="inertia_offer row 16: the bus is not energised"):
        ppi.run_market(net, PAPER)
    assert market_row(net)["payment"] == pytest.approx(284.4300, abs=5e-5)
    assert np.isnan(net.res_bus_inertia.at[13, "effective_mws"])


def test_any_convex_bid():
    net = chain(1, {0: 100})
    ppi.create_offers(net, [0, 0], 100, [999, 12])
    ppi.run_market(net, level(110), bid_curves={0: lambda mws: cp.power(mws, 3)})
    assert net.res_inertia_offer["inertia_mws"].tolist() == pytest.approx([2, 8], abs=1e-3)  # 3μ² = 12
    assert net.res_inertia_owner["profit"].tolist() == pytest.approx([120 - 104, 1000 - 104], rel=1e-6)
    with pytest.raises(ppi.InputError, match="bid_curves"):
        ppi.run_market(net)


@pytest.mark.parametrize("curve", [cp.sqrt, lambda mws: mws + 1, lambda mws: -mws, lambda mws: "dear"])
def test_a_curve_must_be_a_convex_cost(net, curve):
    with pytest.raises(ppi.InputError, match=r"bid_curves\[0\]"):
        ppi.run_market(net, PAPER, bid_curves={0: curve})


@pytest.mark.parametrize(("solver", "nodes"), [("newton", 300), ("cvxpy", 0)])
def test_one_profile_for_each_node_is_the_papers_set(net, monkeypatch, solver, nodes):
    monkeypatch.setattr(solvers, "NEWTON_NODES", nodes)
    nodes = ppi.reduce_network(net).nodes.index
    ppi.run_market(net, ppi.PrimaryEffort(profiles=pd.DataFrame(9 * np.eye(9), columns=nodes), limit=0.29))
    assert net.res_inertia_run.at[0, "solver"] == solver
    assert market_row(net)[["cost", "payment"]].tolist() == pytest.approx([160.2515, 284.4300], abs=1e-4)
    assert set(net.res_inertia_owner.query("inertia_mws == 0").index) == {"2b", "4e", "8c", "12b"}


@pytest.mark.parametrize("buses", [[2, 4, 8], [3, 4, 7]], ids=["on nodes", "on load buses"])
@pytest.mark.parametrize("aim", [{"limit": 0.2}, {"weight": 700}])
def test_profiles_against_a_general_optimiser(net, buses, aim):
    profiles = pd.DataFrame([[4, 3, 0], [0, 2, 5]], columns=buses)
    reduced, offers = ppi.reduce_network(net), net.inertia_offer
    v, a = reduced.shares[offers["bus"]].to_numpy(), reduced.shares[buses].to_numpy()

    def efforts(x):
        mass = np.diag(reduced.nodes["inertia_mws"] / SWING) + (v * x[:-1]) @ v.T
        return profiles.to_numpy() @ np.diag(a.T @ np.linalg.solve(mass, a))

    cost = np.append(offers["price_per_mws"] * SWING, aim.get("weight", 0))
    bounds = [(0, top) for top in [*offers["capacity_mws"] / SWING, aim.get("limit", 9)]]
    holds = {"type": "ineq", "fun": lambda x: 100 * (x[-1] - efforts(x))}
    best = minimize(
        lambda x: cost @ x / 100,
        np.append(np.full(15, 15.0), 0.2),
        jac=lambda _: cost / 100,
        bounds=bounds,
        constraints=holds,
        tol=1e-13,
        options={"maxiter": 999},
    )
    ppi.run_market(net, ppi.PrimaryEffort(profiles=profiles, **aim))
    assert net.res_inertia_run.at[0, "objective"] == pytest.approx(100 * best.fun, rel=1e-6)
    assert market_row(net)["worst_case"] == pytest.approx(
        efforts(np.append(net.res_inertia_offer["inertia_mws"] / SWING, 0)).max()
    )
    first = market_row(net)
    ppi.run_market(net)
    assert market_row(net).tolist() == first.tolist()


def test_disturbances_at_chosen_buses(net):
    ppi.run_market(net, ppi.PrimaryEffort(9, 0.29, buses=[3, 11]))
    assert net.res_bus_inertia.at[3, "effective_mws"] == pytest.approx(9 / 0.29 * SWING)
    assert net.res_bus_inertia["required_mws"].dropna().index.tolist() == [3, 11]
    ppi.run_market(net, ppi.PrimaryEffort(9, 0.29, buses="all"))  # no passive bus is weaker than the nodes around it
    assert market_row(net)["payment"] == pytest.approx(284.4300, abs=5e-5)


@pytest.mark.parametrize("requirement", [PAPER, ppi.Rocof(2.0), ppi.H2Bound(9, weight=50)])
def test_the_callers_tables_are_not_touched(net, requirement):
    pp.runpp(net, numba=False)
    before = tables(net, results=False)
    ppi.run_market(net, requirement, linearise="power_flow", shortfall_price_per_mws=1)
    assert_same_tables(tables(net, results=False), before)
    assert net.converged


def test_a_failed_run_keeps_the_old_result_and_a_good_one_replaces_it_whole(windy):
    ppi.run_market(windy, ppi.Rocof(1.0))
    before = tables(windy)
    with pytest.raises(ppi.ClearingError):
        ppi.run_market(windy, ppi.Rocof(0.01))
    windy.gen.loc[0, "h_s"] = np.nan
    with warnings.catch_warnings(), pytest.raises(ppi.InertiaWarning):  # noqa: PT012
        warnings.simplefilter("error")
        ppi.run_market(windy, ppi.Rocof(1.2))
    windy.gen = before["gen"].copy()
    assert_same_tables(tables(windy), before)
    windy.inertia_offer = windy.inertia_offer.query("owner == 'Elm'")
    ppi.run_market(windy, ppi.PrimaryEffort(1, weight=100))
    assert windy.res_inertia_event.empty
    assert windy.res_inertia_owner.index.tolist() == ["Elm"]


@pytest.mark.parametrize(
    "requirement",
    [ppi.PrimaryEffort(9, weight=500), ppi.Rocof(1.5, "zone"), ppi.H2Bound(9, weight=900, output={"frequency": 2})],
)
def test_results_survive_a_power_flow_and_a_file_and_can_be_cleared_again(net, requirement):
    net.inertia_offer["owner"] = [str(number % 5) for number in range(15)]
    ppi.run_market(net, requirement, payment="nodal", shortfall_price_per_mws=0.5, tau_s=0.3)
    first = ppi.read_result(net)
    pp.runpp(net, numba=False)
    again = pp.from_json_string(pp.to_json(net), convert=True)
    for _ in range(2):
        result = ppi.read_result(again)
        assert str(result) == str(first)
        assert result.run[["payment", "tau_s", "format_version"]].tolist() == ["nodal", 0.3, 1]
        for name in ("offers", "owners", "buses", "summary"):
            pd.testing.assert_frame_equal(getattr(result, name), getattr(first, name), check_dtype=False, atol=1e-4)
        ppi.run_market(again)


@assumes
@pytest.mark.parametrize(
    "change",
    [
        lambda net: ppi.create_offer(net, 4, 1, 1),
        lambda net: net.inertia_offer.update({"price_per_mws": [9.0]}),
        lambda net: pp.toolbox.reindex_buses(net, {2: 4, 4: 2}),
    ],
)
def test_a_result_that_no_longer_fits_is_refused(net, change):
    ppi.run_market(net, PAPER)
    change(net)
    with pytest.raises(ppi.InputError, match="changed since"):
        ppi.read_result(net)


def test_a_result_from_a_newer_format_is_refused(net):
    ppi.run_market(net, PAPER)
    net.res_inertia_run["format_version"] = 99
    with pytest.raises(ppi.InputError, match="newer pp_inertia"):
        ppi.read_result(net)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: ppi.PrimaryEffort(9), "either limit"),
        (lambda net: ppi.PrimaryEffort(9, 1, weight=1), "either limit"),
        (lambda net: ppi.PrimaryEffort(limit=1), "either pi_tot"),
        (lambda net: ppi.PrimaryEffort(9, float("nan")), "limit must be a finite number"),
        (lambda net: ppi.Rocof(0), "above zero"),
        (lambda net: ppi.Rocof(1, "area"), "scope must be one of"),
        (lambda net: ppi.run_market(net), "no market result"),
        (lambda net: ppi.run_market(net, 0.29), "must be a PrimaryEffort"),
        (lambda net: ppi.run_market(net, PAPER, payment="uniform"), "payment must be one of"),
        (lambda net: ppi.run_market(net, PAPER, shortfall_price_per_mws=-1), "above zero"),
        (lambda net: ppi.run_market(net, ppi.PrimaryEffort(9, 1, buses=[77])), "bus 77 is not in net.bus"),
        (lambda net: ppi.create_offer(net, 77, 1, 1), "bus 77 is not in net.bus"),
        (lambda net: ppi.create_offer(net, 4, np.inf, 1), "capacity_mws is negative or infinite"),
        (lambda net: ppi.create_offer(net, 4, 1, None), "price_per_mws is missing"),
        (lambda net: ppi.create_offer(net, 4, 1, 1, index=3), "not in use"),
        (lambda net: ppi.create_offers(net, [2, 4], [1, 2, 3], 1), "3 values for 2 rows"),
        (lambda net: ppi.create_event(net, 4), "p_mw is missing"),
        (lambda net: ppi.create_event(net, et="gen", element=77), "not in net.gen"),
        (lambda net: ppi.create_event(net, 4, et="gen", element=0), "at another bus"),
    ],
)
def test_bad_arguments_are_refused_and_change_nothing(net, call, message):
    before = tables(net)
    with pytest.raises(ppi.InputError, match=message):
        call(net)
    assert_same_tables(tables(net), before)


@pytest.mark.parametrize("huge", [1e300, 10**400], ids=["float", "int"])
def test_huge_numbers_in_new_rows_are_refused(net, huge):
    for call in (
        lambda: ppi.create_offer(net, 4, huge, 1),
        lambda: ppi.create_offer(net, huge, 1, 1),
        lambda: ppi.create_event(net, 4, huge),
        lambda: ppi.simulate(net, 4, huge),
    ):
        with pytest.raises(ppi.InputError):
            call()
