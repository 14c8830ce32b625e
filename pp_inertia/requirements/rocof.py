"""A limit on the rate of change of frequency in the first instant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.study import Study, read_study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.checks import one_of, positive
from pp_inertia.constraints.criteria import Criteria, of_events
from pp_inertia.requirements.base import Requirement, Words
from pp_inertia.requirements.grid_code import GridCode

PROOF = (
    "This holds for the first instant after each event, with ideal inertia. It proves nothing about RoCoF over a "
    "window at other buses, or about the nadir: verify checks those."
)


@dataclass(frozen=True)
class Rocof(Requirement):
    """A limit on the initial rate of change of frequency after each event.

    The events are the rows of ``net.inertia_event`` or, if there are none, the trip of each infeed.

    Parameters
    ----------
    limit_hz_per_s : float
        The limit, in Hz/s.
    scope : {"bus", "zone", "system"}
        "bus" bounds the frequency at the event's own bus. "system" and "zone" are floors on the total inertia of the
        event's island, or of its ``bus.zone``.

    Raises
    ------
    InputError
        The limit is not positive, or the scope is unknown.
    """

    limit_hz_per_s: float
    scope: Literal["bus", "zone", "system"] = "bus"

    default_model: ClassVar[str] = "machine"
    words: ClassVar[Words] = Words("worst RoCoF", "RoCoF", "Limit", "Hz/s", PROOF)

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit_hz_per_s", positive("limit_hz_per_s", self.limit_hz_per_s))
        one_of("scope", self.scope, ("bus", "zone", "system"))

    def __str__(self) -> str:
        where = {"bus": "at each event's bus", "zone": "in each zone", "system": "for each island as a whole"}
        return f"RoCoF at most {self.limit_hz_per_s:g} Hz/s {where[self.scope]}"

    @property
    def limit(self) -> float:
        return self.limit_hz_per_s

    @property
    def grid_code(self) -> GridCode:
        return GridCode(min(self.limit_hz_per_s, 1e30), scope="system" if self.scope == "system" else "bus")

    def with_limit(self, limit: float) -> Rocof:
        return replace(self, limit_hz_per_s=limit)

    def study(self, net: Net, options: ModelOptions, switched_on: SwitchedOn = None) -> Study:
        return read_study(net, options, switched_on, events=True, scope=self.scope)

    def criteria(self, study: Study) -> Criteria:
        return of_events(study)
