"""An offer or event stays on its bus through pandapower's toolbox, or is refused."""

import copy

import pandapower as pp
import pytest
from nets import PAPER, assumes, chain, machine, market_row
from pandapower import toolbox

import pp_inertia as ppi

pytestmark = assumes


def bought(net):
    return net.res_bus_inertia["procured_mws"].loc[lambda mws: mws > 0].round().to_dict()


@pytest.mark.parametrize("saved", [False, True])
def test_offers_follow_a_renumbering(net, saved):
    toolbox.create_continuous_bus_index(net)
    net = pp.from_json_string(pp.to_json(net)) if saved else net
    with pytest.warns(ppi.InertiaWarning, match="renumbered"):
        ppi.run_market(net, PAPER)
    assert bought(net) == {1: 2925, 3: 3741, 7: 2875, 11: 1735}
    assert ppi.read_result(net).offers.at[0, "bus"] == 1


def test_offers_made_between_renumberings_follow_too():
    net = chain(3, {0: 100, 1: 100, 2: 100})
    ppi.create_offer(net, 0, 10, 0.001)
    toolbox.reindex_buses(net, {0: 1, 1: 2, 2: 0})
    ppi.create_offer(net, 2, 20, 0.001)
    toolbox.reindex_buses(net, {1: 0, 2: 1, 0: 2})
    ppi.run_market(net, ppi.PrimaryEffort(1, 0.1), shortfall_price_per_mws=1)
    assert bought(net) == {0: 10, 1: 20}


def test_an_edited_bus_is_believed_only_where_it_is_clear(net):
    net.inertia_offer.loc[1, "bus"] = 8
    ppi.run_market(net, PAPER)
    assert ppi.read_result(net).offers.at[1, "bus"] == 8
    toolbox.create_continuous_bus_index(net)
    with pytest.raises(ppi.InputError, match="row 1: its bus was edited"):
        ppi.run_market(net, PAPER)


def test_offers_that_the_user_renumbered_too_are_not_moved_twice(net):
    net.inertia_offer["bus"] = net.inertia_offer["bus"].map(toolbox.create_continuous_bus_index(net))
    ppi.run_market(net, PAPER)
    assert bought(net) == {1: 2925, 3: 3741, 7: 2875, 11: 1735}


@pytest.mark.parametrize(
    "remove", [lambda net: toolbox.drop_buses(net, [12]), lambda net: toolbox.fuse_buses(net, 11, [12])]
)
def test_an_offer_whose_bus_is_gone_is_refused_even_if_the_number_is_reused(net, remove):
    remove(net)
    pp.create_bus(net, 230, index=12)
    with pytest.raises(ppi.InputError, match="rows 13, 14: its bus has been dropped or fused"):
        ppi.run_market(net, PAPER)


def test_offers_follow_a_merge_with_another_net(net):
    merged = toolbox.merge_nets(chain(6, {0: 9000}), net, validate=False, net2_reindex_log_level=None)
    ppi.run_market(merged, PAPER)
    assert market_row(merged)["payment"] == pytest.approx(284.43, abs=0.005)
    assert merged.bus["name"][list(bought(merged))].tolist() == ["Bus 2", "Bus 4", "Bus 8", "Bus 12"]


def test_offers_of_merged_twins_are_refused_until_they_are_made_again(net):
    merged = toolbox.merge_nets(net, copy.deepcopy(net), validate=False, net2_reindex_log_level=None)
    new = ppi.create_offer(merged, 16, 10, 1e-9)
    with pytest.raises(ppi.InputError, match="exists twice"):
        ppi.run_market(merged, PAPER)
    merged.inertia_offer = merged.inertia_offer.loc[[new]]
    ppi.run_market(merged, PAPER, shortfall_price_per_mws=1)
    assert bought(merged) == {16: 10}


def test_events_follow_their_bus_and_notice_a_renumbered_unit(net):
    ppi.create_event(net, 8, 100)
    ppi.create_event(net, et="gen", element=1)
    toolbox.create_continuous_bus_index(net, start=100)
    assert ppi.inspect_net(net).events.sort_index()["bus"].tolist() == [107, 101]
    toolbox.reindex_elements(net, "gen", lookup={1: 2, 2: 1})
    with pytest.raises(ppi.InputError, match="inertia_event row 1: its unit is not at the event's bus"):
        ppi.inspect_net(net)


@pytest.fixture
def plant():
    """Gens 1 and 2 share a bus, and the event trips gen 1."""
    net = chain(2, {0: 9000})
    machine(net, 1, 1000, 100)
    machine(net, 1, 2000, 200)
    ppi.create_event(net, et="gen", element=1)
    return net


def swap(net):
    toolbox.reindex_elements(net, "gen", lookup={1: 2, 2: 1})


def drop_and_close_the_gap(net):
    net.gen = net.gen.drop(1).reset_index(drop=True)


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("change", [swap, drop_and_close_the_gap])
def test_a_trip_never_passes_to_another_unit_on_its_bus(plant, change, saved):
    net = pp.from_json_string(pp.to_json(plant)) if saved else plant
    assert ppi.inspect_net(net).events["p_mw"].tolist() == [100]
    change(net)
    with pytest.raises(ppi.InputError, match="row 0: its element is now the index of another unit"):
        ppi.inspect_net(net)


def test_a_trip_outlives_new_units_and_may_be_edited(plant):
    new = machine(plant, 1, 500, 50)
    ppi.create_event(plant, et="gen", element=new)
    ppi.create_event(plant, 0, 10)
    plant.inertia_event.loc[0, "element"] = 2
    assert ppi.inspect_net(plant).events.sort_index()["p_mw"].tolist() == [200, 50, 10]


def test_a_stored_requirement_that_names_buses_is_not_repeated_after_a_renumbering(net):
    ppi.run_market(net, ppi.PrimaryEffort(9, 0.29, buses=[4]))
    toolbox.reindex_buses(net, {4: 8, 8: 4})
    with pytest.raises(ppi.InputError, match="names buses"):
        ppi.run_market(net)
