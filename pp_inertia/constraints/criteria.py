"""The form in which a requirement states its constraints: floor + burden / inertia."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.errors import ClearingError


@dataclass(frozen=True, eq=False)
class Blend:
    """Criteria of one island whose inertia is 1 / Σ_j weights_j·(a_jᵀM⁻¹a_j), with a row of weights for each."""

    columns: Floats
    """The a_j, over all nodes."""
    weights: Floats


@dataclass(frozen=True, eq=False)
class Criteria:
    """The worst case is the largest floor + burden / inertia. Unless blended, inertia is that at `bus`."""

    island: Ints
    burden: Floats
    floor: Floats
    bus: Ints
    """−1 for a blend."""
    unit: Ints
    """The unit that trips, or −1."""
    applies: Bools
    blends: dict[int, Blend] | None = None
    """By island."""
    names: list[str] | None = None
    """Of floors that belong to no bus or event."""

    def need(self, limit: float | None) -> Floats:
        """The inertia that each criterion needs; NaN under a trade-off."""
        if limit is None:
            return np.full(len(self.burden), np.nan)
        if ((self.floor > limit) | ((self.floor == limit) & (self.burden > 0))).any():
            raise ClearingError(
                f"The limit {limit:g} is not above {self.floor.max():.6g}, the part of the bound that no inertia "
                "can reduce. Raise the limit, weigh angles less, or add damping or lines."
            )
        return ratio(self.burden, limit - self.floor)

    def values(self, inertia: Floats) -> Floats:
        """Each criterion's RoCoF, effort or bound; NaN where it does not apply."""
        return np.where(self.applies, self.floor + ratio(self.burden, inertia, np.inf), np.nan)


def blended(terms: dict[int, tuple[Floats, Floats, float]]) -> Criteria:
    """From each island's columns, rows of weights in MW·s, and floor. The rows of an island get one burden."""
    island: list[int] = []
    burden: list[float] = []
    floor: list[float] = []
    blends = {}
    for number, (columns, weights, lowest) in terms.items():
        used = columns.any(axis=0) & weights.any(axis=0)
        weights = weights[:, used]
        weights = weights[weights.any(axis=1)]
        largest = float(weights.sum(axis=1).max(initial=0.0))
        if largest:
            blends[number] = Blend(columns[:, used], weights / largest)
        rows = max(len(weights), 1)
        island += [number] * rows
        burden += [largest] * rows
        floor += [lowest] * rows
    nowhere = np.full(len(island), -1)
    applies = np.ones(len(island), dtype=bool)
    return Criteria(np.array(island, dtype=int), np.array(burden), np.array(floor), nowhere, nowhere, applies, blends)


def of_events(study: Study) -> Criteria:
    """RoCoF = f0·|ΔP| / (2h)."""
    grid, events = study.grid, study.events
    assert events is not None
    burden = grid.f_hz * np.abs(events.p_mw * np.where(events.splits, 1.0, grid.loss_factor[events.bus])) / 2
    applies = pd.isna(study.left_out)
    return Criteria(grid.island[events.bus], burden, np.zeros(len(burden)), events.bus, events.unit, applies)
