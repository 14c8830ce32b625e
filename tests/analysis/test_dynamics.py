"""H2 norms, the bound and simulation, against closed forms, python-control and an ODE solver."""

import copy

import control
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import PAPER, SWING, assumes, chain, market_row, meshed
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import pp_inertia as ppi
from pp_inertia.dynamics import response


def control_norm(model):
    """python-control needs the rigid mode gone: measure angles from the first."""
    A, B, C, _ = (matrix.to_numpy() for matrix in model)
    relative = np.eye(len(A))[1:]
    relative[: len(A) // 2 - 1, 0] = -1
    return control.norm(control.ss(relative @ A[:, 1:], relative @ B, C[:, 1:], 0), 2) ** 2


@pytest.mark.parametrize("seed", range(5))
def test_primary_effort_is_half_of_equation_7_whatever_the_network_and_damping(net, seed):
    rng = np.random.default_rng(seed)
    net.line["x_ohm_per_km"] *= rng.uniform(0.1, 10, len(net.line))
    net.gen["damping_mw_per_hz"] *= rng.uniform(0.01, 100, len(net.gen))
    m = ppi.reduce_network(net).nodes["inertia_mws"] / SWING
    pi = pd.Series(rng.uniform(0, 3, len(m)), m.index)
    assert ppi.h2_norm_squared(net, pi=pi) == pytest.approx((pi / m).sum() / 2, rel=1e-9)


@pytest.mark.parametrize("model", ["bus", "machine"])
def test_primary_effort_is_pi_over_2h_with_offers_at_load_buses(windy, model):
    windy.load["damping_mw_per_hz"] = 0.02 * windy.load["p_mw"]
    ppi.run_market(windy, ppi.Rocof(1.0), model=model, shortfall_price_per_mws=9)
    for allocation, column in (("none", "effective_before_mws"), (None, "effective_mws")):
        worst = ppi.h2_worst_case(windy, 3.0, buses="all", allocation=allocation, model=model)
        expected = 3.0 / (2 * windy.res_bus_inertia[column] / (60 * np.pi))
        assert worst.by_bus.tolist() == pytest.approx(expected.tolist(), rel=1e-9)
        assert (worst.bus, worst.value) == (expected.idxmax(), pytest.approx(expected.max()))


def own_weights(nodes):
    c = np.random.default_rng(0).normal(size=(5, 2 * nodes))
    c[:, :nodes] -= c[:, :nodes].mean(axis=1, keepdims=True)
    return c.T @ c


@pytest.mark.parametrize(
    "output",
    ["primary_effort", "frequency", "coherency", {"coherency": 30, "frequency": 1}, own_weights(9)],
    ids=["effort", "frequency", "coherency", "mixed", "own"],
)
def test_the_norm_agrees_with_python_control_and_stays_below_the_bound(net, output):
    pi = {3: 2.0, 8: 0.5, 11: 1.0}
    allocation = {7: 900.0, 4: 500.0}
    model = ppi.state_space(net, pi, output=output, allocation=allocation)
    assert ppi.h2_norm_squared(net, pi, output=output, allocation=allocation) == pytest.approx(
        control_norm(model), rel=1e-7
    )
    worst = ppi.h2_worst_case(net, 1.0, buses="all", output=output, allocation=allocation)
    assert worst.value <= worst.bound < np.inf


@assumes
def test_a_large_grid_agrees_with_python_control():
    net = pn.case300()
    pi = dict.fromkeys(net.bus.index[::7], 1.0)
    assert ppi.h2_norm_squared(net, pi, output="coherency") == pytest.approx(
        control_norm(ppi.state_space(net, pi, output="coherency")), rel=1e-6
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_never_below_the_norm(seed):
    net = meshed(seed)
    rng = np.random.default_rng(seed)
    net.gen["damping_mw_per_hz"] = rng.uniform(5, 300, 4)
    options = {"allocation": dict(enumerate(rng.uniform(0, 900, 8))), "model": ["bus", "machine"][seed % 2]}
    for output in ("frequency", "coherency", "primary_effort", own_weights(4)):
        worst = ppi.h2_worst_case(net, 2.0, buses="all", output=output, **options)
        assert 0 < worst.value <= worst.bound


def test_the_bound_is_remark_1(net):
    reduced = ppi.reduce_network(net)
    m = reduced.nodes["inertia_mws"] / SWING
    d = reduced.nodes["damping_mw_per_hz"] / (2 * np.pi)
    angles = np.trace(np.linalg.pinv(reduced.laplacian, rcond=1e-10) @ (np.eye(9) - 1 / 9))
    bound = ppi.h2_worst_case(net, 9, output={"coherency": 5, "frequency": 2}).bound
    assert bound == pytest.approx(9 / (2 * d.min()) * (5 * angles + 2 * (1 / m).sum()))


@assumes
def test_islands_and_stiff_buses():
    net = chain(4, {0: 300, 1: 500, 3: 700})
    net.line.loc[1, "in_service"] = False
    pp.create_ext_grid(net, 2)
    assert ppi.h2_norm_squared(net, {0: 1, 2: 5, 3: 1}) == pytest.approx(SWING / 2 * (1 / 300 + 1 / 700))


def test_what_has_no_norm_is_refused(net):
    with pytest.raises(ppi.InputError, match="common shift"):
        ppi.h2_norm_squared(net, {4: 1}, output=np.eye(18))
    with pytest.raises(ppi.InputError, match="18 by 18"):
        ppi.h2_norm_squared(net, {4: 1}, output=np.eye(3))
    with pytest.raises(ppi.InputError, match="positive semidefinite"):
        ppi.h2_norm_squared(net, {4: 1}, output=-np.eye(18))
    net.gen["damping_mw_per_hz"] = net.load["damping_mw_per_hz"] = 0.0
    with pytest.raises(ppi.InputError, match="undamped"):
        ppi.h2_norm_squared(net, {4: 1}, output="frequency")
    with pytest.raises(ppi.InputError, match="none at 1, 2"):
        ppi.run_market(net, ppi.H2Bound(9, 1.0))


def test_the_model_goes_straight_into_scipy_and_python_control(net):
    model = ppi.state_space(net, {8: 1.0}, output="frequency")
    assert model.A.index[[0, 9]].tolist() == ["theta 1", "omega 1"]
    times = np.arange(101) * 0.01
    theirs = -500 * signal.step(signal.StateSpace(*model), T=times)[1] / (2 * np.pi) + 50
    ours = ppi.simulate(net, 8, 500, duration_s=1, model="bus").frequency_hz["none"]
    assert ours[ppi.reduce_network(net).nodes.index].to_numpy() == pytest.approx(theirs, abs=1e-9)
    assert control.ss(*model).nstates == 18


@pytest.mark.parametrize("aim", [{"limit": 1.2}, {"weight": 300}])
def test_a_market_on_the_bound_against_a_general_optimiser(net, aim):
    nodes = ppi.reduce_network(net).nodes
    offers = net.inertia_offer
    at = (offers["bus"].to_numpy() == nodes.index.to_numpy()[:, None]).astype(float)
    price = offers["price_per_mws"].to_numpy() * SWING

    def bound(x):
        return 9 / (2 * 1.1141) * (1 / (nodes["inertia_mws"].to_numpy() / SWING + at @ x)).sum()

    holds = [{"type": "ineq", "fun": lambda x: aim["limit"] - bound(x)}] if "limit" in aim else []
    limits = [(0, top / SWING) for top in offers["capacity_mws"]]
    best = minimize(
        lambda x: (price @ x + aim.get("weight", 0) * bound(x)) / 100,
        np.full(15, 10.0),
        method="SLSQP",
        bounds=limits,
        constraints=holds,
        tol=1e-13,
        options={"maxiter": 999},
    )
    ppi.run_market(net, ppi.H2Bound(9, **aim))
    assert net.res_inertia_run.at[0, "objective"] == pytest.approx(100 * best.fun, rel=1e-6)
    worst = ppi.h2_worst_case(net, 9, output="frequency")
    assert market_row(net)[["worst_case", "true_worst_case"]].tolist() == pytest.approx([worst.bound, worst.value])
    assert worst.value < net.res_inertia_summary.at["none", "true_worst_case"]


def test_analyses_follow_the_options_of_the_last_run_unless_given_their_own(net):
    def worst(**options):
        return ppi.h2_worst_case(net, 9, output="coherency", allocation="none", **options).value

    flat = worst()
    solved = worst(linearise="power_flow")
    assert flat != pytest.approx(solved, rel=1e-3)
    ppi.run_market(net, ppi.Rocof(9.0), linearise="power_flow")
    assert [worst(), worst(linearise="flat")] == pytest.approx([solved, flat])


def test_a_limit_below_what_inertia_can_reach_is_explained(net):
    floor = ppi.h2_worst_case(net, 9, output="coherency").bound
    with pytest.raises(ppi.ClearingError, match=f"{floor:.6g}, the part of the bound that no inertia can reduce"):
        ppi.run_market(net, ppi.H2Bound(9, 0.9 * floor, output={"coherency": 1, "frequency": 1}))
    ppi.run_market(net, ppi.H2Bound(9, 1.1 * floor, output="coherency"))
    assert market_row(net)[["inertia_mws", "worst_case"]].tolist() == pytest.approx([0, floor])


@pytest.mark.parametrize("linearise", ["flat", "power_flow", "ac"])
@pytest.mark.parametrize("model", ["machine", "bus"])
def test_the_simulated_initial_rocof_is_the_markets(windy, model, linearise):
    ppi.run_market(windy, ppi.Rocof(1.0), shortfall_price_per_mws=9, model=model, linearise=linearise)
    for _, event in windy.res_inertia_event.iloc[[3, 5, 8]].iterrows():
        found = ppi.simulate(
            windy, et=event["et"], element=event["element"], duration_s=2e-4, step_s=1e-5, window_s=1e-5
        )
        expected = event[["rocof_before_hz_per_s", "rocof_after_hz_per_s"]].tolist()
        assert found.summary["initial_rocof_hz_per_s"][["none", "market"]].tolist() == pytest.approx(expected, rel=1e-8)
        assert (60 - found.frequency_hz["market"][found.bus].iloc[1]) / 1e-5 == pytest.approx(expected[1], rel=1e-4)


@pytest.mark.parametrize("governor_s", [None, 2.0])
def test_the_frequency_settles_at_the_step_over_total_damping(net, governor_s):
    net.load.loc[0, "damping_mw_per_hz"] = 12.0
    ppi.run_market(net, PAPER)
    found = ppi.simulate(net, 3, 500, duration_s=9000, step_s=0.5, governor_s=governor_s)
    settled = 50 - 500 / (net.gen["damping_mw_per_hz"].sum() + net.load["damping_mw_per_hz"].sum())
    assert found.summary["settled_hz"].tolist() == pytest.approx([settled] * 3, abs=1e-12)
    assert found.frequency_hz["market"].iloc[-1].to_numpy() == pytest.approx(settled, abs=1e-6)


@pytest.mark.parametrize("p_mw", [40.0, -40.0])
def test_a_governor_lag_against_an_ode_solver(p_mw):
    net = chain(2, {0: 1000})
    pp.create_load(net, 1, 0, damping_mw_per_hz=5.0)
    ppi.create_event(net, 1, p_mw)
    ppi.create_offers(net, [1, 1], 5000, [1, 2])
    ppi.run_market(net, ppi.Rocof(0.5))
    found = ppi.simulate(net, 1, p_mw, governor_s=4.0)
    times = np.arange(1001) * 0.01

    def slope(_, state):
        return [(-p_mw - 5 * state[0] - 100 * state[1]) * 50 / (2 * 2000), (state[0] - state[1]) / 4]

    f = solve_ivp(slope, (0, 10), [0, 0], t_eval=times, rtol=1e-11, atol=1e-12).y[0]
    assert found.centre_hz["market"].to_numpy() == pytest.approx(50 + f, abs=1e-8)
    row = found.summary.loc["market"]
    turn = np.abs(f).argmax()
    assert 0 < turn < 1000
    assert row[["nadir_hz", "nadir_time_s", "window_rocof_hz_per_s"]].tolist() == pytest.approx(
        [50 + f[turn], times[turn], abs(f[50]) / 0.5]
    )
    # Half of the inertia takes half of the step.
    assert found.peak_power_mw["market"].tolist() == pytest.approx([20, 0])


def test_a_trip_equals_a_step_on_the_net_without_the_unit(windy):
    without = copy.deepcopy(windy)
    without.gen.loc[7, "in_service"] = False
    trip = ppi.simulate(windy, et="gen", element=7)
    step = ppi.simulate(without, 38, 830)
    pd.testing.assert_frame_equal(trip.frequency_hz["none"], step.frequency_hz["none"], rtol=1e-10)


def test_the_fastest_machine_is_the_light_one():
    net = chain(3, {0: 1000, 2: 100})
    row = ppi.simulate(net, 1, 10).summary.loc["none"]
    assert row[["fastest_machine", "fastest_rocof_hz_per_s"]].tolist() == ["gen 1", pytest.approx(50 * 5 / 200)]


@pytest.mark.parametrize("p_mw", [10.0, -10.0])
def test_without_damping_frequency_ramps_for_ever(p_mw):
    net = chain(2, {0: 1000})
    net.gen["damping_mw_per_hz"] = 0.0
    row = ppi.simulate(net, 1, p_mw, duration_s=2).summary.loc["none"]
    last_hz = 50 - 2 * p_mw * 50 / (2 * 1000)
    assert row[["nadir_hz", "worst_nadir_hz"]].tolist() == pytest.approx([last_hz, last_hz], abs=1e-9)
    assert row["settled_hz"] == (-np.inf if p_mw > 0 else np.inf)


def test_inspection_gives_the_rocof_at_the_bus_and_of_the_island():
    net = chain(2, {0: 1000, 1: 250})
    ppi.create_event(net, 1, 10)
    event = ppi.inspect_net(net, model="bus").events.iloc[0]
    assert event["rocof_hz_per_s"] == pytest.approx(50 * 10 / (2 * 250))
    assert event["system_rocof_hz_per_s"] == pytest.approx(50 * 10 / (2 * 1250))


@assumes
def test_other_islands_and_stiff_buses_stay_at_rated_frequency():
    net = chain(4, {0: 300, 3: 300})
    net.line.loc[1, "in_service"] = False
    pp.create_ext_grid(net, 2)
    assert (ppi.simulate(net, 1, 10).frequency_hz["none"][[2, 3]] == 50).all(axis=None)
    assert ppi.simulate(net, 2, 10).summary.loc["none", ["initial_rocof_hz_per_s", "nadir_hz"]].tolist() == [0, 50]


def test_the_propagation_for_large_grids_gives_the_same(windy, monkeypatch):
    dense = ppi.simulate(windy, 16, 300, duration_s=0.5, governor_s=3)
    monkeypatch.setattr(response, "DENSE_STATES", 0)
    monkeypatch.setattr(response, "expm", None)
    pd.testing.assert_frame_equal(
        ppi.simulate(windy, 16, 300, duration_s=0.5, governor_s=3).centre_hz, dense.centre_hz, rtol=1e-12
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bus": 77, "p_mw": 1}, "not in net.bus"),
        ({"bus": 4}, "p_mw is missing"),
        ({"p_mw": 4}, "bus is missing"),
        ({"bus": 4, "p_mw": 1, "window_s": 0.015}, "multiple of step_s"),
        ({"bus": 4, "p_mw": 1, "duration_s": 1e9}, "too many"),
    ],
)
def test_bad_simulations_are_refused(net, arguments, message):
    with pytest.raises(ppi.InputError, match=message):
        ppi.simulate(net, **arguments)
