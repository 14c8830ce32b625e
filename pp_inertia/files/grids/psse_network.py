"""The buses of a raw file, and its lines, switching devices and transformers as per-unit branches and shunts."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_inertia.errors import InputError
from pp_inertia.files.grids.psse_records import Record, Sections
from pp_inertia.files.grids.psse_transformers import Transformer, correction_tables

# The types of bus
PQ = 1
PV = 2
SWING = 3
ISOLATED = 4
_TYPES = (PQ, PV, SWING, ISOLATED)

# The modes of a series FACTS device in which it is a branch
BYPASSED = 2
FIXED_IMPEDANCE = 3

STAR_POINT = "star of "
"""The start of the name of the bus that is made up for a three-winding transformer."""
_STAR_KV = 1.0
"""Per-unit data give the same results at any base voltage."""
_JUMPER_PU = 5e-4
"""Across so little impedance, the file's rounded voltages do not tell the flow."""
_SWITCH_X_PU = 1e-4
"""PSS/E's default for a switching device."""


class Branch(NamedTuple):
    """A row for `per_unit.add_branches`."""

    start: int
    end: int
    r: float
    x: float
    b: float
    ratio: float
    angle: float
    rate_mva: float
    on: bool
    name: str


class Shunt(NamedTuple):
    """An admittance to ground, as the MVA that it stands for at 1 pu."""

    bus: int
    y: complex
    on: bool
    name: str


def read_buses(sections: Sections, path: Path, version: int) -> pd.DataFrame:
    """By bus number: name, kv, type, zone, and the voltage vm in pu and va in degrees."""
    rows: dict[int, dict[str, Any]] = {}
    zone_field, voltage_field = (7, 8) if version <= 30 else (5, 7)
    for (record,) in sections["bus"]:
        number = int(record.number(0, None))
        if number in rows or not 1 <= number <= 999_999:
            raise InputError(
                f"{record.where}: bus {number} is there twice, or its number is not from 1 to 999,999. Mend it."
            )
        if min(record.number(2), record.number(voltage_field)) < 0 or abs(record.number(3, PQ)) not in _TYPES:
            raise InputError(f"{record.where}: a voltage is negative, or the type is not from 1 to 4. Mend the record.")
        rows[number] = {
            "name": record.text(1) or None,
            "kv": record.number(2) or 1.0,
            "type": abs(record.number(3, PQ)),
            "zone": int(record.number(zone_field, 1)),
            "vm": record.number(voltage_field, 1) or 1.0,
            "va": record.number(voltage_field + 1),
        }
    if not rows:
        raise InputError(f"{path.name} line 1: the case has no buses. Check that it is a whole raw file.")
    return pd.DataFrame(list(rows.values()), list(rows))


