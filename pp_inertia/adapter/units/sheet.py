"""The round trip of unit data: out to the user as read or assumed, and back into the net as corrected."""

import difflib

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.tables.names import Names, loosely
from pp_inertia.adapter.units.block_reader import unreadable
from pp_inertia.adapter.units.data import (
    CONTROL_COLUMNS,
    DATA_COLUMNS,
    DYNAMIC_COLUMNS,
    UNIT_TABLES,
    check_unit_data,
    read_units,
)
from pp_inertia.errors import Faults, InputError, rows_of, warn

Key = tuple[str, int]

# The second of each pair wins over the first.
_PAIRS = (("h_s", "inertia_mws", "inertia_origin"), ("droop_percent", "damping_mw_per_hz", "damping_origin"))
_COLUMNS = (*DATA_COLUMNS, *DYNAMIC_COLUMNS, *CONTROL_COLUMNS)
_DESCRIBING = ("et", "element", "name", "type", "bus", "sn_origin", "inertia_origin", "damping_origin", "xds_origin")


def unit_data(net: Net) -> pd.DataFrame:
    """The data of each unit as read or assumed, to correct and pass to `set_unit_data`.

    Of h_s and inertia_mws, and of droop_percent and damping_mw_per_hz, only the one that counts is filled in.
    A value that cannot be used is replaced here by the one that would be assumed without it.
    """
    check_net(net)
    frame = read_units(net, Faults()).frame(net["bus"].index).drop(columns="in_service")
    for relative, absolute, origin in _PAIRS:
        frame[absolute] = frame[absolute].where(frame[origin] == absolute)
        frame[relative] = frame[relative].where(~frame[origin].isin([absolute, "none", "stiff"]))
    # A condenser's rating, once given, no longer shows that it has no turbine.
    frame.loc[(frame["sn_origin"] == "max_q_mvar") & (frame["damping_origin"] == "none"), "damping_mw_per_hz"] = 0.0
    for column in (*DYNAMIC_COLUMNS, *CONTROL_COLUMNS):
        if cells := {(et, at): cell for et in UNIT_TABLES for at, cell in net[et].get(column, {}).items()}:
            frame[column] = [cells.get(key, np.nan) for key in zip(frame["et"], frame["element"], strict=True)]
    return frame


def set_unit_data(net: Net, units: pd.DataFrame) -> None:
    """Write unit data into the net's unit tables. After an error the net is unchanged.

    Each row names its unit by `et` and `element`, or by `name`. A blank cell leaves the net's value as it is.
    """
    check_net(net)
    if not isinstance(units, pd.DataFrame):
        raise InputError(f"Expected a DataFrame like that of unit_data(net), not {type(units).__name__}.")
    for column in units.columns.difference([*_DESCRIBING, *_COLUMNS], sort=False):
        close = difflib.get_close_matches(str(column), _COLUMNS, n=1, cutoff=0.6)
        raise InputError(
            f"units: the column {column!r} is not known. {f'Rename it to {close[0]}, or drop' if close else 'Drop'} it."
        )
    apply_unit_data(net, units if units.index.is_unique else units.reset_index(drop=True), "units")


def unit_names(net: Net) -> Names[Key]:
    tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
    keys = [(table.name, element) for table in tables for element in table.frame.index.tolist()]
    return Names([name for table in tables for name in table.texts("name")], keys)


def find_units(net: Net, rows: pd.DataFrame, source: str, faults: Faults) -> dict[object, Key]:
    """The unit of each row that names one. A name or bus beside an index must agree with it."""
    table, names, found = Table({"bus": net["bus"], source: rows}, source, faults), unit_names(net), {}
    problems: dict[tuple[str, str], list[object]] = {}
    cells = zip(
        rows.index, table.texts("et"), table.numbers("element"), table.texts("name"), table.numbers("bus"), strict=True
    )
    for row, et, element, name, bus in cells:
        outcome = _find_unit(net, names, et and loosely(et).replace(" ", "_"), element, name, bus)
        if isinstance(outcome[1], int):
            found[row] = (outcome[0], outcome[1])
        else:
            problems.setdefault((outcome[0], outcome[1]), []).append(row)
    for (cause, remedy), wrong in problems.items():
        faults.add(source, wrong, cause, remedy)
    return found


