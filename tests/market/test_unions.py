"""Markets over a union of convex pieces, against scipy's solvers on each piece."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, milp

from pp_inertia.market.bids import Bids, Lumps
from pp_inertia.market.couplings.planes import Planes, Union
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.payments import pay
from pp_inertia.market.solvers.linear.whole import linear_market

ROWS, OWNERS, REQUIRED = 8, 4, np.array([10.0, 14.0])


def union_market(seed, whole, shortfall_price):
    random, constraint = np.random.default_rng(seed), np.array([0, 0, 1])
    worth = random.uniform(-0.2, 1, (4, 1, ROWS)) ** 3 * random.uniform(0.3, 1.7, (4, 3, ROWS))
    pieces = [Planes(constraint, random.uniform(2, 3, 3), matrix) for matrix in worth]
    capacity, none = random.uniform(8, 25, ROWS), np.full(ROWS, -1)
    lumps = Lumps(capacity * (np.arange(ROWS) % 2), np.zeros(ROWS), none, none) if whole else None
    bids = Bids(capacity, random.uniform(1, 2, ROWS), np.zeros(ROWS), np.arange(ROWS) % OWNERS, OWNERS, lumps=lumps)
    return linear_market(bids, np.arange(ROWS), Union(pieces, REQUIRED), Guarantee(REQUIRED, shortfall_price))


def by_piece(market, absent=()):
    """In fractions of each capacity, followed by the two shortfalls."""
    bids, price = market.bids.without(list(absent)), market.goal.shortfall_price
    whole = np.r_[bids.lumps.minimum > 0 if bids.lumps else np.zeros(ROWS), 0, 0]
    cost = np.r_[bids.price * bids.capacity, [np.nan_to_num(price, posinf=0)] * 2]
    most, found = np.r_[np.ones(ROWS), [np.inf if price < np.inf else 0] * 2], []
    for piece in market.coupling.pieces:
        rows = np.c_[piece.matrix * bids.capacity, np.eye(2)[piece.constraint]]
        limits = LinearConstraint(rows, REQUIRED[piece.constraint] - piece.constant)
        result = milp(cost, integrality=whole, bounds=(0, most), constraints=limits, options={"mip_rel_gap": 0})
        found.append(result.fun if result.success else np.inf)
    return np.array(found)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_payments_equal_the_best_piece_for_every_set_of_owners(seed, whole):
    market = union_market(seed, whole, 9.0)
    sets = [members for k in range(1, OWNERS + 1) for members in itertools.combinations(range(OWNERS), k)]
    rise = np.array([by_piece(market, members).min() for members in sets]) - by_piece(market).min()
    rows = np.array([np.isin(range(OWNERS), members) for members in sets], float)
    vcg, core = pay(market, "vcg"), pay(market, "core")
    assert market.optimum.objective == pytest.approx(by_piece(market).min(), rel=1e-7)
    assert vcg.gap < 1e-8
    assert vcg.profit == pytest.approx(rise[:OWNERS], abs=1e-5)
    assert (rows @ core.profit <= rise + 1e-5).all()
    assert core.profit.sum() == pytest.approx(-linprog(-np.ones(OWNERS), rows, rise).fun, abs=1e-5)


def test_those_markets_change_piece_without_an_owner_and_leave_the_core():
    markets = [union_market(seed, False, 9.0) for seed in range(6)]
    assert sum(len({by_piece(market, [k]).argmin() for k in range(OWNERS)}) > 1 for market in markets) >= 3
    assert any(pay(market, "core").profit.sum() < 0.99 * pay(market, "vcg").profit.sum() for market in markets)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_hard_guarantee_needs_just_one_piece_in_reach(seed, whole):
    market = union_market(seed, whole, np.inf)
    for owner in range(OWNERS):
        without, least = market.rebid(market.bids.without([owner])), by_piece(market, [owner]).min()
        assert without.value()[0] == pytest.approx(least, rel=1e-7)
        assert market.missing(without.bids.capacity).any() == np.isinf(least)
    dearer = market.rebid(replace(market.bids, price=market.bids.price[::-1] ** 3))
    assert dearer.value()[0] == pytest.approx(by_piece(dearer).min(), rel=1e-7)
