"""Each term of a grid code, an event or an offer, against a plain integration of one mass."""

import numpy as np
import pandapower as pp
import pytest
from nets import assumes, constant_power
from one_mass import STEP_S, Response, frequency_hz, one_bus

import pp_inertia as ppi

pytestmark = assumes


def figures(net, code=None, **bought):
    """The centre's RoCoF, and how far its nadir, zenith and steady state are from 50 Hz."""
    row = ppi.verify(net, code or constant_power(9), **bought).events.iloc[0]
    return [row.centre_rocof_hz_per_s, 50 - row.nadir_hz, row.peak_hz - 50, row.steady_state_hz - 50]


def expected(frequency):
    """To 1 %, or 1 mHz of a figure that is next to nothing."""
    window = round(0.5 / STEP_S)
    seen = frequency[round(0.1 / STEP_S) :]
    rocof = 2 * np.abs(seen[window:] - seen[:-window]).max()
    return pytest.approx([rocof, 50 - frequency.min(), frequency.max() - 50, frequency[-1] - 50], rel=0.01, abs=1e-3)


def with_loss(p_mw, **machines):
    net = one_bus(**machines)
    ppi.create_event(net, 0, p_mw)
    return net


RESPONSES = {
    "triggered": (100, 60, {"delay_s": 0.3, "trigger_hz": 49.7}),
    "triggered late, at once": (60, 30, {"ramp_s": 0.25, "trigger_hz": 49.66}),
    "never triggered": (40, 60, {"trigger_hz": 49.5}),
    "second dip": (100, 95, {"delay_s": 0.1, "ramp_s": 0.3, "trigger_hz": 49.9, "duration_s": 5}),
    "second dip after 30 s": (100, 100, {"ramp_s": 0.2, "trigger_hz": 49.95, "duration_s": 30}),
    "no trigger, for a time": (100, 80, {"delay_s": 0.2, "duration_s": 8}),
    "downward": (-100, 60, {"delay_s": 0.3, "trigger_hz": 50.2}),
    "downward in a fall": (100, 60, {"trigger_hz": 50.2}),
    "proportional": (100, 80, {"ramp_s": 0.5, "trigger_hz": 49.985, "full_hz": 49.5}),
    "proportional, delayed": (100, 80, {"delay_s": 0.5, "ramp_s": 0.5, "trigger_hz": 49.9, "full_hz": 49.6}),
    "proportional, slow": (100, 80, {"delay_s": 0.2, "ramp_s": 5, "trigger_hz": 49.9, "full_hz": 49.8}),
    "proportional, downward, for a time": (-100, 80, {"trigger_hz": 50.1, "full_hz": 50.4, "duration_s": 10}),
}


@pytest.mark.parametrize(("loss_mw", "mw", "terms"), RESPONSES.values(), ids=RESPONSES)
def test_response(loss_mw, mw, terms):
    net = with_loss(loss_mw)
    ppi.create_response_offer(net, 0, 200, 1.0, **terms)
    true = expected(frequency_hz(loss_mw, [Response(mw, **terms)]))
    assert figures(net, response_mw={0: mw}) == true
    assert figures(net, constant_power(9, linear=True), response_mw={0: mw}) == true


@pytest.mark.parametrize("duration_s", [200, 1800])
def test_a_long_response_does_not_last_and_its_second_dip_counts(duration_s):
    net = with_loss(100)
    ppi.create_response_offer(net, 0, 200, 1.0, ramp_s=0.2, duration_s=duration_s)
    true = frequency_hz(100, [Response(100, ramp_s=0.2, duration_s=60)], end_s=160)
    assert figures(net, response_mw={0: 100})[1::2] == pytest.approx([50 - true.min(), -0.25], rel=0.01)


