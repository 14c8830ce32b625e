"""Turbine governors of PSS/E's library, linearised: from a fall in speed to a rise in power, both per unit.

Each function takes the unit's output in pu, its rating in MVA, and the values of a dyr record in their order. Dead
bands and load controllers are left out, and so are rate limits other than IEEEG1's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import Polynomial

from pp_inertia.dynamics.transfer import Transfer, constant, from_record, s

FALLBACK_LAG_S = 0.01
"""For a servo or a power transducer whose record has no lag. A shorter one is truer, and stiffer."""

# What GGOV1's droop acts on, by its Rselect. With any other value there is no droop.
_ELECTRICAL_POWER = 1
_VALVE_STROKE = -1
_CONTROLLER_OUTPUT = -2


@dataclass(frozen=True)
class Servo:
    """A valve that follows through a lag, at limited rates in pu/s, and the turbine behind it."""

    lag_s: float
    rates: tuple[float, float]
    turbine: Transfer


@dataclass(frozen=True)
class Governor:
    """The transfer function numerator(s) / denominator(s), followed by the servo if there is one."""

    numerator: Polynomial = field(default_factory=lambda: constant(0.0))
    denominator: Polynomial = field(default_factory=lambda: constant(1.0))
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
        power_droop, _ = self.feedback
        closed_loop = self.denominator(0) + power_droop * self.numerator(0)
        return float(self.numerator(0) / closed_loop) if closed_loop else math.inf

    def scaled(self, factor: float) -> "Governor":
        """With `factor` times the response, and the same lags and limits."""
        power_droop, measuring_s = self.feedback
        if factor:
            power_droop /= factor
        return replace(self, numerator=self.numerator * factor, feedback=(power_droop, measuring_s))


def _tgov1(p: float, mva: float, *values: float) -> Governor:
    R, T1, VMAX, VMIN, T2, T3, Dt = values
    numerator = (1 + T2 * s) * (1 / R)
    denominator = (1 + T1 * s) * (1 + T3 * s)
    return Governor(numerator, denominator, low=VMIN, high=VMAX, damping=Dt)


def _gast(p: float, mva: float, *values: float) -> Governor:
    """AT is the load that the exhaust temperature allows."""
    R, T1, T2, _T3, AT, _KT, VMAX, VMIN, Dturb = values
    return Governor(constant(1 / R), (1 + T1 * s) * (1 + T2 * s), low=VMIN, high=min(VMAX, AT), damping=Dturb)


def _hygov(p: float, mva: float, *values: float) -> Governor:
    R, r, Tr, Tf, Tg, _VELM, GMAX, GMIN, Tw, At, Dturb, qNL = values
    flow = max(p, 0.0) / At + qNL
    gate = (r * Tr * s * (1 + Tf * s) + R * (1 + Tr * s)) * (1 + Tg * s)
    # The water column answers an opening gate with less power at first.
    numerator = At * (1 + Tr * s) * (1 - (flow - qNL) * Tw * s)
    denominator = gate * (1 + flow * Tw / 2 * s)
    return Governor(numerator, denominator, low=At * (GMIN - qNL), high=At * (GMAX - qNL), damping=Dturb * flow)


def _steam_turbine(lags_s: Sequence[float], shares: Sequence[float]) -> Transfer:
    """Stages in series, each of which gives a share of the power after its lag. Idle last stages are left out."""
    numerator = constant(0.0)
    denominator = constant(1.0)
    for lag_s, share in zip(reversed(lags_s), reversed(shares), strict=True):
        if share or numerator.coef.any():
            numerator = numerator + share * denominator
            denominator = denominator * (1 + lag_s * s)
    return Transfer(numerator, denominator)


def _ieesgo(p: float, mva: float, *values: float) -> Governor:
    T1, T2, T3, T4, T5, T6, K1, K2, K3, PMAX, PMIN = values
    turbine = _steam_turbine([T4, T5, T6], [1 - K2, K2 * (1 - K3), K2 * K3])
    numerator = K1 * (1 + T2 * s) * turbine.numerator
    denominator = (1 + T1 * s) * (1 + T3 * s) * turbine.denominator
    return Governor(numerator, denominator, low=PMIN, high=PMAX)


def _ieeeg1(p: float, mva: float, *values: float) -> Governor:
    """The power of a second shaft counts for the first. A rate limit of zero stands for none."""
    K, T1, T2, T3, Uo, Uc, PMAX, PMIN = values[2:10]
    stages = np.reshape(values[10:], (4, 3))  # each has a lag, and its shares on the first and the second shaft
    shares = stages[:, 1:]
    both_shafts = float(shares.sum())
    first_shaft = float(shares[:, 0].sum()) or 1.0
    turbine = _steam_turbine(stages[:, 0].tolist(), [share / both_shafts for share in shares.sum(axis=1).tolist()])
    closing = -abs(Uc) * both_shafts or -math.inf
    opening = abs(Uo) * both_shafts or math.inf
    return Governor(
        K * both_shafts * (1 + T2 * s),
        1 + T1 * s,
        low=PMIN * first_shaft,
        high=PMAX * first_shaft,
        servo=Servo(T3 or FALLBACK_LAG_S, (closing, opening), turbine),
    )


def _pid(Kp: float, Ki: float, Kd: float, Td: float) -> Transfer:
    """Kp + Ki/s + Kd·s / (1 + Td·s), with no state for a part whose gain is zero."""
    integrator = s if Ki else constant(1.0)
    derivative_lag = 1 + Td * s if Kd else constant(1.0)
    numerator = (Kp * integrator + Ki) * derivative_lag + Kd * s * integrator
    return Transfer(numerator, integrator * derivative_lag)


def _ggov1(p: float, mva: float, *values: float) -> Governor:
    """The record is per unit of the turbine's rating Trate in MW, or of the machine's if that is zero."""
    Rselect, _Flag, R, Tpelec, _maxerr, _minerr, Kp, Ki, Kd, Td, Vmax, Vmin, Tact, Kturb, Wfnl, Tb, Tc = values[:17]
    Ldref, Dm = values[21:23]
    Trate = values[29]
    base = Trate / mva or 1.0
    pid = _pid(Kp, Ki, Kd, Td)

    # The denominator from the error in speed to the valve's stroke, with the droop's loop closed.
    valve = pid.denominator
    if Rselect == _CONTROLLER_OUTPUT:
        valve = valve + R * pid.numerator
    valve = valve * (1 + Tact * s)
    if Rselect == _VALVE_STROKE:
        valve = valve + R * pid.numerator
    power_droop = R / base if Rselect == _ELECTRICAL_POWER else 0.0

    return Governor(
        base * Kturb * pid.numerator * (1 + Tc * s),
        valve * (1 + Tb * s),
        low=base * Kturb * (Vmin - Wfnl),
        high=base * min(Kturb * (Vmax - Wfnl), Ldref or math.inf),
        damping=base * max(Dm, 0.0),
        feedback=(power_droop, Tpelec or FALLBACK_LAG_S),
    )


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
