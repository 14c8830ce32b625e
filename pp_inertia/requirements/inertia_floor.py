"""A floor on the stored energy of each island or zone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.study import Study, read_study
from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.checks import positive
from pp_inertia.constraints.criteria import Criteria
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.requirements.base import Requirement, Words


@dataclass(frozen=True)
class InertiaFloor(Requirement):
    """A floor on the stored energy of each island, or of some zones.

    No unit is taken to trip, and a stiff external grid counts for nothing. The worst case is the largest ratio of a
    floor to its inertia.

    Parameters
    ----------
    mws : float or dict
        The floor in MW·s: one number for each island, or a number by ``bus.zone``, as in ``{"north": 40_000}``.

    Raises
    ------
    InputError
        A floor is not positive, or a zone is named twice.
    """

    mws: float | Mapping[Any, float]

    words: ClassVar[Words] = Words("floor ÷ inertia", "Floor ÷ inertia", "Floor given ÷ floor cleared")

    def __post_init__(self) -> None:
        if not isinstance(self.mws, Mapping | pd.Series):
            object.__setattr__(self, "mws", positive("mws", self.mws))
            return
        floors = {as_text(zone): positive(f"The floor of zone {zone!r}", mws) for zone, mws in self.mws.items()}
        if not floors or None in floors or len(floors) < len(self.mws):
            raise InputError(f"mws must name each zone once, as in {{'north': 40000}}, not {self.mws!r}.")
        object.__setattr__(self, "mws", floors)

    def __str__(self) -> str:
        if isinstance(self.mws, Mapping):
            return "at least " + listing(f"{mws:,.10g} MW·s in zone {zone}" for zone, mws in self.mws.items())
        return f"at least {self.mws:,.10g} MW·s in each island"

    @property
    def limit(self) -> float:
        return 1.0

    def with_limit(self, limit: float) -> InertiaFloor:
        return InertiaFloor(
            {zone: mws / limit for zone, mws in self.mws.items()} if isinstance(self.mws, Mapping) else self.mws / limit
        )

    def unbounded(self) -> InertiaFloor:
        return self

    def study(self, net: Net, options: ModelOptions, switched_on: SwitchedOn = None) -> Study:
        study = read_study(net, options, switched_on)
        if not isinstance(self.mws, Mapping):
            return replace(study, area=study.grid.island)
        zones = Table(net, "bus", Faults()).texts("zone")
        if missing := [zone for zone in self.mws if zone not in zones]:
            known = listing(map(repr, sorted(set(zones) - {None}))) or "none; enter them in net.bus.zone"
            raise InputError(f"No bus has the zone {listing(map(repr, missing))}. The zones are {known}.")
        return replace(study, area=pd.Index(list(self.mws)).get_indexer(zones) + 1)

    def criteria(self, study: Study) -> Criteria:
        assert study.area is not None
        areas, bus = np.unique(study.area, return_index=True)
        if isinstance(self.mws, Mapping):
            bus = bus[areas > 0]
            floors = list(self.mws.values())
            names = [f"zone {zone}" for zone in self.mws]
        else:
            bus = bus[study.grid.live[bus]]
            floors = [self.mws] * len(bus)
            names = [f"island of bus {study.model.label(at)}" for at in bus]
        size = len(bus)
        return Criteria(
            study.grid.island[bus],
            np.array(floors, float),
            np.zeros(size),
            bus,
            np.full(size, -1),
            np.ones(size, bool),
            None,
            names,
        )
