"""Governors, exciters and stabilisers against their block diagrams, for small signals and at their limits."""

import numpy as np
import pytest
from responses import in_time, s, transfer
from scipy.optimize import brentq

from pp_inertia.dynamics.exciters import EXCITERS
from pp_inertia.dynamics.exciters.field import Field
from pp_inertia.dynamics.governors import Governor, turbine
from pp_inertia.dynamics.records import from_record
from pp_inertia.dynamics.stabilisers import STABILISERS, Inputs


def lag(seconds):
    return 1 / (1 + seconds * s)


def lead_lag(lead_s, lag_s):
    return (1 + lead_s * s) / (1 + lag_s * s)


def close(expected):
    """To the precision of a central difference."""
    return pytest.approx(expected, rel=1e-7, abs=1e-9)


def ggov1(select):
    pid = 10 + 2 / s + 0.5 * s * lag(1)
    turbine = 1.5 * lag(0.1) / lag(0.05)
    back = {-2: 0.04, -1: 0.04 * lag(0.5)}.get(select, 0)
    values = f"{select} 0 0.04 1 .05 -.05 10 2 .5 1 1 .15 .5 1.5 .2 .1 .05 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1 0"
    return f"GGOV1 {values}", pid / (1 + pid * back) * lag(0.5) * turbine, 1.5 / 0.04 if back else 25


def hygov():
    flow = 0.6 / 1.1 + 0.07
    controller = lag(0.05) * (1 + 5 * s) / (0.4 * 5 * s)
    gate = controller / (1 + 0.05 * controller) * lag(0.5)
    # With the head h = (q / g)² and Tw·dq/dt = 1 − h, the power is At·h·(q − qNL).
    q = 2 / flow / (1.2 * s + 2 / flow)
    return "HYGOV .05 .4 5 .05 .5 .2 1 0 1.2 1.1 0 .07", gate * 1.1 * (q + (flow - 0.07) * 2 * (q - 1) / flow), 22


@pytest.mark.parametrize(
    ("record", "response", "gain"),
    [
        ("TGOV1 .05 .4 1 0 2 7 0", 20 * lag(0.4) * lag(7) / lag(2), 20),
        ("GAST .04 .4 .1 3 1 2 1 0 0", 25 * lag(0.4) * lag(0.1), 25),
        (
            "IEESGO .2 .1 .3 .25 6 .4 20 .7 .5 1 0",
            20 * lag(0.2) / lag(0.1) * lag(0.3) * lag(0.25) * (0.3 + 0.7 * lag(6) * (0.5 + 0.5 * lag(0.4))),
            20,
        ),
        (
            "IEEEG1 0 0 22 .15 .05 .25 .5 -.5 1 0 .3 .2 .1 7 .4 0 .45 .3 0 0 0 0",
            22 * lag(0.15) / lag(0.05) * lag(0.25) * lag(0.3) * (0.3 + lag(7) * (0.4 + 0.3 * lag(0.45))),
            22,
        ),
        hygov(),
        *map(ggov1, (1, -1, -2)),
    ],
)
def test_a_governor_is_its_block_diagram(record, response, gain):
    found = transfer(lambda speed, power: [Governor(record).power(speed, power, 100)], 0.0, 0.6)
    on_power = 0.04 if record.startswith("GGOV1 1") else 0.0
    assert -found[0] == close([response, response * on_power * lag(1)])
    assert turbine(record, 0.6, 100).gain == pytest.approx(gain)


def mechanical_power(record, speed, duration_s):
    """From 0.6 pu, for a speed that is a function of time."""
    return 0.6 + in_time(lambda t: Governor(record).power(speed(t), 0.6 + 0 * t, 100), duration_s)


def test_a_valve_leaves_its_limit_without_wind_up():
    power = mechanical_power("TGOV1 .05 .5 .7 0 1 1 0", lambda t: -0.05 * (t.exceeds(0) - t.exceeds(5.005)), 6)
    assert power[100:500] == close(np.full(400, 0.7))
    assert power[551] == pytest.approx(0.6 + 0.1 / np.e, abs=1e-3)


