"""The snapshots of a network that PyPSA has solved, against PyPSA's own figures."""

import logging
import warnings

import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, chain, machine

import pp_inertia as ppi
from pp_inertia.periods.pypsa_network import Snapshots

pytestmark = [assumes, pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")]
TIMES = pd.date_range("2030-01-01", periods=4, freq="h")


@pytest.fixture(scope="module")
def solved():
    """Two buses and an island behind a link. The peaker runs only in the last hours."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pypsa

        logging.disable(logging.WARNING)
        network = pypsa.Network()
        network.set_snapshots(TIMES)
        network.add("Bus", ["north", "south", "isle"], v_nom=110)
        network.add("Line", "line", bus0="north", bus1="south", x=10, r=0.1, s_nom=900)
        network.add("Generator", "base", bus="north", p_nom=300, marginal_cost=10)
        network.add("Generator", "mid", bus="south", p_nom=150, marginal_cost=20, p_min_pu=0.3)
        network.add("Generator", "peaker", bus="south", p_nom=200, marginal_cost=50, committable=True, p_min_pu=0.2)
        network.add("Generator", "wind", bus="south", p_nom=100, p_max_pu=pd.Series([1, 0.5, 0.2, 0], TIMES))
        network.add("Generator", "diesel", bus="isle", p_nom=100, marginal_cost=30, p_min_pu=0.2)
        network.add("Generator", "shedding", bus="south", p_nom=999, marginal_cost=999)
        network.add("StorageUnit", "battery", bus="north", p_nom=30, max_hours=2)
        network.add("Load", "town", bus="south", p_set=pd.Series([250, 300, 560, 620], TIMES))
        network.add("Load", "village", bus="isle", p_set=60)
        network.add("Link", "cable", bus0="north", bus1="isle", p_nom=50, p_min_pu=-1)
        network.optimize(solver_options={"output_flag": False, "threads": 1})
        logging.disable(logging.NOTSET)
    return network


@pytest.fixture
def net():
    net = chain(2)
    pp.create_bus(net, 110)
    net.bus["name"] = ["north", "south", "isle"]
    net.line["r_ohm_per_km"] = 0.0
    machine(net, 0, 4000, name="base", slack=True)
    machine(net, 1, 2000, name="mid")
    machine(net, 1, 1000, name="peaker", in_service=False)
    machine(net, 2, 1000, name="diesel", slack=True)
    pp.create_sgen(net, 1, 0, name="wind", type="wind", scaling=0.5)
    pp.create_storage(net, 0, 0, 60, name="battery")
    pp.create_loads(net, [1, 2], 0, name=["town", "village"])
    pp.create_dcline(net, 2, 0, 0, 0, 0, 1, 1, name="cable")
    ppi.create_offers(net, [0, 1, 2, 2], 30_000, [1, 2, 3, 4])
    return net


def test_each_snapshot_as_a_net_has_pypsas_flows(solved, net):
    tables = Snapshots(net, solved)
    assert tables.commitment([("gen", 2)])["gen", 2].tolist() == [0, 0, 1, 1]
    net.gen["in_service"] = True
    assert solved.links_t.p0["cable"].min() < 0 < solved.links_t.p0["cable"].max()
    for time in TIMES:
        for (et, element), p_mw in tables.p_mw.loc[time].items():
            net[et].at[element, "p_mw"] = p_mw
        pp.runpp(net, numba=False)
        assert net.res_line.p_from_mw[0] == pytest.approx(solved.lines_t.p0.at[time, "line"], abs=1e-4)
        assert net.res_gen.p_mw.tolist() == pytest.approx(
            solved.generators_t.p.loc[time, net.gen.name].tolist(), abs=1e-4
        )


def test_a_tender_takes_the_network_or_its_file(solved, net, tmp_path):
    solved.export_to_netcdf(tmp_path / "year.nc")
    tender = ppi.run_tender(net, ppi.GridCode(1), p_mw=tmp_path / "year.nc", payment="pay_as_bid")
    assert tender.periods.index.equals(TIMES)
    assert tender.periods.residual_mws.tolist() == [7000, 7000, 8000, 8000]
    assert tender.periods.set_aside.tolist() == ["diesel"] * 4  # It alone feeds its island.
    assert (tender.periods.room >= 0).all()
    assert tender.offers.inertia_mws.sum() > 0
    schedule = ppi.run_schedule(net, ppi.GridCode(1), p_mw=solved, payment="pay_as_bid", workers=1)
    assert schedule.periods.worst_case_before.tolist() == pytest.approx(tender.periods.worst_case_before.tolist())


def test_what_runs_must_have_a_match(solved, net):
    net.sgen["name"] = "turbines"
    with pytest.raises(ppi.InputError, match="PyPSA's generators row 'wind': no gen .* has its name"):
        ppi.run_tender(net, ppi.GridCode(1), p_mw=solved)
    with pytest.raises(ppi.InputError, match="not solved"):
        ppi.run_tender(net, ppi.GridCode(1), p_mw=type(solved)())
