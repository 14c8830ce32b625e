"""What only the nonlinear model shows, and what ends a run, against power flows, closed forms and one mass."""

import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import CONSTANT_POWER, MACHINE, assumes, behind_reactances, constant_power, radial, ring
from scipy import signal

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

pytestmark = assumes


def with_step(net, p_mw, **named):
    ppi.create_event(net, 1, p_mw, **named)
    return net


def test_the_voltage_collapses_beyond_the_nose_and_the_other_events_go_on():
    net = radial(400, sn_mva=500, max_p_mw=9000)
    source, reactance = behind_reactances(net)
    nose_mw = source**2 / (2 * reactance) - 600
    for part in (0.7, 1.3, 0.1):
        with_step(net, part * nose_mw)
    check = ppi.verify(net, constant_power(99))
    assert check.events.met.tolist() == [True, False, True]
    assert check.events.note[1].startswith("the voltage collapses at bus 1 a")
    assert "unstable after 1 event" in str(check)
    assert "collapses at bus 1" in str(check)
    assert ppi.verify(net, constant_power(99, linear=True)).met

    simulation = ppi.simulate(net, 1, 1.3 * nose_mw, zip_percent=CONSTANT_POWER)
    assert "collapses at bus 1" in simulation.notes[-1]
    assert np.isnan(simulation.summary.nadir_hz["none"])


def against_a_stiff_grid():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 380)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0.25, 0, 3)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, 1, 300, name="far", governor="none", **MACHINE | {"xds_pu": 1.0, "xss_pu": 1.0})
    return net


@pytest.mark.parametrize(("part", "met"), [(0.95, True), (1.05, False)])
def test_synchronism_is_lost_where_the_equal_areas_say(part, met):
    """The line is 700 km long, and the machine's bus loses a load, which the machine must then export."""
    net = against_a_stiff_grid()
    net.line["length_km"] = 700
    net.gen[["xds_pu", "xss_pu"]] = 1e-3
    most_mw = 380**2 / (700 * 0.25)
    first = np.arcsin(300 / most_mw)
    angles = np.linspace(first, np.pi / 2, 100_001)
    spare_area = np.cos(first) + np.cos(angles) - np.sin(angles) * (np.pi - angles - first)
    critical_mw = most_mw * np.sin(angles[np.argmax(spare_area[1:] < 0)]) - 300
    ppi.create_event(net, 1, -part * critical_mw)
    check = ppi.verify(net, ppi.GridCode(99))
    assert check.met is met
    assert met or check.events.note[0].startswith("far (gen 0) loses synchronism after")
    assert check.events.failure.tolist() == [None if met else "synchronism"]
    assert met or check.events.failure_mw[0] == 300


@pytest.mark.parametrize(("z", "i"), [(100, 0), (0, 100), (30, 20)])
def test_loads_give_the_relief_of_their_shares(z, i):
    """The first RoCoF follows from the load at the voltage that sources behind reactances give it."""
    net = with_step(radial(200), 200)
    source, reactance = behind_reactances(net)
    voltage = before = net.res_bus.vm_pu[1]
    for _ in range(100):
        p_mw = 200 + 6 * (z * (voltage / before) ** 2 + i * voltage / before + 100 - z - i)
        voltage = np.sqrt(source**2 / 2 + np.sqrt(source**4 / 4 - (reactance * p_mw) ** 2))
    by_option = ppi.simulate(net, 1, 200, zip_percent=(z, i, 100 - z - i), duration_s=1).summary.loc["none"]
    assert by_option.fastest_rocof_hz_per_s == pytest.approx(50 * (p_mw - 600) / 10_000, rel=1e-4)

    rated = np.array([z / before**2, i / before, 100 - z - i])
    net.load["p_mw"] = 6 * rated.sum()
    kind = "p_" if "const_z_p_percent" in net.load else ""  # Older pandapowers have one share for both powers.
    net.load[[f"const_z_{kind}percent", f"const_i_{kind}percent"]] = 100 * rated[:2] / rated.sum()
    by_columns = ppi.simulate(net, 1, 200, model="full", duration_s=1).summary.loc["none"]
    assert by_columns.nadir_hz == pytest.approx(by_option.nadir_hz, abs=1e-6)


@pytest.mark.parametrize("shares", [(30, 20), (50, 50, 50), (-10, 10, 100), "z", 100])
def test_shares_must_add_up(shares):
    with pytest.raises(ppi.InputError, match="add up to 100"):
        ppi.GridCode(1, zip_percent=shares)


