"""Whose droop counts, against the frequency at which a lossless grid settles."""

import pandapower as pp
import pandas as pd
import pytest
from nets import assumes, chain, constant_power, ring

import pp_inertia as ppi

pytestmark = assumes
CODE = constant_power(1.0)
TEN_PERCENT = "TGOV1 0.1 0.5 1 0 2.1 7 0"
FOUR_PERCENT = "TGOV1 0.04 0.5 1 0 2.1 7 0"


def grid(**data):
    """Machines of 600, 400 and 200 MVA, and a step of 20 MW. A droop of 10 % gives 120, 80 and 40 MW/Hz."""
    net = chain(3)
    net.line["r_ohm_per_km"] = 0.0
    for bus, mva in enumerate((600, 400, 200)):
        pp.create_gen(net, bus, mva / 4, sn_mva=mva, slack=not bus, h_s=5.0, xds_pu=0.3, xss_pu=0.2, **data)
    pp.create_load(net, 1, 300)
    ppi.create_event(net, 1, 20)
    return net


def assert_settles_with(net, mw_per_hz, **options):
    """In the full model and in the swing model."""
    full = ppi.verify(net, CODE, **options).events.steady_state_hz.item()
    swing = ppi.simulate(net, bus=1, p_mw=20, model="machine", duration_s=60, **options).summary.settled_hz.iloc[0]
    assert [50 - full, 50 - swing] == pytest.approx([20 / mw_per_hz] * 2, rel=0.01)


def test_a_records_droop_is_no_assumption():
    net = grid(governor=TEN_PERCENT)
    assert_settles_with(net, 240, strict=True)
    units = ppi.unit_data(net)
    assert units.droop_percent.tolist() == pytest.approx([10] * 3)
    assert set(units.damping_origin) == {"governor"}


def test_a_droop_on_the_turbines_rating_is_converted_to_the_machines():
    record = "GGOV1 1 0 .05 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 1 -1 0 .01 10 .1 200"
    assert ppi.unit_data(grid(governor=record)).droop_percent.tolist() == pytest.approx([15, 10, 5])


@pytest.mark.parametrize("droop_percent", [None, 10.0])
def test_a_machine_without_a_governor_has_no_droop(droop_percent):
    net = grid(governor=TEN_PERCENT, droop_percent=droop_percent)
    net.gen.loc[1, "governor"] = "none"
    assert_settles_with(net, 160, strict=True)


def test_a_droop_in_the_unit_data_wins_and_outlives_the_record():
    net = grid(governor=TEN_PERCENT)
    ppi.set_unit_data(net, ppi.unit_data(net).assign(droop_percent=5.0))
    ppi.set_unit_data(net, ppi.unit_data(net).assign(governor=FOUR_PERCENT))
    assert_settles_with(net, 480)


def test_a_sheet_that_comes_back_leaves_the_droop_with_the_record():
    net = grid(governor=TEN_PERCENT)
    ppi.set_unit_data(net, ppi.unit_data(net))
    assert_settles_with(net, 240)
    net.gen["governor"] = FOUR_PERCENT
    assert_settles_with(net, 600)


@pytest.mark.parametrize("columns", [slice(None), ["et", "element", "governor"]], ids=["whole sheet", "record alone"])
def test_a_new_record_replaces_the_droop_from_a_dyr_file(columns):
    net = ring()
    ppi.set_unit_data(net, ppi.unit_data(net).assign(governor=TEN_PERCENT).loc[:, columns])
    assert ppi.unit_data(net).droop_percent.tolist() == pytest.approx([10] * 5)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(("err", "lost_pu"), [(0, 0.001), (0.0004, 0.0006), (0.001, 0)])
def test_a_dead_band_with_a_step_lowers_the_settled_frequency_by_their_difference(err, lost_pu, linear):
    net = grid(governor=f"WSIEG1 0 0 10 0 0 .1 1 -1 1 0 .2 .3 0 5 .7 0 0 0 0 0 0 0 .001 {err}")
    settled_hz = ppi.verify(net, constant_power(1.0, linear=linear)).events.steady_state_hz.item()
    assert 50 - settled_hz == pytest.approx(20 / 240 + 50 * lost_pu, rel=0.01)


