"""Matches the columns of a schedule's tables to the net's units and offers, and checks their cells."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from itertools import compress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers import inertia as offers
from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.adapter.units.sheet import Key, unit_names
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.common.checks import LARGEST, SMALLEST, as_float
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.periods import Clock, Timing
from pp_inertia.files.sheets.series import read_series
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.schedule.calendar import common_index, duration, hours_of, on_timeline
from pp_inertia.schedule.pypsa_network import Snapshots, is_network

Source: TypeAlias = pd.DataFrame | PathLike

BY_UNIT = ("in_service", "p_mw")
"""The tables with a column for each unit. The others have one for each offer."""
_LABEL = re.compile(r"(?P<table>[a-z_ ]*?)[ _.:/#\[-]*(?P<index>\d{1,18})\]?")


@dataclass(frozen=True, eq=False)
class Series:
    """One table over time, with a row of `values` for each period."""

    keys: list[Key]
    """The table and index that each column belongs to."""
    values: Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    """A schedule's periods, their lengths, and its tables by argument name."""

    index: pd.Index
    hours: Floats
    series: dict[str, Series]
    notes: list[str]


class _Columns:
    """Finds what a header names: a name, a label such as 'gen 3' or 'offer 3', or a pair such as ('gen', 3)."""

    def __init__(self, net: Net, by_unit: bool) -> None:
        self.link_names: Names[Key] = Names([], [])
        if by_unit:
            self.what = "unit"
            self.indices = {et: net[et].index for et in UNIT_TABLES}
            self.names = unit_names(net)
            links = Table(net, "dcline", Faults())
            self.indices["dcline"] = links.frame.index
            self.link_names = Names(links.texts("name"), [("dcline", index) for index in links.frame.index.tolist()])
        else:
            table = Table(net, offers.TABLE, Faults())
            self.what = "offer"
            self.indices = {"offer": table.frame.index}
            self.names = Names(table.texts("name"), [("offer", index) for index in table.frame.index.tolist()])

    def find(self, header: object) -> set[Key]:
        if isinstance(header, tuple):
            return self._by_label(" ".join(map(str, header)))
        text = as_text(header) or ""
        return {*self.names.find(text.strip()), *self._by_label(text)} or set(self.link_names.find(text.strip()))

    def _by_label(self, text: str) -> set[Key]:
        label = _LABEL.fullmatch(text.strip().casefold())
        if not label:
            return set()
        table = label["table"].replace(" ", "_") or "offer"
        index = int(label["index"])
        return {(table, index)} if index in self.indices.get(table, ()) else set()

    def names_one(self, text: str) -> bool:
        return bool(self.find(text))

    def keys(self, headers: pd.Index, source: str) -> list[Key]:
        found = [self.find(header) for header in headers]
        self._refuse(headers[[not keys for keys in found]], "no", source)
        self._refuse(headers[[len(keys) > 1 for keys in found]], "more than one", source)
        keys = [key for (key,) in found]
        twice = pd.Series(keys, dtype=object).duplicated(keep=False).to_numpy()
        if twice.any():
            raise InputError(
                f"{source}: the columns {listing(map(repr, headers[twice]))} name the same {self.what}. Keep one."
            )
        return keys

    def _refuse(self, headers: pd.Index, how_many: str, source: str) -> None:
        if len(headers):
            example = "'gen 3'" if self.what == "unit" else "'offer 3'"
            raise InputError(
                f"{source}: the column {listing(map(repr, headers))} names {how_many} {self.what} of the net. "
                f"Use a name that only one {self.what} has, or its table and index, as in {example}."
            )


def read_inputs(
    net: Net,
    tables: Mapping[str, Source | None],
    reading: Reading,
    period: str | timedelta | None,
    timezone: str | None,
    dayfirst: bool | None,
) -> Inputs:
    """Read the tables that are given, as frames, paths of sheets or a PyPSA network, and put them on one timeline."""
    notes: list[str] = []
    if is_network(tables.get("p_mw")):
        snapshots = Snapshots(net, tables["p_mw"])
        notes += snapshots.notes
        tables = {**tables, "p_mw": snapshots.p_mw}
        if tables.get("in_service") is None and len(snapshots.in_service.columns):
            tables["in_service"] = snapshots.in_service
    frames: dict[str, pd.DataFrame] = {}
    timings: dict[str, Timing] = {}
    series: dict[str, Series] = {}
    clock = Clock(duration(period), timezone, dayfirst)
    for kind, given in tables.items():
        if given is None:
            continue
        columns = _Columns(net, kind in BY_UNIT)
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
    _set_links_apart(series)
    hours = hours_of(index, period, timings, notes)
    return Inputs(index, hours, series, notes)


def _set_links_apart(series: dict[str, Series]) -> None:
    """The power of dclines becomes a table of its own, link_mw."""
    for kind in series.keys() & BY_UNIT:
        keys, values = series[kind].keys, series[kind].values
        is_link = np.array([table == "dcline" for table, _ in keys], bool)
        if not is_link.any():
            continue
        if kind == "in_service":
            raise InputError("in_service has a column for a dcline. Give it a p_mw of 0 while it is out.")
        series["link_mw"] = Series(list(compress(keys, is_link)), values[:, is_link])
        series[kind] = Series(list(compress(keys, ~is_link)), values[:, ~is_link])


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
