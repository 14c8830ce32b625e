"""Checks of single arguments, and the range of numbers that the calculations can hold."""

import math
import sys
from collections.abc import Collection
from fractions import Fraction
from numbers import Real
from typing import Any

from pp_inertia.errors import InputError

SMALLEST = 1e-30
LARGEST = 1e30
"""Far beyond any grid's data, yet the product of ten such numbers is still a float."""
LOOSEST_LIMIT = 1e300
"""A loose limit asks for nothing, so it cannot overflow and may exceed LARGEST."""


def as_float(value: Any) -> Any:
    """A whole number too large for a float becomes the largest float, which the checks then refuse."""
    if isinstance(value, int | Fraction) and not -sys.float_info.max <= value <= sys.float_info.max:
        return sys.float_info.max if value > 0 else -sys.float_info.max
    return value


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a float, if it is a finite number above zero and within range.

    With `or_zero`, what is below SMALLEST becomes zero. A `name` with "limit" in it may go up to LOOSEST_LIMIT.
    """
    value = as_float(value)
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    in_domain = number >= 0 if or_zero else number > 0
    if not (in_domain and math.isfinite(number)):
        domain = "of zero or more" if or_zero else "above zero"
        raise InputError(f"{name} must be a finite number {domain}, not {value!r}.")
    most = LOOSEST_LIMIT if "limit" in name else LARGEST
    if number > most:
        raise InputError(f"{name} is too large: the most is {most:g}. Check the value and its unit.")
    if number >= SMALLEST:
        return number
    if or_zero:
        return 0.0
    raise InputError(f"{name} is too small: the least is {SMALLEST:g}. Check the value and its unit.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is one of the choices."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
