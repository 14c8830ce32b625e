"""Each unit as a linear block between its bus and the network.

    dx/dt = A·x + B·y,    (ΔP, ΔQ) = C·x + D·y,    y = (Δθ, Δln V) at the bus

Power is in MW and Mvar, angles are in rad, and speed is per unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import positive
from pp_inertia.dynamics.exciters import Exciter, Signal, Stabiliser, saturation
from pp_inertia.dynamics.forms import Forms
from pp_inertia.dynamics.governors import Governor
from pp_inertia.dynamics.transfer import Transfer, lag, s
from pp_inertia.errors import InputError

ANGLE, SPEED, VALVE = range(3)
"""The first states of every block."""
_EDS, _PSI_D, _PSI_Q, _EQS = range(3, 7)
"""A machine's next states: E′d, the fluxes of its damper windings, and E′q. Those of its controls follow."""

STABILISER_FREQUENCY_LAG_S = 0.02
"""How a stabiliser measures its bus's frequency. A longer lag smooths an event's jump in angle, and shifts phase."""
LOAD_FREQUENCY_LAG_S = 0.05
"""How a load feels its bus's frequency. A shorter lag is nearer to pure damping, and spikes at a jump in angle."""
VOLTAGE_GAIN = 100
"""A converter's reactive power per voltage, both in pu: a droop of 1 %. More holds the voltage more stiffly."""


@dataclass(frozen=True)
class Device:
    """What an award of E MW·s is built as: a grid-forming converter, which is a damped source behind a reactance.

    Its power is not limited. The parameters are also its attributes, and cannot be changed.

    Parameters
    ----------
    h_s : float, default 10.0
        The inertia constant in s. The converter's rating is E / h_s MVA.
    x_pu : float, default 0.2
        The reactance between the source and its bus, in pu on that rating.
    lagged : float, default 0.8
        The share of the inertia that acts through a lag, which damps the converter and adds no droop. It is at least
        0 and below 1.
    lag_s : float, default 0.1
        The time constant of that lag, in s.

    Raises
    ------
    InputError
        If a value is not a finite number in its range.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> ppi.Device(h_s=5.0)
    Device(h_s=5.0, x_pu=0.2, lagged=0.8, lag_s=0.1)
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
    """In pu on the rating. Time constants are those of the open circuit. Equal reactances make a classical machine.

    An s in a name stands for a prime: xds is X′d, and tqss is T″q0. xss is X″ on both axes, and xl the leakage.
    """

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
    """One unit's equations, at a point of the network."""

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


@dataclass(frozen=True)
class _SteadyState:
    """A machine before the event, in pu. Phasors are d + jq in the rotor's frame."""

    voltage: complex
    current: complex
    flux: complex
    """The voltage E″ behind the subtransient reactance."""
    saturation: float
    """The factor S at |E″|."""
    saturation_slope: float
    """Of S·|E″|."""
    q_saturation: float
    """The share of the saturation that acts on the q axis."""


def _steady_state(v: float, power_pu: complex, w: Windings, excitation: Excitation | None) -> _SteadyState:
    current = (power_pu / v).conjugate()
    flux = v + 1j * w.xss * current
    factor = slope = q_share = 0.0
    if excitation:
        s10, s12 = excitation.saturation
        factor, slope = saturation(abs(flux), 1.0, s10, 1.2, s12)
        if w.xq > w.xqs:  # a salient pole saturates on its d axis alone
            q_share = (w.xq - w.xl) / (excitation.xd - w.xl)
    q_axis = flux + 1j * (w.xq - w.xss) / (1 + factor * q_share) * current
    to_rotor = 1j * np.exp(-1j * np.angle(q_axis))
    return _SteadyState(v * to_rotor, current * to_rotor, flux * to_rotor, factor, slope, q_share)


