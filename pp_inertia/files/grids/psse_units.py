"""The generators of a raw file. A swing bus's first unit and an infinite machine are ext_grids, and others gens."""

from typing import Any

import pandapower as pp
import pandas as pd

from pp_inertia.adapter.network.power_flow import OWN_MVAR
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.contracts import DEVICE_COLUMNS
from pp_inertia.adapter.units.coverage import REPLACED
from pp_inertia.adapter.units.data import CONTROL_COLUMNS, DATA_COLUMNS, DYNAMIC_COLUMNS
from pp_inertia.errors import InputError, listing
from pp_inertia.files.grids.per_unit import create
from pp_inertia.files.grids.psse_network import PQ, PV, SWING, Network
from pp_inertia.files.grids.psse_records import Record, Sections

UnitKey = tuple[int, str]
"""A unit's bus and ID."""
Unit = dict[str, Any]
"""Columns of the net, and PSS/E's set point vs for the bus ireg, source reactance zx and step-up reactance xt."""
Units = dict[UnitKey, Unit]

_UNLIMITED = 9999
"""PSS/E's default for a limit."""
_LIMITS = ("max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar")


def read_units(sections: Sections, network: Network) -> Units:
    units: Units = {}
    for (record,) in sections["generator"]:
        bus = network.bus(record, 0)
        unit_id = record.text(1, "1").upper()
        if (bus, unit_id) in units:
            raise InputError(f"{record.where}: bus {bus} has a unit {unit_id!r} already. Give each its own ID.")
        units[bus, unit_id] = _unit(record, bus, unit_id, network)
    return units


def unit_name(bus: int, unit_id: str) -> str:
    return f"unit {unit_id} at {bus}"


def _unit(record: Record, bus: int, unit_id: str, network: Network) -> Unit:
    shift = 1 if network.version >= 35 else 0  # NREG comes before MBASE
    renewable = record.number(26 + 2 * shift) > 0  # WMOD, after BASLOD too
    bus_type = network.buses.at[bus, "type"]
    if record.number(8 + shift) < 0:
        raise InputError(f"{record.where}: MBASE is negative. Enter the unit's rating.")
    return {
        "name": unit_name(bus, unit_id),
        "bus": bus,
        "max_q_mvar": record.number(4, _UNLIMITED),
        "min_q_mvar": record.number(5, -_UNLIMITED),
        "max_p_mw": _active_limit(record, 16 + shift),
        "min_p_mw": _active_limit(record, 17 + shift),
        "p_mw": record.number(2),
        "q_mvar": record.number(3),
        "vs": record.number(6, 1),
        "sn_mva": record.number(8 + shift) or network.base_mva,
        "zx": record.number(10 + shift, 1),
        "xt": record.number(12 + shift),
        "ireg": network.bus(record, 7) if record.number(7) else bus,
        "in_service": record.status(14 + shift) and bus_type in (PV, SWING),
        "on_load_bus": record.status(14 + shift) and bus_type == PQ,
        **({"type": "converter"} if renewable else {}),
        **({"baseload": record.number(19)} if shift and record.number(19) else {}),
    }


def _active_limit(record: Record, field: int) -> float | None:
    limit = record.number(field, _UNLIMITED)
    return limit if abs(limit) < _UNLIMITED else None


def unit_notes(units: Units) -> list[str]:
    idle = [unit["name"] for unit in units.values() if unit["on_load_bus"]]
    if not idle:
        return []
    return [f"out of service, as their bus is of type 1: {listing(idle)}. Make it type 2 to run them."]


def add_units(net: Net, units: Units, network: Network) -> None:
    frame = pd.DataFrame(units.values())
    if frame.empty:
        raise InputError(f"{net['name']} has no generators. Check that it is a whole case.")
    data_columns = list(frame.filter([*DATA_COLUMNS, *DYNAMIC_COLUMNS, *DEVICE_COLUMNS, "follows_bus"]))
    frame = frame.astype(dict.fromkeys([*data_columns, *_LIMITS], float))

    own_bus = network.buses.loc[frame["bus"]].set_axis(frame.index)
    frame["va_degree"] = own_bus["va"]
    # The solved voltage also holds what remote control and reactive limits have done to the set point.
    frame["vm_pu"] = own_bus["vm"] if network.solved else frame.groupby("bus")["vs"].transform("first")

    shares_bus = frame["in_service"] & frame.duplicated(["bus", "in_service"], keep=False)
    if network.solved and shares_bus.any():
        frame[OWN_MVAR] = frame["q_mvar"].where(shares_bus)

    infinite = frame.get("infinite", pd.Series(False, frame.index)).eq(True)
    for column in ("sn_mva", *_LIMITS):
        frame[column] = frame[column].mask(infinite)
    first_running = frame["in_service"] & ~frame[["bus", "in_service"]].duplicated()
    slack = infinite | (first_running & (own_bus["type"] == SWING))
    ext_grids = frame[slack]
    gens = frame[~slack]

    for row in ext_grids.itertuples():
        pp.create_ext_grid(net, row.bus, row.vm_pu, row.va_degree, row.name, row.in_service)
    create(pp.create_gens, net, buses=gens["bus"], **gens[["p_mw", "vm_pu", "name", "in_service"]])
    columns = [*_LIMITS, *data_columns, *CONTROL_COLUMNS, "type", OWN_MVAR, REPLACED]
    _copy_columns(ext_grids.filter(columns), net["ext_grid"])
    _copy_columns(gens.filter(columns), net["gen"])


def _copy_columns(source: pd.DataFrame, target: pd.DataFrame) -> None:
    """By position. A blank text becomes None."""
    for column, cells in source.items():
        if cells.dtype.kind != "f":
            cells = cells.astype(object).where(cells.notna(), None)
        target[column] = cells.to_numpy()
