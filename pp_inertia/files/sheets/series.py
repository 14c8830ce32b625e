"""Reads a sheet over time: with a column for each unit or offer, a row for each, or a row for each value."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.common.extras import require
from pp_inertia.errors import InputError, listing, rows_of, warn
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.headers import IGNORE, Meaning, meaning, option, renamed, unit_in
from pp_inertia.files.sheets.layout import Cells, drop_totals_and_footnotes, find_table
from pp_inertia.files.sheets.numbers import is_number, label, whole_number
from pp_inertia.files.sheets.periods import Clock, Timing, read_periods, role
from pp_inertia.files.sheets.rows import STRUCK_OUT
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.files.sheets.times import is_time, with_minutes
from pp_inertia.files.sheets.values import Values, check_row_lengths
from pp_inertia.files.sheets.vocabulary import Column, squash
from pp_inertia.files.sheets.zones import skipped_by_clocks

Known = Callable[[str], bool]

TIME_COLUMN_SCORE = 1000
"""Makes a row that heads a column of times the header, before one that only names units or offers."""
TIMES_ACROSS_SCORE = 2000
"""Makes a row of times the header, before either."""
LEADING_TIME_CELLS = 4
"""A row with a time among so many first cells is data. More would refuse headers that hold a date further on."""


def read_series(path: Path, kind: str, known: Known, reading: Reading, clock: Clock) -> tuple[pd.DataFrame, Timing]:
    """`kind` is the table's argument name, and `known` says whether a text names a unit or an offer."""
    if path.suffix.lower() == ".parquet":
        return _read_parquet(path), Timing()

    def ours(cell: Any) -> str:
        return renamed(cell, reading.columns) or as_text(cell) or ""

    def names_one(cell: Any) -> bool:
        return known(ours(cell))

    score = partial(_header_score, kind=kind, ours=ours, known=known)
    cells = find_table(path, kind, score, "a header: time, then the name of each unit or offer", reading.encoding)
    if _times_run_across(cells.header):
        cells = _transposed(cells, names_one)
    if struck := cells.marks.struck_rows():
        raise InputError(f"{rows_of(cells.source, struck)}: something is struck out. Delete it, or show it plainly.")
    header = [ours(cell) for cell in cells.header]
    roles = _time_roles(header, known)
    others = [at for at, text in enumerate(header) if at not in roles and text != IGNORE and cells.filled(at)]
    others += [at for at, text in enumerate(header) if at not in roles and at not in others and known(text)]
    drop_totals_and_footnotes(cells, list(roles), others, known)
    values = Values(cells, reading.decimal)
    times, timing = read_periods(cells, roles, clock)
    if hidden := [row for row in values.index if row in cells.marks.rows]:
        warn([f"{rows_of(cells.source, hidden)}: hidden or filtered out, but counted."])

    if 0 in roles and squash(cells.units[0]) in words.SERIES[kind].units:  # A unit in the corner is that of all values.
        cells.units = [None if at in roles else unit or cells.units[0] for at, unit in enumerate(cells.units)]
    texts = {at: _heading(cells, at, header[at], kind) for at in others}
    named = {at: found for at in others if (found := _named(texts[at], kind, known))}
    keys = [at for at in others if _heads_names(header[at]) or names_one(cells.column(at)[0])]
    keys = [at for at in keys if squash(cells.column(at)[0]) not in words.SERIES[kind].units]  # "Unit" may head MWh.
    if keys and not named:
        key = max(keys, key=lambda at: sum(map(names_one, set(cells.column(at)))))
        frame, energy = _long(values, kind, key, {at: texts[at] for at in others if at not in keys}, times)
        frame = frame.rename(columns=ours).drop(columns=IGNORE, errors="ignore")
        energy = [name for name in map(ours, energy) if name != IGNORE]
    else:
        frame, energy = _wide(values, kind, named, [at for at in others if at not in named], times)
    frame = _without_skipped_hour(frame, timing.zone or clock.timezone, timing.ending)
    return frame, replace(timing, energy=tuple(energy))


