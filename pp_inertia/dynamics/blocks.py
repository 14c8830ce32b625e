"""Each unit as a linear block between its bus and the network.

    dx/dt = A·x + B·y,    (ΔP, ΔQ) = C·x + D·y,    y = (Δθ, Δln V) at the bus

Power is in MW and Mvar, angles are in rad, and speed is per unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import positive
from pp_inertia.dynamics.exciters import Exciter, Stabiliser, saturation
from pp_inertia.dynamics.governors import Governor
from pp_inertia.dynamics.transfer import Transfer, lag, s
from pp_inertia.errors import InputError

ANGLE, SPEED, VALVE = 0, 1, 2
"""The first states of every block."""
TRACER = 63
"""Added to a signal while a block is built, it shows where the signal goes."""


@dataclass(frozen=True)
class Device:
    """What an award of E MW·s is built as: a grid-forming converter, which is a damped source behind a reactance.

    Its rating is E / h_s, and x_pu is on that rating. The share `lagged` of its inertia acts through a lag of lag_s,
    which damps it and adds no droop. Its power is not limited.
    """

    h_s: float = 10.0
    x_pu: float = 0.2
    lagged: float = 0.8
    lag_s: float = 0.1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive(f"The device's {name}", value, or_zero=name == "lagged")
        if self.lagged >= 1:
            raise InputError(f"The device's lagged must be below 1, not {self.lagged!r}.")


@dataclass(frozen=True)
class Windings:
    """In pu on the rating. Time constants are those of the open circuit. Equal reactances make a classical machine."""

    xds: float
    xq: float
    xqs: float
    xss: float
    xl: float = 0.0
    tdss: float = 1.0
    tqs: float = 1.0
    tqss: float = 1.0


@dataclass(frozen=True)
class Excitation:
    """The field winding, and what drives it."""

    xd: float
    tds: float
    saturation: tuple[float, float]
    """The factors at a flux of 1.0 and 1.2."""
    exciter: Callable[[float], Exciter]
    """For a field voltage."""
    stabiliser: Stabiliser


@dataclass(frozen=True)
class Clip:
    """The signal outlet·x is kept between `low` and `high`. It adds inlet·signal to dx/dt, which A includes."""

    outlet: Floats
    inlet: Floats
    low: float
    high: float


@dataclass(frozen=True)
class Block:
    point: int
    matrix: Floats
    """[[A, B], [C, D]]."""
    inertia: float = 0.0
    """MW·s that count for the centre of inertia."""
    governed: Floats = field(default_factory=lambda: np.zeros(0))
    """The part of A's column for the speed that passes through the governor."""
    band: tuple[float, float] = (-np.inf, np.inf)
    """The speeds beyond which the governor has no room left."""
    rates: tuple[float, float] = (-np.inf, np.inf)
    """The limits on the valve's rate."""
    clip: Clip | None = None
    """Of the stabiliser."""


class _Forms:
    """Builds a block from linear forms: rows over up to 63 states, a tracer, and the two inputs."""

    def __init__(self, states: int) -> None:
        self.basis = np.eye(66)
        self.rates = list(np.zeros((states, 66)))

    def through(self, transfer: Transfer, signal: Floats) -> Floats:
        A, b, c = transfer.matrices()
        states = self.basis[len(self.rates) :][: len(b)]
        self.rates += list(A @ states + np.outer(b, signal))
        return c @ states

    def matrix(self, *outputs: Floats) -> Floats:
        return np.array([*self.rates, *outputs])[:, np.r_[: len(self.rates), -2, -1]]


