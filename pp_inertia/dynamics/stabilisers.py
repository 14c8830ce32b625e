"""Stabilisers of PSS/E's library. Each gives what it adds to the exciter's input, from the values of its dyr record."""

from typing import NamedTuple

from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.controls import lag, lead_lag, second_order, washout
from pp_inertia.dynamics.records import Models

FREQUENCY_LAG_S = 0.02
"""How a stabiliser measures its bus's frequency. A longer lag smooths an event's jump in angle, and shifts phase."""

HIGHEST_ORDER = 8
"""Of the two exponents in PSS2A's ramp-tracking filter."""


class Inputs(NamedTuple):
    """What a stabiliser may measure, in pu."""

    speed: Signal
    bus_cycles: Signal
    """The bus's angle divided by rated angular frequency, so that its rate is in pu."""
    electrical_power: Signal
    mechanical_power: Signal
    voltage: Signal

    def chosen(self, code: float, remote_bus: float) -> Signal:
        """The change of the signal with this code in a record. The code 0 is none."""
        if code and (remote_bus or code not in range(1, 6)):
            raise ValueError("its signal is remote, or not one of 1 to 5")
        if code == 2:
            return washout(self.bus_cycles, FREQUENCY_LAG_S)
        accelerating = self.mechanical_power - self.electrical_power
        signals = {0: 0.0 * self.speed, 1: self.speed, 3: self.electrical_power, 4: accelerating, 5: self.voltage}
        return signals[round(code)].change


def _washout_or_lag(signal: Signal, gain_s: float, lag_s: float) -> Signal:
    """A washout; or, where its gain is zero, a lag."""
    return gain_s * washout(signal, lag_s) if gain_s else lag(signal, lag_s)


def _limited(signal: Signal, high: float, low: float) -> Signal:
    if not low <= 0 <= high:
        raise ValueError("its lower limit is above zero, or its upper one below")
    return signal.clip(low, high)


def _ieeest(
    inputs: Inputs, ICS: float, IB: float, A1: float, A2: float, A3: float, A4: float, A5: float, A6: float, T1: float,
    T2: float, T3: float, T4: float, T5: float, T6: float, KS: float, LSMAX: float, LSMIN: float,
) -> Signal:  # fmt: skip
    # The notch's numerator goes with the factor of the higher order.
    lower, higher = sorted([(A1, A2), (A3, A4)], key=lambda factor: factor[::-1])
    filtered = second_order(second_order(inputs.chosen(ICS, IB), (0.0, 0.0), lower), (A5, A6), higher)
    compensated = lead_lag(lead_lag(filtered, T1, T2), T3, T4)
    return _limited(_washout_or_lag(KS * compensated, T5, T6), LSMAX, LSMIN)


def _st2cut(
    inputs: Inputs, ICS1: float, IB1: float, ICS2: float, IB2: float, K1: float, K2: float, T1: float, T2: float,
    T3: float, T4: float, T5: float, T6: float, T7: float, T8: float, T9: float, T10: float, LSMAX: float, LSMIN: float,
) -> Signal:  # fmt: skip
    measured = lag(K1 * inputs.chosen(ICS1, IB1), T1) + lag(K2 * inputs.chosen(ICS2, IB2), T2)
    washed = _washout_or_lag(measured, T3, T4)
    return _limited(lead_lag(lead_lag(lead_lag(washed, T5, T6), T7, T8), T9, T10), LSMAX, LSMIN)


def _washed_out(signal: Signal, *lags_s: float) -> Signal:
    """Through T·s / (1 + T·s) for each T that is not zero."""
    for lag_s in filter(None, lags_s):
        signal = lag_s * washout(signal, lag_s)
    return signal


def _pss2a(
    inputs: Inputs, ICS1: float, IB1: float, ICS2: float, IB2: float, M: float, N: float, TW1: float, TW2: float,
    T6: float, TW3: float, TW4: float, T7: float, KS2: float, KS3: float, T8: float, T9: float, KS1: float, T1: float,
    T2: float, T3: float, T4: float, VSTMAX: float, VSTMIN: float,
) -> Signal:  # fmt: skip
    if not (0 <= M <= HIGHEST_ORDER and 0 <= N <= HIGHEST_ORDER):
        raise ValueError(f"its M and N are not from 0 to {HIGHEST_ORDER}")
    second = KS2 * lag(_washed_out(inputs.chosen(ICS2, IB2), TW3, TW4), T7)
    tracked = lag(_washed_out(inputs.chosen(ICS1, IB1), TW1, TW2), T6) + KS3 * second
    for order in range(round(M) * round(N)):  # ((1 + T8·s) / (1 + T9·s)^M)^N
        tracked = lead_lag(tracked, 0.0 if order % round(M) else T8, T9)
    return _limited(lead_lag(lead_lag(KS1 * (tracked - second), T1, T2), T3, T4), VSTMAX, VSTMIN)


def _stab2a(
    inputs: Inputs, K2: float, T2: float, K3: float, T3: float, K4: float, K5: float, T5: float, HLIM: float
) -> Signal:
    washed = -(K2**3) * _washed_out(inputs.electrical_power.change, T2, T2, T2)
    return _limited(K5**2 * lag(lag(K3 * lag(washed, T3) + K4 * washed, T5), T5), HLIM, -HLIM)


STABILISERS: Models = {
    "NONE": lambda inputs: 0.0 * inputs.speed,
    "IEEEST": _ieeest,
    "ST2CUT": _st2cut,
    "PSS2A": _pss2a,
    "STAB2A": _stab2a,
}
