"""Writes another dispatch into a raw file, with the power flow that goes with it. No other field changes."""

from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.files.disk import decode
from pp_inertia.files.grids.psse_network import PQ, PV
from pp_inertia.files.grids.psse_records import Case, read_case, with_fields
from pp_inertia.files.grids.psse_units import unit_name

WRITTEN = ("gen", "load")
"""The tables whose set points a record states."""
_PG, _QG, _VS, _STAT, _PL, _BUS_TYPE = 2, 3, 6, 14, 5, 3
"""Positions of fields."""

Edits = dict[int, dict[int, float]]
"""By line, the new value of each field."""


def with_dispatch(raw: bytes, path: Path, before: Net, after: Net, encoding: str | None) -> bytes:
    """`before` was read from the file. `after` has other set points, and the results of its power flow."""
    case = read_case(decode(raw, path, encoding), path)
    lines = raw.splitlines(keepends=True)
    for number, values in (
        _buses(case, after) | _generators(case, before, after) | _loads(case, before, after)
    ).items():
        line = lines[number - 1].decode("latin-1")  # This maps each byte to a character, and back.
        text = line.rstrip("\r\n")
        edited = with_fields(text, {field: f"{value:.10g}" for field, value in values.items()})
        lines[number - 1] = (edited + line[len(text) :]).encode("latin-1")
    return b"".join(lines)


def _buses(case: Case, net: Net) -> Edits:
    """A generator runs only at a bus of type 2."""
    first = 8 if case.version <= 30 else 7
    generating = set(net["gen"].loc[net["gen"]["in_service"], "bus"])
    edits: Edits = {}
    for (record,) in case.sections["bus"]:
        bus = int(record.number(0))
        voltage = net["res_bus"].loc[bus, ["vm_pu", "va_degree"]]
        if voltage.notna().all():
            edits[record.line] = dict(enumerate(voltage.tolist(), first))
        if bus in generating and record.number(_BUS_TYPE, PQ) == PQ:
            edits.setdefault(record.line, {})[_BUS_TYPE] = PV
    return edits


def _generators(case: Case, before: Net, after: Net) -> Edits:
    """A machine that is started holds the voltage that it has in the power flow, unless another runs at its bus."""
    running = pd.concat([after[et][["name", "in_service"]].join(after[f"res_{et}"]) for et in ("ext_grid", "gen")])
    running = running[running["in_service"]].set_index("name")
    started = after["gen"][after["gen"]["in_service"] & ~before["gen"]["in_service"]].set_index("name")
    held = {bus for et in ("ext_grid", "gen") for bus in before[et].loc[before[et]["in_service"], "bus"]}
    edits: Edits = {}
    for (record,) in case.sections["generator"]:
        bus = int(record.number(0))
        name = unit_name(bus, record.text(1, "1").upper())
        if name in running.index:
            edits[record.line] = dict(
                zip((_PG, _QG), np.nan_to_num(running.loc[name, ["p_mw", "q_mvar"]].tolist()), strict=True)
            )
        if name in started.index:
            edits[record.line][_STAT + (case.version >= 35)] = 1
        if name in started.index and bus not in held and record.number(_VS + 1) in (0, bus):
            edits[record.line][_VS] = started.at[name, "vm_pu"]
    return edits


def _loads(case: Case, before: Net, after: Net) -> Edits:
    records = zip(case.sections["load"], (after["load"]["p_mw"] - before["load"]["p_mw"]).tolist(), strict=False)
    return {record.line: {_PL: record.number(_PL) + more_mw} for (record,), more_mw in records if more_mw}
