"""pandapower's Excel files, without the objects that its own reader would revive."""

import io
import re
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
    path, data = source.path, source.data
    with converting(path, "read as a pandapower Excel file"):
        # Left to itself, pandas reads the text NA as a blank, and 007 as a number.
        as_written: dict[str, Any] = {"dtype": object, "keep_default_na": False, "na_values": [""]}
        sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, engine="openpyxl", nrows=MOST_ROWS + 1, **as_written)
        sheets = {name: _indexed(sheet.infer_objects()) for name, sheet in sheets.items()}
        if "bus" not in sheets:
            raise InputError(f"{path} is a workbook, but no pandapower net: it has no sheet named bus.")
        encoded = {name: sheet[sheet.columns.intersection(_ENCODED_COLUMNS)] for name, sheet in sheets.items()}
        plain = {name: sheet.drop(columns=encoded[name].columns) for name, sheet in sheets.items()}
        net = empty_net()
        # Older versions of the converter fail on a table that the net does not have yet.
        net.update({name: pd.DataFrame() for name in plain if name not in net and not _NO_TABLES.fullmatch(name)})
        entries = dict(from_dict_of_dfs(plain, net))
        if "res_inertia_owner" in sheets:  # The converter makes a number of every index that looks like one.
            entries["res_inertia_owner"].index = sheets["res_inertia_owner"].index.astype(object)
        for name, columns in encoded.items():
            for column, cells in columns.items() if isinstance(entries.get(name), pd.DataFrame) else ():
                texts = [cell if isinstance(cell, str) else None for cell in cells]
                values = texts if column == "geo" else [text and parse(text, f"{path}: table {name}") for text in texts]
                entries[name][column] = pd.Series(values, entries[name].index, dtype=object)
    return assemble(entries, path)


def _indexed(sheet: pd.DataFrame) -> pd.DataFrame:
    if not len(sheet.columns):
        return sheet
    first = sheet.columns[0]
    return sheet.set_index(first).rename_axis(None if str(first).startswith("Unnamed: ") else first)