class Network:
    """The passive part of a case.

    Attributes
    ----------
    buses : pandas.DataFrame
        Those of `read_buses`, and the star point of each three-winding transformer.
    branches : pandas.DataFrame
        With the fields of `Branch` as columns.
    shunts : list of Shunt
        Those that belong to branches.
    solved : bool
        Whether the voltages are those of a power flow, and no flat start.
    """

    def __init__(self, sections: Sections, buses: pd.DataFrame, base_mva: float, version: int) -> None:
        self.buses = buses
        self.base_mva = base_mva
        self.version = version
        self.shunts: list[Shunt] = []
        self._kv: dict[int, float] = buses["kv"].to_dict()
        self._highest_bus: int = max(self._kv)
        self._star_points: list[dict[str, Any]] = []
        self._branches: list[Branch] = []
        self._corrections = correction_tables(sections["impedance correction"], version)

        for (record,) in sections["branch"]:
            self._add_line(record)
        for (record,) in sections["switching device"]:
            self._add_switch(record)
        for records in sections["transformer"]:
            self._add_transformer(*records)
        for (record,) in sections["FACTS"]:
            self._add_series_device(record)

        if self._star_points:
            self.buses = pd.concat([buses, pd.DataFrame(self._star_points).set_index("number")])
        dtypes = dict.fromkeys(["r", "x", "b", "ratio", "angle", "rate_mva"], float) | {"on": bool}
        self.branches = pd.DataFrame(self._branches, columns=Branch._fields).astype(dtypes)
        self.solved = bool((self.buses["va"] != 0).any())

    def bus(self, record: Record, field: int) -> int:
        """The bus that a field names. A minus sign marks the metered end."""
        number = abs(int(record.number(field, None)))
        if number not in self._kv:
            raise InputError(f"{record.where}: bus {number} is not in the bus data. Add it, or delete the record.")
        return number

    def junctions(self) -> pd.Series:
        """By bus, a number that it shares with those to which closed breakers and jumpers join it."""
        branches = self.branches
        jumpers = branches[branches["on"] & (np.hypot(branches["r"], branches["x"]) <= _JUMPER_PU)]
        ends = tuple(self.buses.index.get_indexer(jumpers[end]) for end in ("start", "end"))
        graph = sparse.coo_matrix((np.ones(len(jumpers)), ends), (len(self.buses),) * 2)
        return pd.Series(connected_components(graph, directed=False)[1], self.buses.index)

    def _add_branch(
        self,
        start: int,
        end: int,
        z: complex,
        on: bool,
        circuit: str,
        *,
        b: float = 0.0,
        ratio: float = 1.0,
        angle: float = 0.0,
        rate_mva: float = 0.0,
    ) -> None:
        name = f"{start}-{end} {circuit}".strip()
        self._branches.append(Branch(start, end, z.real, z.imag, b, ratio, angle, rate_mva, on, name))

    def _add_shunt_of_last_branch(self, bus: int, y_pu: complex, on: bool) -> None:
        if y_pu:
            self.shunts.append(Shunt(bus, y_pu * self.base_mva, on, f"of branch {self._branches[-1].name}"))

    def _add_line(self, record: Record) -> None:
        # From version 34, a line has a name and twelve ratings in place of three.
        rate_field = 7 if self.version >= 34 else 6
        shunt_field = 19 if self.version >= 34 else 9
        start = self.bus(record, 0)
        end = self.bus(record, 1)
        on = record.status(shunt_field + 4)
        z = complex(record.number(3), record.number(4, None))
        self._add_branch(start, end, z, on, record.text(2), b=record.number(5), rate_mva=record.number(rate_field))
        self._add_shunt_of_last_branch(start, record.complex_number(shunt_field), on)
        self._add_shunt_of_last_branch(end, record.complex_number(shunt_field + 2), on)

    def _add_switch(self, record: Record) -> None:
        start = self.bus(record, 0)
        end = self.bus(record, 1)
        x = record.number(3, _SWITCH_X_PU)
        self._add_branch(start, end, 1j * x, record.status(16), circuit=record.text(2))

    def _add_series_device(self, record: Record) -> None:
        mode = record.number(3, 1)
        if record.number(2) and mode in (BYPASSED, FIXED_IMPEDANCE):
            z = record.complex_number(16) if mode == FIXED_IMPEDANCE else 1j * _SWITCH_X_PU
            self._add_branch(self.bus(record, 1), self.bus(record, 2), z, True, record.text(0))

    def _add_transformer(self, head: Record, impedances: Record, *windings: Record) -> None:
        buses = [self.bus(head, field) for field in range(len(windings))]
        bus_kv = [self._kv[bus] for bus in buses]
        transformer = Transformer(head, impedances, windings, bus_kv, self.base_mva)
        if len(windings) == 2:
            self._add_two_windings(transformer, buses)
        else:
            self._add_three_windings(transformer, buses)
        self._add_shunt_of_last_branch(buses[0], transformer.magnetising_admittance(), transformer.winding_is_on(0))

    def _add_two_windings(self, transformer: Transformer, buses: list[int]) -> None:
        """One branch, with the second winding's ratio moved to the first's side."""
        first, second = transformer.ratios
        correction = transformer.correction(0, self._corrections, self.version)
        self._add_branch(
            buses[0],
            buses[1],
            transformer.pair_impedances[0] * (second**2 * correction),
            transformer.status > 0,
            transformer.circuit,
            ratio=first / second,
            angle=transformer.angle(0),
            rate_mva=transformer.rate_mva(0),
        )

    def _add_three_windings(self, transformer: Transformer, buses: list[int]) -> None:
        """A branch from each bus to a new star point."""
        star = self._add_star_point(transformer, buses)
        for winding, bus in enumerate(buses):
            correction = transformer.correction(winding, self._corrections, self.version)
            self._add_branch(
                bus,
                star,
                transformer.star_impedance(winding) * correction,
                transformer.winding_is_on(winding),
                transformer.circuit,
                ratio=transformer.ratios[winding],
                angle=transformer.angle(winding),
                rate_mva=transformer.rate_mva(winding),
            )

    def _add_star_point(self, transformer: Transformer, buses: list[int]) -> int:
        self._highest_bus += 1
        number = self._highest_bus
        self._kv[number] = _STAR_KV
        vm, va = transformer.star_voltage()
        self._star_points.append(
            {
                "number": number,
                "name": f"{STAR_POINT}{'-'.join(map(str, buses))} {transformer.circuit}",
                "kv": _STAR_KV,
                "type": PQ if transformer.status else ISOLATED,
                "zone": self.buses.at[buses[0], "zone"],
                "vm": vm,
                "va": va,
            }
        )
        return number
