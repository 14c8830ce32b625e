"""Transfer functions, and the records of a dyr file that describe them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from pp_inertia.common.arrays import Floats

s = Polynomial([0.0, 1.0])
Built = TypeVar("Built")


@dataclass(frozen=True)
class Transfer:
    top: Polynomial
    bottom: Polynomial

    def __mul__(self, other: "Transfer") -> "Transfer":
        return Transfer(self.top * other.top, self.bottom * other.bottom)

    def fed_back(self, through: "Transfer") -> "Transfer":
        return Transfer(self.top * through.bottom, self.bottom * through.bottom + self.top * through.top)

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """A, b and c. A response that would be instant gets a lag of 2 ms."""
        top, bottom = (np.asarray(part.trim().coef, float) for part in (self.top, self.bottom))
        if not top.any():
            return np.zeros((0, 0)), np.zeros(0), np.zeros(0)
        while len(bottom) <= len(top):
            bottom = np.convolve(bottom, [1.0, 0.002])
        A = np.eye(n := len(bottom) - 1, k=1)
        A[-1] = -bottom[:-1] / bottom[-1]
        return A, np.eye(n)[-1] / bottom[-1], np.pad(top, (0, n - len(top)))


def lag(gain: float, time_s: float = 0.0, lead_s: float = 0.0) -> Transfer:
    return Transfer(gain * (1 + lead_s * s), 1 + time_s * s)


def washout(gain: float, time_s: float) -> Transfer:
    return Transfer(gain * s, 1 + time_s * s)


def from_record(models: Mapping[str, tuple[Callable[..., Built], int]], record: str, *given: float) -> Built:
    """From a model's name and its values. Raises a ValueError that says what is wrong."""
    name, *texts = record.replace(",", " ").replace("'", " ").upper().split() or [""]
    if name not in models:
        raise ValueError(f"{name!r} is none of {', '.join(models)}")
    (build, size), values = models[name], [float(text) for text in texts]
    if len(values) < size or not np.isfinite(values).all():
        raise ValueError(f"{name} needs {size} numbers, and has {int(np.isfinite(values).sum())}")
    try:
        return build(*given, *values[:size])
    except ZeroDivisionError:
        raise ValueError(f"{name} has a zero where it divides, such as its droop") from None
