"""Exciters and stabilisers of PSS/E's library, linearised. Of their limits, only a stabiliser's output has one.

Each function takes the values of a dyr record in their order; an exciter's takes the field voltage in pu first.
An exciter's supply is constant: it follows neither the machine's voltage and current nor its speed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from pp_inertia.dynamics.transfer import Transfer, constant, lag, s, washout


@dataclass(frozen=True)
class Exciter:
    """From the error in voltage to the field voltage. The voltage is measured through a lag."""

    regulator: Transfer
    measuring_s: float = 0.0


def saturation(E: float, E1: float, S1: float, E2: float, S2: float) -> tuple[float, float]:
    """The factor S at E, and the slope of S·E, which is a parabola B·(E − A)² through the two points."""
    # √(S·E) is the straight line √B·(E − A).
    root_1 = math.sqrt(max(E1 * S1, 0.0))
    root_2 = math.sqrt(max(E2 * S2, 0.0))
    root_slope = (root_2 - root_1) / (E2 - E1) if E2 != E1 else 0.0
    root = max(root_1 + root_slope * (E - E1), 0.0) if root_slope > 0 else 0.0
    return root**2 / E, 2 * root * root_slope


def _lead_lag(lead_s: float, lag_s: float) -> Transfer:
    """Without its lag, the block is bypassed."""
    return lag(1.0, lag_s, lead_s) if lag_s else lag(1.0)


def _sexs(efd: float, *values: float) -> Exciter:
    TA_over_TB, TB, K, TE = values
    return Exciter(_lead_lag(TA_over_TB * TB, TB) * lag(K, TE))


def _exst1(efd: float, *values: float) -> Exciter:
    TR, _VIMAX, _VIMIN, TC, TB, KA, TA, _VRMAX, _VRMIN, _KC, KF, TF = values
    forward = _lead_lag(TC, TB) * lag(KA, TA)
    return Exciter(forward.fed_back(washout(KF, TF)), TR)


def _esst3a(efd: float, *values: float) -> Exciter:
    """The supply VB is that of the potential source at rated voltage, with no drop in the rectifier."""
    TR, _VIMAX, _VIMIN, KM, TC, TB, KA, TA, _VRMAX, _VRMIN = values[:10]
    KG, KP, _KI, VBMAX, _KC, _XL, _VGMAX, _THETAP, TM = values[10:]
    VB = min(KP, VBMAX)
    inner_loop = lag(KM * VB, TM).fed_back(lag(KG))
    return Exciter(_lead_lag(TC, TB) * lag(KA, TA) * inner_loop, TR)


def _dc_exciter(efd: float, *values: float) -> Exciter:
    """A DC commutator exciter. KE = 0 stands for the value that cancels the saturation at rest."""
    TR, KA, TA, TB, TC, _VRMAX, _VRMIN, KE, TE, KF, TF, _switch, E1, SE1, E2, SE2 = values
    factor, slope = saturation(efd, E1, SE1, E2, SE2)
    if not KE:
        KE = -factor
    generator = Transfer(constant(1.0), KE + slope + TE * s)
    forward = _lead_lag(TC, TB) * lag(KA, TA) * generator
    return Exciter(forward.fed_back(washout(KF, TF)), TR)


def _ieeet1(efd: float, *values: float) -> Exciter:
    """A DC exciter without the lead-lag TC, TB."""
    TR, KA, TA, *rest = values
    return _dc_exciter(efd, TR, KA, TA, 0.0, 0.0, *rest)


EXCITERS: dict[str, tuple[Callable[..., Exciter], int]] = {
    "NONE": (lambda efd: Exciter(lag(0.0)), 0),
    "SEXS": (_sexs, 4),
    "SCRX": (_sexs, 4),
    "EXST1": (_exst1, 12),
    "ESST3A": (_esst3a, 19),
    "EXDC2": (_dc_exciter, 16),
    "ESDC1A": (_dc_exciter, 16),
    "ESDC2A": (_dc_exciter, 16),
    "IEEEX1": (_dc_exciter, 16),
    "IEEET1": (_ieeet1, 14),
}
"""With the number of values that each reads."""


class Signal(IntEnum):
    """A stabiliser's input, by its code in a record."""

    SPEED = 1
    BUS_FREQUENCY = 2
    ELECTRICAL_POWER = 3
    ACCELERATING_POWER = 4
    BUS_VOLTAGE = 5


@dataclass(frozen=True)
class Stabiliser:
    """The paths from its signals to the exciter's input, and the limits on their sum in pu."""

    paths: Sequence[tuple[Signal, Transfer]] = ()
    high: float = math.inf
    low: float = -math.inf

    def __post_init__(self) -> None:
        if not self.low <= 0 <= self.high:
            raise ValueError("its LSMIN is above zero, or its LSMAX below")


def _path(code: float, remote_bus: float, transfer: Transfer) -> list[tuple[Signal, Transfer]]:
    """One path, or none for the code 0."""
    if not code:
        return []
    if remote_bus or code not in list(Signal):
        raise ValueError("its signal is remote, or not one of 1 to 5")
    return [(Signal(round(code)), transfer)]


def _washout_or_lag(gain_s: float, lag_s: float) -> Transfer:
    """A washout; or, where its gain is zero, a lag."""
    return washout(gain_s, lag_s) if gain_s else lag(1.0, lag_s)


def _ieeest(*values: float) -> Stabiliser:
    code, remote_bus, A1, A2, A3, A4, A5, A6, T1, T2, T3, T4, T5, T6, KS, LSMAX, LSMIN = values
    notch = Transfer(KS * (1 + A5 * s + A6 * s**2), (1 + A1 * s + A2 * s**2) * (1 + A3 * s + A4 * s**2))
    transfer = notch * _lead_lag(T1, T2) * _lead_lag(T3, T4) * _washout_or_lag(T5, T6)
    return Stabiliser(_path(code, remote_bus, transfer), high=LSMAX, low=LSMIN)


def _st2cut(*values: float) -> Stabiliser:
    code_1, remote_bus_1, code_2, remote_bus_2 = values[:4]
    K1, K2, T1, T2, T3, T4, T5, T6, T7, T8, T9, T10, LSMAX, LSMIN = values[4:]
    shared = _washout_or_lag(T3, T4) * _lead_lag(T5, T6) * _lead_lag(T7, T8) * _lead_lag(T9, T10)
    first = _path(code_1, remote_bus_1, lag(K1, T1) * shared)
    second = _path(code_2, remote_bus_2, lag(K2, T2) * shared)
    return Stabiliser(first + second, high=LSMAX, low=LSMIN)


STABILISERS: dict[str, tuple[Callable[..., Stabiliser], int]] = {
    "NONE": (Stabiliser, 0),
    "IEEEST": (_ieeest, 17),
    "ST2CUT": (_st2cut, 18),
}
"""With the number of values that each reads."""
