"""Exciters with a DC machine."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pp_inertia.common.arrays import Number
from pp_inertia.dae.equations import Signal, Value
from pp_inertia.dynamics.controls import (
    Curve,
    Limits,
    closed_loop,
    integrate,
    lag,
    lead_lag,
    limiter,
    pid,
    saturation,
    state,
    washout,
)
from pp_inertia.dynamics.exciters.field import Field

SPEED_RANGE = 0.15
"""An exciter on the shaft follows the speed this far, which is beyond any grid code."""


class _Commutator(NamedTuple):
    """A DC exciter's output, and the load KE·Efd + SE·Efd that its regulator has to hold."""

    efd: Signal
    load: Signal
    limits: Limits
    TE: float

    @classmethod
    def of(
        cls, field: Field, VRMAX: float, VRMIN: float, KE: float, TE: float, curve: Curve, VEMIN: float = -math.inf
    ) -> "_Commutator":
        """As in PSS/E, VRMAX = 0 stands for what just reaches E2, and KE = 0 for what puts VR at VRMAX/10 at rest."""
        efd = state(field.voltage, field.efd, (VEMIN, math.inf))
        saturated = saturation(efd, *curve)
        if not VRMAX:
            E, SE = max(curve[:2], curve[2:])
            VRMAX = (SE + max(KE, 0.0)) * E
            VRMIN = -VRMAX
        self_excitation = KE or (VRMAX / 10 - saturated.rest) / field.efd
        return cls(efd, self_excitation * efd + saturated, (VRMIN, VRMAX), TE or 0.01)

    def regulator(self, amplified: Signal, TA: float, supply: Value = 1.0) -> Signal:
        low, high = self.limits
        return lag(amplified, TA, self.load.rest, (low * supply, high * supply))

    def driven(self, VR: Signal) -> Signal:
        return integrate(self.efd, (VR - self.load) / self.TE)


def dc_exciter(*, bus_fed: bool = False, on_shaft: bool = False) -> Callable[..., Signal]:
    """The limits of one that is fed from the bus follow the voltage. The output of one on the shaft follows speed."""

    def exciter(
        field: Field, TR: float, KA: float, TA: float, TB: float, TC: float, VRMAX: float, VRMIN: float, KE: float,
        TE: float, KF: float, TF: float, E1: float, SE1: float, E2: float, SE2: float,
    ) -> Signal:  # fmt: skip
        machine = _Commutator.of(field, VRMAX, VRMIN, KE, TE, (E1, SE1, E2, SE2))
        error = field.error(TR) - KF * washout(machine.efd, TF)
        efd = machine.driven(machine.regulator(KA * lead_lag(error, TC, TB), TA, field.voltage if bus_fed else 1.0))
        return efd * (1 + field.speed.clip(-SPEED_RANGE, SPEED_RANGE)) if on_shaft else efd

    return exciter


def ieeet1(
    field: Field, TR: float, KA: float, TA: float, VRMAX: float, VRMIN: float, KE: float, TE: float, KF: float,
    TF: float, E1: float, SE1: float, E2: float, SE2: float,
) -> Signal:  # fmt: skip
    machine = _Commutator.of(field, VRMAX, VRMIN, KE, TE, (E1, SE1, E2, SE2))
    return machine.driven(machine.regulator(KA * (field.error(TR) - KF * washout(machine.efd, TF)), TA))


def ieeet2(
    field: Field, TR: float, KA: float, TA: float, VRMAX: float, VRMIN: float, KE: float, TE: float, KF: float,
    TF1: float, TF2: float, E1: float, SE1: float, E2: float, SE2: float,
) -> Signal:  # fmt: skip
    """Its rate feedback comes from the regulator's output."""
    machine = _Commutator.of(field, VRMAX, VRMIN, KE, TE, (E1, SE1, E2, SE2))

    def regulator(VR: Signal) -> Signal:
        return machine.regulator(KA * (field.error(TR) - KF * lag(washout(VR, TF1), TF2)), TA)

    return machine.driven(closed_loop(field.voltage, regulator))


def dc4b(
    field: Field, TR: float, KP: float, KI: float, KD: float, TD: float, VRMAX: float,
    VRMIN: float, KA: float, TA: float, KE: float, TE: float, KF: float, TF: float, VEMIN: float, E1: float,
    SE1: float, E2: float, SE2: float,
) -> Signal:  # fmt: skip
    machine = _Commutator.of(field, VRMAX, VRMIN, KE, TE, (E1, SE1, E2, SE2), VEMIN)
    error = field.error(TR) - KF * washout(machine.efd, TF)
    demand = pid(error, KP, KI, KD, TD, (VRMIN / KA, VRMAX / KA), machine.load.rest / KA / field.voltage.rest)
    return machine.driven(machine.regulator(KA * field.voltage * demand, TA, field.voltage))


def expic1(
    field: Field, TR: float, KA: float, TA1: float, VR1: float, VR2: float, TA2: float, TA3: float, TA4: float,
    VRMAX: float, VRMIN: float, KF: float, TF1: float, TF2: float, EFDMAX: float, EFDMIN: float, KE: float, TE: float,
    E1: float, SE1: float, E2: float, SE2: float, KP: float, KI: float, KC: float,
) -> Signal:  # fmt: skip
    """Its rate feedback comes from VR, ahead of the supply.

    Without TE it has no DC machine, and without KP and KI its supply is constant. A KE of zero is taken as it is.
    """
    VB = field.rectified(field.supply(KP, KI), KC) if KP or KI else field.voltage.equations.constant(1.0)
    lower, higher = sorted([TA2, TA4])

    def supplied(E0: Number) -> Signal:
        """Return the limited product of VB and VR, which is E0 at rest."""
        rest = E0 / VB.rest

        def regulator(VR: Signal) -> Signal:
            error = field.error(TR) - KF * lag(washout(VR, TF1), TF2)
            VA = pid(error, KA * TA1, KA, limits=(VR2, VR1), rest=rest)
            return limiter(lag(lead_lag(VA, TA3, higher), lower), (VRMIN, VRMAX), rest)

        return limiter(VB * closed_loop(field.voltage, regulator, rest), (EFDMIN, EFDMAX), E0)

    if not TE:
        return supplied(field.efd)
    efd = state(field.voltage, field.efd)
    load = KE * efd + saturation(efd, E1, SE1, E2, SE2)
    return integrate(efd, (supplied(load.rest) - load) / TE)
