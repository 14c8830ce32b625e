"""Exciters and stabilisers of PSS/E's library, linearised. Of their limits, only a stabiliser's output has one.

Each function takes the values of a dyr record in their order; an exciter's takes the field voltage in pu first.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pp_inertia.dynamics.transfer import Transfer, lag, s, washout


@dataclass(frozen=True)
class Exciter:
    """From the error in voltage to the field voltage. The voltage is measured through a lag."""

    regulator: Transfer
    measuring_s: float = 0.0


def _lead(top_s: float, bottom_s: float) -> Transfer:
    """Without its lag, the block is bypassed."""
    return lag(1.0, bottom_s, top_s if bottom_s else 0.0)


def _sexs(efd: float, ratio: float, TB: float, K: float, TE: float) -> Exciter:
    return Exciter(_lead(ratio * TB, TB) * lag(K, TE))


def _exst1(efd: float, *values: float) -> Exciter:
    TR, _, _, TC, TB, KA, TA, _, _, _, KF, TF = values
    return Exciter((_lead(TC, TB) * lag(KA, TA)).fed_back(washout(KF, TF)), TR)


def _esst3a(efd: float, *values: float) -> Exciter:
    TR, _, _, KM, TC, TB, KA, TA, _, _, KG, KP, _, most, _, _, _, _, TM = values
    return Exciter(_lead(TC, TB) * lag(KA, TA) * lag(KM * min(KP, most), TM).fed_back(lag(KG)), TR)


def saturation(E: float, E1: float, S1: float, E2: float, S2: float) -> tuple[float, float]:
    """The factor S at E, and the slope of S·E, which is a parabola B·(E − A)² through the two points."""
    first, second = math.sqrt(max(E1 * S1, 0.0)), math.sqrt(max(E2 * S2, 0.0))
    rise = (second - first) / (E2 - E1) if E2 != E1 else 0.0
    root = max(first + rise * (E - E1), 0.0) * (rise > 0)
    return root**2 / E, 2 * root * rise


def _rotating(efd: float, *values: float) -> Exciter:
    """KE = 0 stands for the value that cancels the saturation at rest."""
    TR, KA, TA, TB, TC, _, _, KE, TE, KF, TF = values[:11]
    factor, rise = saturation(efd, *values[12:])
    machine = Transfer(1 + 0 * s, (KE or -factor) + rise + TE * s)
    return Exciter((_lead(TC, TB) * lag(KA, TA) * machine).fed_back(washout(KF, TF)), TR)


def _ieeet1(efd: float, *values: float) -> Exciter:
    return _rotating(efd, *values[:3], 0.0, 0.0, *values[3:])


EXCITERS: dict[str, tuple[Callable[..., Exciter], int]] = {
    "NONE": (lambda efd: Exciter(lag(0.0)), 0),
    "SEXS": (_sexs, 4),
    "SCRX": (_sexs, 4),
    "EXST1": (_exst1, 12),
    "ESST3A": (_esst3a, 19),
    "EXDC2": (_rotating, 16),
    "ESDC1A": (_rotating, 16),
    "ESDC2A": (_rotating, 16),
    "IEEEX1": (_rotating, 16),
    "IEEET1": (_ieeet1, 14),
}
"""With the number of values that each reads."""


@dataclass(frozen=True)
class Stabiliser:
    paths: Sequence[tuple[int, Transfer]] = ()
    """To the exciter's input, by signal: 1 speed, 2 bus frequency, 3 power, 4 accelerating power, 5 voltage."""
    high: float = math.inf
    low: float = -math.inf

    def __post_init__(self) -> None:
        if not self.low <= 0 <= self.high:
            raise ValueError("its LSMIN is above zero, or its LSMAX below")


def _path(signal: float, remote: float, transfer: Transfer) -> list[tuple[int, Transfer]]:
    if signal and (remote or signal not in range(1, 6)):
        raise ValueError("its signal is remote, or not one of 1 to 5")
    return [(round(signal), transfer)] * bool(signal)


def _reset(top_s: float, bottom_s: float) -> Transfer:
    """A washout; or, where its gain is zero, a lag."""
    return washout(top_s, bottom_s) if top_s else lag(1.0, bottom_s)


def _ieeest(*values: float) -> Stabiliser:
    signal, remote, A1, A2, A3, A4, A5, A6, T1, T2, T3, T4, T5, T6, KS, *limits = values
    notch = Transfer(KS * (1 + A5 * s + A6 * s**2), (1 + A1 * s + A2 * s**2) * (1 + A3 * s + A4 * s**2))
    return Stabiliser(_path(signal, remote, notch * _lead(T1, T2) * _lead(T3, T4) * _reset(T5, T6)), *limits)


def _st2cut(*values: float) -> Stabiliser:
    first, remote, second, other, K1, K2, T1, T2, T3, T4, T5, T6, T7, T8, T9, T10, *limits = values
    shared = _reset(T3, T4) * _lead(T5, T6) * _lead(T7, T8) * _lead(T9, T10)
    paths = _path(first, remote, lag(K1, T1) * shared) + _path(second, other, lag(K2, T2) * shared)
    return Stabiliser(paths, *limits)


STABILISERS: dict[str, tuple[Callable[..., Stabiliser], int]] = {
    "NONE": (Stabiliser, 0),
    "IEEEST": (_ieeest, 17),
    "ST2CUT": (_st2cut, 18),
}
