"""The one reader of sheets: finds the columns by their headers, and turns cells into numbers, flags and texts."""

import contextlib
import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import as_text
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import one_of
from pp_inertia.errors import Faults, InputError, listing, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.cells import Cells, read_cells
from pp_inertia.files.sheets.numbers import marks_shown, number, settle_mark

_TRUE = ("true", "yes", "y", "1", "1.0", "1,0", "on", "x", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "n", "0", "0.0", "0,0", "off", "falsch", "nein", "faux", "non", "falso", "onwaar")
FLAGS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
_ERRORS = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|NV|BEZUG!|WERT!)")


@dataclass(frozen=True)
class Column:
    """A header is one of `words` followed by one of `units`, which maps to its factor; or the column's name."""

    name: str
    kind: Literal["number", "money", "percent", "text", "flag", "cell", "ignored"]
    words: Sequence[str] = ()
    units: Mapping[str, float] = field(default_factory=lambda: {"": 1.0})


def squash(header: object) -> str:
    """'Price (€/MW·s)' and 'price_per_mws' both become 'pricepermws'."""
    text = unicodedata.normalize("NFKC", str(header or "")).casefold().replace("/", " per ").replace("%", " percent ")
    words = re.split(r"[\W_]+", text)
    return "".join(
        word for at, word in enumerate(words) if word not in ("eur", "usd", "gbp", "chf") and not (word == "in" and at)
    )


class SheetReader:
    """Reads the cells of one file, collecting all its faults."""

    def __init__(self, cells: Cells, decimal: str | None) -> None:
        self.cells, self.faults = cells, Faults()
        self.decimal = None if decimal is None else one_of("decimal", decimal, (".", ","))
        self.index = pd.Index([row for row, _ in cells.rows])
        self._check_widths()

    def _check_widths(self) -> None:
        width = len(self.cells.header)
        uniform = self.cells.delimiter != "," or len({len(cells) for _, cells in self.cells.rows}) == 1
        long = [
            row
            for row, cells in self.cells.rows
            if len(cells) > width and not (uniform and all(cell is None for cell in cells[width:]))
        ]
        remedy = "Give every column a header, and put quotes around a text or number that holds the delimiter"
        self.faults.add(self.cells.source, long, "there are more cells than headers", remedy)
        self.faults.check()

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else None for _, cells in self.cells.rows]

    def _refuse(self, at: int, wrong: Sequence[bool], cause: str, remedy: str) -> None:
        shown = listing((repr(str(cell)) for cell, bad in zip(self.column(at), wrong, strict=True) if bad), 3)
        self.faults.add(
            self.cells.source, self.index[np.array(wrong)], f"{self.cells.header[at]} {shown} {cause}", remedy
        )

    def numbers(self, kinds: Mapping[int, str], *, one_column: bool = False) -> dict[int, Floats]:
        """These columns, read together, since they tell each other's decimal mark. `one_column` if they are alike."""
        columns = {at: self.column(at) for at in kinds}
        if self.cells.delimiter == "," and self.decimal != ",":
            with contextlib.suppress(TypeError, ValueError):  # the usual case, and some thirty times faster
                return {at: np.array([float(cell) for cell in cells]) for at, cells in columns.items()}
        shown = {at: marks_shown(cells) for at, cells in columns.items()}
        sheet, values = set[str]().union(*shown.values()), {}
        for at, cells in columns.items():
            marks = settle_mark(sheet if one_column else shown[at], sheet, self.cells.delimiter)
            percent, money = kinds[at] == "percent", kinds[at] == "money"
            read = [number(cell, marks, forced=self.decimal, percent=percent, money=money) for cell in cells]
            for cause in dict.fromkeys(value for value in read if isinstance(value, str)):
                remedy = (
                    "Name the decimal mark with decimal (--decimal)" if "ambiguous" in cause else "Enter a plain number"
                )
                self._refuse(at, [value == cause for value in read], cause, remedy)
            values[at] = np.array([np.nan if isinstance(value, str) else value for value in read])
        return values

    def flags(self, at: int, blank: bool | None) -> list[bool | None]:
        read = [blank if cell is None else FLAGS.get(str(cell).casefold()) for cell in self.column(at)]
        if None in read:
            self._refuse(
                at, [flag is None for flag in read], "is neither true nor false", "Enter true or false, or 1 or 0"
            )
        return read

    def texts(self, at: int) -> list[str | None]:
        read = [as_text(cell) for cell in self.column(at)]
        if any(wrong := [bool(text and _ERRORS.fullmatch(text)) for text in read]):
            self._refuse(at, wrong, "is a spreadsheet's error", "Mend the formula")
        return read


def read_sheet(
    path: PathLike, kind: str, columns: Sequence[Column], example: str, *, decimal: str | None, encoding: str | None
) -> pd.DataFrame:
    """The columns that the file has, in our units, indexed by row number."""
    known = {
        squash(word + " " + unit): (c, factor) for c in columns for word in c.words for unit, factor in c.units.items()
    }
    known |= {squash(column.name): (column, 1.0) for column in columns}

    def score(cells: list[Any]) -> int:
        found = len({known[key][0].name for cell in cells if (key := squash(cell)) in known})
        return found if found > 1 else 0

    cells = read_cells(Path(path), kind, score, f"headers such as {example}", encoding)
    reader = SheetReader(cells, decimal)
    found = _match_headers(reader, known, columns)
    numbers = reader.numbers({at: c.kind for at, (c, _) in found.items() if c.kind in ("number", "money", "percent")})
    data: dict[str, Any] = {}
    for at, (column, factor) in found.items():
        if at in numbers:
            data[column.name] = numbers[at] * factor
        elif column.kind == "flag":
            data[column.name] = reader.flags(at, blank=True)
        elif column.name == "bus_key":  # It shows that the sheet is a net's own table, whose buses are indices.
            data[column.name] = None
        elif column.kind != "ignored":
            data[column.name] = pd.Series(
                reader.texts(at) if column.kind == "text" else reader.column(at), reader.index, object
            )
    reader.faults.check()
    return pd.DataFrame(data, reader.index)


def _match_headers(
    reader: SheetReader, known: Mapping[str, tuple[Column, float]], columns: Sequence[Column]
) -> dict[int, tuple[Column, float]]:
    source, header = reader.cells.source, reader.cells.header
    found = {at: known[squash(cell)] for at, cell in enumerate(header) if squash(cell) in known}
    names = [column.name for column, _ in found.values()]
    for name in dict.fromkeys(name for name in names if names.count(name) > 1):
        twins = listing(repr(header[at]) for at, (column, _) in found.items() if column.name == name)
        raise InputError(f"{source}: the columns {twins} all mean {name}. Keep one.")
    absent = {
        key: column.name for key, (column, _) in known.items() if column.name not in names and column.kind != "ignored"
    }
    ignored = []
    for at, cell in enumerate(header):
        if at in found or all(value is None for value in reader.column(at)):
            continue
        if close := difflib.get_close_matches(squash(cell), absent, n=1, cutoff=0.75):
            raise InputError(
                f"{source}: the column {cell!r} is not known. Rename it to {absent[close[0]]}, or delete it."
            )
        ignored.append(repr(cell) if cell else f"number {at + 1} (no header)")
    if ignored:
        takes = ", ".join(column.name for column in columns if column.kind != "ignored")
        warn([f"{source}: the column {listing(ignored)} is not used. The columns that count are {takes}."])
    return found
