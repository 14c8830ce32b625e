"""Reads a sheet of offers, events or units through the three stages, and says what it understood."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.errors import InputError, listing, rows_of, warn
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.cells import Score
from pp_inertia.files.sheets.headers import Meaning, Renames, name_columns, names_of, scorer
from pp_inertia.files.sheets.layout import Cells, drop_totals_and_footnotes, find_table
from pp_inertia.files.sheets.unknown_columns import check_unknown, missing_column
from pp_inertia.files.sheets.values import Values
from pp_inertia.files.sheets.vocabulary import Column, currencies, squash

_KEYS = ("bus", "bus_index", "bus_name", "element", "unit", "split_buses", "split_zone", "offer")
"""The columns that say what a row is about. A total leaves them blank."""
_EXAMPLES = {"events": ["bus", "p_mw"], "units": ["name", "h_s"], "candidates": ["candidate", "bus", "inertia_mws"]}
"""Headers to suggest, for the sheets that need no one column."""


@dataclass(frozen=True)
class Reading:
    """The user's options for a sheet."""

    decimal: str | None
    encoding: str | None
    columns: Renames
    tab: str | None = None
    """The worksheet, where it has been chosen already."""


@dataclass(frozen=True, eq=False)
class Understood:
    """How a sheet was read, as `load_offers` and the other loaders return it.

    Attributes
    ----------
    columns : pandas.DataFrame
        A row for each `header` of the sheet: the column that it is `read_as` (blank if it is not used), our `unit`,
        and the `factor` that converts the header's unit to ours.
    left_out : pandas.DataFrame
        The rows that are no part of the table, by their number in the file: `why` ("title", "units",
        "repeated heading", "total" or "footnote"), and their `text`.
    """

    columns: pd.DataFrame
    left_out: pd.DataFrame


def read_sheet(
    path: Path,
    kind: str,
    columns: Sequence[Column],
    needed: Sequence[str],
    known: Callable[[str], bool],
    reading: Reading,
) -> tuple[pd.DataFrame, Understood]:
    """The columns that the file has, in our units, indexed by row number. `known` tells the net's own names."""
    score = scorer(columns, reading.columns)
    example = needed or _EXAMPLES[kind]
    cells = find_table(path, kind, score, f"headers such as {', '.join(example)}", reading.encoding, reading.tab)
    found, unknown = name_columns(cells, columns, reading.columns)
    position = {meant.column.name: at for at, meant in found.items()}
    numeric = {at: meant for at, meant in found.items() if meant.column.numeric}
    key_names = (*_KEYS, "name") if kind == "units" else _KEYS
    keys = [position[name] for name in key_names if name in position]
    amounts = [at for at, meant in numeric.items() if meant.column.name != "element"]
    amounts.sort(key=lambda at: not found[at].column.additive)
    drop_totals_and_footnotes(cells, keys, amounts, known)
    _check_one_header(cells, score)

    values = Values(cells, reading.decimal)
    values.unit_columns = _unit_columns(cells, numeric, unknown)
    with_units = {at for others in values.unit_columns.values() for at in others}
    unknown = [at for at in unknown if at not in with_units and cells.filled(at)]
    check_unknown(cells, columns, found, unknown)
    present = set(position)
    if present.intersection(_KEYS):
        present.add("bus")
    # A full activation time counts from the trigger, so it leaves no delay to be stated.
    no_delay = "delay_s" not in position and "ramp_s" in position and _is_full_activation(cells, position["ramp_s"])
    if no_delay:
        present.add("delay_s")
    for column in columns:
        if column.name in needed and column.name not in present:
            raise missing_column(cells, column, unknown)

    data = _read(values, found, numeric)
    if no_delay:
        data["delay_s"] = 0.0
    if "owner" in position and "bus_key" not in position:
        values.check_owners(position["owner"], data["owner"].tolist())
    elif kind in ("offers", "response") and "owner" not in position:
        named = [row for row, text in cells.remarks().items() if words.OWNER.fullmatch(squash(text))]
        values.faults.add(cells.source, named, "this may name the owner of all rows", "Give the table a column owner")
    values.faults.check()
    _note_unused(cells, columns, unknown)
    return data, _understood(cells, found, values.unit_columns)


def _is_full_activation(cells: Cells, at: int) -> bool:
    return bool(re.match(words.FULL_ACTIVATION, squash(cells.header[at])))


def _check_one_header(cells: Cells, score: Score) -> None:
    headers = [row for row, values in cells.rows if all(map(_is_wording, values)) and score(values) > 1]
    if headers:
        raise InputError(
            f"{rows_of(cells.source, headers)}: a second header, unlike the first. Give all rows one header."
        )


