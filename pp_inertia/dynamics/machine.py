"""A synchronous machine as GENROU and GENSAL have it, with its controls. The stator's resistance is left out."""

import math
from dataclasses import dataclass, field

import numpy as np

from pp_inertia.common.arrays import Number
from pp_inertia.dae.equations import Equations, Signal
from pp_inertia.dynamics.ac import Phasor
from pp_inertia.dynamics.blocks import Block, Infeed, Rotor, Terminal
from pp_inertia.dynamics.controls import integrate, saturation, state
from pp_inertia.dynamics.exciters import EXCITERS
from pp_inertia.dynamics.exciters.field import Field, Stator
from pp_inertia.dynamics.governors import Governor
from pp_inertia.dynamics.records import from_record
from pp_inertia.dynamics.stabilisers import STABILISERS, Inputs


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
    """The field winding, and the records of what drives it."""

    xd: float
    tds: float
    saturation: tuple[float, float] = (0.0, 0.0)
    """The factors at a flux of 1.0 and 1.2."""
    exciter: str = "none"
    stabiliser: str = "none"
    salient: bool = False
    """Whether it saturates on its d axis alone."""
    by_eqs: bool = False
    """Whether a salient pole saturates by E′q, as GENSAL does, and not by the flux E″."""
    xt: float = 0.0
    """The part of each reactance that is a step-up transformer's. The controls sense the voltage behind it."""

    def factor(self, flux: Signal) -> Signal:
        """Of the saturation."""
        s10, s12 = self.saturation
        return saturation(flux, 1.0, s10, 1.2, s12) / flux

    def q_share(self, w: Windings) -> float:
        """Return the part of the saturation that acts on the q axis."""
        if self.salient or not any(self.saturation):
            return 0.0
        return (w.xq - w.xl) / (self.xd - w.xl)

    def terminals(self, voltage: Signal, stator: Stator) -> tuple[Signal, Stator]:
        """Return the voltage V + j·xt·I at the machine's own terminals, and its stator's values there."""
        if not self.xt:
            return voltage, stator
        vd, vq, i_d, i_q = stator
        vd = vd - self.xt * i_q
        vq = vq + self.xt * i_d
        return (vd * vd + vq * vq).sqrt(), (vd, vq, i_d, i_q)


class _Axis:
    """The transient voltage and the damper's flux on one axis, which blend into the voltage E″ behind X″.

    `drop` is Id on the d axis and −Iq on the q axis, at rest.
    """

    def __init__(self, equations: Equations, w: Windings, xs: float, flux: Number, drop: Number, *, held: bool) -> None:
        self.leakage = xs - w.xl
        damped = xs > w.xss
        self.share = (w.xss - w.xl) / self.leakage if damped else 1.0
        rest = flux + (xs - w.xss) * drop
        self.transient = equations.constant(rest) if held else equations.state(rest)
        self.damper = equations.state(rest - self.leakage * drop) if damped else equations.constant(0.0)
        self.flux = self.share * self.transient + (1 - self.share) * self.damper

    def reaction(self, drop: Signal, damper_s: float) -> Signal:
        """Lets the damper follow the stator's current. Returns the current that the transient winding feels."""
        if self.damper.constant:
            return drop
        integrate(self.damper, (self.transient - self.damper - self.leakage * drop) / damper_s)
        return self.share * drop + (1 - self.share) / self.leakage * (self.transient - self.damper)