class _Generator:
    """The electrical equations of GENROU around a steady state. Currents and powers are deviations in pu, as forms."""

    def __init__(self, forms: Forms, w: Windings, steady: _SteadyState) -> None:
        self.w = w
        self.steady = steady
        self.eds, self.psi_d, self.psi_q, self.eqs = forms.states[[_EDS, _PSI_D, _PSI_Q, _EQS]]
        vd0, vq0 = steady.voltage.real, steady.voltage.imag
        id0, iq0 = steady.current.real, steady.current.imag

        load_angle = forms.states[ANGLE] - forms.bus_angle
        vd = vd0 * forms.bus_voltage + vq0 * load_angle
        vq = vq0 * forms.bus_voltage - vd0 * load_angle

        # On each axis, E″ is a blend of the transient voltage and the damper's flux.
        self.kd = (w.xss - w.xl) / (w.xds - w.xl)
        self.kq = (w.xss - w.xl) / (w.xqs - w.xl)
        ed = self.kq * self.eds + (1 - self.kq) * self.psi_q
        eq = self.kd * self.eqs + (1 - self.kd) * self.psi_d

        self.id = (eq - vq) / w.xss
        self.iq = (vd - ed) / w.xss
        self.p: Floats = vd0 * self.id + id0 * vd + vq0 * self.iq + iq0 * vq
        self.q: Floats = vq0 * self.id + id0 * vq - vd0 * self.iq - iq0 * vd

        # Saturation adds the current S·E″, in which S changes with |E″|.
        ed0, eq0 = steady.flux.real, steady.flux.imag
        factor_change = (steady.saturation_slope - steady.saturation) * (ed0 * ed + eq0 * eq) / abs(steady.flux) ** 2
        self.saturation_ed = steady.saturation * ed + factor_change * ed0
        self.saturation_eq = steady.saturation * eq + factor_change * eq0

    def winding_rates(self) -> tuple[Floats, Floats, Floats]:
        """The rates of E′d, and of the dampers' fluxes on the d and the q axis."""
        w = self.w
        q_current = self.kq * self.iq - (1 - self.kq) / (w.xqs - w.xl) * (self.eds - self.psi_q)
        eds_rate = ((w.xq - w.xqs) * q_current - self.eds - self.steady.q_saturation * self.saturation_ed) / w.tqs
        psi_d_rate = (self.eqs - self.psi_d - (w.xds - w.xl) * self.id) / w.tdss
        psi_q_rate = (self.eds - self.psi_q + (w.xqs - w.xl) * self.iq) / w.tqss
        return eds_rate, psi_d_rate, psi_q_rate

    def steady_field_voltage(self, xd: float) -> float:
        steady = self.steady
        return steady.voltage.imag + xd * steady.current.real + steady.saturation * steady.flux.imag

    def field_rate(self, excitation: Excitation, field_voltage: Floats) -> Floats:
        """The rate of E′q."""
        w = self.w
        d_current = self.kd * self.id + (1 - self.kd) / (w.xds - w.xl) * (self.eqs - self.psi_d)
        armature_reaction = (excitation.xd - w.xds) * d_current + self.saturation_eq
        rate: Floats = (field_voltage - self.eqs - armature_reaction) / excitation.tds
        return rate


def _add_governor(forms: Forms, governor: Governor, electrical_power: Floats) -> tuple[Floats, slice]:
    """Returns the mechanical power, and the states through which the governor senses the speed."""
    power_feedback = forms.through(lag(*governor.feedback), electrical_power)
    first = len(forms.rates)
    error = -forms.states[SPEED] - power_feedback
    demand = forms.through(Transfer(governor.numerator, governor.denominator), error)
    sensor_states = slice(first, len(forms.rates))
    if governor.servo is None:
        return demand, sensor_states
    valve = forms.states[VALVE]
    forms.rates[VALVE] = (demand - valve) / governor.servo.lag_s
    return forms.through(governor.servo.turbine, valve), sensor_states


def _add_stabiliser(forms: Forms, stabiliser: Stabiliser, signals: dict[Signal, Floats], f_hz: float) -> Floats:
    """Returns its output. The entry of `signals` for the bus's frequency is the bus's angle."""
    output = forms.zero()
    for signal, path in stabiliser.paths:
        if signal == Signal.BUS_FREQUENCY:
            path = path * Transfer(s / (2 * np.pi * f_hz), 1 + STABILISER_FREQUENCY_LAG_S * s)
        output += forms.through(path, signals[signal])
    return output