@pytest.mark.parametrize("p_mw", [100, -100])
def test_load_damping_by_column_and_by_option(p_mw):
    net = with_loss(p_mw)
    true = expected(frequency_hz(p_mw, mw_per_hz=0.05 * 600))
    assert figures(net, ppi.GridCode(9, load_damping_percent_per_hz=5)) == true
    assert "damping_percent_per_hz" not in net.load
    net.load["damping_percent_per_hz"] = 5.0
    assert figures(net) == true
    assert figures(net, ppi.GridCode(9, load_damping_percent_per_hz=0)) == expected(frequency_hz(p_mw))


def test_a_group_is_one_event_that_takes_all_its_units_away():
    net = one_bus(4)
    net.gen["p_mw"] = [300, 300, 30, 20]
    net.load["p_mw"] = 650
    ppi.create_event(net, 0, 10, name="other")
    ppi.create_event(net, et="gen", element=2, group="station")
    ppi.create_event(net, 0, 40, group="station")
    ppi.create_event(net, et="gen", element=3, group="station")
    events = ppi.verify(net, ppi.GridCode(9)).events
    assert events[["name", "p_mw"]].to_numpy().tolist() == [["other", 10], ["station", 90]]
    true = frequency_hz(90)
    assert ppi.simulate(net, group="station").summary.nadir_hz["none"] == pytest.approx(true.min(), abs=0.002)
    net.inertia_event = net.inertia_event.iloc[:0:-1]
    assert figures(net) == expected(true)
    net.gen.loc[3, "in_service"] = False
    with pytest.warns(ppi.InertiaWarning, match="'station' happens without inertia_event row 3"):
        assert figures(net) == expected(frequency_hz(70))


def awarded(p_mw=100, device=None, **terms):
    """A net whose result has all 3,000 MW·s of one offer."""
    net = with_loss(p_mw)
    ppi.create_offer(net, 0, 3000, 1e-3, **terms)
    ppi.run_market(net, ppi.GridCode(0.01, device=device), shortfall_price_per_mws=1, payment="pay_as_bid")
    assert net.res_inertia_offer.inertia_mws[0] == 3000
    return net


def test_a_condenser_is_more_mass():
    net = awarded(technology="condenser", x_pu=0.01, device=ppi.Device(p_max_pu=0.01))
    assert figures(net) == expected(frequency_hz(100, mws=8000))


@pytest.mark.parametrize(("terms", "most_mw"), [({}, 15), ({"sn_mva": 600}, 30)])
def test_a_converter_keeps_to_the_limit_on_its_rating(terms, most_mw):
    net = awarded(device=ppi.Device(x_pu=0.01, p_max_pu=0.05), **terms)
    assert figures(net) == expected(frequency_hz(100, converter_mws=3000, most_mw=most_mw))
    assert ppi.simulate(net, 0, 100).peak_power_mw.market[0] == pytest.approx(most_mw)


def test_each_limit_is_held_on_its_own_side():
    net = with_loss(100)
    ppi.create_event(net, 0, -100)
    height = frequency_hz(-100).max() - 50

    def met(**limits):
        return ppi.verify(net, ppi.GridCode(**limits)).events.met.tolist()

    assert met(zenith_hz=50 + 1.01 * height) == [True, True]
    assert met(zenith_hz=50 + 0.99 * height) == [True, False]
    assert met(zenith_hz=50 + 1.05 * height, margin=0.1) == [True, False]
    assert met(steady_state_deviation_hz=0.251) == [True, True]
    assert met(steady_state_deviation_hz=0.249) == [False, False]


def test_frequency_that_runs_away_has_no_steady_state():
    net = with_loss(100)
    net.gen["governor"] = "none"
    check = ppi.verify(net, ppi.GridCode(steady_state_deviation_hz=1))
    assert not check.met
    assert check.events.steady_state_hz.isna().all()
    assert "does not settle" in str(check)


def two_islands():
    net = one_bus(4)
    pp.create_load(net, pp.create_bus(net, 380), 600)
    net.load.loc[0, "p_mw"] = 600
    net.gen["bus"] = [0, 0, 1, 1]
    net.gen["slack"] = [True, False, True, False]
    return net