@pytest.mark.parametrize(
    ("record", "rate", "top"),
    [
        ("IEEEG1 0 0 20 0 0 .1 .02 -.5 .65 0 0 1 0 0 0 0 0 0 0 0 0 0", 0.02, 0.65),
        ("HYGOV .05 .4 5 .05 0 .02 .65 0 1e-4 1 0 0", 0.02, 0.65),
        ("GGOV1 -2 0 .04 1 1 -1 10 2 0 1 .525 0 .01 2 .2 0 0 0 3 2 .67 1 0 .01 -.1 0 .01 10 .1 0", 0.02, 0.65),
    ],
    ids=["IEEEG1", "HYGOV", "GGOV1"],
)
def test_a_valve_opens_at_its_rate_up_to_its_limit(record, rate, top):
    power = mechanical_power(record, lambda t: -0.05 * t.exceeds(0), 5)
    assert power[200] - power[100] == pytest.approx(rate, rel=0.01)
    assert power[-1] == pytest.approx(top, abs=1e-4)


EFD = 2.6
"""The field voltage at rest."""
DC_RECORD = ".02 40 .06 1.3 .7 5.2 -4.1 {KE} .8 .075 1.25 0 {points}"
"""TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 Switch E1 SE(E1) E2 SE(E2). No two values are alike, so a swap shows."""
POINTS = "2.3 .1 3.1 .33"


def field_voltage(record, voltage, stabiliser, efd=EFD):
    """At a field current that stays as it is, with no current in the stator."""
    zero = 0 * voltage
    field = Field(efd, voltage, stabiliser, zero + efd, zero, (zero, voltage, zero, zero))
    return from_record(EXCITERS, record, field)


def assert_exciter(record, response, measuring_s, efd=EFD, by_supply=0.0):
    found = transfer(lambda *inputs: [field_voltage(record, *inputs, efd)], 1.0, 0.0)
    assert found[0] == close([by_supply - response * lag(measuring_s), response])


def saturation_current(efd):
    """SE·Efd = B·(Efd − A)² through POINTS."""
    A = brentq(lambda A: 0.33 * 3.1 * (2.3 - A) ** 2 - 0.1 * 2.3 * (3.1 - A) ** 2, 0, 2.3, xtol=1e-15)
    return 0.1 * 2.3 * (max(efd - A, 0) / (2.3 - A)) ** 2


def dc_exciter(KE, compensator, efd=EFD):
    """Efd for a unit error, from the diagram's equations in the unknowns VR, Efd and VF."""
    slope = (saturation_current(efd + 0.01) - saturation_current(efd - 0.01)) / 0.02  # exact for a parabola
    amplifier = compensator * 40 * lag(0.06)
    equations = [
        [1, 0, amplifier],  # VR = amplifier·(error − VF)
        [-1, 0.8 * s + KE + slope, 0],  # TE·s·Efd = VR − KE·Efd − SE·Efd
        [0, -0.075 * s * lag(1.25), 1],  # VF = KF·s / (1 + TF1·s)·Efd
    ]
    return np.linalg.solve(equations, [amplifier, 0, 0])[1]


@pytest.mark.parametrize("name", ["EXDC2", "ESDC1A", "ESDC2A", "IEEEX1"])
@pytest.mark.parametrize(
    ("KE", "points", "efd"),
    [(1.1, POINTS, EFD), (-0.05, POINTS, EFD), (1.1, "3.1 .33 2.3 .1", EFD), (1.1, POINTS, 1.0)],
    ids=["separately excited", "self-excited", "points in falling order", "below the knee"],
)
def test_a_dc_exciter_is_its_block_diagram(name, KE, points, efd):
    record = f"{name} {DC_RECORD.format(KE=KE, points=points)}"
    assert_exciter(record, dc_exciter(KE, lead_lag(0.7, 1.3), efd), 0.02, efd)


def test_a_point_at_zero_means_no_saturation():
    assert_exciter(f"EXDC2 {DC_RECORD.format(KE=1.1, points='0 0 1 1')}", dc_exciter(1.1, lead_lag(0.7, 1.3), 0), 0.02)


