"""The rows of a sheet, whatever the format of its file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS

Row = tuple[int, list[Any]]
"""The row's number in the file, and its cells. Text is trimmed, and a blank cell is None."""

FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
STRUCK_OUT = "struck out"
HIDDEN = "hidden or filtered out"


@dataclass
class Marks:
    """What a workbook shows besides values. Rows go by their number, and columns count from 0."""

    rows: dict[int, str] = field(default_factory=dict)
    """HIDDEN or STRUCK_OUT."""
    hidden_columns: set[int] = field(default_factory=set)
    merged: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each cell that repeats the one above it."""

    def struck_rows(self) -> list[int]:
        return [row for row, mark in self.rows.items() if mark == STRUCK_OUT]


class FormattedNumber(float):
    """A workbook's number with the text that its format adds, such as a unit. A percentage is as it is shown."""

    label: str


def check_row_count(rows: int, path: Path | None) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows.")


def filled_rows(rows: Iterable[tuple[int, Iterable[Any]]], path: Path | None) -> Iterable[Row]:
    """The rows that are not empty, with their texts trimmed."""
    for number, cells in rows:
        check_row_count(number, path)
        tidy = [_tidy(cell) for cell in cells]
        if any(cell is not None for cell in tidy):
            yield number, tidy


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = cell.strip().strip("\u200b\ufeff")
    # The apostrophe that keeps a spreadsheet from running a text as a formula is not part of the text.
    if text.startswith("'") and text[1:].startswith(FORMULA_START):
        return text[1:]
    return text or None