def test_the_swing_model_refuses_a_record_whose_droop_it_cannot_read():
    net = grid(governor=TEN_PERCENT)
    net.gen.loc[2, "governor"] = "TGOV1 0.1"
    with pytest.raises(ppi.InputError, match="gen row 2: its governor cannot be read: TGOV1 needs 7 numbers"):
        ppi.inspect_net(net)


@pytest.mark.parametrize(
    "data", [{}, {"droop_percent": 5.0}, {"governor": "HYGOV .05 .5 6 .05 .5 .2 1 0 1 1 .5 0"}], ids=str
)
def test_a_pump_gives_no_response_whatever_its_data(data):
    net = grid()
    net.gen.loc[2, ["p_mw", *data]] = [-100.0, *data.values()]
    ppi.set_unit_data(net, ppi.unit_data(net))
    assert_settles_with(net, 400)
    assert ppi.inspect_net(net).units.damping_origin.iloc[2] == "pumping"
    assert ppi.unit_data(net).droop_percent[2] == pytest.approx(5)


def test_a_strict_run_asks_for_no_pumps_governor():
    net = grid(governor=TEN_PERCENT)
    net.gen.loc[2, ["p_mw", "governor"]] = [-100.0, None]
    assert_settles_with(net, 200, strict=True)


@pytest.mark.parametrize(("kind", "mw_per_hz"), [("pumped hydro", 480), ("battery", 560)])
def test_a_charging_storage_responds_unless_it_is_a_pump(kind, mw_per_hz):
    net = grid()
    pp.create_storage(net, 1, 50, 100, sn_mva=200, type=kind, h_s=4.0, droop_percent=5.0)
    assert_settles_with(net, mw_per_hz)


@pytest.mark.parametrize(("kind", "mw_per_hz"), [("pumped", 240), (None, 480)])
def test_a_slack_that_draws_power_responds_unless_it_is_a_pump(kind, mw_per_hz):
    net = grid()
    net.load["p_mw"] = 100.0
    net.gen.loc[0, ["type", "min_p_mw"]] = [kind, -500.0]
    assert 50 - ppi.verify(net, CODE).events.steady_state_hz.item() == pytest.approx(20 / mw_per_hz, rel=0.01)


DISPATCH = pd.DataFrame({"gen 2": [50.0, -100.0, 50.0]}, pd.date_range("2030-01-01", periods=3, freq="h"))


@pytest.mark.parametrize("own_mw", [50.0, -100.0])
def test_a_grid_code_misses_the_droop_in_the_periods_with_pumping(own_mw):
    """The step settles 0.042 Hz down with all three machines, and 0.05 Hz down without the third."""
    net = grid()
    net.gen.loc[2, "p_mw"] = own_mw
    ppi.create_offer(net, 1, 100, 1.0)
    code = constant_power(1.0, steady_state_deviation_hz=0.046)
    periods = ppi.run_schedule(net, code, p_mw=DISPATCH, workers=1).periods
    assert (periods.status == "cleared").tolist() == [True, False, True]


@pytest.mark.parametrize("own_mw", [50.0, -100.0])
def test_the_swing_model_misses_the_droop_in_the_periods_with_pumping(own_mw):
    """With a second machine at the pump's bus, each period is as the net with that dispatch."""
    net = grid()
    pp.create_gen(net, 2, 10, sn_mva=50, h_s=5.0)
    ppi.create_offer(net, 1, 100, 1.0)
    bound = ppi.H2Bound(1.0, limit=1e9, output="frequency")
    alone = []
    for p_mw in DISPATCH["gen 2"]:
        net.gen.loc[2, "p_mw"] = p_mw
        ppi.run_market(net, bound)
        alone.append(net.res_inertia_summary.worst_case["market"])
    net.gen.loc[2, "p_mw"] = own_mw
    assert alone[1] > 2 * alone[0]
    assert ppi.run_schedule(net, bound, p_mw=DISPATCH, workers=1).periods.worst_case.tolist() == pytest.approx(alone)


def test_a_tender_tells_the_periods_with_pumping_from_the_others():
    net = grid()
    pp.create_gen(net, 2, 10, sn_mva=50, h_s=5.0)
    ppi.create_offer(net, 1, 100, 1.0)
    bound = ppi.H2Bound(1.0, limit=1e9, output="frequency")
    each = ppi.run_schedule(net, bound, p_mw=DISPATCH, workers=1).periods.worst_case
    assert ppi.run_tender(net, bound, p_mw=DISPATCH).periods.worst_case.tolist() == pytest.approx(each.tolist())
