"""Blocks against textbook formulas for their response to the bus's angle and voltage."""

import numpy as np
import pytest
from responses import s, transfer

from pp_inertia.dynamics.blocks import Converter, Device, Follower, Terminal
from pp_inertia.dynamics.governors import Governor
from pp_inertia.dynamics.machine import Excitation, Machine, Windings

OMEGA = 2 * np.pi * 50
ROUND_ROTOR = Windings(xds=0.3, xq=1.7, xqs=0.55, xss=0.25, xl=0.15, tdss=0.03, tqs=0.4, tqss=0.05)


def response(block, s):
    """∂(P, Q)/∂(θ, ln V), at 1.05 pu."""
    return transfer(lambda *bus: block.feed(Terminal(*bus, 50))[:2], 0.0, 1.05, s=s, nudge=1e-5) * [1, 1.05]


def close(expected):
    """To the precision of a central difference."""
    return pytest.approx(expected, rel=1e-6, abs=1e-5)


def excited_machine(exciter, stabiliser="none", saturation=(0.0, 0.0)):
    excitation = Excitation(1.8, 8.0, saturation, exciter, stabiliser)
    return Machine(0, 200, 4.0, 1.0, ROUND_ROTOR, 160 + 50j, excitation=excitation)


def test_a_device_is_a_lagged_inertia_behind_a_reactance():
    block = Converter(0, 800, Device(h_s=8, x_pu=0.25, lagged=0.6, lag_s=0.2))
    inertia = 2 * 8 * (0.4 + 0.6 / (1 + 0.2 * s)) * s**2 / OMEGA
    stiffness = 1.05**2 / 0.25
    expected = -100 * np.diag([1 / (1 / inertia + 1 / stiffness), stiffness])
    assert response(block, s) == close(expected)


def test_a_follower_answers_frequency_and_voltage():
    frequency_hz = s / (2 * np.pi) / (1 + 0.05 * s)
    assert response(Follower(0, 30, 500, (-50, 50), 0.2), s) == close(
        np.diag([-30 * frequency_hz, -500 * (1 + 0.05 * s) / (1 + 0.2 * s)])
    )


def test_a_classical_machine_swings_against_its_synchronising_power():
    tgov1 = Governor("TGOV1 .05 .4 1 .3 2 7 .5")
    block = Machine(0, 200, 4.0, 1.0, Windings(0.3, 0.3, 0.3, 0.3), 160 + 50j, tgov1)
    synchronising = 1.05**2 / 0.3 + 50 / 200  # E·V·cos δ / X
    turbine = 20 * (1 + 2 * s) / (1 + 0.4 * s) / (1 + 7 * s)
    rotor = (2 * 4 * s + 1.0 + 0.5 + turbine) * s / OMEGA
    assert response(block, s)[0, 0] == close(-200 / (1 / rotor + 1 / synchronising))


@pytest.mark.parametrize("saturation", [(0.0, 0.0), (0.1, 0.4)])
def test_reactive_power_settles_where_the_field_voltage_puts_it(saturation):
    """Against the nonlinear steady state of GENROU at constant power, under an exciter with a gain of 20."""
    w = ROUND_ROTOR

    def field_voltage(v, q):
        current = (0.8 - 1j * q) / v
        flux = v + 1j * w.xss * current
        root = np.interp(abs(flux), [1.0, 1.2], np.sqrt([saturation[0], 1.2 * saturation[1]]))
        factor = root**2 / abs(flux)
        q_axis = flux * (1 + factor * (w.xq - w.xl) / (1.8 - w.xl)) + 1j * (w.xq - w.xss) * current
        on_q_axis = (1 + factor) * flux + 1j * (1.8 - w.xss) * current
        return (on_q_axis * abs(q_axis) / q_axis).real

    step = 1e-5
    by_voltage = (field_voltage(1.05 + step, 0.25) - field_voltage(1.05 - step, 0.25)) / (2 * step)
    by_q = (field_voltage(1.05, 0.25 + step) - field_voltage(1.05, 0.25 - step)) / (2 * step)
    block = excited_machine("SEXS .1 12 20 .05", saturation=saturation)
    assert response(block, 1e-8)[1, 1] == pytest.approx(200 * 1.05 * (-20 - by_voltage) / by_q, rel=1e-6)


@pytest.mark.parametrize("by_eqs", [True, False], ids=["GENSAL", "GENROU with X'q = Xq"])
def test_a_machine_without_a_transient_q_axis_saturates_as_its_model_does(by_eqs):
    """Against the steady states of OpenIPSL's models, at constant power and under an exciter with a gain of 20."""
    w = Windings(xds=0.3, xq=0.7, xqs=0.7, xss=0.22, xl=0.15, tdss=0.03, tqss=0.05)

    def factor(flux):
        return (0.1**0.5 + (flux - 1) / 0.2 * (0.48**0.5 - 0.1**0.5)) ** 2 / flux

    def field_voltage(v, q):
        current = (0.8 - 1j * q) / v
        flux = v + 1j * w.xss * current
        on_q = 0 if by_eqs else factor(abs(flux)) * (w.xq - w.xl) / (1.1 - w.xl)
        q_axis = flux * (1 + on_q) + 1j * (w.xq - w.xss) * current
        behind = {x: ((v + 1j * x * current) * abs(q_axis) / q_axis).real for x in (w.xss, w.xds, 1.1)}
        return behind[1.1] + (factor(behind[w.xds]) * behind[w.xds] if by_eqs else factor(abs(flux)) * behind[w.xss])

    step = 1e-5
    by_voltage = (field_voltage(1.05 + step, 0.25) - field_voltage(1.05 - step, 0.25)) / (2 * step)
    by_q = (field_voltage(1.05, 0.25 + step) - field_voltage(1.05, 0.25 - step)) / (2 * step)
    excitation = Excitation(1.1, 8.0, (0.1, 0.4), "SEXS .1 12 20 .05", salient=by_eqs, by_eqs=by_eqs)
    block = Machine(0, 200, 4.0, 1.0, w, 160 + 50j, excitation=excitation)
    assert response(block, 1e-8)[1, 1] == pytest.approx(200 * 1.05 * (-20 - by_voltage) / by_q, rel=1e-6)


def test_a_stabiliser_on_the_voltage_offsets_the_measured_voltage():
    """0.25 / (1 + 0.1·s) against a measurement of 1 / (1 + 0.1·s) leaves three quarters of the exciter's gain."""
    exciter = "EXST1 .1 0 0 1 5 {KA} .03 0 0 0 0 1"
    offset = excited_machine(exciter.format(KA=80), "ST2CUT 5 0 0 0 .25 0 .1 0 0 0 0 0 0 0 0 0 .1 -.1")
    assert response(offset, s) == close(response(excited_machine(exciter.format(KA=60)), s))


def test_a_stabiliser_on_the_bus_frequency_acts_like_a_voltage_error():
    exciter = "SEXS .1 12 20 .05"
    plain = response(excited_machine(exciter), s)
    on_voltage = response(excited_machine(exciter, "ST2CUT 5 0 0 0 3 0 .1 0 0 0 0 0 0 0 0 0 .1 -.1"), s)
    on_frequency = response(excited_machine(exciter, "ST2CUT 2 0 0 0 3 0 .1 0 0 0 0 0 0 0 0 0 .1 -.1"), s)
    per_signal = (on_voltage - plain)[:, 1] / 1.05
    assert (on_frequency - plain)[:, 0] == close(per_signal * s / OMEGA / (1 + 0.02 * s))
