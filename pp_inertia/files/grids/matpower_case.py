"""A MATPOWER case as checked tables, with rows counted from 1 as in MATLAB."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.errors import Faults, InputError, count, listing
from pp_inertia.files.disk import MOST_ROWS

# The types of bus
PQ = 1
PV = 2
REFERENCE = 3
ISOLATED = 4

# The leading columns, in MATPOWER's order. Those marked ? are limits or unused, and need not be finite.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area? Vm? Va baseKV zone? Vmax? Vmin?",
    "gen": "bus Pg Qg Qmax? Qmin? Vg mBase? status Pmax? Pmin?",
    "branch": "fbus tbus r x b rateA? rateB? rateC? ratio angle status",
    "dcline": "fbus tbus status Pf Pt? Qf? Qt? Vf Vt Pmin? Pmax? QminF? QmaxF? QminT? QmaxT? loss0 loss1",
}
_BUS_COLUMNS = ("bus", "fbus", "tbus")
# The fields that hold a text for each row, with the table and the column that they go to.
_TEXTS = {
    "bus_name": ("bus", "name"),
    "gen_name": ("gen", "name"),
    "genfuel": ("gen", "fuel"),
    "gentype": ("gen", "kind"),
    "branch_name": ("branch", "name"),
}
FIELDS = ("baseMVA", *_COLUMNS, *_TEXTS, "gencost")


@dataclass(frozen=True, eq=False)
class Case:
    """In all tables but `bus`, the column `on` says that a row and its buses are in service."""

    base_mva: float
    bus: pd.DataFrame
    """By bus number."""
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame


def checked_case(fields: dict[str, Any], path: Path) -> Case:
    _check_complete(fields, path)
    base_mva = _base_mva(fields["baseMVA"], path)
    tables = {name: _table(fields.get(name, []), name, path) for name in _COLUMNS}
    for field, (name, column) in _TEXTS.items():
        tables[name][column] = _texts(fields.get(field, []), len(tables[name]), f"{path}: mpc.{field}", name)
    try:
        _faults(tables).check()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bus = tables.pop("bus")
    bus.index = pd.Index(bus["bus_i"].to_numpy(dtype=np.int64))
    isolated = bus.index[bus["type"] == ISOLATED]
    for name, table in tables.items():
        ends = table.columns.intersection(_BUS_COLUMNS)
        table[ends] = table[ends].astype(np.int64)
        switched_on = table["status"] != 0 if name == "branch" else table["status"] > 0
        table["on"] = switched_on & ~table[ends].isin(isolated).any(axis=1)
    return Case(base_mva, bus, **tables)


def _check_complete(fields: dict[str, Any], path: Path) -> None:
    for name in ("bus", "gen", "branch", "baseMVA"):
        if name not in fields:
            missing = f"complete table mpc.{name}" if name in _COLUMNS else f"mpc.{name}"
            raise InputError(
                f"{path} has no {missing}: it is truncated, or no MATPOWER case. "
                "Name a case file, as savecase writes it."
            )


def _base_mva(value: Any, path: Path) -> float:
    base = np.ravel(value)
    if base.size != 1 or base.dtype.kind not in "fiu" or not 0 < base[0] < np.inf:
        raise InputError(f"{path}: mpc.baseMVA is no positive number. Enter the system base, usually 100.")
    return float(base[0])


def _table(value: Any, name: str, path: Path) -> pd.DataFrame:
    columns = _COLUMNS[name].replace("?", "").split()
    cells = np.atleast_2d(value)
    if cells.size == 0 and name != "bus":
        cells = np.empty((0, len(columns)))
    if cells.ndim != 2 or cells.dtype.kind not in "fiuc" or cells.shape[1] < len(columns):
        raise InputError(
            f"{path}: mpc.{name} is no table of numbers with at least {len(columns)} columns. "
            f"Give each row {', '.join(columns)}."
        )
    if len(cells) > MOST_ROWS:
        raise InputError(f"{path}: mpc.{name} has more than the limit of {MOST_ROWS:,} rows.")
    numbers = cells.real[:, : len(columns)].astype(float)
    return pd.DataFrame(numbers, np.arange(len(cells)) + 1, columns)


def _texts(value: Any, size: int, where: str, table: str) -> list[str | None]:
    """One for each row, from a row or column of texts, or from the first of several columns."""
    rows = [value] if isinstance(value, str | float | int) else list(value)
    if len(rows) == 1 and size != 1 and isinstance(rows[0], list | tuple):
        rows = list(rows[0])
    if rows and len(rows) != size:
        raise InputError(
            f"{where} has {count(len(rows), 'entry', 'entries')} for {size} rows of mpc.{table}. Give one each."
        )
    if not rows:
        return [None] * size
    return [_first_text(row) for row in rows]


def _first_text(row: Any) -> str | None:
    cells = np.ravel(row).tolist()
    if not cells:
        return None
    if isinstance(cells[0], float):
        return f"{cells[0]:.15g}"
    return str(cells[0]).strip() or None


def _faults(tables: dict[str, pd.DataFrame]) -> Faults:
    faults = Faults()
    number = tables["bus"]["bus_i"]

    def refuse(name: str, wrong: pd.Series, cause: str, remedy: str) -> None:
        faults.add(f"mpc.{name}", wrong.index[wrong], cause, remedy)

    for name, table in tables.items():
        for column in _COLUMNS[name].split():
            if column in _BUS_COLUMNS:
                unknown = ~table[column].isin(number)
                buses = listing(f"{bus:.15g}" for bus in table[column][unknown].unique())
                refuse(name, unknown, f"there is no bus {buses} in mpc.bus", f"Correct {column}, or add the bus")
            elif not column.endswith("?"):
                refuse(name, ~np.isfinite(table[column]), f"{column} is NaN or infinite", "Enter a number")
    whole = number.between(1, 2**32 - 1) & (number == number.round())
    refuse("bus", ~whole, "the bus number is no whole number from 1 to 4,294,967,295", "Renumber the bus")
    refuse("bus", number.duplicated(keep=False), "a bus number occurs twice", "Give every bus its own number")
    refuse("bus", ~tables["bus"]["type"].isin([PQ, PV, REFERENCE, ISOLATED]), "type is unknown", "Enter 1, 2, 3 or 4")
    refuse("bus", tables["bus"]["baseKV"] < 0, "baseKV is negative", "Enter the base voltage, or 0")
    refuse("branch", tables["branch"]["ratio"] < 0, "ratio is negative", "Enter the tap ratio, or 0 for a line")
    refuse("dcline", tables["dcline"]["loss1"] >= 1, "loss1 is 1 or more", "Enter the loss in MW per MW sent")
    return faults
