"""Reads columns of pandapower tables as clean arrays, recording what cannot be read."""

from __future__ import annotations

import copy
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.common.checks import LARGEST, SMALLEST, as_float, positive
from pp_inertia.errors import Faults, InputError, listing

Net: TypeAlias = Any
"""A pandapowerNet. pandapower ships no type information."""

UNBOUNDED = ("sn_mva", "max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar")
"""In a table of units, a huge value in these stands for no limit."""
SMALLEST_XDS_PU = 1e-15
"""A smaller reactance reads as zero, since it would drown those of the lines in rounding."""

_NUMBERED_TABLES = ("bus", "gen", "sgen", "ext_grid", "storage", "motor", "load", "inertia_offer", "inertia_event")


def check_net(net: Net) -> None:
    """Refuse what is not a pandapower net with buses."""
    if not isinstance(net, dict) or not isinstance(net.get("bus"), pd.DataFrame):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}. To read a file, use load_grid(path).")
    if net["bus"].empty:
        raise InputError("The net has no buses.")
    for name in ("f_hz", "sn_mva"):
        value = net.get(name)
        if isinstance(value, int | float) and 0 < value < np.inf:
            positive(f"net.{name}", value)
    for name in _NUMBERED_TABLES:
        table = net.get(name)
        if isinstance(table, pd.DataFrame) and len(table) and table.index.inferred_type != "integer":
            raise InputError(
                f"The index of net.{name} is not made of whole numbers. Number its rows, as pandapower does."
            )
    if not net["bus"].index.is_unique:
        twice = net["bus"].index[net["bus"].index.duplicated()]
        raise InputError(f"bus rows {listing(twice)}: the index occurs twice. Give every bus its own index.")


def check_base_value(name: str, value: Any) -> None:
    """The net's `f_hz` or `sn_mva`, before it is used. A net can be loaded and saved without them."""
    if not (isinstance(value, Real) and 0 < float(as_float(value)) < np.inf):
        raise InputError(f"net.{name} is {value!r}. Set it to a positive number.")


class Table:
    """One table of a net; an absent table is an empty one, and an absent column is all blank."""

    def __init__(self, net: Net, name: str, faults: Faults) -> None:
        frame = net.get(name)
        self.frame: pd.DataFrame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        self.name = name
        self.faults = faults
        self.buses = net["bus"].index

    @classmethod
    def of_rows(cls, net: Net, rows: pd.DataFrame, name: str, faults: Faults) -> Table:
        """Rows that are not in the net, but refer to its buses. Faults call them by `name`."""
        return cls({"bus": net["bus"], name: rows}, name, faults)

    def quiet(self) -> Table:
        """The same, to read again what has had its faults recorded."""
        quiet = copy.copy(self)
        quiet.faults = Faults()
        return quiet

    def __len__(self) -> int:
        return len(self.frame)

    def refuse(self, rows: Bools, cause: str, remedy: str) -> None:
        if rows.any():
            self.faults.add(self.name, self.frame.index[rows], cause, remedy)

    def numbers(self, column: str, blank: float = np.nan) -> Floats:
        """What is next to zero reads as zero. A finite number beyond range is a fault in a row that is in service."""
        if column not in self.frame or not len(self):
            return np.full(len(self), blank)
        values = self._within_range(column, self._floats(column))
        smallest = SMALLEST_XDS_PU if column == "xds_pu" else SMALLEST
        values = np.where(np.abs(values) < smallest, 0.0, values)
        return np.where(np.isnan(values), blank, values)

    def _floats(self, column: str) -> Floats:
        cells = self.frame[column]
        try:
            values: Floats = cells.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError, OverflowError):
            cells = _within_floats(cells)
            cells = cells.where(cells.notna() & (cells.astype(str) != ""))
            values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
            wrong = np.isnan(values) & cells.notna().to_numpy()
            self.refuse(wrong, f"{column} is not a number ({listing(map(repr, cells[wrong]), 3)})", "Enter a number")
        return values

    def _within_range(self, column: str, values: Floats) -> Floats:
        huge = np.isfinite(values) & (np.abs(values) > LARGEST)
        if not huge.any() or (column in UNBOUNDED and self.name != "trafo"):
            return values
        wrong = huge
        if "in_service" in self.frame:
            wrong = huge & ~self.frame["in_service"].isin([False]).to_numpy()
        self.refuse(wrong, f"{column} is beyond ±{LARGEST:g}", "Check the value and its unit")
        return np.where(huge, np.sign(values) * LARGEST, values)

    def flags(self, column: str, *, absent: bool, blank: bool | None = None) -> Bools:
        """A column of True and False. A blank cell is a fault unless `blank` says what it means."""
        if column not in self.frame or not len(self):
            return np.full(len(self), absent)
        cells = self.frame[column]
        if cells.dtype == bool:
            return np.array(cells)
        cells = cells.astype(object)
        if blank is not None:
            cells = cells.where(cells.notna(), blank)
        known = cells.isin([True, False]).to_numpy()
        self.refuse(~known, f"{column} is neither True nor False", "Set it to one of the two")
        return np.array(cells.where(known, False), dtype=bool)

    def texts(self, column: str) -> Labels:
        """Strings, and None for blank cells. A whole number reads as 7, not 7.0."""
        cells = self.frame[column].tolist() if column in self.frame else [None] * len(self)
        return np.array([as_text(cell) for cell in cells], dtype=object)

    def bus_positions(self, column: str, matters: Bools) -> Ints:
        """Where each row's bus is in net.bus, or −1. A missing bus is a fault in the rows that matter."""
        if not len(self):
            return np.zeros(0, dtype=int)
        labels = self.frame[column] if column in self.frame else pd.Series(np.nan, self.frame.index)
        if labels.dtype == object:
            labels = _within_floats(labels)
        # pandapower's bus columns are unsigned, and pandas is slow to look up another type than the index's.
        keys = labels.to_numpy(np.int64) if labels.dtype == np.uint32 else labels
        position: Ints = self.buses.get_indexer(keys)
        wrong = (position < 0) & matters
        if wrong.any():
            cause = f"{column} {listing(labels[wrong].unique())} is not in net.bus"
            self.refuse(wrong, cause, "Name a bus that exists, or drop the row")
        return position


def _within_floats(cells: pd.Series) -> pd.Series:
    return pd.Series([as_float(cell) for cell in cells], cells.index, object)


def as_text(cell: object) -> str | None:
    if isinstance(cell, str):
        return cell if cell.strip() else None
    if cell is None or pd.isna(cell) is True:
        return None
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
