"""verify: does frequency stay within the grid code, after every event and at every bus?"""

from contextlib import nullcontext
from dataclasses import dataclass, field, fields
from numbers import Integral

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import Net, check_net
from pp_inertia.adapter.contingencies import STIFF, Contingencies, event_names
from pp_inertia.adapter.events import Events, read_events
from pp_inertia.adapter.full_model import FILE_NOTES, FullModel, read_full_model, read_machine_model
from pp_inertia.adapter.numbering import bus_label, numbered
from pp_inertia.adapter.options import TAU_S, takes_model_options
from pp_inertia.analysis.allocations import Allocation, placed_by
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import progress, single_threaded_blas
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import Mass, lost_inertia
from pp_inertia.dynamics.relays import Measured, fine_steps, measure
from pp_inertia.dynamics.transient import Shocks, System
from pp_inertia.errors import Faults, InputError, count, listing, warn
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.record import has_result, stored_terms
from pp_inertia.results.wording import mws

LINEAR_VOLTAGE = 0.15
"""Beyond this relative change of voltage, a linear model is doubtful."""
BATCH_NUMBERS = 6_000_000
"""The history that one batch of events keeps: 48 MB."""


@dataclass(frozen=True, eq=False)
class Check:
    """The outcome of `verify`. It prints as plain words."""

    code: GridCode
    met: bool
    """Whether every event that was run stays within the limits."""
    events: pd.DataFrame
    """For each event: its worst RoCoF and that bus, the centre's RoCoF, the nadir, and whether they meet the code."""
    buses: pd.DataFrame
    """For each energised bus: its worst rocof_hz_per_s, and the event that gives it."""
    worst_event: int
    """The index of the event that uses most of a limit."""
    frequency_hz: pd.DataFrame
    """After that event, over time: at its worst `bus`, and at the `centre` of inertia."""
    notes: list[str]
    _net: Net = field(repr=False)
    _numbers: pd.Series | None = field(repr=False)
    _scope: str = field(repr=False)
    _basis: list[str] = field(repr=False)
    """What was simulated, for the report."""

    def __str__(self) -> str:
        run, at_buses = self.events.dropna(subset="met"), self.code.scope == "bus"
        failed, column = len(run) - int(run["met"].sum()), "centre_" * (not at_buses) + "rocof_hz_per_s"
        verdict = f"not met after {failed:,} of" if failed else "met after" + " all" * (len(run) > 1)
        text = f"Grid code: {self.code}. In the dynamic model it is {verdict} {count(len(run), 'event')}{self._scope}."
        if left := len(self.events) - len(run):
            text += f" This leaves out {count(left, 'event')}; see the notes."
        steepest = run.loc[run[column].fillna(np.inf).idxmax()]
        where = f"bus {bus_label(self._numbers, steepest['rocof_bus'])}" if at_buses else "the centre"
        text += f"\nThe worst RoCoF is {steepest[column]:.3f} Hz/s, at {where}, in the event {steepest['name']}."
        if unstable := int(run["nadir_hz"].isna().sum()):
            return f"{text} The grid is unstable after {count(unstable, 'event')}."
        deepest = run.loc[run["nadir_hz"].idxmin()]
        return f"{text} The lowest frequency is {deepest['nadir_hz']:.3f} Hz, in the event {deepest['name']}."

    def tables(self) -> dict[str, pd.DataFrame]:
        """Everything as named tables, for `save_tables`. Buses are as `with_case_numbers` gives them."""
        events = numbered(self._numbers, self.events)
        if self._numbers is not None:
            events["rocof_bus"] = self._numbers.reindex(events["rocof_bus"]).array
        return {"events": events, "buses": numbered(self._numbers, self.buses), "frequency_hz": self.frequency_hz}