def _heading(cells: Cells, at: int, ours: str, kind: str) -> str:
    """Return a column's header with its unit. A renamed column keeps the sheet's unit, unless it is given another."""
    written = cells.header_with_unit(at).strip()
    if cells.header[at] == ours:
        return written
    units = [word for word in re.split(r"[\s_()\[\]]", written) if squash(word) in words.SERIES[kind].units]
    if not units or (unit_in(ours) and ours != kind):
        return ours
    return f"{'value' if ours == kind else ours} ({units[-1]})"


def _read_parquet(path: Path) -> pd.DataFrame:
    require("pyarrow", "parquet", f"Reading {path}")
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from error


def _header_score(cells: list[Any], kind: str, ours: Callable[[Any], str], known: Known) -> int:
    texts = [ours(cell) for cell in cells if isinstance(cell, str)]
    if len(cells) < 2:
        return 0
    if _times_run_across(cells):
        return TIMES_ACROSS_SCORE
    score = sum(bool(_named(text, kind, known)) for text in texts if not is_number(text))
    if any(map(role, texts)) and not any(map(is_time, cells[:LEADING_TIME_CELLS])):
        score += TIME_COLUMN_SCORE
    return score


def _time_roles(header: list[str], known: Known) -> dict[int, str]:
    """The role of each column that tells the time. If no header names one, the first column does."""
    roles = {}
    for at, text in enumerate(header):
        name = role(text)
        if name and not known(text):
            roles[at] = name
    ending = re.search(r"(?<![a-z])(end(e|ed|ing)?|bis)(?![a-z])", header[0].casefold())
    return roles or {0: "end" if ending else "time"}


def _without_skipped_hour(frame: pd.DataFrame, zone: str | None, ending: bool) -> pd.DataFrame:
    """ENTSO-E lists the hour that the clocks skip, without values."""
    if not zone or not isinstance(frame.index, pd.DatetimeIndex) or frame.index.tz is not None:
        return frame
    blank = frame.isna().all(axis=1)
    if not blank.any():
        return frame
    skipped = skipped_by_clocks(frame.index, zone)
    if ending:
        skipped |= skipped_by_clocks(frame.index - pd.Timedelta(seconds=1), zone)
    return frame[~(skipped & blank)]


def _heads_names(header: Any) -> bool:
    """Whether this heads a column of units' or offers' names."""
    return bool(words.SERIES_KEY.fullmatch(squash(header)))


def _is_period(cell: Any) -> bool:
    return is_time(cell) or with_minutes([cell]) != [cell] or whole_number(as_text(cell) or "") is not None


def _times_run_across(row: list[Any]) -> bool:
    corner = row[0]
    filled = [cell for cell in row[1:] if cell is not None and not words.TOTAL.fullmatch(str(cell).casefold())]
    if not filled or is_time(corner) or is_number(corner):
        return False
    if (is_number(filled[-1]) or len(filled) == 1) and not _heads_names(corner):
        return False
    return all(map(_is_period, filled[-2:]))


def _transposed(cells: Cells, known: Known) -> Cells:
    """The same table with a row for each time. Messages then count its columns as rows."""
    times = [at for at, cell in enumerate(cells.header) if at > 0 and _is_period(cell)]
    key = max(range(times[0]), key=lambda at: sum(known(as_text(cell) or "") for cell in cells.column(at)))
    drop_totals_and_footnotes(cells, [key], times, known)
    check_row_lengths(cells)
    corner = cells.header[0]
    units = [_units_among(row[: times[0]]) or unit_in(corner) or None for _, row in cells.rows]
    return replace(
        cells,
        source=f"{cells.source}, turned,",
        header=[corner if role(corner) else "time", *cells.column(key)],
        units=[None, *units],
        rows=[(at + 1, [cells.header[at], *cells.column(at)]) for at in times],
        marks=replace(cells.marks, rows=dict.fromkeys(cells.marks.struck_rows(), STRUCK_OUT)),
        above=[],
    )


def _units_among(cells: list[Any]) -> str:
    return " ".join(cell for cell in cells if isinstance(cell, str) and words.ANY_UNIT.fullmatch(squash(cell)))


