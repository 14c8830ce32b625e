"""The raw cells of a CSV file or an xlsx workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS, decode, is_workbook, read_bytes

Row = tuple[int, list[Any]]
"""The row's number in the file, and its cells. Text is trimmed, and a blank cell is None."""

Score = Callable[[list[Any]], int]
"""How much a row looks like the header; 0 if not at all."""

HEADER_WITHIN = 50
FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


@dataclass
class Marks:
    """What a workbook shows besides values. Rows go by their number, and columns count from 0."""

    rows: dict[int, str] = field(default_factory=dict)
    """"hidden" or "struck out"."""
    hidden_columns: set[int] = field(default_factory=set)
    merged: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each cell that repeats the one above it."""


class Shown(float):
    """A workbook's number with the text that its format adds, such as a unit. A percentage is as it is shown."""

    label: str


def read_rows(path: Path, kind: str, score: Score, encoding: str | None) -> tuple[list[Row], str | None, Marks]:
    """The rows that are not empty, and the delimiter if it is no workbook. The best header tells which, and where."""
    data = read_bytes(path)

    def best(rows: Iterable[Row]) -> int:
        return max((score(cells) for _, cells in islice(rows, HEADER_WITHIN)), default=0)

    if not is_workbook(data, path):
        text = decode(data, path, encoding)
        delimiter = max(",;\t|", key=lambda mark: best(_csv_rows(text, mark, None)))
        return list(_csv_rows(text, delimiter, path)), delimiter, Marks()
    sheets = {name: sheet for name, sheet in _worksheets(data, path).items() if best(sheet[0])}
    named = [name for name in sheets if name.strip().casefold() in (kind, kind.rstrip("s"))]
    if len(sheets) > 1 and len(named) != 1:
        raise InputError(
            f"{path}: the sheets {', '.join(sheets)} could each hold the {kind}. Name the right one '{kind}'."
        )
    rows, marks = sheets[(named or list(sheets))[0]] if sheets else ([], Marks())
    return rows, None, marks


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


def _worksheets(data: bytes, path: Path) -> dict[str, tuple[list[Row], Marks]]:
    import openpyxl

    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, rich_text=True)
                for only in (True, False)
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


def _worksheet(sheet: Any, formulas: Any, xml: bytes, path: Path) -> tuple[list[Row], Marks]:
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
    rows, marks = [[_value(cell) for cell in cells] for cells in raw], Marks()
    marks.rows = {number: "struck out" for number, cells in enumerate(raw, start=1) if any(map(_struck, cells))}
    for row in (
        xml.split(b"<row ")[1:] if b"<strike" in xml else ()
    ):  # openpyxl drops the fonts of a text kept in its cell
        if re.search(rb'<strike(?! val="(0|false)")', row.partition(b"</row>")[0]) and (
            at := re.match(rb'r="(\d+)"', row)
        ):
            marks.rows[int(at[1])] = "struck out"
    for tag, text in re.findall(rb"<(?:\w+:)?(row|col) ([^>]*(?:hidden=|ht=\"0\")[^>]*)>", xml):
        given = dict(re.findall(r'(\w+)="([^"]*)"', text.decode()))
        if given.get("hidden") in ("1", "true") or given.get("ht") == "0":
            if tag == b"row":
                marks.rows[int(given["r"])] = "hidden or filtered out"
            else:
                marks.hidden_columns.update(range(int(given["min"]) - 1, int(given["max"])))
    # A merged cell, such as one owner beside several offers, holds its value only in the first row.
    for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        column, top, _, bottom = range_boundaries(area.decode())
        if top <= len(rows) and column <= len(rows[top - 1]):
            for number, cells in enumerate(rows[top:bottom], start=top + 1):
                marks.merged.add((number, column - 1))
                cells.extend([None] * (column - len(cells)))
                cells[column - 1] = rows[top - 1][column - 1]
    return list(_filled(enumerate(rows, start=1), path)), marks


def _struck(cell: Any) -> bool:
    runs = cell.value if isinstance(cell.value, list) else ()  # of a text with several fonts
    fonts = [getattr(part, "font", None) for part in (cell, *runs)]
    return cell.value is not None and any(font and font.strike for font in fonts)


def _value(cell: Any) -> Any:
    if isinstance(cell.value, list):
        return str(cell.value)
    if type(cell.value) not in (int, float) or not (label := _label(cell.number_format or "")):
        return cell.value
    shown = Shown(cell.value * (100 if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format) else 1))
    shown.label = label
    return shown


@lru_cache(maxsize=256)
def _label(number_format: str) -> str:
    """'€' for '[$€-407] #,##0.00', and 'GWs' for '0.0 "GWs"'."""
    parts = re.findall(r'"([^"]*)"|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|\\(.)|([%€$£])', number_format.split(";")[0])
    return "".join(map("".join, parts)).strip(" ()-")
