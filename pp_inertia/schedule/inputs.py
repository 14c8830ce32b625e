"""Matches the columns of a schedule's tables to the net's units and offers, and checks their cells."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers import inertia as offers
from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.adapter.units.sheet import Key, unit_names
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import LARGEST, SMALLEST, as_float
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.periods import Clock, Timing
from pp_inertia.files.sheets.series import read_series
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.schedule.calendar import common_index, duration, hours_of, on_timeline

Source: TypeAlias = pd.DataFrame | PathLike

BY_UNIT = ("in_service", "p_mw")


@dataclass(frozen=True, eq=False)
class Series:
    keys: list[Key]
    """The table and index that each column belongs to."""
    values: Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    index: pd.Index
    hours: Floats
    series: dict[str, Series]
    notes: list[str]


class _Columns:
    """Finds what a header names: a name, a label such as 'gen 3' or 'offer 3', or a pair such as ('gen', 3)."""

    def __init__(self, net: Net, by_unit: bool) -> None:
        table = Table(net, offers.TABLE, Faults())
        self.what = "unit" if by_unit else "offer"
        self.indices = {et: net[et].index for et in UNIT_TABLES} if by_unit else {"offer": table.frame.index}
        self.names = (
            unit_names(net)
            if by_unit
            else Names(table.texts("name"), [("offer", i) for i in table.frame.index.tolist()])
        )

    def find(self, header: object) -> set[Key]:
        if isinstance(header, tuple):
            text, named = " ".join(map(str, header)), list[Key]()
        else:
            text = as_text(header) or ""
            named = self.names.find(text.strip())
        label = re.fullmatch(r"([a-z_ ]*?)[ _.:/#\[-]*(\d{1,18})\]?", text.strip().casefold())
        table = (label[1].replace(" ", "_") or "offer") if label else ""
        labelled = [(table, int(label[2]))] if label and int(label[2]) in self.indices.get(table, ()) else []
        return {*named, *labelled}

    def names_one(self, text: str) -> bool:
        return bool(self.find(text))

    def keys(self, headers: pd.Index, source: str) -> list[Key]:
        found = [self.find(header) for header in headers]
        example = "'gen 3'" if self.what == "unit" else "'offer 3'"
        for wrong, cause in (
            ([not f for f in found], f"no {self.what}"),
            ([len(f) > 1 for f in found], f"more than one {self.what}"),
        ):
            if any(wrong):
                raise InputError(
                    f"{source}: the column {listing(map(repr, headers[wrong]))} names {cause} of the net. Use a name "
                    f"that only one {self.what} has, or its table and index, as in {example}."
                )
        keys = [key for (key,) in found]
        if (twice := pd.Series(keys, dtype=object).duplicated(keep=False).to_numpy()).any():
            raise InputError(
                f"{source}: the columns {listing(map(repr, headers[twice]))} name the same {self.what}. Keep one."
            )
        return keys


def read_inputs(
    net: Net,
    tables: Mapping[str, Source | None],
    reading: Reading,
    period: str | timedelta | None,
    timezone: str | None,
    dayfirst: bool | None,
) -> Inputs:
    frames, series, timings, notes = {}, {}, {}, list[str]()
    clock = Clock(duration(period), timezone, dayfirst)
    for kind, given in tables.items():
        if given is None:
            continue
        columns, source, timing = _Columns(net, kind in BY_UNIT), kind, Timing()
        if isinstance(given, str | os.PathLike):
            source = f"{Path(given).name} ({kind})"
            given, timing = read_series(Path(given), kind, cache(columns.names_one), reading, clock)
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{kind} must be a DataFrame or the path of a sheet, not {type(given).__name__}.")
        if "time" in given.columns and not columns.find("time") and given.columns.nlevels == 1:
            given = given.set_index("time")
        frame = frames[source] = on_timeline(given, source, clock, timing)
        timings[source] = timing
        series[kind] = Series(columns.keys(frame.columns, source), _values(frame, kind, source))
    if not frames:
        raise InputError(
            "A schedule needs at least one table over time: in_service, p_mw, capacity_mws or price_per_mws."
        )
    index = common_index(frames)
    return Inputs(index, hours_of(index, period, timings, notes), series, notes)


def _values(frame: pd.DataFrame, kind: str, source: str) -> Floats:
    if any(dtype.kind not in "fiub" for dtype in frame.dtypes):
        frame = frame.apply(lambda cells: pd.to_numeric([as_float(cell) for cell in cells], errors="coerce"))
    values: Floats = frame.to_numpy(dtype=float, na_value=np.nan)
    if kind == "in_service":
        wrong, expected = (values != 0) & (values != 1), "1 or 0"
    elif kind == "availability":
        wrong, expected = ~((values >= 0) & (values <= 1)), "a share from 0 to 1"
    else:
        wrong = ~np.isfinite(values) | ((values < 0) & (kind != "p_mw"))
        expected = "a number" if kind == "p_mw" else "a number of zero or more"
    faults = Faults()
    for at in np.flatnonzero(wrong.any(axis=0)):
        faults.add(
            source, frame.index[wrong[:, at]], f"{frame.columns[at]!r} is blank or not {expected}", "Fill in every cell"
        )
    huge = ~wrong & ((values > LARGEST) | (values < -LARGEST))
    for at in np.flatnonzero(huge.any(axis=0)):
        faults.add(source, frame.index[huge[:, at]], f"{frame.columns[at]!r} is beyond ±{LARGEST:g}", "Check its unit")
    faults.check()
    tiny = (values < SMALLEST) & (values > -SMALLEST) & (values != 0)
    return np.where(tiny, 0.0, values) if tiny.any() else values