def _value_columns(kind: str) -> list[Column]:
    """What the values of this kind of table may be."""
    if kind == "p_mw":
        return [words.SERIES[kind], words.CONSUMPTION]
    return [words.SERIES[kind]]


def _named(header: str, kind: str, known: Known) -> tuple[str, Meaning] | None:
    """The unit or offer in a header such as 'G1', 'G1 (kW)' or 'G1 - Actual Aggregated [MW]'."""
    plain = Meaning(words.SERIES[kind])
    if known(header):
        return header, plain
    for cut in reversed(list(re.finditer(r"[\s_(\[]", header))):
        name = header[: cut.start()].strip(" -")
        rest = header[cut.start() :]
        if not name or not known(name):
            continue
        meant = meaning(rest, _value_columns(kind))
        if meant and not meant.basis:
            return name, meant
        if not squash(rest) and words.currencies(rest):
            return name, plain
    return None


def _holds_energy(values: Values, meanings: dict[int, Meaning]) -> bool:
    """Return whether the columns of one unit are in MWh, by their headers or else by their first values."""
    cells = values.cells
    found = set()
    for at, meant in meanings.items():
        first = next((row for _, row in cells.rows if at < len(row) and is_number(row[at])), [])
        labels = [label(cell) for cell in first[at : at + 1]]
        labels += [first[other] for other in values.unit_columns.get(at, ()) if other < len(first)]
        if unit := meant.unit or "".join(map(squash, labels)):
            found.add(unit in words.MWH)
    if len(found) > 1:
        headers = listing(repr(cells.header[at]) for at in meanings)
        raise InputError(f"{cells.source}: the columns {headers} mix power and energy. Give them one unit.")
    return True in found


def _read(values: Values, kind: str, meanings: dict[int, Meaning], energy: Collection[int]) -> dict[int, Any]:
    """Return each column's numbers. Consumption is negative, and the columns of `energy` are in MWh."""
    signs = {at: -1 if meant.column is words.CONSUMPTION else 1 for at, meant in meanings.items()}
    if kind == "p_mw":  # Narrowing each column's units refuses the cells of the other kind.
        meanings = {
            at: replace(meant, column=replace(meant.column, units=words.MWH if at in energy else words.MEAN_MW))
            for at, meant in meanings.items()
        }
    are_flags = kind == "in_service"
    read = values.flags(list(meanings), blank=None) if are_flags else values.numbers(meanings, alike=True)
    values.faults.check()
    return {at: signs[at] * np.array(cells, dtype=float) for at, cells in read.items()}


def _net_output(columns: list[Any]) -> Any:
    """Output less consumption, of which one may be blank."""
    return pd.DataFrame(columns).sum(min_count=1).to_numpy() if len(columns) > 1 else columns[0]


def _wide(
    values: Values, kind: str, named: dict[int, tuple[str, Meaning]], unknown: list[int], times: pd.Index
) -> tuple[pd.DataFrame, list[str]]:
    """Read a column for each unit or offer, and return with them the names of those that are in MWh."""
    unit_columns = _unit_columns(values.cells, kind, unknown)
    if len(unit_columns) > 1:  # Each follows its own values.
        values.unit_columns = {at - 1: [at] for at in unit_columns if at - 1 in named}
    elif unit_columns:
        values.unit_columns = dict.fromkeys(named, unit_columns)
    used = {at for columns in values.unit_columns.values() for at in columns}
    _check_unused(values.cells, kind, [at for at in unknown if at not in used])
    by_name: dict[str, dict[int, Meaning]] = {}
    for at, (name, meant) in named.items():
        by_name.setdefault(name, {})[at] = meant
    energy = [name for name, meanings in by_name.items() if _holds_energy(values, meanings)]
    energy_columns = {at for name in energy for at in by_name[name]}
    read = _read(values, kind, {at: meant for at, (_, meant) in named.items()}, energy_columns)
    consumption = {name: at for at, (name, meant) in named.items() if meant.column is words.CONSUMPTION}
    output = {at: name for at, (name, _) in named.items() if at not in consumption.values()}
    if alone := consumption.keys() - set(output.values()):
        raise InputError(
            f"{values.cells.source}: {listing(alone)} has a consumption but no output. "
            "Head its column with the name alone, in the sign of its table's p_mw."
        )
    columns = {at: read[at] for at in output}
    for at, name in output.items():
        if name in consumption:
            columns[at] = _net_output([read[at], read[consumption[name]]])
    return pd.DataFrame(columns, times).set_axis(list(output.values()), axis=1), energy


