"""Finds the buses that a sheet names, by index or by name."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.tables.numbering import case_numbers
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import Faults, listing, warn
from pp_inertia.files.sheets.headers import option

CASE_NUMBERS = "bus is read as the case's own bus number."


def whole_number(text: str) -> int | None:
    """4 for '4' and '4.0', but not for '4.000', which may be four thousand."""
    match = re.fullmatch(r"(\d{1,18})([.,]0{1,2})?", text)
    return int(match[1]) if match else None


def resolve_buses(net: Net, sheet: pd.DataFrame, source: str, faults: Faults, header: str) -> Floats:
    """The index of each row's bus, and NaN where the row names none. `header` is the sheet's for `bus`."""
    index = set(net["bus"].index.tolist())
    names = Names(Table(net, "bus", faults).texts("name"), net["bus"].index.tolist())
    numbers = case_numbers(net)
    by_case = None if numbers is None or "bus_key" in sheet else numbers.dropna().groupby(numbers).groups
    result = np.full(len(sheet), np.nan)
    wrong = defaultdict[tuple[str, str], dict[int, str]](dict)
    for column in ("bus_index", "bus_name", "bus"):
        for at, text in enumerate(sheet.get(column, ())):
            if text is None:
                continue
            number = whole_number(text)
            by_index = [number] if column != "bus_name" and number in index else []
            if column == "bus" and by_case is not None:
                by_index = list(by_case.get(number, ()))
            by_name = [] if column == "bus_index" else names.find(text) or names.find(str(number or text))
            found = set(by_index + by_name)
            if not np.isnan(result[at]):
                problem = (
                    None
                    if result[at] in found
                    else ("is not the bus that the row's other column names", "Keep one of the columns")
                )
            elif not found:
                what = "case's number" if column == "bus" and by_case is not None else "index"
                problem = ("is not in net.bus", f"Use the {what} or the name of a bus")
            elif len(found) > 1 and column == "bus" and by_case is not None:
                problem = ("is the number or name of several buses", "Use bus_index or bus_name")
            elif len(found) > 1 and by_index:
                choice = " or ".join(option(header, ours) for ours in ("bus_index", "bus_name"))
                remedy = f"Rename the column to bus_index or bus_name, or pass {choice}"
                problem = ("is the index of one bus and the name of another", remedy)
            elif len(found) > 1:
                problem = ("is the name of several buses", "Use the index of the one that is meant")
            else:
                problem, result[at] = None, found.pop()
            if problem:
                wrong[f"{column} {{}} {problem[0]}", problem[1]][sheet.index[at]] = text
    for (cause, remedy), rows in wrong.items():
        faults.add(source, rows, cause.format(listing(map(repr, dict.fromkeys(rows.values())), 3)), remedy)
    if by_case is not None and "bus_index" not in sheet and any(whole_number(t or "") for t in sheet.get("bus", ())):
        warn([f"{source}: {CASE_NUMBERS} For net.bus's index, rename the column to bus_index."])
    return result
