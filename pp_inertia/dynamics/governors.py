"""Turbine governors of PSS/E's library, with their limits on position and rate. Values are those of a dyr record.

Backlash, load controllers and limiters of temperature and acceleration are left out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Number
from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.controls import (
    SHORTEST_LAG_S,
    Limits,
    closed_loop,
    dead_band,
    delay,
    integrate,
    interpolated,
    lag,
    lead_lag,
    limiter,
    pid,
    state,
    stepped_dead_band,
)
from pp_inertia.dynamics.records import Models, from_record

LEAST_GATE = 0.01
"""A hydro gate counts as open this far, since the head is the square of the flow divided by it."""
LEAST_ROOM = 1e-9
"""Between the limits of a valve that cannot move. Equal limits would stand for none."""

WIDEST_DEAD_BAND = 0.005
"""In pu of speed. A larger value in a WSIEG1 is most likely in Hz."""

# What GGOV1's droop acts on, by its Rselect. With any other value there is no droop.
_ELECTRICAL_POWER = 1
_VALVE_STROKE = -1
_CONTROLLER_OUTPUT = -2


class Unit(NamedTuple):
    p_pu: Number
    mva: float


class Shaft(NamedTuple):
    """What a governor sees, in pu on the machine's rating. Signals are changes."""

    error: Signal
    """The fall in speed, as the droop acts on it."""
    speed: Signal
    electrical_power: Signal
    down: Number
    up: Number
    """How far the steady power can move."""
    error_per_speed: float
    """The factor by which a dead band on the error must be widened, to stay the same in speed."""

    def room(self, power_per_stroke: float = 1.0) -> Limits:
        """How far a valve can."""
        return self.down / power_per_stroke - LEAST_ROOM, self.up / power_per_stroke


class Turbine(NamedTuple):
    gain: float
    """In the steady state: one over the droop."""
    low: Number
    high: Number
    """The limits of the steady power."""
    power: Callable[[Shaft], Signal]
    """Gives the change of the mechanical power."""


def _lead(signal: Signal, lead_s: float, lag_s: float) -> Signal:
    """A lead-lag whose lead acts even if its lag is zero."""
    return lead_lag(signal, lead_s, lag_s or (SHORTEST_LAG_S if lead_s else 0.0))


def _rates(closing: float, opening: float) -> Limits:
    """Of either sign. A zero stands for no limit."""
    return -abs(closing) or -math.inf, abs(opening) or math.inf


def _tgov1(unit: Unit, R: float, T1: float, VMAX: float, VMIN: float, T2: float, T3: float, Dt: float) -> Turbine:
    def power(shaft: Shaft) -> Signal:
        return _lead(lag(shaft.error / R, T1, limits=shaft.room()), T2, T3) - Dt * shaft.speed

    return Turbine(1 / R, VMIN, VMAX, power)


def _gast(unit: Unit, R: float, T1: float, T2: float, AT: float, VMAX: float, VMIN: float, Dturb: float) -> Turbine:
    """AT is the load that the exhaust temperature allows."""

    def power(shaft: Shaft) -> Signal:
        return lag(lag(shaft.error / R, T1, limits=shaft.room()), T2) - Dturb * shaft.speed

    return Turbine(1 / R, VMIN, min(VMAX, AT), power)


