"""The limits that grid codes set: RoCoF over a window, the nadir, the zenith and the steady state."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from pp_inertia.adapter.full_model import FullOptions
from pp_inertia.adapter.network.loads import ZipOption
from pp_inertia.adapter.offers.commitment import COMMITMENT
from pp_inertia.adapter.offers.curtailment import CURTAILMENT
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.study import DynamicStudies, Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import one_of, positive
from pp_inertia.constraints.base import ConstraintSet
from pp_inertia.constraints.criteria import Criteria, of_events
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.measures import BusRocof, CentreRocof, Measure, Nadir, SteadyState, Zenith
from pp_inertia.dynamics.trajectory import OUT_OF_RANGE
from pp_inertia.errors import InputError
from pp_inertia.requirements.base import Requirement, Words
from pp_inertia.security.evaluator import Procedure

LIMITS = ("rocof_hz_per_s", "nadir_hz", "zenith_hz", "steady_state_deviation_hz")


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
        Tightens all limits: 0.1 leaves nine tenths of the RoCoF limit, and of the way from rated frequency to each
        other one.
    device : Device, optional
        What awards of inertia are built as.
    zenith_hz : float, optional
        The highest frequency of the centre of inertia, in Hz.
    steady_state_deviation_hz : float, optional
        How far from rated frequency it may settle, in Hz, with the response that lasts.
    load_damping_percent_per_hz : float, optional
        The ``damping_percent_per_hz`` of every load, in place of that column.
    zip_percent : sequence of three floats or "typical", optional
        The shares of constant impedance, current and power in every load, in place of the loads' own columns. If
        neither gives any, loads are typical: a constant current for P, and a constant impedance for Q.
    linear : bool
        Simulate the equations linearised at the power flow, with their limits. That understates large events. Where
        there is no power flow, the flat network then stands in.
    buy_stability : bool, default True
        Whether a market also buys the cure of an event after which the grid fails with nothing bought. If not, it
        sets every such event aside, and buys for frequency alone. One that no purchase cures is always set aside.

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
    zenith_hz: float | None = None
    steady_state_deviation_hz: float | None = None
    load_damping_percent_per_hz: float | None = None
    zip_percent: ZipOption = None
    linear: bool = False
    buy_stability: bool = True

    simulated: ClassVar[bool] = True
    default_model: ClassVar[str] = "machine"
    default_linearise: ClassVar[str] = "ac"
    words: ClassVar[Words] = Words("worst RoCoF", "RoCoF", "Limit", "Hz/s")
    products: ClassVar[tuple[Product, ...]] = (INERTIA, RESPONSE, CURTAILMENT, COMMITMENT)

    def __post_init__(self) -> None:
        if not self._limited:
            raise InputError(f"A grid code needs a limit: one or more of {', '.join(LIMITS)}.")
        for name in (*self._limited, "window_s"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        object.__setattr__(self, "margin", positive("margin", self.margin, or_zero=True))
        for name, value in vars(self._full_options).items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "buy_stability", bool(self.buy_stability))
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
        if self.zenith_hz:
            limits.append(f"a zenith of at most {self.zenith_hz:g} Hz")
        if self.steady_state_deviation_hz:
            limits.append(f"a steady state within {self.steady_state_deviation_hz:g} Hz of rated frequency")
        text = " and ".join(filter(None, [", ".join(limits[:-1]), limits[-1]]))
        if self.margin:
            text += f", with a margin of {100 * self.margin:g} %"
        return text

    @property
    def _limited(self) -> list[str]:
        return [name for name in LIMITS if getattr(self, name) is not None]

    @property
    def _full_options(self) -> FullOptions:
        return FullOptions(self.linear, self.zip_percent, self.load_damping_percent_per_hz)

    @property
    def limit(self) -> float:
        """That on RoCoF, or else the first that is given."""
        return float(getattr(self, self._limited[0]))

    @property
    def grid_code(self) -> "GridCode":
        return self

    def with_limit(self, limit: float) -> "GridCode":
        changed: dict[str, Any] = {self._limited[0]: limit}
        return replace(self, **changed)

    def unbounded(self) -> "GridCode":
        return self

    def dynamic_studies(self, net: Net, options: ModelOptions, switched_on: SwitchedOn = None) -> DynamicStudies:
        return DynamicStudies(net, options, self.products, self._full_options, switched_on)

    def criteria(self, study: Study) -> Criteria:
        return of_events(study)

    def constraints(self, study: Study, shortfall_price: float) -> ConstraintSet:
        return SimulatedConstraints(study, self.procedure(study.grid.f_hz), self.margin, self.rocof_hz_per_s)

    def procedure(self, f_hz: float) -> Procedure:
        """Return how its events are simulated and measured."""
        return Procedure(self.measures(f_hz), self.window_s, self.device, at_buses=self.scope == "bus")

    @classmethod
    def from_stored(cls, arguments: dict[str, Any]) -> "GridCode":
        device = arguments.pop("device", None)
        return cls(**arguments, device=device and Device(**device))

    def allowed(self, f_hz: float) -> Floats:
        """The highest RoCoF and the greatest depth, with the margin; infinite where there is no limit."""
        return self._allowed(f_hz)[:2]

    def _allowed(self, f_hz: float) -> Floats:
        """For each of LIMITS."""
        depth = f_hz - self.nadir_hz if self.nadir_hz else np.inf
        height = self.zenith_hz - f_hz if self.zenith_hz else np.inf
        deviations = [depth, height, self.steady_state_deviation_hz or np.inf]
        expected = ["a little below", "a little above", "a small deviation, such as 0.2, from"]
        for name, deviation, place in zip(LIMITS[1:], deviations, expected, strict=True):
            if np.isfinite(deviation) and not 0 < deviation < OUT_OF_RANGE * f_hz:
                raise InputError(
                    f"{name} is {getattr(self, name):g}, but must be {place} the net's rated {f_hz:g} Hz. "
                    "Correct it, or the net's f_hz (--f-hz)."
                )
        return np.asarray((1 - self.margin) * np.array([self.rocof_hz_per_s or np.inf, *deviations]))

    def measures(self, f_hz: float) -> list[Measure]:
        """What it limits."""
        rocof, depth, height, deviation = self._allowed(f_hz).tolist()
        steepness = BusRocof(rocof) if self.scope == "bus" else CentreRocof(rocof)
        measures = [steepness, Nadir(depth), Zenith(height), SteadyState(deviation)]
        return [measure for measure in measures if np.isfinite(measure.allowed)]
