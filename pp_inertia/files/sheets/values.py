"""Stage 3: turns cells into numbers in our units, flags and texts, and collects what is wrong with them."""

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
from pp_inertia.files.sheets.headers import Meaning, option, without_basis
from pp_inertia.files.sheets.layout import Cells
from pp_inertia.files.sheets.numbers import label, marks_shown, number, possible_values, settle_mark
from pp_inertia.files.sheets.vocabulary import Column, currencies, squash

_ERRORS = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|NV|BEZUG!|WERT!)")
_PRICE_SCALES = re.compile(r"thousand|million|tausend|\btsd|\bmio|'000|\b[kt](€|eur|£|\$)|£[km]\b|pence|\bcents?\b")
_LEGAL_FORMS_AND_PUNCTUATION = re.compile(r"\b(ltd|limited|plc|inc|llc|gmbh|ag|se|sa|bv|kg|co)\b|[\W_]")


class Values:
    """Reads a table's columns. What is wrong with their cells collects in `faults`."""

    def __init__(self, cells: Cells, decimal: str | None) -> None:
        self.cells = cells
        self.faults = Faults()
        self.decimal = None if decimal is None else one_of("decimal", decimal, (".", ","))
        self.index = pd.Index(cells.row_numbers)
        self.unit_columns: dict[int, list[int]] = {}
        """For a column of numbers, the columns that give each row's unit or currency."""
        check_row_lengths(cells)

    def column(self, at: int) -> list[Any]:
        """With each ditto mark replaced by the cell above it."""
        cells = self.cells.column(at)
        for row in range(1, len(cells)):
            if isinstance(cells[row], str) and cells[row].casefold() in words.DITTO:
                cells[row] = cells[row - 1]
        return cells

    def refuse(self, at: int, wrong: Sequence[bool], cause: str, remedy: str) -> None:
        """Record a fault of the column's `wrong` cells, if there are any."""
        cells = (cell for cell, bad in zip(self.cells.column(at), wrong, strict=True) if bad and cell is not None)
        shown = listing(dict.fromkeys(repr(str(cell)) for cell in cells), 3)
        what = " ".join(filter(None, [str(self.cells.header[at]), shown, cause]))
        self.faults.add(self.cells.source, self.index[np.array(wrong, dtype=bool)], what, remedy)

    def numbers(self, meanings: Mapping[int, Meaning], *, alike: bool = False) -> dict[int, Floats]:
        """These columns, read together, since they tell each other's decimal mark; fully so if they are `alike`."""
        self._check_remarks(meanings)
        prices = [at for at, meant in meanings.items() if meant.column.kind == "money"]
        plain = self._plain_numbers(meanings)
        if plain is not None:
            self._check_currencies({at: [] for at in prices})
            return plain
        columns = {at: self.column(at) for at in meanings}
        column_marks = {at: marks_shown(cells) for at, cells in columns.items()}
        sheet_marks = set[str]().union(*column_marks.values())
        labels = {at: self._labels(at, cells) for at, cells in columns.items()}
        values = {}
        for at, cells in columns.items():
            marks = settle_mark(sheet_marks if alike else column_marks[at], sheet_marks, self.cells.delimiter)
            amounts = [number(cell, marks, self.decimal) for cell in cells]
            values[at] = self._in_our_unit(at, amounts, labels[at], meanings[at])
        self._check_currencies({at: labels[at] for at in prices})
        return values

    def _plain_numbers(self, meanings: Mapping[int, Meaning]) -> dict[int, Floats] | None:
        """The usual case, and some thirty times faster: a comma-delimited file whose cells `float` reads."""
        if self.cells.delimiter != "," or self.decimal == "," or self.unit_columns:
            return None
        try:
            return {
                at: np.array([float(cell) for cell in self.cells.column(at)]) * meant.factor
                for at, meant in meanings.items()
            }
        except (TypeError, ValueError):
            return None

    def _labels(self, at: int, cells: list[Any]) -> list[str]:
        """Each row's unit and currency, from its own cell and from the columns of units."""
        labels = list(map(label, cells))
        for other in self.unit_columns.get(at, ()):
            labels = [f"{own} {unit or ''}" for own, unit in zip(labels, self.column(other), strict=True)]
        return labels

    def _in_our_unit(self, at: int, amounts: list[float | str], labels: list[str], meant: Meaning) -> Floats:
        """An amount or a factor that is a text says why there is none. Its cell is refused, and gives NaN."""
        factors = {text: _factor(text, meant) for text in set(labels)}
        scaled = any(squash(text) and factor != 1 for text, factor in factors.items() if isinstance(factor, float))
        if scaled and not meant.unit:
            factors |= {text: "has no unit, unlike others in its column" for text in factors if not squash(text)}
        results = [_product(amount, factors[text]) for amount, text in zip(amounts, labels, strict=True)]
        for cause in dict.fromkeys(value for value in results if isinstance(value, str)):
            self.refuse(at, [value == cause for value in results], cause, _remedy(cause, meant.column.unit))
        return np.array([np.nan if isinstance(value, str) else value for value in results])

    def _check_remarks(self, meanings: Mapping[int, Meaning]) -> None:
        """A title or footnote such as 'all in GWs' may give the unit of a column that has none."""
        source = self.cells.source
        for row, text in self.cells.remarks().items():
            spellings = {squash(word): word.strip("(),;:") for word in re.split(r"[\s=]+", text)}
            for at, meant in meanings.items():
                header = self.cells.header[at]
                for unit, spelt in spellings.items():
                    if not meant.unit and (remedy := _unit_remedy(unit, spelt, header, meant.column)):
                        self.faults.add(source, [row], f"{spelt!r} may be the unit of {header!r}", remedy)
                if meant.column.kind == "money" and meant.factor == 1 and _PRICE_SCALES.search(text.casefold()):
                    remedy = "Write the prices out, and delete the remark"
                    self.faults.add(source, [row], f"this may scale {header!r}", remedy)

    def _check_currencies(self, labels: Mapping[int, list[str]]) -> None:
        first_place: dict[str, str] = {}
        for at, texts in labels.items():
            places = {f"the header {self.cells.header[at]!r}": self.cells.header_with_unit(at)}
            places |= {f"row {self.index[texts.index(text)]}": text for text in dict.fromkeys(texts)}
            in_column = {code: place for place, text in reversed(places.items()) for code in currencies(text)}
            first_place = in_column | first_place
        if len(first_place) > 1:
            found = ", ".join(f"{code} in {place}" for code, place in first_place.items())
            self.faults.found.append(f"{self.cells.source} mixes currencies: {found}. Convert all prices to one.")

    def flags(self, columns: Sequence[int], blank: bool | None) -> dict[int, list[bool | None]]:
        """Among ticks a blank is no. Otherwise it is `blank`, unless it could be a missing tick."""
        texts = {at: [None if cell is None else str(cell).casefold() for cell in self.column(at)] for at in columns}
        used = {text for cells in texts.values() for text in cells if text is not None}
        flags: dict[str | None, bool | None] = {text: _flag(text) for text in used}
        if used & set(words.TICKS) and "x" in used:
            flags["x"] = False
        if used and used <= {"x", *words.TICKS, *words.CROSSES}:
            blank = False
        elif blank and True in flags.values():
            blank = None
        flags[None] = blank
        read = {at: [flags[text] for text in cells] for at, cells in texts.items()}
        for at, cells in read.items():
            if None in cells:
                unclear = [flag is None for flag in cells]
                self.refuse(at, unclear, "is neither true nor false", "Enter true or false, or 1 or 0")
        return read

    def texts(self, at: int) -> list[str | None]:
        read = [as_text(cell) for cell in self.column(at)]
        errors = [bool(text and _ERRORS.fullmatch(text)) for text in read]
        self.refuse(at, errors, "is a spreadsheet's error", "Mend the formula")
        return read

    def check_owners(self, at: int, owners: list[str | None]) -> None:
        """Whether rows have one owner or several decides the payments."""
        source = self.cells.source
        remedy = "Enter the owner in every row, with a name of its own for each bidder"
        named = np.array([owner is not None for owner in owners])
        blank_below_a_name = ~named & np.logical_or.accumulate(named)
        self.refuse(at, blank_below_a_name.tolist(), "is blank, which may mean the owner above or none", remedy)
        placeholders = words.NOBODY | words.DITTO
        nobody = [(owner or "").casefold() in placeholders for owner in owners]
        if sum(nobody) > 1:
            self.refuse(at, nobody, "may be one owner or several", remedy)
        elif any(nobody):
            warn([f"{rows_of(source, self.index[nobody])}: no owner is named, so the row competes with all others."])
        warn(
            f"{source}: the owners {listing(map(repr, alike))} compete. If they are one, spell it one way."
            for alike in _similar_owners(owners)
        )


