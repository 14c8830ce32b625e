"""Turbine governors of PSS/E's library, linearised: from a fall in speed to a rise in power, both per unit.

Each function takes the unit's output in pu, its rating in MVA, and the values of a dyr record in their order. Dead
bands and load controllers are left out, and so are rate limits other than IEEEG1's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import Polynomial

from pp_inertia.dynamics.transfer import Transfer, from_record, s


@dataclass(frozen=True)
class Servo:
    """A valve that follows through a lag, at limited rates in pu/s, and the turbine behind it."""

    lag_s: float
    rates: tuple[float, float]
    turbine: Transfer


@dataclass(frozen=True)
class Governor:
    """The transfer function top(s) / bottom(s), followed by the servo if there is one."""

    top: Polynomial = field(default_factory=lambda: 0 * s)
    bottom: Polynomial = field(default_factory=lambda: 1 + 0 * s)
    low: float = -math.inf
    high: float = math.inf
    """The limits of the output."""
    damping: float = 0.0
    """What acts at once, and beyond the limits too."""
    feedback: tuple[float, float] = (0.0, 1.0)
    """A droop on the electrical power, and the lag with which that is measured."""
    servo: Servo | None = None

    @property
    def gain(self) -> float:
        """In the steady state: one over the droop."""
        bottom = self.bottom(0) + self.feedback[0] * self.top(0)
        return float(self.top(0) / bottom) if bottom else math.inf

    def scaled(self, factor: float) -> "Governor":
        return replace(self, top=self.top * factor, feedback=(self.feedback[0] / (factor or 1), self.feedback[1]))


def _tgov1(
    p: float, mva: float, R: float, T1: float, high: float, low: float, T2: float, T3: float, Dt: float
) -> Governor:
    return Governor((1 + T2 * s) * (1 / R), (1 + T1 * s) * (1 + T3 * s), low, high, Dt)


def _gast(p: float, mva: float, *values: float) -> Governor:
    R, T1, T2, _, AT, _, high, low, Dt = values
    return Governor(1 / R + 0 * s, (1 + T1 * s) * (1 + T2 * s), low, min(high, AT), Dt)  # AT: the temperature limit


def _hygov(p: float, mva: float, *values: float) -> Governor:
    R, r, Tr, Tf, Tg, _, high, low, Tw, At, Dturb, qNL = values
    flow = max(p, 0.0) / At + qNL
    gate = (r * Tr * s * (1 + Tf * s) + R * (1 + Tr * s)) * (1 + Tg * s)
    # The water column answers an opening gate with less power at first.
    top = At * (1 + Tr * s) * (1 - (flow - qNL) * Tw * s)
    return Governor(top, gate * (1 + flow * Tw / 2 * s), At * (low - qNL), At * (high - qNL), Dturb * flow)


def _stages(lags: Sequence[float], shares: Sequence[float]) -> tuple[Polynomial, Polynomial]:
    """A steam turbine, which gives a share of its power after each lag."""
    top, bottom = 0 * s, 1 + 0 * s
    for lag, share in zip(reversed(lags), reversed(shares), strict=True):
        if share or top.coef.any():
            top, bottom = top + share * bottom, bottom * (1 + lag * s)
    return top, bottom


def _ieesgo(p: float, mva: float, *values: float) -> Governor:
    T1, T2, T3, T4, T5, T6, K1, K2, K3, high, low = values
    top, bottom = _stages([T4, T5, T6], [1 - K2, K2 * (1 - K3), K2 * K3])
    return Governor(K1 * (1 + T2 * s) * top, (1 + T1 * s) * (1 + T3 * s) * bottom, low, high)


def _ieeeg1(p: float, mva: float, *values: float) -> Governor:
    """The power of a second shaft counts for the first."""
    (K, T1, T2, T3, opening, closing, high, low), stages = values[2:10], np.reshape(values[10:], (4, 3))
    whole, own = float(stages[:, 1:].sum()), float(stages[:, 1].sum()) or 1.0
    top, bottom = _stages(stages[:, 0].tolist(), [share / whole for share in stages[:, 1:].sum(axis=1).tolist()])
    rates = (-abs(closing) * whole or -math.inf, abs(opening) * whole or math.inf)
    servo = Servo(T3 or 0.01, rates, Transfer(top, bottom))
    return Governor(K * whole * (1 + T2 * s), 1 + T1 * s, low * own, high * own, servo=servo)


def _ggov1(p: float, mva: float, *values: float) -> Governor:
    select, _, R, Tpelec, _, _, Kp, Ki, Kd, Td, high, low, Tact, Kturb, Wfnl, Tb, Tc = values[:17]
    load_limit, Dm, base = values[21], values[22], values[29] / mva or 1.0
    whole, filtered = s ** bool(Ki), 1 + Td * bool(Kd) * s
    pid = (Kp * whole + Ki) * filtered + Kd * s * whole
    # The droop acts on the electrical power (1), the valve's stroke (−1), the controller's output (−2), or not at all.
    valve = (whole * filtered + R * (select == -2) * pid) * (1 + Tact * s) + R * (select == -1) * pid
    limits = base * Kturb * (low - Wfnl), base * min(Kturb * (high - Wfnl), load_limit or math.inf)
    feedback = (R / base * (select == 1), Tpelec or 0.01)
    return Governor(base * Kturb * pid * (1 + Tc * s), valve * (1 + Tb * s), *limits, base * max(Dm, 0.0), feedback)


MODELS: dict[str, tuple[Callable[..., Governor], int]] = {
    "NONE": (lambda p, mva: Governor(), 0),
    "TGOV1": (_tgov1, 7),
    "GAST": (_gast, 9),
    "HYGOV": (_hygov, 12),
    "IEESGO": (_ieesgo, 11),
    "IEEEG1": (_ieeeg1, 22),
    "GGOV1": (_ggov1, 30),
}
"""With the number of values that each reads."""


def governor(record: str, p_pu: float, mva: float) -> Governor:
    """From a text such as 'TGOV1 0.05 0.5 1 0 2.1 7 0', or 'none'. Raises a ValueError that says what is wrong."""
    built = from_record(MODELS, record, p_pu, mva)
    if not 0 <= built.gain < math.inf:
        raise ValueError("it has no positive droop")
    return built
