"""Core, nodal and pay-as-bid payments, the audit and the cost curve."""

import itertools
import time

import cvxpy as cp
import numpy as np
import pytest
from markets import floor_market, network_market
from nets import PAPER, SWING, assert_same_tables, chain, market_row, meshed, tables
from reference import random_bids
from scipy.optimize import linprog

import pp_inertia as ppi
from pp_inertia.market.audit import misreports
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Network
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.payments import pay
from pp_inertia.market.payments.core import strongest_coalition
from pp_inertia.market.solvers import make_market
from pp_inertia.market.tradeoff import TradeOff

TWO_NODES = ppi.PrimaryEffort(pi_tot=1, weight=50)
KINDS = ("trade-off on floors", "trade-off on a network", "guarantee on a network")


def two_nodes(owners=("a", "b")):
    """m0 = 1 at each, and one bidder each at price 1."""
    net = chain(2, {0: SWING, 1: SWING})
    ppi.create_offers(net, [0, 1], 100 * SWING, 1 / SWING, owner=owners)
    return net


def complementary_market(seed):
    """Up to eight owners, often needed together: under a trade-off, or for events that share their offers."""
    rng = np.random.default_rng(seed)
    owners = 5 + seed % 4
    kind = KINDS[seed % len(KINDS)]
    bids = random_bids(rng, 12, owners)
    site = rng.integers(0, 5, 12)
    bids = Bids(bids.capacity + 1, bids.price + 0.5, bids.slope, bids.owner, owners)
    if kind == "trade-off on floors":
        return make_market(bids, site, Floors(rng.uniform(1, 2, 5)), TradeOff(300.0))
    shares = rng.dirichlet(np.full(5, 0.25), 11).T
    network = Network.of(rng.uniform(1, 2, 5), shares[:, :5], shares[:, 5:])
    if kind == "trade-off on a network":
        return make_market(bids, site, network, TradeOff(300.0))
    low = network.inertia(np.zeros(5))
    high = network.inertia(np.bincount(site, 0.4 * bids.capacity, 5))
    required = low + (high - low) * rng.uniform(0.7, 1, 6)
    return make_market(bids, site, network, Guarantee(required, 60.0))


def enumerated(market):
    """Every set of owners, and how much the optimum rises without it."""
    sets = np.array(list(itertools.product([False, True], repeat=market.bids.owners)))[1:]
    rise = [
        market.rebid(market.bids.without(np.flatnonzero(members))).value()[0] - market.optimum.objective
        for members in sets
    ]
    return sets[np.isfinite(rise)].astype(float), np.array(rise)[np.isfinite(rise)].clip(0)


def test_the_two_node_example():
    net = two_nodes()
    ppi.run_market(net, TWO_NODES)
    assert net.res_inertia_offer["inertia_mws"].tolist() == pytest.approx([4 * SWING] * 2)
    assert market_row(net)["payment"] == pytest.approx(72)
    ppi.run_market(net, TWO_NODES, payment="core")
    assert net.res_inertia_owner["payment"].tolist() == pytest.approx([20, 20])
    merged = two_nodes("one")
    ppi.run_market(merged, TWO_NODES)
    assert market_row(merged)["payment"] == pytest.approx(40)


@pytest.mark.parametrize("seed", range(12, 33))
def test_core_payments_against_full_enumeration(seed):
    market = complementary_market(seed)
    vcg = pay(market, "vcg").profit
    core = pay(market, "core")
    sets, rise = enumerated(market)
    total = -linprog(-np.ones(len(vcg)), sets, rise).fun
    profit = cp.Variable(len(vcg), nonneg=True)
    nearest = cp.Problem(
        cp.Minimize(cp.sum_squares(profit - vcg)), [sets @ profit <= rise + 1e-9, cp.sum(profit) >= total]
    )
    nearest.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    scale = market.optimum.objective + vcg.sum()
    assert core.proven
    assert core.profit.sum() == pytest.approx(total, abs=1e-6 * scale)
    assert core.profit == pytest.approx(profit.value, abs=1e-6 * scale)
    _, excess, proven = strongest_coalition(market, vcg, time.monotonic() + 60)
    assert proven
    assert excess == pytest.approx(max((sets @ vcg - rise).max(), 0), abs=1e-6 * scale)


