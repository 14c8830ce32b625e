"""The data of a raw file's transformers, in per unit of the system base and the buses' voltages.

The codes CW, CZ and CM say in which units a file gives the ratios, the impedances and the magnetising admittance.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pp_inertia.errors import InputError
from pp_inertia.files.grids.psse_records import Record

_CW_KV = 2
_CW_PU_OF_WINDING = 3
_CZ_SYSTEM_BASE = 1
_CZ_LOSS_AND_MAGNITUDE = 3
_CM_LOSS_AND_CURRENT = 2
_STATUS_WITHOUT_WINDING = (4, 2, 3)
"""For each winding, the status that takes it alone out of service."""
_PHASE_SHIFT_CONTROLS = (3, 5)
_LEAST_RATIO = 0.5
_MOST_RATIO = 1.5
"""A correction table that reaches beyond these ratios holds angles."""


class Transformer:
    """Each winding is an ideal transformer between its bus and the impedance. Windings are counted from 0."""

    def __init__(
        self, head: Record, impedances: Record, windings: Sequence[Record], bus_kv: list[float], base_mva: float
    ) -> None:
        self._head = head
        self._impedances = impedances
        self._windings = windings
        self._bus_kv = bus_kv
        self._base_mva = base_mva
        self.circuit = head.text(3)
        self.status = head.number(11, 1)
        self._cw = head.number(4, 1)
        self._cz = head.number(5, 1)
        self._cm = head.number(6, 1)
        self.ratios = [self._ratio(winding) for winding in range(len(windings))]
        pairs = 3 if len(windings) == 3 else 1
        self.pair_impedances = [self._pair_impedance(pair) for pair in range(pairs)]
        """From each winding to the next."""

    def angle(self, winding: int) -> float:
        """The phase shift in degrees."""
        return self._windings[winding].number(2)

    def rate_mva(self, winding: int) -> float:
        return self._windings[winding].number(3)

    def winding_is_on(self, winding: int) -> bool:
        return self.status not in (0, _STATUS_WITHOUT_WINDING[winding])

    def star_voltage(self) -> tuple[float, float]:
        """Of three windings: the magnitude in pu and the angle in degrees."""
        return self._impedances.number(9, 1), self._impedances.number(10)

    def star_impedance(self, winding: int) -> complex:
        """Of three windings: z₁ = (z₁₂ + z₃₁ − z₂₃) / 2, and so on in turn."""
        z = self.pair_impedances
        return (z[winding] + z[winding - 1] - z[winding - 2]) / 2

    def magnetising_admittance(self) -> complex:
        """At the first winding's bus."""
        if self._cm != _CM_LOSS_AND_CURRENT:
            return self._head.complex_number(7)
        # Both are given at the winding's nominal voltage.
        no_load_loss_w = self._head.number(7)
        exciting_current_pu = self._head.number(8)
        scale = (self._bus_kv[0] / self._nominal_kv(0)) ** 2
        g = no_load_loss_w / 1e6 / self._base_mva * scale
        magnitude = exciting_current_pu * self._pair_mva(0) / self._base_mva * scale
        return complex(g, -math.sqrt(max(magnitude**2 - g**2, 0.0)))

    def correction(self, winding: int, tables: Mapping[int, Any], version: int) -> complex:
        """A table scales the impedance with the ratio, or for a phase shifter with the angle."""
        record = self._windings[winding]
        control_field, table_field = {34: (15, 22), 35: (15, 23)}.get(version, (6, 13))
        points = tables.get(int(record.number(table_field)))
        if points is None or not len(points):
            return 1
        taps = points[:, 0].real
        factors = points[:, 1]
        shifts_phase = abs(record.number(control_field)) in _PHASE_SHIFT_CONTROLS
        by_angle = shifts_phase or taps[0] < _LEAST_RATIO or taps[-1] > _MOST_RATIO
        tap = self.angle(winding) if by_angle else self.ratios[winding]
        return complex(np.interp(tap, taps, factors))

    def _nominal_kv(self, winding: int) -> float:
        return self._windings[winding].number(1) or self._bus_kv[winding]

    def _pair_mva(self, pair: int) -> float:
        return self._impedances.number(3 * pair + 2) or self._base_mva

    def _ratio(self, winding: int) -> float:
        record = self._windings[winding]
        bus_kv = self._bus_kv[winding]
        nominal_ratio = self._nominal_kv(winding) / bus_kv
        if self._cw == _CW_KV:
            ratio = record.number(0, bus_kv) / bus_kv
        elif self._cw == _CW_PU_OF_WINDING:
            ratio = record.number(0, 1) * nominal_ratio
        else:
            ratio = record.number(0, 1)
        if ratio <= 0:
            raise InputError(f"{record.where}: the winding's ratio must be positive. Mend the record.")
        return ratio

    def _pair_impedance(self, pair: int) -> complex:
        r = self._impedances.number(3 * pair)
        x = self._impedances.number(3 * pair + 1, None)
        mva = self._pair_mva(pair)
        if self._cz == _CZ_SYSTEM_BASE:
            return complex(r, x)
        if self._cz == _CZ_LOSS_AND_MAGNITUDE:  # r is the load loss in W, and x is |z|
            r = r / 1e6 / mva
            x = math.copysign(math.sqrt(max(x**2 - r**2, 0.0)), x)
        return complex(r, x) * (self._base_mva / mva)


def correction_tables(elements: list[list[Record]], version: int) -> dict[int, Any]:
    """By table, rows of a tap and a factor. From version 34, factors are complex and a table may span lines."""
    tables: dict[int, list[float]] = {}
    for (record,) in elements:
        if not tables or _starts_table(record, version):
            values: list[float] = []
            tables[int(record.number(0))] = values
        first_field = 0 if values else 1  # the first line starts with the table's number
        values += [record.number(field) for field in range(first_field, len(record.fields))]
    return {number: _points(values, version) for number, values in tables.items()}


def _starts_table(record: Record, version: int) -> bool:
    """From version 34, such a line has a whole number before its triples."""
    if version < 34:
        return True
    return len(record.fields) % 3 == 1 and bool(re.fullmatch(r"\d+", record.text(0)))


def _points(values: list[float], version: int) -> Any:
    """Without the points of factor zero, which pad a table."""
    width = 3 if version >= 34 else 2
    complete = len(values) - len(values) % width
    rows = np.reshape(values[:complete], (-1, width))
    factors = rows[:, 1].astype(complex)
    if version >= 34:
        factors += 1j * rows[:, 2]
    return np.column_stack([rows[:, 0], factors])[factors != 0]
