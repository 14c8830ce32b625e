"""PyPSA's ways to model a plant and its time. The dispatch follows from the merit order, and is worked out by hand."""

import logging

import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, chain, machine

import pp_inertia as ppi
from pp_inertia.periods.pypsa_network import Snapshots

pytestmark = [assumes, pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")]
ROCOF = ppi.Rocof(1.0, scope="system")
HOURS = pd.date_range("2030-01-01", periods=3, freq="h")
YEARS = pd.MultiIndex.from_arrays([[2030, 2040, 2050], pd.to_datetime(["2030", "2040", "2050"])])
PEAK = ("gen", 2)


@pytest.fixture(autouse=True)
def _quiet():
    logging.disable(logging.WARNING)
    yield
    logging.disable(logging.NOTSET)


@pytest.fixture
def net():
    """Without "peak" it has 6,000 MW·s."""
    net = chain(2)
    net.bus["name"] = ["north", "south"]
    net.line["name"] = "line"
    machine(net, 0, 4000, name="base", slack=True)
    machine(net, 0, 2000, name="mid")
    machine(net, 1, 1000, name="peak", sn_mva=100.0)
    pp.create_load(net, 1, 0, name="town")
    ppi.create_offers(net, [0, 1], 30_000, [1, 2])
    return net


def model(snapshots=HOURS, load_mw=(150, 240, 290)):
    """The cheap plants give 200 MW, which leaves 0, 40 and 90 MW to "peak"."""
    import pypsa

    network = pypsa.Network()
    if snapshots is not None:
        network.set_snapshots(snapshots)
    network.add("Bus", ["north", "south"])
    network.add("Line", "line", bus0="north", bus1="south", x=1, s_nom=900)
    network.add("Generator", ["base", "mid"], bus="north", p_nom=100, marginal_cost=[10, 20])
    network.add("Load", "town", bus="south", p_set=pd.Series(load_mw, network.snapshots, float))
    return network


def with_peak(network, **data):
    network.add("Generator", "peak", bus="south", **{"p_nom": 100, "marginal_cost": 50, **data})
    return network


def with_imports(network):
    """Add a dear supply that the net lacks, for cases in which "peak" cannot run."""
    network.add("Generator", "imports", bus="south", p_nom=500, marginal_cost=500)
    return network


def solve(network, **options):
    assert network.optimize(solver_options={"output_flag": False, "threads": 1}, **options)[0] == "ok"
    return network


def run(net, network, **options):
    return ppi.run_schedule(net, ROCOF, p_mw=network, workers=1, **{"columns": {"imports": "ignore"}, **options})


def peak_runs(net, network, **options):
    return ((run(net, network, **options).periods.residual_mws - 6000) / 1000).tolist()


def as_file(network, folder):
    network.export_to_netcdf(folder / "network.nc")
    return folder / "network.nc"


@pytest.mark.parametrize(
    "data",
    [
        {"p_nom_extendable": True, "capital_cost": 1e6},
        {"p_nom_extendable": True, "capital_cost": 1e6, "committable": True, "p_nom_max": 100},
        {"p_nom": 0},
        {"p_nom": 0, "committable": True, "min_up_time": 9},
        {"p_max_pu": 0, "committable": True, "min_up_time": 9},
        {"active": False},
    ],
)
def test_a_plant_that_cannot_run_gives_no_inertia(net, data, tmp_path):
    network = solve(with_imports(with_peak(model(), **data)))
    assert peak_runs(net, network) == [0, 0, 0]
    assert "without capacity: peak" in " ".join(run(net, network).notes)
    net.gen.loc[2, "type"] = "battery"
    assert peak_runs(net, as_file(network, tmp_path)) == [0, 0, 0]


def test_a_condenser_needs_no_capacity_but_must_be_active(net):
    net.gen.loc[2, "type"] = "condenser"
    network = solve(with_imports(with_peak(model(), p_nom=0)))
    assert peak_runs(net, network) == [1, 1, 1]
    network.generators.loc["peak", "active"] = False
    assert peak_runs(net, network) == [0, 0, 0]


def test_a_plant_that_is_built_smaller_than_its_unit_is_refused(net):
    network = solve(with_peak(model(), p_nom_extendable=True, capital_cost=1))
    assert peak_runs(net, network) == [0, 1, 1]
    net.gen.loc[2, "sn_mva"] = 400
    with pytest.raises(ppi.InputError, match="90 MW of it were built, but peak .gen 2. has the inertia of 400 MVA"):
        run(net, network)
    net.gen.loc[2, "max_p_mw"] = 90
    assert peak_runs(net, network) == [0, 1, 1]


def test_what_is_inactive_has_no_power_though_pypsa_lists_some(net):
    network = with_peak(model())
    network.add("Load", "closed", bus="south", p_set=70, active=False)
    pp.create_load(net, 1, 70, name="closed")
    assert Snapshots(net, solve(network)).p_mw["load", 1].tolist() == [0, 0, 0]


def test_signs_scale_and_reverse_power(net):
    network = with_peak(model(load_mw=(140, 230, 280)), sign=1e-3, p_nom=1e5)
    network.add("Generator", "pump", bus="south", sign=-1, p_nom=30, p_min_pu=1)
    network.add("Load", "roofs", bus="south", sign=1, p_set=20)
    pp.create_load(net, 1, 0, name="pump")
    pp.create_sgen(net, 1, 0, name="roofs")
    p_mw = Snapshots(net, solve(network)).p_mw
    assert p_mw[PEAK].tolist() == pytest.approx([0, 40, 90])
    assert p_mw["load", 1].tolist() == pytest.approx([30] * 3)
    assert p_mw["sgen", 0].tolist() == pytest.approx([20] * 3)


def test_a_relaxed_status_runs_with_power_or_at_one(net):
    network = with_peak(model(), committable=True, stand_by_cost=10, up_time_before=0)
    solve(network, linearized_unit_commitment=True)
    assert network.generators_t.status["peak"].tolist() == pytest.approx([0, 0.4, 0.9])
    assert peak_runs(net, network) == [0, 1, 1]
    for status, runs in ((0.7, 0), (1 - 1e-7, 1)):
        network.generators_t.status.loc[HOURS[0], "peak"] = status
        assert peak_runs(net, network) == [runs, 1, 1]


def test_a_file_leaves_out_a_status_that_is_always_one(net, tmp_path):
    network = solve(with_peak(model(), committable=True, min_up_time=9))
    assert peak_runs(net, as_file(network, tmp_path)) == [1, 1, 1]


def test_modules_must_run_together(net):
    data = {"p_nom_extendable": True, "p_nom_mod": 50, "capital_cost": 1, "committable": True, "stand_by_cost": 10}
    network = solve(with_peak(model(), **data))
    with pytest.raises(ppi.InputError, match="'peak': 1 of its 2 modules run in snapshot 2030-01-01 01:00"):
        run(net, network)
    assert peak_runs(net, network, in_service=pd.DataFrame({"peak": [0, 0, 1]}, HOURS)) == [0, 0, 1]
    assert peak_runs(net, solve(with_peak(model(load_mw=(150, 280, 290)), **data))) == [0, 1, 1]


def test_pypsa_starts_a_unit_that_is_out_of_service(net):
    net.gen.loc[2, "in_service"] = False
    assert peak_runs(net, solve(with_peak(model()))) == [0, 1, 1]


def test_a_commitment_for_one_unit_leaves_pypsas_for_the_others(net):
    network = solve(with_peak(model()))
    assert peak_runs(net, network, in_service=pd.DataFrame({"mid": 1}, HOURS)) == [0, 1, 1]


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("Link", {"bus1": "south", "efficiency": 0.5}),
        ("Link", {"bus1": "heat", "efficiency": 0.1, "bus2": "south", "efficiency2": 0.5}),
        ("Link", {"bus1": "south", "efficiency": 0.5, "delay": 1, "committable": True, "stand_by_cost": 1}),
        ("Process", {"bus1": "south", "rate0": -2, "committable": True, "stand_by_cost": 1}),
    ],
)
def test_a_plant_behind_its_fuel(net, kind, data, tmp_path):
    network = model()
    network.add("Bus", ["gas", "heat"])
    network.add("Generator", ["peak", "well"], bus="gas", p_nom=100, marginal_cost=30)
    network.add("Store", "tank", bus="heat", e_nom=1e4)
    network.add(kind, "peak", bus0="gas", p_nom=200, **data)
    path = as_file(solve(network), tmp_path)
    assert Snapshots(net, path).p_mw[PEAK].tolist() == pytest.approx([0, 40, 90])
    assert peak_runs(net, path) == [0, 1, 1]


