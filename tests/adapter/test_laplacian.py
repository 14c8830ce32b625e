"""The reduced network against pandapower's own DC power flow, on every kind of topology."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import assert_same_tables, assumes, chain, line, machine, tables

import pp_inertia as ppi

pytestmark = assumes


def assert_matches_rundcpp(net):
    """A step at any bus, taken up by the slack, moves the nodes' angles as L·Δθ = shares·Δp says."""
    net = copy.deepcopy(net)
    net.ext_grid["sn_mva"] = 1000.0
    reduced, rng = ppi.reduce_network(net), np.random.default_rng(0)
    pp.rundcpp(net, numba=False)
    before = net.res_bus.copy()
    buses = rng.choice(reduced.shares.columns, 5)
    pp.create_sgens(net, buses, rng.uniform(-5, 5, 5))
    pp.rundcpp(net, numba=False)
    change = net.res_bus - before
    angles = np.radians(change["va_degree"][reduced.laplacian.index])
    injected = reduced.shares @ -change["p_mw"][reduced.shares.columns]
    assert injected.abs().max() > 1e-3
    assert (reduced.laplacian @ angles).to_numpy() == pytest.approx(injected.to_numpy(), abs=1e-6)
    assert reduced.shares.sum().to_numpy() == pytest.approx(1.0)


@pytest.mark.parametrize("case", ["case39", "case118", "case145", "case300", "case89pegase", "create_cigre_network_hv"])
def test_standard_cases(case):
    assert_matches_rundcpp(getattr(pn, case)())


def test_fused_buses_open_switches_three_windings_wards_and_impedances():
    net = pn.example_multivoltage()
    net.xward["in_service"] = False
    for bus in (net.trafo3w.at[0, "lv_bus"], net.load.at[3, "bus"], net.bus.index[-1]):
        machine(net, bus, 100)
    net.switch.loc[net.switch.query("et == 'b' and closed").index[2], "z_ohm"] = 0.5
    assert_matches_rundcpp(net)


def test_out_of_service_elements_and_gaps_in_the_index():
    net = pn.case30()
    net.line.loc[[3, 17], "in_service"] = False
    net.bus.loc[[13, 29], "in_service"] = False
    net.gen.loc[1, "in_service"] = False
    pp.toolbox.reindex_buses(net, {bus: 500 - 7 * bus for bus in net.bus.index})
    assert_matches_rundcpp(net)


def test_results_do_not_depend_on_base_power_numbering_or_row_order(windy):
    ppi.run_market(windy, ppi.Rocof(1.0))
    other, label = ppi.windy_case39(), {bus: 2000 - 3 * bus for bus in windy.bus.index}
    other.sn_mva = 7.0
    pp.toolbox.reindex_buses(other, dict(label))
    for name in ("bus", "line", "trafo", "gen", "sgen", "load", "inertia_offer"):
        other[name] = other[name].sample(frac=1, random_state=1)
    ppi.run_market(other, ppi.Rocof(1.0))
    pd.testing.assert_frame_equal(other.res_inertia_offer.sort_index(), windy.res_inertia_offer, rtol=1e-7)
    pd.testing.assert_frame_equal(
        other.res_bus_inertia.loc[list(label.values())].set_axis(windy.bus.index), windy.res_bus_inertia
    )
    theirs = ppi.reduce_network(windy).laplacian.rename(index=label, columns=label)
    pd.testing.assert_frame_equal(ppi.reduce_network(other).laplacian.reindex_like(theirs), theirs)


def test_a_huge_bus_index_is_no_trouble():
    net = chain(2, {0: 100})
    pp.create_bus(net, 110, index=4_000_000_000)
    line(net, 1, 4_000_000_000)
    machine(net, 4_000_000_000, 100)
    assert ppi.reduce_network(net).laplacian.at[0, 4_000_000_000] == pytest.approx(-(110**2) / 20)


def test_fused_buses_are_one_node():
    net = chain(2, {0: 100, 1: 200})
    pp.create_switch(net, 1, twin := pp.create_bus(net, 110), "b")
    machine(net, twin, 50)
    assert ppi.reduce_network(net).nodes["inertia_mws"].to_dict() == {0: 100, 1: 250}
    net.switch["closed"] = False
    assert ppi.reduce_network(net).nodes["island"].to_dict() == {0: 0, 1: 0, twin: 1}


def test_islands_need_no_slack_and_a_dc_link_does_not_join_them():
    net = chain(4, {0: 100, 1: 100, 3: 100})
    net.line.loc[1, "in_service"] = False
    pp.create_dcline(net, 1, 2, 10, 0, 0, 1, 1)
    before = tables(net)
    reduced = ppi.reduce_network(net)
    assert reduced.laplacian.to_numpy() == pytest.approx(1210 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]]), abs=1e-9)
    assert reduced.shares[2].tolist() == pytest.approx([0, 0, 1])
    assert_same_tables(tables(net), before)


