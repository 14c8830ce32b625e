"""Says what a net holds that may have inertia or carry power, but is not read."""

import re

import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.errors import Faults, rows_of

ELEMENTS = re.compile(
    r"bus|line|trafo|trafo3w|impedance|switch|gen|sgen|ext_grid|storage|motor|load|asymmetric_(load|sgen)|shunt|x?ward|"
    r"dcline|svc|ssc|tcsc|vsc(_stacked|_bipolar)?|(b2b|bi)_vsc|(bus|line|load|source)_dc"
)
"""pandapower's tables that are modelled, or refused by name."""
_NO_ELEMENTS = re.compile(
    r"(_|res_).*|inertia_(offer|event)|response_offer|measurement|controller|protection|output_writer"
)
_ELEMENT_COLUMN = re.compile(r"in_service|(\w+_)?bus")
"""A table with such a column seems to hold elements of the grid."""
_UNKNOWN_TABLE = "this table is not known, and is left out. Enter its elements in pandapower's tables"


def passed_over(net: Net) -> list[str]:
    notes = []
    for name, frame in net.items():
        if not isinstance(frame, pd.DataFrame) or frame.empty or _NO_ELEMENTS.fullmatch(name):
            continue
        active = frame
        if "in_service" in frame:
            active = frame[frame["in_service"].ne(False).fillna(True)]
        if ELEMENTS.fullmatch(name):
            found = _omissions_in(Table.of_rows(net, active, name, Faults()))
        elif any(_ELEMENT_COLUMN.fullmatch(str(column)) for column in frame):
            found = {_UNKNOWN_TABLE: active.index}
        else:
            continue
        notes += [f"{rows_of(name, rows)}: {what}." for what, rows in found.items() if len(rows)]
    return notes


def _omissions_in(table: Table) -> dict[str, pd.Index]:
    """The rows of a known table, by what is to be said of them."""
    index = table.frame.index
    if table.name in ("gen", "sgen"):
        merged = ["_integrated_rei_" in (name or "") for name in table.texts("name")]
        note = "units that an REI equivalent merged. Check their rating and inertia against the full net"
        return {note: index[merged]}
    if table.name in ("ward", "xward"):
        return {"counted as load. If the network behind it has inertia, add a gen for it": index}
    if table.name in UNIT_TABLES:
        return {}
    has_inertia = (table.numbers("h_s") > 0) | (table.numbers("inertia_mws") > 0)
    return {f"inertia is not read from this table, only from {', '.join(UNIT_TABLES)}": index[has_inertia]}
