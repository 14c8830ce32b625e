"""The paper's requirement, on the primary control effort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.common.checks import one_of
from pp_inertia.constraints.criteria import Criteria, blended
from pp_inertia.errors import InputError
from pp_inertia.requirements.base import Weighable


@dataclass(frozen=True, eq=False)
class PrimaryEffort(Weighable):
    """The paper's requirement on the worst-case primary control effort Γ = pi_tot / min m, in its swing units.

    Parameters
    ----------
    pi_tot : float, optional
        The total strength of the disturbances. Give this or `profiles`.
    limit : float, optional
        For the guarantee Γ ≤ limit. Give this or `weight`.
    weight : float, optional
        For the trade-off that minimises weight·Γ + cost, in money for each unit of Γ.
    buses : list of int or "all", optional
        Where disturbances strike. The default is the nodes.
    profiles : DataFrame, optional
        The possible disturbances: a row for each, with a column of strengths π for each bus. Γ is then the largest
        Σ π/m of any row.

    Raises
    ------
    InputError
        The arguments do not go together, or a value is out of range.
    """

    pi_tot: float | None = None
    limit: float | None = None
    _: KW_ONLY
    weight: float | None = None
    buses: Sequence[int] | Literal["all"] | None = None
    profiles: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        self._check_aim()
        if (self.pi_tot is None) == (self.profiles is None) or (self.profiles is not None and self.buses is not None):
            raise InputError("Give either pi_tot, with or without buses, or a table of profiles.")
        if isinstance(self.buses, str):
            one_of("buses", self.buses, ["all"])
        elif self.buses is not None:
            if np.ndim(self.buses) != 1 or not len(self.buses):
                raise InputError(f'buses must be a list of bus indices or "all", not {self.buses!r}.')
            object.__setattr__(self, "buses", tuple(pd.Index(self.buses).tolist()))
        if self.profiles is not None:
            object.__setattr__(self, "profiles", _strengths(self.profiles))

    def __str__(self) -> str:
        disturbance = f"π_tot {self.pi_tot:g}" if self.profiles is None else f"{len(self.profiles)} profiles"
        return f"worst-case primary effort ({disturbance}) {self._aim()}"

    @property
    def names_buses(self) -> bool:
        return isinstance(self.buses, tuple) or self.profiles is not None

    def criteria(self, study: Study) -> Criteria:
        """(21): Γ = pi_tot / min m, with m = h / (π·f0) in swing units."""
        if self.profiles is not None:
            return _of_profiles(study, self.profiles)
        grid, bus = study.grid, study.model.disturbed(self.buses)
        bus = bus[np.sort(np.unique(grid.point[bus], return_index=True)[1])]
        assert self.pi_tot
        burden = np.full(len(bus), self.pi_tot * np.pi * grid.f_hz)
        return Criteria(
            grid.island[bus], burden, np.zeros(len(bus)), bus, np.full(len(bus), -1), np.ones(len(bus), dtype=bool)
        )

    @classmethod
    def from_stored(cls, arguments: dict[str, Any]) -> PrimaryEffort:
        if table := arguments.get("profiles"):
            arguments = arguments | {"profiles": pd.DataFrame(table["data"], columns=table["columns"])}
        return cls(**arguments)


def _of_profiles(study: Study, profiles: pd.DataFrame) -> Criteria:
    """(7): Γ = the largest Σ π_j / m_j of any row, in each island."""
    grid, bus = study.grid, study.model.positions(profiles.columns, "profiles")
    weights, island = profiles.to_numpy() * np.pi * grid.f_hz, grid.island[bus]
    return blended(
        {n: (grid.shares(bus[island == n]), weights[:, island == n], 0.0) for n in np.unique(island).tolist()}
    )


def _strengths(table: object) -> pd.DataFrame:
    """A checked copy of a table of disturbance strengths."""
    try:
        frame = pd.DataFrame(table).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"profiles must hold numbers, labelled by bus ({error}).") from error
    values = frame.to_numpy()
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any() and frame.columns.is_unique):
        raise InputError("profiles must hold finite strengths of zero or more, not all zero, with each bus named once.")
    return frame