def test_a_dc_exciter_without_ke_rests_at_a_tenth_of_vrmax():
    """The rule is that of OpenIPSL and InterPSS: KE = VRMAX / (10·Efd) − SE(Efd)."""
    KE = 5.2 / (10 * EFD) - saturation_current(EFD) / EFD
    assert_exciter(f"ESDC1A {DC_RECORD.format(KE=0, points=POINTS)}", dc_exciter(KE, lead_lag(0.7, 1.3)), 0.02)


def esst3a(VBMAX):
    """TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN."""
    record = f"ESST3A .02 .2 -.21 7.9 1.5 10 200 .03 11 -12 .9 6.15 0 {VBMAX} 0 0 5.8 20 .4 1.1 -.1"
    VB = min(6.15, VBMAX)
    VR = lead_lag(1.5, 10) * 200 * lag(0.03)
    # VM = KM / (1 + TM·s)·(VR − KG·Efd), and Efd = VB·VM.
    _, efd = np.linalg.solve([[1 + 0.4 * s, 7.9 * 0.9], [-VB, 1]], [7.9 * VR, 0])
    return record, efd, 0.02


def exst1():
    """TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF."""
    forward = lead_lag(1.5, 10) * 200 * lag(0.03)
    return "EXST1 .02 .2 -.21 1.5 10 200 .03 7 -6 .04 .05 1.2", 1 / (1 / forward + 0.05 * s * lag(1.2)), 0.02


@pytest.mark.parametrize(
    ("record", "response", "measuring_s"),
    [
        # TA/TB TB K TE EMIN EMAX, and for SCRX then CSWITCH and rc/rfd.
        ("SEXS .1 12 150 .05 -4 5", lead_lag(1.2, 12) * 150 * lag(0.05), 0),
        ("SCRX .1 12 150 .05 -4 5 1 10", lead_lag(1.2, 12) * 150 * lag(0.05), 0),
        esst3a(VBMAX=6.9),
        esst3a(VBMAX=4.5),
        exst1(),
        (f"IEEET1 .02 40 .06 5.2 -4.1 1.1 .8 .075 1.25 0 {POINTS}", dc_exciter(1.1, 1), 0.02),
        (f"IEEEX1 .02 40 .06 0 .7 5.2 -4.1 1.1 .8 .075 1.25 0 {POINTS}", dc_exciter(1.1, 1), 0.02),
    ],
    ids=["SEXS", "SCRX", "ESST3A", "ESST3A at its supply's limit", "EXST1", "IEEET1", "IEEEX1 without TB"],
)
def test_an_exciter_is_its_block_diagram(record, response, measuring_s):
    supply_follows_voltage = record.startswith("ESST3A") and " 6.9 " in record
    by_supply = EFD / (1 + 7.9 * 0.9 * 6.15 * lag(0.4)) if supply_follows_voltage else 0.0
    assert_exciter(record, response, measuring_s, by_supply=by_supply)


def fex(load):
    """The rectifier's regulation in IEEE 421.5, whose 0.577 and 1.732 are roots of 3."""
    return 1 - load / 3**0.5 if load <= 0.433 else np.sqrt(0.75 - load**2) if load <= 0.75 else 3**0.5 * (1 - load)


def esst3a_ceiling(KC):
    record = f"ESST3A 0 9 -9 7.9 0 0 200 0 99 -99 0 6 0 99 {KC} 0 9 20 .1 3 0"
    return record, 3 * 4.8 * fex(KC * EFD / 4.8)


@pytest.mark.parametrize(
    ("record", "ceiling"),
    [
        ("SEXS .1 12 150 .05 -4 5", 5),
        ("SCRX .1 12 150 .05 -4 5 0 10", 0.8 * 5),
        ("EXST1 .02 9 -9 1.5 1 200 .03 7 -6 .04 0 1.2", 0.8 * 7 - 0.04 * EFD),
        ("EXST1 .02 .1 -.1 1.5 1 40 .03 7 -6 .04 0 1.2", 40 * 0.1),
        ("ESDC1A .02 400 .06 0 0 5.2 -4 1.1 .3 0 1 0 0 0 0 0", 5.2 / 1.1),
        ("ESDC2A .02 400 .06 0 0 5.2 -4 1.1 .3 0 1 0 0 0 0 0", 0.8 * 5.2 / 1.1),
        (f"IEEET1 .02 400 .06 0 0 1.1 .3 0 1 0 {POINTS}", 3.1),
        *map(esst3a_ceiling, (0.5, 1.1, 1.42)),
    ],
)
def test_an_exciter_stops_at_its_ceiling_when_the_voltage_falls_to_80_percent(record, ceiling):
    change = in_time(lambda t: field_voltage(record, 1 - 0.2 * t.exceeds(0), 0 * t), 10, 0.02)
    assert EFD + change[-1] == pytest.approx(ceiling, rel=1e-3)