def _hygov(
    unit: Unit, R: float, r: float, Tr: float, Tf: float, Tg: float, VELM: float, GMAX: float, GMIN: float, Tw: float,
    At: float, Dturb: float, qNL: float,
) -> Turbine:  # fmt: skip
    opening = np.maximum(np.maximum(unit.p_pu, 0.0) * (1 / At) + qNL, LEAST_GATE)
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
    unit: Unit, K: float, T1: float, T2: float, T3: float, Uo: float, Uc: float, PMAX: float,
    PMIN: float, T4: float, K1: float, K2: float, T5: float, K3: float, K4: float, T6: float, K5: float, K6: float,
    T7: float, K7: float, K8: float, db1: float = 0.0, err: float = 0.0, GV1: float = 0.0,
    PGV1: float = 0.0, GV2: float = 0.0, PGV2: float = 0.0, GV3: float = 0.0, PGV3: float = 0.0, GV4: float = 0.0,
    PGV4: float = 0.0, GV5: float = 0.0, PGV5: float = 0.0, IBLOCK: float = 0.0,
) -> Turbine:  # fmt: skip
    """With the further values it is a WSIEG1. The power of a second shaft counts for the first.

    Its dead band db1 ends in the step err.
    IBLOCK puts a limit of zero at the valve's position: 1 the lower, 2 the upper.
    """
    if abs(db1) > WIDEST_DEAD_BAND:
        raise ValueError("its db1 is too wide to be in pu of speed")
    shares = [K1 + K2, K3 + K4, K5 + K6, K7 + K8]
    first_shaft = K1 + K3 + K5 + K7 or 1.0
    rates = _rates(Uc, Uo)
    strokes, flows = _valve_curve([(GV1, PGV1), (GV2, PGV2), (GV3, PGV3), (GV4, PGV4), (GV5, PGV5)])
    flow = unit.p_pu / first_shaft
    stroke, low, high = (_along(flow, flows, strokes), _along(PMIN, strokes, flows), _along(PMAX, strokes, flows))
    low = flow if IBLOCK in (1, 3) and not PMIN else low
    high = flow if IBLOCK in (2, 3) and not PMAX else high
    flow_per_power = 1 / sum(shares)

    def power(shaft: Shaft) -> Signal:
        error = stepped_dead_band(shaft.error, abs(db1) * shaft.error_per_speed, abs(err) * shaft.error_per_speed)
        demand = _lead(K * error, T2, T1)
        least, most = (_along(flow + room * flow_per_power, flows, strokes) for room in (shaft.down, shaft.up))
        valve = lag(demand, T3 or SHORTEST_LAG_S, stroke, (least - LEAST_ROOM, most), rates)
        return _steam_turbine(interpolated(valve, strokes, flows).change, [T4, T5, T6, T7], shares)

    return Turbine(K * sum(shares), low * first_shaft, high * first_shaft, power)


def _valve_curve(points: Sequence[tuple[float, float]]) -> tuple[list[float], list[float]]:
    """The strokes and their flows, from the origin on. Points that do not rise pad the record."""
    strokes, flows = [0.0], [0.0]
    for stroke, flow in (*points, (1.0, 1.0)):
        if stroke > strokes[-1] and flow > flows[-1]:
            strokes.append(stroke)
            flows.append(flow)
    return strokes, flows


def _along(at: Number, x: Sequence[float], y: Sequence[float]) -> Number:
    """Return what `interpolated` gives for a number."""
    start = np.searchsorted(x[1:-1], at)
    slopes = np.diff(y) / np.diff(x)
    along: Number = np.take(y, start) + (at - np.take(x, start)) * slopes[start]
    return along


def _ggov1(
    unit: Unit, Rselect: float, Flag: float, R: float, Tpelec: float, maxerr: float, minerr: float, Kpgov: float,
    Kigov: float, Kdgov: float, Tdgov: float, Vmax: float, Vmin: float, Tact: float, Kturb: float, Wfnl: float,
    Tb: float, Tc: float, Teng: float, Ldref: float, Dm: float, Ropen: float, Rclose: float, Trate: float,
    db: float = 0.0,
) -> Turbine:  # fmt: skip
    """The record is per unit of the turbine's rating Trate in MW, or of the machine's if that is zero.

    The dead band db acts on the whole error, which includes the droop's feedback.
    """
    base = Trate / unit.mva or 1.0
    droop_per_stroke = {_ELECTRICAL_POWER: R * Kturb, _VALVE_STROKE: R, _CONTROLLER_OUTPUT: R}.get(round(Rselect), 0.0)
    error_per_stroke = droop_per_stroke + (0.0 if Kigov else 1 / Kpgov)
    rates = _rates(Rclose, Ropen)

    def power(shaft: Shaft) -> Signal:
        band = abs(db) * shaft.error_per_speed

        def controller(fed_back: Signal) -> Signal:
            error = limiter(dead_band(shaft.error - R * fed_back, -band, band), (minerr, maxerr))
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
        fuel = stroke + (unit.p_pu / (base * Kturb) + Wfnl + stroke) * shaft.speed if Flag == 1 else stroke
        return base * (_lead(Kturb * delay(fuel, Teng), Tc, Tb) - max(Dm, 0.0) * shaft.speed)

    gain = base * Kturb / error_per_stroke if error_per_stroke else math.inf
    return Turbine(gain, base * Kturb * (Vmin - Wfnl), base * min(Kturb * (Vmax - Wfnl), Ldref or math.inf), power)


