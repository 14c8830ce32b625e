"""Unit data: what is read, what is assumed, what is refused, and how it is corrected."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import PAPER, assert_same_tables, assumes, chain, line, machine, tables

import pp_inertia as ppi
from pp_inertia.adapter.full_model import FullOptions
from pp_inertia.adapter.full_reader import read_dynamic_model


def nodes(net, **options):
    return ppi.reduce_network(net, **options).nodes[["inertia_mws", "damping_mw_per_hz"]]


def test_every_unit_table_is_read_and_absolute_values_win():
    net, data = chain(7), {"h_s": 3.0, "droop_percent": 4.0, "sn_mva": 100.0}
    pp.create_gen(net, 0, 10, **data)
    pp.create_sgen(net, 1, 10, **data)
    pp.create_ext_grid(net, 2, **data)
    pp.create_storage(net, 3, 0, 10, **data)
    pp.create_motor(net, 4, 1, 0.9, **data)
    pp.create_load(net, 5, 10, **data)
    pp.create_gen(net, 6, 10, inertia_mws=77.0, damping_mw_per_hz=7.0, **data)
    assert nodes(net, strict=True).to_numpy().tolist() == [[300, 50]] * 6 + [[77, 7]]


def test_droop_alone_makes_a_node_but_load_damping_does_not():
    net = chain(3, {0: 100})
    pp.create_sgen(net, 1, 10, sn_mva=100.0, droop_percent=5.0)
    pp.create_load(net, 2, 10, damping_mw_per_hz=9.0)
    swing_m = 0.2 * 40 / (2 * np.pi)
    assert nodes(net, tau_s=0.2)["inertia_mws"].to_dict() == pytest.approx({0: 100, 1: swing_m * 50 * np.pi})


def test_missing_values_get_typical_ones_with_one_warning():
    net = chain(7)
    for bus, kind in enumerate([None, "Nuclear", "wind", "solar PV", "run-of-river"]):
        pp.create_gen(net, bus, 50, max_p_mw=100, type=kind)
    pp.create_gen(net, 5, 0, max_p_mw=0, max_q_mvar=30)
    pp.create_sgen(net, 6, 50)
    before = tables(net)
    with pytest.warns(ppi.InertiaWarning, match="Assumed: inertia of 4 units") as caught:
        found = nodes(net)
    assert [warning.filename for warning in caught] == [__file__]
    assert found["inertia_mws"].to_dict() == pytest.approx({0: 420, 1: 590, 4: 270, 5: 126})
    assert found["damping_mw_per_hz"].tolist() == [40, 40, 40, 0]
    units = ppi.unit_data(net)
    assert units["inertia_origin"].tolist() == [
        "typical",
        "typical",
        "converter",
        "converter",
        "typical",
        "typical",
        "none",
    ]
    assert units["sn_origin"].tolist() == ["max_p_mw"] * 5 + ["max_q_mvar", "p_mw"]
    assert_same_tables(tables(net), before)


def test_a_strict_run_refuses_to_assume():
    with pytest.raises(
        ppi.InputError, match=r"(?s)gen rows 0, 1: no inertia.*h_s.*ext_grid row 0.*no droop.*no rating"
    ):
        ppi.reduce_network(pn.case9(), strict=True)


@assumes
def test_the_slack_of_a_converted_case_is_a_machine_and_pumps_have_a_rating():
    net = pn.case39()
    pp.create_gen(net, 0, -80.0)
    assert nodes(net)["inertia_mws"][[30, 0]].tolist() == pytest.approx([4.2 * 646, 4.2 * 80])


@pytest.mark.parametrize(
    ("case", "change", "message"),
    [
        ("iceland", {}, "max_p_mw is a placeholder, and was ignored"),
        ("case24_ieee_rts", {}, r"sgen rows 0, 1.*machines of a converted case \(1,896 MW\)"),
        ("case9", {"h_s": 500.0}, "gen rows 0, 1: an inertia constant above 30 s"),
        ("case9", {"sn_mva": 1e10}, "sn_mva or max_p_mw is a placeholder, and was ignored"),
        ("case9", {"sn_mva": 100.0}, "gen row 0: the output is well above sn_mva"),
        ("case9", {"droop_percent": 0.05}, "5 means 5 %"),
        ("case9", {"xds_pu": 30.0}, "per unit, not percent"),
    ],
)
def test_implausible_data_get_a_warning_and_a_remedy(case, change, message):
    net = getattr(pn, case)()
    net.gen = net.gen.assign(**change)
    with pytest.warns(ppi.InertiaWarning, match=f"(?s){message}.*--write-units"):
        assert nodes(net)["inertia_mws"].max() < 1e6


def test_broken_data_are_reported_together_by_table_and_row(net):
    net.line.loc[[0, 1], "x_ohm_per_km"] = 0.0, np.nan
    net.line.loc[2, "parallel"] = 0
    net.line.loc[3, "to_bus"] = 0  # inside the index's range, where pandapower would pick the last bus
    net.trafo.loc[1, "vkr_percent"] = 20.0
    net.gen["h_s"] = pd.Series([-1, "six"], [2, 3], dtype=object)
    net.gen.loc[4, "droop_percent"] = 0.0
    net.load.loc[0, "bus"] = 99
    net.inertia_offer.loc[5, "price_per_mws"] = -1.0
    pp.create_tcsc(net, 4, 8, 1, -10, 10, 120)
    before = tables(net)
    with pytest.raises(ppi.InputError) as caught:
        ppi.run_market(net, PAPER)
    for expected in [
        "line rows 0, 1: x_ohm_per_km",
        "line row 2: parallel",
        "line row 3: to_bus 0 is not in net.bus",
        "trafo row 1: vk_percent",
        "gen row 2: h_s is negative",
        "gen row 3: h_s is not a number ('six')",
        "gen row 4: droop_percent is 0",
        "load row 0: bus 99",
        "inertia_offer row 5: price_per_mws is negative",
        "tcsc row 0: this branch type is not supported",
    ]:
        assert expected in str(caught.value)
    assert_same_tables(tables(net), before)


def test_broken_rows_that_are_out_of_service_do_not_matter(net):
    net.line.loc[line(net, 1, 12, 0.0), "in_service"] = False
    machine(net, 3, -5, in_service=False)
    assert nodes(net)["inertia_mws"].sum() == 36_889


def test_a_net_without_a_source_says_so():
    net = chain(2)
    pp.create_sgen(net, 0, 5)
    with pytest.raises(ppi.InputError, match="no source"):
        ppi.inspect_net(net)


@pytest.mark.parametrize("thing", ["grid.json", None, {}])
def test_what_is_no_net_is_refused(thing):
    with pytest.raises(ppi.InputError, match="Expected a pandapower net"):
        ppi.run_market(thing, PAPER)


@assumes
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("case", ["case24_ieee_rts", "example_multivoltage"])
def test_an_unchanged_sheet_changes_no_result_and_ends_the_assumptions(case, ending, tmp_path):
    net = getattr(pn, case)()
    before = ppi.reduce_network(net, model="machine")
    ppi.save_tables({"units": ppi.unit_data(net)}, tmp_path / f"units.{ending}")
    ppi.load_units(net, tmp_path / f"units.{ending}")
    pd.testing.assert_frame_equal(ppi.reduce_network(net, model="machine").nodes, before.nodes)
    assert not any("Assumed" in note for note in ppi.inspect_net(net).notes)


def test_corrections_match_by_index_or_name_and_take_effect(net):
    rows = [
        {"et": "gen", "element": 0, "h_s": 2.0},
        {"name": " g5 ", "droop_percent": 5.0},
        {"name": "L3", "inertia_mws": 9.0},
    ]
    ppi.set_unit_data(net, pd.DataFrame(rows))
    found = nodes(net)
    assert found["inertia_mws"][[1, 3, 5]].tolist() == [1800, 9, 5557.5]
    assert found.at[5, "damping_mw_per_hz"] == 360


def test_a_value_that_another_overrides_is_pointed_out(net):
    with pytest.warns(ppi.InertiaWarning, match="h_s is not used"):
        ppi.set_unit_data(net, pd.DataFrame([{"name": "G1", "h_s": 2.0, "inertia_mws": 5.0}]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"name": "G77"}, "no unit is named 'G77'"),
        ({"name": "twin"}, "several units are named"),
        ({"et": "gen", "element": 77}, "not in net.gen"),
        ({"et": "gen", "element": 1, "name": "G1"}, "the name is not that of the unit"),
        ({"et": "gen", "element": 1, "bus": 9}, "the bus is not that of the unit"),
        ({"et": "line", "element": 1}, "no unit table"),
        ({"name": "G1"}, "listed twice"),
        ({"name": "G2", "h_s": -1}, "h_s is negative"),
        ({"name": "G2", "sn_mva": 0}, "sn_mva is not a positive number"),
        ({"name": "G2", "drop_percent": 4}, "Rename it to droop_percent"),
    ],
)
def test_a_bad_correction_changes_nothing(net, row, message):
    net.load.loc[[0, 1], "name"] = "twin"
    before = tables(net)
    with pytest.raises(ppi.InputError, match=message):
        ppi.set_unit_data(net, pd.DataFrame([{"name": "G1", "h_s": 1.0}, {"h_s": 3.0, **row}]))
    assert_same_tables(tables(net), before)


def test_a_table_that_is_not_numbered_is_refused(net):
    net.gen.index = net.gen["name"]
    with pytest.raises(ppi.InputError, match="index of net.gen is not made of whole numbers"):
        ppi.inspect_net(net)


def test_a_machine_known_only_by_its_energy_is_rated_by_its_inertia_constant():
    net = chain(2)
    pp.create_gen(net, 0, 0, inertia_mws=600.0, h_s=3.0)
    pp.create_gen(net, 1, 0, inertia_mws=420.0)
    assert ppi.unit_data(net)["sn_mva"].tolist() == pytest.approx([200, 100])


@assumes
@pytest.mark.parametrize(("min_p_mw", "max_p_mw", "has_headroom"), [(-10, 30, False), (-30, 10, True)])
def test_the_headroom_of_a_storage_is_set_by_its_limit_for_discharging(min_p_mw, max_p_mw, has_headroom):
    net = chain(2, {0: 2000})
    pp.create_storage(net, 1, -10, 50, sn_mva=40.0, h_s=3.0, min_p_mw=min_p_mw, max_p_mw=max_p_mw)
    notes = read_dynamic_model(net, "flat", False, 0.1, FullOptions(linear=True)).notes
    assert any("No headroom" in note for note in notes) != has_headroom


@pytest.mark.filterwarnings("ignore::pp_inertia.InertiaWarning")
@pytest.mark.parametrize("grid", [ppi.three_region, ppi.windy_case39, pn.case30])
def test_the_inspection_gives_the_effort_that_a_market_starts_from(grid):
    net = grid()
    ppi.create_offer(net, net.gen.bus.iloc[0], 100, 1.0)
    ppi.run_market(net, ppi.PrimaryEffort(7, weight=1))
    assert 7 * ppi.inspect_net(net).primary_effort == pytest.approx(net.res_inertia_summary.worst_case["none"])
