"""Reads a sheet over time: with a column for each unit or offer, a row for each, or a row for each value."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.common.extras import require
from pp_inertia.errors import InputError, listing, rows_of, warn
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.buses import whole_number
from pp_inertia.files.sheets.headers import IGNORE, Meaning, meaning, option, renamed, unit_in
from pp_inertia.files.sheets.layout import Cells, find_table, sift
from pp_inertia.files.sheets.numbers import is_number
from pp_inertia.files.sheets.periods import Clock, Timing, read_periods, role
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.files.sheets.times import is_time
from pp_inertia.files.sheets.values import Values
from pp_inertia.files.sheets.vocabulary import squash

Known = Callable[[str], bool]


def read_series(path: Path, kind: str, known: Known, reading: Reading, clock: Clock) -> tuple[pd.DataFrame, Timing]:
    """`kind` is the table's argument name, and `known` says whether a text names a unit or an offer."""
    if path.suffix.lower() == ".parquet":
        require("pyarrow", "parquet", f"Reading {path}")
        try:
            return pd.read_parquet(path), Timing()
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error}") from error

    def ours(cell: Any) -> str:
        return renamed(cell, reading.columns) or as_text(cell) or ""

    def score(cells: list[Any]) -> int:
        texts = [ours(cell) for cell in cells if isinstance(cell, str)]
        if len(cells) < 2 or _across(cells):
            return 2000 * (len(cells) > 1)
        timed = any(map(role, texts)) and not any(is_time(cell) for cell in cells[:4])
        return 1000 * timed + sum(bool(_named(text, kind, known)) for text in texts if not is_number(text))

    cells = find_table(path, kind, score, "a header: time, then the name of each unit or offer", reading.encoding)
    if _across(cells.header):
        cells = _turned(cells, lambda text: known(ours(text)))
    if cells.marks.rows and (struck := [row for row, mark in cells.marks.rows.items() if mark == "struck out"]):
        raise InputError(f"{rows_of(cells.source, struck)}: something is struck out. Delete it, or show it plainly.")
    header = [ours(cell) for cell in cells.header]
    roles = {at: name for at, text in enumerate(header) if (name := role(text)) and not known(text)} or {0: "time"}
    others = [
        at
        for at, text in enumerate(header)
        if at not in roles and text != IGNORE and any(cell is not None for cell in cells.column(at))
    ]
    others += [at for at, text in enumerate(header) if at not in roles and at not in others and known(text)]
    sift(cells, list(roles), others, known)
    values, (times, timing) = Values(cells, reading.decimal), read_periods(cells, roles, clock)
    if hidden := [row for row in values.index if row in cells.marks.rows]:
        warn([f"{rows_of(cells.source, hidden)}: hidden or filtered out, but counted."])

    texts = [
        f"{text} {cells.units[at] or ''}".strip() if cells.header[at] == text else text
        for at, text in enumerate(header)
    ]
    wide = {at: found for at in others if (found := _named(texts[at], kind, known))}
    keys = [at for at in others if words.SERIES_KEY.fullmatch(squash(header[at])) or known(ours(cells.column(at)[0]))]
    if keys and not wide:
        key = max(keys, key=lambda at: sum(known(ours(cell)) for cell in set(cells.column(at))))
        frame = _long(values, kind, key, {at: texts[at] for at in others if at not in keys}, times)
        frame = frame.rename(columns=ours).drop(columns=IGNORE, errors="ignore")
    else:
        frame = _wide(values, kind, wide, [at for at in others if at not in wide], times)
    if (
        timing.zone
        and isinstance(frame.index, pd.DatetimeIndex)
        and frame.index.tz is None
        and frame.isna().all(axis=1).any()
    ):
        # ENTSO-E lists the hour that the clocks skip, without values.
        skipped = frame.index.tz_localize(
            timing.zone, ambiguous=np.ones(len(frame), dtype=bool), nonexistent="NaT"
        ).isna()
        frame = frame[~(skipped & frame.isna().all(axis=1))]
    return frame, timing


def _across(header: list[Any]) -> bool:
    """Whether the times run along this row."""
    filled = [cell for cell in header[1:] if cell is not None and not words.TOTAL.fullmatch(str(cell).casefold())]
    if (
        not filled
        or is_time(header[0])
        or is_number(header[0])
        or (is_number(filled[-1]) and not words.SERIES_KEY.fullmatch(squash(header[0])))
    ):
        return False
    timed = [is_time(cell) or whole_number(as_text(cell) or "") is not None for cell in filled[-2:]]
    return all(timed) and (len(filled) > 1 or bool(words.SERIES_KEY.fullmatch(squash(header[0]))))


def _turned(cells: Cells, known: Known) -> Cells:
    """The same table with a row for each time. Messages then count its columns as rows."""
    times = [
        at
        for at, cell in enumerate(cells.header)
        if at and (is_time(cell) or whole_number(as_text(cell) or "") is not None)
    ]
    key = max(range(times[0]), key=lambda at: sum(known(as_text(cell) or "") for cell in cells.column(at)))
    sift(cells, [key], times, known)
    Values(cells, None)  # refuses rows that are too long
    unit = [
        [cell for cell in row[: times[0]] if isinstance(cell, str) and words.ANY_UNIT.fullmatch(squash(cell))]
        for _, row in cells.rows
    ]
    units = [" ".join(own) or unit_in(cells.header[0]) or None for own in unit]
    rows = [(at + 1, [cells.header[at], *cells.column(at)]) for at in times]
    corner = cells.header[0] if role(cells.header[0]) else "time"
    marks = replace(cells.marks, rows={row: mark for row, mark in cells.marks.rows.items() if mark == "struck out"})
    return replace(
        cells,
        source=f"{cells.source}, turned,",
        header=[corner, *cells.column(key)],
        units=[None, *units],
        rows=rows,
        marks=marks,
        above=[],
    )


