"""Exciters of PSS/E's library, with their limits. Each gives the field voltage, from the values of its dyr record."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pp_inertia.dae.equations import Signal, Value
from pp_inertia.dynamics.controls import (
    Limits,
    Models,
    closed_loop,
    integrate,
    lag,
    lead_lag,
    limiter,
    saturation,
    state,
    washout,
)

SPEED_RANGE = 0.15
"""An exciter on the shaft follows the speed this far, which is beyond any grid code."""


class Field(NamedTuple):
    """What an exciter sees of its machine, in pu."""

    efd: float
    """The field voltage at rest."""
    voltage: Signal
    stabiliser: Signal
    current: Signal
    """Of the field, XadIfd."""
    speed: Signal
    """Its deviation."""
    stator: tuple[Signal, Signal, Signal, Signal]
    """Vd, Vq, Id and Iq."""

    def error(self, TR: float) -> Signal:
        """The change of the regulator's input, with the voltage measured through a lag."""
        return self.stabiliser - lag(self.voltage, TR)

    def supply(self, KP: complex, KI: complex) -> Signal:
        """|KP·V + j·KI·I|, of a compound source."""
        if not KI:
            return abs(KP) * self.voltage
        factors = list(zip((KP, 1j * KP, 1j * KI, -KI), self.stator, strict=True))
        real = self.voltage.equations.total(factor.real * part for factor, part in factors)
        imaginary = self.voltage.equations.total(factor.imag * part for factor, part in factors)
        return (real * real + imaginary * imaginary + 1e-12).sqrt()

    def rectified(self, supply: Signal, KC: float) -> Signal:
        """The supply times FEX, the regulation of a rectifier in its three modes of commutation."""
        if not KC:
            return supply
        load = KC * self.current / supply.clip(low=1e-3)
        middle = load.clip(0.433, 0.75)
        first_mode = 0.577 * load.below(0.433)
        third_mode = 1.732 * (load.above(0.75) - load.above(1.0))
        return supply * (first_mode + (0.75 - middle * middle).sqrt() - third_mode)


def _none(field: Field) -> Signal:
    return field.voltage.equations.constant(field.efd)


def _sexs(
    field: Field, TA_TB: float, TB: float, K: float, TE: float, EMIN: float = 0.0, EMAX: float = 0.0
) -> Signal:  # fmt: skip
    return lag(K * lead_lag(field.error(0.0), TA_TB * TB, TB), TE, field.efd, (EMIN, EMAX))


def _scrx(
    field: Field, TA_TB: float, TB: float, K: float, TE: float, EMIN: float = 0.0, EMAX: float = 0.0,
    CSWITCH: float = 1.0,
) -> Signal:  # fmt: skip
    """It is fed from the bus if CSWITCH is 0. The field's current is taken to stay positive."""
    if CSWITCH:
        return _sexs(field, TA_TB, TB, K, TE, EMIN, EMAX)
    return field.voltage * _sexs(field._replace(efd=field.efd / field.voltage.rest), TA_TB, TB, K, TE, EMIN, EMAX)


def _exst1(
    field: Field, TR: float, VIMAX: float, VIMIN: float, TC: float, TB: float, KA: float, TA: float, VRMAX: float,
    VRMIN: float, KC: float, KF: float, TF: float,
) -> Signal:  # fmt: skip
    def regulator(output: Signal) -> Signal:
        error = limiter(field.error(TR) - KF * washout(output, TF), (VIMIN, VIMAX), field.efd / KA)
        return lag(KA * lead_lag(error, TC, TB), TA)

    limits = (VRMIN * field.voltage - KC * field.current, VRMAX * field.voltage - KC * field.current)
    return limiter(closed_loop(field.voltage, regulator), limits, field.efd)


