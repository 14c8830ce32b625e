"""The lines, switching devices and transformers of a raw file, as per-unit branches and shunts."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.errors import InputError
from pp_inertia.files.grids.psse_records import Record


class Branches:
    """`buses` has name, kv, kind, vm, va and zone. It gains the star point of each three-winding transformer."""

    def __init__(
        self, sections: dict[str, list[list[Record]]], buses: pd.DataFrame, base_mva: float, version: int
    ) -> None:
        self.buses, self.base, self.version = buses, base_mva, version
        self._kv, self._stars = buses["kv"].to_dict(), list[dict[str, Any]]()
        self._rows: list[tuple[Any, ...]] = []
        self.shunts: list[tuple[int, complex, bool, str]] = []
        """The bus, the admittance in MVA, the status and a name."""
        self._tables = _corrections(sections["impedance correction"], version)
        for (record,) in sections["branch"]:
            self._line(record)
        for (record,) in sections["switching device"]:
            self._add(
                self.bus(record, 0),
                self.bus(record, 1),
                1j * record.number(3, 1e-4),
                record.number(16, 1) > 0,
                record.text(2),
            )
        for records in sections["transformer"]:
            self._transformer(*records)
        if self._stars:
            self.buses = pd.concat([buses, pd.DataFrame(self._stars).set_index("number")])
        columns = ["start", "end", "r", "x", "b", "ratio", "angle", "rate_mva", "on", "name"]
        self.frame = pd.DataFrame(self._rows, columns=columns).astype(dict.fromkeys(columns[2:8], float) | {"on": bool})

    def bus(self, record: Record, at: int) -> int:
        """A minus sign marks the metered end."""
        if (number := abs(int(record.number(at, None)))) not in self._kv:
            raise InputError(f"{record.where}: bus {number} is not in the bus data. Add it, or delete the record.")
        return number

    def _add(
        self,
        start: int,
        end: int,
        z: complex,
        on: bool,
        circuit: str,
        b: float = 0.0,
        ratio: float = 1.0,
        angle: float = 0.0,
        rate: float = 0.0,
    ) -> None:
        self._rows.append((start, end, z.real, z.imag, b, ratio, angle, rate, on, f"{start}-{end} {circuit}".strip()))

    def _shunt(self, bus: int, y: complex, on: bool) -> None:
        if y:
            self.shunts.append((bus, y * self.base, on, f"of branch {self._rows[-1][-1]}"))

    def _line(self, record: Record) -> None:
        rate, first = (7, 19) if self.version >= 34 else (6, 9)
        ends, on = (self.bus(record, 0), self.bus(record, 1)), record.number(first + 4, 1) > 0
        z = complex(record.number(3), record.number(4, None))
        self._add(*ends, z, on, record.text(2), record.number(5), rate=record.number(rate))
        for at, bus in zip((first, first + 2), ends, strict=True):
            self._shunt(bus, complex(record.number(at), record.number(at + 1)), on)

    def _transformer(self, head: Record, impedances: Record, *windings: Record) -> None:
        """Each winding is an ideal transformer between its bus and the impedance."""
        buses, status = [self.bus(head, at) for at in range(len(windings))], head.number(11, 1)
        CW, CZ, CM = (head.number(at, 1) for at in (4, 5, 6))
        ratios, z = [], []
        for bus, winding in zip(buses, windings, strict=True):
            kv = self._kv[bus]
            nominal = (winding.number(1) or kv) / kv
            ratios.append(winding.number(0, kv) / kv if CW == 2 else winding.number(0, 1) * (nominal if CW == 3 else 1))
            if ratios[-1] <= 0:
                raise InputError(f"{winding.where}: the winding's ratio must be positive. Mend the record.")
        for first in range(0, 9 if len(windings) == 3 else 3, 3):
            r, x, mva = (
                impedances.number(first),
                impedances.number(first + 1, None),
                impedances.number(first + 2) or self.base,
            )
            if CZ == 3:  # the load loss in W, and the magnitude
                r, x = r / 1e6 / mva, math.copysign(math.sqrt(max(x**2 - (r / 1e6 / mva) ** 2, 0.0)), x)
            z.append(complex(r, x) * (1 if CZ == 1 else self.base / mva))
        if len(windings) == 2:
            z[0] *= ratios[1] ** 2 * self._correction(windings[0], ratios[0])
            ratio, angle, rate = ratios[0] / ratios[1], windings[0].number(2), windings[0].number(3)
            self._add(buses[0], buses[1], z[0], status > 0, head.text(3), 0.0, ratio, angle, rate)
        else:
            star, on = max(self._kv) + 1, [status not in (0, out) for out in (4, 2, 3)]
            self._kv[star], name = 1.0, f"star of {'-'.join(map(str, buses))} {head.text(3)}"
            row = {
                "number": star,
                "name": name,
                "kv": 1.0,
                "kind": 1 if status else 4,
                "zone": self.buses.at[buses[0], "zone"],
            }
            self._stars.append(row | {"vm": impedances.number(9, 1), "va": impedances.number(10)})
            for at, winding in enumerate(windings):
                own = (z[at] + z[at - 1] - z[at - 2]) / 2 * self._correction(winding, ratios[at])
                self._add(
                    buses[at], star, own, on[at], head.text(3), 0.0, ratios[at], winding.number(2), winding.number(3)
                )
        g, b = head.number(7), head.number(8)
        if CM == 2:  # the no-load loss in W and the exciting current, at the winding's nominal voltage
            scale = (self._kv[buses[0]] / (windings[0].number(1) or self._kv[buses[0]])) ** 2
            g, y = g / 1e6 / self.base * scale, b * (impedances.number(2) or self.base) / self.base * scale
            b = -math.sqrt(max(y**2 - g**2, 0.0))
        self._shunt(buses[0], complex(g, b), status not in (0, 4))

    def _correction(self, winding: Record, ratio: float) -> complex:
        """A table scales the impedance with the ratio, or for a phase shifter with the angle."""
        control, table = {34: (15, 22), 35: (15, 23)}.get(self.version, (6, 13))
        if not len(points := self._tables.get(int(winding.number(table)), np.zeros(0))):
            return 1
        shifts = abs(winding.number(control)) in (3, 5) or points[0, 0].real < 0.5 or points[-1, 0].real > 1.5
        return complex(np.interp(winding.number(2) if shifts else ratio, points[:, 0].real, points[:, 1]))


def _corrections(elements: list[list[Record]], version: int) -> dict[int, Any]:
    """By table, rows of a tap and a factor. From version 34, factors are complex and a table may span lines."""
    values: dict[int, list[float]] = {}
    for (record,) in elements:
        if not values or (version < 34 or (len(record.fields) % 3 == 1 and re.fullmatch(r"\d+", record.text(0)))):
            table = values[int(record.number(0))] = []
        table += [record.number(at) for at in range(0 if table else 1, len(record.fields))]
    tables = {}
    for number, flat in values.items():
        width = 3 if version >= 34 else 2
        rows = np.reshape(flat[: len(flat) // width * width], (-1, width))
        points = np.column_stack([rows[:, 0], rows[:, 1:] @ np.array([1, 1j])[: width - 1]])
        tables[number] = points[points[:, 1] != 0]
    return tables
