"""Turbine governors of PSS/E's library, with their limits on position and rate. Values are those of a dyr record.

Dead bands, load controllers and limiters of temperature and acceleration are left out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.controls import (
    SHORTEST_LAG_S,
    Limits,
    Models,
    closed_loop,
    from_record,
    integrate,
    lag,
    lead_lag,
    limiter,
    pid,
    state,
)

LEAST_GATE = 0.01
"""A hydro gate counts as open this far, since the head is the square of the flow divided by it."""
LEAST_ROOM = 1e-9
"""Between the limits of a valve that cannot move. Equal limits would stand for none."""

# What GGOV1's droop acts on, by its Rselect. With any other value there is no droop.
_ELECTRICAL_POWER = 1
_VALVE_STROKE = -1
_CONTROLLER_OUTPUT = -2


class Unit(NamedTuple):
    p_pu: float
    mva: float


class Shaft(NamedTuple):
    """What a governor sees, in pu on the machine's rating. Signals are changes."""

    error: Signal
    """The fall in speed, as the droop acts on it."""
    speed: Signal
    electrical_power: Signal
    down: float
    up: float
    """How far the steady power can move."""

    def room(self, power_per_stroke: float = 1.0) -> Limits:
        """How far a valve can."""
        return self.down / power_per_stroke - LEAST_ROOM, self.up / power_per_stroke


class Turbine(NamedTuple):
    gain: float
    """In the steady state: one over the droop."""
    low: float
    high: float
    """The limits of the steady power."""
    power: Callable[[Shaft], Signal]
    """Gives the change of the mechanical power."""


def _lead(signal: Signal, lead_s: float, lag_s: float) -> Signal:
    """A lead-lag whose lead acts even if its lag is zero."""
    return lead_lag(signal, lead_s, lag_s or (SHORTEST_LAG_S if lead_s else 0.0))


def _tgov1(unit: Unit, R: float, T1: float, VMAX: float, VMIN: float, T2: float, T3: float, Dt: float) -> Turbine:
    def power(shaft: Shaft) -> Signal:
        return _lead(lag(shaft.error / R, T1, limits=shaft.room()), T2, T3) - Dt * shaft.speed

    return Turbine(1 / R, VMIN, VMAX, power)


def _gast(
    unit: Unit, R: float, T1: float, T2: float, T3: float, AT: float, KT: float, VMAX: float, VMIN: float, Dturb: float
) -> Turbine:
    """AT is the load that the exhaust temperature allows."""

    def power(shaft: Shaft) -> Signal:
        return lag(lag(shaft.error / R, T1, limits=shaft.room()), T2) - Dturb * shaft.speed

    return Turbine(1 / R, VMIN, min(VMAX, AT), power)


def _hygov(
    unit: Unit, R: float, r: float, Tr: float, Tf: float, Tg: float, VELM: float, GMAX: float, GMIN: float, Tw: float,
    At: float, Dturb: float, qNL: float,
) -> Turbine:  # fmt: skip
    opening = max(max(unit.p_pu, 0.0) / At + qNL, LEAST_GATE)
    filter_s = Tf or SHORTEST_LAG_S
    reset_s = Tr or SHORTEST_LAG_S
    temporary_droop = r or SHORTEST_LAG_S

    def power(shaft: Shaft) -> Signal:
        error = state(shaft.speed)
        demand = state(shaft.speed, limits=shaft.room(At))
        error_rate = (shaft.error - R * demand - error) / filter_s
        integrate(error, error_rate)
        integrate(demand, limiter((error_rate + error / reset_s) / temporary_droop, (-VELM, VELM)))
        gate = lag(demand, Tg, opening).clip(low=LEAST_GATE / 2)
        flow = state(shaft.speed, opening)
        speed_of_water = flow / gate
        head = speed_of_water * speed_of_water
        integrate(flow, (1 - head) / (Tw or SHORTEST_LAG_S))
        return (At * head * (flow - qNL) - Dturb * gate * shaft.speed).change

    return Turbine(At / R, At * (GMIN - qNL), At * (GMAX - qNL), power)


def _steam_turbine(steam: Signal, lags_s: Sequence[float], shares: Sequence[float]) -> Signal:
    """Stages in series, each of which gives a share of the power after its lag."""
    power = 0.0 * steam
    for stage, (lag_s, share) in enumerate(zip(lags_s, shares, strict=True)):
        if any(shares[stage:]):
            steam = lag(steam, lag_s)
            power += share * steam
    return power


def _ieesgo(
    unit: Unit, T1: float, T2: float, T3: float, T4: float, T5: float, T6: float, K1: float, K2: float, K3: float,
    PMAX: float, PMIN: float,
) -> Turbine:  # fmt: skip
    def power(shaft: Shaft) -> Signal:
        valve = limiter(_lead(lag(K1 * shaft.error, T1), T2, T3), shaft.room())
        return _steam_turbine(valve, [T4, T5, T6], [1 - K2, K2 * (1 - K3), K2 * K3])

    return Turbine(K1, PMIN, PMAX, power)


