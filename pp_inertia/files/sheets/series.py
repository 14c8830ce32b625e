"""Reads a sheet with a row for each time and a column for each unit or offer."""

from collections.abc import Callable
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import as_text
from pp_inertia.common.extras import require
from pp_inertia.errors import InputError, warn
from pp_inertia.files.sheets.buses import whole_number
from pp_inertia.files.sheets.cells import read_cells
from pp_inertia.files.sheets.sheet import FLAGS, SheetReader, squash
from pp_inertia.files.sheets.times import parse_times

_TIME_HEADERS = ("time", "timestamp", "datetime", "date", "period", "start", "hour", "timeutc", "snapshot")


def read_series(
    path: Path,
    kind: str,
    known: Callable[[str], bool],
    *,
    dayfirst: bool | None,
    decimal: str | None,
    encoding: str | None,
) -> pd.DataFrame:
    """`kind` is the table's argument name, and `known` says whether a header names a unit or an offer."""
    if path.suffix.lower() == ".parquet":
        require("pyarrow", "parquet", f"Reading {path}")
        try:
            return pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error}") from error

    def score(cells: list[Any]) -> int:
        timed = len(cells) > 1 and any(squash(cell) in _TIME_HEADERS for cell in cells)
        return 1000 * timed + sum(known(cell) for cell in cells if isinstance(cell, str)) * (len(cells) > 1)

    cells = read_cells(path, kind, score, "a header: time, then the name of each unit or offer", encoding)
    reader, header = SheetReader(cells, decimal), cells.header
    clock = [at for at, cell in enumerate(header) if squash(cell) in _TIME_HEADERS and not known(str(cell))] or [0]
    stamps = reader.column(clock[0])
    if len(clock) > 1:  # a date column and a time column
        stamps = [_join(day, hour) for day, hour in zip(stamps, reader.column(clock[1]), strict=True)]
    used = [
        at for at in range(len(header)) if at not in clock[:2] and (header[at] is not None or any(reader.column(at)))
    ]
    # A column of remarks names nothing and holds no digit; anything else that is unknown is refused later.
    remarks = [at for at in used if not known(str(header[at])) and not any(map(_is_value, reader.column(at)))]
    warn(f"{cells.source}: the column {header[at]!r} is not used." for at in remarks)
    used = [at for at in used if at not in remarks]
    if kind == "in_service":
        values = {at: np.array(reader.flags(at, blank=None), dtype=float) for at in used}
    else:
        values = reader.numbers(dict.fromkeys(used, "money" if "price" in kind else "number"), one_column=True)
    reader.faults.check()
    numbered = [whole_number(as_text(stamp) or "") for stamp in stamps[:1] + stamps[-1:]]
    if all(number is not None and number < 10**7 for number in numbered):
        index = pd.Index([whole_number(as_text(stamp) or "") for stamp in stamps])
    else:
        index = parse_times(stamps, reader.index, cells.source, dayfirst)
    return pd.DataFrame(values, index).set_axis([as_text(header[at]) or "" for at in used], axis=1)


def _is_value(cell: Any) -> bool:
    return str(cell).casefold() in FLAGS or any(map(str.isdigit, str(cell)))


def _join(day: Any, hour: Any) -> str:
    day = day.date().isoformat() if isinstance(day, datetime) else day
    return f"{day} {hour.isoformat() if isinstance(hour, time) else hour}"
