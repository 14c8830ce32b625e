"""Decodes pandapower's JSON without trusting it.

pandapower's own decoder imports any module and reads any path that a file names. This one builds tables and plain
numbers only. Every other object stays the dict that it is in the file, and so is written back unchanged.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS
from pp_inertia.files.grids.source import Source, assemble, is_object

MOST_DEPTH = 64
_DTYPES = re.compile(r"(u?int|U?Int)(8|16|32|64)|[Ff]loat(32|64)|bool|boolean|string|category")


def parse(text: str, where: str) -> Any:
    try:
        document = json.loads(text)
    except RecursionError:
        document = None
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = (
            "ends in the middle of its JSON, so it is truncated"
            if cut
            else f"is not JSON ({error.msg}, line {error.lineno})"
        )
        raise InputError(f"{where} {cause}. Save the net again with pandapower.to_json.") from error
    except ValueError as error:
        raise InputError(f"{where} holds a number that cannot be read ({error}).") from error
    else:
        level = [document]
        for _ in range(MOST_DEPTH):
            inner = (
                item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)
            )
            if not (level := [item for items in inner for item in items if type(item) in (dict, list)]):
                return document
    raise InputError(f"{where} is nested deeper than the limit of {MOST_DEPTH} levels.")


def read(source: Source) -> Net:
    return assemble(net_entries(source.text, source.path), source.path)


def net_entries(text: str, path: Path) -> dict[str, Any]:
    """The entries of the net in a file, with tables as DataFrames."""
    document = parse(text, str(path))
    if is_object(document) and document["_class"] == "pandapowerNet":
        document = document.get("_object")
        document = parse(document, str(path)) if isinstance(document, str) else document
    if not isinstance(document, dict) or not is_object(document.get("bus")):
        raise InputError(
            f"{path} is JSON, but no pandapower net: it has no bus table. Save a net with pandapower.to_json."
        )
    return {key: _decode(value, f"{path}: table {key}") for key, value in document.items() if not key.startswith("_")}


def _decode(value: Any, where: str) -> Any:
    if isinstance(value, list):
        return [_decode(item, where) for item in value]
    if not isinstance(value, dict):
        return value
    if not is_object(value):
        return {key: _decode(item, where) for key, item in value.items()}
    module, kind, content = str(value["_module"]), str(value["_class"]), value.get("_object")
    try:
        if (
            kind == "DataFrame"
            and module.split(".")[0] == "pandas"
            and not (value.get("is_multiindex") or value.get("is_multicolumn"))
        ):
            return _table(value, parse(content, where) if isinstance(content, str) else content, where)
        if module == "numpy" and re.fullmatch(r"(u?int|float)\d*", kind):
            return float(str(content)) if kind.startswith("float") else int(str(content))
        if module == "numpy" and kind in ("bool", "bool_"):
            return str(content).lower() == "true"
    except InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{where} is damaged ({error!r}). Save the net again with pandapower.to_json.") from error
    return value


def _table(marker: dict[str, Any], content: Any, where: str) -> pd.DataFrame:
    split = marker.get("orient", "columns") == "split"
    if max(map(len, content.values()), default=0) > MOST_ROWS:
        raise InputError(f"{where} has more than the limit of {MOST_ROWS:,} rows.")
    if split:
        if any(len(row) != len(content["columns"]) for row in content["data"]):
            raise ValueError("a row does not have one cell for each column")
        frame = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        frame = pd.DataFrame(content, dtype=object)
    if frame.index.empty or (not split and all(re.fullmatch(r"-?\d+", str(label)) for label in frame.index)):
        frame.index = frame.index.astype(np.int64)
    if not frame.columns.is_unique:
        raise ValueError("a column occurs twice")
    dtypes = marker["dtype"] if isinstance(marker.get("dtype"), dict) else {}
    frame = pd.DataFrame({name: _cast(cells, dtypes.get(name)) for name, cells in frame.items()}, frame.index)
    return frame.rename_axis(index=marker.get("index_name"), columns=marker.get("column_name"))


def _cast(cells: pd.Series, dtype: object) -> pd.Series:
    """Cells that do not fit their column's type stay as they are, so that the checks can name their rows."""
    if dtype == "object":
        return cells
    try:
        if str(dtype).startswith("datetime64"):
            return pd.to_datetime(cells, unit="ms")
        if isinstance(dtype, str) and _DTYPES.fullmatch(dtype):
            cast = cells.astype(dtype)
            if not dtype.startswith(("int", "uint", "bool")) or dtype == "boolean" or (cast == cells).all():
                return cast
    except (OverflowError, TypeError, ValueError):
        pass
    return cells.infer_objects()
