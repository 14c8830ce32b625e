"""verify: does frequency stay within the grid code, after every event and at every bus?"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import STIFF, Contingencies, event_names
from pp_inertia.adapter.events.table import Events, read_events
from pp_inertia.adapter.full_model import FILE_NOTES, FullModel
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.units.coverage import coverage
from pp_inertia.analysis.allocations import Allocation, as_last_run, as_operated, purchase_of
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.runs import Runs
from pp_inertia.common.arrays import Bools, Ints, Labels, sum_by
from pp_inertia.common.checks import positive
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.effective import Mass, lost_inertia
from pp_inertia.dynamics.timeline import DURATION_S
from pp_inertia.errors import Faults, InputError, listing, refusals_with, warn
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.record import has_result, stored_requirement
from pp_inertia.results.wording import mws
from pp_inertia.security.limit_table import limit_table

EVENTS = {
    True: "The events are those that are listed, and not N-1.",
    False: "The events are N-1: the trip of each infeed.",
}
"""By whether the net lists any."""
WITH_MEASURES = "The power flow and the events are those with the operating measures carried out."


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
        net holds a result. "without Elm" is the plan behind the payment to the owner Elm, under a `GridCode`. An
        allocation by name brings its operating measures. MW·s by bus are built as the device, whatever is offered.
    response_mw : mapping, optional
        Fast response in MW by the index in ``net.response_offer``, in place of the allocation's own.
    device : Device, optional
        What inertia is built as. The default is the code's, or that of the net's last run.
    worst : int, optional
        Run only this many events: those with the highest initial RoCoF, at their bus and in their island.
    duration_s : float, default 30
        How long each event is followed at least, from 5 to 600 s. After that it goes on until it has settled.
    linearise : {"ac", "flat"}, optional
        The default is "ac". With "flat", every voltage is held and there are no losses.
    strict, tau_s
        As for `run_market`.

    Returns
    -------
    Check
        Whether the code is met, with the figures of each event and bus.

    Raises
    ------
    InputError
        If the data are wrong, there is no power flow, the grid is unstable before any event, or no event can be
        run.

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
    operated = as_operated(net, allocation)
    full, device = as_last_run(operated, linearise, strict, tau_s, device, code._full_options)
    purchase = purchase_of(net, full.model, allocation, response_mw)
    check = check_purchase(operated, full, code, purchase, device, worst, duration_s)
    return check if operated is net else replace(check, _basis=[*check._basis, WITH_MEASURES])


def check_purchase(
    net: Net,
    full: FullModel,
    code: GridCode,
    purchase: Purchase,
    device: Device | None,
    worst: int | None = None,
    duration_s: float = DURATION_S,
) -> Check:
    """Simulate the net's events in its full model, with a purchase built in."""
    model = full.model
    grid = model.grid

    faults = Faults()
    event_notes: list[str] = []
    listed = read_events(net, faults, event_notes)
    faults.check()
    contingencies = Contingencies.read(net, model, listed)
    events, left_out_because = contingencies.events(grid, model.units.p_mw, with_blackouts=True)
    notes = full.all_notes + event_notes + contingencies.notes(grid, events, left_out_because)

    scope = ""
    if worst and worst < len(left_out_because):
        scope = f", chosen as the worst of {len(left_out_because):,}"
        chosen = _worst(model, events, pd.isna(left_out_because), purchase, worst)
        events = events.take(chosen)
        left_out_because = left_out_because[chosen]
    is_run = pd.isna(left_out_because)
    with refusals_with(notes, full.suspects):
        if not is_run.any():
            raise InputError("There is no event to verify. Add one with create_event.")
        runs = Runs.simulate(full, events.take(is_run), code, purchase, device, duration_s)
    names = event_names(runs.events)
    notes += [f"After {listing(names[which])}, {remark}." for remark, which in runs.remarks().items()]
    warn(notes)
    return Check(
        code=code,
        met=bool((runs.used <= 1).all()),
        events=_event_table(events, left_out_because, runs),
        buses=runs.by_bus(),
        worst_event=int(runs.events.index[runs.worst]),
        notes=notes,
        limits=limit_table(runs.measures, runs.events, runs.measured, grid.f_hz),
        _runs=runs,
        _net=net,
        _scope=scope,
        _basis=[EVENTS[contingencies.listed], *_basis(net, full, purchase, device, duration_s)],
    )


def _checked_code(net: Net, code: GridCode | None) -> GridCode:
    if code is None and has_result(net):
        code = stored_requirement(net).grid_code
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


def _event_table(events: Events, left_out_because: Labels, runs: Runs) -> pd.DataFrame:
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
        "steady_state_hz": runs.steady_state_hz,
        "met": pd.array(runs.used <= 1, dtype=bool if is_run.all() else "boolean"),
    }
    remarks = runs.remarks()
    note = left_out_because.copy()
    for run, row in enumerate(np.flatnonzero(is_run)):
        note[row] = "; ".join(remark for remark, which in remarks.items() if which[run]) or None
    note[is_run & runs.grid.stiff[events.bus]] = STIFF
    table = described.join(pd.DataFrame(figures, index[is_run]))
    return table.assign(et=events.et, element=events.element, note=note).join(runs.failures())


def _basis(net: Net, full: FullModel, purchase: Purchase, device: Device | None, duration_s: float) -> list[str]:
    """What was simulated."""
    network = full.network
    kind = "linearised at its power flow" if network.linear else "nonlinear"
    followed = {"voltage": network.impedance_load.any() or network.current_load.any()}
    followed["frequency"] = full.model.units.damping_mw_per_hz[~full.model.units.generating].any()
    loads = "hold their power"
    if any(followed.values()):
        loads = f"follow the {' and the '.join(name for name, does in followed.items() if does)} in part"
    inertia = purchase.amount[purchase.entries(INERTIA)].sum()
    built_as = f", with converters built as {device or Device()}" if inertia else ""
    lines = [
        f"The network is {kind if full.model.flow else 'flat'}, and loads {loads}.",
        f"Each event is followed for {duration_s:g} s, and then until it has settled.",
        f"Virtual inertia: {mws(inertia)}{built_as}.",
    ]
    for product in purchase.products:
        entries = purchase.entries(product)
        if product != INERTIA and entries.any():
            lines.append(f"{product.title}: {purchase.amount[entries].sum():,.1f} {product.symbol}.")
    lines += coverage(net, full.model.units).sentences()
    return lines + [f"On reading {note}" for note in str(net.get(FILE_NOTES, "")).splitlines() if note]
