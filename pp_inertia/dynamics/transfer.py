"""Transfer functions, and the records of a dyr file that describe them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from pp_inertia.common.arrays import Floats

s = Polynomial([0.0, 1.0])
"""The Laplace variable."""
SHORTEST_LAG_S = 0.002
"""Stands in for an instant response. A shorter lag is truer, and makes the equations stiffer."""

Built = TypeVar("Built")


@dataclass(frozen=True)
class Transfer:
    """numerator(s) / denominator(s). The product of two is their series connection."""

    numerator: Polynomial
    denominator: Polynomial

    def __mul__(self, other: "Transfer") -> "Transfer":
        return Transfer(self.numerator * other.numerator, self.denominator * other.denominator)

    def fed_back(self, through: "Transfer") -> "Transfer":
        """The closed loop G / (1 + G·H) with the negative feedback H."""
        numerator = self.numerator * through.denominator
        denominator = self.denominator * through.denominator + self.numerator * through.numerator
        return Transfer(numerator, denominator)

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """A, b and c in controllable canonical form. Lags of SHORTEST_LAG_S make the function strictly proper."""
        numerator = np.asarray(self.numerator.trim().coef, float)
        denominator = np.asarray(self.denominator.trim().coef, float)
        if not numerator.any():
            return np.zeros((0, 0)), np.zeros(0), np.zeros(0)
        while len(denominator) <= len(numerator):
            denominator = np.convolve(denominator, [1.0, SHORTEST_LAG_S])
        order = len(denominator) - 1
        A = np.eye(order, k=1)
        A[-1] = -denominator[:-1] / denominator[-1]
        b = np.eye(order)[-1] / denominator[-1]
        c = np.pad(numerator, (0, order - len(numerator)))
        return A, b, c


def constant(value: float) -> Polynomial:
    """A polynomial of degree zero."""
    return Polynomial([value])


def lag(gain: float, time_s: float = 0.0, lead_s: float = 0.0) -> Transfer:
    """gain·(1 + lead_s·s) / (1 + time_s·s)."""
    return Transfer(gain * (1 + lead_s * s), 1 + time_s * s)


def washout(gain: float, time_s: float) -> Transfer:
    """gain·s / (1 + time_s·s)."""
    return Transfer(gain * s, 1 + time_s * s)


def from_record(models: Mapping[str, tuple[Callable[..., Built], int]], record: str, *given: float) -> Built:
    """Build a model from a text with its name and its values. Raises a ValueError that says what is wrong.

    `models` holds each name's builder and the number of values that it reads. The builder takes `given` first.
    """
    words = record.replace(",", " ").replace("'", " ").upper().split()
    name = words[0] if words else ""
    if name not in models:
        raise ValueError(f"{name!r} is none of {', '.join(models)}")
    build, size = models[name]
    values = [float(word) for word in words[1:]]
    finite = np.isfinite(values)
    if len(values) < size or not finite.all():
        raise ValueError(f"{name} needs {size} numbers, and has {int(finite.sum())}")
    try:
        return build(*given, *values[:size])
    except ZeroDivisionError:
        raise ValueError(f"{name} has a zero where it divides, such as its droop") from None
