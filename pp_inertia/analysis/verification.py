"""verify: does frequency stay within the grid code, after every event and at every bus?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import STIFF, Contingencies, event_names
from pp_inertia.adapter.events.table import Events, read_events
from pp_inertia.adapter.full_model import FILE_NOTES, FullModel, read_full_model
from pp_inertia.adapter.offers.purchase import simulator_for
from pp_inertia.adapter.options import takes_model_options
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.tables.numbering import bus_label, numbered
from pp_inertia.analysis.allocations import Allocation, as_last_run, purchase_of
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import Mass, lost_inertia
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.relays import DURATION_S, Window
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.transient import Disturbances
from pp_inertia.errors import Faults, InputError, count, listing, warn
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.record import has_result, stored_terms
from pp_inertia.results.wording import mws

LINEAR_VOLTAGE = 0.15
"""Beyond this relative change of voltage, a linear model is doubtful."""


@dataclass(frozen=True, eq=False)
class Check:
    """The outcome of `verify`. It prints as plain words."""

    code: GridCode
    met: bool
    """Whether every event that was run stays within the limits."""
    events: pd.DataFrame
    """For each event: its worst RoCoF and that bus, the centre's RoCoF, the nadir, and whether they meet the code."""
    buses: pd.DataFrame
    """For each energised bus: its worst rocof_hz_per_s, and the event that gives it. Unstable events are left out."""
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
    _unaided: Callable[[], pd.Series] = field(repr=False)
    """The centre's frequency after the worst event, with nothing bought."""

    def __str__(self) -> str:
        run, at_buses = self.events.dropna(subset="met"), self.code.scope == "bus"
        failed, column = len(run) - int(run["met"].sum()), "centre_" * (not at_buses) + "rocof_hz_per_s"
        verdict = f"not met after {failed:,} of" if failed else "met after" + " all" * (len(run) > 1)
        text = f"Grid code: {self.code}. In the dynamic model it is {verdict} {count(len(run), 'event')}{self._scope}."
        if left := len(self.events) - len(run):
            text += f" This leaves out {count(left, 'event')}; see the notes."
        if unstable := int(run["nadir_hz"].isna().sum()):
            text += f" The grid is unstable after {count(unstable, 'event')}, which the figures below leave out."
        if (run := run.dropna(subset="nadir_hz")).empty:
            return text
        steepest = run.loc[run[column].idxmax()]
        where = f"bus {bus_label(self._numbers, steepest['rocof_bus'])}" if at_buses else "the centre"
        text += f"\nThe worst RoCoF is {steepest[column]:.3f} Hz/s, at {where}, after {steepest['name']!r}."
        deepest = run.loc[run["nadir_hz"].idxmin()]
        return f"{text} The lowest frequency is {deepest['nadir_hz']:.3f} Hz, after {deepest['name']!r}."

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
    response_mw: Mapping[int, float] | None = None,
    device: Device | None = None,
    worst: int | None = None,
    duration_s: float = DURATION_S,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
) -> Check:
    """Simulate every event in the full dynamic model, and hold frequency against a grid code. It needs no offers.

    Args:
        net: A pandapower net. The events are the rows of net.inertia_event or, with none, the trip of each infeed.
        code: The limits. The default is the code of the net's last market, or its `Rocof` limit over 500 ms.
        allocation: As for `h2_norm_squared`: by default the market's, if the net holds a result.
        response_mw: By the index in net.response_offer, in place of the allocation's own.
        device: What inertia is built as. The default is the code's, or that of the net's last run.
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
    model, device = as_last_run(net, linearise, strict, tau_s, device or code.device)
    grid, faults, notes = model.grid, Faults(), list[str]()
    listed = read_events(net, faults, notes)
    faults.check()
    contingencies = Contingencies.read(net, model, listed)
    events, reason = contingencies.events(grid, model.units.p_mw)
    full = read_full_model(net, model)
    notes = model.notes + full.notes + notes + contingencies.notes(grid, events, reason)
    bought, scope = purchase_of(net, model, allocation, response_mw), ""
    placed = sum_by(bought.bus, bought.amount * bought.inertial, len(model.buses))
    if worst and worst < len(reason):
        scope = f", chosen as the worst of {len(reason):,}"
        events, reason = events.take(chosen := _worst(full, events, pd.isna(reason), placed, worst)), reason[chosen]
    if not (runs := pd.isna(reason)).any():
        raise InputError(
            " ".join(
                ["There is no event to verify. Add one with create_event.", *contingencies.notes(grid, events, reason)]
            )
        )

    happen, names = events.take(runs), event_names(events)[runs]
    network, splits = pd.factorize(pd.Series([side.split if side else "whole" for side in happen.side], dtype=object))
    measures, simulators, parts = code.measures(grid.f_hz), [], []
    for at, split in enumerate(splits):
        simulator = simulator_for(full.parted(None if split == "whole" else split), bought, device)
        full.check_stable(simulator, bought.amount)
        own = full.disturbances(happen.take(network == at))
        parts.append(simulator.measure(own, bought.amount[:, None], measures, Window(code.window_s), duration_s))
        simulators.append(simulator)
    seen = Measured.joined(parts).take(np.argsort(np.argsort(network, kind="stable")))
    used = np.max([figure / measure.allowed for figure, measure in zip(seen.figure, measures, strict=True)], axis=0)
    live = np.flatnonzero(grid.live)
    by_bus = seen.rocof[grid.point[live]]
    worst_bus = live[by_bus.argmax(axis=0)]
    falling = f"frequency is still falling after {duration_s:g} s"
    falling += ", and the code is held against where it is heading" * bool(code.nadir_hz)
    remarks = {
        "the voltage changes by over 15 %, so the linear model is doubtful": seen.voltage > LINEAR_VOLTAGE,
        falling: seen.heading < 1.02 * seen.lowest - 1e-6,
        "the swings grow, so the grid is unstable": seen.growing,
    }
    notes += [f"After {listing(names[which])}, {remark}." for remark, which in remarks.items() if which.any()]
    figures = {
        "rocof_hz_per_s": by_bus.max(axis=0),
        "rocof_bus": pd.array(model.buses[worst_bus], dtype="Int64"),
        "centre_rocof_hz_per_s": seen.centre_rocof,
        "nadir_hz": grid.f_hz + seen.lowest,
        "peak_hz": grid.f_hz + seen.highest,
        "met": pd.array(used <= 1, dtype=bool if runs.all() else "boolean"),
    }
    index = pd.Index(events.index, name="event")
    table = pd.DataFrame({"name": event_names(events), "bus": model.buses[events.bus], "p_mw": events.p_mw}, index)
    table = table.join(pd.DataFrame(figures, index[runs])).assign(et=events.et, element=events.element)
    reason[runs] = ["; ".join(text for text, which in remarks.items() if which[at]) or None for at in range(len(used))]
    table["note"] = np.where(runs & grid.stiff[events.bus], np.array(STIFF, dtype=object), reason)

    at = int(np.lexsort([by_bus.max(axis=0) if code.scope == "bus" else seen.centre_rocof, used])[-1])
    times = np.arange(round(duration_s / 0.02) + 1) * 0.02
    simulator, disturbance = simulators[network[at]], full.disturbances(happen.take(np.array([at])))
    trace = full_traces(grid, simulator, bought.amount, disturbance, times, grid.point[worst_bus[[at]]])
    traces = pd.DataFrame({"bus": trace.buses[:, 0], "centre": trace.centre}, pd.Index(times, name="time_s"))
    stable = by_bus if seen.growing.all() else np.where(seen.growing, -1.0, by_bus)
    buses = {"rocof_hz_per_s": stable.max(axis=1), "event": index[runs][stable.argmax(axis=1)]}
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
            *[f"Fast response: {bought.amount[~bought.inertial].sum():,.1f} MW."] * (not bought.inertial.all()),
            *(f"On reading {note}" for note in str(net.get(FILE_NOTES, "")).splitlines() if note),
        ],
        partial(_unaided, grid, simulator, disturbance, times),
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
            np.argsort(-np.nan_to_num(np.abs(events.p_mw) / (inertia * ~events.splits) * applies), kind="stable")
            for inertia in inertias
        ]
    return np.sort(pd.unique(np.ravel(orders, order="F"))[:number])


def _unaided(grid: SwingGrid, simulator: Simulator, event: Disturbances, times: Floats) -> pd.Series:
    nothing = np.zeros(len(simulator.sites.point))
    return pd.Series(grid.f_hz + full_traces(grid, simulator, nothing, event, times, event.point).centre, times)