def _flag(text: str) -> bool | None:
    """Return what a word says, or a 1 or 0 in any format of numbers."""
    if text in words.FLAGS:
        return words.FLAGS[text]
    readings = set() if label(text) else set(possible_values(text))
    return next((flag for flag in (True, False) if flag in readings), None)


def check_row_lengths(cells: Cells) -> None:
    """Refuses rows with more cells than headers. Blank ones pass, unless decimal commas may have made them."""
    width = len(cells.header)
    blanks_pass = cells.delimiter != "," or len({len(row) for _, row in cells.rows}) == 1
    too_long = [at for at, row in cells.rows if len(row) > width and not (blanks_pass and set(row[width:]) == {None})]
    remedy = "Give every column a header, and put quotes around a text or number that holds the delimiter"
    faults = Faults()
    faults.add(cells.source, too_long, "there are more cells than headers", remedy)
    faults.check()


def _similar_owners(owners: list[str | None]) -> list[list[str]]:
    """The groups of names that differ only in punctuation or legal form."""
    by_stem: dict[str, set[str]] = {}
    for owner in filter(None, dict.fromkeys(owners)):
        stem = _LEGAL_FORMS_AND_PUNCTUATION.sub("", owner.casefold())
        by_stem.setdefault(stem, set()).add(owner)
    groups = []
    for alike in by_stem.values():
        spellings = {"".join(owner.casefold().split()) for owner in alike}
        if len(spellings) > 1:
            groups.append(sorted(alike))
    return groups


