"""The values of an xlsx workbook, and what it shows besides: hidden, struck and merged cells, and number formats."""

import io
import re
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.sheets.rows import HIDDEN, STRUCK_OUT, FormattedNumber, Marks, Row, filled_rows


def read_worksheets(data: bytes, path: Path) -> dict[str, tuple[list[Row], Marks]]:
    """The visible worksheets, by their titles."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that hold no values
            shown = openpyxl.load_workbook(io.BytesIO(data), data_only=True, rich_text=True, keep_links=False)
            typed = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            visible = [sheet for sheet in shown.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _worksheet(sheet, typed[sheet.title], path) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise InputError(f"{path} is a damaged workbook, or another archive ({error!r}). Save it as .xlsx.") from error


def _worksheet(shown: Any, typed: Any, path: Path) -> tuple[list[Row], Marks]:
    """Read the cells that `typed` streams. Iterating over `shown` would create every empty cell between them."""
    typed.reset_dimensions()  # the stated size is often wrong
    marks = Marks()
    rows = []
    for number, entries in enumerate(typed.iter_rows(), start=1):
        cells = [None if entry.value is None else _saved_cell(shown, entry, path) for entry in entries]
        if any(map(_is_struck, filter(None, cells))):
            marks.rows[number] = STRUCK_OUT
        rows.append([None if cell is None else _value(cell) for cell in cells])
    _mark_hidden(shown, marks)
    _fill_merged(rows, shown, marks)
    return list(filled_rows(enumerate(rows, start=1), path)), marks


def _saved_cell(shown: Any, entry: Any, path: Path) -> Any:
    """Return the cell with the value that was saved for this entry. A formula that gave "" has the type "str"."""
    cell = shown.cell(entry.row, entry.column)
    if entry.data_type == "f" and cell.value is None and cell.data_type != "str":
        raise InputError(
            f"{path}: cell {cell.coordinate} of sheet {shown.title} is a formula that was never calculated. "
            "Open the workbook in a spreadsheet and save it."
        )
    return cell


def _is_struck(cell: Any) -> bool:
    runs = cell.value if isinstance(cell.value, list) else ()  # of a text with several fonts
    fonts = [getattr(part, "font", None) for part in (cell, *runs)]
    return cell.value is not None and any(font and font.strike for font in fonts)


def _mark_hidden(sheet: Any, marks: Marks) -> None:
    for number, row in sheet.row_dimensions.items():
        if row.hidden or row.height == 0:
            marks.rows[number] = HIDDEN
    for columns in sheet.column_dimensions.values():
        if columns.hidden:
            marks.hidden_columns.update(range(columns.min - 1, columns.max))


def _fill_merged(rows: list[list[Any]], sheet: Any, marks: Marks) -> None:
    """A merged cell, such as one owner beside several offers, holds its value only in the first row."""
    for area in sheet.merged_cells.ranges:
        column, top, _, bottom = area.bounds
        if top > len(rows) or column > len(rows[top - 1]):
            continue
        for number, cells in enumerate(rows[top:bottom], start=top + 1):
            marks.merged.add((number, column - 1))
            cells.extend([None] * (column - len(cells)))
            cells[column - 1] = rows[top - 1][column - 1]


def _value(cell: Any) -> Any:
    if isinstance(cell.value, list):
        return str(cell.value)
    if type(cell.value) not in (int, float):
        return cell.value
    label = _label(cell.number_format or "")
    if not label:
        return cell.value
    without_literals = re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    number = FormattedNumber(100 * cell.value if "%" in without_literals else cell.value)
    number.label = label
    return number


@lru_cache(maxsize=256)
def _label(number_format: str) -> str:
    """'€' for '[$€-407] #,##0.00', and 'GWs' for '0.0 "GWs"'."""
    for_positives = number_format.split(";")[0]
    parts = re.findall(r'"([^"]*)"|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|\\(.)|([%€$£])', for_positives)
    return "".join(map("".join, parts)).strip(" ()-")
