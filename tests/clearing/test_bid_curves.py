"""Bid curves in run_market, against closed forms and scipy's optimisers."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from nets import SWING, assumes, chain
from scipy.optimize import brentq, minimize_scalar

import pp_inertia as ppi

# In units of its own size, each curve with the award at which its marginal cost passes 2, and its cost there.
CURVES = {
    "cube": (lambda u: cp.power(u, 3), (2 / 3) ** 0.5, (2 / 3) ** 1.5),
    "nearly linear": (lambda u: 2 * cp.power(u, 1.05), 1.05**-20, 2 * 1.05**-21),
    "high power": (lambda u: cp.power(u, 40), 0.05 ** (1 / 39), 0.05 ** (40 / 39)),
    "exp": (lambda u: cp.exp(u) - 1, np.log(2), 1.0),
    "steep exp": (lambda u: 1e-30 * (cp.exp(900 * u) - 1), np.log(2e30 / 900) / 900, 2 / 900),
    "huber": (lambda u: 3 * cp.huber(u, 0.5), 1 / 3, 1 / 3),
    "kink": (lambda u: cp.maximum(u, 5 * u - 2.8), 0.7, 0.7),
    "stacked kinks": (lambda u: cp.max(cp.hstack([0.5 * u, u - 0.1, 3 * u - 1.3])), 0.6, 0.5),
    "steps": (lambda u: np.array([1.0, 0.5, 4.0]) @ cp.pos(u - np.array([0.0, 0.3, 0.9])), 0.9, 1.2),
    "curved kink": (lambda u: cp.square(u) + cp.sum(cp.pos(u - np.array([0.2, 0.4]))), 0.4, 0.36),
    "soft kink": (lambda u: 0.04 * cp.logistic(100 * u - 70), 0.7, 0.04 * np.log(2)),
    "norm": (lambda u: 4 * (cp.norm(cp.hstack([u, 1])) - 1), 3**-0.5, 8 / 3**0.5 - 4),
    "log barrier": (lambda u: -cp.log(1 - u), 0.5, np.log(2)),
    "faint barrier": (lambda u: -1e-7 * cp.log(1 - u), 1 - 5e-8, -1e-7 * np.log(5e-8)),
    "inverse barrier": (lambda u: cp.inv_pos(1 - u) - 1, 1 - 0.5**0.5, 2**0.5 - 1),
}


def level(mws):
    return ppi.PrimaryEffort(pi_tot=1, limit=SWING / mws)


def assert_proven(net, objective):
    run = net.res_inertia_run.iloc[0]
    assert run["proven"]
    assert run["gap"] <= 1e-9
    assert run["objective"] == pytest.approx(objective, rel=2e-9)


@assumes
@pytest.mark.parametrize(("size", "money"), [(1.0, 1e6), (3e5, 1e-6)])
@pytest.mark.parametrize("name", CURVES)
def test_a_curve_sells_until_it_meets_its_rival(name, size, money):
    curve, award, cost = CURVES[name]
    net = chain(1, {0: size})
    ppi.create_offers(net, [0, 0], 3 * size, 2 * money)
    curves = {0: lambda mws: money * size * curve(mws / size)}
    ppi.run_market(net, level(3 * size), bid_curves=curves, shortfall_price_per_mws=9 * money)
    assert net.res_inertia_offer.at[0, "inertia_mws"] == pytest.approx(award * size, rel=1e-7)
    assert net.res_inertia_offer.at[0, "payment"] == pytest.approx(2 * award * size * money, rel=1e-7)
    assert_proven(net, (cost + 2 * (2 - award)) * size * money)


@pytest.mark.parametrize("factor", [1e-25, 1e-7, 1e12])
@pytest.mark.parametrize("rule", ["vcg", "core", "nodal", "pay_as_bid"])
def test_cubes_on_two_islands_under_every_rule(rule, factor):
    """On each island c·m³ and 4c·m³ share a need q as 2 to 1."""
    net = chain(2, {0: 1000, 1: 2500})
    net.line["in_service"] = False
    ppi.create_offers(net, [0, 0, 1, 1], 1e6, 0.0)
    c, q = factor * np.array([1, 4, 1, 4]), np.array([3000, 3000, 1500, 1500])
    curves = {row: lambda mws, row=row: c[row] * mws**3 for row in range(4)}
    ppi.run_market(net, level(4000), payment=rule, bid_curves=curves)
    award = q * np.array([2, 1, 2, 1]) / 3
    cost, rival = c * award**3, [1, 0, 3, 2]
    paid = {"nodal": 3 * cost, "pay_as_bid": cost}.get(rule, c[rival] * q**3.0 - cost[rival])
    assert net.res_inertia_offer["inertia_mws"].to_numpy() == pytest.approx(award, rel=1e-7)
    assert net.res_inertia_offer["payment"].to_numpy() == pytest.approx(paid, rel=1e-7, abs=0)
    assert_proven(net, cost.sum())


@pytest.mark.parametrize("aim", [{"limit": 0.1}, {"weight": 3e4}])
@pytest.mark.parametrize("buses", [[0, 2], [1, 2]], ids=["on nodes", "on a load bus"])
def test_profiles_on_a_network_against_nested_searches(buses, aim):
    net = chain(3, {0: 1000, 2: 1500})
    ppi.create_offers(net, buses, 9000, 0.0)
    reduced, profiles = ppi.reduce_network(net), pd.DataFrame([[1.0, 1.0]], columns=[0, 1])
    v, a = reduced.shares[buses].to_numpy(), reduced.shares[[0, 1]].to_numpy()

    def effort(x, y):
        return SWING * np.trace(a.T @ np.linalg.solve(np.diag(reduced.nodes["inertia_mws"]) + (v * [x, y]) @ v.T, a))

    def least(function, low):
        return minimize_scalar(function, bounds=(low, 9000), method="bounded", options={"xatol": 1e-9})

    def total(y):
        if "limit" in aim:
            rest = 1e-7 * brentq(lambda x: effort(x, y) - aim["limit"], 0, 1e6) ** 3
        else:
            rest = least(lambda x: 1e-7 * x**3 + aim["weight"] * effort(x, y), 0).fun
        return rest + 200 * np.expm1(y / 2000)

    curves = {0: lambda mws: 1e-7 * mws**3, 1: lambda mws: 200 * (cp.exp(mws / 2000) - 1)}
    ppi.run_market(net, ppi.PrimaryEffort(profiles=profiles, **aim), payment="nodal", bid_curves=curves)
    best = least(total, 500)
    assert net.res_inertia_offer.at[1, "inertia_mws"] == pytest.approx(best.x, rel=1e-6)
    assert_proven(net, best.fun)


def test_an_offer_ends_where_its_curve_does():
    net = chain(1, {0: 100})
    ppi.create_offer(net, 0, 500, 0.0)
    with pytest.raises(ppi.ClearingError, match=r"lacks 20\.0 MW·s"):
        ppi.run_market(net, level(200), bid_curves={0: lambda mws: cp.inv_pos(80 - mws) - 1 / 80})


def test_barriers_that_are_nearly_used_up():
    net = chain(1, {0: 1000})
    ppi.create_offers(net, [0, 0], 500, 0.0)
    curves = dict.fromkeys([0, 1], lambda mws: cp.inv_pos(500 - mws) - 1 / 500)
    ppi.run_market(net, level(1999.999), payment="nodal", bid_curves=curves)
    assert net.res_inertia_run.at[0, "objective"] == pytest.approx(2 / 5e-4 - 2 / 500, rel=1e-7)


def test_rounding_at_zero_is_no_fault():
    net = chain(1, {0: 100})
    ppi.create_offer(net, 0, 50, 0.0)
    curves = {0: lambda mws: 1e9 * (cp.square(mws + 0.1) - 0.01)}
    ppi.run_market(net, level(110), payment="nodal", bid_curves=curves)
    assert_proven(net, 102e9)


@pytest.mark.parametrize(
    ("curve", "fault"),
    [
        (lambda mws: 1e-15 * (mws + 1), "zero at zero"),
        (cp.exp, "zero at zero"),
        (cp.inv_pos, "zero at zero"),
        (lambda mws: mws**2 - 0.1 * mws, "never decrease"),
        (lambda mws: cp.abs(mws - 0.1) - 0.1, "never decrease"),
        (lambda mws: -cp.entr(mws), "never decrease"),
        (lambda mws: (mws - 2) ** 3 + 8, "defined at zero"),
        (lambda mws: mws + cp.Variable(), "award alone"),
        (lambda mws: cp.hstack([mws, mws]), "one number"),
        (lambda mws: cp.Parameter(nonneg=True) * mws, "cvxpy expression"),
    ],
)
def test_a_faulty_curve_is_named(curve, fault):
    net = chain(1, {0: 100})
    ppi.create_offer(net, 0, 1e6, 0.0)
    with pytest.raises(ppi.InputError, match=rf"bid_curves\[0\].*{fault}"):
        ppi.run_market(net, level(110), bid_curves={0: curve})
