"""Reads a schedule's tables onto one timeline, and checks their cells."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cache
from itertools import compress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.sheet import Key
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.checks import LARGEST, SMALLEST, as_float, positive
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.periods import Clock, Timing
from pp_inertia.files.sheets.series import read_series
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.calendar import common_index, duration, hours_of, on_timeline
from pp_inertia.periods.columns import BRANCH_TABLES, Columns
from pp_inertia.periods.commitment import implied_commitment
from pp_inertia.periods.pypsa_network import Snapshots, is_network

Source: TypeAlias = pd.DataFrame | PathLike

BY_UNIT = ("in_service", "p_mw")
"""The tables with a column for each unit. The others have one for each offer."""
BRANCHES = "branches"
"""The table that the columns of lines and transformers in in_service become."""
SNAPSHOT = "snapshot"
"""The only entry of a snapshot's row, which is its position among the snapshots."""
SNAPSHOT_HOURS = "Each snapshot stands for one hour. To let it stand for more, set hours (--hours)."

Hours: TypeAlias = float | Mapping[Hashable, float] | pd.Series


@dataclass(frozen=True, eq=False)
class Series:
    """One table over time, with a row of `values` for each period."""

    keys: list[Key]
    """The table and index that each column belongs to."""
    values: Floats

    def by_key(self) -> dict[Key, Floats]:
        return dict(zip(self.keys, self.values.T, strict=True))

    def only(self, columns: Bools) -> "Series":
        return Series(list(compress(self.keys, columns)), self.values[:, columns])


@dataclass(frozen=True, eq=False)
class Inputs:
    """A schedule's periods, their lengths, and its tables by argument name."""

    index: pd.Index
    hours: Floats
    series: dict[str, Series]
    notes: list[str]
    notes_on_hours: list[str] = field(default_factory=list)
    """What was assumed about the lengths, which matters only where the periods are weighed."""

    snapshots: dict[Hashable, Net] = field(default_factory=dict)
    """The last periods, which have no rows in the tables."""

    @classmethod
    def without_tables(cls, periods: int) -> "Inputs":
        """Return the net as it stands as the only period, or no period at all."""
        return cls(pd.RangeIndex(periods), np.ones(periods), {}, [])

    @property
    def tabulated(self) -> int:
        """The number of periods that are no snapshots."""
        return len(self.index) - len(self.snapshots)

    def row(self, periods: int | Ints) -> dict[str, Floats]:
        """Return one period of each table, or several."""
        if isinstance(periods, int | np.integer) and periods >= self.tabulated:
            return {SNAPSHOT: np.array([periods - self.tabulated], float)}
        return {kind: series.values[periods] for kind, series in self.series.items()}

    def with_snapshots(self, snapshots: dict[Hashable, Net]) -> "Inputs":
        """Return the periods with these after them. Each stands for one hour."""
        names = pd.Index(list(snapshots), tupleize_cols=False)
        index = self.index.astype(object).append(names) if len(self.index) else names
        if not index.is_unique:
            raise InputError(f"Snapshot {listing(index[index.duplicated()])} is named like a period. Rename it.")
        hours = np.append(self.hours, np.ones(len(names)))
        notes = [*self.notes_on_hours, SNAPSHOT_HOURS]
        return replace(self, index=index, hours=hours, notes_on_hours=notes, snapshots=snapshots)

    def with_hours(self, hours: Hours) -> "Inputs":
        """Return the periods with the hours that they stand for: one number for all, or those of some by name."""
        if not isinstance(hours, Mapping | pd.Series):
            return replace(self, hours=np.full(len(self.index), positive("hours", hours)), notes_on_hours=[])
        given = dict(hours.items())
        if missing := [name for name in self.snapshots if name not in given]:
            raise InputError(f"hours has no entry for snapshot {listing(map(repr, missing))}. Add one for each.")
        position = {time: at for at, time in enumerate(self.index)}
        position = {str(time): at for time, at in position.items()} | position
        if unknown := [name for name in given if name not in position]:
            raise InputError(
                f"hours: {listing(map(repr, unknown))} is no period. The periods are {listing(self.index)}."
            )
        weights = self.hours.copy()
        for name, value in given.items():
            weights[position[name]] = positive(f"hours of {name!r}", value)
        notes = [note for note in self.notes_on_hours if note != SNAPSHOT_HOURS and len(given) < len(weights)]
        return replace(self, hours=weights, notes_on_hours=notes)