def test_components_that_are_tied_to_one_unit_add_up(net):
    network = model()
    network.add("Bus", "lake", carrier="water")
    network.add("Store", "lake", bus="lake", e_nom=1e3, e_initial=120)
    network.add("Link", "pump", bus0="south", bus1="lake", p_nom=20, efficiency=0.5, marginal_cost=1)
    network.add("Link", "turbine", bus0="lake", bus1="south", p_nom=100, marginal_cost=1)
    solve(network)
    with pytest.raises(ppi.InputError, match="links row 'pump': no gen .* has its name.*pump=ignore"):
        Snapshots(net, network)
    with pytest.raises(ppi.InputError, match="'gen 9' is not one unit"):
        Snapshots(net, network, {"pump": "gen 9"})
    p_mw = Snapshots(net, network, {"pump": "peak", "turbine": "gen 2"}).p_mw
    assert p_mw[PEAK].tolist() == pytest.approx([-20, 40, 90])


def test_a_link_within_the_net_must_be_a_working_dcline(net):
    network = with_peak(model())
    network.add("Link", "cable", bus0="north", bus1="south", p_nom=10, p_min_pu=1)
    solve(network)
    pp.create_sgen(net, 1, 0, name="cable")
    with pytest.raises(ppi.InputError, match="'cable': it has power at 'north' too"):
        Snapshots(net, network)
    net.sgen["name"] = None
    pp.create_dcline(net, 1, 0, 0, 0, 0, 1, 1, name="cable")
    net.bus.loc[0, "name"] = "N"
    assert Snapshots(net, network).p_mw["dcline", 0].tolist() == pytest.approx([-10] * 3)
    net.dcline["in_service"] = False
    network.links["delay"] = 1
    with pytest.raises(ppi.InputError, match="(?s)has a delay.*dcline 0 is out of service"):
        Snapshots(net, network)