def _find_unit(
    net: Net, names: Names[Key], et: str | None, element: float, name: str | None, bus: float
) -> tuple[str, int | str]:
    """The unit's table and index, or a cause and a remedy."""
    stale = "The sheet is for another net or numbering: write it again, or delete that column"
    if et is not None and et not in UNIT_TABLES:
        return f"et {et!r} is no unit table", f"Use one of {', '.join(UNIT_TABLES)}"
    named = [key for key in names.find(name) if et in (None, key[0])] if name else []
    if et is not None and not np.isnan(element):
        if element not in net[et].index:
            return f"the element is not in net.{et}", "Name a unit that exists"
        key = (et, int(element))
        if name and key not in named and (named or not pd.isna(net[et].at[key[1], "name"])):
            return "the name is not that of the unit with this index", stale
    elif not name:
        return "no unit is named", "Enter et and element, or the unit's name"
    elif len(named) != 1:
        return f"{'several units are' if named else 'no unit is'} named {name!r}", "Enter et and element"
    else:
        key = named[0]
    if not np.isnan(bus) and bus != net[key[0]].at[key[1], "bus"]:
        return "the bus is not that of the unit", stale
    return key


def apply_unit_data(net: Net, rows: pd.DataFrame, source: str) -> None:
    if not rows.columns.isin(_COLUMNS).any():
        raise InputError(f"{source} has no unit data. Add one of the columns {', '.join(DATA_COLUMNS)}.")
    faults = Faults()
    table = Table({"bus": net["bus"], source: rows}, source, faults)
    found = find_units(net, rows, source, faults)
    data: dict[str, np.ndarray] = check_unit_data(table, np.ones(len(rows), dtype=bool))
    if "sn_mva" in rows:
        table.refuse(
            rows["sn_mva"].notna().to_numpy() & ~np.isfinite(data["sn_mva"]),
            "sn_mva is not a positive number",
            "Enter the rating",
        )
    for column in DYNAMIC_COLUMNS:
        data[column] = table.numbers(column)
        table.refuse((data[column] < 0) | np.isinf(data[column]), f"{column} is negative or infinite", "Correct it")
    for column in CONTROL_COLUMNS:
        data[column] = table.texts(column)
        for row, text in zip(rows.index, data[column], strict=True):
            if problem := unreadable(column, text):
                faults.add(source, [row], *problem)
    keys = pd.Series(found, dtype=object)
    faults.add(source, keys.index[keys.duplicated(keep=False)], "the same unit is listed twice", "Keep one row")
    faults.check()
    warn(
        f"{rows_of(source, rows.index[both])}: {absolute} is given too, so {relative} is not used."
        for relative, absolute, _ in _PAIRS
        if (both := ~np.isnan(data[relative]) & ~np.isnan(data[absolute])).any()
    )
    et, element = (
        (np.array(part) for part in zip(*found.values(), strict=True)) if found else (np.zeros(0), np.zeros(0))
    )
    overridden = {absolute: ~np.isnan(data[relative]) for relative, absolute, _ in _PAIRS}
    for name in np.unique(et).tolist():
        for column, values in data.items():
            # A corrected h_s would have no effect if the net's older inertia_mws stayed.
            change = (et == name) & (pd.notna(values) | (overridden.get(column, False) & (column in net[name])))
            if change.any():
                current = net[name][column] if column in net[name] else pd.Series(np.nan, net[name].index)
                current = current.astype(values.dtype if current.dtype.kind in "fiu" else object)
                current.loc[element[change]] = values[change]
                net[name][column] = current.infer_objects()