def _named(header: str, kind: str, known: Known) -> tuple[str, Meaning] | None:
    """The unit or offer in a header such as 'G1', 'G1 (kW)' or 'G1 - Actual Aggregated [MW]'."""
    column = words.SERIES[kind]
    if known(header):
        return header, Meaning(column)
    for cut in reversed(list(re.finditer(r"[\s_(\[]", header))):
        name, rest = header[: cut.start()].strip(" -"), header[cut.start() :]
        if name and known(name):
            meant = meaning(rest, [column, *[words.CONSUMPTION] * (kind == "p_mw")])
            if (meant and not meant.basis) or (not squash(rest) and words.currencies(rest)):
                return name, meant or Meaning(column)
    return None


def _read(values: Values, kind: str, meanings: dict[int, Meaning]) -> dict[int, Any]:
    read: dict[int, Any] = (
        values.flags(list(meanings), blank=None) if kind == "in_service" else values.numbers(meanings, alike=True)
    )
    values.faults.check()
    return {
        at: np.array(cells, dtype=float) * (-1 if meanings[at].column is words.CONSUMPTION else 1)
        for at, cells in read.items()
    }


def _net(columns: list[Any]) -> Any:
    """Output less consumption, of which one may be blank."""
    return pd.DataFrame(columns).sum(min_count=1).to_numpy() if len(columns) > 1 else columns[0]


def _wide(
    values: Values, kind: str, named: dict[int, tuple[str, Meaning]], unknown: list[int], times: pd.Index
) -> pd.DataFrame:
    cells, what = values.cells, "gen 3" if kind in ("in_service", "p_mw") else "offer 3"
    idle = [
        at
        for at in unknown
        if words.TOTAL.fullmatch(str(cells.header[at]).casefold())
        or squash(cells.header[at]) == "area"
        or not any(str(c).casefold() in words.FLAGS or is_number(c) for c in cells.column(at))
    ]
    if wrong := [cells.header[at] or f"column {at + 1}" for at in unknown if at not in idle]:
        raise InputError(
            f"{cells.source} ({kind}): the column {listing(map(repr, wrong))} names no "
            f"{'unit' if what == 'gen 3' else 'offer'} of the net, or has a unit that does not fit. "
            f"Use its name, or pass {option(wrong[0], what)} with its table and index, or {option(wrong[0], IGNORE)}."
        )
    warn(f"{cells.source}: the column {cells.header[at]!r} is not used." for at in idle)
    read = _read(values, kind, {at: meant for at, (_, meant) in named.items()})
    drawn = {name: at for at, (name, meant) in named.items() if meant.column is words.CONSUMPTION}
    fed = [at for at in named if at not in drawn.values()]
    if alone := drawn.keys() - {named[at][0] for at in fed}:
        raise InputError(
            f"{cells.source}: {listing(alone)} has a consumption but no output. Head its column with the name "
            "alone, in the sign of its table's p_mw."
        )
    columns = {at: _net([read[at], *([read[drawn[named[at][0]]]] if named[at][0] in drawn else [])]) for at in fed}
    return pd.DataFrame(columns, times).set_axis([named[at][0] for at in fed], axis=1)


def _long(values: Values, kind: str, key: int, headers: dict[int, str], times: pd.Index) -> pd.DataFrame:
    cells, column = values.cells, words.SERIES[kind]
    found = {
        at: meant
        for at, text in headers.items()
        if (meant := meaning(text, [column, *[words.CONSUMPTION] * (kind == "p_mw")])) and not meant.basis
    }
    if sum(meant.column is column for meant in found.values()) != 1:
        fitting = [
            at
            for at, text in headers.items()
            if unit_in(text) in ("", *column.units) and any(map(is_number, cells.column(at)))
        ]
        choice = " or ".join(option(cells.header[at], IGNORE if at in found else kind) for at in fitting)
        raise InputError(
            f"{cells.source}: exactly one column must hold {kind}, in {column.unit or '1 and 0'}. "
            f"{f'Pass {choice}' if choice else 'Add it'}."
        )
    units = [
        at for at in headers if at not in found and any(squash(cell) in column.units for cell in set(cells.column(at)))
    ]
    values.beside = dict.fromkeys(found, units) if units else {}
    if unused := [repr(cells.header[at]) for at in headers if at not in found and at not in units]:
        warn([f"{cells.source}: the column {listing(unused)} is not used."])
    names = values.texts(key)
    values.refuse(key, [name is None for name in names], "is blank", "Enter it")
    table = pd.DataFrame({"time": times, "name": names, "value": _net(list(_read(values, kind, found).values()))})
    table["again"] = table.groupby(["time", "name"]).cumcount()  # in the hour that the clocks repeat
    return table.set_index(["time", "again", "name"])["value"].unstack().droplevel("again").rename_axis(columns=None)
