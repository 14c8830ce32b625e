"""Exciters with an alternator and a rectifier."""

import math
from typing import NamedTuple

from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.controls import (
    SHORTEST_LAG_S,
    Curve,
    integrate,
    lag,
    lead_lag,
    limiter,
    saturation,
    state,
    washout,
)
from pp_inertia.dynamics.exciters.field import Field


class _Alternator(NamedTuple):
    """Its voltage VE, its field current VFE, and what the rectifier makes of VE."""

    VE: Signal
    VFE: Signal
    efd: Signal
    TE: float

    @classmethod
    def of(cls, field: Field, TE: float, KC: float, KD: float, KE: float, curve: Curve) -> "_Alternator":
        VE = state(field.voltage, field.unrectified(KC), (0.0, math.inf))
        VFE = KE * VE + saturation(VE, *curve) + KD * field.current
        return cls(VE, VFE, field.rectified(VE, KC), TE or SHORTEST_LAG_S)

    def driven(self, VR: Signal) -> Signal:
        integrate(self.VE, (VR - self.VFE) / self.TE)
        return self.efd


def esac1a(
    field: Field, TR: float, TB: float, TC: float, KA: float, TA: float, VAMAX: float, VAMIN: float, TE: float,
    KF: float, TF: float, KC: float, KD: float, KE: float, E1: float, SE1: float, E2: float, SE2: float,
    VRMAX: float = 0.0, VRMIN: float = 0.0,
) -> Signal:  # fmt: skip
    """Without VRMAX and VRMIN, it is an EXAC1."""
    machine = _Alternator.of(field, TE, KC, KD, KE, (E1, SE1, E2, SE2))
    error = field.error(TR) - KF * washout(machine.VFE, TF)
    VA = lag(KA * lead_lag(error, TC, TB), TA, machine.VFE.rest, (VAMIN, VAMAX))
    return machine.driven(limiter(VA, (VRMIN, VRMAX), machine.VFE.rest))


def exac2(
    field: Field, TR: float, TB: float, TC: float, KA: float, TA: float, VAMAX: float, VAMIN: float, KB: float,
    VRMAX: float, VRMIN: float, TE: float, KL: float, KH: float, KF: float, TF: float, KC: float, KD: float, KE: float,
    VLR: float, E1: float, SE1: float, E2: float, SE2: float,
) -> Signal:  # fmt: skip
    """VLR limits the alternator's field current. It is raised if it would act at rest."""
    machine = _Alternator.of(field, TE, KC, KD, KE, (E1, SE1, E2, SE2))
    VFE = machine.VFE
    error = field.error(TR) - KF * washout(VFE, TF)
    VA = lag(KA * lead_lag(error, TC, TB), TA, VFE.rest / KB + KH * VFE.rest, (VAMIN, VAMAX))
    gated = limiter(VA - KH * VFE, (-math.inf, KL * (VLR - VFE) if KL else math.inf), VFE.rest / KB)
    return machine.driven(limiter(KB * gated, (VRMIN, VRMAX), VFE.rest))


def esac6a(
    field: Field, TR: float, KA: float, TA: float, TK: float, TB: float, TC: float, VAMAX: float, VAMIN: float,
    VRMAX: float, VRMIN: float, TE: float, VFELIM: float, KH: float, VHMAX: float, TH: float, TJ: float, KC: float,
    KD: float, KE: float, E1: float, SE1: float, E2: float, SE2: float,
) -> Signal:  # fmt: skip
    machine = _Alternator.of(field, TE, KC, KD, KE, (E1, SE1, E2, SE2))
    VH = (KH * machine.VFE.above(VFELIM)).clip(high=VHMAX)
    amplified = KA * lead_lag(field.error(TR), TK, TA)
    VA = lead_lag(amplified, TC, TB, machine.VFE.rest + VH.rest, (VAMIN, VAMAX))
    limits = (VRMIN * field.voltage, VRMAX * field.voltage)
    return machine.driven(limiter(VA - lead_lag(VH, TJ, TH), limits, machine.VFE.rest))