def read_inputs(
    net: Net,
    tables: Mapping[str, Source | None],
    reading: Reading,
    period: str | timedelta | None,
    timezone: str | None,
    dayfirst: bool | None,
) -> Inputs:
    """Read the tables that are given, as frames, paths of sheets or a PyPSA network, and put them on one timeline."""
    snapshots = None
    if is_network(tables.get("p_mw")):
        snapshots = Snapshots(net, tables["p_mw"], reading.columns)
        tables = {**tables, "p_mw": snapshots.p_mw}
    frames: dict[str, pd.DataFrame] = {}
    timings: dict[str, Timing] = {}
    series: dict[str, Series] = {}
    clock = Clock(duration(period), timezone, dayfirst)
    for kind, given in tables.items():
        if given is None:
            continue
        columns = Columns(net, kind in BY_UNIT)
        source = kind
        timing = Timing()
        if isinstance(given, str | os.PathLike):
            source = f"{Path(given).name} ({kind})"
            given, timing = read_series(Path(given), kind, cache(columns.names_one), reading, clock)
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{kind} must be a DataFrame or the path of a sheet, not {type(given).__name__}.")
        if "time" in given.columns and not columns.find("time") and given.columns.nlevels == 1:
            given = given.set_index("time")
        frame = on_timeline(given, source, clock, timing)
        frames[source] = frame
        timings[source] = timing
        series[kind] = Series(columns.keys(frame.columns, source), _values(frame, kind, source))
    if not frames:
        raise InputError(
            "A schedule needs at least one table over time: in_service, p_mw, capacity_mws or price_per_mws."
        )
    index = common_index(frames)
    _set_branches_apart(series)
    _set_links_apart(series)
    notes = _complete_commitment(net, series, snapshots)
    notes_on_hours: list[str] = []
    hours = snapshots.timeline.hours(period, notes_on_hours) if snapshots else None
    if hours is None:
        hours = hours_of(index, period, timings, notes_on_hours)
    return Inputs(index, hours, series, notes, notes_on_hours)


def _complete_commitment(net: Net, series: dict[str, Series], snapshots: Snapshots | None) -> list[str]:
    """Add to in_service what the dispatch says of the units that have no column there, and return the notes."""
    if "p_mw" not in series:
        return []
    dispatch = series["p_mw"]
    given = series["in_service"].by_key() if "in_service" in series else {}
    uncommitted = {key: p_mw for key, p_mw in dispatch.by_key().items() if key not in given}
    stated: dict[Key, Floats] = {}
    notes = []
    if snapshots:
        stated = snapshots.commitment(uncommitted)
        notes = snapshots.notes(uncommitted)
        series["p_mw"] = dispatch.only(np.array([key != snapshots.only_slack for key in dispatch.keys], bool))
    implied, assumed = implied_commitment(net, uncommitted, stated)
    if implied:
        columns = given | implied
        series["in_service"] = Series(list(columns), np.column_stack(list(columns.values())))
    return notes + assumed


def _set_branches_apart(series: dict[str, Series]) -> None:
    """The status of lines and transformers becomes a table of its own."""
    for kind in series.keys() & BY_UNIT:
        is_branch = np.array([table in BRANCH_TABLES for table, _ in series[kind].keys], bool)
        if not is_branch.any():
            continue
        if kind == "p_mw":
            named = listing(f"{table} {index}" for table, index in series[kind].only(is_branch).keys)
            raise InputError(f"p_mw has a column for {named}, but the power flow gives a branch's power. Drop it.")
        series[BRANCHES] = series[kind].only(is_branch)
        series[kind] = series[kind].only(~is_branch)


def _set_links_apart(series: dict[str, Series]) -> None:
    """The power of dclines becomes a table of its own, link_mw."""
    for kind in series.keys() & BY_UNIT:
        is_link = np.array([table == "dcline" for table, _ in series[kind].keys], bool)
        if not is_link.any():
            continue
        if kind == "in_service":
            raise InputError("in_service has a column for a dcline. Give it a p_mw of 0 while it is out.")
        series["link_mw"] = series[kind].only(is_link)
        series[kind] = series[kind].only(~is_link)


def _values(frame: pd.DataFrame, kind: str, source: str) -> Floats:
    if any(dtype.kind not in "fiub" for dtype in frame.dtypes):
        frame = frame.apply(lambda cells: pd.to_numeric([as_float(cell) for cell in cells], errors="coerce"))
    values: Floats = frame.to_numpy(dtype=float, na_value=np.nan)
    wrong, expected = _out_of_range(values, kind)
    faults = Faults()
    for at in np.flatnonzero(wrong.any(axis=0)):
        cause = f"{frame.columns[at]!r} is blank or not {expected}"
        faults.add(source, frame.index[wrong[:, at]], cause, "Fill in every cell")
    huge = ~wrong & ((values > LARGEST) | (values < -LARGEST))
    for at in np.flatnonzero(huge.any(axis=0)):
        faults.add(source, frame.index[huge[:, at]], f"{frame.columns[at]!r} is beyond ±{LARGEST:g}", "Check its unit")
    faults.check()
    tiny = (values < SMALLEST) & (values > -SMALLEST) & (values != 0)
    return np.where(tiny, 0.0, values) if tiny.any() else values


def _out_of_range(values: Floats, kind: str) -> tuple[Bools, str]:
    """The cells that this kind of table cannot have, and what it expects."""
    if kind == "in_service":
        return (values != 0) & (values != 1), "1 or 0"
    if kind == "availability":
        return ~((values >= 0) & (values <= 1)), "a share from 0 to 1"
    if kind == "p_mw":
        return ~np.isfinite(values), "a number"
    return ~np.isfinite(values) | (values < 0), "a number of zero or more"
