"""The round trip of unit data: out to the user as read or assumed, and back into the net as corrected."""

import difflib
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.tables.names import Names, loosely
from pp_inertia.adapter.units.block_reader import unreadable
from pp_inertia.adapter.units.data import (
    CONTROL_COLUMNS,
    DATA_COLUMNS,
    DYNAMIC_COLUMNS,
    GOVERNOR,
    UNIT_TABLES,
    check_unit_data,
    governor_gains,
    read_units,
)
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import Faults, InputError, rows_of, warn

Key = tuple[str, int]
"""A unit's table, and its index there."""

_PAIRS = (("h_s", "inertia_mws", "inertia_origin"), ("droop_percent", "damping_mw_per_hz", "damping_origin"))
"""A quantity relative to the rating, its absolute form, which wins, and the column that says which was read."""
_COLUMNS = (*DATA_COLUMNS, *DYNAMIC_COLUMNS, *CONTROL_COLUMNS)
_DESCRIBING = ("et", "element", "name", "type", "bus", "sn_origin", "inertia_origin", "damping_origin", "xds_origin")
_SAME = 1e-6
"""Values that differ by less than this share have only been rounded by a sheet."""
_STALE = "The sheet is for another net or numbering: write it again, or delete that column"


class _NoSuchUnit(Exception):
    """A row names no single unit. The arguments are the cause and the remedy."""


def unit_data(net: Net) -> pd.DataFrame:
    """The data of each unit as read or assumed, to correct and pass to `set_unit_data`.

    Of h_s and inertia_mws, and of droop_percent and damping_mw_per_hz, only the one that counts is filled in.
    A value that cannot be used is replaced here by the one that would be assumed without it.

    Parameters
    ----------
    net : pandapowerNet
        The net whose units are read. It is not changed.

    Returns
    -------
    pandas.DataFrame
        A row for each gen, ext_grid, sgen, storage and motor, and for each load with inertia or damping.

        - `et`, `element`, `name`, `type`, `bus`: the unit's table, its index there, and what describes it.
        - `sn_mva`: the rating, in MVA.
        - `h_s`, `inertia_mws`: the inertia, in s on the rating or in MW·s.
        - `droop_percent`, `damping_mw_per_hz`: the response to frequency, as a droop in % or in MW/Hz. For a machine
          that pumps, it is the one that it has as a turbine.
        - `xds_pu`: the transient reactance, in pu on the rating.
        - `sn_origin`, `inertia_origin`, `damping_origin`, `xds_origin`: where each value came from.
        - Those columns of the full model that the net has, such as `xss_pu` and `governor`.

    Raises
    ------
    InputError
        If `net` is no pandapower net with buses.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> ppi.unit_data(ppi.three_region()).loc[0, ["et", "name", "inertia_origin"]].tolist()
    ['gen', 'G1', 'inertia_mws']
    """
    check_net(net)
    frame = read_units(net, Faults()).frame(net["bus"].index).drop(columns="in_service")
    for relative, absolute, origin in _PAIRS:
        frame[absolute] = frame[absolute].where(frame[origin] == absolute)
        frame[relative] = frame[relative].where(~frame[origin].isin([absolute, "none", "stiff"]))
    # A condenser's rating, once given, no longer shows that it has no turbine.
    frame.loc[(frame["sn_origin"] == "max_q_mvar") & (frame["damping_origin"] == "none"), "damping_mw_per_hz"] = 0.0
    for column in (*DYNAMIC_COLUMNS, *CONTROL_COLUMNS):
        cells = {(et, element): cell for et in UNIT_TABLES for element, cell in net[et].get(column, {}).items()}
        if cells:
            frame[column] = [cells.get(key, np.nan) for key in zip(frame["et"], frame["element"], strict=True)]
    return frame


def set_unit_data(net: Net, units: pd.DataFrame) -> None:
    """Write unit data into the net's unit tables.

    Parameters
    ----------
    net : pandapowerNet
        The net whose units are corrected.
    units : pandas.DataFrame
        Any of the rows and columns of `unit_data`, in its units, and any of the full model's columns. Each row names
        its unit by `et` and `element`, or by `name`. A blank cell leaves the net's value as it is.

    Raises
    ------
    InputError
        If a column is not known, a row names no single unit, a unit is listed twice, or a value is impossible.
        The net is then unchanged.

    Warns
    -----
    InertiaWarning
        If a row has both h_s and inertia_mws, or both droop_percent and damping_mw_per_hz. The second counts.

    Notes
    -----
    Writes the values into net.gen, net.ext_grid, net.sgen, net.storage, net.motor and net.load, and adds the columns
    that they lack. A new h_s or droop_percent clears the unit's older inertia_mws or damping_mw_per_hz. A droop
    that only repeats the unit's governor stays that governor's, so a new record brings its own.

    Examples
    --------
    >>> import pandas as pd
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> ppi.set_unit_data(net, pd.DataFrame({"name": ["G1"], "h_s": [4.0]}))
    >>> net.gen.loc[0, ["h_s", "inertia_mws"]].astype(float).tolist()
    [4.0, nan]
    """
    check_net(net)
    if not isinstance(units, pd.DataFrame):
        raise InputError(f"Expected a DataFrame like that of unit_data(net), not {type(units).__name__}.")
    unknown = units.columns.difference([*_DESCRIBING, *_COLUMNS], sort=False).tolist()
    if unknown:
        close = difflib.get_close_matches(str(unknown[0]), _COLUMNS, n=1)
        remedy = f"Rename it to {close[0]}, or drop it" if close else "Drop it"
        raise InputError(f"units: the column {unknown[0]!r} is not known. {remedy}.")
    if not units.index.is_unique:
        units = units.reset_index(drop=True)
    apply_unit_data(net, units, "units")


