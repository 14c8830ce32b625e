"""Says what a net holds that may have inertia or carry power, but is not read."""

import re

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Bools
from pp_inertia.errors import Faults, rows_of

ELEMENTS = re.compile(
    r"bus|line|trafo|trafo3w|impedance|switch|gen|sgen|ext_grid|storage|motor|load|asymmetric_(load|sgen)|shunt|x?ward|"
    r"dcline|svc|ssc|tcsc|vsc(_stacked|_bipolar)?|(b2b|bi)_vsc|(bus|line|load|source)_dc"
)
"""pandapower's tables that are modelled, or refused by name."""
_NO_ELEMENTS = re.compile(
    r"(_|res_).*|inertia_(offer|event)|(response|curtailment|commitment)_offer|measurement|controller|protection|output_writer"
)
_ELEMENT_COLUMN = re.compile(r"in_service|(\w+_)?bus")
"""A table with such a column seems to hold elements of the grid."""
_UNKNOWN_TABLE = "this table is not known, and is left out. Enter its elements in pandapower's tables"


def passed_over(net: Net) -> list[str]:
    notes = []
    for name, frame in net.items():
        if not isinstance(frame, pd.DataFrame) or _NO_ELEMENTS.fullmatch(name) or frame.empty:
            continue
        what, concerned = _omission_in(Table(net, name, Faults()))
        if concerned.any() and "in_service" in frame:
            concerned &= frame["in_service"].ne(False).to_numpy(dtype=bool, na_value=True)
        if concerned.any():
            notes.append(f"{rows_of(name, frame.index[concerned])}: {what}.")
    return notes


def _omission_in(table: Table) -> tuple[str, Bools]:
    """What may have to be said of a table, and the rows of which it is true."""
    if not ELEMENTS.fullmatch(table.name):
        holds_elements = any(_ELEMENT_COLUMN.fullmatch(str(column)) for column in table.frame)
        return _UNKNOWN_TABLE, np.full(len(table), holds_elements)
    if table.name in ("gen", "sgen"):
        merged = np.array(["_integrated_rei_" in (name or "") for name in table.texts("name")])
        return "units that an REI equivalent merged. Check their rating and inertia against the full net", merged
    if table.name in ("ward", "xward"):
        return "counted as load. If the network behind it has inertia, add a gen for it", np.ones(len(table), bool)
    has_inertia = (table.numbers("h_s") > 0) | (table.numbers("inertia_mws") > 0)
    unread = has_inertia & (table.name not in UNIT_TABLES)
    return f"inertia is not read from this table, only from {', '.join(UNIT_TABLES)}", unread
