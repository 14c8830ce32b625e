"""Names for the array types that the numerical code passes around."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Labels = NDArray[np.object_]
Number: TypeAlias = float | Floats
"""One value, or one for each of several operating points."""


def sum_by(group: Ints, values: Floats | Bools, groups: int) -> Floats:
    """Add up `values` within each of the groups 0 … groups − 1."""
    return np.bincount(group, weights=values, minlength=groups).astype(float, copy=False)


def ratio(numerator: Floats | float, denominator: Floats, otherwise: float = 0.0) -> Floats:
    """numerator / denominator where the denominator is positive, and `otherwise` elsewhere."""
    positive = denominator > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), otherwise)


def known(value: float, otherwise: float) -> float:
    """Return the value, or `otherwise` if it is NaN."""
    return otherwise if math.isnan(value) else float(value)
