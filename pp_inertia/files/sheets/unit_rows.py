"""Ties the rows of a units sheet to the net's units where the sheet has its own names and bus numbers."""

import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.names import loosely
from pp_inertia.adapter.tables.numbering import COLUMN
from pp_inertia.adapter.units.data import DATA_COLUMNS
from pp_inertia.adapter.units.sheet import Key, find_units, unit_names
from pp_inertia.errors import Faults, count, warn
from pp_inertia.files.sheets.buses import BUS_COLUMNS
from pp_inertia.files.sheets.headers import option, unit_in
from pp_inertia.files.sheets.numbers import whole_number

LARGEST_MVA = 5000.0
"""No generating unit is larger, so a rating above this that has no unit is likely in kVA."""
SIZE_DECIMALS = 3
"""To which max_p_mw must agree. More tell closer sizes apart, but miss those that a sheet has rounded."""


def unit_rows(net: Net, sheet: pd.DataFrame, source: str, rating: str) -> tuple[pd.DataFrame, dict[Key, str]]:
    """The rows for `apply_unit_data`, and new names for units that had none. `rating` is the header of sn_mva."""
    faults = Faults()
    bus_column = next((name for name in ("bus_index", "bus", "bus_name") if name in sheet), None)
    stated_bus = sheet[bus_column].map(_bus_label) if bus_column else pd.Series(None, sheet.index, object)
    numberings = _numberings(net, bus_column, faults)
    rows = sheet.drop(columns=[*BUS_COLUMNS, "max_p_mw"], errors="ignore")
    rows = rows.reindex(columns=rows.columns.union(["et", "element", "name"], sort=False)).astype({"et": object})

    names = unit_names(net)
    has_known_name = rows["name"].map(lambda name: bool(names.find(str(name))))
    unplaced = sheet.index[rows["element"].isna() & stated_bus.notna() & ~has_known_name]
    matched = _match_unnamed(net, sheet.loc[unplaced], stated_bus[unplaced], numberings)
    for row, key in matched.items():
        rows.loc[row, ["et", "element"]] = key

    rating_has_no_unit = "sn_mva" in rows and not unit_in(rating)
    for row, (et, element) in find_units(net, rows, source, faults).items():
        bus = net[et].at[element, "bus"]
        if pd.notna(stated_bus[row]) and all(numbering.get(bus) != stated_bus[row] for numbering in numberings):
            remedy = "The sheet is for another net or numbering: write it again, or delete that column"
            faults.add(source, [row], "the bus is not that of the unit", remedy)
        if rating_has_no_unit and et != "ext_grid" and rows.at[row, "sn_mva"] > LARGEST_MVA:
            remedy = f"Pass {option(rating, 'rating (kVA)')}, or put MVA into the header"
            faults.add(source, [row], f"{rating} is too large for MVA, and may be in kVA", remedy)
    faults.check()
    if "sn_mva" in rows and "h_s" in rows:  # Published tables give 0 for all that a unit without inertia lacks.
        rows["sn_mva"] = rows["sn_mva"].mask((rows["sn_mva"] == 0) & (rows["h_s"] == 0))
    if matched:
        note = (
            f"{source}: {count(len(matched), 'unit')} with no name in the net were found by bus and size, "
            "equal ones in the order of their rows, and got the sheet's names."
        )
        warn([note])
    return rows, {key: name for row, key in matched.items() if (name := as_text(rows.at[row, "name"]))}


def _bus_label(text: str | None) -> str | None:
    """A bus's number or name, in a form that can be compared."""
    if text is None:
        return None
    number = whole_number(text)
    return loosely(text) if number is None else str(number)


def _numberings(net: Net, bus_column: str | None, faults: Faults) -> list[pd.Series]:
    """Each way in which this column of a sheet may label the net's buses."""
    index = net["bus"].index
    buses = Table(net, "bus", faults)

    def labels(column: str) -> pd.Series:
        return pd.Series([_bus_label(text) for text in buses.texts(column)], index, object)

    if bus_column == "bus_name":
        return [labels("name")]
    by_index = pd.Series(index.astype(str), index)
    if bus_column == "bus":
        return [by_index, labels(COLUMN), labels("id"), labels("name")]
    return [by_index]


def _match_unnamed(
    net: Net, rows: pd.DataFrame, stated_bus: pd.Series, numberings: list[pd.Series]
) -> dict[object, Key]:
    """The unit of each row, if some numbering places all rows, and no other places them differently."""
    if len(rows) == 0:
        return {}
    matches = [_by_bus_and_size(net, rows, stated_bus, numbering) for numbering in numberings]
    complete = [match for match in matches if len(match) == len(rows)]
    if complete and all(match == complete[0] for match in complete):
        return complete[0]
    return {}


def _by_bus_and_size(net: Net, rows: pd.DataFrame, stated_bus: pd.Series, numbering: pd.Series) -> dict[object, Key]:
    """Rows and unnamed units match if they are equally many at a bus and size, and the rows' data do not differ."""
    has_sizes = "max_p_mw" in rows
    units: dict[tuple[str, float], list[Key]] = {}
    for et in ("ext_grid", "gen", "sgen", "storage"):
        table = Table(net, et, Faults())
        sizes = table.numbers("max_p_mw", 0.0).round(SIZE_DECIMALS)
        for element, name, bus, size in zip(
            table.frame.index, table.texts("name"), table.frame["bus"], sizes, strict=True
        ):
            if name is None:
                place = numbering.get(bus), size if has_sizes else 0.0
                units.setdefault(place, []).append((et, element))
    stated_size = rows["max_p_mw"].fillna(0.0).round(SIZE_DECIMALS) if has_sizes else pd.Series(0.0, rows.index)
    matched: dict[object, Key] = {}
    for place, group in rows.groupby([stated_bus, stated_size]):
        same_data = len(group.filter(DATA_COLUMNS).drop_duplicates()) == 1
        if same_data and len(units.get(place, ())) == len(group):
            matched.update(zip(group.index, units[place], strict=True))
    return matched