def unit_names(net: Net, ets: Sequence[str] = UNIT_TABLES) -> Names[Key]:
    tables = [Table(net, et, Faults()) for et in ets]
    keys = [(table.name, element) for table in tables for element in table.frame.index.tolist()]
    return Names([name for table in tables for name in table.texts("name")], keys)


def find_units(
    net: Net, rows: pd.DataFrame, source: str, faults: Faults, ets: Sequence[str] = UNIT_TABLES
) -> dict[object, Key]:
    """The unit of each row that names one. A name or bus beside an index must agree with it."""
    table = Table.of_rows(net, rows, source, faults)
    names = unit_names(net, ets)
    found: dict[object, Key] = {}
    problems: dict[tuple[str, ...], list[object]] = {}
    columns = (table.texts("et"), table.numbers("element"), table.texts("name"), table.numbers("bus"))
    for row, et, element, name, bus in zip(rows.index, *columns, strict=True):
        try:
            found[row] = _find_unit(net, ets, names, et, element, name, bus)
        except _NoSuchUnit as error:
            problems.setdefault(error.args, []).append(row)
    for (cause, remedy), wrong in problems.items():
        faults.add(source, wrong, cause, remedy)
    return found


def _find_unit(
    net: Net, ets: Sequence[str], names: Names[Key], et: str | None, element: float, name: str | None, bus: float
) -> Key:
    if et is not None:
        et = loosely(et).replace(" ", "_")
        if et not in ets:
            raise _NoSuchUnit(f"et {et!r} is no unit table", f"Use one of {', '.join(ets)}")
    named = [key for key in names.find(name) if et in (None, key[0])] if name else []
    if et is not None and not np.isnan(element):
        if element not in net[et].index:
            raise _NoSuchUnit(f"the element is not in net.{et}", "Name a unit that exists")
        index = int(element)
        # A name that no unit has is harmless beside a unit that has none.
        if name and (et, index) not in named and (named or not pd.isna(net[et].at[index, "name"])):
            raise _NoSuchUnit("the name is not that of the unit with this index", _STALE)
    elif not name:
        raise _NoSuchUnit("no unit is named", "Enter et and element, or the unit's name")
    elif not named:
        raise _NoSuchUnit(f"no unit is named {name!r}", "Enter et and element")
    elif len(named) > 1:
        raise _NoSuchUnit(f"several units are named {name!r}", "Enter et and element")
    else:
        et, index = named[0]
    if not np.isnan(bus) and bus != net[et].at[index, "bus"]:
        raise _NoSuchUnit("the bus is not that of the unit", _STALE)
    return et, index


def apply_unit_data(net: Net, rows: pd.DataFrame, source: str) -> None:
    """Check every row, and only then change the net. Messages call the rows by `source`."""
    if not rows.columns.isin(_COLUMNS).any():
        raise InputError(f"{source} has no unit data. Add one of the columns {', '.join(DATA_COLUMNS)}.")
    faults = Faults()
    found = find_units(net, rows, source, faults)
    data = _checked_columns(Table.of_rows(net, rows, source, faults))
    keys = pd.Series(found, dtype=object)
    faults.add(source, keys.index[keys.duplicated(keep=False)], "the same unit is listed twice", "Keep one row")
    faults.check()

    notes = []
    for relative, absolute, _ in _PAIRS:
        both = ~np.isnan(data[relative]) & ~np.isnan(data[absolute])
        if both.any():
            notes.append(f"{rows_of(source, rows.index[both])}: {absolute} is given too, so {relative} is not used.")
    stopped = _stopped_machines(net, list(found.values()), data)
    outdated = _keep_droops_with_records(net, list(found.values()), data)
    if stopped.any():
        data["governor"][stopped] = "none"
        notes.append(f"{rows_of(source, rows.index[stopped])}: the droop goes with the inertia. Enter it to keep it.")
    warn(notes)
    _write(net, list(found.values()), data)
    for et, element in outdated:
        net[et].loc[element, net[et].columns.intersection(_PAIRS[1][:2])] = np.nan