def machine(
    point: int,
    f_hz: float,
    mva: float,
    h_s: float,
    d_pu: float,
    w: Windings,
    governor: Governor,
    v: float,
    power: complex,
    excitation: Excitation | None = None,
) -> Block:
    """A round-rotor machine with its damper windings, feeding `power` MVA at the voltage v.

    Without an excitation the field's flux E′q is held, as a voltage regulator does on average, and the iron
    does not saturate. The stator's resistance is left out.
    """
    forms = _Forms(7)
    (angle, speed, valve, eds, psi_d, psi_q, eqs), (theta, lnv) = forms.basis[:7], forms.basis[-2:]
    current = (power / mva / v).conjugate()
    flux, e = v + 1j * w.xss * current, excitation
    factor, rise = saturation(abs(flux), 1.0, e.saturation[0], 1.2, e.saturation[1]) if e else (0.0, 0.0)
    on_q = (w.xq - w.xl) / (e.xd - w.xl) if e and w.xq > w.xqs else 0.0  # a salient pole saturates on its d axis alone
    turn = 1j * np.exp(-1j * np.angle(flux + 1j * (w.xq - w.xss) / (1 + factor * on_q) * current))  # to d + jq
    v0, i0, flux = v * turn, current * turn, flux * turn
    vd, vq = v0.real * lnv + v0.imag * (angle - theta), v0.imag * lnv - v0.real * (angle - theta)
    kd, kq = (w.xss - w.xl) / (w.xds - w.xl), (w.xss - w.xl) / (w.xqs - w.xl)
    ed, eq = kq * eds + (1 - kq) * psi_q, kd * eqs + (1 - kd) * psi_d
    id_, iq = (eq - vq) / w.xss, (vd - ed) / w.xss
    steeper = (rise - factor) * (flux.real * ed + flux.imag * eq) / abs(flux) ** 2
    p = v0.real * id_ + i0.real * vd + v0.imag * iq + i0.imag * vq
    q = v0.imag * id_ + i0.real * vq - v0.real * iq - i0.imag * vd

    measured, first = forms.through(lag(*governor.feedback), p), len(forms.rates)
    driving = forms.through(Transfer(governor.top, governor.bottom), -speed - measured)
    sensing, moving = slice(first, len(forms.rates)), 0 * valve
    if servo := governor.servo:
        moving, driving = (driving - valve) / servo.lag_s, forms.through(servo.turbine, valve)
    forms.rates[:6] = [
        2 * np.pi * f_hz * speed,
        (driving - p - (d_pu + governor.damping) * speed) / (2 * h_s),
        moving,
        (
            (w.xq - w.xqs) * (kq * iq - (1 - kq) / (w.xqs - w.xl) * (eds - psi_q))
            - eds
            - on_q * (factor * ed + steeper * flux.real)
        )
        / w.tqs,
        (eqs - psi_d - (w.xds - w.xl) * id_) / w.tdss,
        (eds - psi_q + (w.xqs - w.xl) * iq) / w.tqss,
    ]
    clip = None
    if e:
        exciter, signals = (
            e.exciter(v0.imag + e.xd * i0.real + factor * flux.imag),
            [speed, theta, p, driving - p, v * lnv],
        )
        error = -forms.through(lag(v, exciter.measuring_s), lnv) if exciter.measuring_s else -v * lnv
        steadying, tracer = 0 * error, forms.basis[TRACER]
        for signal, path in e.stabiliser.paths:
            to_frequency = Transfer(s / (2 * np.pi * f_hz), 1 + 0.02 * s) if signal == 2 else lag(1.0)
            steadying = steadying + forms.through(path * to_frequency, signals[signal - 1])
        reaction = (e.xd - w.xds) * (kd * id_ + (1 - kd) / (w.xds - w.xl) * (eqs - psi_d))
        reaction += factor * eq + steeper * flux.imag
        forms.rates[6] = (forms.through(exciter.regulator, error + steadying + tracer) - eqs - reaction) / e.tds
        if steadying.any():
            inlet = np.array(forms.rates)[:, TRACER]
            clip = Clip(steadying[: len(inlet)], inlet, e.stabiliser.low, e.stabiliser.high)

    matrix, governed = forms.matrix(mva * p, mva * q), np.zeros(len(forms.rates))
    governed[sensing] = matrix[sensing, SPEED]
    output, gain = power.real / mva, governor.gain
    if gain <= 0:
        return Block(point, matrix, h_s * mva, clip=clip)
    room = min(output - governor.high, 0.0) / gain, max(output - governor.low, 0.0) / gain
    return Block(point, matrix, h_s * mva, governed, room, servo.rates if servo else (-np.inf, np.inf), clip)


def device(point: int, f_hz: float, mws: float, kind: Device, v: float) -> Block:
    """A source behind a reactance. The lagged inertia 2H·s / (1 + T·s) is the damping 2H/T, less the same lagged."""
    angle, speed, lagged, theta, lnv = np.eye(5)
    p = v**2 / kind.x_pu * (angle - theta)
    q = -(v**2) / kind.x_pu * lnv
    damping = 2 * kind.h_s * kind.lagged / kind.lag_s
    acceleration = (damping * (lagged - speed) - p) / (2 * kind.h_s * (1 - kind.lagged))
    mva = mws / kind.h_s
    return Block(
        point, np.array([2 * np.pi * f_hz * speed, acceleration, (speed - lagged) / kind.lag_s, mva * p, mva * q])
    )


def damper(point: int, mw_per_hz: float) -> Block:
    """A load that follows its bus's frequency, measured through a lag of 50 ms."""
    gain, rate = mw_per_hz / (2 * np.pi), np.array([-1, 0, 0, 1, 0]) / 0.05
    return Block(point, np.array([rate, 0 * rate, 0 * rate, -gain * rate, 0 * rate]))


def regulator(point: int, mva: float) -> Block:
    """A converter that holds its voltage, with a droop of 1 % on its rating."""
    return Block(point, np.diag([0.0, 0.0, 0.0, 0.0, -100 * mva]))
