"""What an exciter sees of its machine, and the sources and rectifiers that several models share."""

import math
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Number
from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.controls import lag

_ROOT_3 = math.sqrt(3)

Stator = tuple[Signal, Signal, Signal, Signal]
"""Vd, Vq, Id and Iq."""


class Field(NamedTuple):
    """What an exciter sees of its machine, in pu."""

    efd: Number
    """The field voltage at rest."""
    voltage: Signal
    stabiliser: Signal
    current: Signal
    """Of the field, XadIfd."""
    speed: Signal
    """Its deviation."""
    stator: Stator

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
        middle = load.clip(_ROOT_3 / 4, 0.75)
        first_mode = load.below(_ROOT_3 / 4) / _ROOT_3
        third_mode = _ROOT_3 * (load.above(0.75) - load.above(1.0))
        return supply * (first_mode + (0.75 - middle * middle).sqrt() - third_mode)

    def unrectified(self, KC: float) -> Number:
        """The supply that gives the field voltage at rest."""
        drop = KC * self.current.rest
        first_mode = self.efd + drop / _ROOT_3
        second_mode = np.hypot(self.efd, drop) / math.sqrt(0.75)
        third_mode = self.efd / _ROOT_3 + drop
        in_first_mode = drop <= _ROOT_3 / 4 * first_mode
        in_second_mode = drop <= 0.75 * second_mode
        return np.select([in_first_mode, in_second_mode], [first_mode, second_mode], third_mode)
