"""Proves how far an allocation can be from the optimum, whoever found it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.problem import CoupledMarket, Goal

GAP = 1e-9
"""A payment is the difference of two large optima, so each must be proven to this relative error."""

WORST_GAP = 1e-6
"""The most that is accepted, and then reported, where no method proves GAP."""

INERTIA_ROUNDING = 4e-15
"""The relative error of a computed inertia. Less rejects true optima of tiny markets; more excuses real gaps."""


@dataclass(frozen=True)
class Point:
    """An allocation, and a multiplier for each constraint."""

    award: Floats
    multiplier: Floats


@dataclass(frozen=True)
class Bounds:
    """lower ≤ the optimum ≤ upper."""

    lower: float
    upper: float
    noise: float
    """What rounding the inertias in their last digits does to either bound. It matters if next to nothing is needed."""

    @classmethod
    def of(cls, dual: float, upper: float, multiplier: Floats, inertia: Floats) -> "Bounds":
        return cls(max(dual, 0.0), upper, INERTIA_ROUNDING * float(multiplier @ inertia))

    @property
    def gap(self) -> float:
        """The distance between the bounds beyond their noise, as a fraction of the upper one."""
        distance = abs(self.upper - self.lower)
        if not math.isfinite(distance):
            return np.inf
        return max(distance - self.noise, 0.0) / self.upper if self.upper > 0 else 0.0


@dataclass(frozen=True)
class Proven:
    """A point with its inertia, the price at each row, and the bounds that these prove."""

    point: Point
    inertia: Floats
    price: Floats
    bounds: Bounds


def accepted(gap: float, failure: str) -> float:
    """The gap, if a result may rest on it."""
    if not gap <= WORST_GAP:
        raise SolverError(
            f"{failure} (gap {gap:.1e}). Look for prices or capacities of absurd size, or for a limit that the offers "
            "can only just reach."
        )
    return gap


def prove(market: CoupledMarket[Any, Any], point: Point) -> Proven:
    inertia = market.inertia(point.award)
    price = market.coupling.worth(market.placed(point.award), point.multiplier)[market.site]
    proof = bounds(market.bids, market.goal, point.award, inertia, point.multiplier, price)
    return Proven(point, inertia, price, proof)


def objective(bids: Bids, goal: Goal, award: Floats, inertia: Floats) -> float:
    """The objective at an allocation; infinite if it breaks a guarantee that has no shortfall price."""
    return float(bids.cost(award).sum()) + goal.penalty(inertia)


def bounds(bids: Bids, goal: Goal, award: Floats, inertia: Floats, multiplier: Floats, price: Floats) -> Bounds:
    """Bounds from any allocation and any multipliers between 0 and the shortfall price.

    `price` is Σ_j multiplier_j·∂h_j/∂award for each row. Each h_j is concave, so its tangent plane at the
    allocation lies above it, and the Lagrangian of the problem with tangent planes is minimised row by row.
    """
    upper = objective(bids, goal, award, inertia)
    surplus = affordable(bids, upper).surplus(price)
    dual = goal.dual_value(inertia, multiplier) + float(price @ award - surplus.sum())
    return Bounds.of(dual, upper, multiplier, inertia)


def affordable(bids: Bids, upper: float, rate: Floats | float = 0.0) -> Bids:
    """No optimum spends more than `upper` on one row. That keeps a huge capacity from magnifying rounding in a price.

    `rate` is a row's average price at an award that costs no more than `upper`; larger awards cost at least that.
    """
    rate = np.maximum(rate, bids.price)
    most = np.divide(upper, rate, out=bids.capacity.astype(float), where=rate * bids.capacity > upper)
    return replace(bids, capacity=most)
