"""The limits that grid codes set: RoCoF over a window, and the nadir."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from pp_inertia.adapter.network.loads import checked_zip
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.study import Study, read_dynamic_study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import one_of, positive
from pp_inertia.constraints.base import ConstraintSet
from pp_inertia.constraints.criteria import Criteria, of_events
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.measures import BusRocof, CentreRocof, Measure, Nadir
from pp_inertia.errors import InputError
from pp_inertia.requirements.base import Requirement, Words


@dataclass(frozen=True)
class GridCode(Requirement):
    """Limits on frequency after each event, for `verify` and for a market. At least one must be given.

    Parameters
    ----------
    rocof_hz_per_s : float, optional
        The highest mean rate of change of frequency over a window, in Hz/s.
    nadir_hz : float, optional
        The lowest frequency of the centre of inertia, in Hz.
    window_s : float
        The window, from 0.02 to 10 s.
    scope : {"bus", "system"}
        Whether the RoCoF limit holds at every bus, or at the centre of inertia.
    margin : float
        Tightens both limits: 0.1 leaves nine tenths of the RoCoF limit, and of the way from rated frequency to the
        nadir limit.
    device : Device, optional
        What awards of inertia are built as.
    zip_percent : sequence of three floats, optional
        The shares of constant impedance, current and power in every load, in place of the loads' own columns.
    linear : bool
        Simulate the equations linearised at the power flow, with their limits. That understates large events.

    Raises
    ------
    InputError
        There is no limit, or a value is out of range.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> print(ppi.GridCode(1.0, 49.2))
    RoCoF over 500 ms at most 1 Hz/s at every bus and a nadir of at least 49.2 Hz
    """

    rocof_hz_per_s: float | None = None
    nadir_hz: float | None = None
    window_s: float = 0.5
    scope: Literal["bus", "system"] = "bus"
    margin: float = 0.0
    device: Device | None = None
    _: KW_ONLY
    zip_percent: Sequence[float] | None = None
    linear: bool = False

    default_model: ClassVar[str] = "machine"
    default_linearise: ClassVar[str] = "ac"
    words: ClassVar[Words] = Words("worst RoCoF", "RoCoF", "Limit", "Hz/s")
    products: ClassVar[tuple[Product, ...]] = (INERTIA, RESPONSE)

    def __post_init__(self) -> None:
        if self.rocof_hz_per_s is None and self.nadir_hz is None:
            raise InputError("A grid code needs a limit: rocof_hz_per_s, nadir_hz, or both.")
        limits = [name for name in ("rocof_hz_per_s", "nadir_hz") if getattr(self, name) is not None]
        for name in (*limits, "window_s"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        object.__setattr__(self, "margin", positive("margin", self.margin, or_zero=True))
        object.__setattr__(self, "zip_percent", checked_zip(self.zip_percent))
        object.__setattr__(self, "linear", bool(self.linear))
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
        text = " and ".join(limits)
        if self.margin:
            text += f", with a margin of {100 * self.margin:g} %"
        return text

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
        return read_dynamic_study(
            net, options, self.products, linear=self.linear, zip_percent=checked_zip(self.zip_percent)
        )

    def criteria(self, study: Study) -> Criteria:
        return of_events(study)

    def constraints(self, study: Study, shortfall_price: float) -> ConstraintSet:
        return SimulatedConstraints(
            study,
            self.measures(study.grid.f_hz),
            self.window_s,
            self.device,
            at_buses=self.scope == "bus",
            margin=self.margin,
            rocof_limit=self.rocof_hz_per_s,
        )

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