def _repca1(
    unit: Unit, Fflag: float, Kpg: float, Kig: float, Tp: float, fdbd1: float, fdbd2: float, femax: float, femin: float,
    Pmax: float, Pmin: float, Tg: float, Ddn: float, Dup: float,
    dPmax: float = 0.0, dPmin: float = 0.0, PMAX: float = math.inf, PMIN: float = -math.inf, Imax: float = math.inf,
    Tpord: float = 0.0, Tconv: float = 0.02,
) -> Turbine:  # fmt: skip
    """The active power of a renewable plant. The further values are those of its REEC, and the Tg of its REGC."""
    rates = _rates(dPmin, dPmax)

    def power(shaft: Shaft) -> Signal:
        beyond = dead_band(shaft.error, -abs(fdbd1) * shaft.error_per_speed, abs(fdbd2) * shaft.error_per_speed)
        droop = abs(Ddn) * beyond + (abs(Dup) - abs(Ddn)) * beyond.above(0.0)

        def plant(output: Signal) -> Signal:
            demand = pid(limiter(droop - lag(output, Tp), (femin, femax)), Kpg, Kig, limits=shaft.room())
            return lag(lag(lag(demand, Tg), Tpord or SHORTEST_LAG_S, rates=rates), Tconv)

        return closed_loop(shaft.speed, plant)

    gain = bool(Fflag) * max(abs(Dup), abs(Ddn)) * (1.0 if Kig else Kpg / (1 + Kpg))
    return Turbine(gain, max(Pmin, PMIN), min(Pmax, PMAX, Imax or math.inf), power if Fflag else _idle)


def _idle(shaft: Shaft) -> Signal:
    return 0.0 * shaft.speed


PLANT_CONTROL = "REPCA1"
"""The one model that drives a unit without inertia."""
GOVERNORS: Models = {
    "NONE": lambda unit: Turbine(0.0, -math.inf, math.inf, _idle),
    "TGOV1": _tgov1,
    "GAST": _gast,
    "HYGOV": _hygov,
    "IEESGO": _ieesgo,
    "IEEEG1": _ieeeg1,
    "WSIEG1": _ieeeg1,
    "GGOV1": _ggov1,
    PLANT_CONTROL: _repca1,
}


def turbine(record: str, p_pu: Number, mva: float) -> Turbine:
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
    limits: tuple[Number, Number] | None = field(default=None, compare=False)
    """Of the power in pu, in place of the record's."""

    def room(self, p_pu: Number, mva: float) -> tuple[Number, Number]:
        """How far its steady power can fall and rise from here."""
        built = turbine(self.record, p_pu, mva)
        low, high = self.limits or (built.low, built.high)
        return low - p_pu, high - p_pu

    def power(self, speed: Signal, electrical_power: Signal, mva: float) -> Signal:
        """The change of the mechanical power."""
        p_pu = electrical_power.rest
        down, up = self.room(p_pu, mva)
        room = np.minimum(down, 0.0), np.maximum(up, 0.0)
        shaft = Shaft(-self.factor * speed, speed, electrical_power.change, *room, self.factor)
        return turbine(self.record, p_pu, mva).power(shaft)
