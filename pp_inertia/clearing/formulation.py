"""Offers and the constraints of one or more operating points, as one market."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.candidates import Candidate
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.candidates import admit
from pp_inertia.clearing.points import Join, Point, join
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.common.lazy import cached_property
from pp_inertia.constraints.base import ConstraintSet
from pp_inertia.errors import listing
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.problem import Market
from pp_inertia.market.solvers.local.pool import Start
from pp_inertia.requirements.base import Requirement

TIME_LIMIT_S = 600.0
UNCONVERGED = (
    "A search was cut short or did not converge. The awards are verified, but a cheaper plan may lie close by, so the "
    "payments are not proven. Hand in better plans with candidates (--candidates), "
    "or raise time_limit_s (--time-limit)."
)


@dataclass(frozen=True, eq=False)
class Formulation:
    """A market is one point, a schedule is many formulations, and a tender is one with many points."""

    study: Study
    """It has the offers."""
    requirement: Requirement
    points: Sequence[Point]
    shortfall_price: float = np.inf
    seconds: float = TIME_LIMIT_S
    """For the searches that have no bound on their time."""
    candidates: Sequence[Candidate] = ()
    starts: Sequence[Start] = ()
    """The optima of a market with fewer constraints, from which local searches begin."""

    @cached_property
    def _admitted(self) -> tuple[Join, list[str]]:
        joined = join(self.study.offers.bids, self.points, self.shortfall_price, self.seconds, self.starts)
        return joined, admit(joined, self.study, self.candidates)

    @property
    def join(self) -> Join:
        return self._admitted[0]

    @property
    def market(self) -> Market:
        return self.join.market

    @property
    def notes(self) -> list[str]:
        """On the candidates."""
        return self._admitted[1]

    def advice(self, award: Floats) -> list[str]:
        """On what would help where this award falls short."""
        notes = (note for point in self.points for note in point.constraints.advice(point.counted(award)))
        return list(dict.fromkeys(notes))

    @property
    def doubts(self) -> list[str]:
        """Why the payments are not proven."""
        market = self.market
        if not market.converged:
            return [UNCONVERGED]
        errors = market.errors()
        if not errors.any():
            return []
        return [
            f"Time ran out, so the result is not proven: the allocation may cost {market.optimum.gap:.3%} more than "
            f"the best, and a payment may be off by up to {errors.max():,.2f}; see payment_error. Raise time_limit_s "
            "(--time-limit)."
        ]

    def lacks(self, capacity: Floats, most: int) -> str:
        """In words, what would be missing if only `capacity` were offered."""
        missing, award = self.market.missing(capacity), self.join.nearest(capacity)
        worst_first = np.argsort(-missing, kind="stable")[: np.count_nonzero(missing)]
        shortages = []
        for constraint in worst_first.tolist():
            point, own, _ = self.join.locate(constraint, award)
            shortages.append(
                point.constraints.shortage(own, point.counted(award), missing[constraint], point.when(own))
            )
        return listing(dict.fromkeys(shortages), most)

    @property
    def constraints(self) -> ConstraintSet:
        """Of the only point. They are the market's, in its order."""
        (point,) = self.points
        return point.constraints

    def shortfall(self, award: Floats) -> float:
        """Summed over the constraints. A trade-off has none."""
        if self.requirement.limit is None:
            return 0.0
        return float(shortfall(self.market.target, self.market.inertia(award)).sum())

    def worst_with(self, award: Floats) -> float:
        return self.constraints.worst_case(award, self.market.inertia(award))

    def binding(self, events: pd.DataFrame | None = None) -> Bools:
        """By constraint. `events` is the table of a stored result, which may save a solve."""
        stored = None if events is None else self.constraints.stored_binding(events)
        return self.market.optimum.multiplier > 0 if stored is None else stored


def formulate(
    study: Study,
    requirement: Requirement,
    shortfall_price: float | None = None,
    seconds: float = TIME_LIMIT_S,
    candidates: Sequence[Candidate] = (),
) -> Formulation:
    """For one operating point."""
    price = shortfall_price or np.inf
    return Formulation(study, requirement, [Point(requirement.constraints(study, price))], price, seconds, candidates)
