"""verify and the full model, against ANDES's recorded figures, closed forms and rebuilt nets."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import CASES, RING, assert_same_tables, assumes, chain, constant_power, ring, tables
from pandapower.toolbox import merge_nets
from scipy.integrate import solve_ivp

import pp_inertia as ppi

CODE = constant_power(1, 49.2)


def test_the_ring_agrees_with_andes():
    ratios = []
    for bus, p_mw, bought, h_scale, recorded in json.loads((CASES / "ring_in_andes.json").read_text()):
        net = ppi.load_grid(RING.with_suffix(".raw"), dyr=CASES / "ring_steam.dyr")
        net.gen["h_s"] *= h_scale
        net.ext_grid["h_s"] *= h_scale
        event = {"bus": bus, "p_mw": p_mw} if p_mw else {"et": "gen", "element": net.gen.index[net.gen.bus == bus][0]}
        ppi.create_event(net, **event)
        row = ppi.verify(net, CODE, {int(at): mws for at, mws in (bought or {}).items()}).events.iloc[0]
        ratios.append(np.array([row.rocof_hz_per_s, row.centre_rocof_hz_per_s, 50 - row.nadir_hz]) / recorded)
    np.testing.assert_allclose(ratios, 1, atol=0.03)
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, atol=0.01)


def test_a_stabiliser_stops_at_its_limits():
    def figures(stabiliser):
        net = ring()
        ppi.set_unit_data(net, pd.DataFrame({"et": ["ext_grid"], "element": 0, "stabiliser": stabiliser}))
        ppi.create_event(net, 11, 150)
        return ppi.verify(net, CODE).events.loc[0, ["rocof_hz_per_s", "nadir_hz"]].tolist()

    strong, in_andes = "IEEEST 1 0 0 0 0 0 0 0 .2 .04 .2 .04 8 8 30", 0.33026
    assert figures(f"{strong} .01 -.01")[0] == pytest.approx(in_andes, rel=0.02)
    assert figures(f"{strong} 9 -9")[0] > 1.03 * in_andes
    assert figures(f"{strong} 0 0") == pytest.approx(figures("none"), abs=2e-4)
    with pytest.raises(ppi.InputError, match="lower limit is above zero"):
        figures(f"{strong} .1 .1")


def alone(governor):
    net = pp.create_empty_network(f_hz=50)
    pp.create_gen(net, pp.create_bus(net, 110), 100, sn_mva=200, slack=True, h_s=5, droop_percent=5, xds_pu=0.3)
    pp.create_load(net, 0, 100)
    ppi.set_unit_data(net, pd.DataFrame({"et": ["gen"], "element": 0, "governor": governor, "xss_pu": 0.2, "d_pu": 1}))
    ppi.create_event(net, 0, 20)
    return net


@assumes
@pytest.mark.parametrize("rate", [5, 0.02])
def test_one_machine_follows_its_differential_equation(rate):
    def slopes(t, x):
        speed, sensed, valve, steam = x
        moving = np.clip((sensed - valve) / 0.3, -rate, rate)
        return [
            (0.3 * valve + 0.7 * steam - 0.1 - speed) / 10,
            (-20 * speed - sensed) / 0.2,
            moving,
            (valve - steam) / 6,
        ]

    check = ppi.verify(alone(f"IEEEG1 0 0 20 .2 0 .3 {rate} -{rate} 2 0 0 .3 0 6 .7 0 0 0 0 0 0 0"), CODE)
    true = 50 * solve_ivp(slopes, (0, 30), np.zeros(4), t_eval=np.arange(3000) / 100, rtol=1e-8, atol=1e-10).y[0]
    assert 50 - check.events.nadir_hz[0] == pytest.approx(-true.min(), rel=0.01)
    assert check.events.centre_rocof_hz_per_s[0] == pytest.approx(2 * (true[10] - true[60]), rel=0.01)


def test_a_unit_without_headroom_gives_nothing_and_a_falling_frequency_is_followed_to_its_end():
    with pytest.warns(ppi.InertiaWarning, match="(?s)No headroom"):
        check = ppi.verify(alone("TGOV1 .05 .5 .5 0 2 7 0"), constant_power(nadir_hz=47), duration_s=5)
    assert check.events.nadir_hz[0] == pytest.approx(45, abs=0.01)  # where the machine's own damping holds it
    assert not check.met


@assumes
def test_a_trip_is_a_step_on_the_net_without_the_unit():
    tripped, rebuilt = ring(), ring()
    pp.runpp(tripped, numba=False)
    lost = tripped.res_gen.loc[2]
    rebuilt.gen.loc[2, "in_service"] = False
    pp.create_sgen(rebuilt, 4, lost.p_mw, lost.q_mvar)
    ppi.create_event(tripped, et="gen", element=2)
    ppi.create_event(rebuilt, et="sgen", element=0)
    first, second = (ppi.verify(net, CODE) for net in (tripped, rebuilt))
    np.testing.assert_allclose(first.buses.rocof_hz_per_s, second.buses.rocof_hz_per_s, rtol=1e-6)
    np.testing.assert_allclose(first.frequency_hz, second.frequency_hz, atol=1e-6)


def test_limits_scope_and_margin_decide_what_is_met():
    net = ring()
    before, events = tables(net), ppi.verify(net, CODE).events
    assert_same_tables(before, tables(net))
    assert events.met.tolist() == ((events.rocof_hz_per_s <= 1) & (events.nadir_hz >= 49.2)).tolist()
    bus, centre, nadir = events.rocof_hz_per_s.max(), events.centre_rocof_hz_per_s.max(), events.nadir_hz.min()
    for factor, met in ((1.001, True), (0.999, False)):
        assert ppi.verify(net, constant_power(bus * factor)).met is met
        assert ppi.verify(net, constant_power(centre * factor / 0.8, scope="system", margin=0.2)).met is met
        assert ppi.verify(net, constant_power(nadir_hz=50 - (50 - nadir) * factor / 0.9, margin=0.1)).met is met
    worst = ppi.verify(net, CODE, worst=2)
    assert worst.events.rocof_hz_per_s.max() == pytest.approx(bus)
    assert "2 events, chosen as the worst of 5" in str(worst)


def test_simulate_takes_the_full_model_for_dynamic_data_and_owns_up_otherwise():
    net = ring()
    row = ppi.verify(net, ppi.GridCode(1)).events.query("bus == 4").iloc[0]
    full = ppi.simulate(net, et="gen", element=2)
    assert full.summary.nadir_hz["none"] == pytest.approx(row.nadir_hz, abs=1e-3)
    assert full.summary.worst_window_rocof_hz_per_s["none"] == pytest.approx(row.rocof_hz_per_s, rel=0.01)
    assert [note[:22] for note in full.notes] == ["Assumed: typical loads"]
    with pytest.warns(ppi.InertiaWarning, match="about 0.7"):
        assert ppi.simulate(net, et="gen", element=2, model="machine").summary.nadir_hz["none"] > row.nadir_hz
    with pytest.raises(ppi.InputError, match="own governor"):
        ppi.simulate(net, 12, 50, model="full", governor_s=5)


@assumes
def test_a_rocof_market_says_what_it_proved_and_is_checked_with_its_awards():
    ppi.run_market(net := ppi.windy_case39(), ppi.Rocof(1))
    assert "first instant" in str(ppi.read_result(net))
    checks = [ppi.verify(net, **options) for options in ({}, {"device": ppi.Device(x_pu=2)}, {"allocation": "none"})]
    assert checks[0].code == ppi.GridCode(1)
    assert np.diff([check.events.rocof_hz_per_s.max() for check in checks]).min() > 0
    assert (ppi.simulate(net, 15, 500, model="full").peak_power_mw.market > 0).any()


@pytest.mark.parametrize("linearise", [None, "flat"])
def test_without_a_power_flow_the_flat_network_stands_in_only_for_the_linear_model(linearise):
    net = ring()
    net.load.q_mvar *= 40
    with pytest.raises(ppi.InputError, match="no power flow: runpp failed.*linear=True"):
        ppi.verify(net, CODE, linearise=linearise)
    with pytest.raises(ppi.InputError, match="no power flow"):
        ppi.run_market(net, CODE, linearise=linearise or "ac")
    with pytest.warns(ppi.InertiaWarning, match="no power flow.*flat network"):
        assert len(ppi.verify(net, ppi.GridCode(1, linear=True), linearise=linearise).events) == 5


def test_an_unstable_model_names_its_units():
    net = ring()
    net.gen.loc[3, "d_pu"] = -40
    with pytest.raises(ppi.InputError, match=r"unstable.*unit A at 5"):
        ppi.verify(net, CODE)


def test_dynamic_data_go_through_the_units_sheet(tmp_path):
    net, bare = ring(), ppi.load_grid(RING.with_suffix(".raw"))
    ppi.save_tables({"units": ppi.unit_data(net)}, tmp_path / "units.csv")
    with pytest.warns(ppi.InertiaWarning, match="typical governors of 5 units"):
        ppi.verify(bare, CODE)
    ppi.load_units(bare, tmp_path / "units.csv")
    pd.testing.assert_frame_equal(ppi.verify(bare, CODE, strict=True).events, ppi.verify(net, CODE).events)
    with pytest.raises(ppi.InputError, match="row 0.*TGOV1 needs 7 numbers"):
        ppi.set_unit_data(net, pd.DataFrame({"et": ["gen"], "element": 0, "governor": "TGOV1 0.05"}))


@assumes
def test_islands_do_not_feel_each_other():
    first, second = chain(3), ring()
    merged = merge_nets(second, first, validate=False, net2_reindex_log_level=None)
    events = ppi.verify(merged, CODE).events
    expected = ppi.verify(second, CODE).events.set_index("name").nadir_hz
    np.testing.assert_allclose(events.set_index("name").nadir_hz[expected.index].astype(float), expected, atol=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ppi.GridCode(),
        lambda: ppi.GridCode(1, margin=1),
        lambda: ppi.GridCode(1, scope="zone"),
        lambda: ppi.Device(lagged=1),
        lambda: ppi.verify(ring()),
        lambda: ppi.verify(ring(), ppi.GridCode(nadir_hz=59.2)),
        lambda: ppi.verify(ring(), CODE, {99: 100}),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(ppi.InputError):
        call()
