"""The engine against cvxpy models written from the definitions, and Theorem 1."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from markets import floor_market, network_market

from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Network
from pp_inertia.market.couplings.profiles import NetworkProfiles, Profiles
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.payments import pay
from pp_inertia.market.solvers import make_market
from pp_inertia.market.solvers.certificate import Point, objective, prove
from pp_inertia.market.solvers.convex import ConvexMarket
from pp_inertia.market.solvers.exact.floors import FloorMarket, solve_together
from pp_inertia.market.solvers.newton import market as newton_market
from pp_inertia.market.tradeoff import TradeOff

seeds = st.integers(0, 10**6)


def simple(capacity, price, goal, residual=(1.0,), site=None, slope=0.0):
    n = len(capacity)
    bids = Bids(np.array(capacity, float), np.array(price, float), np.zeros(n) + slope, np.arange(n), n)
    return make_market(bids, np.array(site or [0] * n), Floors(np.array(residual)), goal)


def assert_matches_reference(market, reference):
    optimum = reference(market.bids)
    profit, gap = market.contributions()
    assert market.optimum.objective == pytest.approx(optimum, rel=1e-6, abs=1e-7)
    award = market.optimum.award
    assert objective(market.bids, market.goal, award, market.inertia(award)) == pytest.approx(
        optimum, rel=1e-6, abs=1e-7
    )
    assert max(gap, market.optimum.gap) <= 1e-9
    for owner in range(market.bids.owners):
        without = reference(market.bids.without([owner]))
        if np.isinf(without):
            assert np.isinf(profit[owner])
            assert market.pivotal()[owner]
        else:
            assert profit[owner] == pytest.approx(without - optimum, abs=1e-6 * max(without, 0.1))


@pytest.mark.parametrize("seed", range(60))
def test_exact_solver_matches_cvxpy(seed):
    market, reference = floor_market(seed)
    assert market.solver == "exact"
    assert_matches_reference(market, reference)


@pytest.mark.parametrize("wide", [False, True], ids=["ties", "prices over six orders"])
@pytest.mark.parametrize("seed", range(25))
def test_newton_matches_a_cone_model(seed, wide):
    market, reference = network_market(seed, wide=wide)
    assert market.solver == "newton"
    assert_matches_reference(market, reference)


@given(seeds)
def test_all_payments_at_once_equal_clearing_again(seed):
    market, _ = floor_market(seed)
    again = [market.rebid(market.bids.without([owner])).value()[0] for owner in range(market.bids.owners)]
    assert market.contributions()[0] == pytest.approx(np.array(again) - market.optimum.objective, abs=1e-9)


@pytest.mark.parametrize("trade_off", [False, True])
def test_payments_in_a_large_market_equal_clearing_again(trade_off):
    rng = np.random.default_rng(1)
    rows = 40_000
    nodes = 300
    slope = rng.choice([0.0, 1.0], rows)
    bids = Bids(rng.uniform(0, 2, rows), rng.uniform(1, 9, rows), slope, rng.integers(0, 9000, rows), 9000)
    goal = TradeOff(4.0 * nodes * 60**2) if trade_off else Guarantee(np.full(nodes, 60.0))
    market = make_market(bids, rng.integers(0, nodes, rows), Floors(rng.uniform(1, 30, nodes)), goal)
    profit = market.contributions()[0]
    for owner in market.winners[:5]:
        without = market.rebid(bids.without([owner])).optimum.objective
        assert profit[owner] == pytest.approx(without - market.optimum.objective, abs=1e-8)


@pytest.mark.parametrize("make", [floor_market, network_market])
@given(seed=seeds)
def test_theorem_1(make, seed):
    """No misreport gains, no profit is negative, and no allocation that a misreport leads to is better."""
    market = make(seed)[0]
    rng = np.random.default_rng(seed)
    truth = market.bids
    paid = pay(market, "vcg")
    assert (paid.profit >= 0).all()
    for owner in np.flatnonzero(np.isfinite(paid.profit)):
        mine = truth.owner == owner
        lie = replace(
            truth,
            price=np.where(mine, truth.price * rng.uniform(0, 3, len(mine)), truth.price),
            slope=np.where(mine, truth.slope * rng.uniform(0, 3, len(mine)), truth.slope),
            capacity=np.where(mine, truth.capacity * rng.choice([1, 1, 0.5], len(mine)), truth.capacity),
        )
        lied = market.rebid(lie)
        award = lied.optimum.award
        slack = 1e-8 * max(market.optimum.objective + paid.profit[owner], 1)
        assert (pay(lied, "vcg").rows - truth.cost(award))[mine].sum() <= paid.profit[owner] + slack
        assert objective(truth, market.goal, award, market.inertia(award)) >= market.optimum.objective - slack


@pytest.mark.parametrize("make", [floor_market, network_market])
@given(seed=seeds)
def test_row_order_changes_nothing(make, seed):
    market = make(seed)[0]
    order = np.random.default_rng(seed).permutation(len(market.bids))
    shuffled = make_market(market.bids.take(order), market.site[order], market.coupling, market.goal)
    assert shuffled.optimum.award == pytest.approx(market.optimum.award[order], abs=1e-6)
    assert pay(shuffled, "vcg").rows == pytest.approx(pay(market, "vcg").rows[order], rel=1e-6, abs=1e-6)


@given(seeds)
def test_a_price_is_what_one_more_mws_saves(seed):
    market = floor_market(seed)[0]
    step = 1e-6
    for site, price in enumerate(market.optimum.multiplier):
        more = Floors(market.coupling.residual + step * np.eye(market.coupling.sites)[site])
        saved = market.optimum.objective - replace(market, coupling=more).optimum.objective
        assert price == pytest.approx(saved / step, rel=1e-4, abs=1e-4)


@given(seeds)
def test_losers_get_exactly_zero_and_the_cheap_exactly_their_capacity(seed):
    market = network_market(seed, size=3)[0]
    bids = market.bids
    optimum = market.optimum
    assert not optimum.award[bids.price > optimum.price * (1 + 1e-6)].any()
    cheap = bids.price + bids.slope * bids.capacity < optimum.price * (1 - 1e-6) - 1e-9
    assert np.array_equal(optimum.award[cheap], bids.capacity[cheap])


@given(seeds)
def test_the_certificate_brackets_the_optimum_from_any_point(seed):
    market = network_market(seed)[0]
    rng = np.random.default_rng(seed)
    multiplier = np.minimum(rng.uniform(0, 5, len(market.optimum.target)), getattr(market.goal, "shortfall_price", 9))
    proof = prove(market, Point(market.bids.capacity * rng.random(len(market.bids)), multiplier)).bounds
    assert proof.lower - 1e-9 <= market.optimum.objective <= proof.upper + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_the_cone_solver_agrees_with_the_exact_one(seed):
    fast = floor_market(seed)[0]
    general = ConvexMarket(fast.bids, fast.site, fast.coupling, fast.goal)
    assert general.optimum.objective == pytest.approx(fast.optimum.objective, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_the_cone_solver_agrees_with_newton_on_profiles(seed):
    market = floor_market(seed)[0]
    nodes = np.eye(market.coupling.sites)
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(nodes)), 2)
    sparse = Profiles(market.coupling, weights)
    dense = NetworkProfiles(Network.of(market.coupling.residual, nodes, nodes), weights)
    goal = market.goal
    if isinstance(goal, Guarantee):
        goal = replace(goal, required=sparse.inertia(market.placed(0.5 * market.bids.capacity)))
    cone, newton = (make_market(market.bids, market.site, coupling, goal) for coupling in (sparse, dense))
    assert (cone.solver, newton.solver) == ("cvxpy", "newton")
    assert cone.optimum.objective == pytest.approx(newton.optimum.objective, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(("seed", "losers"), [(130, [0, 6]), (1454, [0])])
def test_a_sloped_bid_that_starts_at_the_marginal_price_gets_exactly_nothing(seed, losers):
    market, _ = network_market(seed)
    assert market.optimum.price[losers] == pytest.approx(market.bids.price[losers])
    assert market.bids.slope[losers].all()
    assert not market.optimum.award[losers].any()


def test_newton_falls_back_to_cautious_steps_and_then_fails_loudly(monkeypatch):
    expected = network_market(3)[0].optimum.objective
    run = newton_market.InteriorPoint.run

    def lost(self, *_, **__):
        return Point(0.5 * self.bids.capacity, np.zeros(self.w.stop - self.w.start))

    def lost_unless_cautious(self, tolerance, *, cautious):
        return run(self, tolerance, cautious=True) if cautious else lost(self)

    monkeypatch.setattr(newton_market.InteriorPoint, "run", lost_unless_cautious)
    assert network_market(3)[0].optimum.objective == pytest.approx(expected, rel=1e-9)
    monkeypatch.setattr(newton_market.InteriorPoint, "run", lost)
    with pytest.raises(SolverError):
        _ = network_market(3)[0].optimum


@pytest.mark.usefixtures("two_cores")
def test_threads_give_the_same_payments(monkeypatch):
    serial = network_market(6, owners=12, size=5)[0].contributions()[0]
    monkeypatch.setattr(newton_market, "THREADED_SITES", 0)
    assert np.count_nonzero(serial) > 2
    assert np.array_equal(network_market(6, owners=12, size=5)[0].contributions()[0], serial)


def test_markets_solved_together_equal_those_solved_alone():
    def markets():
        made = (floor_market(seed)[0] for seed in range(40))
        return [replace(m, goal=Guarantee(m.goal.required, 6.0)) for m in made if isinstance(m, FloorMarket)]

    together = markets()
    solve_together(together)
    for joint, alone in zip(together, markets(), strict=True):
        assert pay(joint, "vcg").rows == pytest.approx(pay(alone, "vcg").rows, abs=1e-12)
        assert np.array_equal(joint.pivotal(), alone.pivotal())


def test_ties_split_by_capacity():
    market = simple([10, 30, 5], [2, 2, 1], Guarantee(np.array([14.0])))
    assert market.optimum.award == pytest.approx([2, 6, 5])


@pytest.mark.parametrize("network", [False, True])
def test_free_offers_give_only_what_is_needed(network):
    market = simple([10, 30], [0, 0], Guarantee(np.array([5.0])))
    if network:
        market = make_market(market.bids, market.site, Network.of(np.ones(1), np.eye(1), np.eye(1)), market.goal)
    assert market.optimum.award == pytest.approx([1, 3])


@pytest.mark.parametrize("network", [False, True])
def test_capacity_that_just_meets_the_need_is_enough(network):
    market = simple([0.1, 0.2, 0.3], [1, 2, 9], Guarantee(np.array([1.3])))
    if network:
        market = make_market(market.bids, market.site, Network.of(np.ones(1), np.eye(1), np.eye(1)), market.goal)
    assert market.optimum.award.tolist() == [0.1, 0.2, 0.0]
    assert pay(market, "vcg").rows == pytest.approx([0.9, 1.8, 0])
    assert market.rebid(market.bids.without([2])).optimum.award == pytest.approx([0.1, 0.2, 0.0])


def test_a_huge_capacity_or_a_flat_slope_costs_no_digits():
    goal = Guarantee(np.array([4.0, 1.001]))
    slope = [0, 1e-15, 1e-13, 0, 0]
    market = simple([1e15, 2, 5, 1, 1], [7, 1, 2, 3, 4], goal, (1.0, 1.0), [0, 0, 0, 1, 1], slope)
    assert market.optimum.award == pytest.approx([0, 2, 1, 0.001, 0], rel=1e-11)
    assert pay(market, "vcg").rows == pytest.approx([0, 4, 7, 0.004, 0], rel=1e-11)


def test_an_offer_at_the_shortfall_price_is_taken():
    assert simple([2], [5], Guarantee(np.array([4.0]), 5.0)).optimum.award == pytest.approx([2])