def test_a_stiff_external_grid_is_grounded():
    net = chain(3, {2: 100})
    pp.create_ext_grid(net, 0)
    with pytest.warns(ppi.InertiaWarning, match="ext_grid row 0.*stiff"):
        reduced = ppi.reduce_network(net)
    assert reduced.stiff_buses.tolist() == [0]
    assert reduced.laplacian.to_numpy() == pytest.approx(605)
    assert reduced.shares.loc[2].tolist() == pytest.approx([0, 0.5, 1])


def test_two_set_points_on_a_bus_and_cost_tables_do_not_matter():
    net = chain(2, {0: 100, 1: 100})
    machine(net, 0, 100, vm_pu=1.05)
    pp.create_poly_cost(net, 0, "gen", 10)
    assert ppi.reduce_network(net).laplacian.at[0, 1] == pytest.approx(-1210)


def test_an_xward_adds_no_path_to_ground():
    net = chain(3, {0: 100, 2: 100})
    pp.create_xward(net, 1, 1, 0, 0, 0, 1, 5, 1.0)
    with pytest.warns(ppi.InertiaWarning, match="xward row 0: counted as load"):
        assert ppi.reduce_network(net).laplacian.at[0, 2] == pytest.approx(-605)


def test_negative_reactance_is_accepted_unless_it_makes_the_model_unstable():
    net = chain(3, {0: 100, 2: 100})
    net.line.loc[1, "x_ohm_per_km"] = -4.0
    assert ppi.reduce_network(net).laplacian.at[0, 0] == pytest.approx(110**2 / 6)
    assert ppi.h2_norm_squared(net, {0: 1}) > 0
    net.line.loc[1, "x_ohm_per_km"] = -14.0
    with pytest.warns(ppi.InertiaWarning, match="negative eigenvalues.*line row 1"):
        ppi.reduce_network(net)
    with pytest.raises(ppi.InputError, match="unstable"):
        ppi.simulate(net, 0, 10, model="bus")


def test_machines_sit_behind_their_reactance():
    net = chain(2, {0: 100, 1: 100})
    laplacian = ppi.reduce_network(net, model="machine").laplacian
    assert laplacian.at["gen 0", "gen 1"] == pytest.approx(-1 / (2 * 0.3 / 500 + 1 / 1210))
    net.gen.loc[1, "xds_pu"] = 0.0
    assert ppi.reduce_network(net, model="machine").laplacian.at["gen 0", "bus 1"] == pytest.approx(
        -1 / (0.3 / 500 + 1 / 1210)
    )


@pytest.mark.parametrize("resistance", [0, 1])
def test_the_ac_linearisation_against_a_perturbed_power_flow(net, resistance):
    """With every node's angle and voltage held by a slack, runpp shows what the sources pick up."""
    net.load[["inertia_mws", "damping_mw_per_hz"]] = 0.0
    net.line["r_ohm_per_km"] *= resistance
    pp.runpp(net, numba=False)
    held = copy.deepcopy(net)
    for bus in held.gen["bus"]:
        pp.create_ext_grid(held, bus, *net.res_bus.loc[bus, ["vm_pu", "va_degree"]])
    held.gen["in_service"] = False
    picked_up = []
    for extra in (-0.5, 0.5):
        held.load.loc[3, "p_mw"] = net.load.at[3, "p_mw"] + extra
        pp.runpp(held, numba=False, init="flat", tolerance_mva=1e-10)
        picked_up.append(held.res_ext_grid["p_mw"].to_numpy())
    picked_up = picked_up[1] - picked_up[0]
    if not resistance:  # with losses, only the sum is exact
        assert ppi.reduce_network(net, linearise="ac").shares[8].to_numpy() == pytest.approx(picked_up, abs=1e-6)
    ppi.create_event(net, 8, 100)
    event = ppi.inspect_net(net, model="bus", linearise="ac").events.iloc[0]
    assert event["system_rocof_hz_per_s"] == pytest.approx(
        50 * 100 * picked_up.sum() / (2 * net.gen["inertia_mws"].sum()), rel=1e-6
    )


def test_a_power_flow_that_fails_is_explained():
    with pytest.raises(ppi.InputError, match=r'runpp failed.*linearise="flat"'):
        ppi.reduce_network(chain(2, {0: 100}), linearise="power_flow")


def test_a_power_flow_that_leaves_an_island_out_is_explained():
    net = chain(4, {0: 100, 3: 100})
    net.gen.loc[0, "slack"], net.line.loc[1, "in_service"] = True, False
    pp.create_load(net, 1, 5)
    with pytest.raises(ppi.InputError, match="bus row 3.*no slack"):
        ppi.reduce_network(net, linearise="power_flow")
    net.gen.loc[1, "in_service"] = False
    assert ppi.reduce_network(net, linearise="ac").shares.loc[0].tolist() == pytest.approx([1, 1])
