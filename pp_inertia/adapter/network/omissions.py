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


def passed_over(net: Net) -> list[str]:
    notes = []
    for name, frame in net.items():
        if not isinstance(frame, pd.DataFrame) or frame.empty or _NO_ELEMENTS.fullmatch(name):
            continue
        active = frame[frame["in_service"].ne(False).fillna(True)] if "in_service" in frame else frame
        if ELEMENTS.fullmatch(name):
            found = _in_element(Table({"bus": net["bus"], name: active}, name, Faults()))
        elif any(re.fullmatch(r"in_service|(\w+_)?bus", str(column)) for column in frame):
            found = {
                "this table is not known, and is left out. Enter its elements in pandapower's tables": active.index
            }
        else:
            continue
        notes += [f"{rows_of(name, rows)}: {what}." for what, rows in found.items() if len(rows)]
    return notes


def _in_element(table: Table) -> dict[str, pd.Index]:
    index = table.frame.index
    if table.name in ("gen", "sgen"):
        merged = ["_integrated_rei_" in (name or "") for name in table.texts("name")]
        return {
            "units that an REI equivalent merged. Check their rating and inertia against the full net": index[merged]
        }
    if table.name in ("ward", "xward"):
        return {"counted as load. If the network behind it has inertia, add a gen for it": index}
    given = (table.numbers("h_s") > 0) | (table.numbers("inertia_mws") > 0)
    unread = f"inertia is not read from this table, only from {', '.join(UNIT_TABLES)}"
    return {} if table.name in UNIT_TABLES else {unread: index[given]}