def _factor(text: str, meant: Meaning) -> float | str:
    """For a number with this label, or else why there is none."""
    unit = squash(text)
    column = meant.column
    if currencies(text) and column.kind != "money":
        return "is not a number"
    if unit and unit not in column.units:
        return "is a percentage" if unit == "percent" else "is not a number in a unit of this column"
    return column.units[unit] if unit else meant.factor


def _product(amount: float | str, factor: float | str) -> float | str:
    if isinstance(amount, str) or np.isnan(amount):
        return amount
    return factor if isinstance(factor, str) else amount * factor


def _remedy(cause: str, unit: str) -> str:
    if "ambiguous" in cause:
        return "Name the decimal mark with decimal (--decimal)"
    return f"Enter a plain number, in {unit}" if unit else "Enter a plain number"


def _unit_remedy(unit: str, spelt: str, header: object, column: Column) -> str | None:
    """None unless this word of a remark, squashed and as it is spelt, would change what the column means."""
    if column.units.get(unit, 1) != 1:
        stem = column.name.split("_")[0]
        choices = f"{option(header, f'{stem} {spelt}')} or {option(header, column.name)}"
        return f"Put the unit into the header, or pass {choices}"
    plain_unit, basis = without_basis(unit)
    if basis and plain_unit in column.units:
        return "Put the unit into the header"
    if column.units is words.MEAN_MW and unit in words.MWH:
        return "Put the unit into the header"
    if column.units is words.MWS and unit in words.MWH:
        return "If the amounts are in MW·s, put that unit into the header"
    return None