def st2cut(signals, T3=9):
    """ICS1 IB1 ICS2 IB2 K1 K2 T1 … T10 LSMAX LSMIN VCU VCL."""
    return f"ST2CUT {signals} 12 -.4 .03 .07 {T3} 8 .25 .02 .35 .04 .6 1.7 .1 -.05 1.2 .8"


COMPENSATION = lead_lag(0.25, 0.02) * lead_lag(0.35, 0.04) * lead_lag(0.6, 1.7)
FIRST_INPUT = 12 * lag(0.03) * COMPENSATION
SECOND_INPUT = -0.4 * lag(0.07) * COMPENSATION
WASHOUT = 9 * s * lag(8)
NOTCH = (1 + 0.015 * s + 0.006 * s**2) / (1 + 0.011 * s + 0.002 * s**2) / (1 + 0.013 * s + 0.004 * s**2)


@pytest.mark.parametrize(
    ("record", "responses"),
    [
        (st2cut("1 0 3 0"), [FIRST_INPUT * WASHOUT, 0, SECOND_INPUT * WASHOUT, 0, 0]),
        (st2cut("0 0 2 0"), [0, SECOND_INPUT * WASHOUT * s * lag(0.02), 0, 0, 0]),
        (st2cut("4 0 0 7", T3=0), [0, 0, -FIRST_INPUT * lag(8), FIRST_INPUT * lag(8), 0]),
        (
            "IEEEST 5 0 .011 .002 .013 .004 .015 .006 .25 .02 .35 .04 9 8 12 .1 -.05 1.2 .8",
            [0, 0, 0, 0, NOTCH * lead_lag(0.25, 0.02) * lead_lag(0.35, 0.04) * 12 * WASHOUT],
        ),
    ],
    ids=["ST2CUT", "ST2CUT's second input", "ST2CUT without washout", "IEEEST"],
)
def test_a_stabiliser_is_its_block_diagram(record, responses):
    assert stabiliser(record) == close(responses)


def stabiliser(record):
    """Its response to each of its inputs."""
    return transfer(lambda *inputs: [from_record(STABILISERS, record, Inputs(*inputs))], 0, 0, 0.6, 0.6, 1)[0]


@pytest.mark.parametrize("signals", ["1 7 0 0", "1 0 3 7", "6 0 0 0", "1.5 0 0 0"])
def test_a_remote_or_unknown_signal_is_refused(signals):
    with pytest.raises(ValueError, match="remote, or not one of 1 to 5"):
        stabiliser(st2cut(signals))


RATE_FEEDBACK = 0.075 * s * lag(1.25)


def alternator(KC):
    """VFE and Efd for a unit VE, at KE = 1.1, KD = 0.4 and the saturation of POINTS."""
    VE = brentq(lambda VE: VE * fex(KC * EFD / VE) - EFD, EFD, 20)
    VFE = 1.1 + (saturation_current(VE + 0.01) - saturation_current(VE - 0.01)) / 0.02
    return VFE, ((VE + 1e-6) * fex(KC * EFD / (VE + 1e-6)) - (VE - 1e-6) * fex(KC * EFD / (VE - 1e-6))) / 2e-6


def ac_exciter(forward, KC=0.2, rate_feedback=RATE_FEEDBACK, inner_feedback=0.0):
    """TE·s·VE = forward·(error − rate_feedback·VFE) − inner_feedback·VFE − VFE."""
    VFE, efd = alternator(KC)
    return efd * forward / (0.8 * s + VFE * (1 + forward * rate_feedback + inner_feedback))


def with_feedback(forward, feedback):
    return forward / (1 + forward * feedback)


