"""Each period's set points and power flow.

A power flow cannot be told a slack's output. Where one is given, another slack takes over the balance, or else the
loads with no column make room. What neither achieves is noted on the period.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.network.injections import DcLines, fixed_injection
from pp_inertia.adapter.network.nearby_flows import NearbyFlows, SetPoints
from pp_inertia.adapter.network.power_flow import PowerFlow
from pp_inertia.adapter.network.reactive import solve_within_ratings
from pp_inertia.adapter.network.topology import flat_topology, pf_options
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.errors import Faults, InputError
from pp_inertia.periods.operating_points import OperatingPoints, Row

OUTPUT_TOLERANCE = 1e-3
"""The share of its given output, or of 1 MW if that is more, by which a slack may miss without a note."""
BALANCED = 1e-6
"""The share to which the loads are scaled for it. Awards leave no room, so a looser balance would fail a tender's."""
FIRST_LOSSES = 0.04
"""The part of the generation that the first power flow leaves for losses. With too much load there may be none."""
MOST_POWER_FLOWS = 12
"""For matching the losses. Each leaves only their marginal share of the mismatch; more serve a very lossy grid."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One period. The arrays are by unit."""

    row: Row
    running: Bools
    slack: Bools
    """The slacks that run. Where an island's are all off, its largest gen stands in."""
    given_mw: Floats
    """What the tables have each unit feed in."""
    load_scale: Floats
    """The factor with which a load makes room for the slacks."""
    links: DcLines
    flow: PowerFlow | InputError | None = None
    """The power flow or why there is none, once it has been sought."""