def _unit_columns(cells: Cells, kind: str, columns: list[int]) -> list[int]:
    """Return those of the columns that give each row's unit of measure."""
    units = words.SERIES[kind].units
    return [at for at in columns if any(squash(cell) in units for cell in set(cells.column(at)))]


def _check_unused(cells: Cells, kind: str, unknown: list[int]) -> None:
    """Refuses the unknown columns that hold values, and points out the others."""
    wrong = [cells.column_name(at) for at in unknown if _holds_values(cells, at)]
    if wrong:
        what, example = ("unit", "gen 3") if kind in ("in_service", "p_mw") else ("offer", "offer 3")
        raise InputError(
            f"{cells.source} ({kind}): the column {listing(map(repr, wrong))} names no {what} of the net, "
            "or has a unit that does not fit. "
            f"Use its name, or pass {option(wrong[0], example)} with its table and index, "
            f"or {option(wrong[0], IGNORE)}."
        )
    warn(f"{cells.source}: the column {cells.header[at]!r} is not used." for at in unknown)


def _holds_values(cells: Cells, at: int) -> bool:
    header = cells.header[at]
    if words.TOTAL.fullmatch(str(header).casefold()) or squash(header) == "area":
        return False
    return any(str(cell).casefold() in words.FLAGS or is_number(cell) for cell in cells.column(at))


def _long(
    values: Values, kind: str, key: int, headers: dict[int, str], times: pd.Index
) -> tuple[pd.DataFrame, list[str]]:
    """Read a row for each value, whose unit or offer is named in the column `key`. Return what `_wide` does."""
    cells = values.cells
    found = _long_meanings(cells, kind, headers)
    others = [at for at in headers if at not in found]
    unit_columns = _unit_columns(cells, kind, others)
    if unit_columns:
        values.unit_columns = dict.fromkeys(found, unit_columns)
    if unused := [repr(cells.header[at]) for at in others if at not in unit_columns]:
        warn([f"{cells.source}: the column {listing(unused)} is not used."])
    names = values.texts(key)
    values.refuse(key, [name is None for name in names], "is blank", "Enter it")
    in_mwh = _holds_energy(values, found)
    read = _read(values, kind, found, found if in_mwh else ())
    table = pd.DataFrame({"time": times, "name": names, "value": _net_output(list(read.values()))})
    table["repeat"] = table.groupby(["time", "name"]).cumcount()  # in the hour that the clocks repeat
    wide = table.set_index(["time", "repeat", "name"])["value"].unstack()
    in_order = pd.MultiIndex.from_frame(table[["time", "repeat"]].drop_duplicates())  # which tells summer time
    wide = wide.reindex(in_order).droplevel("repeat").rename_axis(columns=None)
    return wide, list(wide.columns) if in_mwh else []


def _long_meanings(cells: Cells, kind: str, headers: dict[int, str]) -> dict[int, Meaning]:
    """The one column of values, and any of consumption."""
    column = words.SERIES[kind]
    meanings = {at: meaning(text, _value_columns(kind)) for at, text in headers.items()}
    found = {at: meant for at, meant in meanings.items() if meant and not meant.basis}
    if sum(meant.column is column for meant in found.values()) == 1:
        return found
    choices = [
        option(cells.header[at], IGNORE if at in found else kind)
        for at, text in headers.items()
        if unit_in(text) in ("", *column.units) and any(map(is_number, cells.column(at)))
    ]
    remedy = f"Pass {' or '.join(choices)}" if choices else "Add it"
    raise InputError(f"{cells.source}: exactly one column must hold {kind}, in {column.unit or '1 and 0'}. {remedy}.")
