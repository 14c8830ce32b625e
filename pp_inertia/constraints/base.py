"""What a clearing may ask of a constraint set, whichever requirement it comes from."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints


class ConstraintSet(ABC):
    """Constraint j is met where its inertia reaches what it requires. Awards are by row of the study's offers.

    Each constraint stands for one or more *criteria*: events, floors or disturbed buses.
    """

    study: Study
    concave: ClassVar[bool]
    """Whether inertia is concave in the awards, so that an optimum can be proven."""

    @property
    @abstractmethod
    def places(self) -> list[str]:
        """Each constraint in words."""

    @property
    @abstractmethod
    def leading(self) -> Ints:
        """For each constraint, the criterion that asks the most of it."""

    @property
    @abstractmethod
    def criteria_count(self) -> int: ...

    @abstractmethod
    def worst_case(self, award: Floats, inertia: Floats) -> float:
        """In the requirement's unit. `inertia` is each constraint's with this award."""

    @abstractmethod
    def limits_in_reach(self) -> list[float]:
        """From about what the grid meets unaided to about the best that the offers reach."""

    @abstractmethod
    def shortage(self, constraint: int, award: Floats, mws: float, when: str) -> str:
        """In words, how this award misses a constraint by so many MW·s. `when` names the period, or is empty."""

    def advice(self, award: Floats) -> list[str]:
        """Notes on what would help where this award falls short."""
        return []

    def stored_binding(self, events: pd.DataFrame) -> Bools | None:
        """Which constraints bind by a result's table of events; None if a solve is quick enough to say."""
        return None


def spaced(unaided: float, best: float, steps: Floats) -> list[float]:
    """Limits at these fractions of the way, in 1 / limit."""
    if not 0 < best < np.inf:
        return []
    reciprocals = 1 / unaided + steps * (1 / best - 1 / unaided)
    return [float(1 / reciprocal) for reciprocal in reciprocals if reciprocal]
