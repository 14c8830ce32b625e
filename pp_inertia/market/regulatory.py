"""The regulatory rule: offers give the same, smallest sufficient fraction of their capacity, whatever they cost."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from pp_inertia.common.arrays import Floats, ratio


def fraction_by_floor(need: Floats, capacity: Floats) -> Floats:
    """The fraction for each independent floor; 1 where even that is too little."""
    return np.minimum(ratio(need, capacity), 1.0)


def smallest_fraction(inertia: Callable[[float], Floats], target: Floats, rounding: float) -> float:
    """The least fraction at which every constraint's `inertia` meets its target; 1 if none does."""

    def margin(fraction: float) -> float:
        return float(np.min(inertia(fraction) / target, initial=np.inf)) - 1.0

    if margin(0.0) >= -rounding:
        return 0.0
    if margin(1.0) <= 0:
        return 1.0
    return float(brentq(margin, 0.0, 1.0, xtol=1e-300, rtol=1e-13, maxiter=500))
