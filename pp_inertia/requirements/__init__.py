"""What the operator asks of the grid."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from pp_inertia.common.checks import one_of, positive
from pp_inertia.dynamics.outputs import Output, checked_output
from pp_inertia.errors import InputError


def _check_aim(requirement: PrimaryEffort | H2Bound) -> None:
    if (requirement.limit is None) == (requirement.weight is None):
        raise InputError("Give either limit, for a guarantee, or weight, for a trade-off against cost.")
    for name in ("pi_tot", "limit", "weight"):
        if (value := getattr(requirement, name)) is not None:
            object.__setattr__(requirement, name, positive(name, value))


def _aim(requirement: PrimaryEffort | H2Bound, metric: str) -> str:
    if requirement.limit is not None:
        return f"{metric} at most {requirement.limit:g}"
    return f"{metric} traded against cost with weight {requirement.weight:g}"


@dataclass(frozen=True, eq=False)
class PrimaryEffort:
    """The paper's requirement on the worst-case primary control effort Γ = pi_tot / min m, in its swing units.

    Give `limit` for the guarantee Γ ≤ limit, or `weight` to minimise weight·Γ + cost. Disturbances strike at the
    nodes, or at `buses`: a list of bus indices, or "all". In place of `pi_tot`, `profiles` lists the possible
    disturbances, one per row with a column of strengths π for each bus; then Γ is the largest Σ π/m of any row.
    """

    pi_tot: float | None = None
    limit: float | None = None
    _: KW_ONLY
    weight: float | None = None
    buses: Sequence[int] | Literal["all"] | None = None
    profiles: pd.DataFrame | None = None

    default_model: ClassVar[str] = "bus"

    def __post_init__(self) -> None:
        _check_aim(self)
        if (self.pi_tot is None) == (self.profiles is None) or (self.profiles is not None and self.buses is not None):
            raise InputError("Give either pi_tot, with or without buses, or a table of profiles.")
        if isinstance(self.buses, str):
            one_of("buses", self.buses, ["all"])
        elif self.buses is not None:
            if np.ndim(self.buses) != 1 or not len(self.buses):
                raise InputError(f'buses must be a list of bus indices or "all", not {self.buses!r}.')
            object.__setattr__(self, "buses", tuple(pd.Index(self.buses).tolist()))
        if self.profiles is not None:
            object.__setattr__(self, "profiles", strengths(self.profiles, "profiles"))

    def __str__(self) -> str:
        disturbance = f"π_tot {self.pi_tot:g}" if self.profiles is None else f"{len(self.profiles)} profiles"
        return _aim(self, f"worst-case primary effort ({disturbance})")


@dataclass(frozen=True)
class Rocof:
    """A limit on the initial rate of change of frequency after each event.

    The events are the rows of net.inertia_event or, if there are none, the trip of each infeed. The scope "bus"
    bounds the frequency at the event's own bus. "system" and "zone" are floors on the total inertia of the event's
    island, or of its `bus.zone`.
    """

    limit_hz_per_s: float
    scope: Literal["bus", "zone", "system"] = "bus"

    default_model: ClassVar[str] = "machine"

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit_hz_per_s", positive("limit_hz_per_s", self.limit_hz_per_s))
        one_of("scope", self.scope, ("bus", "zone", "system"))

    def __str__(self) -> str:
        where = {"bus": "at each event's bus", "zone": "in each zone", "system": "for each island as a whole"}
        return f"RoCoF at most {self.limit_hz_per_s:g} Hz/s {where[self.scope]}"


@dataclass(frozen=True, eq=False)
class H2Bound:
    """A guarantee (`limit`) or trade-off (`weight`) on the convex upper bound of a worst-case squared H2 norm.

    `output` is as for `h2_norm_squared`. The bound has a part that no inertia reduces, from the weights on angles.
    """

    pi_tot: float
    limit: float | None = None
    _: KW_ONLY
    weight: float | None = None
    output: Output = "frequency"

    default_model: ClassVar[str] = "bus"

    def __post_init__(self) -> None:
        positive("pi_tot", self.pi_tot)
        _check_aim(self)
        object.__setattr__(self, "output", checked_output(self.output))

    def __str__(self) -> str:
        output = self.output if isinstance(self.output, str) else "own weights"
        return _aim(self, f"bound on the worst-case squared H2 norm ({output}, π_tot {self.pi_tot:g})")


Requirement = PrimaryEffort | Rocof | H2Bound


def strengths(table: object, what: str) -> pd.DataFrame:
    """A checked copy of a table of disturbance strengths."""
    try:
        frame = pd.DataFrame(table).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers, labelled by bus ({error}).") from error
    values = frame.to_numpy()
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any() and frame.columns.is_unique):
        raise InputError(f"{what} must hold finite strengths of zero or more, not all zero, with each bus named once.")
    return frame


def limit_of(requirement: Requirement) -> float | None:
    """The guaranteed worst case, or None for a trade-off."""
    return requirement.limit_hz_per_s if isinstance(requirement, Rocof) else requirement.limit


def check_requirement(requirement: object) -> Requirement:
    if not isinstance(requirement, Requirement):
        raise InputError(f"The requirement must be a PrimaryEffort, Rocof or H2Bound, not {requirement!r}.")
    return requirement


def to_json(requirement: Requirement) -> str:
    """The form in which a result stores its requirement."""
    stored: dict[str, Any] = {"kind": type(requirement).__name__}
    for field in fields(requirement):
        value = getattr(requirement, field.name)
        if isinstance(value, pd.DataFrame):
            value = {"columns": value.columns.tolist(), "data": value.to_numpy().tolist()}
        if value is not None:
            stored[field.name] = value.tolist() if isinstance(value, np.ndarray) else value
    return json.dumps(stored)


def from_json(text: str) -> Requirement:
    stored = json.loads(text)
    if "profiles" in stored:
        stored["profiles"] = pd.DataFrame(stored["profiles"]["data"], columns=stored["profiles"]["columns"])
    kinds: dict[str, type[Requirement]] = {"PrimaryEffort": PrimaryEffort, "Rocof": Rocof, "H2Bound": H2Bound}
    return kinds[stored.pop("kind")](**stored)