def test_a_market_keeps_its_load_shares_for_later_checks(tmp_path):
    net, code = with_step(radial(200), 200), ppi.GridCode(0.7, zip_percent=(100, 0, 0))
    ppi.create_offers(net, [0, 2], 9000, [1, 2])
    ppi.run_market(net, code)
    ppi.save_grid(net, tmp_path / "net.json")
    loaded = ppi.load_grid(tmp_path / "net.json")
    assert ppi.read_result(loaded).requirement == code
    assert ppi.verify(loaded, ppi.GridCode(0.7)).events.rocof_hz_per_s[0] == pytest.approx(0.7, rel=1e-4)
    assert not ppi.verify(loaded, ppi.GridCode(0.7, zip_percent=(0, 0, 100))).met


def test_the_linear_model_is_the_limit_of_small_events():
    def per_mw(p_mw, linear):
        net = ring()
        ppi.create_event(net, 13, p_mw)
        row = ppi.verify(net, ppi.GridCode(9, linear=linear), {14: 1000}).events.loc[0]
        return np.array([row.rocof_hz_per_s, 50 - row.nadir_hz]) / p_mw

    assert per_mw(30, True) == pytest.approx(per_mw(0.1, False), rel=1e-3)
    assert per_mw(150, False) != pytest.approx(per_mw(150, True), rel=1e-3)


@pytest.mark.parametrize("duration_s", [5, 30, 60])
def test_a_slow_hydro_swing_is_followed_until_it_has_settled(duration_s):
    net = with_step(radial(h_s=4.0, type="hydro"), 3)
    s = np.poly1d([1, 0])
    gate = (0.5 * 6 * s * (1 + 0.05 * s) + 0.05 * (1 + 6 * s)) * (1 + 0.5 * s) * (1 + 0.3 * s)
    system = (-gate.coeffs, (8 * s * gate + (1 + 6 * s) * (1 - 0.6 * s)).coeffs)
    true = 50 * 0.003 * signal.step(system, T=np.arange(0, 300, 0.05))[1]
    check = ppi.verify(net, constant_power(nadir_hz=49.92), duration_s=duration_s)
    assert check.met
    assert 50 - check.events.nadir_hz[0] == pytest.approx(-true.min(), rel=0.005)
    simulation = ppi.simulate(net, 1, 3, zip_percent=CONSTANT_POWER)
    assert 50 - simulation.summary.settled_hz["none"] == pytest.approx(-true[-1], rel=0.005)


@pytest.mark.parametrize(("p_mw", "word"), [(5, "keeps falling"), (-100, "keeps rising.*over-frequency")])
def test_frequency_that_runs_away_is_named(p_mw, word):
    check = ppi.verify(with_step(radial(governor="none"), p_mw), ppi.GridCode(nadir_hz=47))
    assert check.met is (p_mw < 0)
    assert pd.Series(check.notes).str.contains(word).any() or check.events.note.str.contains(word).all()


def late_response():
    net = with_step(radial(), 100)
    ppi.create_response_offer(net, 1, 110, 1.0, delay_s=3, ramp_s=0.2)
    return net


def test_a_late_window_counts():
    s, times = np.poly1d([1, 0]), np.arange(0, 10, 0.01)
    lags = (1 + 0.5 * s) * (1 + 7 * s)
    power = 0.11 * np.clip((times - 3) / 0.2, 0, 1) - 0.1
    true = 50 * signal.lsim((lags.coeffs, (10 * s * lags + 20 * (1 + 2.1 * s)).coeffs), power, times)[1]
    check = ppi.verify(late_response(), constant_power(0.55), response_mw={0: 110})
    assert check.events.centre_rocof_hz_per_s[0] == pytest.approx(2 * (true[50:] - true[:-50]).max(), rel=0.02)
    assert not check.met


def test_a_market_sees_a_late_window_too():
    """The response is needed for the nadir, and then turns frequency round too steeply."""
    net = late_response()
    net.gen["governor"] = "TGOV1 .05 .5 .64 0 2.1 7 0"
    ppi.create_offers(net, [0, 2], 20_000, [1.0, 1.1])
    ppi.run_market(net, constant_power(0.5, 48.6, scope="system"), shortfall_price_per_mws=100)
    assert ppi.read_result(net).met
    assert net.res_inertia_run.proven[0]
    assert ppi.verify(net).met


def test_a_converter_gives_no_more_than_its_headroom():
    def cleared(**headroom):
        net = with_step(radial(), 100)
        ppi.create_offer(net, 1, 20_000, 1.0, owner="a", **headroom)
        ppi.create_offer(net, 1, 20_000, 2.0, owner="b")
        ppi.run_market(net, constant_power(nadir_hz=49.45))
        assert ppi.verify(net).met
        return net, ppi.simulate(net, 1, 100).peak_power_mw.market

    (free, free_mw), (held, held_mw) = cleared(), cleared(headroom_mw=20)
    assert free_mw[0] > 40
    assert held_mw[0] == pytest.approx(20, rel=1e-5)
    assert held.res_inertia_offer.inertia_mws[1] > 0 == free.res_inertia_offer.inertia_mws[1]
    assert ppi.verify(held, allocation="without a").limits.room.min() == pytest.approx(0, abs=1e-3)


