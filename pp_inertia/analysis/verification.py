"""verify: does frequency stay within the grid code, after every event and at every bus?"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import STIFF, Contingencies, event_names
from pp_inertia.adapter.events.table import Events, read_events
from pp_inertia.adapter.full_model import FILE_NOTES, FullModel
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.purchase import Purchase, simulator_for
from pp_inertia.adapter.options import takes_model_options
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.analysis.allocations import Allocation, as_last_run, purchase_of
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.traces import full_traces
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import Mass, lost_inertia
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.network import LOW_VOLTAGE
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.system import Disturbances
from pp_inertia.dynamics.timeline import DURATION_S, LONGEST_S
from pp_inertia.dynamics.trajectory import OUT_OF_RANGE
from pp_inertia.errors import Faults, InputError, listing, warn
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.record import has_result, stored_terms
from pp_inertia.results.wording import mws

OVER_FREQUENCY = 0.02
"""A rise by this part of rated frequency gets a note: 51 Hz, the edge of Europe's range for unlimited operation."""
SAMPLE_S = 0.02
"""Of the worst event's traces: one cycle at 50 Hz."""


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
    """Simulate every event in the full dynamic model, and hold frequency against a grid code.

    It needs no offers, and writes nothing into the net.

    Parameters
    ----------
    net : pandapowerNet
        The events are the rows of ``net.inertia_event`` or, with none, the trip of each infeed.
    code : GridCode, optional
        The limits. The default is the code of the net's last market, or its `Rocof` limit over 500 ms.
    allocation : str, Series or mapping, optional
        The virtual inertia, in MW·s by bus or by name, as for `h2_norm_squared`. The default is the market's, if the
        net holds a result.
    response_mw : mapping, optional
        Fast response in MW by the index in ``net.response_offer``, in place of the allocation's own.
    device : Device, optional
        What inertia is built as. The default is the code's, or that of the net's last run.
    worst : int, optional
        Run only this many events: those with the highest initial RoCoF, at their bus and in their island.
    duration_s : float, default 30
        How long each event is followed at least, from 5 to 600 s. After that it goes on until it has settled.
    linearise : {"ac", "flat"}, optional
        The default is "ac", and "flat" with a note where no power flow converges.

    Returns
    -------
    Check
        Whether the code is met, with the figures of each event and bus.

    Raises
    ------
    InputError
        If the data are wrong, the grid is unstable before any event, or no event can be run.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.windy_case39(dynamic=True)
    >>> ppi.verify(net, ppi.GridCode(rocof_hz_per_s=5)).met
    True
    >>> ppi.verify(net, ppi.GridCode(rocof_hz_per_s=0.1)).met
    False
    """
    check_net(net)
    code = _checked_code(net, code)
    _check_extent(duration_s, worst)
    device = device or code.device
    full, device = as_last_run(net, linearise, strict, tau_s, device, code.zip_percent, linear=code.linear)
    model = full.model
    grid = model.grid

    faults = Faults()
    event_notes: list[str] = []
    listed = read_events(net, faults, event_notes)
    faults.check()
    contingencies = Contingencies.read(net, model, listed)
    events, left_out_because = contingencies.events(grid, model.units.p_mw)
    notes = model.notes + full.notes + event_notes + contingencies.notes(grid, events, left_out_because)
    purchase = purchase_of(net, model, allocation, response_mw)

    scope = ""
    if worst and worst < len(left_out_because):
        scope = f", chosen as the worst of {len(left_out_because):,}"
        chosen = _worst(model, events, pd.isna(left_out_because), purchase, worst)
        events = events.take(chosen)
        left_out_because = left_out_because[chosen]
    is_run = pd.isna(left_out_because)
    if not is_run.any():
        reasons = contingencies.notes(grid, events, left_out_because)
        raise InputError(" ".join(["There is no event to verify. Add one with create_event.", *reasons]))

    runs = _Runs.simulate(full, events.take(is_run), code, purchase, device, duration_s)
    names = event_names(runs.events)
    notes += [f"After {listing(names[which])}, {remark}." for remark, which in runs.remarks().items()]
    traces, unaided = runs.traces(runs.worst)
    warn(notes)
    return Check(
        code=code,
        met=bool((runs.used <= 1).all()),
        events=_event_table(events, left_out_because, runs),
        buses=_bus_table(runs),
        worst_event=int(runs.events.index[runs.worst]),
        frequency_hz=traces,
        notes=notes,
        _failed=pd.Index(runs.events.index[runs.measured.failed]),
        _net=net,
        _numbers=model.numbers,
        _scope=scope,
        _basis=_basis(net, full, purchase, device, duration_s),
        _unaided=unaided,
    )


