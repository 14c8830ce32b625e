"""Adds rows to the plugin's own input tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.bus_keys import ROW_COLUMN, UNIT_COLUMN, mark, mark_units
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.tables.toolbox import wrap_merge_nets
from pp_inertia.common.checks import as_float
from pp_inertia.errors import Faults, InputError, listing


def new_rows(net: Net, name: str, size: int, columns: Mapping[str, Any], index: Sequence[int] | None) -> pd.DataFrame:
    """A frame of `size` rows from scalars and sequences, indexed so that it can follow the net's table."""
    check_net(net)
    labels = _new_index(Table(net, name, Faults()), size, index)
    cells = {}
    for column, values in columns.items():
        if not np.ndim(values):
            cells[column] = [as_float(values)] * size
        elif len(values) == size:
            cells[column] = [as_float(value) for value in values]
        else:
            raise InputError(f"{name}: {column} has {len(values)} values for {size} rows. Give one, or one per row.")
    return pd.DataFrame(cells, index=labels)


def _new_index(table: Table, size: int, index: Sequence[int] | None) -> pd.Index:
    taken = table.frame.index
    if index is None:
        first = int(taken.max()) + 1 if len(taken) else 0
        labels = pd.Index(np.arange(first, first + size))
    else:
        labels = pd.Index([as_float(label) for label in index], dtype=None if size else int)
    if labels.dtype.kind not in "iu" or len(labels) != size or not labels.is_unique or labels.isin(taken).any():
        raise InputError(
            f"{table.name}: index {listing(labels)} must give each new row a whole number that is not in use."
        )
    return labels


def append(
    net: Net, name: str, rows: pd.DataFrame, clean: Callable[[Table], Mapping[str, Any]], *, replace: bool = False
) -> None:
    """Check the rows with `clean`, which returns their typed columns, and only then change the net."""
    faults = Faults()
    table = Table.of_rows(net, rows, name, faults)
    position = table.bus_positions("bus", np.ones(len(rows), dtype=bool))
    columns = clean(table)
    faults.check()
    rows = rows.assign(**columns, bus=net["bus"].index.to_numpy()[position])
    rows[ROW_COLUMN] = mark(net, "bus", position)
    if "et" in columns:
        rows[UNIT_COLUMN] = mark_units(net, columns["et"], columns["element"])
    wrap_merge_nets()
    old = Table(net, name, faults).frame
    if replace or not len(old):
        net[name] = rows
    else:
        net[name] = concatenated(old, rows)


def concatenated(*frames: pd.DataFrame) -> pd.DataFrame:
    """Column by column, so that pandas has no say in the type of a column that is blank on one side."""

    def cells(frame: pd.DataFrame, column: str) -> np.ndarray:
        return np.asarray(frame[column]) if column in frame else np.full(len(frame), np.nan)

    columns = dict.fromkeys(column for frame in frames for column in frame)
    joined = {column: np.concatenate([cells(frame, column) for frame in frames]) for column in columns}
    return pd.DataFrame(joined, index=frames[0].index.append([frame.index for frame in frames[1:]]))
