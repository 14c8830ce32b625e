"""Simulates plans on cases. It serves `verify`, markets, schedules and tenders alike.

A *case* is an operating point and one of its events. A *plan* is an amount at each site.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.simulator import Measured
from pp_inertia.dynamics.timeline import DURATION_S, Timeline
from pp_inertia.dynamics.trajectory import Fate


@dataclass(frozen=True, eq=False)
class Procedure:
    """How cases are simulated and measured."""

    measures: Sequence[Measure]
    window_s: float
    device: Device | None
    at_buses: bool
    """Whether the RoCoF that is reported is the worst bus's, and not the centre's."""
    duration_s: float = DURATION_S

    @property
    def timeline(self) -> Timeline:
        return Timeline.early(self.window_s).lasting(self.duration_s)

    @property
    def allowed(self) -> Floats:
        """The limit on each measure."""
        return np.array([measure.allowed for measure in self.measures])

    def rocof(self, seen: Measured) -> Floats:
        """Return the RoCoF that is reported for each run."""
        return seen.rocof.max(axis=0) if self.at_buses else seen.centre_rocof

    def required_mws(self, size_mw: Floats, f_hz: float) -> Floats:
        """Return the scale of a shortfall, by event and measure."""
        return np.column_stack([measure.required_mws(size_mw, f_hz) for measure in self.measures])


class Evaluator:
    """The cases of some operating points, on equations that are compiled once. It simulates nothing twice.

    `available` is the share of each site's amount that counts, by site and operating point.
    """

    def __init__(
        self,
        points: Sequence[tuple[FullModel, Events]],
        sites: Purchase,
        procedure: Procedure,
        available: Floats | None = None,
    ) -> None:
        self.procedure = procedure
        self.sites = sites
        self.events = [events for _, events in points]
        self.models = [full.for_events(events) for full, events in points]
        self.simulator = simulator_for(self.models, sites, procedure.device, available)
        own = [full.disturbances(events) for full, events in zip(self.models, self.events, strict=True)]
        self.disturbances = Disturbances.joined(own, self.simulator.points)
        """One for each case, in the order of the operating points."""
        self._measured: dict[bytes, tuple[Ints, Measured]] = {}
        self._swings: dict[tuple[bytes, int], bool] = {}

    def case(self, case: int) -> tuple[FullModel, Events]:
        """Return the model of a case, and its event alone."""
        operating_point = self.disturbances.operating_point
        own = int(operating_point[case])
        return self.models[own], self.events[own].take(np.array([case - operating_point.searchsorted(own)]))

    def measured(self, plans: Floats, cases: Ints) -> list[Measured]:
        """Return the figures of each plan in these cases. Where the grid swings by itself, every event fails."""
        keys = [plan_key(plan) for plan in plans]
        nothing = np.arange(0), Measured.none(len(self.procedure.measures), self.simulator.points)
        known = {key: self._measured.get(key, nothing) for key in keys}
        runs = {key: (plan, np.setdiff1d(cases, known[key][0])) for key, plan in zip(keys, plans, strict=True)}
        runs = {key: (plan, new) for key, (plan, new) in runs.items() if len(new)}
        for (key, (_, new)), seen in zip(runs.items(), self._simulated(list(runs.values())), strict=True):
            together = np.append(known[key][0], new)
            order = np.argsort(together)
            known[key] = together[order], Measured.joined([known[key][1], seen]).take(order)
        self._measured |= known
        return [known[key][1].take(known[key][0].searchsorted(cases)) for key in keys]

    def swings(self, plans: Floats, operating_point: Ints) -> list[bool]:
        """Tell for each plan whether the grid swings ever further at its operating point, without any event."""
        keys = list(zip(map(plan_key, plans), operating_point.tolist(), strict=True))
        new = list({key: at for at, key in enumerate(keys) if key not in self._swings}.values())
        swings = self.simulator.swings(plans[new].T, operating_point[new])
        self._swings.update((keys[at], len(swing.blocks) > 0) for at, swing in zip(new, swings, strict=True))
        return [self._swings[key] for key in keys]

    def has_swung(self, operating_point: int) -> bool:
        """Tell whether any plan so far has made the grid swing by itself at this operating point."""
        return any(swings for (_, point), swings in self._swings.items() if point == operating_point)

    def check_stable(self, plan: Floats, operating_point: int = 0) -> None:
        """Refuse an operating point at which the grid swings by itself."""
        if self.swings(plan[None], np.array([operating_point]))[0]:
            full = self.models[operating_point]
            full.check_stable(simulator_for([full], self.sites, self.procedure.device), plan)

    def _simulated(self, runs: list[tuple[Floats, Ints]]) -> list[Measured]:
        """Run each plan in its own cases. All share the same batches."""
        if not runs:
            return []
        counts = [len(cases) for _, cases in runs]
        plans = np.repeat([plan for plan, _ in runs], counts, axis=0)
        disturbances = self.disturbances.take(np.concatenate([cases for _, cases in runs]))
        seen = self.simulator.measure(disturbances, plans.T, self.procedure.measures, self.procedure.timeline)
        swinging = np.array(self.swings(plans, disturbances.operating_point))
        seen.figure[:, swinging] = np.inf
        seen.fate[swinging & ~seen.failed] = Fate.GROWING_SWINGS
        return [seen.take(own) for own in np.split(np.arange(len(plans)), np.cumsum(counts)[:-1])]


def plan_key(plan: Floats) -> bytes:
    """Return a key that plans share if they differ only in the last bits."""
    mantissa, exponent = np.frexp(plan + 0.0)
    return bytes(np.ldexp(mantissa.round(12), exponent).tobytes())
