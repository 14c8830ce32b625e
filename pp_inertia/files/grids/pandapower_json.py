"""Decodes pandapower's JSON without trusting it.

pandapower's own decoder imports any module and reads any path that a file names. This one builds tables and plain
numbers only. Every other object stays the dict that it is in the file, and so is written back unchanged.
"""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError
from pp_inertia.files.disk import MOST_ROWS
from pp_inertia.files.grids.source import Source, assemble, is_object

MOST_DEPTH = 64
"""Levels of nesting. More would admit stranger objects, and bring the recursive decoding nearer to Python's limit."""
_DTYPES = re.compile(r"(u?int|U?Int)(8|16|32|64)|[Ff]loat(32|64)|bool|boolean|string|category")


def parse(text: str, where: str) -> Any:
    """Plain JSON, within the limit of depth. `where` names the text in errors."""
    too_deep = f"{where} is nested deeper than the limit of {MOST_DEPTH} levels."
    try:
        document = json.loads(text)
    except RecursionError:
        raise InputError(too_deep) from None
    except json.JSONDecodeError as error:
        if error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated"):
            cause = "ends in the middle of its JSON, so it is truncated"
        else:
            cause = f"is not JSON ({error.msg}, line {error.lineno})"
        raise InputError(f"{where} {cause}. Save the net again with pandapower.to_json.") from error
    except ValueError as error:
        raise InputError(f"{where} holds a number that cannot be read ({error}).") from error
    if _is_too_deep(document):
        raise InputError(too_deep)
    return document


def _is_too_deep(document: Any) -> bool:
    containers = [document] if isinstance(document, dict | list) else []
    for _ in range(MOST_DEPTH):
        contents = (container.values() if isinstance(container, dict) else container for container in containers)
        containers = [item for items in contents for item in items if type(item) in (dict, list)]
        if not containers:
            return False
    return True


def read(source: Source) -> Net:
    return assemble(net_entries(source.text, source.path), source.path)


def net_entries(text: str, path: Path) -> dict[str, Any]:
    """The entries of the net in a file, with tables as DataFrames."""
    document = parse(text, str(path))
    if is_object(document) and document["_class"] == "pandapowerNet":
        document = document.get("_object")
        if isinstance(document, str):
            document = parse(document, str(path))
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
    try:
        return _decode_object(value, where)
    except InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{where} is damaged ({error!r}). Save the net again with pandapower.to_json.") from error


def _decode_object(encoded: dict[str, Any], where: str) -> Any:
    """A flat table or a numpy scalar. Any other object stays as it is."""
    module = str(encoded["_module"])
    class_name = str(encoded["_class"])
    content = encoded.get("_object")
    is_frame = class_name == "DataFrame" and module.split(".")[0] == "pandas"
    has_levels = encoded.get("is_multiindex") or encoded.get("is_multicolumn")
    if is_frame and not has_levels:
        if isinstance(content, str):
            content = parse(content, where)
        return _table(encoded, content, where)
    if module == "numpy":
        if re.fullmatch(r"float\d*", class_name):
            return float(str(content))
        if re.fullmatch(r"u?int\d*", class_name):
            return int(str(content))
        if class_name in ("bool", "bool_"):
            return str(content).lower() == "true"
    return encoded


def _table(encoded: dict[str, Any], content: Any, where: str) -> pd.DataFrame:
    if max(map(len, content.values()), default=0) > MOST_ROWS:
        raise InputError(f"{where} has more than the limit of {MOST_ROWS:,} rows.")
    dtypes = encoded["dtype"] if isinstance(encoded.get("dtype"), dict) else {}
    if encoded.get("orient") == "split" and content["data"] == content["index"] == []:
        frame = _empty_frame(content["columns"], dtypes)
    else:
        frame = _frame_of_rows(content) if encoded.get("orient") == "split" else _frame_of_columns(content)
        _check_unique(frame.columns)
        frame = pd.DataFrame({name: _cast(cells, dtypes.get(name)) for name, cells in frame.items()}, frame.index)
    frame.index.name = encoded.get("index_name")
    frame.columns.name = encoded.get("column_name")
    return frame


def _check_unique(columns: Collection[object]) -> None:
    if len(set(columns)) < len(columns):
        raise ValueError("a column occurs twice")


def _empty_frame(columns: list[str], dtypes: dict[str, object]) -> pd.DataFrame:
    """Most tables of a net are empty, and casting their columns one by one would take most of the time."""
    _check_unique(columns)
    no_cells = {name: _no_cells(str(dtypes.get(name))) for name in columns}
    return pd.DataFrame(no_cells, pd.Index([], np.int64), copy=True)


@lru_cache(maxsize=64)
def _no_cells(dtype: str) -> Any:
    return _cast(pd.Series([], dtype=object), dtype).values


def _frame_of_rows(content: Any) -> pd.DataFrame:
    if any(len(row) != len(content["columns"]) for row in content["data"]):
        raise ValueError("a row does not have one cell for each column")
    return pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)


def _frame_of_columns(content: Any) -> pd.DataFrame:
    """Here the labels of the rows are JSON keys, and so whole numbers come as text."""
    frame = pd.DataFrame(content, dtype=object)
    if all(re.fullmatch(r"-?\d+", str(label)) for label in frame.index):
        frame.index = frame.index.astype(np.int64)
    return frame


def _cast(cells: pd.Series, dtype: object) -> pd.Series:
    """Cells that do not fit their column's type stay as they are, so that the checks can name their rows."""
    if dtype == "object":
        return cells
    with suppress(OverflowError, TypeError, ValueError):
        if str(dtype).startswith("datetime64"):
            return pd.to_datetime(cells, unit="ms")
        if isinstance(dtype, str) and _DTYPES.fullmatch(dtype):
            cast = cells.astype(dtype)
            may_lose_values = dtype == "bool" or dtype.startswith(("int", "uint"))
            if not may_lose_values or (cast == cells).all():
                return cast
    return cells.infer_objects()
