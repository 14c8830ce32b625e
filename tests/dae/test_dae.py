"""The integrator and its adjoint against scipy and central differences."""

from dataclasses import replace

import numpy as np
import pytest
from responses import in_time, stepped, transfer, trapezoidal
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from pp_inertia.dae import batch
from pp_inertia.dae.batch import Batch, Sum
from pp_inertia.dae.equations import Equations
from pp_inertia.dae.program import ZERO, compile_program


def pendulum(torque):
    """Its friction f solves f + f³ = speed, and its speed stops at 0.4."""
    equations = torque.equations
    angle, speed = equations.state(major=True), equations.state(high=0.4, major=True)
    friction = equations.unknown(major=True)
    equations.balance(friction, friction + friction * friction * friction - speed)
    equations.integrate(angle, speed)
    equations.integrate(speed, torque * (2 + angle.cos()).sqrt() - 3 * angle.sin() / (1 + angle * angle) - friction)
    return [angle, speed]


@pytest.mark.parametrize("torque", [0.2, 0.7])
def test_a_nonlinear_system_with_a_limit_follows_scipy(torque):
    def rates(_, x):
        angle, speed = x
        friction = brentq(lambda f: f + f**3 - speed, -9, 9)
        push = torque * np.sqrt(2 + np.cos(angle)) - 3 * np.sin(angle) / (1 + angle**2) - friction
        return [speed, 0.0 if speed >= 0.4 and push > 0 else push]

    true = solve_ivp(rates, (0, 4), [0, 0], t_eval=np.arange(401) / 100, rtol=1e-9, atol=1e-11, max_step=0.01).y
    found = stepped(pendulum, [0.0], [[torque]], trapezoidal(4))[:, :, 0].T
    np.testing.assert_allclose(found, true, atol=2e-4)
    assert (found[1].max() == pytest.approx(0.4)) == (torque == 0.7)


def test_a_state_leaves_its_limit_as_soon_as_its_rate_turns():
    """It is driven hard into its limit of one, and falls by one each second from 1.05 s on."""

    def driven(time):
        state = time.equations.state(high=1.0, major=True)
        time.equations.integrate(state, 100 * time.exceeds(0.0) - 101 * time.exceeds(1.05))
        return state

    times = np.arange(21) / 10
    np.testing.assert_allclose(in_time(driven, 2, 0.1)[11:], 1 - (times[11:] - 1.05), atol=1e-6)


def test_a_run_does_not_depend_on_its_neighbours():
    together = stepped(pendulum, [0.0], [[0.7, 0.1, 2.0]], trapezoidal(2, 0.1))
    alone = stepped(pendulum, [0.0], [[0.7]], trapezoidal(2, 0.1))
    assert together[:, :, 0].tolist() == alone[:, :, 0].tolist()


def test_the_adjoint_equals_central_differences(monkeypatch):
    monkeypatch.setattr(batch, "TOLERANCE", 1e-13)
    equations, method = Equations(), trapezoidal(3, 0.1)
    torque = equations.given()
    rows = np.array([equations.row(each) for each in pendulum(torque)])
    program, layout = compile_program(equations, rows)
    weights = np.random.default_rng(0).normal(size=31)

    def prepared(*torques):
        runs = Batch(program, layout, len(torques))
        runs.memory[:] = layout.rest
        runs.memory[equations.row(torque)] = np.array(torques)[runs.run_of_lane]
        return runs

    sums = [Sum(0, rows[0], weights), Sum(1, rows[1], weights), Sum(1, rows[0], weights[:9])]
    found = prepared(0.2, 0.7).gradients([method] * 2, sums, np.array([equations.row(torque)]))[:, 0]
    up, down = (
        prepared(0.2 + by, 0.7 + by).advance([method] * 2, 31, program.controls + ZERO, rows) for by in (1e-6, -1e-6)
    )
    slope = (up - down) / 2e-6
    expected = [weights @ slope[:, 0, 0], weights @ slope[:, 1, 1], weights[:9] @ slope[:9, 0, 1]]
    assert found == pytest.approx(expected, rel=1e-6)


def test_the_sine_is_exact_far_from_zero():
    times = np.arange(201) / 100
    found = in_time(lambda time: (500 * time - 300).sin() + (70 * time).cos(), 2)
    assert found == pytest.approx(np.sin(500 * times - 300) + np.cos(70 * times) - np.sin(-300) - 1, abs=1e-10)


def test_linear_equations_keep_their_slopes():
    equations = Equations(linear=True)
    x = equations.unknown(0.5)
    tangent = x * x.sin() / x.sqrt()
    slope = transfer(lambda x: [x * x.sin() / x.sqrt()], 0.5)[0, 0]
    assert tangent.terms[0, equations.row(x)] == pytest.approx(slope)
    assert tangent.rest == pytest.approx(np.sqrt(0.5) * np.sin(0.5))


def test_a_step_without_a_solution_ends_that_run_alone():
    equations = Equations()
    x, load = equations.unknown(1.0, major=True), equations.given()
    equations.balance(x, x * x + load * equations.time)
    rows = np.array([equations.row(x)])
    program, layout = compile_program(equations, rows)
    runs = Batch(program, layout, 2)
    runs.memory[:] = layout.rest
    runs.memory[equations.row(load)] = np.array([0.5, 1.3])[runs.run_of_lane]
    record = runs.advance([trapezoidal(1, 0.1)] * 2, 11, program.controls + ZERO, rows)
    assert runs.lanes.failed[:2].tolist() == [-1, 8]
    assert record[-1, 0, 0] == pytest.approx(np.sqrt(0.5))


@pytest.mark.parametrize("torque", [0.2, 0.7])
def test_rough_steps_stay_near_precise_ones_while_a_limit_comes_and_goes(torque):
    method = trapezoidal(6, 0.05)
    rough = stepped(pendulum, [0.0], [[torque]], replace(method, rough=range(1, len(method.lengths))))
    precise = stepped(pendulum, [0.0], [[torque]], method)
    assert 0 < np.abs(rough - precise)[:, :, 0].max() < batch.ROUGH_TOLERANCE
