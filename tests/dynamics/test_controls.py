"""Governors against their block diagrams, evaluated at a complex frequency."""

import pytest

from pp_inertia.dynamics.governors import governor

s = 0.3 + 1.1j


def lag(seconds):
    return 1 / (1 + seconds * s)


def ggov1(select):
    pid, turbine = 10 + 2 / s + 0.5 * s * lag(1), 1.5 * lag(0.1) / lag(0.05)
    back = {-2: 0.04, -1: 0.04 * lag(0.5)}.get(select, 0)
    values = f"{select} 1 0.04 1 .05 -.05 10 2 .5 1 1 .15 .5 1.5 .2 .1 .05 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1 0"
    return f"GGOV1 {values}", pid / (1 + pid * back) * lag(0.5) * turbine, 1.5 / 0.04 if back else 25


def hygov():
    flow, controller = 0.6 / 1.1 + 0.07, lag(0.05) * (1 + 5 * s) / (0.4 * 5 * s)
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
    built = governor(record, 0.6, 100)
    found = built.top(s) / built.bottom(s)
    if servo := built.servo:
        found *= lag(servo.lag_s) * servo.turbine.top(s) / servo.turbine.bottom(s)
    assert found == pytest.approx(response, rel=1e-10)
    assert built.gain == pytest.approx(gain)
