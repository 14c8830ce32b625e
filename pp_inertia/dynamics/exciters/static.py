"""Static exciters, which feed the field through thyristors."""

import cmath
import math

import numpy as np

from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.controls import closed_loop, lag, lead_lag, limiter, pid, washout
from pp_inertia.dynamics.exciters.field import Field

_AFTER_THE_REGULATOR = 2
"""The VOS of an ESST1A whose stabiliser acts there."""


def _source(field: Field, KP: float, KI: float, XL: float, THETAP: float, KC: float, VBMAX: float) -> Signal:
    """VB, from the machine's voltage and current."""
    turned = cmath.rect(KP, math.radians(THETAP))
    return field.rectified(field.supply(turned, KI + turned * XL), KC).clip(high=VBMAX)


def sexs(
    field: Field, TA_TB: float, TB: float, K: float, TE: float, EMIN: float = 0.0, EMAX: float = 0.0
) -> Signal:  # fmt: skip
    return lag(K * lead_lag(field.error(0.0), TA_TB * TB, TB), TE, field.efd, (EMIN, EMAX))


def scrx(
    field: Field, TA_TB: float, TB: float, K: float, TE: float, EMIN: float = 0.0, EMAX: float = 0.0,
    CSWITCH: float = 1.0,
) -> Signal:  # fmt: skip
    """It is fed from the bus if CSWITCH is 0. The field's current is taken to stay positive."""
    if CSWITCH:
        return sexs(field, TA_TB, TB, K, TE, EMIN, EMAX)
    return field.voltage * sexs(field._replace(efd=field.efd / field.voltage.rest), TA_TB, TB, K, TE, EMIN, EMAX)


def exst1(
    field: Field, TR: float, VIMAX: float, VIMIN: float, TC: float, TB: float, KA: float, TA: float, VRMAX: float,
    VRMIN: float, KC: float, KF: float, TF: float,
) -> Signal:  # fmt: skip
    def regulator(output: Signal) -> Signal:
        error = limiter(field.error(TR) - KF * washout(output, TF), (VIMIN, VIMAX), field.efd / KA)
        return lag(KA * lead_lag(error, TC, TB), TA)

    limits = (VRMIN * field.voltage - KC * field.current, VRMAX * field.voltage - KC * field.current)
    return limiter(closed_loop(field.voltage, regulator), limits, field.efd)


def esst3a(
    field: Field, TR: float, VIMAX: float, VIMIN: float, KM: float, TC: float, TB: float, KA: float, TA: float,
    VRMAX: float, VRMIN: float, KG: float, KP: float, KI: float, VBMAX: float, KC: float, XL: float, VGMAX: float,
    THETAP: float, TM: float, VMMAX: float = 0.0, VMMIN: float = 0.0,
) -> Signal:  # fmt: skip
    VB = _source(field, KP, KI, XL, THETAP, KC, VBMAX)
    VM = field.efd / VB.rest
    VR = VM / KM + np.minimum(KG * field.efd, VGMAX)
    error = limiter(field.error(TR), (VIMIN, VIMAX), VR / KA)
    regulator = lag(KA * lead_lag(error, TC, TB), TA, VR, (VRMIN, VRMAX))

    def inner_loop(efd: Signal) -> Signal:
        return VB * lag(KM * (regulator - (KG * efd).clip(high=VGMAX)), TM, VM, (VMMIN, VMMAX))

    return closed_loop(field.voltage, inner_loop, field.efd)


def esst1a(
    field: Field, VOS: float, TR: float, VIMAX: float, VIMIN: float, TC: float, TB: float, TC1: float,
    TB1: float, KA: float, TA: float, VAMAX: float, VAMIN: float, VRMAX: float, VRMIN: float, KC: float, KF: float,
    TF: float, KLR: float, ILR: float,
) -> Signal:  # fmt: skip
    late = float(VOS == _AFTER_THE_REGULATOR) * field.stabiliser
    overload = KLR * field.current.above(ILR)
    VA = field.efd + overload.rest

    def regulator(output: Signal) -> Signal:
        error = limiter(field.error(TR) - late - KF * washout(output, TF), (VIMIN, VIMAX), VA / KA)
        compensated = lead_lag(lead_lag(error, TC, TB), TC1, TB1)
        return lag(KA * compensated, TA, VA, (VAMIN, VAMAX)) + late - overload

    limits = (VRMIN * field.voltage, VRMAX * field.voltage - KC * field.current)
    return limiter(closed_loop(field.voltage, regulator), limits, field.efd)


def esst4b(
    field: Field, TR: float, KPR: float, KIR: float, VRMAX: float, VRMIN: float, TA: float, KPM: float, KIM: float,
    VMMAX: float, VMMIN: float, KG: float, KP: float, KI: float, VBMAX: float, KC: float, XL: float, THETAP: float,
) -> Signal:  # fmt: skip
    VB = _source(field, KP, KI, XL, THETAP, KC, VBMAX)
    VM = field.efd / VB.rest
    VR = KG * field.efd + (0.0 if KIM else VM / KPM)
    regulator = lag(pid(field.error(TR), KPR, KIR, limits=(VRMIN, VRMAX), rest=VR), TA)

    def inner_loop(efd: Signal) -> Signal:
        return VB * pid(regulator - KG * efd, KPM, KIM, limits=(VMMIN, VMMAX), rest=VM)

    return closed_loop(field.voltage, inner_loop, field.efd)