def test_what_the_net_cannot_follow_is_refused(net):
    network = with_peak(model())
    network.add("Bus", "isle")
    network.add("Generator", "diesel", bus="isle", p_nom=5, marginal_cost=1)
    network.add("Load", "village", bus="isle", p_set=5)
    solve(network)
    network.buses.loc["south", "unit"] = "GW"
    network.lines["active"] = False
    with pytest.raises(ppi.InputError, match="(?s)'diesel': no gen.*'south': its unit is not MW.*'line': it is not"):
        run(net, network)


def test_weightings_are_the_hours(net):
    network = solve(with_peak(model(HOURS[::-1])))
    hourly = run(net, network).periods
    network.snapshot_weightings.loc[:, :] = [[700.0] * 3, [60.0] * 3, [8000.0] * 3]
    periods = run(net, network).periods
    assert periods.hours.tolist() == [8000, 60, 700]
    assert periods.residual_mws.tolist() == [7000, 7000, 6000]
    assert periods.cost.tolist() == pytest.approx((hourly.cost * [8000, 60, 700]).tolist())
    with pytest.raises(ppi.InputError, match="unlike period"):
        run(net, network, period="1h")
    network.snapshot_weightings.loc[HOURS[1], "objective"] = -1
    with pytest.raises(ppi.InputError, match="01:00:00: the weighting is blank or negative"):
        run(net, network)


@pytest.mark.parametrize(
    ("snapshots", "hours"),
    [
        (pd.date_range("2030", periods=3, freq="15min"), 0.25),
        (pd.to_datetime(["2030-01-01", "2030-01-02", "2030-07-01"]), 1),
        (["night", "day", "evening"], 1),
        ([0, 6, 18], 1),
    ],
)
def test_snapshots_with_default_weightings(net, snapshots, hours):
    network = solve(with_peak(model(snapshots)))
    assert run(net, network).periods.hours.tolist() == [hours] * 3
    assert run(net, network, period="2h").periods.hours.tolist() == [2] * 3
    assert ppi.run_tender(net, ROCOF, p_mw=network).periods.residual_mws.tolist() == [6000, 7000, 7000]


def test_the_default_snapshot_is_one_period(net, tmp_path):
    assert peak_runs(net, as_file(solve(with_peak(model(None, [240]))), tmp_path)) == [1]


def test_investment_periods_have_lifetimes_and_years(net, tmp_path):
    network = model(YEARS)
    network.investment_period_weightings["years"] = [10.0, 10.0, 5.0]
    with_imports(with_peak(network, committable=True, p_min_pu=0.1, build_year=2035, lifetime=10))
    path = as_file(solve(network, multi_investment_periods=True), tmp_path)
    net.gen.loc[2, "type"] = "condenser"
    assert peak_runs(net, path) == [0, 1, 0]
    assert run(net, path).periods.hours.tolist() == [10, 10, 5]


def test_investment_periods_with_the_same_times_are_passed_one_by_one(net):
    network = model(pd.MultiIndex.from_product([[2030, 2040], HOURS]), (150, 240, 290) * 2)
    solve(with_peak(network), multi_investment_periods=True)
    with pytest.raises(ppi.InputError, match="several investment periods. Pass one"):
        run(net, network)
    network.model.solver_model = None
    first = network.copy(network.snapshots[network.snapshots.get_loc(2030)], investment_periods=[2030])
    assert peak_runs(net, first) == [0, 1, 1]


def test_scenarios_are_passed_one_by_one(net):
    import pypsa

    network = with_peak(model())
    network.set_scenarios({"dry": 0.5, "wet": 0.5})
    dry = solve(network.get_scenario("dry"))
    with pytest.raises(ppi.InputError, match=r"network.get_scenario\('dry'\)"):
        run(net, solve(network))
    with pytest.raises(ppi.InputError, match="collection of PyPSA networks"):
        run(net, pypsa.NetworkCollection([dry], index=["dry"]))
    assert peak_runs(net, dry) == [0, 1, 1]


def test_snapshots_that_are_not_solved_are_refused(net, tmp_path):
    network = solve(with_peak(model()), snapshots=HOURS[:2])
    for source in (network, as_file(network, tmp_path)):
        with pytest.raises(ppi.InputError, match="snapshots row 2030-01-01 02:00:00: this is not solved"):
            run(net, source)
    network.model.solver_model = None
    assert peak_runs(net, network.copy(snapshots=HOURS[:2])) == [0, 1]


def test_a_power_flow_gives_a_dispatch_but_no_commitment(net):
    network = with_peak(model(), committable=True, p_set=pd.Series([0.0, 40, 90], HOURS))
    network.generators.loc[["base", "mid"], "p_set"] = 100.0
    network.lpf()
    assert peak_runs(net, network) == [0, 1, 1]
