"""The limits that grid codes set: RoCoF over a window, and the nadir."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.study import Study, read_code_study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import one_of, positive
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.measures import BusRocof, CentreRocof, Measure, Nadir
from pp_inertia.errors import InputError
from pp_inertia.requirements.base import Requirement, Words
from pp_inertia.requirements.criteria import Criteria, of_events


@dataclass(frozen=True)
class GridCode(Requirement):
    """Limits on frequency after each event, for `verify` and for a market. Either may be None.

    RoCoF is the mean slope over `window_s`: at every bus, or with scope="system" at the centre of inertia.
    `nadir_hz` bounds the centre of inertia from below. `margin` tightens both: 0.1 leaves nine tenths of the RoCoF
    limit, and of the way from rated frequency to the nadir limit. `device` is what awards of inertia are built as.
    """

    rocof_hz_per_s: float | None = None
    nadir_hz: float | None = None
    window_s: float = 0.5
    scope: Literal["bus", "system"] = "bus"
    margin: float = 0.0
    device: Device | None = None

    default_model: ClassVar[str] = "machine"
    default_linearise: ClassVar[str] = "ac"
    words: ClassVar[Words] = Words("worst RoCoF", "RoCoF", "Limit", "Hz/s")

    def __post_init__(self) -> None:
        if self.rocof_hz_per_s is None and self.nadir_hz is None:
            raise InputError("A grid code needs a limit: rocof_hz_per_s, nadir_hz, or both.")
        for name in ("rocof_hz_per_s", "nadir_hz", "window_s", "margin"):
            if (value := getattr(self, name)) is not None or name in ("window_s", "margin"):
                object.__setattr__(self, name, positive(name, value, or_zero=name == "margin"))
        one_of("scope", self.scope, ("bus", "system"))
        if not isinstance(self.device, Device | None):
            raise InputError(f"device must be a Device, such as Device(x_pu=0.15), not {self.device!r}.")
        if self.margin >= 1:
            raise InputError(f"margin is a fraction below 1, such as 0.1, not {self.margin:g}.")
        if not 0.02 <= self.window_s <= 10:
            raise InputError(f"window_s must be from 0.02 to 10 s, not {self.window_s:g}.")

    def __str__(self) -> str:
        where = "at every bus" if self.scope == "bus" else "at the centre of inertia"
        limits = []
        if self.rocof_hz_per_s:
            limits.append(f"RoCoF over {1000 * self.window_s:g} ms at most {self.rocof_hz_per_s:g} Hz/s {where}")
        if self.nadir_hz:
            limits.append(f"a nadir of at least {self.nadir_hz:g} Hz")
        return " and ".join(limits) + f", with a margin of {100 * self.margin:g} %" * bool(self.margin)

    @property
    def limit(self) -> float:
        """That on RoCoF, if there is one."""
        return self.rocof_hz_per_s or self.nadir_hz or 0.0

    @property
    def grid_code(self) -> "GridCode":
        return self

    def with_limit(self, limit: float) -> "GridCode":
        return replace(self, rocof_hz_per_s=limit) if self.rocof_hz_per_s else replace(self, nadir_hz=limit)

    def unbounded(self) -> "GridCode":
        return self

    def study(self, net: Net, options: ModelOptions, switched_on: SwitchedOn = None) -> Study:
        return read_code_study(net, options)

    def criteria(self, study: Study) -> Criteria:
        return of_events(study)

    @classmethod
    def from_stored(cls, arguments: dict[str, Any]) -> "GridCode":
        device = arguments.pop("device", None)
        return cls(**arguments, device=device and Device(**device))

    def allowed(self, f_hz: float) -> Floats:
        """The highest RoCoF and the greatest depth, with the margin; infinite where there is no limit."""
        if self.nadir_hz and not 0.85 * f_hz < self.nadir_hz < f_hz:
            raise InputError(
                f"nadir_hz is {self.nadir_hz:g}, but must be a little below the net's rated {f_hz:g} Hz. "
                "Correct it, or the net's f_hz (--f-hz)."
            )
        depth = f_hz - self.nadir_hz if self.nadir_hz else np.inf
        return np.asarray((1 - self.margin) * np.array([self.rocof_hz_per_s or np.inf, depth]))

    def measures(self, f_hz: float) -> list[Measure]:
        """What it limits."""
        rocof, depth = self.allowed(f_hz).tolist()
        measures = [BusRocof(rocof) if self.scope == "bus" else CentreRocof(rocof), Nadir(depth)]
        return [measure for measure in measures if np.isfinite(measure.allowed)]
