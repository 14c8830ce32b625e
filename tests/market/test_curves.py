"""Curves that are known only by their values, and the rule that no result rests on an unproven solve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from markets import floor_market, network_market

from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.cost import Cost
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.profiles import Profiles
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.payments import pay
from pp_inertia.market.solvers import convex, curves, make_market
from pp_inertia.market.solvers.certificate import Point, accepted


def as_curves(market):
    """The same market, with each row's price and slope hidden in a curve."""
    bids = market.bids
    costs = [Cost(lambda x, p=p, s=s: x * (p + 0.5 * s * x)) for p, s in zip(bids.price, bids.slope, strict=True)]
    hidden = replace(bids, price=np.zeros(len(bids)), slope=np.zeros(len(bids)), curves=dict(enumerate(costs)))
    return make_market(hidden, market.site, market.coupling, market.goal)


@pytest.mark.parametrize("make", [floor_market, network_market])
@settings(max_examples=10, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_quadratic_curves_earn_what_quadratic_bids_do(make, seed):
    plain = make(seed)[0]
    curved = as_curves(plain)
    assert curved.optimum.objective == pytest.approx(plain.optimum.objective, rel=1e-9)
    for rule in ("vcg", "core"):
        paid = pay(curved, rule)
        assert paid.gap <= 1e-9
        assert paid.profit == pytest.approx(pay(plain, rule).profit, rel=1e-6, abs=1e-6, nan_ok=True)


@given(st.floats(1.1, 20), st.floats(-6, 6), st.floats(0, 6), st.floats(0, 1))
def test_the_surplus_of_a_power_is_its_conjugate(power, log_price, log_capacity, near):
    price = 10**log_price
    capacity = 10**log_capacity
    award = min(100 * (price / power) ** (1 / (power - 1)), capacity)
    exact = price * award - 100 * (award / 100) ** power
    _, bound = Cost(lambda x: 100 * (x / 100) ** power).respond(price, 0.0, capacity, near * capacity)
    assert exact * (1 - 1e-13) <= bound <= exact * (1 + 1e-10) + 1e-50


def test_curves_that_are_not_refined_enough_fail_loudly(monkeypatch):
    monkeypatch.setattr(curves, "ROUNDS", 1)
    bids = Bids(np.full(2, 9.0), np.array([0.0, 12.0]), np.zeros(2), np.arange(2), 2, {0: Cost(lambda x: x**3)})
    with pytest.raises(SolverError, match="gap"):
        pay(make_market(bids, np.zeros(2, dtype=int), Floors(np.ones(1)), Guarantee(np.array([7.0]))), "nodal")


@pytest.mark.parametrize("gap", [2e-6, np.inf, np.nan])
def test_a_wide_or_unknown_gap_is_an_error(gap):
    with pytest.raises(SolverError):
        accepted(gap, "Unproven")


def test_newton_finishes_what_cvxpy_cannot_prove(monkeypatch):
    """Two equal nodes with a harmonic mean of 4 each buy 3."""
    monkeypatch.setattr(convex, "solve_with_cvxpy", lambda _: Point(np.array([8.0, 5.0]), np.ones(1)))
    bids = Bids(np.full(2, 9.0), np.ones(2), np.zeros(2), np.arange(2), 2)
    coupling = Profiles(Floors(np.ones(2)), np.full((1, 2), 0.5))
    optimum = make_market(bids, np.arange(2), coupling, Guarantee(np.array([4.0]))).optimum
    assert optimum.objective == pytest.approx(6, rel=1e-9)
    assert optimum.gap <= 1e-9
