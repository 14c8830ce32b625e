"""The events that `verify` has simulated, and what is read from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.network import LOW_VOLTAGE
from pp_inertia.dynamics.simulator import Measured
from pp_inertia.dynamics.timeline import LONGEST_S
from pp_inertia.dynamics.trajectory import OUT_OF_RANGE
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.security.evaluator import Evaluator
from pp_inertia.security.failure_table import failure_table

OVER_FREQUENCY = 0.02
"""A rise by this part of rated frequency gets a note: 51 Hz, the edge of Europe's range for unlimited operation."""
SAMPLE_S = 0.02
"""Of an event's traces: one cycle at 50 Hz."""


@dataclass(frozen=True)
class Runs:
    """Events are given by their position."""

    evaluator: Evaluator
    cases: Ints
    """Those of the evaluator's events that are meant."""
    code: GridCode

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
        procedure = replace(code.procedure(full.model.grid.f_hz), device=device, duration_s=duration_s)
        evaluator = Evaluator([(full, events)], purchase, procedure)
        evaluator.check_stable(purchase.amount)
        return cls(evaluator, np.arange(len(events.index)), code)

    @property
    def full(self) -> FullModel:
        return self.evaluator.models[0]

    @cached_property
    def events(self) -> Events:
        return self.evaluator.events[0].take(self.cases)

    @property
    def amount(self) -> Floats:
        return self.evaluator.sites.amount

    @cached_property
    def measured(self) -> Measured:
        return self.evaluator.measured(self.amount[None], self.cases)[0]

    @property
    def grid(self) -> SwingGrid:
        return self.full.model.grid

    @property
    def measures(self) -> Sequence[Measure]:
        return self.evaluator.procedure.measures

    @cached_property
    def used(self) -> Floats:
        """By event, the largest share of a limit."""
        return np.asarray((self.measured.figure.T / self.evaluator.procedure.allowed).max(axis=1))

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
        return replace(self, cases=self.cases[events])

    def by_bus(self) -> pd.DataFrame:
        """Return each energised bus's worst RoCoF, and the event that gives it."""
        failed = np.isinf(self.measured.centre_rocof)
        rocof = self.rocof if failed.all() else np.where(failed, -1.0, self.rocof)
        columns = {"rocof_hz_per_s": rocof.max(axis=1), "event": pd.Index(self.events.index)[rocof.argmax(axis=1)]}
        return pd.DataFrame(columns, pd.Index(self.full.model.buses[self.grid.live], name="bus"))

    def failures(self) -> pd.DataFrame:
        """Return how each event failed, if it did."""
        return failure_table(self.evaluator, self.cases, self.amount)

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
        simulator = self.evaluator.simulator
        duration_s = max(self.evaluator.procedure.duration_s, simulator.watched_s(self.amount))
        times = np.arange(round(duration_s / SAMPLE_S) + 1) * SAMPLE_S
        disturbance = self.evaluator.disturbances.take(self.cases[[event]])
        amount = np.zeros_like(self.amount) if unaided else self.amount
        traces = full_traces(simulator, amount, disturbance, times, self.grid.point[self.worst_bus[[event]]])
        deviation = pd.DataFrame({"bus": traces.buses[:, 0], "centre": traces.centre}, pd.Index(times, name="time_s"))
        return self.grid.f_hz + deviation

    def peak_power_mw(self, purchase: Purchase, events: Ints) -> Floats:
        """By entry of the same purchase, which may be divided more finely: its largest power in these events."""
        procedure = self.evaluator.procedure
        simulator = simulator_for([self.full], purchase, procedure.device, detailed=True)
        disturbances = self.evaluator.disturbances.take(self.cases[events])
        return simulator.peak_power_mw(disturbances, purchase.amount, procedure.timeline)
