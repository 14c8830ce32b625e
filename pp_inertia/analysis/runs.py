"""The events that `verify` has simulated, and what is read from them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.constraints.failure_table import failure_table
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.network import LOW_VOLTAGE
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.timeline import LONGEST_S, Timeline
from pp_inertia.dynamics.trajectory import OUT_OF_RANGE
from pp_inertia.requirements.grid_code import GridCode

OVER_FREQUENCY = 0.02
"""A rise by this part of rated frequency gets a note: 51 Hz, the edge of Europe's range for unlimited operation."""
SAMPLE_S = 0.02
"""Of an event's traces: one cycle at 50 Hz."""


@dataclass(frozen=True)
class Runs:
    """Events are given by their position."""

    full: FullModel
    events: Events
    code: GridCode
    device: Device | None
    amount: Floats
    duration_s: float
    simulator: Simulator
    measured: Measured

    @classmethod
    def simulate(
        cls,
        full: FullModel,
        events: Events,
        code: GridCode,
        purchase: Purchase,
        device: Device | None,
        duration_s: float,
    ) -> "Runs":
        full = full.for_events(events)
        measures = code.measures(full.model.grid.f_hz)
        simulator = simulator_for(full, purchase, device)
        full.check_stable(simulator, purchase.amount)
        timeline = Timeline.early(code.window_s).lasting(duration_s)
        measured = simulator.measure(full.disturbances(events), purchase.amount[:, None], measures, timeline)
        return cls(full, events, code, device, purchase.amount, duration_s, simulator, measured)

    @property
    def grid(self) -> SwingGrid:
        return self.full.model.grid

    @cached_property
    def measures(self) -> list[Measure]:
        return self.code.measures(self.grid.f_hz)

    @cached_property
    def used(self) -> Floats:
        """By event, the largest share of a limit."""
        allowed = np.array([measure.allowed for measure in self.measures])
        return np.asarray((self.measured.figure / allowed[:, None]).max(axis=0))

    @cached_property
    def rocof(self) -> Floats:
        """By energised bus and event."""
        return np.asarray(self.measured.rocof[self.grid.point[self.grid.live]])

    @cached_property
    def worst_bus(self) -> Ints:
        return self.full.worst_bus(self.events, self.measured)

    @cached_property
    def worst(self) -> int:
        """The event that uses most of a limit. Among equals, the steepest."""
        rocof = self.rocof.max(axis=0) if self.code.scope == "bus" else self.measured.centre_rocof
        return int(np.lexsort([rocof, self.used])[-1])

    @cached_property
    def _gone(self) -> Bools:
        return np.asarray(np.abs(self.measured.last) >= OUT_OF_RANGE * self.grid.f_hz)

    @property
    def steady_state_hz(self) -> Floats:
        """Blank where the grid fails, or frequency runs away."""
        return np.where(self.measured.failed | self._gone, np.nan, self.grid.f_hz + self.measured.last)

    def take(self, events: Ints) -> "Runs":
        return replace(self, events=self.events.take(events), measured=self.measured.take(events))

    def by_bus(self) -> pd.DataFrame:
        """Return each energised bus's worst RoCoF, and the event that gives it."""
        failed = np.isinf(self.measured.centre_rocof)
        rocof = self.rocof if failed.all() else np.where(failed, -1.0, self.rocof)
        columns = {"rocof_hz_per_s": rocof.max(axis=1), "event": pd.Index(self.events.index)[rocof.argmax(axis=1)]}
        return pd.DataFrame(columns, pd.Index(self.full.model.buses[self.grid.live], name="bus"))

    def failures(self) -> pd.DataFrame:
        """Return how each event failed, if it did."""
        timeline = Timeline.early(self.code.window_s).lasting(self.duration_s)
        return failure_table(self.full, self.events, self.simulator, self.amount, timeline, self.measured)

    def remarks(self) -> dict[str, Bools]:
        """What is to be said of some events, and of which."""
        measured = self.measured
        f_hz = self.grid.f_hz
        moving = ~measured.settled
        too_high = np.inf if self.code.zenith_hz else (1 + OVER_FREQUENCY) * f_hz
        remarks = {
            f"a voltage dips below {LOW_VOLTAGE:g} pu, where loads draw less": measured.low_voltage,
            "frequency keeps falling, out of any code's range": self._gone & (measured.last < 0),
            "frequency keeps rising, out of any code's range": self._gone & (measured.last > 0),
            f"frequency has not settled after {LONGEST_S:g} s": moving & ~self._gone,
            f"there is an over-frequency, with a peak above {too_high:g} Hz": f_hz + measured.highest > too_high,
        }
        for run in np.flatnonzero(measured.failed).tolist():
            remarks.setdefault(self.full.failure(measured.failure(run)), np.zeros(len(moving), bool))[run] = True
        return {remark: which for remark, which in remarks.items() if which.any()}

    def frequency_hz(self, event: int, *, unaided: bool = False) -> pd.DataFrame:
        """At its worst bus and at the centre, for as long as the buses were watched."""
        duration_s = max(self.duration_s, self.simulator.watched_s(self.amount))
        times = np.arange(round(duration_s / SAMPLE_S) + 1) * SAMPLE_S
        disturbance = self.full.disturbances(self.events.take(np.array([event])))
        amount = np.zeros_like(self.amount) if unaided else self.amount
        traces = full_traces(self.simulator, amount, disturbance, times, self.grid.point[self.worst_bus[[event]]])
        deviation = pd.DataFrame({"bus": traces.buses[:, 0], "centre": traces.centre}, pd.Index(times, name="time_s"))
        return self.grid.f_hz + deviation

    def peak_power_mw(self, purchase: Purchase, events: Ints) -> Floats:
        """By entry of the same purchase, which may be divided more finely: its largest power in these events."""
        simulator = simulator_for(self.full, purchase, self.device, detailed=True)
        timeline = Timeline.early(self.code.window_s).lasting(self.duration_s)
        return simulator.peak_power_mw(self.full.disturbances(self.events.take(events)), purchase.amount, timeline)
