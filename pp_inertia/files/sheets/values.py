"""Stage 3: turns cells into numbers in our units, flags and texts, and collects what is wrong with them."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import one_of
from pp_inertia.errors import Faults, listing, rows_of, warn
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.headers import Meaning, option
from pp_inertia.files.sheets.layout import Cells
from pp_inertia.files.sheets.numbers import label, marks_shown, number, settle_mark
from pp_inertia.files.sheets.vocabulary import currencies, squash

_ERRORS = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|NV|BEZUG!|WERT!)")


class Values:
    def __init__(self, cells: Cells, decimal: str | None) -> None:
        self.cells, self.faults = cells, Faults()
        self.decimal = None if decimal is None else one_of("decimal", decimal, (".", ","))
        self.index = pd.Index([row for row, _ in cells.rows])
        self.beside: dict[int, list[int]] = {}
        """For a column of numbers, the columns that give each row's unit or currency."""
        width = len(cells.header)
        uniform = cells.delimiter != "," or len({len(row) for _, row in cells.rows}) == 1
        long = [at for at, row in cells.rows if len(row) > width and not (uniform and set(row[width:]) == {None})]
        remedy = "Give every column a header, and put quotes around a text or number that holds the delimiter"
        self.faults.add(cells.source, long, "there are more cells than headers", remedy)
        self.faults.check()

    def column(self, at: int) -> list[Any]:
        """With each ditto mark replaced by the cell above it."""
        cells = self.cells.column(at)
        for row in range(1, len(cells)):
            if isinstance(cells[row], str) and cells[row].casefold() in words.DITTO:
                cells[row] = cells[row - 1]
        return cells

    def refuse(self, at: int, wrong: Sequence[bool], cause: str, remedy: str) -> None:
        cells = (cell for cell, bad in zip(self.cells.column(at), wrong, strict=True) if bad and cell is not None)
        shown = listing(dict.fromkeys(repr(str(cell)) for cell in cells), 3)
        what = " ".join(filter(None, [str(self.cells.header[at]), shown, cause]))
        self.faults.add(self.cells.source, self.index[np.array(wrong, dtype=bool)], what, remedy)

    def numbers(self, meanings: Mapping[int, Meaning], *, alike: bool = False) -> dict[int, Floats]:
        """These columns, read together, since they tell each other's decimal mark; fully so if they are `alike`."""
        self._check_remarks(meanings)
        if self.cells.delimiter == "," and self.decimal != "," and not self.beside:
            with contextlib.suppress(TypeError, ValueError):  # the usual case, and some thirty times faster
                read = {
                    at: np.array([float(c) for c in self.cells.column(at)]) * m.factor for at, m in meanings.items()
                }
                self._check_currencies({at: [] for at, meant in meanings.items() if meant.column.kind == "money"})
                return read
        columns = {at: self.column(at) for at in meanings}
        shown = {at: marks_shown(cells) for at, cells in columns.items()}
        sheet, values, prices = set[str]().union(*shown.values()), {}, dict[int, list[str]]()
        for at, cells in columns.items():
            marks = settle_mark(sheet if alike else shown[at], sheet, self.cells.delimiter)
            labels = list(map(label, cells))
            for other in self.beside.get(at, ()):
                labels = [f"{own} {unit or ''}" for own, unit in zip(labels, self.column(other), strict=True)]
            factors = {text: _factor(text, meanings[at]) for text in set(labels)}
            amounts = [number(cell, marks, self.decimal) for cell in cells]
            scaled = any(squash(text) and factor != 1 for text, factor in factors.items() if isinstance(factor, float))
            if scaled and not meanings[at].unit:
                factors |= {text: "has no unit, unlike others in its column" for text in factors if not squash(text)}
            results = [_times(amount, factors[text]) for amount, text in zip(amounts, labels, strict=True)]
            for cause in dict.fromkeys(value for value in results if isinstance(value, str)):
                remedy = "Name the decimal mark with decimal (--decimal)" if "ambiguous" in cause else None
                unit = meanings[at].column.unit
                self.refuse(
                    at,
                    [value == cause for value in results],
                    cause,
                    remedy or f"Enter a plain number{f', in {unit}' * bool(unit)}",
                )
            values[at] = np.array([np.nan if isinstance(value, str) else value for value in results])
            prices |= {at: labels} if meanings[at].column.kind == "money" else {}
        self._check_currencies(prices)
        return values

    def _check_remarks(self, meanings: Mapping[int, Meaning]) -> None:
        """A title or footnote such as 'all in GWs' may give the unit of a column that has none."""
        for row, text in self.cells.remarks().items():
            said = {squash(word): word.strip("(),;:") for word in re.split(r"[\s=]+", text)}
            for at, meant in meanings.items():
                header, column = self.cells.header[at], meant.column
                for unit in (u for u in said if not meant.unit and column.units.get(u, 1) != 1):
                    stem = column.name.split("_")[0]
                    choices = f"{option(header, f'{stem} {said[unit]}')} or {option(header, column.name)}"
                    self.faults.add(
                        self.cells.source,
                        [row],
                        f"{said[unit]!r} may be the unit of {header!r}",
                        f"Put the unit into the header, or pass {choices}",
                    )
                if (
                    column.kind == "money"
                    and re.search(
                        r"thousand|million|tausend|\btsd|\bmio|'000|\b[kt](€|eur|£|\$)|£[km]\b|pence|\bcents?\b",
                        text.casefold(),
                    )
                    and meant.factor == 1
                ):
                    self.faults.add(
                        self.cells.source,
                        [row],
                        f"this may scale {header!r}",
                        "Write the prices out, and delete the remark",
                    )

    def _check_currencies(self, labels: Mapping[int, list[str]]) -> None:
        first: dict[str, str] = {}
        for at, texts in labels.items():
            places = {f"the header {self.cells.header[at]!r}": f"{self.cells.header[at]} {self.cells.units[at]}"}
            places |= {f"row {self.index[texts.index(text)]}": text for text in dict.fromkeys(texts)}
            first = {code: place for place, text in reversed(places.items()) for code in currencies(text)} | first
        if len(first) > 1:
            found = ", ".join(f"{code} in {place}" for code, place in first.items())
            self.faults.found.append(f"{self.cells.source} mixes currencies: {found}. Convert all prices to one.")

    def flags(self, columns: Sequence[int], blank: bool | None) -> dict[int, list[bool | None]]:
        """Among ticks a blank is no. Otherwise it is `blank`, unless it could be a missing tick."""
        texts = {at: [None if cell is None else str(cell).casefold() for cell in self.column(at)] for at in columns}
        used = {text for cells in texts.values() for text in cells if text is not None}
        flags: dict[str | None, bool | None] = {text: words.FLAGS.get(text) for text in used}
        if used & set(words.TICKS) and "x" in used:
            flags["x"] = False
        if used and used <= {"x", *words.TICKS, *words.CROSSES}:
            blank = False
        elif blank and True in flags.values():
            blank = None
        read = {at: [(flags | {None: blank})[text] for text in cells] for at, cells in texts.items()}
        for at, cells in read.items():
            if None in cells:
                self.refuse(
                    at, [flag is None for flag in cells], "is neither true nor false", "Enter true or false, or 1 or 0"
                )
        return read

    def texts(self, at: int) -> list[str | None]:
        read = [as_text(cell) for cell in self.column(at)]
        if any(wrong := [bool(text and _ERRORS.fullmatch(text)) for text in read]):
            self.refuse(at, wrong, "is a spreadsheet's error", "Mend the formula")
        return read

    def check_owners(self, at: int, owners: list[str | None]) -> None:
        """Whether rows have one owner or several decides the payments."""
        named = np.cumsum([owner is not None for owner in owners]) > 0
        remedy = "Enter the owner in every row, with a name of its own for each bidder"
        self.refuse(
            at,
            [o is None and seen for o, seen in zip(owners, named, strict=True)],
            "is blank, which may mean the owner above or none",
            remedy,
        )
        if sum(nobody := [(owner or "").casefold() in words.NOBODY | words.DITTO for owner in owners]) > 1:
            self.refuse(at, nobody, "may be one owner or several", remedy)
        elif any(nobody):
            warn(
                [
                    f"{rows_of(self.cells.source, self.index[nobody])}: no owner is named, so the row competes "
                    "with all others."
                ]
            )
        stems: dict[str, set[str]] = {}
        for owner in filter(None, dict.fromkeys(owners)):
            stem = re.sub(r"\b(ltd|limited|plc|inc|llc|gmbh|ag|se|sa|bv|kg|co)\b|[\W_]", "", owner.casefold())
            stems.setdefault(stem, set()).add(owner)
        warn(
            f"{self.cells.source}: the owners {listing(map(repr, sorted(alike)))} compete. If they are one, "
            "spell it one way."
            for alike in stems.values()
            if len({"".join(owner.casefold().split()) for owner in alike}) > 1
        )


def _factor(text: str, meant: Meaning) -> float | str:
    """For a number with this label, or else why there is none."""
    unit, column = squash(text), meant.column
    if currencies(text) and column.kind != "money":
        return "is not a number"
    if unit and unit not in column.units:
        return "is a percentage" if unit == "percent" else "is not a number in a unit of this column"
    return column.units[unit] if unit else meant.factor


def _times(amount: float | str, factor: float | str) -> float | str:
    if isinstance(amount, str) or np.isnan(amount):
        return amount
    return factor if isinstance(factor, str) else amount * factor
