"""simulate: the frequency after one event, without and with the inertia that was bought."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.table import Events, group_event, single_event
from pp_inertia.adapter.full_model import FullOptions
from pp_inertia.adapter.full_reader import has_dynamic_data
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.analysis.allocations import COLUMNS, as_last_run, as_operated, purchase_by_offer, stable_model
from pp_inertia.analysis.event_run import EventRun, full_run, swing_run
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import InputError, refusals_with, warn
from pp_inertia.results.read import read_result
from pp_inertia.results.record import has_result, inherited_options, stored_terms

THREADED_NODES = 200
"""From this many nodes on, BLAS's threads give more than they cost."""
MOST_SAMPLES = 100_000_000
"""Times multiplied by buses: 800 MB for each allocation."""
MOST_TIMES = 1_000_000
"""However few the buses. More would allow finer or longer runs, and let a slip in step_s run for minutes."""
WINDOW_ROUNDING = 1e-6
"""How far, in samples, a window may be from a whole number of them. Less would refuse rounded input."""
BIAS = (
    "This swing model has the droop act at once or through one lag, and takes bought inertia as ideal. "
    "Against a nonlinear simulation it shows about 0.7 of the RoCoF over 500 ms and of the nadir's depth, "
    "or 1.2 to 1.4 of them with governor_s. "
    'For a grid code, use model="full" (--model full) or verify.'
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """One event under each allocation: "none" and, if the net holds a result, "regulatory" and "market".

    Attributes
    ----------
    bus : int
        The event's bus.
    p_mw : float
        The generation that the event takes away, in MW.
    summary : pandas.DataFrame
        One row for each allocation: RoCoF, nadir, settled frequency and the fastest machine.
    frequency_hz : dict of str to pandas.DataFrame
        By allocation, with a row for each time in s and a column for each bus.
    centre_hz : pandas.DataFrame
        The frequency of the centre of inertia of the event's island, with a column for each allocation.
    peak_power_mw : pandas.DataFrame
        The largest power that each offer with an award feeds or draws, with a column for each allocation.
    bus_label : str
        The event's bus as people read it.
    notes : list of str
        What was assumed, and how far the model can be trusted.
    """

    bus: int
    p_mw: float
    summary: pd.DataFrame
    frequency_hz: dict[str, pd.DataFrame]
    centre_hz: pd.DataFrame
    peak_power_mw: pd.DataFrame
    bus_label: str
    notes: list[str] = field(default_factory=list)


def simulate(
    net: Net,
    bus: int | None = None,
    p_mw: float | None = None,
    *,
    et: str | None = None,
    element: int | None = None,
    split: Iterable[int] | str | None = None,
    group: str | None = None,
    duration_s: float = 10.0,
    step_s: float = 0.01,
    window_s: float = 0.5,
    governor_s: float | None = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
    device: Device | None = None,
    zip_percent: Sequence[float] | None = None,
    load_damping_percent_per_hz: float | None = None,
) -> Simulation:
    """Simulate a power step or a unit's trip, in the swing model or in the full model of `verify`.

    Parameters
    ----------
    net : pandapowerNet
        A net, with or without a market result.
    bus : int, optional
        The bus of a power step.
    p_mw : float, optional
        The generation that is lost, in MW: a positive value makes frequency fall. For a trip the default is the
        unit's output.
    et : str, optional
        The table of a unit that trips, such as "gen", in place of `bus`.
    element : int, optional
        That unit's index in its table.
    split : iterable of int or str, optional
        Or the buses, or the zone, that part from the rest. It takes the full model, and the centre is theirs.
    group : str, optional
        Or a group of ``net.inertia_event``, whose rows happen together. It takes the full model.
    duration_s : float, default 10.0
        How long to simulate, in s.
    step_s : float, default 0.01
        The time between samples, in s. In the swing model they are exact; extremes between them are missed.
    window_s : float, default 0.5
        The window in s over which RoCoF is averaged, as relays do. A multiple of `step_s`.
    governor_s : float, optional
        The time constant in s with which the machines' droop follows frequency in the swing model. Without it droop
        acts at once, as in the paper, and the centre of inertia does not overshoot.
    model : {"bus", "machine", "full", "linear"}, optional
        "full" has the nonlinear equations, and "linear" the same linearised at the power flow.
        The default is "full" for a net with governors or a GridCode's result, and for a split or a device, unless
        `governor_s` is given. Otherwise it is "machine". Options that the last run set are the defaults.
    device : Device, optional
        What the full model builds the awards as.
    zip_percent : sequence of three floats, optional
        The loads' shares of constant impedance, current and power in the full model, as in `GridCode`.
    load_damping_percent_per_hz : float, optional
        The loads' damping in the full model, as in `GridCode`.
    linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    Simulation
        The frequency over time and its figures, without and with what was bought.

    Raises
    ------
    InputError
        If the net, the event or an argument is wrong, an argument does not suit the model, the model is unstable, or
        there are too many samples.

    Notes
    -----
    The net is not changed. After a voltage collapse or a loss of synchronism the traces are blank, and a note says
    when and where. The swing model gives an `InertiaWarning` about its bias.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> simulation = ppi.simulate(ppi.three_region(), bus=8, p_mw=100.0, duration_s=1.0)
    >>> simulation.frequency_hz["none"].shape
    (101, 12)
    """
    times, window = _times(duration_s, step_s, window_s)
    if governor_s is not None:
        governor_s = positive("governor_s", governor_s)
    check_net(net)
    if group is not None and any(each is not None for each in (bus, p_mw, et, element, split)):
        raise InputError("A group is a whole event. Leave bus, p_mw, et, element and split out.")
    full_only = (device, split, group, zip_percent, load_damping_percent_per_hz)
    needs_full_model = any(each is not None for each in full_only)
    if model is None and governor_s is None and (needs_full_model or _suits_full_model(net)):
        model = "full"

    if model in ("full", "linear"):
        if governor_s:
            raise InputError("The full model has each unit's own governor. Leave governor_s (--governor) out.")
        options = FullOptions(model == "linear", zip_percent, load_damping_percent_per_hz)
        full, device = as_last_run(net, linearise, strict, tau_s, device, options)
        net_model = full.model
        notes = full.all_notes
        warn(notes)
    else:
        if needs_full_model:
            raise InputError(
                'Only model="full" has a device, a split, a group or options for loads. Leave model and governor_s out.'
            )
        net_model = stable_model(net, inherited_options(net, "machine", model, linearise, strict, tau_s))
        if has_result(net) and read_result(net).response["p_mw"].any():
            raise InputError(
                'The swing model has no fast response, which this result buys. Use model="full" (--model full).'
            )
        if as_operated(net, "market") is not net:
            raise InputError('The swing model has no operating measures. Use model="full" (--model full).')
        full = None
        notes = [*net_model.notes, BIAS]

    buses = len(net_model.buses)
    if len(times) * buses > MOST_SAMPLES:
        raise InputError(f"{len(times):,} samples at {buses:,} buses are too many. Raise step_s or lower duration_s.")
    rows = single_event(net, bus, p_mw, et, element, split) if group is None else group_event(net, group)
    event = _resolved(net, net_model, rows)
    awards, offer_bus = _awards(net, net_model)

    runs = {}
    with single_threaded_blas() if len(net_model.grid.residual) < THREADED_NODES else nullcontext():
        for name, award in awards.items():
            if full:
                bought, site = purchase_by_offer(net, net_model, name)
                offer_site = site.reindex(awards.index, fill_value=-1).to_numpy(int)
                operated = as_operated(net, name)
                own = full if operated is net else as_last_run(operated, linearise, strict, tau_s, device, options)[0]
                own_event = _resolved(operated, own.model, rows)
                own = own.parted(own_event.side[0].split) if own_event.side[0] else own.for_events(own_event)
                with refusals_with([], own.suspects):
                    runs[name] = full_run(own, bought, device, own_event, offer_site, times)
            else:
                placed = sum_by(offer_bus, award.to_numpy(), buses)
                runs[name] = swing_run(net_model, event, placed, offer_bus, times, governor_s)
    failures = [f"With the allocation {name!r}, {run.failure}." for name, run in runs.items() if run.failure]
    warn(failures if full else [BIAS])
    return _tabulate(net_model, event, runs, awards, times, window, notes + failures)


def _times(duration_s: float, step_s: float, window_s: float) -> tuple[Floats, int]:
    """The sample times, and the window in samples."""
    step_s = positive("step_s", step_s)
    steps = positive("duration_s", duration_s) / step_s
    window = positive("window_s", window_s) / step_s
    if steps > MOST_TIMES:
        raise InputError(f"{steps:,.0f} samples are too many. Raise step_s or lower duration_s.")
    if abs(window - round(window)) > WINDOW_ROUNDING or not 1 <= round(window) <= round(steps):
        raise InputError(
            f"window_s ({window_s:g}) must be a multiple of step_s ({step_s:g}), and no longer than duration_s."
        )
    return np.arange(round(steps) + 1) * step_s, round(window)


def _suits_full_model(net: Net) -> bool:
    """Whether the net has governors, or the result of a GridCode."""
    return has_dynamic_data(net) or (has_result(net) and stored_terms(net).requirement.simulated)


def _resolved(net: Net, model: Model, event: Events) -> Events:
    """The event with its bus and its size. A split has a row for each side."""
    events, left_out = Contingencies.read(net, model, event).events(model.grid, model.units.p_mw)
    if left_out[0]:
        raise InputError(f"The event cannot be simulated: {left_out[0]}.")
    return events


def _awards(net: Net, model: Model) -> tuple[pd.DataFrame, Ints]:
    """MW·s of each offer that has an award, with a column for each allocation, and the positions of their buses."""
    if has_result(net):
        offers = read_result(net).offers
        bought = {name: offers[COLUMNS[name]] for name in ("regulatory", "market")}
        awards = pd.DataFrame({"bus": offers["bus"], "none": 0.0, **bought})
        awards = awards[(awards["regulatory"] > 0) | (awards["market"] > 0)]
    else:
        awards = pd.DataFrame({"bus": [], "none": []}).astype({"bus": int})
    return awards.drop(columns="bus"), model.positions(awards["bus"], "The result")


def _tabulate(
    model: Model,
    event: Events,
    runs: dict[str, EventRun],
    awards: pd.DataFrame,
    times: Floats,
    window: int,
    notes: list[str],
) -> Simulation:
    """Empties `runs` as it goes, so that memory holds no more than one allocation's samples twice."""
    f_hz = model.grid.f_hz
    bus = int(event.bus[0])
    p_mw = float(event.p_mw[0])
    index = pd.Index(times, name="time_s")
    columns = pd.Index(model.buses, name="bus")
    summary = {name: _figures(model, run, bus, p_mw, times, window) for name, run in runs.items()}
    peak_power = {name: awards[name] * run.peak_mw_per_mws for name, run in runs.items()}
    centre_hz = {name: f_hz + run.centre for name, run in runs.items()}
    frequency_hz = {}
    for name in list(runs):
        frequency_hz[name] = pd.DataFrame(f_hz + runs.pop(name).buses, index, columns)
    return Simulation(
        bus=int(model.buses[bus]),
        p_mw=p_mw,
        summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis("allocation"),
        frequency_hz=frequency_hz,
        centre_hz=pd.DataFrame(centre_hz, index),
        peak_power_mw=pd.DataFrame(peak_power).drop(columns="none").rename_axis("offer"),
        bus_label=model.label(bus),
        notes=notes,
    )


def _figures(model: Model, run: EventRun, bus: int, p_mw: float, times: Floats, window: int) -> dict[str, object]:
    """A row of the summary. RoCoF is a magnitude. After a loss of load the nadir is the highest frequency."""
    f_hz = model.grid.f_hz
    first_seen = min(run.blind_samples, len(times) - window - 1)
    seen = run.buses[first_seen:]
    window_rocof = np.abs(seen[window:] - seen[:-window]).max(axis=0) / times[window]
    sign = 1.0 if p_mw >= 0 else -1.0
    nadir = int(np.argmin(sign * run.centre))
    fastest_first = run.machines[np.argsort(-run.machine_rocof, kind="stable")]
    whole = not np.isnan(run.centre).any()
    return {
        "initial_rocof_hz_per_s": abs(run.initial_rocof),
        "window_rocof_hz_per_s": window_rocof[bus],
        "worst_window_rocof_hz_per_s": np.nanmax(window_rocof) if whole else np.nan,
        "nadir_hz": f_hz + run.centre[nadir],
        "nadir_time_s": times[nadir] if whole else np.nan,
        "worst_nadir_hz": f_hz + sign * np.nanmin(sign * run.buses) if whole else np.nan,
        "settled_hz": f_hz + run.settled,
        "fastest_machine": model.units.title(fastest_first[0]) if len(fastest_first) else None,
        "fastest_rocof_hz_per_s": run.machine_rocof.max(initial=0.0),
    }
