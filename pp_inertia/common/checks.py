"""Checks of single arguments, and the range of numbers that the calculations can hold."""

import math
import sys
from collections.abc import Collection
from fractions import Fraction
from numbers import Real
from typing import Any

from pp_inertia.errors import InputError

SMALLEST, LARGEST = 1e-30, 1e30
"""Far beyond any grid's data, yet the product of ten such numbers is still a float."""


def as_float(value: Any) -> Any:
    """A whole number too large for a float becomes the largest float, which the checks then refuse."""
    if isinstance(value, int | Fraction) and not -sys.float_info.max <= value <= sys.float_info.max:
        return sys.float_info.max if value > 0 else -sys.float_info.max
    return value


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a float, if it is a finite number above zero and within range."""
    most = 1e300 if "limit" in name else LARGEST  # a loose limit asks for nothing, so it cannot overflow
    if isinstance(value := as_float(value), Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            if (number < SMALLEST and not or_zero) or number > most:
                size = f"small: the least is {SMALLEST:g}" if number < 1 else f"large: the most is {most:g}"
                raise InputError(f"{name} is too {size}. Check the value and its unit.")
            return number if number >= SMALLEST else 0.0
    raise InputError(f"{name} must be a finite number {'of zero or more' if or_zero else 'above zero'}, not {value!r}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is one of the choices."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