def _is_wording(cell: Any) -> bool:
    """Blank, or a text without digits."""
    return cell is None or (isinstance(cell, str) and not any(map(str.isdigit, cell)))


def _note_unused(cells: Cells, columns: Sequence[Column], unknown: list[int]) -> None:
    if unknown:
        headers = [repr(cells.header[at]) if cells.header[at] else f"number {at + 1} (no header)" for at in unknown]
        unused = listing(headers, 60)
        warn([f"{cells.source}: the column {unused} is not used. The columns that count are {names_of(columns)}."])


def _unit_columns(cells: Cells, numeric: Mapping[int, Meaning], unknown: list[int]) -> dict[int, list[int]]:
    """A column that gives each row's unit or currency belongs to the nearest column that takes them."""
    unit_columns: dict[int, list[int]] = {}
    for at in unknown:
        texts = set(map(str, cells.filled(at)))
        takers = [other for other, meant in numeric.items() if any(_takes(meant.column, text) for text in texts)]
        if takers:
            nearest = min(takers, key=lambda other: (abs(other - at), other))
            unit_columns.setdefault(nearest, []).append(at)
    return unit_columns


def _takes(column: Column, unit: str) -> bool:
    if squash(unit) in column.units:
        return True
    return column.kind == "money" and bool(currencies(unit)) and not squash(unit)


def _read(values: Values, found: Mapping[int, Meaning], numeric: Mapping[int, Meaning]) -> pd.DataFrame:
    numbers = values.numbers(numeric)
    data: dict[str, Any] = {}
    for at, meant in found.items():
        column = meant.column
        if column.numeric:
            data[column.name] = numbers[at]
        elif column.kind == "flag":
            flags = values.flags([at], blank=column.name == "in_service")
            data[column.name] = np.array(flags[at], dtype=bool)
        elif column.kind == "text" or column.name == "bus_key":  # which shows that the buses are indices
            data[column.name] = pd.Series(values.texts(at), values.index, object)
        _check_column(values, at, meant)
    if "withdrawn" in data:
        data["in_service"] = ~data.pop("withdrawn") & data.get("in_service", True)
    frame = pd.DataFrame(data, values.index)
    _check_marked_rows(values, frame)
    return frame


def _check_column(values: Values, at: int, meant: Meaning) -> None:
    """Refuses merged amounts, and points out a hidden column and prices that are not hourly."""
    cells = values.cells
    header = cells.header[at]
    if meant.column.additive:
        merged = [(row, at) in cells.marks.merged for row in values.index]
        cause = "is merged with the cell above, so it may count once or in each row"
        values.refuse(at, merged, cause, "Give each row its own amount")
    if meant.basis:
        consequence = "Payments are for the same time as the prices, but a schedule takes them as hourly."
        warn([f"{cells.source}: {header!r} is not per hour. {consequence}"])
    if at in cells.marks.hidden_columns:
        warn([f"{cells.source}: the column {header!r} is hidden, but counts."])


def _check_marked_rows(values: Values, frame: pd.DataFrame) -> None:
    """Refuses the rows in service that are hidden or struck out."""
    marks = values.cells.marks.rows
    in_service = frame.index[frame["in_service"]] if "in_service" in frame else frame.index
    remedy = "If it does not count, delete it or set it inactive; if it does, show it plainly"
    for mark in dict.fromkeys(marks.values()):
        rows = [row for row in in_service if marks.get(row) == mark]
        values.faults.add(values.cells.source, rows, f"the row is {mark}", remedy)


def _understood(cells: Cells, found: Mapping[int, Meaning], unit_columns: Mapping[int, list[int]]) -> Understood:
    read_as = {other: f"unit of {found[at].column.name}" for at, others in unit_columns.items() for other in others}
    read_as |= {at: meant.column.name for at, meant in found.items() if meant.column.kind != "ignored"}
    units = {at: meant.column.unit for at, meant in found.items() if meant.column.unit}
    factors = {at: found[at].factor for at in units}
    rows = [
        (cells.header_with_unit(at).strip(), read_as.get(at), units.get(at), factors.get(at, np.nan))
        for at, header in enumerate(cells.header)
        if header is not None
    ]
    columns = pd.DataFrame(rows, columns=["header", "read_as", "unit", "factor"])
    left_out = pd.DataFrame(list(cells.left_out.values()), pd.Index(cells.left_out, int, name="row"), ["why", "text"])
    return Understood(columns, left_out.sort_index())