def test_a_market_cures_a_collapse_if_a_source_can_and_says_so_if_none_can():
    net = radial(400, max_p_mw=9000)
    source, reactance = behind_reactances(net)
    with_step(net, 1.1 * (source**2 / (2 * reactance) - 600))
    ppi.create_offer(net, 0, 10, 1.0)
    ppi.run_market(net, constant_power(1.5))
    assert re.search("(?s)no purchase that was tried cures.*voltage collapses at bus 1", str(ppi.read_result(net)))
    ppi.create_offer(net, 1, 50_000, 1.0)
    ppi.run_market(net, constant_power(1.5), payment="pay_as_bid")
    bought = net.res_inertia_offer.inertia_mws[1]
    assert net.res_inertia_event.binding.all()
    assert ppi.verify(net).met
    assert not ppi.verify(net, allocation={1: 0.995 * bought}).met


@pytest.mark.parametrize("row", [{"governor": "none"}, {}])
def test_a_unit_that_is_turned_into_wind_loses_its_droop(row):
    net, same = with_step(radial(), 50), with_step(radial(), 50)
    pp.create_gen(net, 1, 100, name="C", **MACHINE)
    pp.create_gen(same, 1, 100, sn_mva=500, type="wind")
    ppi.set_unit_data(net, pd.DataFrame([{"name": "C", "h_s": 0.0} | row]))
    found, expected = (ppi.verify(each, ppi.GridCode(9)).events.nadir_hz[0] for each in (net, same))
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_converter_supports_the_voltage_within_its_rating():
    def relieved_mw(mva):
        net = radial(200)
        pp.create_sgen(net, 1, 0, sn_mva=mva, type="battery", voltage_droop_percent=1e-3)
        summary = ppi.simulate(net, 1, 200, zip_percent=(100, 0, 0), duration_s=0.5).summary
        return 200 - 400 * (50 - summary.settled_hz["none"])

    assert relieved_mw(1000) == pytest.approx(0, abs=0.01)
    assert relieved_mw(10) > 10


def test_rows_of_one_name_get_a_note():
    net = with_step(with_step(radial(), 10, name="station"), 20, name="station")
    with pytest.warns(ppi.InertiaWarning, match="share the name 'station', but are separate events"):
        ppi.verify(net, ppi.GridCode(1))


def test_a_solved_cases_slack_trips_at_its_output_on_the_flat_network():
    net = ring()
    pp.runpp(net, numba=False)
    events = ppi.inspect_net(net, linearise="flat").events
    assert events.p_mw[events.et == "ext_grid"].item() == pytest.approx(net.res_ext_grid.p_mw[0], rel=1e-9)


def test_a_gen_with_droop_and_no_inertia_gets_a_note():
    net = with_step(radial(), 50)
    pp.create_gen(net, 1, 100, name="C", **MACHINE | {"h_s": 0.0})
    with pytest.warns(ppi.InertiaWarning, match=r"Droop but no inertia.*C \(gen 2\)"):
        ppi.verify(net, ppi.GridCode(9))


def test_a_droop_beside_a_plant_control_is_refused():
    net = with_step(radial(), 50)
    control = "REPCA1 0 0 0 0 0 0 1 .02 0 0 0 .05 0 0 0 0 1 -1 0 0 1 -1 .1 .5 .02 0 0 1 -1 1 0 .1 20 20"
    pp.create_sgen(net, 1, 100, sn_mva=100, type="wind", governor=control, droop_percent=5.0)
    with pytest.raises(ppi.InputError, match="sgen row 0: it has a droop beside its plant control"):
        ppi.verify(net, ppi.GridCode(9))


def test_a_frequency_that_keeps_falling_is_not_given_as_a_nadir(windy):
    assert "The lowest frequency is out of any code's range, after 'G39'" in str(ppi.verify(windy, ppi.GridCode(2)))


def test_long_steps_over_a_governors_limit_are_no_collapse(windy):
    """The reserves just cover this trip, so frequency creeps back for minutes until a governor leaves its limit."""
    ppi.load_offers(windy, GRIDS / "windy_case39_plants.csv")
    day = {"in_service": GRIDS / "windy_case39_commitment.csv", "p_mw": GRIDS / "windy_case39_dispatch.csv"}
    ppi.run_tender(windy, ppi.Rocof(1), **day).add_to(windy)
    ppi.create_event(windy, et="gen", element=0)
    code = ppi.GridCode(2)
    usual, in_short_steps = (ppi.verify(windy, code, duration_s=seconds).events.loc[0] for seconds in (30, 600))
    assert usual.met
    assert usual.nadir_hz == pytest.approx(in_short_steps.nadir_hz, abs=0.01)
    assert usual.steady_state_hz == pytest.approx(in_short_steps.steady_state_hz, abs=0.01)
