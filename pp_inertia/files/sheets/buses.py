"""Finds the buses that a sheet names, by index or by name."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.tables.numbering import case_numbers
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import Faults, listing, warn
from pp_inertia.files.sheets.headers import option
from pp_inertia.files.sheets.numbers import whole_number

CASE_NUMBERS = "bus is read as the case's own bus number."
BUS_COLUMNS = ("bus_index", "bus_name", "bus")
"""In the order in which they count. Later ones must agree."""


class _BusFinder:
    def __init__(self, net: Net, sheet: pd.DataFrame, faults: Faults) -> None:
        self.index = set(net["bus"].index.tolist())
        self.names = Names(Table(net, "bus", faults).texts("name"), net["bus"].index.tolist())
        self.by_case_number = None
        numbers = case_numbers(net)
        if numbers is not None and "bus_key" not in sheet:  # An export has bus_key, and holds indices.
            self.by_case_number = numbers.dropna().groupby(numbers).groups

    def _by_number(self, column: str, text: str) -> list[int]:
        number = whole_number(text)
        if column == "bus" and self.by_case_number is not None:
            return list(self.by_case_number.get(number, ()))
        if column != "bus_name" and number is not None and number in self.index:
            return [number]
        return []

    def find(self, column: str, text: str) -> set[int]:
        """The buses that a cell of this column may mean."""
        found = set(self._by_number(column, text))
        if column != "bus_index":
            found.update(self.names.find(text) or self.names.find(str(whole_number(text) or text)))
        return found

    def problem(self, column: str, text: str, header: str) -> tuple[str, str]:
        """The cause and the remedy for a cell that means no bus, or several."""
        uses_case_numbers = column == "bus" and self.by_case_number is not None
        if not self.find(column, text):
            what = "case's number" if uses_case_numbers else "index"
            return "is not in net.bus", f"Use the {what} or the name of a bus"
        if uses_case_numbers:
            return "is the number or name of several buses", "Use bus_index or bus_name"
        if self._by_number(column, text):
            choice = " or ".join(option(header, ours) for ours in ("bus_index", "bus_name"))
            remedy = f"Rename the column to bus_index or bus_name, or pass {choice}"
            return "is the index of one bus and the name of another", remedy
        return "is the name of several buses", "Use the index of the one that is meant"


def resolve_buses(net: Net, sheet: pd.DataFrame, source: str, faults: Faults, header: str) -> Floats:
    """The index of each row's bus, and NaN where the row names none. `header` is the sheet's for `bus`."""
    finder = _BusFinder(net, sheet, faults)
    buses = np.full(len(sheet), np.nan)
    for column in BUS_COLUMNS:
        wrong = defaultdict[tuple[str, str], dict[int, str]](dict)
        for at, text in enumerate(sheet.get(column, ())):
            if text is None:
                continue
            found = finder.find(column, text)
            if not np.isnan(buses[at]):
                if buses[at] not in found:
                    problem = "is not the bus that the row's other column names", "Keep one of the columns"
                    wrong[problem][sheet.index[at]] = text
            elif len(found) == 1:
                buses[at] = found.pop()
            else:
                wrong[finder.problem(column, text, header)][sheet.index[at]] = text
        for (cause, remedy), rows in wrong.items():
            texts = listing(map(repr, dict.fromkeys(rows.values())), 3)
            faults.add(source, rows, f"{column} {texts} {cause}", remedy)
    has_numbers = any(whole_number(text or "") for text in sheet.get("bus", ()))
    if finder.by_case_number is not None and "bus_index" not in sheet and has_numbers:
        warn([f"{source}: {CASE_NUMBERS} For net.bus's index, rename the column to bus_index."])
    return buses
