"""The values of an xlsx workbook, and what it shows besides: hidden, struck and merged cells, and number formats."""

import io
import re
import warnings
import zipfile
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS
from pp_inertia.files.sheets.rows import HIDDEN, STRUCK_OUT, FormattedNumber, Marks, Row, filled_rows


def read_worksheets(data: bytes, path: Path) -> dict[str, tuple[list[Row], Marks]]:
    """The visible worksheets, by their titles."""
    import openpyxl

    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # about styles and extensions that hold no values
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, rich_text=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=False, rich_text=True)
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
    sheet.reset_dimensions()  # the stated size is often wrong
    formulas.reset_dimensions()
    raw = [list(row) for row in islice(sheet.iter_rows(), MOST_ROWS + 1)]
    if re.search(rb"<(\w+:)?f[ >]", xml):
        _check_calculated(raw, formulas, path)
    rows = [[_value(cell) for cell in cells] for cells in raw]
    marks = Marks(rows=dict.fromkeys(_struck_rows(raw, xml), STRUCK_OUT))
    _mark_hidden(xml, marks)
    _fill_merged(rows, xml, marks)
    return list(filled_rows(enumerate(rows, start=1), path)), marks


def _check_calculated(raw: list[list[Any]], formulas: Any, path: Path) -> None:
    for cells, written in zip(raw, formulas.iter_rows(), strict=False):
        for cell, formula in zip(cells, written, strict=False):
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{path}: cell {formula.coordinate} of sheet {formulas.title} is a formula that was never "
                    "calculated. Open the workbook in a spreadsheet and save it."
                )


def _struck_rows(raw: list[list[Any]], xml: bytes) -> list[int]:
    struck = [number for number, cells in enumerate(raw, start=1) if any(map(_is_struck, cells))]
    if b"<strike" not in xml:
        return struck
    for row in xml.split(b"<row ")[1:]:  # openpyxl drops the fonts of a text kept in its cell
        number = re.match(rb'r="(\d+)"', row)
        content = row.partition(b"</row>")[0]
        if number and re.search(rb'<strike(?! val="(0|false)")', content):
            struck.append(int(number[1]))
    return struck


def _is_struck(cell: Any) -> bool:
    runs = cell.value if isinstance(cell.value, list) else ()  # of a text with several fonts
    fonts = [getattr(part, "font", None) for part in (cell, *runs)]
    return cell.value is not None and any(font and font.strike for font in fonts)


def _mark_hidden(xml: bytes, marks: Marks) -> None:
    for tag, text in re.findall(rb"<(?:\w+:)?(row|col) ([^>]*(?:hidden=|ht=\"0\")[^>]*)>", xml):
        attributes = dict(re.findall(r'(\w+)="([^"]*)"', text.decode()))
        if attributes.get("hidden") in ("1", "true") or attributes.get("ht") == "0":
            if tag == b"row":
                marks.rows[int(attributes["r"])] = HIDDEN
            else:
                marks.hidden_columns.update(range(int(attributes["min"]) - 1, int(attributes["max"])))


def _fill_merged(rows: list[list[Any]], xml: bytes, marks: Marks) -> None:
    """A merged cell, such as one owner beside several offers, holds its value only in the first row."""
    from openpyxl.utils import range_boundaries

    for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        column, top, _, bottom = range_boundaries(area.decode())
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
