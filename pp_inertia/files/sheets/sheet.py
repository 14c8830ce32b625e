"""Reads a sheet of offers, events or units through the three stages, and says what it understood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.errors import InputError, listing, rows_of, warn
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.headers import Meaning, Renames, check_unknown, missing, name_columns, scorer
from pp_inertia.files.sheets.layout import Cells, find_table, sift
from pp_inertia.files.sheets.values import Values
from pp_inertia.files.sheets.vocabulary import Column, currencies, squash

_KEYS = ("bus", "bus_index", "bus_name", "element", "unit", "split_buses", "split_zone", "offer")
_EXAMPLES = {"events": ["bus", "p_mw"], "units": ["name", "h_s"], "candidates": ["candidate", "bus", "inertia_mws"]}
"""Headers to suggest, for the sheets that need no one column."""


@dataclass(frozen=True)
class Reading:
    """The user's options for a sheet."""

    decimal: str | None
    encoding: str | None
    columns: Renames


@dataclass(frozen=True, eq=False)
class Understood:
    """How a sheet was read."""

    columns: pd.DataFrame
    """For each header: read_as (blank if it is not used), our unit, and the factor that converts to it."""
    left_out: pd.DataFrame
    """By row number: why, and the row's text."""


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
    cells = find_table(path, kind, score, f"headers such as {', '.join(example)}", reading.encoding)
    found, unknown = name_columns(cells, columns, reading.columns)
    at = {meant.column.name: at for at, meant in found.items()}
    numeric = {at: meant for at, meant in found.items() if meant.column.numeric}
    keys = [at[name] for name in (*_KEYS, *["name"] * (kind == "units")) if name in at]
    amounts = [at for at, meant in numeric.items() if meant.column.name != "element"]
    sift(cells, keys, sorted(amounts, key=lambda at: not found[at].column.additive), known)
    if other := [
        row
        for row, values in cells.rows
        if all(isinstance(c, str | None) for c in values)
        and not any(any(map(str.isdigit, c)) for c in values if c)
        and score(values) > 1
    ]:
        raise InputError(
            f"{rows_of(cells.source, other)}: a second header, unlike the first. Give all rows one header."
        )
    values = Values(cells, reading.decimal)
    values.beside = _unit_columns(cells, numeric, unknown)
    unknown = [at for at in unknown if not any(at in beside for beside in values.beside.values())]
    unknown = [at for at in unknown if any(cell is not None for cell in cells.column(at))]
    check_unknown(cells, columns, found, unknown)
    for column in (column for column in columns if column.name in needed):
        if not any(name == column.name or (column.name == "bus" and name in _KEYS) for name in at):
            raise missing(cells, column, unknown)
    data = _read(values, found, numeric)
    if "owner" in at and "bus_key" not in at:
        values.check_owners(at["owner"], data["owner"].tolist())
    elif kind in ("offers", "response") and "owner" not in at:
        named = [row for row, text in cells.remarks().items() if words.OWNER.fullmatch(squash(text))]
        values.faults.add(cells.source, named, "this may name the owner of all rows", "Give the table a column owner")
    values.faults.check()
    if unknown:
        ignored = [repr(cells.header[at]) if cells.header[at] else f"number {at + 1} (no header)" for at in unknown]
        takes = ", ".join(column.name for column in columns if column.kind != "ignored")
        warn([f"{cells.source}: the column {listing(ignored, 60)} is not used. The columns that count are {takes}."])
    return data, _understood(cells, found, values.beside)


def _unit_columns(cells: Cells, numeric: Mapping[int, Meaning], unknown: list[int]) -> dict[int, list[int]]:
    """A column that gives each row's unit or currency belongs to the nearest column that takes them."""
    beside: dict[int, list[int]] = {}
    for at in unknown:
        texts = {str(cell) for cell in cells.column(at) if cell is not None}
        for owner in sorted(numeric, key=lambda other: (abs(other - at), other)):
            column = numeric[owner].column
            if any(
                squash(t) in column.units or (column.kind == "money" and currencies(t) and not squash(t)) for t in texts
            ):
                beside.setdefault(owner, []).append(at)
                break
    return beside


def _read(values: Values, found: Mapping[int, Meaning], numeric: Mapping[int, Meaning]) -> pd.DataFrame:
    cells, numbers, data = values.cells, values.numbers(numeric), dict[str, Any]()
    for at, meant in found.items():
        column = meant.column
        if column.numeric:
            data[column.name] = numbers[at]
        elif column.kind == "flag":
            data[column.name] = np.array(values.flags([at], blank=column.name == "in_service")[at], dtype=bool)
        elif column.kind == "text" or column.name == "bus_key":  # which shows that the buses are indices
            data[column.name] = pd.Series(values.texts(at), values.index, object)
        if column.additive:
            merged = [(row, at) in cells.marks.merged for row in values.index]
            values.refuse(
                at,
                merged,
                "is merged with the cell above, so it may count once or in each row",
                "Give each row its own amount",
            )
        if meant.basis:
            warn(
                [
                    f"{cells.source}: {cells.header[at]!r} is not per hour. Payments are for the same time as "
                    "the prices, but a schedule takes them as hourly."
                ]
            )
        if at in cells.marks.hidden_columns:
            warn([f"{cells.source}: the column {cells.header[at]!r} is hidden, but counts."])
    if "withdrawn" in data:
        data["in_service"] = ~data.pop("withdrawn") & data.get("in_service", True)
    frame = pd.DataFrame(data, values.index)
    for mark in set(cells.marks.rows.values()):
        rows = [
            row
            for row in frame.index[frame.get("in_service", np.ones(len(frame), dtype=bool))]
            if cells.marks.rows.get(row) == mark
        ]
        remedy = "If it does not count, delete it or set it inactive; if it does, show it plainly"
        values.faults.add(cells.source, rows, f"the row is {mark}", remedy)
    return frame


def _understood(cells: Cells, found: Mapping[int, Meaning], beside: Mapping[int, list[int]]) -> Understood:
    roles = {other: f"unit of {found[at].column.name}" for at, others in beside.items() for other in others}
    roles |= {at: meant.column.name for at, meant in found.items() if meant.column.kind != "ignored"}
    rows = [
        (
            f"{header} {cells.units[at] or ''}".strip(),
            roles.get(at),
            *((meant.column.unit, meant.factor) if (meant := found.get(at)) and meant.column.unit else (None, np.nan)),
        )
        for at, header in enumerate(cells.header)
        if header is not None
    ]
    left_out = pd.DataFrame(list(cells.left_out.values()), pd.Index(cells.left_out, int, name="row"), ["why", "text"])
    return Understood(pd.DataFrame(rows, columns=["header", "read_as", "unit", "factor"]), left_out.sort_index())
