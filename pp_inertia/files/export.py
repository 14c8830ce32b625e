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
from pp_inertia.files.sheets.cells import FORMULA_START

XLSX_ROWS = 1_048_576


def save_tables(tables: Mapping[str, pd.DataFrame], path: PathLike) -> list[Path]:
    """Write named tables, and return the files written.

    An .xlsx path gets one sheet for each table. A .csv path gets the first table, and each further one goes beside
    it: result.csv, result_owners.csv and so on. An index is written if it has a name.
    """
    path = Path(path)
    frames = {name: frame.reset_index() if any(frame.index.names) else frame for name, frame in tables.items()}
    if path.suffix.lower() == ".xlsx":
        contents = {path: _workbook(frames, path)}
    elif path.suffix.lower() == ".csv":
        contents = {
            path.with_stem(f"{path.stem}_{name}") if at else path: csv_text(frame).encode("utf-8-sig", errors="replace")
            for at, (name, frame) in enumerate(frames.items())
        }
    else:
        raise InputError(f"{path}: tables are written as .csv or .xlsx. Use one of these endings.")
    write_files(contents)
    return list(contents)


def _guard(cell: Any) -> Any:
    """A spreadsheet shows a text with a leading apostrophe instead of running it."""
    formula = isinstance(cell, str) and (cell.startswith(FORMULA_START) or cell.lstrip().startswith(FORMULA_START))
    return f"'{cell}" if formula else cell


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    guarded = (
        frame.apply(lambda cells: cells if cells.dtype.kind in "fiubM" else cells.astype(object).map(_guard))
        if len(frame)
        else frame
    )
    return str(guarded.rename(columns=_guard).to_csv(index=False, header=header, lineterminator="\r\n"))


def _workbook(frames: Mapping[str, pd.DataFrame], path: Path) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, datetime) and value.tzinfo:  # a workbook has no time zones
            value = value.isoformat()
        if not (bold or isinstance(value, str) or (isinstance(value, float) and math.isinf(value))):
            return value
        text = WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "\ufffd", str(value)))
        text.data_type = "s"
        if bold:
            text.font = Font(bold=True)
        return text

    if any(len(frame) >= XLSX_ROWS or frame.shape[1] > 16_384 for frame in frames.values()):
        raise InputError("A table is larger than a worksheet can be. Write it as .csv.")
    workbook, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    try:
        for name, frame in frames.items():
            sheet = workbook.create_sheet(name)
            sheet.freeze_panes = "A2"
            for at, column in enumerate(frame.columns, start=1):
                sheet.column_dimensions[get_column_letter(at)].width = max(12, len(str(column)) + 3)
            sheet.append([cell(sheet, column, bold=True) for column in frame.columns])
            for row in frame.astype(object).to_numpy().tolist():
                sheet.append([cell(sheet, value) for value in row])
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
        _release(workbook)
    return stream.getvalue()


def _release(workbook: Any) -> None:
    """Close and delete the temporary files of unfinished sheets, which would fail again when they are collected."""
    for sheet in workbook.worksheets:
        for part, step in (("_rows", "close"), ("_writer", "close"), ("_writer", "cleanup")):
            with suppress(Exception):
                getattr(getattr(sheet, part), step)()