def test_those_markets_do_test_the_core():
    markets = [complementary_market(seed) for seed in range(12, 33)]
    outside = [pay(market, "core").profit.sum() < 0.999 * pay(market, "vcg").profit.sum() for market in markets]
    assert all(sum(outside[kind::3]) >= 2 for kind in range(3))


@pytest.mark.parametrize("seed", range(20))
def test_a_guarantee_on_floors_always_has_vcg_in_the_core(seed):
    market = floor_market(seed)[0]
    market = make_market(market.bids, market.site, market.coupling, Guarantee(market.coupling.residual + 3, 20.0))
    sets, rise = enumerated(market)
    vcg = pay(market, "vcg")
    assert (sets @ vcg.profit <= rise + 1e-9).all()
    assert np.array_equal(pay(market, "core").rows, vcg.rows)


def test_vcg_in_the_core_of_a_network_market_is_returned_unchanged(windy):
    ppi.run_market(windy, ppi.Rocof(1.0))
    vcg = windy.res_inertia_offer["payment"].tolist()
    ppi.run_market(windy, ppi.Rocof(1.0), payment="core")
    assert windy.res_inertia_offer["payment"].tolist() == vcg


def test_sets_without_which_a_guarantee_fails_are_no_constraint():
    net = chain(2, {0: 1000})
    ppi.create_event(net, 1, 100)
    ppi.create_offers(net, [0, 1, 1], 1000, [1, 2, 5])
    ppi.run_market(net, ppi.Rocof(1.0), payment="core")
    assert net.res_inertia_offer["payment"].tolist() == pytest.approx([500 * 2 + 500 * 5, 500 * 5, 0])


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("pp_inertia.clearing.formulation.CORE_S", -1.0)
    net = two_nodes()
    with pytest.warns(ppi.InertiaWarning, match="not proven"):
        ppi.run_market(net, TWO_NODES, payment="core")
    assert not net.res_inertia_run.at[0, "proven"]


@pytest.mark.parametrize("make", [floor_market, network_market])
@pytest.mark.parametrize("seed", range(15))
def test_the_rules_are_ordered_for_every_owner(make, seed):
    market = make(seed)[0]
    as_bid, nodal, vcg = (market.bids.by_owner(pay(market, rule).rows) for rule in ("pay_as_bid", "nodal", "vcg"))
    assert as_bid == pytest.approx(market.bids.by_owner(market.bids.cost(market.optimum.award)))
    assert nodal == pytest.approx(market.bids.by_owner(market.optimum.price * market.optimum.award), abs=1e-8)
    assert (nodal <= vcg + 1e-7).all()


@pytest.mark.parametrize("rule", ["core", "nodal", "pay_as_bid"])
@pytest.mark.parametrize(
    "requirement", [ppi.Rocof(1.5, "zone"), ppi.H2Bound(9, 1.2), ppi.PrimaryEffort(9, weight=500, buses=[3, 7])]
)
def test_every_rule_serves_every_requirement(net, requirement, rule):
    net.inertia_offer["owner"] = list("abcdabcdabcdabc")
    ppi.run_market(net, requirement, shortfall_price_per_mws=1)
    vcg = net.res_inertia_owner
    ppi.run_market(net, requirement, shortfall_price_per_mws=1, payment=rule)
    paid = net.res_inertia_owner
    assert paid["inertia_mws"].tolist() == vcg["inertia_mws"].tolist()
    assert paid["payment"].between(vcg["cost"] - 1e-6, vcg["payment"] + 1e-4).all()
    assert paid["payment"].sum() > 0


