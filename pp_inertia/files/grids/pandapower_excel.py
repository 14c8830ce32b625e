"""pandapower's Excel files, without the objects that its own reader would revive."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS
from pp_inertia.files.grids.pandapower_json import parse
from pp_inertia.files.grids.source import Source, assemble, converting, empty_net

# pandapower's Excel reader hands these columns to its JSON decoder.
_ENCODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_NO_TABLES = re.compile(r"dtypes|parameters|.*_std_types|.*_profiles")


def read(source: Source) -> Net:
    path = source.path
    with converting(path, "read as a pandapower Excel file"):
        sheets = _read_sheets(source.data)
        if "bus" not in sheets:
            raise InputError(f"{path} is a workbook, but no pandapower net: it has no sheet named bus.")
        entries = _convert_plain_columns(sheets)
        for name, sheet in sheets.items():
            if isinstance(entries.get(name), pd.DataFrame):
                _add_encoded_columns(entries[name], sheet, name, path)
    return assemble(entries, path)


def _read_sheets(data: bytes) -> dict[str, pd.DataFrame]:
    # Left to itself, pandas reads the text NA as a blank, and 007 as a number.
    as_written: dict[str, Any] = {"dtype": object, "keep_default_na": False, "na_values": [""]}
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, engine="openpyxl", nrows=MOST_ROWS + 1, **as_written)
    return {name: _index_by_first_column(sheet.infer_objects()) for name, sheet in sheets.items()}


def _convert_plain_columns(sheets: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """The entries of the net by pandapower's converter, which does not get to see the encoded columns."""
    plain = {name: sheet.drop(columns=sheet.columns.intersection(_ENCODED_COLUMNS)) for name, sheet in sheets.items()}
    net = empty_net()
    # Older versions of the converter fail on a table that the net does not have yet.
    net.update({name: pd.DataFrame() for name in plain if name not in net and not _NO_TABLES.fullmatch(name)})
    entries = dict(from_dict_of_dfs(plain, net))
    if "res_inertia_owner" in sheets:  # The converter makes a number of every index that looks like one.
        entries["res_inertia_owner"].index = sheets["res_inertia_owner"].index.astype(object)
    return entries


def _add_encoded_columns(table: pd.DataFrame, sheet: pd.DataFrame, name: str, path: Path) -> None:
    """As plain data. A net holds geo as JSON text, so that column is not parsed."""
    for column in sheet.columns.intersection(_ENCODED_COLUMNS):
        values = [cell if isinstance(cell, str) else None for cell in sheet[column]]
        if column != "geo":
            values = [parse(text, f"{path}: table {name}") if text else text for text in values]
        table[column] = pd.Series(values, table.index, dtype=object)


def _index_by_first_column(sheet: pd.DataFrame) -> pd.DataFrame:
    if not len(sheet.columns):
        return sheet
    first = sheet.columns[0]
    index_name = None if str(first).startswith("Unnamed: ") else first
    return sheet.set_index(first).rename_axis(index_name)