def _keep_droops_with_records(net: Net, keys: list[Key], data: dict[str, np.ndarray]) -> list[Key]:
    """Blank each droop in `data` that only repeats its unit's governor, so that it cannot outlive that record.

    Return the units that get another governor, and whose cells in the net hold no more than what the old one gave.
    """
    units = read_units(net, Faults())
    tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
    unit = np.array([units.position[key] for key in keys], int)
    never = np.zeros(len(units.et), dtype=bool)
    gains = [governor_gains(table, units.sn_mva[units.et == table.name], never) for table in tables]
    gain_pu = np.concatenate(gains)[unit]
    record = np.concatenate([table.texts("governor") for table in tables])[unit]
    stated_mw_per_hz = units.damping_mw_per_hz[unit]
    # Without a governor, a dyr file gives the swing model the machine's own damping.
    own_pu = np.concatenate([table.numbers("d_pu", 0.0) for table in tables])[unit].clip(min=0.0)
    given_mw_per_hz = np.where(gain_pu == 0, own_pu, gain_pu) * units.sn_mva[unit] / net["f_hz"]

    def unedited(column: str, present: Floats) -> Bools:
        return np.asarray(np.isnan(data[column]) | np.isclose(data[column], present, rtol=_SAME, atol=0.0))

    follows = (units.inertia_mws[unit] > 0) & np.isclose(stated_mw_per_hz, given_mw_per_hz, rtol=_SAME, atol=0.0)
    follows &= unedited("droop_percent", units.droop_percent[unit]) & unedited("damping_mw_per_hz", stated_mw_per_hz)
    follows &= ~_without_inertia(data)
    replaced = follows & pd.notna(data["governor"]) & (data["governor"] != record)
    repeated = replaced | (follows & (units.damping_origin[unit] == GOVERNOR))
    for column in _PAIRS[1][:2]:
        data[column][repeated] = np.nan
    return list(compress(keys, replaced))


def _without_inertia(data: dict[str, np.ndarray]) -> Bools:
    return np.asarray(np.where(np.isnan(data["inertia_mws"]), data["h_s"], data["inertia_mws"]) == 0)


def _stopped_machines(net: Net, keys: list[Key], data: dict[str, np.ndarray]) -> Bools:
    """The rows that take all inertia from a unit with a droop of its own, and say nothing of that droop."""
    units = read_units(net, Faults())
    unit = np.array([units.position[key] for key in keys], int)
    had_both = units.generating & (units.inertia_mws > 0) & np.isin(units.damping_origin, _PAIRS[1][:2])
    silent = np.isnan(data["droop_percent"]) & np.isnan(data["damping_mw_per_hz"]) & pd.isna(data["governor"])
    return np.asarray(had_both[unit] & (units.damping_mw_per_hz[unit] > 0) & _without_inertia(data) & silent)


def _checked_columns(table: Table) -> dict[str, np.ndarray]:
    data: dict[str, np.ndarray] = check_unit_data(table, np.ones(len(table), dtype=bool))
    if "sn_mva" in table.frame:
        wrong = table.frame["sn_mva"].notna().to_numpy() & ~np.isfinite(data["sn_mva"])
        table.refuse(wrong, "sn_mva is not a positive number", "Enter the rating")
    for column in DYNAMIC_COLUMNS:
        data[column] = table.numbers(column)
        table.refuse((data[column] < 0) | np.isinf(data[column]), f"{column} is negative or infinite", "Correct it")
    for column in CONTROL_COLUMNS:
        data[column] = table.texts(column)
        for row, text in zip(table.frame.index, data[column], strict=True):
            if problem := unreadable(column, text):
                table.faults.add(table.name, [row], *problem)
    return data


def _write(net: Net, keys: list[Key], data: dict[str, np.ndarray]) -> None:
    """`data` has a value or a blank for each key."""
    et = np.array([name for name, _ in keys], dtype=object)
    element = np.array([index for _, index in keys], dtype=int)
    # A corrected h_s would have no effect if the net's older inertia_mws stayed.
    superseded = {absolute: ~np.isnan(data[relative]) for relative, absolute, _ in _PAIRS}
    for name in sorted(set(et)):
        for column, values in data.items():
            changed: Bools = pd.notna(values)
            if column in superseded and column in net[name]:
                changed |= superseded[column]
            changed &= et == name
            if changed.any():
                _set_cells(net[name], column, element[changed], values[changed])


def _set_cells(frame: pd.DataFrame, column: str, rows: np.ndarray, values: np.ndarray) -> None:
    cells = frame[column] if column in frame else pd.Series(np.nan, frame.index)
    cells = cells.astype(values.dtype if cells.dtype.kind in "fiu" else object)
    cells.loc[rows] = values
    frame[column] = cells.infer_objects()
