"""Awards, prices and payments of a grid code, on the ring with twin units and triggered response."""

import copy

import numpy as np
import pandapower as pp
import pytest
from hypothesis import Phase, given, settings, strategies as st

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

pytestmark = pytest.mark.filterwarnings("ignore::pp_inertia.InertiaWarning")
FEW = settings(max_examples=2, phases=[Phase.generate])
SEEDS = st.integers(0, 2**16)


def ring(*, whole_plants):
    net = ppi.load_grid(GRIDS / "ring.raw", dyr=GRIDS / "ring.dyr")
    ppi.load_offers(net, GRIDS / "ring_bids.xlsx")
    ppi.load_response_offers(net, GRIDS / "ring_bids.xlsx")
    if not whole_plants:
        offers = net.inertia_offer
        offers["technology"] = "converter"
        offers["price_per_mws"] += (offers.pop("fixed_price") / offers.pop("min_mws")).fillna(0.0)
    return net


@pytest.fixture(scope="module")
def twins():
    """The largest unit has a twin at its bus, which feeds a load there. Only the first of the two may trip."""
    net = ring(whole_plants=False)
    largest = net.gen["p_mw"].idxmax()
    twin = net.gen.index.max() + 1
    net.gen.loc[twin] = net.gen.loc[largest]
    net.gen.loc[twin, "name"] = "twin"
    pp.create_load(net, net.gen.at[largest, "bus"], net.gen.at[largest, "p_mw"])
    ppi.create_event(net, et="gen", element=int(largest))
    return net


def drawn(net, seed):
    net, random = copy.deepcopy(net), np.random.default_rng(seed)
    net.inertia_offer["price_per_mws"] *= 2 ** random.uniform(-1, 1, len(net.inertia_offer))
    net.response_offer["price_per_mw"] *= 2 ** random.uniform(-1, 1, len(net.response_offer))
    return net


def cleared(net, payment="vcg", **limits):
    net = copy.deepcopy(net)
    limits = {"rocof": 0.7, "nadir": 49.2} | limits
    ppi.run_market(net, ppi.GridCode(limits["rocof"], limits["nadir"]), payment=payment, shortfall_price_per_mws=1e5)
    assert net.res_inertia_run.at[0, "proven"]
    return ppi.read_result(net)


@FEW
@given(seed=SEEDS)
def test_events_that_tie_or_do_not_bind_change_nothing(twins, seed):
    net = drawn(twins, seed)
    alone = cleared(net)
    for element in net.gen.index[net.gen["name"] == "twin"].union([net.gen["p_mw"].idxmin()]):
        ppi.create_event(net, et="gen", element=int(element))
    tied = cleared(net)
    bill = alone.owners["payment"].sum()
    assert tied.offers["inertia_mws"].to_numpy() == pytest.approx(alone.offers["inertia_mws"].to_numpy(), abs=1.0)
    assert tied.owners["payment"].to_numpy() == pytest.approx(alone.owners["payment"].to_numpy(), abs=1e-4 * bill)
    assert tied.buses["price_per_mws"].to_numpy() == pytest.approx(alone.buses["price_per_mws"].to_numpy(), rel=0.01)
    assert tied.limits["price"].to_numpy() == pytest.approx(alone.limits["price"].to_numpy(), rel=0.01)
    cost = tied.owners["cost"]
    assert not ((cost > 0) & (cost < 1e-4 * cost.sum())).any()
    assert (tied.owners.loc[cost == 0, "payment"] == 0).all()


@FEW
@given(seed=SEEDS)
def test_prices_are_the_marginal_bids_and_predict_what_a_limit_saves(twins, seed):
    net = drawn(twins, seed)
    ppi.create_event(net, et="gen", element=int(net.gen.index[-1]))
    result = cleared(net, "pay_as_bid")
    offers, response = net.inertia_offer, net.response_offer
    partly = result.offers["inertia_mws"].between(0, offers["capacity_mws"], inclusive="neither")
    paid = result.buses["price_per_mws"][offers["bus"][partly]].tolist()
    asked = offers["price_per_mws"][partly].tolist()
    partly = result.response["p_mw"].between(0, response["capacity_mw"], inclusive="neither")
    paid += result.response["price_per_mw"][partly].tolist()
    asked += response["price_per_mw"][partly].tolist()
    assert asked
    assert paid == pytest.approx(asked, rel=5e-3)

    cost = result.summary.at["market", "cost"]
    for price, looser in zip(result.limits["price"], ({"rocof": 0.7005}, {"nadir": 49.1995}), strict=True):
        saving = cost - cleared(net, "pay_as_bid", **looser).summary.at["market", "cost"]
        assert saving == pytest.approx(price * 0.0005, rel=0.05, abs=1e-6 * cost)


def test_a_small_winner_earns_its_lead_over_its_rival_and_no_tolerance():
    net = ring(whole_plants=False)
    code = ppi.GridCode(0.8, 49.2)
    ppi.run_market(net, code, payment="pay_as_bid")
    partly = net.res_inertia_offer["inertia_mws"].between(10, net.inertia_offer["capacity_mws"] - 10)
    rival = net.inertia_offer[partly].iloc[0]
    ppi.create_offer(net, rival["bus"], 5.0, rival["price_per_mws"] - 10, owner="small")
    ppi.run_market(net, code, shortfall_price_per_mws=1e5)
    assert net.res_inertia_owner.at["small", "profit"] == pytest.approx(50, abs=2)


def test_a_zenith_that_jumps_with_a_trigger_converges():
    net = ring(whole_plants=True)
    net.gen["p_mw"] = [380.0, 260.0, 140.0, 78.0]
    ppi.run_market(net, ppi.GridCode(0.8, 49.2, zenith_hz=50.2, zip_percent=(0, 0, 100)), payment="pay_as_bid")
    assert net.res_inertia_run.at[0, "proven"]
    assert ppi.verify(net).met
