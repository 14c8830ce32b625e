"""Rows of net.inertia_event that happen together."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.table import TABLE, Events
from pp_inertia.common.arrays import Ints, Labels
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import Faults, InputError, rows_of


def members(events: Events) -> dict[str, Ints]:
    """By name, the positions of each group that has several rows, in the order of their indices."""
    named = np.flatnonzero(pd.notna(events.group))
    named = named[np.argsort(events.index[named], kind="stable")]
    groups = {name: named[events.group[named] == name] for name in dict.fromkeys(events.group[named])}
    return {name: rows for name, rows in groups.items() if len(rows) > 1}


def check_groups(events: Events, grid: SwingGrid, faults: Faults) -> None:
    for name, rows in members(events).items():
        live = rows[grid.live[events.bus[rows]]]
        if events.splits[rows].any():
            faults.add(TABLE, events.index[rows], f"the group {name!r} has a split", "Take the split out of the group")
        elif len(np.unique(grid.island[events.bus[live]])) > 1:
            cause = f"the group {name!r} spans islands, which have no frequency in common"
            faults.add(TABLE, events.index[live], cause, "Make a group for each island")
        units = pd.Series(events.unit[rows])
        twice = rows[(units >= 0) & units.duplicated(keep=False)]
        faults.add(TABLE, events.index[twice], f"the group {name!r} trips one unit twice", "Keep one of these rows")


def merged(events: Events, left_out: Labels, grid: SwingGrid) -> tuple[Events, Labels]:
    """Each group as one event, with its name, the index of its first row, and the bus of its largest."""
    groups = members(events)
    if not groups:
        return events, left_out
    joined = events.take(np.arange(len(left_out)))
    left_out = left_out.copy()
    kept = np.ones(len(left_out), bool)
    for name, rows in groups.items():
        first = rows[0]
        kept[rows[1:]] = False
        joined.name[first] = name
        parts = events.take(rows[pd.isna(left_out[rows])])
        if not len(parts.index):
            continue
        _refuse_blackout(name, parts, grid)
        left_out[first] = None
        joined.parts[first] = replace(parts, group=np.full(len(parts.index), None))
        joined.bus[first] = parts.bus[np.abs(parts.p_mw).argmax()]
        joined.p_mw[first] = parts.p_mw.sum()
        joined.et[first] = None
        joined.element[first] = np.nan
        joined.unit[first] = -1
    return joined.take(kept), left_out[kept]


def _refuse_blackout(name: str, parts: Events, grid: SwingGrid) -> None:
    tripped_sources = np.count_nonzero(grid.sources[parts.unit[parts.unit >= 0]])
    if tripped_sources == grid.sources_by_island[grid.island[parts.bus[0]]]:
        raise InputError(
            f"{rows_of(TABLE, parts.index)}: the group {name!r} trips every source of its island, which is a blackout "
            "that no inertia prevents. Take a unit out of the group."
        )


def idle_members(listed: Events, events: Events) -> list[str]:
    """A note for each group that happens without some of its rows."""
    notes = []
    for name, parts in zip(events.name, events.parts, strict=True):
        if parts and len(idle := np.setdiff1d(listed.index[listed.group == name], parts.index)):
            notes.append(
                f"The group {name!r} happens without {rows_of(TABLE, idle)}: the unit is off, or the bus dead."
            )
    return notes
