"""The raw cells of a CSV file or an xlsx workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS, decode, is_workbook, read_bytes

Row = tuple[int, list[Any]]
"""The row's number in the file, and its cells. Text is trimmed, and a blank cell is None."""

HEADER_WITHIN = 50
FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Cells:
    """A header and the rows below it that are not empty."""

    source: str
    header: list[Any]
    rows: list[Row]
    delimiter: str | None
    """None for a workbook."""


def read_cells(path: Path, kind: str, score: Callable[[list[Any]], int], expected: str, encoding: str | None) -> Cells:
    """The header is the row that `score` likes best; it also tells the delimiter, or the worksheet."""
    data, delimiter = read_bytes(path), None

    def best(rows: Iterable[Row]) -> tuple[int, int]:
        scores = [score(cells) for _, cells in islice(rows, HEADER_WITHIN)]
        return max(scores, default=0), scores.index(max(scores)) if scores else 0

    if is_workbook(data, path):
        sheets = {name: rows for name, rows in _worksheets(data, path).items() if best(rows)[0]}
        named = [name for name in sheets if name.strip().casefold() in (kind, kind.rstrip("s"))]
        if len(sheets) > 1 and len(named) != 1:
            raise InputError(
                f"{path}: the sheets {', '.join(sheets)} could each hold the {kind}. Name the right one '{kind}'."
            )
        rows = sheets[(named or list(sheets))[0]] if sheets else []
    else:
        text = decode(data, path, encoding)
        delimiter = max(",;\t|", key=lambda mark: best(_csv_rows(text, mark, None))[0])
        rows = list(_csv_rows(text, delimiter, path))
    quality, at = best(rows)
    if not quality:
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows is a header. Start the table with {expected}."
        )
    if at + 1 == len(rows):
        raise InputError(f"{path} has a header, but no rows.")
    return Cells(path.name, rows[at][1], rows[at + 1 :], delimiter)


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.strip().strip("\u200b\ufeff")
    # The apostrophe that keeps a spreadsheet from running a text as a formula is not part of the text.
    return (cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_START) else cell) or None


def _filled(rows: Iterable[tuple[int, Iterable[Any]]], path: Path | None) -> Iterable[Row]:
    for number, cells in rows:
        if number > MOST_ROWS:
            raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows.")
        tidy = [_tidy(cell) for cell in cells]
        if any(cell is not None for cell in tidy):
            yield number, tidy


def _csv_rows(text: str, delimiter: str, path: Path | None) -> Iterable[Row]:
    """Without a path this is only a trial of the delimiter, which ends quietly where the text stops making sense."""
    if path and max(text.count("\n"), text.count("\r")) > MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows.")
    # Spaces after a closing quote are harmless; anything else there means that quotes do not pair up.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text if path else text[:1_000_000])
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        yield from _filled(((reader.line_num, cells) for cells in reader), path)
    except csv.Error as error:
        if path:
            raise InputError(
                f"{path} row {reader.line_num}: the quotes do not pair up ({error}). Mend them."
            ) from error


def _worksheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            return {
                sheet.title: _worksheet(sheet, formulas[sheet.title], archive.read(sheet._worksheet_path), path)
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise InputError(f"{path} is a damaged workbook ({error!r}). Save it again.") from error


def _worksheet(sheet: Any, formulas: Any, xml: bytes, path: Path) -> list[Row]:
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()  # the stated size is often wrong
    formulas.reset_dimensions()
    raw = [list(row) for row in islice(sheet.iter_rows(), MOST_ROWS + 1)]
    if re.search(rb"<(\w+:)?f[ >]", xml):
        for cells, written in zip(raw, formulas.iter_rows(), strict=False):
            for cell, formula in zip(cells, written, strict=False):
                if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                    raise InputError(
                        f"{path}: cell {formula.coordinate} of sheet {sheet.title} is a formula that was never "
                        "calculated. Open the workbook in a spreadsheet and save it."
                    )
    rows = [[_value(cell) for cell in cells] for cells in raw]
    # A merged cell, such as one owner beside several offers, holds its value only in the first row.
    for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        column, top, _, bottom = range_boundaries(area.decode())
        if top <= len(rows) and column <= len(rows[top - 1]):
            for cells in rows[top:bottom]:
                cells.extend([None] * (column - len(cells)))
                cells[column - 1] = rows[top - 1][column - 1]
    return list(_filled(enumerate(rows, start=1), path))


def _value(cell: Any) -> Any:
    """A cell that shows 5 % holds 0.05."""
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Percent(cell.value * 100)
    return cell.value


class Percent(float):
    """A workbook's number that is shown with a percent sign, as it is shown."""