AMPLIFIER = lead_lag(0.7, 1.3) * 40 * lag(0.06)
COMMUTATOR = 1 / (0.8 * s + 1.1 + (saturation_current(EFD + 0.01) - saturation_current(EFD - 0.01)) / 0.02)
TWO_LAGS = 0.075 * s * lag(1.25) * lag(0.3)
INTEGRAL = 3 * (1 + 0.9 * s) / s * lead_lag(0.2, 0.4) * lag(0.05)
FURTHER_EXCITERS = {
    "ESST1A 1 1 .02 .2 -.21 1.5 10 .3 .6 200 .03 9 -8 7 -6 .04 .05 1.2 4 9": with_feedback(
        lead_lag(1.5, 10) * lead_lag(0.3, 0.6) * 200 * lag(0.03), 0.05 * s * lag(1.2)
    ),
    "ESST4B .02 3 4 9 -8 .03 1.2 .5 7 -6 .1 6.5 0 5 0 0 10": (3 + 4 / s)
    * lag(0.03)
    * with_feedback(5 * (1.2 + 0.5 / s), 0.1),
    f"EXAC1 .02 1.3 .7 40 .06 19 -18 .8 .075 1.25 .2 .4 1.1 {POINTS}": ac_exciter(AMPLIFIER),
    f"ESAC1A .02 1.3 .7 40 .06 19 -18 .8 .075 1.25 1.1 .4 1.1 {POINTS} 17 -16": ac_exciter(AMPLIFIER, 1.1),
    f"EXAC2 .02 1.3 .7 40 .06 19 -18 5 70 -60 .8 4 .9 .075 1.25 .2 .4 1.1 12 {POINTS}": ac_exciter(
        5 * AMPLIFIER, inner_feedback=5 * 0.9
    ),
    f"ESAC6A .02 40 .6 .2 1.3 .7 19 -18 17 -16 .8 1 .5 75 .08 .03 .2 .4 1.1 {POINTS}": ac_exciter(
        40 * lead_lag(0.2, 0.6) * lead_lag(0.7, 1.3), rate_feedback=0, inner_feedback=0.5 * lead_lag(0.03, 0.08)
    ),
    f"EXDC1 {DC_RECORD.format(KE=1.1, points=POINTS)}": dc_exciter(1.1, lead_lag(0.7, 1.3)),
    f"IEEET2 .02 40 .06 5.2 -4.1 1.1 .8 .075 1.25 .3 {POINTS}": with_feedback(40 * lag(0.06), TWO_LAGS) * COMMUTATOR,
    f"EXPIC1 .02 3 .9 9 -8 .4 .2 .05 7 -6 .075 1.25 .3 11 -10 1.1 .8 {POINTS} 0 0 0": with_feedback(INTEGRAL, TWO_LAGS)
    * COMMUTATOR,
    "EXPIC1 .02 3 .9 9 -8 .4 .2 .05 7 -6 .075 1.25 .3 11 -10 0 .8 0 0 0 0 0 0 0": with_feedback(INTEGRAL, TWO_LAGS)
    / (0.8 * s),
    "EXPIC1 .02 3 .9 9 -8 .4 .2 .05 7 -6 .075 1.25 .3 11 -10 0 0 0 0 0 0 0 0 0": with_feedback(INTEGRAL, TWO_LAGS),
}


@pytest.mark.parametrize("record", FURTHER_EXCITERS, ids=lambda record: record.split()[0])
def test_a_further_exciter_is_its_block_diagram(record):
    assert_exciter(record, FURTHER_EXCITERS[record], 0.02)


def test_expic1_multiplies_by_its_supply_outside_its_feedback():
    """As Opal-RT's library and GridKit have it."""
    record = "EXPIC1 .02 3 .9 9 -8 .4 .2 .05 7 -6 .075 1.25 .3 11 -10 0 0 0 0 0 0 6 0 0"
    assert_exciter(record, 6 * with_feedback(INTEGRAL, TWO_LAGS), 0.02, by_supply=EFD)


def test_dc4b_is_its_block_diagram_and_is_fed_from_the_bus():
    forward = (8 + 2 / s + 0.5 * s * lag(0.1)) * 1.5 * lag(0.06) * COMMUTATOR
    response = with_feedback(forward, 0.075 * s * lag(1.25))
    VR = 1.1 * EFD + saturation_current(EFD)
    record = f"DC4B 1 1 .02 8 2 .5 .1 9 -8 1.5 .06 1.1 .8 .075 1.25 0 {POINTS}"
    assert_exciter(record, response, 0.02, by_supply=VR * lag(0.06) * COMMUTATOR * response / forward)