def _checked_code(net: Net, code: GridCode | None) -> GridCode:
    if code is None and has_result(net):
        code = stored_terms(net).requirement.grid_code
    if not isinstance(code, GridCode):
        raise InputError(f"verify needs a GridCode, such as GridCode(rocof_hz_per_s=1, nadir_hz=49.2), not {code!r}.")
    return code


def _check_extent(duration_s: float, worst: int | None) -> None:
    if not 5 <= positive("duration_s", duration_s) <= 600:
        raise InputError(f"duration_s must be from 5 to 600 s, not {duration_s:g}.")
    if worst is not None and not (isinstance(worst, Integral) and worst > 0):
        raise InputError(f"worst must be a whole number from 1, not {worst!r}.")


def _worst(model: Model, events: Events, applies: Bools, purchase: Purchase, number: int) -> Ints:
    """In turns by the RoCoF at the event's bus and in its island, since the centre and the nadir follow the second."""
    grid = model.grid
    placed = sum_by(purchase.bus, purchase.amount * purchase.entries(INERTIA), len(model.buses))
    at_bus = Mass(grid, placed).at_buses()[events.bus]
    spinning = grid.machines.inertia * grid.spinning
    by_island = sum_by(grid.island[grid.machines.bus], spinning, len(grid.sources_by_island))
    in_island = by_island[grid.island[events.bus]] - lost_inertia(grid, events.unit)
    orders = []
    for inertia in (at_bus, in_island):
        with np.errstate(all="ignore"):  # a split's RoCoF is taken as infinite
            rocof = np.nan_to_num(np.abs(events.p_mw) / (inertia * ~events.splits) * applies)
        orders.append(np.argsort(-rocof, kind="stable"))
    in_turns = pd.unique(np.ravel(orders, order="F"))
    return np.sort(in_turns[:number])


@dataclass(frozen=True)
class _Runs:
    """The events that were simulated, and what was measured."""

    full: FullModel
    events: Events
    code: GridCode
    amount: Floats
    duration_s: float
    simulators: list[Simulator]
    """For each event, that of the network which it leaves."""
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
    ) -> "_Runs":
        splits = pd.Series([side.split if side else "whole" for side in events.side], dtype=object)
        network_of_event, networks = pd.factorize(splits)
        measures = code.measures(full.model.grid.f_hz)
        simulators = []
        parts = []
        for at, split in enumerate(networks):
            simulator = simulator_for(full.parted(None if split == "whole" else split), purchase, device)
            full.check_stable(simulator, purchase.amount)
            disturbances = full.disturbances(events.take(network_of_event == at))
            timeline = simulator.timeline(code.window_s, duration_s)
            parts.append(simulator.measure(disturbances, purchase.amount[:, None], measures, timeline))
            simulators.append(simulator)
        position = np.argsort(np.argsort(network_of_event, kind="stable"))
        measured = Measured.joined(parts).take(position)
        by_event = [simulators[at] for at in network_of_event]
        return cls(full, events, code, purchase.amount, duration_s, by_event, measured)

    @property
    def grid(self) -> SwingGrid:
        return self.full.model.grid

    @cached_property
    def used(self) -> Floats:
        """By event, the largest share of a limit."""
        allowed = np.array([measure.allowed for measure in self.code.measures(self.grid.f_hz)])
        return np.asarray((self.measured.figure / allowed[:, None]).max(axis=0))

    @cached_property
    def rocof(self) -> Floats:
        """By energised bus and event."""
        return np.asarray(self.measured.rocof[self.grid.point[self.grid.live]])

    @cached_property
    def worst_bus(self) -> Ints:
        """By event. Where the grid fails at once, it is the event's own."""
        steepest = np.flatnonzero(self.grid.live)[self.rocof.argmax(axis=0)]
        return np.where(np.isinf(self.measured.centre_rocof), self.events.bus, steepest)

    @cached_property
    def worst(self) -> int:
        """The event that uses most of a limit. Among equals, the steepest."""
        rocof = self.rocof.max(axis=0) if self.code.scope == "bus" else self.measured.centre_rocof
        return int(np.lexsort([rocof, self.used])[-1])

    def remarks(self) -> dict[str, Bools]:
        """What is to be said of some events, and of which."""
        measured = self.measured
        f_hz = self.grid.f_hz
        moving = ~measured.settled
        gone = np.abs(measured.last) >= OUT_OF_RANGE * f_hz
        too_high = (1 + OVER_FREQUENCY) * f_hz
        remarks = {
            f"a voltage dips below {LOW_VOLTAGE:g} pu, where loads draw less": measured.low_voltage_s > 0,
            "frequency keeps falling, out of any code's range": gone & (measured.last < 0),
            "frequency keeps rising, out of any code's range": gone & (measured.last > 0),
            f"frequency has not settled after {LONGEST_S:g} s": moving & ~gone,
            f"there is an over-frequency, with a peak above {too_high:g} Hz": f_hz + measured.highest > too_high,
        }
        for run in np.flatnonzero(measured.failed).tolist():
            remarks.setdefault(self.full.failure(measured.failure(run)), np.zeros(len(moving), bool))[run] = True
        return {remark: which for remark, which in remarks.items() if which.any()}

    def traces(self, event: int) -> "tuple[pd.DataFrame, partial[pd.Series]]":
        """Its frequency at its worst bus and at the centre, and how to get the centre's with nothing bought."""
        times = np.arange(round(self.duration_s / SAMPLE_S) + 1) * SAMPLE_S
        simulator = self.simulators[event]
        disturbance = self.full.disturbances(self.events.take(np.array([event])))
        point = self.grid.point[self.worst_bus[[event]]]
        traces = full_traces(simulator, self.amount, disturbance, times, point)
        deviation = pd.DataFrame({"bus": traces.buses[:, 0], "centre": traces.centre}, pd.Index(times, name="time_s"))
        return self.grid.f_hz + deviation, partial(_unaided, self.grid, simulator, disturbance, times)


