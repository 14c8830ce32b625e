"""The blocks of which controls are drawn.

A block passes on the change of its input. Its output starts at `rest`, and its limits are widened to include that.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pp_inertia.common.arrays import Number
from pp_inertia.dae.equations import FAR, Signal, Value

REGULATOR_LEAD_S = 0.05
"""It gives a voltage regulator a proportional gain. With none, a grid of mostly converters has no solution in the
instant after a trip, and seems to collapse."""
SHORTEST_LAG_S = 0.002
"""Stands in for a lag of zero that an equation divides by. A shorter one is truer, and stiffer."""
SHORT_DELAY_S = 0.1
"""Up to this, a delay is taken as a lag. The truer form would swing faster than the steps can follow."""

Limits = tuple[Value, Value]
"""Low and high. If they leave no room, as two zeros do, they are taken as not given."""
UNLIMITED = (-math.inf, math.inf)
Curve = tuple[float, float, float, float]
"""Two points of a saturation curve: E1, S1, E2 and S2."""


def _at_rest(value: Value) -> Number:
    return value.rest if isinstance(value, Signal) else value


def _around(rest: Number, limits: Limits) -> Limits:
    """Return the limits, widened to include the value at rest."""
    if limits is UNLIMITED:
        return limits
    low, high = limits
    not_given = np.greater_equal(_at_rest(low), _at_rest(high))
    if not_given.all():
        return UNLIMITED
    down = np.minimum(rest - _at_rest(low), 0.0) - FAR * not_given
    up = np.maximum(rest - _at_rest(high), 0.0) + FAR * not_given
    return low + down, high + up


def limiter(signal: Signal, limits: Limits, rest: Number = 0.0) -> Signal:
    return (rest + signal.change).clip(*_around(rest, limits))


def state(like: Signal, rest: Number = 0.0, limits: Limits = UNLIMITED) -> Signal:
    """A new one among the equations of `like`, whose rate `integrate` gives."""
    return like.equations.state(rest, *_around(rest, limits))


def integrate(variable: Signal, rate: Signal) -> Signal:
    variable.equations.integrate(variable, rate)
    return variable


def lag(
    signal: Signal, lag_s: float, rest: Number = 0.0, limits: Limits = UNLIMITED, rates: Limits = UNLIMITED
) -> Signal:
    """1 / (1 + lag_s·s), without wind-up."""
    if not lag_s:
        return limiter(signal, limits, rest)
    output = state(signal, rest, limits)
    return integrate(output, limiter((signal - output) / lag_s, rates))


def lead_lag(signal: Signal, lead_s: float, lag_s: float, rest: Number = 0.0, limits: Limits = UNLIMITED) -> Signal:
    """(1 + lead_s·s) / (1 + lag_s·s), without wind-up. Without its lag, the block is bypassed."""
    if not lag_s or lead_s == lag_s:
        return limiter(signal, limits, rest)
    share = lead_s / lag_s
    return limiter(share * signal + (1 - share) * lag(signal, lag_s, rest, limits), limits, rest)


def voltage_droop(voltage: Signal, mvar_per_pu: Number, lag_s: float, room: Limits) -> Signal:
    """Return the change of reactive power −gain·(ΔV/V)·(1 + Tl·s) / (1 + T·s), within the `room` that it has."""
    low, high = room
    acts = np.less(_at_rest(low), _at_rest(high)) & np.greater(mvar_per_pu, 0)
    if not acts.any():
        return 0.0 * voltage
    error = -voltage.change / voltage.rest
    pu_per_mvar = acts / np.where(acts, mvar_per_pu, 1.0)
    lagged = lag(error, lag_s, 0.0, (low * pu_per_mvar, high * pu_per_mvar))
    at_once = REGULATOR_LEAD_S / max(lag_s, REGULATOR_LEAD_S)
    return (mvar_per_pu * (at_once * error + (1 - at_once) * lagged)).clip(low, high)


def washout(signal: Signal, lag_s: float) -> Signal:
    """s / (1 + lag_s·s)."""
    lag_s = lag_s or SHORTEST_LAG_S
    return (signal.change - lag(signal, lag_s)) / lag_s


def second_order(signal: Signal, numerator: tuple[float, float], denominator: tuple[float, float]) -> Signal:
    """(1 + n1·s + n2·s²) / (1 + d1·s + d2·s²). Without a denominator, the block is bypassed."""
    n1, n2 = numerator
    d1, d2 = denominator
    if not d2:
        return lead_lag(signal, n1, d1)
    position = state(signal)
    speed = state(signal)
    acceleration = (signal.change - position - d1 * speed) / d2
    integrate(position, speed)
    integrate(speed, acceleration)
    return position + n1 * speed + n2 * acceleration


def delay(signal: Signal, delay_s: float) -> Signal:
    """exp(−delay_s·s), in Padé's form of the orders 1 and 2."""
    if delay_s <= SHORT_DELAY_S:
        return lag(signal, delay_s)
    return second_order(signal, (-delay_s / 3, 0.0), (2 * delay_s / 3, delay_s**2 / 6))


def pid(
    error: Signal, Kp: float, Ki: float, Kd: float = 0.0, Td: float = 0.0, limits: Limits = UNLIMITED,
    rest: Number = 0.0,
) -> Signal:  # fmt: skip
    """Kp + Ki/s + Kd·s / (1 + Td·s). The limits hold the sum, and keep the integral from winding up."""
    output = Kp * error
    if Ki:
        output += integrate(state(error, rest, limits), Ki * error)
    if Kd:
        output += Kd * washout(error, Td)
    return limiter(output, limits, rest)


def dead_band(signal: Signal, low: float, high: float) -> Signal:
    """What lies beyond it."""
    return signal.above(high) - signal.below(low) if low < high else signal


def stepped_dead_band(signal: Signal, width: float, step: float) -> Signal:
    """Return what lies beyond ±width, plus a step that stays until the output has come back to zero.

    The step is at most the width, with which the signal passes whole once it has left the band.
    """
    step = min(step, width)
    if not step:
        return dead_band(signal, -width, width)

    def beyond(side: Signal) -> Signal:
        outside = side.equations.remembered()
        excess = side - width + step * outside
        side.equations.remember(outside, excess.exceeds(0.0))
        return excess.above(0.0)

    return beyond(signal) - beyond(-signal)


def interpolated(signal: Signal, x: Sequence[float], y: Sequence[float]) -> Signal:
    """Along the lines through these points, of which the first and the last go on. x rises."""
    slopes = np.diff(y) / np.diff(x)
    bends = (float(bend) * signal.above(at) for bend, at in zip(np.diff(slopes), x[1:-1], strict=True) if bend)
    return signal.equations.total([y[0], float(slopes[0]) * (signal - x[0]), *bends])


def closed_loop(like: Signal, path: Callable[[Signal], Signal], rest: Number = 0.0) -> Signal:
    """The output of a path that is given its own output."""
    output = like.equations.unknown(rest)
    like.equations.balance(output, output - path(output))
    return output


def saturation(E: Signal, E1: float, S1: float, E2: float, S2: float) -> Signal:
    """S·E, which is the parabola B·(E − A)² through the factors S1 at E1 and S2 at E2. A point at 0 means none."""
    root_1 = math.sqrt(max(E1 * S1, 0.0))
    root_2 = math.sqrt(max(E2 * S2, 0.0))
    slope = (root_2 - root_1) / (E2 - E1) if E2 != E1 else 0.0
    if slope <= 0 or not (E1 and E2):
        return 0.0 * E
    root = slope * E.above(E1 - root_1 / slope)
    return root * root
