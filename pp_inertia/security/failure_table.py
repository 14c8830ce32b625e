"""How each event failed, and how much of the grid that concerns."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.full_model import FullModel
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.extent import Extent, extents
from pp_inertia.dynamics.trajectory import Fate
from pp_inertia.security.evaluator import Evaluator

KINDS = {
    Fate.VOLTAGE_COLLAPSE: "voltage",
    Fate.BLACKOUT: "voltage",
    Fate.LOSS_OF_SYNCHRONISM: "synchronism",
    Fate.GROWING_SWINGS: "swings",
}
LOCAL, GRID = "local", "grid"
LOCAL_BUSES, LOCAL_SHARE = 3, 0.05
"""A failure is local if it concerns at most so many buses, and at most this part of its island's power."""


def failure_table(evaluator: Evaluator, cases: Ints, plan: Floats) -> pd.DataFrame:
    """Return `failure`, `failure_scope` and `failure_mw` for cases of one operating point, blank where it holds."""
    runs = evaluator.under(cases, plan)
    (full,) = runs.evaluator.models
    events = runs.evaluator.events[0].take(runs.cases)
    (seen,) = evaluator.measured(plan[None], cases)
    kind = np.full(len(cases), None, dtype=object)
    scope = kind.copy()
    concerned_mw = np.full(len(kind), np.nan)
    failed = np.flatnonzero(seen.failed)
    amount, timeline = plan[evaluator.contracts], evaluator.procedure.timeline
    found = extents(runs.simulator, runs.take(failed).disturbances, amount, timeline, seen.take(failed))
    for run, extent in zip(failed.tolist(), found, strict=True):
        island = _island(full, events, run)
        buses, concerned_mw[run] = _concerned(full, extent, island)
        small = buses <= LOCAL_BUSES and concerned_mw[run] <= LOCAL_SHARE * _power_mw(full, island)
        kind[run] = KINDS[Fate(seen.fate[run])]
        scope[run] = LOCAL if small else GRID
    columns = {"failure": kind, "failure_scope": scope, "failure_mw": concerned_mw}
    return pd.DataFrame(columns, events.index)


def _island(full: FullModel, events: Events, run: int) -> Bools:
    island = full.model.grid.island
    side = events.side[run]
    return np.asarray(side.buses if side else island == island[events.bus[run]])


def _concerned(full: FullModel, extent: Extent, island: Bools) -> tuple[int, float]:
    """Return the number of buses, and their load or generation or the machines' output in MW."""
    units, grid = full.model.units, full.model.grid
    if len(extent.blocks):
        machines = np.isin(full.block_of_unit, extent.blocks)
        return len(np.unique(grid.point[units.bus[machines]])), float(np.abs(units.p_mw[machines]).sum())
    buses = np.isin(grid.point, extent.points) if len(extent.points) else island
    return len(np.unique(grid.point[buses])), _power_mw(full, buses)


def _power_mw(full: FullModel, buses: Bools) -> float:
    """Return the load at these buses or, if that is more, their generation."""
    units = full.model.units
    infeed_mw = np.nan_to_num(units.p_mw[full.model.grid.running & buses[units.bus]])
    infeed_mw = np.append(infeed_mw, [end.power.real for end in full.terminals.values() if buses[end.bus]])
    return float(max(infeed_mw[infeed_mw > 0].sum(), -infeed_mw[infeed_mw < 0].sum()))
