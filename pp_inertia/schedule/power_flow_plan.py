"""Periods that each have their own power flow, and so their own net.

A power flow cannot be told a slack's output. Where one is given, another slack takes over the balance, or else the
loads with no column make room. What neither achieves is noted on the period.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.network.injections import fixed_injection
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.network.reactive import solve_within_ratings
from pp_inertia.adapter.network.topology import flat_topology, pf_options
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.errors import Faults
from pp_inertia.schedule.period import Plan

OUTPUT_TOLERANCE = 1e-3
"""The share of its given output, or of 1 MW if that is more, by which a slack may miss without a note."""
BALANCED = 1e-6
"""The share to which the loads are scaled for it. Awards leave no room, so a looser balance would fail a tender's."""
MOST_POWER_FLOWS = 12
"""For matching the losses. Each leaves only their marginal share of the mismatch; more serve a very lossy grid."""
LOAD_SCALE = "load_scale"
"""In a row, by unit: a guess of the factors that make room for the slacks. A good one spares those power flows."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One period, by unit."""

    running: Bools
    infeed_mw: Floats
    given: Bools
    """The units with a p_mw column."""
    slack: Bools
    """The slacks that run. Where an island's are all off, its largest gen stands in."""
    island: Ints


@dataclass(frozen=True, eq=False)
class PowerFlowPlan(Plan):
    net: Net

    shares_network = False

    @property
    def links(self) -> Ints:
        """The dclines that have a column."""
        return self.targets.get("link_mw", np.arange(0))

    @property
    def link_mw(self) -> Floats:
        """What those send in the net."""
        return np.asarray(self.net["dcline"].loc[self.links, "p_mw"], float)

    @property
    def link_incidence(self) -> Floats:
        """By link and bus, the infeed of one MW that it sends."""
        links = self.net["dcline"].loc[self.links]
        buses = self.study.model.buses.to_numpy()
        ends = [links[column].to_numpy()[:, None] == buses for column in ("to_bus", "from_bus")]
        return np.asarray((1.0 * ends[0] - ends[1]) * links["in_service"].to_numpy(bool)[:, None])

    def notes_of(self, study: Study) -> list[str]:
        return [note for note in study.notes if note not in self.study.notes]

    def net_in(self, row: dict[str, Floats]) -> tuple[Net, Dispatch]:
        """One period as a net, which shares the tables that do not change."""
        net = self._operated(row)
        dispatch = self._release_slacks(net, self.dispatch(row))
        if LOAD_SCALE in row:
            loads = self.study.model.units.et == "load"
            self._scale_loads(net, loads, row[LOAD_SCALE][loads])
            return net, dispatch
        for island in np.unique(dispatch.island[dispatch.slack & dispatch.given]):
            self._balance(net, dispatch, dispatch.island == island)
        return net, dispatch

    def operating_point(self, row: dict[str, Floats]) -> Study:
        net, dispatch = self.net_in(row)
        study = self.terms.requirement.study(net, self.terms.options)
        missed = self._missed_outputs(net, study, dispatch)
        if missed and LOAD_SCALE in row and (row[LOAD_SCALE] != 1).any():
            return self.operating_point({kind: values for kind, values in row.items() if kind != LOAD_SCALE})
        return replace(study, notes=study.notes + missed, memos=self.study.memos)

    def _operated(self, row: dict[str, Floats]) -> Net:
        units = self.study.model.units
        net = copy.copy(self.net)
        net.update({name: net[name].copy() for name in (*UNIT_TABLES, "dcline")})
        if "link_mw" in row:
            net["dcline"].loc[self.links, "p_mw"] = row["link_mw"]
        for kind in ("in_service", "p_mw"):
            for unit, value in zip(self.targets.get(kind, ()), row.get(kind, ()), strict=True):
                et, element = units.et[unit], units.element[unit]
                if kind == "in_service":
                    net[et].at[element, kind] = bool(value)
                elif et == "motor":
                    net[et].loc[element, ["pn_mech_mw", "loading_percent", "efficiency_percent"]] = value, 100.0, 100.0
                elif et != "ext_grid":
                    net[et].at[element, kind] = value
        return net

    def dispatch(self, row: dict[str, Floats]) -> Dispatch:
        grid = self.study.grid
        units = self.study.model.units
        columns = self.targets.get("p_mw", np.arange(0))
        running = self.set(row, "in_service", grid.running) > 0
        island = grid.island[units.bus]
        slack = running & units.is_slack
        for orphaned in np.setdiff1d(island[units.is_slack & grid.running], island[slack]).tolist():
            gens = np.flatnonzero(running & (island == orphaned) & (units.et == "gen"))
            slack[gens[np.argsort(-units.sn_mva[gens], kind="stable")[:1]]] = True
        return Dispatch(
            running=running,
            infeed_mw=np.where(running, self.set(row, "p_mw", units.p_mw, units.p_factor[columns]), 0.0),
            given=self.dispatched,
            slack=slack,
            island=island,
        )

    def _release_slacks(self, net: Net, dispatch: Dispatch) -> Dispatch:
        """Make an ordinary gen of each slack gen whose output is given, as long as its island keeps a slack."""
        units = self.study.model.units
        net["gen"].loc[units.element[dispatch.slack & ~units.is_slack], "slack"] = True
        if pf_options(net).get("distributed_slack"):
            return dispatch
        slack = dispatch.slack.copy()
        for unit in np.flatnonzero(slack & dispatch.given & (units.et == "gen")):
            if np.count_nonzero(slack & (dispatch.island == dispatch.island[unit])) > 1:
                net["gen"].at[units.element[unit], "slack"] = False
                slack[unit] = False
        return replace(dispatch, slack=slack)

    def free_loads(self, dispatch: Dispatch, inside: Bools) -> Bools:
        free: Bools = inside & (self.study.model.units.et == "load") & ~dispatch.given
        return free

    def _scale_loads(self, net: Net, loads: Bools, factor: Floats | float) -> None:
        for column in ("p_mw", "q_mvar"):
            net["load"][column] = net["load"][column].astype(float)
            net["load"].loc[self.study.model.units.element[loads], column] *= factor

    def _balance(self, net: Net, dispatch: Dispatch, inside: Bools) -> None:
        """Scale the loads with no column in one island, until its slacks together feed in what is given."""
        units = self.study.model.units
        slack = dispatch.slack & inside
        free = self.free_loads(dispatch, inside)
        drawn_mw = -dispatch.infeed_mw[free].sum()
        if (slack & ~dispatch.given).any() or drawn_mw <= 0:
            return
        faults = Faults()
        buses = self.study.grid.island == dispatch.island[inside][0]
        # The lossless balance comes first, since the loads as they stand may have no power flow.
        room_mw = dispatch.infeed_mw[inside & ~free].sum() + fixed_injection(net, faults)[buses].sum()
        given_mw = dispatch.infeed_mw[slack].sum()
        topology = flat_topology(net, faults)
        faults.check()
        for _ in range(MOST_POWER_FLOWS):
            if room_mw <= 0:
                return
            self._scale_loads(net, free, room_mw / drawn_mw)
            drawn_mw = room_mw
            try:
                actual_mw = solve_within_ratings(net, topology, units).power(units).real[slack].sum()
            except NoPowerFlow:
                return  # The study reports it.
            if _matches(actual_mw, given_mw, BALANCED):
                return
            room_mw += given_mw - actual_mw

    def _missed_outputs(self, net: Net, study: Study, dispatch: Dispatch) -> list[str]:
        """A note for each slack whose output in the study is not the given one."""
        model = study.model
        checked = np.flatnonzero(dispatch.slack & dispatch.given & study.grid.running)
        actual_mw = model.units.p_mw
        if len(checked) and not model.flow:
            actual_mw = Contingencies.read(net, model, None).outputs(study.grid, actual_mw)
        return [
            f"{model.units.title(unit)} is given {dispatch.infeed_mw[unit]:,.6g} MW, but as a slack it feeds in "
            f"{actual_mw[unit]:,.6g} MW, with which the period is cleared. {self._remedy(dispatch, unit)}"
            for unit in checked.tolist()
            if not _matches(actual_mw[unit], dispatch.infeed_mw[unit])
        ]

    def _remedy(self, dispatch: Dispatch, unit: int) -> str:
        inside = dispatch.island == dispatch.island[unit]
        if np.count_nonzero(dispatch.slack & inside) > 1:
            return (
                "The power flow shares the balance among its island's slacks. Make it a gen that is no slack and "
                "has no slack_weight, or drop its column."
            )
        if not dispatch.infeed_mw[self.free_loads(dispatch, inside)].any():
            return (
                "No load without a column draws power, so none can make room. Drop the column of a load or of the "
                "slack, or make the columns balance with the losses."
            )
        return (
            "The loads without a column cannot make room for it, as when they would have to change their sign. "
            "Check the other columns, or drop the slack's."
        )


def _matches(actual_mw: float, given_mw: float, tolerance: float = OUTPUT_TOLERANCE) -> bool:
    return abs(actual_mw - given_mw) <= tolerance * max(abs(given_mw), 1.0)