def test_the_audit_finds_the_known_gains_and_none_under_vcg(net):
    before = tables(net)
    audit = ppi.audit_market(net, PAPER)
    assert_same_tables(tables(net), before)
    assert audit.bills["payment"].to_dict() == pytest.approx(
        {"vcg": 284.43, "core": 284.43, "nodal": 240.2515, "pay_as_bid": 160.2515, "regulatory": 342.6678}, abs=5e-5
    )
    gains = audit.gains["gain"].unstack()
    assert not gains[["vcg", "core"]].any(axis=None)
    # 4c and 12a can bid up to their rivals' 5. Only 12a sets its bus's price, and so gains under nodal prices.
    assert gains["pay_as_bid"].loc[lambda gain: gain > 0].to_dict() == pytest.approx(
        {"4c": 80, "12a": 44.1785}, rel=1e-4
    )
    assert gains["nodal"].loc[lambda gain: gain > 0].to_dict() == pytest.approx({"12a": 44.1785}, rel=1e-4)
    curve = audit.profit_curves.query("owner == '4c' and strategy == 'price'").set_index(["rule", "factor"])["profit"]
    assert curve[[("vcg", 1), ("vcg", 3), ("vcg", 10), ("pay_as_bid", 3)]].tolist() == pytest.approx(
        [80, 80, 0, 40], abs=1e-9
    )
    local = audit.concentration.loc["bus 12"]
    assert local[["largest_owner", "hhi", "residual_supply_index"]].tolist() == [
        "12b",
        pytest.approx(1e4 * 5 / 9),
        pytest.approx(20 / 11.0446, rel=1e-5),
    ]


def test_a_point_of_a_profit_curve_is_what_the_misreport_really_earns():
    net = meshed(1)
    requirement = ppi.Rocof(0.7)
    audit = ppi.audit_market(net, requirement, shortfall_price_per_mws=20)
    owner = audit.owners.eval("payment_vcg - cost").idxmax()
    assert not audit.gains["gain"].xs("vcg", level="rule").any()
    assert audit.gains.at[(owner, "pay_as_bid"), "gain"] > 0
    mine = net.inertia_offer["owner"] == owner
    net.inertia_offer.loc[mine, ["price_per_mws", "price_slope_per_mws2"]] *= 1.5
    for point in audit.profit_curves.query("owner == @owner and strategy == 'price' and factor == 1.5").itertuples():
        ppi.run_market(net, requirement, shortfall_price_per_mws=20, payment=point.rule)
        paid = net.res_inertia_owner.loc[owner]
        assert point.profit == pytest.approx(paid["payment"] - paid["cost"] / 1.5, abs=1e-3)


def three_rivals(**columns):
    """An event at the end of a line needs two of three offers. The first, of owner a, is the cheapest."""
    net = chain(2, {0: 1000})
    ppi.create_event(net, 1, 100)
    ppi.create_offers(net, [0, 1, 1], 1000, [1.0, 2.0, 4.5], owner=["a", "b", "c"], **columns)
    return net


@pytest.mark.filterwarnings("ignore:The regulatory rule takes fractions")
@pytest.mark.parametrize(
    ("requirement", "columns"),
    [
        pytest.param(ppi.Rocof(1.0, "system"), {}, id="floor"),
        pytest.param(ppi.Rocof(1.0), {"price_slope_per_mws2": 1e-3}, id="network"),
        pytest.param(ppi.Rocof(1.0), {"min_mws": 400.0}, id="block bids"),
    ],
)
def test_the_audits_vcg_curve_is_what_run_market_pays_for_the_same_misreports(monkeypatch, requirement, columns):
    """The audit works its VCG curve out from the optima alone, so only real payments can show the rule at fault."""
    monkeypatch.setattr(misreports, "FACTORS", {"price": (0.5, 1.0, 3.0, 10.0), "capacity": (0.0, 0.5, 1.0)})
    monkeypatch.setattr(misreports, "HALVINGS", {"global": 0})
    net = three_rivals(**columns)
    truth = net.inertia_offer.copy()
    scaled = {"price": ["price_per_mws", "price_slope_per_mws2"], "capacity": ["capacity_mws"]}
    audit = ppi.audit_market(net, requirement, shortfall_price_per_mws=20, owners=["a"])
    curve = audit.profit_curves.query("rule == 'vcg'")

    earned = []
    for point in curve.itertuples():
        net.inertia_offer = truth.copy()
        net.inertia_offer.loc[0, scaled[point.strategy]] *= point.factor
        if point.factor == 0:
            net.inertia_offer = net.inertia_offer.drop(0)
        ppi.run_market(net, requirement, shortfall_price_per_mws=20, payment="vcg")
        paid = net.res_inertia_offer.reindex([0], fill_value=0.0).loc[0]
        award = paid["inertia_mws"]
        true_cost = award + 0.5 * columns.get("price_slope_per_mws2", 0.0) * award**2
        earned.append(paid["payment"] - true_cost)

    assert len(earned) == 7
    assert curve["profit"].tolist() == pytest.approx(earned, abs=1e-3)
    truthful = audit.gains.at[("a", "vcg"), "truthful_profit"]
    assert max(earned) == pytest.approx(truthful, abs=1e-3)
    assert len(np.unique(np.round(earned))) >= 3, "the misreports must change the award"