class Dispatcher:
    """Turns rows of the tables over time into dispatches, their power flows and their nets."""

    def __init__(self, net: Net, points: OperatingPoints) -> None:
        self._net = net
        self._points = points
        self._units = units = points.study.model.units
        self._bus_island = points.study.grid.island
        self._island = self._bus_island[units.bus]
        self._given = points.dispatched
        self._free_loads = (units.et == "load") & ~self._given
        faults = Faults()
        self._links = DcLines.read(net, faults)
        self._link_rows = net["dcline"].index.get_indexer(points.targets.get("link_mw", []))
        self._fixed_mw = fixed_injection(net, faults)
        self._topology = flat_topology(net, faults)
        faults.check()
        self._nearby = NearbyFlows(net, units)

    def dispatches(self, rows: Sequence[Row], *, with_flows: bool) -> list[Dispatch]:
        """Return the periods with their loads scaled. Without `with_flows`, only that scaling takes power flows."""
        dispatches = [self._roughly_balanced(self._dispatch(row)) for row in rows]
        unsettled = [at for at, each in enumerate(dispatches) if with_flows or list(self._islands_to_balance(each))]
        references: dict[bytes, Dispatch] = {}
        for remaining in reversed(range(MOST_POWER_FLOWS)):
            solved = dict(zip(unsettled, self._solved([dispatches[at] for at in unsettled], references), strict=True))
            for at, dispatch in solved.items():
                dispatches[at] = self._balanced_with_losses(dispatch) if remaining else dispatch
            unsettled = [at for at, dispatch in solved.items() if dispatches[at] is not dispatch]
        return dispatches

    def set_points(self, dispatch: Dispatch) -> SetPoints:
        p_mw = np.where(self._units.et == "ext_grid", 0.0, dispatch.given_mw * dispatch.load_scale)
        return SetPoints(dispatch.running, dispatch.slack, p_mw, dispatch.load_scale, dispatch.links)

    def net_of(self, dispatch: Dispatch) -> Net:
        """Return one period as a net, which shares the tables that do not change."""
        units = self._units
        net = operated(self._net, self._points, dispatch.row)
        changed = dispatch.running & (dispatch.slack != units.is_slack)
        if changed.any():
            net["gen"].loc[units.element[changed], "slack"] = dispatch.slack[changed]
        for column in ("p_mw", "q_mvar"):
            net["load"][column] = net["load"][column] * dispatch.load_scale[units.et == "load"]
        return net

    def _dispatch(self, row: Row) -> Dispatch:
        units, island = self._units, self._island
        ever_running = self._points.study.grid.running
        running = (self._points.set(row, "in_service", ever_running) > 0) & ever_running
        slack = running & units.is_slack
        for orphaned in set(island[ever_running & units.is_slack]) - set(island[slack]):
            gens = np.flatnonzero(running & (island == orphaned) & (units.et == "gen"))
            slack[gens[np.argsort(-units.sn_mva[gens], kind="stable")[:1]]] = True
        if not pf_options(self._net).get("distributed_slack"):
            # A gen whose output is given stops being a slack, as long as its island has another.
            for unit in np.flatnonzero(slack & self._given & (units.et == "gen")):
                slack[unit] = np.count_nonzero(slack & (island == island[unit])) == 1
        link_mw = self._links.p_mw.copy()
        link_mw[self._link_rows] = row.get("link_mw", ())
        links = self._links._replace(p_mw=link_mw)
        return Dispatch(row, running, slack, self._points.infeeds(row), np.ones(len(slack)), links)

    def _solved(self, dispatches: list[Dispatch], references: dict[bytes, Dispatch]) -> list[Dispatch]:
        """Return each with its power flow. The first of each kind that runpp solves joins the `references`."""
        set_points = [self.set_points(each) for each in dispatches]
        solved: dict[int, Dispatch] = {}
        followers: dict[bytes, list[int]] = {}
        for at, dispatch in enumerate(dispatches):
            kind = self._nearby.kind(set_points[at])
            if kind in references:
                followers.setdefault(kind, []).append(at)
                continue
            solved[at] = self._by_runpp(dispatch)
            if isinstance(solved[at].flow, PowerFlow):
                references[kind] = solved[at]
        for kind, own in followers.items():
            reference = references[kind].flow
            assert isinstance(reference, PowerFlow)
            starts = [flow if isinstance(flow := dispatches[at].flow, PowerFlow) else reference for at in own]
            known = self.set_points(references[kind])
            flows = self._nearby.solve(known, reference, [set_points[at] for at in own], starts)
            for at, flow in zip(own, flows, strict=True):
                solved[at] = replace(dispatches[at], flow=flow) if flow else self._by_runpp(dispatches[at])
        return [solved[at] for at in range(len(dispatches))]

    def _by_runpp(self, dispatch: Dispatch) -> Dispatch:
        try:
            return replace(dispatch, flow=solve_within_ratings(self.net_of(dispatch), self._topology, self._units))
        except InputError as error:
            return replace(dispatch, flow=error)

    def _islands_to_balance(self, dispatch: Dispatch) -> Iterator[tuple[Ints, Bools, Bools]]:
        """Yield each island whose slacks all have a given output, with these slacks and the loads that make room."""
        for island in set(self._island[dispatch.slack]) - set(self._island[dispatch.slack & ~self._given]):
            inside = dispatch.running & (self._island == island)
            if dispatch.given_mw[inside & self._free_loads].sum() < 0:
                yield island, inside & dispatch.slack, inside & self._free_loads

    def _roughly_balanced(self, dispatch: Dispatch) -> Dispatch:
        """This comes before any power flow, since the loads as they stand may have none."""
        links = dispatch.links
        at_buses = np.r_[self._units.bus[dispatch.running], links.bus[:, links.active].ravel()]
        infeed_mw = np.r_[dispatch.given_mw[dispatch.running], links.infeed_mw[:, links.active].ravel()]
        after_losses_mw = infeed_mw - FIRST_LOSSES * np.maximum(infeed_mw, 0.0)
        surplus_mw = self._fixed_mw + sum_by(at_buses, after_losses_mw, len(self._fixed_mw))
        for island, _, loads in self._islands_to_balance(dispatch):
            dispatch = _drawing_more(dispatch, loads, surplus_mw[self._bus_island == island].sum())
        return dispatch

    def _balanced_with_losses(self, dispatch: Dispatch) -> Dispatch:
        """Return the same dispatch if its slacks feed in what is given, or else one that comes nearer."""
        flow = dispatch.flow
        for _, slacks, loads in self._islands_to_balance(dispatch) if isinstance(flow, PowerFlow) else ():
            assert isinstance(flow, PowerFlow)
            actual_mw, given_mw = flow.unit_mva.real[slacks].sum(), dispatch.given_mw[slacks].sum()
            if not _matches(actual_mw, given_mw, BALANCED):
                dispatch = _drawing_more(dispatch, loads, given_mw - actual_mw)
        return dispatch

    def missed_outputs(self, dispatch: Dispatch, study: Study) -> list[str]:
        """Return a note for each slack whose output in the study is not the given one."""
        model = study.model
        checked = np.flatnonzero(dispatch.slack & self._given & study.grid.running)
        actual_mw = model.units.p_mw
        if len(checked) and not model.flow:
            actual_mw = Contingencies.read(self.net_of(dispatch), model, None).outputs(study.grid, actual_mw)
        return [
            f"{model.units.title(unit)} is given {dispatch.given_mw[unit]:,.6g} MW, but as a slack it feeds in "
            f"{actual_mw[unit]:,.6g} MW, with which the period is cleared. {self._remedy(dispatch, unit)}"
            for unit in checked.tolist()
            if not _matches(actual_mw[unit], dispatch.given_mw[unit], OUTPUT_TOLERANCE)
        ]

    def _remedy(self, dispatch: Dispatch, unit: int) -> str:
        inside = dispatch.running & (self._island == self._island[unit])
        if np.count_nonzero(dispatch.slack & inside) > 1:
            return (
                "The power flow shares the balance among its island's slacks. Make it a gen that is no slack and "
                "has no slack_weight, or drop its column."
            )
        if not dispatch.given_mw[inside & self._free_loads].any():
            return (
                "No load without a column draws power, so none can make room. Drop the column of a load or of the "
                "slack, or make the columns balance with the losses."
            )
        return (
            "The loads without a column cannot make room for it, as when they would have to change their sign. "
            "Check the other columns, or drop the slack's."
        )