def _unaided(grid: SwingGrid, simulator: Simulator, event: Disturbances, times: Floats) -> pd.Series:
    nothing = np.zeros(len(simulator.system.amount))
    return pd.Series(grid.f_hz + full_traces(simulator, nothing, event, times, event.point).centre, times)


def _event_table(events: Events, left_out_because: Labels, runs: _Runs) -> pd.DataFrame:
    buses = runs.full.model.buses
    is_run = pd.isna(left_out_because)
    index = pd.Index(events.index, name="event")
    described = pd.DataFrame({"name": event_names(events), "bus": buses[events.bus], "p_mw": events.p_mw}, index)
    figures = {
        "rocof_hz_per_s": runs.rocof.max(axis=0),
        "rocof_bus": pd.array(buses[runs.worst_bus], dtype="Int64"),
        "centre_rocof_hz_per_s": runs.measured.centre_rocof,
        "nadir_hz": runs.grid.f_hz + runs.measured.lowest,
        "peak_hz": runs.grid.f_hz + runs.measured.highest,
        "met": pd.array(runs.used <= 1, dtype=bool if is_run.all() else "boolean"),
    }
    remarks = runs.remarks()
    note = left_out_because.copy()
    for run, row in enumerate(np.flatnonzero(is_run)):
        note[row] = "; ".join(remark for remark, which in remarks.items() if which[run]) or None
    note[is_run & runs.grid.stiff[events.bus]] = STIFF
    table = described.join(pd.DataFrame(figures, index[is_run]))
    return table.assign(et=events.et, element=events.element, note=note)


def _bus_table(runs: _Runs) -> pd.DataFrame:
    failed = np.isinf(runs.measured.centre_rocof)
    rocof = runs.rocof if failed.all() else np.where(failed, -1.0, runs.rocof)
    columns = {"rocof_hz_per_s": rocof.max(axis=1), "event": pd.Index(runs.events.index)[rocof.argmax(axis=1)]}
    return pd.DataFrame(columns, pd.Index(runs.full.model.buses[runs.grid.live], name="bus"))


def _basis(net: Net, full: FullModel, purchase: Purchase, device: Device | None, duration_s: float) -> list[str]:
    """What was simulated."""
    network = full.network
    kind = "linearised at its power flow" if network.linear else "nonlinear"
    loads = (
        "follow the voltage in part"
        if network.impedance_load.any() or network.current_load.any()
        else "hold their power"
    )
    inertia = purchase.amount[purchase.entries(INERTIA)].sum()
    built_as = f", built as {device or Device()}" if inertia else ""
    lines = [
        f"The network is {kind if full.model.flow else 'flat'}, and loads {loads}.",
        f"Each event is followed for {duration_s:g} s, and then until it has settled.",
        f"Virtual inertia: {mws(inertia)}{built_as}.",
    ]
    for product in purchase.products:
        entries = purchase.entries(product)
        if product != INERTIA and entries.any():
            lines.append(f"{product.title}: {purchase.amount[entries].sum():,.1f} {product.symbol}.")
    return lines + [f"On reading {note}" for note in str(net.get(FILE_NOTES, "")).splitlines() if note]
