"""RoCoF limits, events and N-1, against hand calculations and nets rebuilt without the unit."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from nets import assumes, chain, machine, market_row, meshed
from reference import cone_optimum, dense_inertia

import pp_inertia as ppi
from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import Guarantee


def rebuilt(net, event, model):
    """(residual, v, a) of an event, from a net in which its unit is simply out of service."""
    net = copy.deepcopy(net)
    if event["et"]:
        net[event["et"]].loc[int(event["element"]), "in_service"] = False
    reduced = ppi.reduce_network(net, model=model)
    shares = reduced.shares
    return (
        reduced.nodes["inertia_mws"].to_numpy(),
        shares[net.inertia_offer["bus"]].to_numpy(),
        shares[event["bus"]].to_numpy(),
    )


@pytest.mark.parametrize("scope", ["system", "zone", "bus"])
def test_the_hand_case(scope):
    net = chain(1, {0: 19_000})
    net.bus["zone"], net.gen["sn_mva"] = "all", 4000.0
    ppi.create_event(net, et="gen", element=machine(net, 0, 4000, 450))
    ppi.create_offers(net, [0, 0], 5000, [1, 2])
    ppi.run_market(net, ppi.Rocof(0.5, scope))
    event = net.res_inertia_event.iloc[0]
    assert event["rocof_before_hz_per_s"] == pytest.approx(0.592, abs=5e-4)
    assert event[["rocof_after_hz_per_s", "required_mws", "binding"]].tolist() == pytest.approx([0.5, 22_500, True])
    assert market_row(net)[["inertia_mws", "payment"]].tolist() == pytest.approx([3500, 7000])
    assert net.res_inertia_run.at[0, "solver"] == ("newton" if scope == "bus" else "exact")


@pytest.mark.parametrize("model", ["machine", "bus"])
@pytest.mark.parametrize("seed", range(6))
def test_n_minus_1_against_a_cone_model_of_rebuilt_nets(seed, model):
    net = meshed(seed)
    machine(net, net.gen.at[0, "bus"], 500, 30, xds_pu=0.0 if seed % 2 else 0.3)  # a second unit on a bus
    net.gen.loc[1, "xds_pu"] = 0.0 if seed % 3 else 0.3
    pp.create_load(net, 3, 30, inertia_mws=300.0 * (seed > 3))
    limit = 0.7 * ppi.inspect_net(net, model=model).events["rocof_hz_per_s"].max()
    ppi.run_market(net, ppi.Rocof(limit), model=model, shortfall_price_per_mws=30)
    events, offers, award = net.res_inertia_event, net.inertia_offer, net.res_inertia_offer["inertia_mws"].to_numpy()
    assert len(events) == 6
    columns = [rebuilt(net, event, model) for _, event in events.iterrows()]
    assert events["inertia_before_mws"].tolist() == pytest.approx(
        [dense_inertia(*c, 0 * award) for c in columns], rel=1e-9
    )
    assert events["inertia_after_mws"].tolist() == pytest.approx([dense_inertia(*c, award) for c in columns], rel=1e-9)

    # The reference works in GW·s and thousands.
    owners, code = np.unique(offers["owner"], return_inverse=True)
    bids = Bids(
        *(offers[c].to_numpy() for c in ("capacity_mws", "price_per_mws", "price_slope_per_mws2")), code, len(owners)
    )
    bids = replace(bids, capacity=bids.capacity / 1e3, slope=bids.slope * 1e3)
    goal = Guarantee(25 * events["p_mw"].to_numpy() / limit / 1e3, 30.0)
    columns = [(residual / 1e3, v, a) for residual, v, a in columns]
    optimum, run = 1e3 * cone_optimum(bids, columns, goal), net.res_inertia_run.iloc[0]
    assert run["objective"] == pytest.approx(optimum, rel=1e-6)
    assert run["gap"] <= 1e-9
    without = np.array([1e3 * cone_optimum(bids.without([owner]), columns, goal) for owner in range(len(owners))])
    assert net.res_inertia_owner["profit"].to_numpy() == pytest.approx(without - optimum, abs=1e-6 * optimum)


@pytest.mark.parametrize(
    "requirement",
    [ppi.Rocof(0.7), ppi.Rocof(0.5, "system"), ppi.PrimaryEffort(1, weight=5e4), ppi.H2Bound(1, weight=3e6)],
)
def test_prices_at_every_bus_against_finite_differences(requirement):
    net = meshed(1)
    ppi.run_market(net, requirement, payment="nodal", shortfall_price_per_mws=30)
    objective, prices = net.res_inertia_run.at[0, "objective"], net.res_bus_inertia["price_per_mws"]
    assert prices.max() > 1
    gift = ppi.create_offer(net, 0, 0.01, 0.0)
    for bus, price in prices.items():
        net.inertia_offer.loc[gift, "bus"] = bus
        ppi.run_market(net, requirement, payment="nodal", shortfall_price_per_mws=30)
        assert (objective - net.res_inertia_run.at[0, "objective"]) / 0.01 == pytest.approx(price, rel=1e-3, abs=1e-4)


def test_effective_inertia_at_every_bus_and_the_regulatory_fraction(windy):
    ppi.run_market(windy, ppi.Rocof(1.0))
    residual, v, _ = rebuilt(windy, {"et": None, "bus": 1}, "machine")
    shares, offers = ppi.reduce_network(windy, model="machine").shares, windy.res_inertia_offer
    for column, award in (("effective_before_mws", 0), ("effective_mws", offers["inertia_mws"].to_numpy())):
        expected = [dense_inertia(residual, v, a.to_numpy(), award) for _, a in shares.items()]
        assert windy.res_bus_inertia[column].tolist() == pytest.approx(expected)
    assert np.ptp(offers["regulatory_mws"] / windy.inertia_offer["capacity_mws"]) < 1e-15
    assert windy.res_inertia_summary.at["regulatory", "worst_case"] == pytest.approx(1.0, rel=1e-10)
    assert windy.res_inertia_event.query("binding")["name"].tolist() == ["G39"]


def test_each_zone_has_its_own_floor(net):
    ppi.create_event(net, 3, 400)
    ppi.create_event(net, et="gen", element=2, p_mw=400)
    ppi.run_market(net, ppi.Rocof(1.0, "zone"))
    by_zone = net.res_bus_inertia.groupby(net.bus["zone"])
    assert by_zone["procured_mws"].sum().tolist() == pytest.approx([10_000 - 8934, 10_000 - 7557.5, 0])
    assert (by_zone["price_per_mws"].min() * 50 * np.pi).tolist() == pytest.approx([1, 5, 0])
    net.bus.loc[4, "zone"] = None
    with pytest.raises(ppi.InputError, match="bus row 4: zone is blank"):
        ppi.run_market(net, ppi.Rocof(1.0, "zone"))


def test_a_floor_falls_short_once_however_many_events_share_it():
    net = chain(2, {0: 1000})
    for mw in (100, 80):
        ppi.create_event(net, 0, mw)
    ppi.run_market(net, ppi.Rocof(1.0, "system"), shortfall_price_per_mws=1)
    assert net.res_inertia_event["shortfall_mws"].tolist() == [1500, 1000]
    assert market_row(net)["shortfall_mws"] == net.res_bus_inertia["shortfall_mws"].sum() == 1500
    for model in ("bus", "machine"):
        ppi.run_market(net, ppi.Rocof(1.0), shortfall_price_per_mws=1, model=model)
        assert market_row(net)["shortfall_mws"] == pytest.approx(2500)


@assumes
def test_the_default_events_are_every_infeed_with_the_slack_as_in_rundcpp():
    net = chain(4)
    machine(net, 0, 900, 999, slack=True)
    machine(net, 1, 900, 50, scaling=0.8)
    machine(net, 1, 900, -20)
    machine(net, 2, 900, 70, in_service=False)
    machine(net, 2, 900, 0)
    pp.create_sgen(net, 2, 15)
    pp.create_storage(net, 3, -12, 50)
    pp.create_load(net, 3, 200, scaling=0.9)
    pp.create_motor(net, 3, 9, 0.9, efficiency_percent=90)
    pp.create_ward(net, 2, 4, 0, 3, 0)
    pp.create_shunt(net, 2, 0, 2)
    pp.create_dcline(net, 0, 3, 30, 10, 1, 1, 1)
    events = ppi.inspect_net(net).events.sort_index()
    pp.rundcpp(net, numba=False)
    expected = {
        "gen 0": net.res_gen.at[0, "p_mw"],
        "gen 1": 40,
        "gen 2": -20,
        "sgen 0": 15,
        "storage 0": 12,
        "dcline 0": 26,
    }
    assert events.set_index("name")["p_mw"].to_dict() == pytest.approx(expected)
    assert (events["rocof_hz_per_s"] > 0).all()


def test_the_slack_counts_losses_when_there_is_a_power_flow(net):
    sizes = [ppi.inspect_net(net, linearise=name).events.at[0, "p_mw"] for name in ("flat", "power_flow")]
    assert sizes == pytest.approx([4027 - 3519, 611.51], abs=0.005)


def test_a_link_between_islands_is_an_event_in_both():
    net = chain(2, {0: 1000, 1: 500})
    net.line["in_service"] = False
    pp.create_dcline(net, 0, 1, 20, 0, 0, 1, 1)
    events = ppi.inspect_net(net).events
    assert events[["bus", "p_mw", "rocof_hz_per_s"]].to_numpy() == pytest.approx(
        np.array([[1, 20, 1.0], [0, -20, 0.5]])
    )


@assumes
def test_voltage_source_converters_are_infeeds():
    net = chain(3, {0: 1000})
    for bus, mode, value in ((1, "vm_pu", 1.0), (2, "p_mw", 10.0)):
        pp.create_vsc(net, bus, pp.create_bus_dc(net, 110), 0.1, 5, 0.15, control_mode_dc=mode, control_value_dc=value)
    pp.create_line_dc_from_parameters(net, 0, 1, 10, 0.1, 1)
    assert ppi.inspect_net(net).events.set_index("name")["p_mw"].to_dict() == {"vsc 0": -10, "vsc 1": 10}


@pytest.mark.parametrize("scope", ["bus", "system"])
def test_the_only_source_of_an_island(scope):
    net = chain(2)
    machine(net, 0, 1000, 30)
    pp.create_sgen(net, 1, 10)
    with pytest.warns(ppi.InertiaWarning, match="gen 0 is left out: the island's only source"):
        ppi.run_market(net, ppi.Rocof(1.0, scope))
    assert net.res_inertia_event["rocof_after_hz_per_s"].tolist() == pytest.approx([np.nan, 0.25], nan_ok=True)
    assert "leaves out 1 event" in str(ppi.read_result(net))
    ppi.create_event(net, et="gen", element=0)
    with pytest.raises(ppi.InputError, match="inertia_event row 0: this trips the island's only source"):
        ppi.run_market(net, ppi.Rocof(1.0, scope))


@assumes
@pytest.mark.parametrize("scope", ["bus", "system"])
def test_an_event_at_or_behind_a_stiff_bus(scope):
    net = chain(3, {2: 1000})
    pp.create_ext_grid(net, 1)
    for bus in (0, 1):
        ppi.create_event(net, bus, 500)
    ppi.run_market(net, ppi.Rocof(1.0, scope))
    assert net.res_inertia_event["rocof_before_hz_per_s"].tolist() == [0, 0]
    assert net.res_inertia_event["note"].str.contains("stiff").all()
    ppi.create_event(net, et="ext_grid", element=0)
    with pytest.raises(ppi.InputError, match="row 2: a stiff external grid cannot trip"):
        ppi.run_market(net, ppi.Rocof(1.0, scope))


def test_the_trip_of_a_unit_that_is_off_is_left_out(net):
    ppi.create_event(net, et="gen", element=3, name="G6 trips")
    net.gen.loc[3, "in_service"] = False
    with pytest.warns(ppi.InertiaWarning, match="G6 trips is left out: the unit is not in service"):
        ppi.run_market(net, ppi.Rocof(0.1))
    assert market_row(net)["inertia_mws"] == 0


def test_offers_on_one_spur_tie_by_capacity():
    net = chain(4, {0: 1000, 1: 1000})
    ppi.create_event(net, 1, 100)
    ppi.create_offers(net, [1, 2, 3], [1000, 2000, 5000], 1.0)
    ppi.run_market(net, ppi.Rocof(1.0))
    award = net.res_inertia_offer["inertia_mws"]
    assert (award / award.sum()).tolist() == pytest.approx([1 / 8, 2 / 8, 5 / 8], rel=1e-12)


@pytest.mark.parametrize("margin", [1e-6, 1e-9, 1e-10, 1e-12])
def test_a_limit_that_the_grid_all_but_meets(windy, margin):
    limit = ppi.inspect_net(windy).events["rocof_hz_per_s"].max() * (1 - margin)
    ppi.run_market(windy, ppi.Rocof(limit))
    assert market_row(windy)["worst_case"] <= limit * (1 + 1e-11)
    assert market_row(windy)["inertia_mws"] < 1e5 * margin