@pytest.mark.parametrize(
    ("record", "ceiling"),
    [
        ("ESST1A 1 1 .02 9 -9 0 0 0 0 200 .03 9 -8 7 -6 .04 0 1 0 9", 0.8 * 7 - 0.04 * EFD),
        ("ESST1A 1 1 .02 9 -9 0 0 0 0 200 .03 5 -8 9 -6 0 0 1 2 2", 5 - 2 * (EFD - 2)),
        ("ESST4B .02 3 4 .9 -.8 .03 1 0 7 -6 0 6.5 0 9 0 0 0", 0.9 * 6.5 * 0.8),
        ("ESAC1A .02 0 0 400 .06 19 -18 .3 0 1 0 .4 1.1 0 0 0 0 6 -5", (6 - 0.4 * EFD) / 1.1),
        ("EXAC2 .02 0 0 400 .06 99 -99 1 99 -99 .3 4 0 0 1 0 0 1 5 0 0 0 0", 5 * 4 / (1 + 4)),
        ("ESAC6A .02 400 .6 .2 0 0 99 -99 7 -6 .3 99 1 9 0 0 0 0 1.1 0 0 0 0", 0.8 * 7 / 1.1),
        ("DC4B 1 1 .02 80 20 0 0 6 -5 1.5 .06 1.1 .3 0 1 0 0 0 0 0", 0.8 * 6 / 1.1),
        ("EXPIC1 .02 30 .9 9 -8 0 0 0 7 -6 0 0 0 4.5 0 0 0 0 0 0 0 1 0 0", 4.5),
    ],
    ids=lambda value: str(value).split()[0],
)
def test_a_further_exciter_stops_at_its_ceiling(record, ceiling):
    change = in_time(lambda t: field_voltage(record, 1 - 0.2 * t.exceeds(0), 0 * t), 10, 0.02)
    assert EFD + change[-1] == pytest.approx(ceiling, rel=1e-3)


def test_pss2a_is_its_block_diagram():
    tracking = (lag(0.1) ** 3 / lag(0.5)) ** 2
    gain = 12 * lead_lag(0.25, 0.02) * lead_lag(0.35, 0.04)
    of_speed = 9 * s * lag(9) * 8 * s * lag(8) * lag(0.03)
    of_power = 7 * s * lag(7) * 1.4 * lag(6)
    found = stabiliser("PSS2A 1 0 3 0 3 2 9 8 .03 7 0 6 1.4 .9 .5 .1 12 .25 .02 .35 .04 .1 -.05")
    assert found == close([gain * tracking * of_speed, 0, gain * (0.9 * tracking - 1) * of_power, 0, 0])


def test_stab2a_is_its_block_diagram():
    response = -((1.1 * 4 * s * lag(4)) ** 3) * (0.8 * lag(2) + 0.5) * (1.2 * lag(0.05)) ** 2
    assert stabiliser("STAB2A 1.1 4 .8 2 .5 1.2 .05 .03") == close([0, 0, response, 0, 0])


def test_ggov1s_fuel_follows_the_speed_and_is_delayed():
    record = "GGOV1 -2 1 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 .4 3 2 .67 1 0 .1 -.1 0 .01 10 .1 0"
    fuel = -with_feedback(10 + 2 / s, 0.04) * lag(0.5) + 0.6 / 1.5 + 0.2
    found = transfer(lambda speed, power: [Governor(record).power(speed, power, 100)], 0.0, 0.6)
    assert found[0, 0] == pytest.approx(1.5 * fuel * np.exp(-0.4 * s) * lag(0.1), rel=1e-3)


WSIEG1 = "WSIEG1 0 0 20 0 0 .1 1 -1 {PMAX} 0 0 1 0 0 0 0 0 0 0 0 0 0 .001 0 0 .4 .6 .5 .8 .9 1 0 0 0 0 {IBLOCK}"


