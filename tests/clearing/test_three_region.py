"""The paper's case. The figures come from one linear programme for each absent owner, and from the published data."""

import importlib.util
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import PAPER, RING, SWING, assert_same_tables, market_row, tables

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

WEIGHTS_PU = {
    (1, 2): 7.8189, (1, 4): 12.3995, (2, 4): 30.9979, (5, 6): 7.8096, (5, 8): 12.7412, (6, 8): 32.6743,
    (9, 10): 7.8049, (9, 12): 11.9867, (10, 12): 30.5668, (4, 8): 7.8123, (4, 12): 7.6848, (8, 12): 8.4457,
}  # fmt: skip
M0 = {1: 37.2423, 2: 12.4141, 4: 7.2193, 5: 35.3801, 6: 35.3801, 8: 12.7324, 9: 37.2423, 10: 37.2423, 12: 19.9899}
DAMPING = [1.9465, 3.3423, 2.7072, 2.2886, 1.1141, 4.7746, 2.2282, 2.2282, 7.4962]


def printed(value, decimals=4):
    return pytest.approx(value, abs=0.5 * 10**-decimals)


def test_the_published_laplacian(net):
    laplacian = ppi.reduce_network(net, linearise="power_flow", strict=True).laplacian
    weights = {pair: -weight / 100 for pair, weight in laplacian.stack().items() if pair[0] < pair[1] and weight}
    assert weights == printed(WEIGHTS_PU)
    flat = ppi.reduce_network(net).laplacian
    assert max(abs(flat.at[pair] / laplacian.at[pair] - 1) for pair in WEIGHTS_PU) == printed(0.18, 2)


def test_the_published_inertia_and_damping(net):
    nodes = ppi.reduce_network(net).nodes
    assert (nodes["inertia_mws"] / SWING).to_dict() == printed(M0)
    assert (nodes["damping_mw_per_hz"] / (2 * np.pi)).tolist() == printed(DAMPING)


@pytest.mark.parametrize(
    ("requirement", "before", "after", "cost", "payment", "regulatory", "profits"),
    [
        (PAPER, 1.24666, 0.29, 160.2515, 284.4300, 342.6678, {"4c": 80, "12a": 44.1785}),
        (
            ppi.PrimaryEffort(10, 0.29), 1.38518, 0.29, 201.6308, 356.6289, 406.8057,
            {"2c": 8.2747, "4c": 80, "8b": 8.7518, "12a": 57.9716},
        ),
        (ppi.PrimaryEffort(9, weight=500), 1.24666, 0.37947, 86.4515, 148.6532, None, None),
    ],
)  # fmt: skip
def test_reference_results(net, requirement, before, after, cost, payment, regulatory, profits):
    ppi.run_market(net, requirement)
    summary = net.res_inertia_summary
    assert summary["worst_case"].tolist() == printed([before, after, after, after], 5)
    assert market_row(net)[["cost", "payment"]].tolist() == printed([cost, payment])
    assert summary.at["centralised", "cost"] == printed(cost)
    if regulatory:
        assert summary.loc["regulatory", ["cost", "payment"]].tolist() == printed([regulatory, regulatory])
        assert net.res_inertia_owner["profit"].loc[lambda profit: profit > 0].to_dict() == printed(profits)


def test_where_the_inertia_is_bought(net):
    ppi.run_market(net, PAPER)
    bought = net.res_bus_inertia["procured_mws"].loc[lambda mws: mws > 0]
    assert (bought / SWING).to_dict() == printed({2: 18.6204, 4: 23.8152, 8: 18.3021, 12: 11.0446})
    assert bought.sum() == printed(11_275.54, 2)
    assert set(net.res_inertia_owner.query("inertia_mws == 0").index) == {"2b", "4e", "8c", "12b"}
    assert net.res_inertia_owner.at["4c", "inertia_mws"] == pytest.approx(20 * SWING)
    assert (net.res_bus_inertia.loc[[2, 4, 8, 12], "price_per_mws"] * SWING).tolist() == pytest.approx([1, 5, 5, 1])


@pytest.mark.parametrize(("pi_tot", "holds"), [(7.88, False), (7.90, True), (9.39, True), (9.41, False)])
def test_the_range_in_which_the_papers_observations_hold(net, pi_tot, holds):
    """Four owners supply nothing, and all winners at a bus get the same average payment."""
    ppi.run_market(net, ppi.PrimaryEffort(pi_tot, 0.29))
    offers = ppi.read_result(net).offers.query("inertia_mws > 0")
    spread = (offers["payment"] / offers["inertia_mws"]).groupby(offers["bus"]).agg(np.ptp).max()
    assert (len(offers) == 11 and spread < 1e-12) == holds


def test_paying_at_the_dualised_weight_is_not_the_guarantees_payment(net):
    level, prices = 9 / 0.29, 1 + 5 + 5 + 1
    ppi.run_market(net, ppi.PrimaryEffort(9, weight=prices * level**2 / 9))
    assert market_row(net)[["worst_case", "payment"]].tolist() == printed([0.29, 275.59], 2)


def test_the_power_flow_converges_and_every_bus_has_coordinates(net, windy):
    for grid in (net, windy):
        pp.runpp(grid, numba=False)
        assert grid.res_bus["vm_pu"].between(0.9, 1.1).all()
        assert len({tuple(json.loads(geo)["coordinates"]) for geo in grid.bus["geo"]}) == len(grid.bus)
    assert net.res_gen.at[0, "p_mw"] == printed(611.51, 2)


def test_the_script_builds_the_bundled_files(tmp_path):
    spec = importlib.util.spec_from_file_location("build", GRIDS / "build.py")
    spec.loader.exec_module(build := importlib.util.module_from_spec(spec))
    build.main(tmp_path)
    for sheet in (sheet for sheet in GRIDS.glob("*.csv") if not sheet.stem.endswith(("units", "response", "plants"))):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / sheet.name), pd.read_csv(sheet))
    for name in ("three_region", "windy_case39"):
        built, shipped = ppi.load_grid(tmp_path / f"{name}.json"), getattr(ppi, name)()
        ppi.load_offers(built, tmp_path / f"{name}_offers.csv")
        for grid in (built, shipped):
            ppi.run_market(grid, ppi.Rocof(1.0), shortfall_price_per_mws=5, strict=True)
        pd.testing.assert_frame_equal(built.res_bus_inertia, shipped.res_bus_inertia)


@pytest.mark.parametrize("load", [ppi.three_region, lambda: ppi.load_grid(f"{RING}.raw", dyr=f"{RING}.dyr")])
def test_each_load_gives_a_net_of_its_own(load):
    first = load()
    before = tables(first)
    first.bus["vn_kv"], first.ward["mine"] = 1.0, 1.0
    first.std_types["line"]["mine"] = {}
    assert_same_tables(before, tables(second := load()))
    assert "mine" not in second.std_types["line"]
