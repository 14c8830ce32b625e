"""A result says when the net has changed since, and in which table."""

import copy
import gc
import warnings

import pandapower as pp
import pandapower.networks as pn
import pytest
from matplotlib import pyplot
from nets import assumes, chain, market_row, ring

import pp_inertia as ppi


@pytest.fixture(scope="module")
def cleared():
    ppi.run_market(net := ppi.windy_case39(), ppi.Rocof(1.0))
    return net


@pytest.fixture
def windy(cleared):
    return copy.deepcopy(cleared)


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("inertia_offer", 1, "price_per_mws", 1.6499),
        ("inertia_offer", 1, "owner", "Birch"),
        ("inertia_offer", 1, "true_price_per_mws", 0.0),
        ("gen", 0, "in_service", False),
        ("gen", 0, "damping_mw_per_hz", 0.0),
        ("sgen", 0, "type", "gas"),
        ("line", 3, "length_km", 1.0001),
        ("trafo", 0, "tap_pos", 0),
        ("load", 2, "scaling", 0.0),
    ],
)
def test_an_edit_is_named(windy, table, row, column, value):
    windy[table].loc[row, column] = value
    with pytest.warns(ppi.InertiaWarning, match=f"changed since its market was cleared, in net.{table}\\."):
        result = ppi.read_result(windy)
    assert result.changed == (f"net.{table}",)
    assert str(result).startswith("The net has changed")


@assumes
def test_a_zone_counts_where_the_requirement_has_zones(windy):
    windy.bus["zone"] = 1.0
    assert ppi.read_result(windy).changed == ()
    ppi.run_market(windy, ppi.Rocof(1.0, "zone"), shortfall_price_per_mws=100)
    windy.bus.loc[4, "zone"] = 7.0
    assert ppi.read_result(windy).changed == ("net.bus",)


@assumes
def test_swapped_values_new_rows_and_the_frequency_count(windy):
    windy.line.loc[[0, 1], "x_ohm_per_km"] = windy.line.loc[[1, 0], "x_ohm_per_km"].to_numpy()
    ppi.create_event(windy, 4, 100)
    windy.storage, windy.f_hz = windy.storage.iloc[:0], windy.f_hz + 1
    assert set(ppi.read_result(windy).changed) == {"net.line", "net.inertia_event", "net.storage", "net.f_hz"}


def test_what_the_run_did_not_read_is_no_change(windy):
    windy.bus["name"], windy.line["max_i_ka"], windy.gen["vm_pu"], windy.gen["remark"] = "x", 9.0, 1.01, "y"
    windy.line = windy.line.iloc[::-1]
    pp.runpp(windy, numba=False)
    assert ppi.read_result(windy).changed == ()
    ppi.run_market(windy, ppi.Rocof(1.0), linearise="ac")
    windy.gen["vm_pu"] = 1.02
    with pytest.warns(ppi.InertiaWarning, match="net.gen"):
        ppi.read_result(windy)


@assumes
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("case", [pn.example_multivoltage, pn.case300])
def test_saving_is_no_change(case, tmp_path):
    ppi.create_offers(net := case(), net.bus.index[:3], 1e4 / 3, 1e-5 / 3, owner=["NA", "007", "7"])
    ppi.run_market(net, ppi.Rocof(0.1, "system"), shortfall_price_per_mws=1, linearise="power_flow")
    ppi.save_grid(net, tmp_path / "net.json")
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    gc.collect()  # pandapower 3.1 leaves the file open
    for again in map(ppi.load_grid, tmp_path.iterdir()):
        assert ppi.read_result(again).changed == ()
        assert ppi.read_result(again).owners.index.tolist() == ["007", "7", "NA"]
        again.line["remark"] = "checked"  # so that the models are compared
        assert ppi.read_result(again).changed == ()
        again.line["length_km"] *= 1.0001
        assert ppi.read_result(again).changed == ("net.line",)


def test_plots_reports_and_simulations_say_so(windy, tmp_path):
    windy.inertia_offer.loc[1, "price_per_mws"] = 1.2
    for plot in (ppi.plot_awards, ppi.plot_inertia, ppi.plot_payments, ppi.plot_map):
        with pytest.warns(ppi.InertiaWarning, match="net.inertia_offer"):
            assert "Out of date: net.inertia_offer changed" in [text.get_text() for text in plot(windy).texts]
    pyplot.close("all")
    with pytest.warns(ppi.InertiaWarning, match="net.inertia_offer"):
        ppi.simulate(windy, 4, 100, duration_s=0.5)
    ppi.write_report(windy, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "out of date" in page
    assert "in net.inertia_offer" in page
    assert "The requirement is met" not in page
    ppi.run_market(windy)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ppi.read_result(windy).changed == ()


def test_a_shortfall_is_worded_by_place_and_not_as_a_sum():
    net = chain(2, {0: 5000})
    for p_mw in (280, 260):
        ppi.create_event(net, 1, p_mw, name=f"{p_mw} MW")
    ppi.create_offer(net, 1, 500, 1.0)
    ppi.run_market(net, ppi.Rocof(1.0), shortfall_price_per_mws=100)
    assert market_row(net)[["shortfall_mws", "payment"]].tolist() == pytest.approx([1500 + 1000, 500 * 200])
    words = str(ppi.read_result(net))
    assert "not met: event '280 MW' at bus 1 lacks 1,500 MW·s. " in words
    assert "charged for each constraint" in words


@assumes
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("requirement", [ppi.InertiaFloor(15_000), ppi.GridCode(0.4)], ids=["events", "response"])
def test_a_result_with_an_empty_table_survives_excel(requirement, tmp_path):
    net = ring()
    ppi.create_event(net, 13, 200)
    ppi.create_offer(net, 13, 20_000, 1.0)
    ppi.run_market(net, requirement, payment="pay_as_bid")
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    gc.collect()
    again = ppi.read_result(ppi.load_grid(tmp_path / "net.xlsx"))
    assert str(again) == str(ppi.read_result(net))