def test_the_audit_finds_the_coalition_and_payments_above_the_value():
    audit = ppi.audit_market(two_nodes(), TWO_NODES)
    assert audit.coalition.owners == ("a", "b")
    assert audit.coalition.gain == pytest.approx(32)
    assert audit.value == pytest.approx(40)
    assert audit.bills.query("exceeds_value").index.tolist() == ["vcg"]
    assert audit.gains.at[("a", "core"), "gain"] > 1  # the price of protection: bidding high now pays


def test_the_audit_of_a_market_with_a_pivotal_owner():
    with pytest.warns(ppi.InertiaWarning, match="Pivotal: a, b"):
        audit = ppi.audit_market(two_nodes(), ppi.PrimaryEffort(1, 0.2))
    assert audit.bills["payment"].tolist() == pytest.approx([np.inf, np.inf, 8, 8, 8])
    assert audit.owners["pivotal"].all()
    assert audit.gains.loc["a", "gain"].tolist() == pytest.approx([0, np.nan, 36, 36], nan_ok=True)


def test_an_audit_that_runs_out_of_time_marks_what_is_missing():
    with pytest.warns(ppi.InertiaWarning, match="Time ran out"):
        audit = ppi.audit_market(two_nodes(), TWO_NODES, time_limit_s=1e-9, owners=["a"])
    assert audit.gains["gain"].isna().tolist() == [True] * 4
    assert not audit.coalition.proven
    assert not audit.bills.at["core", "proven"]


def test_the_audit_and_the_cost_curve_default_to_the_last_run():
    net = two_nodes()
    with pytest.raises(ppi.InputError, match="no market result"):
        ppi.audit_market(net)
    ppi.run_market(net, TWO_NODES, payment="core")
    assert ppi.audit_market(net).bills["payment"][["vcg", "core"]].tolist() == pytest.approx([72, 40])
    with pytest.raises(ppi.InputError, match="Options need a requirement"):
        ppi.cost_curve(net, payment="nodal")
    ppi.run_market(net, TWO_NODES, payment="pay_as_bid")
    assert ppi.cost_curve(net, limits=[0.2]).at[0.2, "payment"] == pytest.approx(8)


def test_the_cost_curve_is_run_market_at_each_limit(net):
    curve = ppi.cost_curve(net, PAPER, [0.1, 0.29, 2.0])
    assert curve["status"].tolist() == ["infeasible", "cleared", "cleared"]
    assert curve.loc[0.29, ["cost", "payment", "regulatory_cost"]].tolist() == pytest.approx(
        [160.2515, 284.43, 342.6678], abs=5e-5
    )
    assert curve["payment"].tolist() == pytest.approx([np.nan, 284.43, 0], nan_ok=True)
    assert ppi.cost_curve(two_nodes(), TWO_NODES, [0.2]).loc[0.2, ["payment", "status"]].tolist() == [np.inf, "pivotal"]
    default = ppi.cost_curve(net, ppi.PrimaryEffort(9, weight=1))
    assert default.index[-1] == pytest.approx(1.24666, abs=5e-6)
    assert default["cost"].is_monotonic_decreasing
    assert default["cost"].iloc[[0, -1]].gt(0).tolist() == [True, False]
