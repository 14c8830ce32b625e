"""pandapower's Excel files, without the objects that its own reader would revive."""

import io
import re

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_inertia.adapter.columns import Net
from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS
from pp_inertia.files.grids.pandapower_json import parse
from pp_inertia.files.grids.source import Source, assemble, converting

# pandapower's Excel reader hands these columns to its JSON decoder.
_ENCODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_NO_TABLES = re.compile(r"dtypes|parameters|.*_std_types|.*_profiles")


def read(source: Source) -> Net:
    path, data = source.path, source.data
    with converting(path, "read as a pandapower Excel file"):
        sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl", nrows=MOST_ROWS + 1)
        if "bus" not in sheets:
            raise InputError(f"{path} is a workbook, but no pandapower net: it has no sheet named bus.")
        encoded = {name: sheet[sheet.columns.intersection(_ENCODED_COLUMNS)] for name, sheet in sheets.items()}
        plain = {name: sheet.drop(columns=encoded[name].columns) for name, sheet in sheets.items()}
        net = pp.create_empty_network()
        # Older versions of the converter fail on a table that the net does not have yet.
        net.update({name: pd.DataFrame() for name in plain if name not in net and not _NO_TABLES.fullmatch(name)})
        entries = dict(from_dict_of_dfs(plain, net))
        for name, columns in encoded.items():
            for column, cells in columns.items() if isinstance(entries.get(name), pd.DataFrame) else ():
                texts = [cell if isinstance(cell, str) else None for cell in cells]
                values = texts if column == "geo" else [text and parse(text, f"{path}: table {name}") for text in texts]
                entries[name][column] = pd.Series(values, entries[name].index, dtype=object)
    return assemble(entries, path)