def _add_excitation(
    forms: Forms, excitation: Excitation, generator: _Generator, mechanical_power: Floats, v: float, f_hz: float
) -> Clip | None:
    """Add the exciter and the stabiliser, and let them drive the field. Returns the limits of a stabiliser."""
    exciter = excitation.exciter(generator.steady_field_voltage(excitation.xd))
    stabiliser = excitation.stabiliser
    voltage = v * forms.bus_voltage
    measured = forms.through(lag(v, exciter.measuring_s), forms.bus_voltage) if exciter.measuring_s else voltage
    signals = {
        Signal.SPEED: forms.states[SPEED],
        Signal.BUS_FREQUENCY: forms.bus_angle,
        Signal.ELECTRICAL_POWER: generator.p,
        Signal.ACCELERATING_POWER: mechanical_power - generator.p,
        Signal.BUS_VOLTAGE: voltage,
    }
    stabilising = _add_stabiliser(forms, stabiliser, signals, f_hz)
    field_voltage = forms.through(exciter.regulator, stabilising - measured + forms.tracer)
    forms.rates[_EQS] = generator.field_rate(excitation, field_voltage)
    if not stabilising.any():
        return None
    inlet = forms.traced()
    return Clip(stabilising[: len(inlet)], inlet, stabiliser.low, stabiliser.high)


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
    forms = Forms(_EQS + 1)
    generator = _Generator(forms, w, _steady_state(v, power / mva, w, excitation))
    forms.rates[_EDS], forms.rates[_PSI_D], forms.rates[_PSI_Q] = generator.winding_rates()

    mechanical_power, sensor_states = _add_governor(forms, governor, generator.p)
    speed = forms.states[SPEED]
    forms.rates[ANGLE] = 2 * np.pi * f_hz * speed
    forms.rates[SPEED] = (mechanical_power - generator.p - (d_pu + governor.damping) * speed) / (2 * h_s)

    clip = _add_excitation(forms, excitation, generator, mechanical_power, v, f_hz) if excitation else None
    matrix = forms.matrix(mva * generator.p, mva * generator.q)
    if governor.gain <= 0:
        return Block(point, matrix, h_s * mva, clip=clip)

    governed = np.zeros(len(forms.rates))
    governed[sensor_states] = matrix[sensor_states, SPEED]
    rates = governor.servo.rates if governor.servo else (-np.inf, np.inf)
    return Block(point, matrix, h_s * mva, governed, _speed_band(governor, power.real / mva), rates, clip)


def _speed_band(governor: Governor, output_pu: float) -> tuple[float, float]:
    """The deviations of speed at which the steady output reaches its upper and its lower limit."""
    lowest = min(output_pu - governor.high, 0.0) / governor.gain
    highest = max(output_pu - governor.low, 0.0) / governor.gain
    return lowest, highest


def device(point: int, f_hz: float, mws: float, kind: Device, v: float) -> Block:
    """A source behind a reactance. The lagged inertia 2H·s / (1 + T·s) is the damping 2H/T, less the same lagged."""
    angle, speed, lagged_speed, bus_angle, bus_voltage = np.eye(5)
    p = v**2 / kind.x_pu * (angle - bus_angle)
    q = -(v**2) / kind.x_pu * bus_voltage
    damping = 2 * kind.h_s * kind.lagged / kind.lag_s
    angle_rate = 2 * np.pi * f_hz * speed
    speed_rate = (damping * (lagged_speed - speed) - p) / (2 * kind.h_s * (1 - kind.lagged))
    lagged_speed_rate = (speed - lagged_speed) / kind.lag_s
    mva = mws / kind.h_s
    return Block(point, np.array([angle_rate, speed_rate, lagged_speed_rate, mva * p, mva * q]))


def damper(point: int, mw_per_hz: float) -> Block:
    """A load that follows its bus's frequency: the rate of its one state, which is the bus's angle through a lag."""
    lagged_angle, _, _, bus_angle, _ = np.eye(5)
    angle_rate = (bus_angle - lagged_angle) / LOAD_FREQUENCY_LAG_S
    p = -mw_per_hz / (2 * np.pi) * angle_rate
    zero = np.zeros(5)
    return Block(point, np.array([angle_rate, zero, zero, p, zero]))


def regulator(point: int, mva: float) -> Block:
    """A converter that holds its voltage, with a droop on its rating. Only ∂Q/∂ln V is not zero."""
    return Block(point, np.diag([0.0, 0.0, 0.0, 0.0, -VOLTAGE_GAIN * mva]))
