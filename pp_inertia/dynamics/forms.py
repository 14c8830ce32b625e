"""Builds a block's matrix from linear forms, so that its equations can be written as in a textbook.

A form is a row of coefficients over the states, a tracer, and the two inputs. Sums and multiples of signals are the
sums and multiples of their forms.
"""

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.transfer import Transfer

MOST_STATES = 63
"""Room for a machine with its largest controls. More only lengthens the forms."""

_TRACER, _BUS_ANGLE, _BUS_VOLTAGE = range(MOST_STATES, MOST_STATES + 3)
_WIDTH = MOST_STATES + 3


class Forms:
    """A block under construction. Its first `states` are named by the caller, and `through` appends more."""

    def __init__(self, states: int) -> None:
        self._basis = np.eye(_WIDTH)
        self.states = self._basis[:states]
        self.bus_angle: Floats = self._basis[_BUS_ANGLE]
        """The input Δθ."""
        self.bus_voltage: Floats = self._basis[_BUS_VOLTAGE]
        """The input Δln V."""
        self.tracer: Floats = self._basis[_TRACER]
        """Added to a signal, it shows where the signal goes: see `traced`."""
        self.rates: list[Floats] = [self.zero() for _ in range(states)]
        """dx/dt of each state."""

    def zero(self) -> Floats:
        return np.zeros(_WIDTH)

    def through(self, transfer: Transfer, signal: Floats) -> Floats:
        """Append the states of a transfer function that `signal` drives, and return its output."""
        A, b, c = transfer.matrices()
        first = len(self.rates)
        states = self._basis[first : first + len(b)]
        self.rates.extend(A @ states + np.outer(b, signal))
        return c @ states

    def traced(self) -> Floats:
        """What a unit of the signal that holds the tracer adds to each state's rate."""
        return np.array(self.rates)[:, _TRACER]

    def matrix(self, *outputs: Floats) -> Floats:
        """[[A, B], [C, D]]."""
        columns = [*range(len(self.rates)), _BUS_ANGLE, _BUS_VOLTAGE]
        return np.array([*self.rates, *outputs])[:, columns]
