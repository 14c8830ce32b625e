"""Markets that are solved in windows, against the dense solver on the same bids."""

import copy

import numpy as np
import pandapower.networks
import pytest
from nets import assumes

import pp_inertia as ppi

pytestmark = assumes


def crowd(offers, owners, prices=None, sloped=0.0, seed=0):
    random = np.random.default_rng(seed)
    net = ppi.windy_case39()
    del net["inertia_offer"]
    ppi.create_offers(
        net,
        random.choice([3, 8, 15, 20, 23, 28, 39], offers),
        random.uniform(0.5, 1.5, offers) * 45_000 / offers,
        random.choice(prices, offers) if prices else random.uniform(1, 3, offers),
        owner=[str(row % owners) for row in range(offers)],
        price_slope_per_mws2=np.where(random.random(offers) < sloped, 1e-3, 0.0),
    )
    return net


@pytest.mark.parametrize(
    ("net", "limit", "options"),
    [
        ((240, 240), 0.9, {}),
        ((240, 12, None, 0.3), 0.8, {}),
        ((300, 300, [1, 1.1], 1.0), 0.9, {}),
        ((300, 6, None, 1.0), 0.9, {}),
        ((240, 240, [1, 2, 3]), 0.9, {}),
        ((240, 30, [0, 0, 2]), 1.1, {}),
        ((240, 30, [0, 1, 2]), 0.8, {}),
        ((200, 200), 0.5, {"shortfall_price_per_mws": 20}),
        ((200, 3), 0.68, {"shortfall_price_per_mws": 500}),
        ((120, 5), 0.9, {"payment": "core"}),
        ((100, 9), 5, {}),
    ],
)
@pytest.mark.parametrize("sites", [3, 700])
@pytest.mark.usefixtures("two_cores")
def test_windows_give_the_dense_solvers_payments(net, limit, options, sites, monkeypatch):
    dense = crowd(*net)
    ppi.run_market(dense, ppi.Rocof(limit), **options)
    monkeypatch.setattr("pp_inertia.market.solvers.WINDOW_ROWS", 0)
    for name, value in (("ROWS", 30), ("SITES", sites)):
        monkeypatch.setattr(f"pp_inertia.market.solvers.window.descent.{name}", value)
    if sites > 3:
        monkeypatch.setattr("pp_inertia.market.solvers.window.market.THREADED_SITES", 0)
    windowed = copy.deepcopy(dense)
    ppi.run_market(windowed)
    objective = dense.res_inertia_run.objective[0]
    assert windowed.res_inertia_run.objective[0] == pytest.approx(objective, rel=1e-9)
    assert windowed.res_inertia_run.gap[0] <= 1e-9
    np.testing.assert_allclose(windowed.res_inertia_owner.profit, dense.res_inertia_owner.profit, atol=3e-9 * objective)
    assert windowed.res_inertia_owner.pivotal.equals(dense.res_inertia_owner.pivotal)
    assert ppi.read_result(windowed).met == ppi.read_result(dense).met


def test_a_small_owners_payment_is_what_a_fresh_market_would_lose():
    net = crowd(5000, 5000)
    ppi.run_market(net, ppi.Rocof(1), payment="vcg")
    objective = net.res_inertia_run.objective[0]
    owners = net.res_inertia_owner.query("inertia_mws > 0")
    for owner, profit in owners.profit.sample(3, random_state=0).items():
        net.inertia_offer["in_service"] = net.inertia_offer.owner != owner
        ppi.run_market(net, ppi.Rocof(1), payment="pay_as_bid")
        assert profit == pytest.approx(net.res_inertia_run.objective[0] - objective, abs=1e-9 * objective)


def test_a_pivotal_owner_among_many_offers_is_named():
    with pytest.raises(ppi.ClearingError, match="pivotal owners"):
        ppi.run_market(crowd(1000, 2), ppi.Rocof(0.7))


def test_what_cannot_fit_in_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("pp_inertia.common.memory.memory_gb", lambda: 0.25)
    with pytest.raises(ppi.InputError, match=r"Reducing 9,241 buses to 1,4\d\d nodes needs about 0.3 GB.*Merge small"):
        ppi.inspect_net(pandapower.networks.case9241pegase())
