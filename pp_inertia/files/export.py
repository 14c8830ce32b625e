"""Writes tables as CSV or xlsx. Users' text stays text: no cell becomes a formula."""

import io
import math
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pp_inertia.errors import InputError
from pp_inertia.files.disk import PathLike, write_files
from pp_inertia.files.sheets.rows import FORMULA_START

XLSX_ROWS = 1_048_576
XLSX_COLUMNS = 16_384
_LEAST_COLUMN_WIDTH = 12
"""In characters. A wider column shows more digits under a short header, and fewer columns fit on the screen."""
_HEADER_PADDING = 3
"""Characters added to a header's length, since bold letters are wider."""
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")


def save_tables(tables: Mapping[str, pd.DataFrame], path: PathLike) -> list[Path]:
    """Write named tables as a workbook or as CSV files.

    Parameters
    ----------
    tables : mapping of str to pandas.DataFrame
        The tables by name. An index is written if it has a name.
    path : str or path-like
        An .xlsx path gets one sheet for each table. A .csv path gets the first table, and each further one goes beside
        it: result.csv, result_owners.csv and so on.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Raises
    ------
    InputError
        If the path has another ending, a table does not fit on a worksheet, or a file cannot be written.

    Notes
    -----
    The tables do not change. Existing files are replaced only once all new ones are whole. No text becomes a formula:
    in CSV, one that a spreadsheet would run gets a leading apostrophe.

    Examples
    --------
    >>> import tempfile
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = ppi.save_tables({"offers": net.inertia_offer, "buses": net.bus}, f"{folder}/grid.csv")
    >>> [file.name for file in files]
    ['grid.csv', 'grid_buses.csv']
    """
    path = Path(path)
    frames = {name: frame.reset_index() if any(frame.index.names) else frame for name, frame in tables.items()}
    if path.suffix.lower() == ".xlsx":
        contents = {path: _workbook(frames, path)}
    elif path.suffix.lower() == ".csv":
        contents = csv_files(frames, path)
    else:
        raise InputError(f"{path}: tables are written as .csv or .xlsx. Use one of these endings.")
    write_files(contents)
    return list(contents)


def csv_files(frames: Mapping[str, pd.DataFrame], path: Path) -> dict[Path, bytes]:
    contents = {}
    for position, (name, frame) in enumerate(frames.items()):
        target = path if position == 0 else path.with_stem(f"{path.stem}_{name}")
        contents[target] = csv_text(frame).encode("utf-8-sig", errors="replace")
    return contents


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    """A table without its index, and with no cell or header that a spreadsheet would run."""
    if len(frame):
        frame = frame.apply(_escape_column)
    frame = frame.rename(columns=_escape_formula)
    return str(frame.to_csv(index=False, header=header, lineterminator="\r\n"))


def _escape_column(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "fiubM":  # numbers, flags and times
        return cells
    return cells.astype(object).map(_escape_formula)


def _escape_formula(cell: Any) -> Any:
    """A spreadsheet shows a text with a leading apostrophe instead of running it."""
    if isinstance(cell, str) and (cell.startswith(FORMULA_START) or cell.lstrip().startswith(FORMULA_START)):
        return f"'{cell}"
    return cell


def _workbook(frames: Mapping[str, pd.DataFrame], path: Path) -> bytes:
    import openpyxl
    from openpyxl.writer.excel import ExcelWriter

    if any(len(frame) >= XLSX_ROWS or frame.shape[1] > XLSX_COLUMNS for frame in frames.values()):
        raise InputError("A table is larger than a worksheet can be. Write it as .csv.")
    workbook = openpyxl.Workbook(write_only=True)
    stream = io.BytesIO()
    try:
        for name, frame in frames.items():
            _fill_sheet(workbook.create_sheet(name), frame)
        if not frames:
            workbook.create_sheet()
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:  # Workbook.save leaves it open on failure
            ExcelWriter(workbook, archive).save()
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":  # lxml's, if installed
            raise
        raise InputError(
            f"{path} cannot be written: its sheets do not fit in the folder for temporary files ({error}). "
            "Free some space there, or name another with TMPDIR."
        ) from error
    finally:
        for sheet in workbook.worksheets:
            with suppress(Exception):  # An unfinished sheet would fail again when it is collected.
                sheet.close()
    return stream.getvalue()


def _fill_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Any, *, bold: bool = False) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, datetime) and value.tzinfo:  # a workbook has no time zones
            value = value.isoformat()
        infinite = isinstance(value, float) and math.isinf(value)
        if not (bold or infinite or isinstance(value, str)):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        text.data_type = "s"
        if bold:
            text.font = Font(bold=True)
        return text

    sheet.freeze_panes = "A2"
    for number, column in enumerate(frame.columns, start=1):
        width = max(_LEAST_COLUMN_WIDTH, len(str(column)) + _HEADER_PADDING)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([cell(column, bold=True) for column in frame.columns])
    for row in frame.astype(object).to_numpy().tolist():
        sheet.append([cell(value) for value in row])