def operated(net: Net, points: OperatingPoints, row: Row) -> Net:
    """Return a copy of the net with the values of one row. It shares the tables that have none."""
    units = points.study.model.units
    net = copy.copy(net)
    net.update({name: net[name].copy() for name in (*UNIT_TABLES, "dcline")})
    if "link_mw" in row:
        _set(net, "dcline", points.targets["link_mw"], p_mw=row["link_mw"])
    for et in UNIT_TABLES:
        for kind in row.keys() & {"in_service", "p_mw"}:
            own = units.et[points.targets[kind]] == et
            elements, values = units.element[points.targets[kind][own]], row[kind][own]
            if not own.any():
                continue
            if kind == "in_service":
                net[et].loc[elements, kind] = values > 0
            elif et == "motor":
                _set(net, et, elements, pn_mech_mw=values, loading_percent=100.0, efficiency_percent=100.0)
            elif et != "ext_grid":
                _set(net, et, elements, p_mw=values)
    return net


def _set(net: Net, et: str, elements: Ints, **columns: Floats | float) -> None:
    for column, values in columns.items():
        net[et][column] = net[et][column].astype(float)
        net[et].loc[elements, column] = values


def _drawing_more(dispatch: Dispatch, loads: Bools, more_mw: float) -> Dispatch:
    """Return the dispatch with these loads scaled to draw so much more, unless they would have to feed in."""
    drawn_mw = -dispatch.given_mw[loads] @ dispatch.load_scale[loads]
    if not drawn_mw + more_mw > 0:
        return dispatch
    return replace(dispatch, load_scale=dispatch.load_scale * np.where(loads, 1 + more_mw / drawn_mw, 1.0))


def _matches(actual_mw: float, given_mw: float, tolerance: float) -> bool:
    return abs(actual_mw - given_mw) <= tolerance * max(abs(given_mw), 1.0)