@takes_model_options
def verify(
    net: Net,
    code: GridCode | None = None,
    allocation: Allocation = None,
    *,
    device: Device | None = None,
    worst: int | None = None,
    duration_s: float = 30.0,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float = TAU_S,
) -> Check:
    """Simulate every event in the full dynamic model, and hold frequency against a grid code. It needs no offers.

    Args:
        net: A pandapower net. The events are the rows of net.inertia_event or, with none, the trip of each infeed.
        code: The limits. Without one, the limit of the net's last `Rocof` market is taken over 500 ms.
        allocation: As for `h2_norm_squared`: by default the market's, if the net holds a result.
        device: What the allocation is built as.
        worst: Run only this many events: those with the highest initial RoCoF, at their bus and in their island.
        duration_s: How long each event is followed.
        linearise: "ac" or "flat". The default is "ac", and "flat" with a note where no power flow converges.
    """
    check_net(net)
    code = stored_terms(net).requirement.grid_code if code is None and has_result(net) else code
    if not isinstance(code, GridCode):
        raise InputError(f"verify needs a GridCode, such as GridCode(rocof_hz_per_s=1, nadir_hz=49.2), not {code!r}.")
    if not 5 <= positive("duration_s", duration_s) <= 600:
        raise InputError(f"duration_s must be from 5 to 600 s, not {duration_s:g}.")
    if worst is not None and not (isinstance(worst, Integral) and worst > 0):
        raise InputError(f"worst must be a whole number from 1, not {worst!r}.")
    model, faults, notes = read_machine_model(net, linearise, strict, tau_s), Faults(), list[str]()
    grid, (most, least) = model.grid, code.limits(model.grid.f_hz)
    listed = read_events(net, faults, notes)
    faults.check()
    contingencies = Contingencies.read(net, model, listed)
    events, reason = contingencies.events(grid, model.units.p_mw)
    full = read_full_model(net, model)
    notes = model.notes + full.notes + notes + contingencies.notes(grid, events, reason)
    placed, scope = placed_by(net, model, allocation), ""
    if worst and worst < len(reason):
        scope = f", chosen as the worst of {len(reason):,}"
        events, reason = events.take(chosen := _worst(full, events, pd.isna(reason), placed, worst)), reason[chosen]
    if not (runs := pd.isna(reason)).any():
        raise InputError(
            " ".join(
                ["There is no event to verify. Add one with create_event.", *contingencies.notes(grid, events, reason)]
            )
        )

    system, shocks = full.system(placed, device), full.shocks(events.take(runs))
    seen = _measure(system, shocks, full, code.window_s, duration_s)
    live = np.flatnonzero(grid.live)
    by_bus, names = np.nan_to_num(seen.rocof[grid.point[live]], nan=np.inf), event_names(events)[runs]
    rocof = by_bus.max(axis=0) if code.scope == "bus" else seen.centre_rocof
    depth = -np.minimum(seen.lowest, seen.heading)
    used = np.nan_to_num(np.maximum(rocof / most, depth / (grid.f_hz - least) if code.nadir_hz else 0.0), nan=np.inf)
    used[seen.growing] = np.inf
    falling = f"frequency is still falling after {duration_s:g} s"
    falling += ", and the code is held against where it is heading" * bool(code.nadir_hz)
    remarks = {
        "the voltage changes by over 15 %, so the linear model is doubtful": seen.voltage > LINEAR_VOLTAGE,
        falling: depth > -1.02 * seen.lowest + 1e-6,
        "the swings grow, so the grid is unstable": seen.growing,
    }
    notes += [f"After {listing(names[which])}, {remark}." for remark, which in remarks.items() if which.any()]
    bounded = np.where(seen.growing, np.nan, grid.f_hz)  # a swing that grows has no extremes
    figures = {
        "rocof_hz_per_s": by_bus.max(axis=0),
        "rocof_bus": pd.array(model.buses[live[by_bus.argmax(axis=0)]], dtype="Int64"),
        "centre_rocof_hz_per_s": seen.centre_rocof,
        "nadir_hz": bounded + seen.lowest,
        "peak_hz": bounded + seen.highest,
        "met": pd.array(used <= 1, dtype=bool if runs.all() else "boolean"),
    }
    index = pd.Index(events.index, name="event")
    table = pd.DataFrame({"name": event_names(events), "bus": model.buses[events.bus], "p_mw": events.p_mw}, index)
    table = table.join(pd.DataFrame(figures, index[runs])).assign(et=events.et, element=events.element)
    reason[runs] = ["; ".join(text for text, which in remarks.items() if which[at]) or None for at in range(len(used))]
    table["note"] = np.where(runs & grid.stiff[events.bus], np.array(STIFF, dtype=object), reason)

    at = int(np.lexsort([rocof, used])[-1])
    times = np.arange(round(duration_s / 0.02) + 1) * 0.02
    trace = full_traces(full, system, shocks.take(np.array([at])), times, grid.point[live[[by_bus[:, at].argmax()]]])
    traces = pd.DataFrame({"bus": trace.buses[:, 0], "centre": trace.centre}, pd.Index(times, name="time_s"))
    buses = {"rocof_hz_per_s": by_bus.max(axis=1), "event": index[runs][by_bus.argmax(axis=1)]}
    warn(notes)
    return Check(
        code,
        bool((used <= 1).all()),
        table,
        pd.DataFrame(buses, pd.Index(model.buses[live], name="bus")),
        int(index[runs][at]),
        grid.f_hz + traces,
        notes,
        net,
        model.numbers,
        scope,
        [
            f"The network is {'linearised at its power flow' if model.flow else 'flat'}, and loads hold their power.",
            f"Each event is followed for {duration_s:g} s.",
            f"Virtual inertia: {mws(placed.sum())}" + f", built as {device or Device()}" * bool(placed.any()) + ".",
            *(f"On reading {note}" for note in str(net.get(FILE_NOTES, "")).splitlines() if note),
        ],
    )


def _worst(full: FullModel, events: Events, applies: Floats, placed: Floats, number: int) -> Ints:
    """In turns by each of the two measures, since the centre's RoCoF and the nadir follow the second."""
    grid = full.model.grid
    total = sum_by(grid.island[grid.machines.bus], grid.machines.inertia * grid.spinning, len(grid.sources_by_island))
    inertias = (
        Mass(grid, placed).at_buses()[events.bus],
        total[grid.island[events.bus]] - lost_inertia(grid, events.unit),
    )
    with np.errstate(all="ignore"):
        orders = [
            np.argsort(-np.nan_to_num(np.abs(events.p_mw) / inertia * applies), kind="stable") for inertia in inertias
        ]
    return np.sort(pd.unique(np.ravel(orders, order="F"))[:number])


def _measure(system: System, shocks: Shocks, full: FullModel, window_s: float, duration_s: float) -> Measured:
    size = max(BATCH_NUMBERS // (len(system.Z) * sum(fine_steps(window_s)[1:])), 16)
    batches, grid = np.array_split(np.arange(len(shocks.point)), -(-len(shocks.point) // size)), full.model.grid
    with single_threaded_blas() if len(system.Z) < 300 else nullcontext():
        parts = [
            measure(system, shocks.take(batch), grid.branches.island, grid.f_hz, window_s, duration_s)
            for batch in progress(batches, len(batches), "events")
        ]
    return Measured(
        *(np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(Measured))
    )