def _ieeeg1(
    unit: Unit, JBUS: float, M: float, K: float, T1: float, T2: float, T3: float, Uo: float, Uc: float, PMAX: float,
    PMIN: float, T4: float, K1: float, K2: float, T5: float, K3: float, K4: float, T6: float, K5: float, K6: float,
    T7: float, K7: float, K8: float,
) -> Turbine:  # fmt: skip
    """The power of a second shaft counts for the first. A rate limit of zero stands for none."""
    shares = [K1 + K2, K3 + K4, K5 + K6, K7 + K8]
    first_shaft = K1 + K3 + K5 + K7 or 1.0
    stroke_per_power = 1 / sum(shares)
    rates = (-abs(Uc) or -math.inf, abs(Uo) or math.inf)

    def power(shaft: Shaft) -> Signal:
        demand = _lead(K * shaft.error, T2, T1)
        valve = lag(demand, T3 or SHORTEST_LAG_S, limits=shaft.room(1 / stroke_per_power), rates=rates)
        return _steam_turbine(valve, [T4, T5, T6, T7], shares)

    return Turbine(K * sum(shares), PMIN * first_shaft, PMAX * first_shaft, power)


def _ggov1(
    unit: Unit, Rselect: float, Flag: float, R: float, Tpelec: float, maxerr: float, minerr: float, Kpgov: float,
    Kigov: float, Kdgov: float, Tdgov: float, Vmax: float, Vmin: float, Tact: float, Kturb: float, Wfnl: float,
    Tb: float, Tc: float, Teng: float, Tfload: float, Kpload: float, Kiload: float, Ldref: float, Dm: float,
    Ropen: float, Rclose: float, Kimw: float, Aset: float, Ka: float, Ta: float, Trate: float,
) -> Turbine:  # fmt: skip
    """The record is per unit of the turbine's rating Trate in MW, or of the machine's if that is zero."""
    base = Trate / unit.mva or 1.0
    droop_per_stroke = {_ELECTRICAL_POWER: R * Kturb, _VALVE_STROKE: R, _CONTROLLER_OUTPUT: R}.get(round(Rselect), 0.0)
    error_per_stroke = droop_per_stroke + (0.0 if Kigov else 1 / Kpgov)
    rates = (-abs(Rclose) or -math.inf, abs(Ropen) or math.inf)

    def power(shaft: Shaft) -> Signal:
        def controller(fed_back: Signal) -> Signal:
            error = limiter(shaft.error - R * fed_back, (minerr, maxerr))
            return pid(error, Kpgov, Kigov, Kdgov, Tdgov, shaft.room(base * Kturb))

        def actuator(demand: Signal) -> Signal:
            return lag(demand, Tact or SHORTEST_LAG_S, rates=rates)

        if Rselect == _VALVE_STROKE:
            stroke = closed_loop(shaft.speed, lambda stroke: actuator(controller(stroke)))
        elif Rselect == _CONTROLLER_OUTPUT:
            stroke = actuator(closed_loop(shaft.speed, controller))
        else:
            measured = lag(shaft.electrical_power / base, Tpelec)
            stroke = actuator(controller(measured if Rselect == _ELECTRICAL_POWER else 0.0 * measured))
        return base * (_lead(Kturb * stroke, Tc, Tb) - max(Dm, 0.0) * shaft.speed)

    gain = base * Kturb / error_per_stroke if error_per_stroke else math.inf
    return Turbine(gain, base * Kturb * (Vmin - Wfnl), base * min(Kturb * (Vmax - Wfnl), Ldref or math.inf), power)


GOVERNORS: Models = {
    "NONE": lambda unit: Turbine(0.0, -math.inf, math.inf, lambda shaft: 0.0 * shaft.speed),
    "TGOV1": _tgov1,
    "GAST": _gast,
    "HYGOV": _hygov,
    "IEESGO": _ieesgo,
    "IEEEG1": _ieeeg1,
    "GGOV1": _ggov1,
}


def turbine(record: str, p_pu: float, mva: float) -> Turbine:
    """From a text such as 'TGOV1 0.05 0.5 1 0 2.1 7 0', or 'none'. Raises a ValueError that says what is wrong."""
    built: Turbine = from_record(GOVERNORS, record, Unit(p_pu, mva))
    if not 0 <= built.gain < math.inf:
        raise ValueError("it has no positive droop")
    return built


@dataclass(frozen=True)
class Governor:
    record: str = "none"
    factor: float = 1.0
    """On the record's response to speed."""
    limits: tuple[float, float] | None = None
    """Of the power in pu, in place of the record's."""

    def room(self, p_pu: float, mva: float) -> tuple[float, float]:
        """How far its steady power can fall and rise from here."""
        built = turbine(self.record, p_pu, mva)
        low, high = self.limits or (built.low, built.high)
        return low - p_pu, high - p_pu

    def power(self, speed: Signal, electrical_power: Signal, mva: float) -> Signal:
        """The change of the mechanical power."""
        p_pu = electrical_power.rest
        down, up = self.room(p_pu, mva)
        shaft = Shaft(-self.factor * speed, speed, electrical_power.change, min(down, 0.0), max(up, 0.0))
        return turbine(self.record, p_pu, mva).power(shaft)