def _esst3a(
    field: Field, TR: float, VIMAX: float, VIMIN: float, KM: float, TC: float, TB: float, KA: float, TA: float,
    VRMAX: float, VRMIN: float, KG: float, KP: float, KI: float, VBMAX: float, KC: float, XL: float, VGMAX: float,
    THETAP: float, TM: float, VMMAX: float = 0.0, VMMIN: float = 0.0,
) -> Signal:  # fmt: skip
    turned = KP * complex(math.cos(math.radians(THETAP)), math.sin(math.radians(THETAP)))
    VB = field.rectified(field.supply(turned, KI + turned * XL), KC).clip(high=VBMAX)
    VM = field.efd / VB.rest
    VR = VM / KM + min(KG * field.efd, VGMAX)
    error = limiter(field.error(TR), (VIMIN, VIMAX), VR / KA)
    regulator = lag(KA * lead_lag(error, TC, TB), TA, VR, (VRMIN, VRMAX))

    def inner_loop(efd: Signal) -> Signal:
        return VB * lag(KM * (regulator - (KG * efd).clip(high=VGMAX)), TM, VM, (VMMIN, VMMAX))

    return closed_loop(field.voltage, inner_loop, field.efd)


class _Commutator(NamedTuple):
    """A DC exciter's output, and the load KE·Efd + SE·Efd that its regulator has to hold."""

    efd: Signal
    load: Signal
    limits: Limits
    TE: float

    @classmethod
    def of(
        cls, field: Field, VRMAX: float, VRMIN: float, KE: float, TE: float, curve: tuple[float, float, float, float]
    ) -> "_Commutator":
        """KE = 0 stands for the value that needs no regulator at rest, and VRMAX = 0 for what just reaches E2."""
        efd = state(field.voltage, field.efd)
        saturated = saturation(efd, *curve)
        if not VRMAX:
            E, SE = max(curve[:2], curve[2:])
            VRMAX = (SE + max(KE, 0.0)) * E
            VRMIN = -VRMAX
        return cls(efd, (KE or -saturated.rest / field.efd) * efd + saturated, (VRMIN, VRMAX), TE or 0.01)

    def driven(self, amplified: Signal, TA: float, supply: Value = 1.0) -> Signal:
        low, high = self.limits
        regulator = lag(amplified, TA, self.load.rest, (low * supply, high * supply))
        return integrate(self.efd, (regulator - self.load) / self.TE)


def _dc_exciter(*, bus_fed: bool = False, on_shaft: bool = False) -> Callable[..., Signal]:
    """The limits of one that is fed from the bus follow the voltage. The output of one on the shaft follows speed."""

    def exciter(
        field: Field, TR: float, KA: float, TA: float, TB: float, TC: float, VRMAX: float, VRMIN: float, KE: float,
        TE: float, KF: float, TF: float, SWITCH: float, E1: float, SE1: float, E2: float, SE2: float,
    ) -> Signal:  # fmt: skip
        machine = _Commutator.of(field, VRMAX, VRMIN, KE, TE, (E1, SE1, E2, SE2))
        error = field.error(TR) - KF * washout(machine.efd, TF)
        efd = machine.driven(KA * lead_lag(error, TC, TB), TA, field.voltage if bus_fed else 1.0)
        return efd * (1 + field.speed.clip(-SPEED_RANGE, SPEED_RANGE)) if on_shaft else efd

    return exciter


def _ieeet1(
    field: Field, TR: float, KA: float, TA: float, VRMAX: float, VRMIN: float, KE: float, TE: float, KF: float,
    TF: float, SWITCH: float, E1: float, SE1: float, E2: float, SE2: float,
) -> Signal:  # fmt: skip
    machine = _Commutator.of(field, VRMAX, VRMIN, KE, TE, (E1, SE1, E2, SE2))
    return machine.driven(KA * (field.error(TR) - KF * washout(machine.efd, TF)), TA)


EXCITERS: Models = {
    "NONE": _none,
    "SEXS": _sexs,
    "SCRX": _scrx,
    "EXST1": _exst1,
    "ESST3A": _esst3a,
    "EXDC2": _dc_exciter(bus_fed=True, on_shaft=True),
    "ESDC1A": _dc_exciter(),
    "ESDC2A": _dc_exciter(bus_fed=True),
    "IEEEX1": _dc_exciter(),
    "IEEET1": _ieeet1,
}