@dataclass(frozen=True)
class Machine(Block):
    """It feeds `power` MVA at rest.

    Without an excitation the field's flux E′q is held, as a voltage regulator does on average, and the iron does not
    saturate.
    """

    mva: float
    h_s: float
    d_pu: float
    windings: Windings
    power: Phasor = field(compare=False)
    governor: Governor = field(default_factory=Governor)
    excitation: Excitation | None = None
    holds_voltage: bool = True
    """False for the inertia of a load."""

    @property
    def inertia(self) -> float:
        return self.h_s * self.mva

    def _at_rest(self, voltage: Signal) -> tuple[Number, Phasor, Phasor]:
        """The load angle; and the current and the voltage E″ as d + jq in the rotor's frame."""
        w = self.windings
        current = (self.power / self.mva / voltage.rest).conjugate()
        flux = voltage.rest + 1j * w.xss * current
        saturated: Number = 0.0
        if self.excitation:
            saturated = self.excitation.factor(voltage.equations.constant(np.abs(flux))).rest * self.excitation.q_share(
                w
            )
        load_angle = np.angle(flux + 1j * (w.xq - w.xss) / (1 + saturated) * current)
        to_rotor = 1j * np.exp(-1j * load_angle)
        return load_angle, current * to_rotor, flux * to_rotor

    def feed(self, terminal: Terminal) -> Infeed:
        w = self.windings
        excitation = self.excitation
        equations = terminal.voltage.equations
        voltage = terminal.voltage if self.holds_voltage else equations.constant(terminal.voltage.rest)
        first_angle, first_current, first_flux = self._at_rest(voltage)
        angle = state(voltage, terminal.angle.rest + first_angle)
        speed = state(voltage)
        d = _Axis(equations, w, w.xds, first_flux.imag, first_current.real, held=excitation is None)
        q_share = excitation.q_share(w) if excitation else 0.0
        q = _Axis(equations, w, w.xqs, first_flux.real, -first_current.imag, held=w.xq == w.xqs and not q_share)

        load_angle = angle - terminal.angle
        vd = voltage * load_angle.sin()
        vq = voltage * load_angle.cos()
        i_d = (d.flux - vq) / w.xss
        i_q = (vd - q.flux) / w.xss
        active = vd * i_d + vq * i_q
        reactive = vq * i_d - vd * i_q if self.holds_voltage else 0.0 * voltage

        mechanical = active.rest + self.governor.power(speed, active, self.mva)
        acceleration = (mechanical - active - self.d_pu * speed) / (2 * self.h_s)
        d_current = d.reaction(i_d, w.tdss)
        q_load = q.transient + (w.xq - w.xqs) * q.reaction(-i_q, w.tqss)
        if excitation:
            if excitation.by_eqs:
                saturated = excitation.factor(d.transient) * d.transient
            else:
                factor = excitation.factor((d.flux * d.flux + q.flux * q.flux).sqrt())
                saturated = factor * d.flux
                q_load += q_share * factor * q.flux
            field_current = d.transient + (excitation.xd - w.xds) * d_current + saturated
            sensed, stator = excitation.terminals(voltage, (vd, vq, i_d, i_q))
            inputs = Inputs(speed, terminal.angle / (2 * math.pi * terminal.f_hz), active, mechanical, sensed)
            stabiliser = from_record(STABILISERS, excitation.stabiliser, inputs)
            seen = Field(field_current.rest, sensed, stabiliser, field_current, speed, stator)
            integrate(d.transient, (from_record(EXCITERS, excitation.exciter, seen) - field_current) / excitation.tds)
        if not q.transient.constant:
            integrate(q.transient, -q_load / w.tqs)
        return Infeed(self.mva * active, self.mva * reactive, Rotor.turning(angle, speed, acceleration, terminal.f_hz))


def try_controls(governor: str = "none", exciter: str = "none", stabiliser: str = "none") -> None:
    """Raises a ValueError that says what is wrong with a record. Any machine serves to find that out."""
    equations = Equations()
    excitation = Excitation(1.8, 8.0, exciter=exciter, stabiliser=stabiliser)
    machine = Machine(0, 100.0, 4.0, 0.0, Windings(0.3, 0.3, 0.3, 0.3), 50 + 0j, Governor(governor), excitation)
    machine.feed(Terminal(equations.unknown(), equations.unknown(1.0), 50.0))
