"""What is connected to a point of the network: each block gives its power from the angle and the voltage there.

Power is in MW and Mvar, angles are in rad, and speed is the deviation per unit.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Number
from pp_inertia.common.checks import positive
from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.ac import Phasor
from pp_inertia.dynamics.controls import integrate, state, voltage_droop, washout
from pp_inertia.dynamics.governors import Governor
from pp_inertia.errors import InputError

LOAD_FREQUENCY_LAG_S = 0.05
"""How a load feels its bus's frequency. A shorter lag is nearer to pure damping, and spikes at a jump in angle."""


@dataclass(frozen=True)
class Device:
    """What an award of E MW·s is built as: a grid-forming converter, which is a damped source behind a reactance.

    The parameters are also its attributes, and cannot be changed.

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
    p_max_pu : float, optional
        The most power that it feeds or draws, in pu on its rating. Without it, only an offer's headroom limits that.

    Raises
    ------
    InputError
        If a value is not a finite number in its range.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> ppi.Device(h_s=5.0)
    Device(h_s=5.0, x_pu=0.2, lagged=0.8, lag_s=0.1, p_max_pu=None)
    """

    h_s: float = 10.0
    x_pu: float = 0.2
    lagged: float = 0.8
    lag_s: float = 0.1
    p_max_pu: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "p_max_pu" or value is not None:
                positive(f"The device's {name}", value, or_zero=name == "lagged")
        if self.lagged >= 1:
            raise InputError(f"The device's lagged must be below 1, not {self.lagged!r}.")


class Terminal(NamedTuple):
    angle: Signal
    voltage: Signal
    f_hz: float

    def frequency(self, lag_s: float) -> Signal:
        """Its deviation in Hz, measured through a lag."""
        return washout(self.angle, lag_s) / (2 * math.pi)


class Rotor(NamedTuple):
    angle: Signal
    speed: Signal
    acceleration: Signal

    @classmethod
    def turning(cls, angle: Signal, speed: Signal, acceleration: Signal, f_hz: float) -> "Rotor":
        """Gives both states their rates."""
        return cls(integrate(angle, 2 * math.pi * f_hz * speed), integrate(speed, acceleration), acceleration)


class Infeed(NamedTuple):
    p: Signal
    q: Signal
    rotor: Rotor | None = None
    pending: Signal | None = None
    """Positive while it has yet to change by the clock."""
    until_covered: bool = False
    """Whether it stops rising once all such infeeds together cover the loss."""


@dataclass(frozen=True)
class Block(ABC):
    """Blocks are equal if they are the same equipment. Fields that follow the operating point are not compared."""

    point: int

    @property
    def inertia(self) -> float:
        """The MW·s that count for the centre of inertia."""
        return 0.0

    @abstractmethod
    def feed(self, terminal: Terminal) -> Infeed:
        """Writes down its equations."""


@dataclass(frozen=True)
class Converter(Block):
    """A source behind a reactance. The lagged inertia 2H·s / (1 + T·s) is the damping 2H/T, less the same lagged.

    Its control goes on as if it gave the power that its limit cuts off, and so stays in step.
    """

    mws: float
    device: Device

    def feed(self, terminal: Terminal) -> Infeed:
        device = self.device
        voltage = terminal.voltage
        angle = state(voltage, terminal.angle.rest)
        speed = state(voltage)
        load_angle = angle - terminal.angle
        p = voltage.rest / device.x_pu * voltage * load_angle.sin()
        q = voltage * (voltage.rest * load_angle.cos() - voltage) / device.x_pu
        lagged_power = 2 * device.h_s * device.lagged * washout(speed, device.lag_s)
        acceleration = -(p + lagged_power) / (2 * device.h_s * (1 - device.lagged))
        mva = self.mws / device.h_s
        if device.p_max_pu:
            p = p.clip(-device.p_max_pu, device.p_max_pu)
        return Infeed(mva * p, mva * q, Rotor.turning(angle, speed, acceleration, terminal.f_hz))


@dataclass(frozen=True)
class Follower(Block):
    """A load or a converter without inertia, whose power follows its bus's frequency and voltage."""

    mw_per_hz: Number = field(default=0.0, compare=False)
    mvar_per_pu: Number = field(default=0.0, compare=False)
    mvar_room: tuple[Number, Number] = field(default=(0.0, 0.0), compare=False)
    """How far its reactive power can fall and rise."""
    regulator_s: float = 0.0
    """The lag with which it does so."""

    def feed(self, terminal: Terminal) -> Infeed:
        voltage = terminal.voltage
        p = -self.mw_per_hz * terminal.frequency(LOAD_FREQUENCY_LAG_S) if np.any(self.mw_per_hz) else 0.0 * voltage
        return Infeed(p, voltage_droop(voltage, self.mvar_per_pu, self.regulator_s, self.mvar_room))


@dataclass(frozen=True)
class Svc(Block):
    """A susceptance that is controlled to hold its voltage. At a limit, its Mvar fall with the voltage's square."""

    mvar: Number = field(compare=False)
    """What it feeds in at rest."""
    mvar_per_pu: Number = field(compare=False)
    regulator_s: float
    limits: tuple[Number, Number] = field(compare=False)
    """The least and the most Mvar at the voltage at rest."""

    def feed(self, terminal: Terminal) -> Infeed:
        voltage = terminal.voltage
        square = voltage * voltage / voltage.rest**2
        low, high = self.limits
        room = low * square - self.mvar, high * square - self.mvar
        return Infeed(0.0 * voltage, self.mvar + voltage_droop(voltage, self.mvar_per_pu, self.regulator_s, room))


@dataclass(frozen=True)
class Load(Block):
    """The parts of one load that follow the voltage, in MVA at rated voltage. As a block, they can trip."""

    impedance: Phasor = field(compare=False)
    current: Phasor = field(compare=False)

    def feed(self, terminal: Terminal) -> Infeed:
        voltage = terminal.voltage
        square = voltage * voltage
        p = self.impedance.real * square + self.current.real * voltage
        q = self.impedance.imag * square + self.current.imag * voltage
        return Infeed(-p, -q)


@dataclass(frozen=True)
class Limited(Block):
    """A grid-forming converter within its rating. Its control goes on as if nothing were cut off, and stays in step."""

    source: Block
    mw_limits: tuple[Number, Number] = field(compare=False)
    mvar_limits: tuple[Number, Number] = field(compare=False)

    @property
    def inertia(self) -> float:
        return self.source.inertia

    def feed(self, terminal: Terminal) -> Infeed:
        infeed = self.source.feed(terminal)
        return infeed._replace(p=infeed.p.clip(*self.mw_limits), q=infeed.q.clip(*self.mvar_limits))


@dataclass(frozen=True)
class Plant(Block):
    """A converter without inertia whose plant control follows its bus's frequency. It feeds `p_mw` at rest."""

    follower: Follower
    control: Governor
    mva: float
    p_mw: Number = field(compare=False)

    def feed(self, terminal: Terminal) -> Infeed:
        speed = terminal.frequency(LOAD_FREQUENCY_LAG_S) / terminal.f_hz
        power = self.control.power(speed, speed.equations.constant(self.p_mw / self.mva), self.mva)
        own = self.follower.feed(terminal)
        return Infeed(own.p + self.mva * power, own.q)
