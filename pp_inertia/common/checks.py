"""Checks of single arguments."""

import math
from collections.abc import Collection
from numbers import Real

from pp_inertia.errors import InputError


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a float, if it is a finite number above zero."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            return number
    raise InputError(f"{name} must be a finite number {'of zero or more' if or_zero else 'above zero'}, not {value!r}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, if it is one of the choices."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