def test_the_default_events_have_the_loss_of_an_export():
    net = two_islands()
    pp.create_dcline(net, 0, 1, 100, 0, 0, 1, 1, name="link")
    events = ppi.verify(net, ppi.GridCode(zenith_hz=50.5)).events.query("et == 'dcline' and bus == 0")
    assert events.peak_hz.item() - 50 == pytest.approx(frequency_hz(-100).max() - 50, rel=0.01)
    assert not events.met.item()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"trigger_hz": 49.7, "full_hz": 49.8}, "within the dead band"),
        ({"trigger_hz": 49.7, "full_hz": 49.7}, "within the dead band"),
        ({"trigger_hz": 50.2, "full_hz": 49.5}, "within the dead band"),
        ({"trigger_hz": 59.85}, "near the net's rated 50 Hz"),
        ({"trigger_hz": 0.2}, "near the net's rated 50 Hz"),
        ({"trigger_hz": 0.0}, "near the net's rated 50 Hz"),
        ({"trigger_hz": 50}, "neither upward nor downward"),
        ({"full_hz": 49.5}, "has no trigger_hz"),
        ({"duration_s": 0}, "duration_s is 0"),
        ({"duration_s": -1}, "negative"),
    ],
)
def test_terms_of_response_that_contradict_each_other(terms, message):
    net = with_loss(100)
    with pytest.raises(ppi.InputError, match=f"response_offer row 0: .*{message}"):
        ppi.create_response_offer(net, 0, 10, 1, **terms)
    ppi.create_response_offer(net, 0, 10, 1)
    net.response_offer = net.response_offer.assign(**terms)
    with pytest.raises(ppi.InputError, match=f"response_offer row 0: .*{message}"):
        ppi.run_market(net, ppi.GridCode(1))
    net.response_offer["in_service"] = False
    ppi.run_market(net, ppi.GridCode(1))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"technology": "flywheel"}, "'flywheel' is not known"),
        ({"technology": "condenser", "headroom_mw": 10}, "a condenser has no converter"),
        ({"x_pu": 0}, "x_pu is not above zero"),
        ({"sn_mva": "big"}, "sn_mva is not a number"),
    ],
)
def test_terms_of_inertia_that_contradict_each_other(terms, message):
    with pytest.raises(ppi.InputError, match=f"inertia_offer row 0: .*{message}"):
        ppi.create_offer(one_bus(), 0, 10, 1, **terms)


@pytest.mark.parametrize("limit", [{"zenith_hz": 49.8}, {"zenith_hz": 60.5}, {"steady_state_deviation_hz": 49.8}])
def test_a_limit_must_suit_the_rated_frequency(limit):
    with pytest.raises(ppi.InputError, match=f"{next(iter(limit))} is .* rated 50 Hz. Correct it"):
        ppi.verify(with_loss(10), ppi.GridCode(**limit))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"bus": 1, "p_mw": 5, "group": "g"}, "spans islands.*Make a group for each"),
        ({"et": "gen", "element": 0, "group": "g"}, "trips one unit twice"),
        ({"et": "gen", "element": 1, "group": "g"}, "trips every source"),
        ({"bus": 0, "p_mw": 5, "group": "G "}, "differ only in case"),
    ],
)
def test_groups_that_cannot_be(second, message):
    net = two_islands()
    ppi.create_event(net, et="gen", element=0, group="g")
    ppi.create_event(net, **second)
    with pytest.raises(ppi.InputError, match=f"inertia_event rows 0, 1: .*{message}"):
        ppi.verify(net, ppi.GridCode(1))


def test_the_first_instant_takes_no_group_and_says_so():
    net = one_bus()
    for p_mw in (10, 20):
        ppi.create_event(net, 0, p_mw, group="both")
    with pytest.raises(ppi.InputError, match="'both' takes a simulation.*Use a GridCode"):
        ppi.run_market(net, ppi.Rocof(1))
    assert "listed apart" in ppi.inspect_net(net).notes[-1]
