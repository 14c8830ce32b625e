"""Reads and sets the active power of any infeed, whichever table has it."""

from typing import NamedTuple

import numpy as np

from pp_inertia.adapter.network.injections import PHASES
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.errors import Faults

EITHER_WAY = 0
"""In place of a sign: the set point of a DC link counts whichever way its power flows."""
POWER_COLUMNS = {
    "gen": (1, ("p_mw",)),
    "sgen": (1, ("p_mw",)),
    "storage": (-1, ("p_mw",)),
    "load": (-1, ("p_mw",)),
    "dcline": (EITHER_WAY, ("p_mw",)),
    "vsc": (EITHER_WAY, ("control_value_dc",)),
    "ward": (-1, ("ps_mw",)),
    "xward": (-1, ("ps_mw",)),
    "asymmetric_sgen": (1, PHASES),
    "asymmetric_load": (-1, PHASES),
}
"""By table, the sign of an infeed, and the columns that add up to its set point."""


class SetPoint(NamedTuple):
    """One element as its table states it."""

    in_service: bool
    infeed_mw: float
    factor: float
    """The MW that it feeds in for each MW in its columns."""
    least_mw: float
    most_mw: float

    @classmethod
    def read(cls, net: Net, et: str, element: int) -> "SetPoint":
        row = Table.of_rows(net, net[et].loc[[element]], et, Faults())
        sign, columns = POWER_COLUMNS[et]
        stated_mw = float(sum(row.numbers(column, 0.0)[0] for column in columns))
        factor = float((sign or np.copysign(1.0, stated_mw)) * row.numbers("scaling", 1.0)[0])
        low_mw, high_mw = row.numbers("min_p_mw", -np.inf)[0], row.numbers("max_p_mw", np.inf)[0]
        least_mw, most_mw = (-high_mw, -low_mw) if sign < 0 else (low_mw, high_mw)
        in_service = bool(row.flags("in_service", absent=True)[0])
        return cls(in_service, stated_mw * factor, factor, max(float(least_mw), 0.0), float(most_mw))


def run_at(net: Net, et: str, element: int, infeed_mw: float) -> None:
    """Put an element in service at this infeed. The net gets a new table, so a shallow copy keeps the old one."""
    before = SetPoint.read(net, et, element)
    _, columns = POWER_COLUMNS[et]
    table = net[et].astype(dict.fromkeys(columns, float))
    change_mw = (infeed_mw - before.infeed_mw) / (before.factor or 1.0) / len(columns)
    for column in columns:
        table.at[element, column] = np.nan_to_num(table.at[element, column]) + change_mw
    table.at[element, "in_service"] = True
    net[et] = table
