"""Refuses the unknown columns that could change a result, and suggests what they may mean."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pp_inertia.errors import InputError, listing
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.headers import IGNORE, Meaning, option, unit_in
from pp_inertia.files.sheets.layout import Cells, says_withdrawn
from pp_inertia.files.sheets.numbers import is_number
from pp_inertia.files.sheets.vocabulary import Column, squash

MISSPELLING_SIMILARITY = 0.75
"""How like one of ours a header must be to count as misspelt. Lower catches more slips, but refuses more sheets."""
MOST_SUGGESTIONS = 4
"""For a missing column. More are likelier to include the right one, but lengthen the message."""


def check_unknown(cells: Cells, columns: Sequence[Column], found: Mapping[int, Meaning], unknown: list[int]) -> None:
    """Refuses a column that could change an award or a payment."""
    present = {meant.column.name for meant in found.values()}
    absent = [column for column in columns if column.name not in present and column.kind != "ignored"]
    for at in unknown:
        column = _UnknownColumn(cells, at)
        column.check_withdrawals()
        column.check_counts()
        column.check_unit(found)
        column.check_spelling(absent)
        if _lacks_only_owners(present):
            column.check_owners()


def _lacks_only_owners(present: set[str]) -> bool:
    has_capacity = bool(present & {"capacity_mws", "capacity_mw"})
    has_price = bool(present & {"price_per_mws", "price_per_mw"})
    has_bus = any(name.startswith("bus") for name in present)
    return has_capacity and has_price and has_bus and "owner" not in present


class _UnknownColumn:
    def __init__(self, cells: Cells, at: int) -> None:
        self.cells = cells
        self.at = at
        self.header = cells.column_name(at)
        self.key = squash(self.header)
        self.unit = unit_in(f"{self.header} {cells.units[at] or ''}")
        self.values = cells.filled(at)
        self.harmless = bool(words.HARMLESS.fullmatch(self.key))
        self.ignore = option(self.header, IGNORE)

    def _error(self, text: str) -> InputError:
        return InputError(f"{self.cells.source}: the column {self.header!r} {text}")

    def check_withdrawals(self) -> None:
        for row, cell in zip(self.cells.row_numbers, self.cells.column(self.at), strict=True):
            if says_withdrawn(cell):
                raise self._error(
                    f"says {cell!r} in row {row}. Delete the row or set it inactive, or pass {self.ignore}."
                )

    def check_counts(self) -> None:
        if words.COUNT.fullmatch(self.key) and any(str(cell) != "1" for cell in self.values):
            raise self._error(f"may multiply its rows. Give each row's whole amount, and pass {self.ignore}.")

    def check_unit(self, found: Mapping[int, Meaning]) -> None:
        for at, meant in found.items():
            if self.unit in meant.column.units and not meant.unit:
                name = meant.column.name
                rival = self.cells.header[at]
                raise self._error(
                    f"has the unit of {name}, and {rival!r} has its name. "
                    f"Pass {self.ignore}, or {option(self.header, name)} {option(rival, IGNORE)}."
                )

    def check_spelling(self, absent: Sequence[Column]) -> None:
        by_key = {squash(column.name): column for column in absent}
        close = difflib.get_close_matches(self.key, list(by_key), n=1, cutoff=MISSPELLING_SIMILARITY)
        if self.harmless or not close:
            return
        column = by_key[close[0]]
        remedy = f"Rename it to {column.name}, or pass {option(self.header, column.name)} or {self.ignore}."
        if _fits(column, self.unit, self.values):
            raise self._error(f"is not known. {remedy}")
        if self.header == column.name[:-1]:  # as capacity_mw for capacity_mws
            raise self._error(f"is not known. If it is in {column.unit}: {remedy}")

    def check_owners(self) -> None:
        # A ditto mark or a blank repeats a value too.
        distinct = {str(cell).casefold() for cell in self.values} - words.DITTO
        repeats = len(distinct) < len(self.cells.rows)
        could_be_names = not self.unit and not self.harmless and not _are_flags(self.values)
        if repeats and could_be_names:
            raise self._error(
                "repeats its values, and no column names the owners. Rows of one owner must not compete: "
                f"pass {option(self.header, 'owner')} if it does, and {self.ignore} if not."
            )


def _are_flags(values: list[Any]) -> bool:
    return all(str(cell).casefold() in words.FLAGS for cell in values)


def _fits(column: Column, unit: str, values: list[Any]) -> bool:
    """Whether these values, in this unit, could be the column's."""
    if column.kind == "flag":
        return _are_flags(values)
    if not column.numeric:
        return not unit
    mostly_numbers = sum(map(is_number, values)) > len(values) / 2
    return mostly_numbers and (not unit or unit in column.units)


def missing_column(cells: Cells, column: Column, unknown: list[int]) -> InputError:
    """Suggests only the columns whose values and unit fit, and of those the ones that state a unit."""
    units = {at: unit_in(cells.header_with_unit(at)) for at in unknown}
    fitting = [at for at in unknown if _fits(column, units[at], cells.filled(at))]
    with_unit = [at for at in fitting if units[at]]
    suggested = with_unit or [at for at in fitting if not _means_something_else(cells.header[at])]
    message = f"{cells.source} has no column {column.name}"
    if column.unit:
        message += f", in {column.unit}"
    if suggested:
        choices = " or ".join(option(cells.column_name(at), column.name) for at in suggested[:MOST_SUGGESTIONS])
        return InputError(f"{message}. Add it, or if one of yours is that, pass {choices}.")
    message += ". Add it."
    in_other_units = listing(repr(cells.header[at]) for at in unknown if units[at])
    if in_other_units and column.unit:
        message += f" {in_other_units} has another unit, and needs converting."
    return InputError(message)


def _means_something_else(header: object) -> bool:
    """A price in a currency alone may be for the whole offer, and a count or a label is no amount."""
    key = squash(header)
    return bool(words.HARMLESS.fullmatch(key) or words.currencies(header) or re.search("total|gesamt|min|no$|id$", key))
