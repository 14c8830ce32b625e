"""Ties the rows of a units sheet to the net's units where the sheet has its own names and bus numbers."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.names import loosely
from pp_inertia.adapter.tables.numbering import COLUMN
from pp_inertia.adapter.units.data import DATA_COLUMNS
from pp_inertia.adapter.units.sheet import Key, find_units, unit_names
from pp_inertia.errors import Faults, count, warn
from pp_inertia.files.sheets.buses import whole_number
from pp_inertia.files.sheets.headers import option, unit_in

LARGEST_MVA = 5000.0
"""No generating unit is larger, so a rating above this that has no unit is likely in kVA."""


def unit_rows(net: Net, sheet: pd.DataFrame, source: str, rating: str) -> tuple[pd.DataFrame, dict[Key, str]]:
    """The rows for `apply_unit_data`, and new names for units that had none. `rating` is the header of sn_mva."""
    rows, faults = sheet.drop(columns=["bus", "bus_index", "bus_name", "max_p_mw"], errors="ignore"), Faults()
    column = next((name for name in ("bus_index", "bus", "bus_name") if name in sheet), None)
    said = sheet[column].map(_plain) if column else pd.Series(None, sheet.index, object)
    buses = Table(net, "bus", faults)
    numberings = [pd.Series(net["bus"].index.astype(str), net["bus"].index)] * (column != "bus_name")
    for name in {"bus": (COLUMN, "id", "name"), "bus_name": ("name",)}.get(column or "", ()):
        numberings.append(pd.Series([_plain(text) for text in buses.texts(name)], net["bus"].index, object))

    rows, known = rows.reindex(columns=rows.columns.union(["et", "element", "name"], sort=False)), unit_names(net)
    lost = sheet.index[
        rows["element"].isna() & said.notna() & ~rows["name"].map(lambda name: bool(known.find(str(name))))
    ]
    matches = [_by_bus(net, sheet.loc[lost], said[lost], numbering) for numbering in numberings] if len(lost) else []
    matches = [match for match in matches if len(match) == len(lost)]
    matched = matches[0] if matches and all(match == matches[0] for match in matches) else {}
    rows = rows.astype({"et": object})
    for row, key in matched.items():
        rows.loc[row, ["et", "element"]] = key
    for row, (et, element) in find_units(net, rows, source, faults).items():
        home = net[et].at[element, "bus"]
        if not pd.isna(said[row]) and all(numbering.get(home) != said[row] for numbering in numberings):
            faults.add(
                source,
                [row],
                "the bus is not that of the unit",
                "The sheet is for another net or numbering: write it again, or delete that column",
            )
        if et != "ext_grid" and "sn_mva" in rows and rows.at[row, "sn_mva"] > LARGEST_MVA and not unit_in(rating):
            choice = f"Pass {option(rating, 'rating (kVA)')}, or put MVA into the header"
            faults.add(source, [row], f"{rating} is too large for MVA, and may be in kVA", choice)
    faults.check()
    if "sn_mva" in rows and "h_s" in rows:  # Published tables give 0 for all that a unit without inertia lacks.
        rows["sn_mva"] = rows["sn_mva"].mask((rows["sn_mva"] == 0) & (rows["h_s"] == 0))
    if matched:
        warn(
            [
                f"{source}: {count(len(matched), 'unit')} with no name in the net were found by bus and size, "
                "equal ones in the order of their rows, and got the sheet's names."
            ]
        )
    return rows, {key: text for row, key in matched.items() if (text := as_text(rows.at[row, "name"]))}


def _plain(text: str | None) -> str | None:
    if text is None:
        return None
    return loosely(text) if (number := whole_number(text)) is None else str(number)


def _by_bus(net: Net, rows: pd.DataFrame, said: pd.Series, numbering: pd.Series) -> dict[object, Key]:
    """Rows and unnamed units match if they are equally many at a bus and size, and the rows' data do not differ."""
    units: dict[tuple[str, float], list[Key]] = {}
    for et in ("ext_grid", "gen", "sgen", "storage"):
        table = Table(net, et, Faults())
        sizes = table.numbers("max_p_mw", 0.0).round(3) * ("max_p_mw" in rows)
        for element, name, bus, size in zip(
            table.frame.index, table.texts("name"), table.frame["bus"], sizes, strict=True
        ):
            if name is None:
                units.setdefault((numbering.get(bus), size), []).append((et, element))
    matched: dict[object, Key] = {}
    for place, group in rows.groupby([said, np.round(rows.get("max_p_mw", said.isna() * 0.0).fillna(0.0), 3)]):
        if len(units.get(place, ())) == len(group) and len(group.filter(DATA_COLUMNS).drop_duplicates()) == 1:
            matched.update(zip(group.index, units[place], strict=True))
    return matched