@pytest.mark.parametrize(
    ("PMAX", "IBLOCK", "fall", "power"),
    [(1, 0, 0.0009, 0.6), (1, 0, 0.004, 0.72), (1, 0, 0.016, 0.9), (0.45, 0, 0.016, 0.7), (0, 2, 0.016, 0.6)],
)
def test_wsieg1_has_a_dead_band_and_a_valve_curve(PMAX, IBLOCK, fall, power):
    record = WSIEG1.format(PMAX=PMAX, IBLOCK=IBLOCK)
    assert mechanical_power(record, lambda t: -fall * t.exceeds(0), 3)[-1] == pytest.approx(power, abs=1e-4)


def stepping_wsieg1(err):
    """With a gain of 20, and a dead band of 0.002."""
    return f"WSIEG1 0 0 20 0 0 .1 1 -1 1 0 0 1 0 0 0 0 0 0 0 0 0 0 .002 {err}"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("err", "first", "then", "passed"),
    [
        (0.002, 0.0015, 0.0015, 0),
        (0.002, 0.003, 0.003, 0.003),
        (0.002, 0.003, 0.001, 0.001),
        (0.0005, 0.003, 0.003, 0.0015),
        (0.0005, 0.003, 0.0018, 0.0003),
        (0.0005, 0.003, 0.001, 0),
        (0.009, 0.003, 0.003, 0.003),
    ],
)
def test_wsieg1s_dead_band_ends_in_a_step_with_hysteresis(sign, err, first, then, passed):
    """Once beyond db1, it passes the error less db1 − err, as GridPACK's does."""
    power = mechanical_power(
        stepping_wsieg1(err), lambda t: -sign * (first * t.exceeds(0) + (then - first) * t.exceeds(1)), 3
    )
    assert power[-1] == pytest.approx(0.6 + sign * 20 * passed, abs=1e-6)


def test_wsieg1s_step_is_gone_once_the_speed_has_come_back():
    power = mechanical_power(
        stepping_wsieg1(0.002), lambda t: -0.003 * t.exceeds(0) + 0.004 * t.exceeds(1) - 0.002 * t.exceeds(2), 4
    )
    assert power[-1] == pytest.approx(0.6, abs=1e-6)


BANDED_GGOV1 = "GGOV1 -2 0 .05 1 .05 -.05 100 200 0 1 1 0 .1 1 0 0 0 0 3 2 .67 1 0 1 -1 0 .01 10 .1 0 .002 4 5 99 -99"


@pytest.mark.parametrize("record", [BANDED_GGOV1, stepping_wsieg1(0)], ids=["GGOV1", "WSIEG1"])
@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize(("fall", "passed"), [(0.0015, 0), (0.005, 0.003), (-0.005, -0.003)])
def test_a_dead_band_keeps_its_width_in_speed_under_another_droop(record, factor, fall, passed):
    change = in_time(lambda t: Governor(record, factor).power(-fall * t.exceeds(0), 0.6 + 0 * t, 100), 8)
    assert change[-1] == pytest.approx(20 * factor * passed, abs=1e-5)


REPCA1 = "REPCA1 0 0 0 0 0 0 1 .02 18 5 0 .05 0 0 0 .02 .1 -.1 -1 1 .4 -.4 .5 2 .25 {band} 9 -9 .9 .1 .1 {droops}"


def test_a_plant_control_is_its_block_diagram():
    record = REPCA1.format(band="0 0", droops="20 20 9 -9 1 0 1.2 .04 .03")
    forward = (0.5 + 2 / s) * lag(0.1) * lag(0.04) * lag(0.03)
    found = transfer(lambda speed, power: [Governor(record).power(speed, power, 100)], 0.0, 0.6)
    assert -found[0, 0] == close(20 * with_feedback(forward, lag(0.25)))


@pytest.mark.parametrize(("speed", "power"), [(-0.0005, 0.6), (-0.011, 0.7), (0.012, 0.4), (-0.05, 0.8), (0.05, 0.1)])
def test_a_plant_control_has_its_dead_band_droops_and_limits(speed, power):
    record = REPCA1.format(band="-.002 .001", droops="20 10 9 -9 .8 0 1.2 .04 .03")
    assert mechanical_power(record, lambda t: speed * t.exceeds(0), 10)[-1] == pytest.approx(power, abs=1e-3)
