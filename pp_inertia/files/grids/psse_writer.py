"""Adds units to a raw and a dyr file, in library models. No byte of what is there changes.

A generator needs a bus of type 2, so each unit gets a bus of its own, behind a small part of its reactance.
"""

import re
from collections.abc import Sequence
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

from pp_inertia.adapter.units import typical
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import InputError
from pp_inertia.files.disk import decode
from pp_inertia.files.grids.psse_records import Case, Record, read_case

IN_THE_BRANCH = 0.05
"""The part of a unit's reactance that lies between the two buses. Less could count as no impedance at all."""
HIGHEST_BUS = 999_997
_END_OF_FILE = b"\x1a"


class NewUnit(NamedTuple):
    bus: int
    vm_pu: float
    """Of that bus in the power flow. The unit holds the same, and so feeds nothing in."""
    mws: float
    condenser: bool
    device: Device

    @property
    def mva(self) -> float:
        return self.mws / self.device.h_s

    @property
    def branch_pu(self) -> float:
        return IN_THE_BRANCH * self.device.x_pu

    @property
    def transient_pu(self) -> float:
        return self.device.x_pu - self.branch_pu

    @property
    def source_pu(self) -> float:
        """The reactance behind which the network sees it."""
        return (typical.SUBTRANSIENT if self.condenser else 1.0) * self.device.x_pu - self.branch_pu


def _joined(*fields: object, separator: str = ",") -> str:
    return separator.join(f"{field:.10g}" if isinstance(field, float) else str(field) for field in fields)


def _bus(unit: NewUnit, number: int, beside: Record, version: int) -> str:
    """With the base voltage, area, zone, owner and angle of the bus beside it."""
    name = f"'{'SYNCON' if unit.condenser else 'GFM'}{unit.bus}'"
    if version <= 30:
        area, zone, angle, owner = (beside.text(at, blank) for at, blank in ((6, "1"), (7, "1"), (9, "0"), (10, "1")))
        return _joined(number, name, beside.number(2), 2, 0.0, 0.0, area, zone, unit.vm_pu, angle, owner)
    area_zone_owner = (beside.text(at, "1") for at in (4, 5, 6))
    limits = (1.1, 0.9, 1.1, 0.9) if version >= 33 else ()
    return _joined(number, name, beside.number(2), 2, *area_zone_owner, unit.vm_pu, beside.text(8, "0"), *limits)


def _generator(unit: NewUnit, number: int, owner: str, version: int) -> str:
    """It has no power, and no room for reactive power."""
    since_35 = (0,) if version >= 35 else ()  # NREG, and BASLOD
    voltage_control = (0.0, 0.0, 0.0, 0.0, unit.vm_pu, 0, *since_35)
    machine = (unit.mva, 0.0, unit.source_pu, 0.0, 0.0, 1.0, 1, 100.0, 0.0, 0.0, *since_35)
    further = (0, 1.0, 0, 1.0, 0, 1.0, 0, 1.0) if version > 30 else ()
    return _joined(number, "'1'", *voltage_control, *machine, owner, 1.0, *further)


def _branch(unit: NewUnit, number: int, owner: str, case: Case) -> str:
    ratings = ("''", *[0.0] * 12) if case.version >= 34 else (0.0, 0.0, 0.0)
    metered = (1,) if case.version > 30 else ()
    x = unit.branch_pu * case.base_mva / unit.mva
    return _joined(unit.bus, number, "'1'", 0.0, x, 0.0, *ratings, 0.0, 0.0, 0.0, 0.0, 1, *metered, 0.0, owner, 1.0)


def _models(unit: NewUnit, number: int) -> list[str]:
    """A converter is a classical machine, whose damping a governor with a negative droop takes back through the lag.

    A condenser's synchronous reactances equal its transient ones, which holds its field's flux.
    """
    device = unit.device
    models: dict[str, tuple[float, ...]]
    if unit.condenser:
        times = (8.0, typical.DAMPER_S, typical.TQS_S, typical.DAMPER_S)
        reactances = (*[unit.transient_pu] * 4, unit.source_pu, unit.source_pu / 2)
        models = {"GENROU": (*times, device.h_s, 0.0, *reactances, 0.0, 0.0)}
    else:
        damping = 2 * device.h_s * device.lagged / device.lag_s
        models = {"GENCLS": (device.h_s * (1 - device.lagged), damping)}
        if damping:
            models["TGOV1"] = (-1 / damping, device.lag_s, 999.0, -999.0, 1.0, 1.0, 0.0)
    return [_joined(number, f"'{name}'", 1, *values, "/", separator=" ") for name, values in models.items()]


def _ending(data: bytes, path: Path) -> bytes:
    """Of its lines."""
    if b"\0" in data:
        raise InputError(f"{path} is UTF-16 text, to which no records can be added. Save it as UTF-8.")
    first = re.search(rb"\r\n|\r|\n", data)
    return first[0] if first else b"\n"


def with_units(
    raw: bytes, raw_path: Path, dyr: bytes, dyr_path: Path, units: Sequence[NewUnit], encoding: str | None
) -> tuple[bytes, bytes, list[int]]:
    """Both files, and each unit's new bus."""
    case = read_case(decode(raw, raw_path, encoding), raw_path)
    buses = {int(record.number(0)): record for (record,) in case.sections["bus"]}
    first = max(buses) + 1 if max(buses) + len(units) <= HIGHEST_BUS else 1
    numbers = list(islice((number for number in count(first) if number not in buses), len(units)))
    records: dict[str, list[str]] = {"bus": [], "generator": [], "branch": []}
    models = []
    for unit, number in zip(units, numbers, strict=True):
        owner = buses[unit.bus].text(10 if case.version <= 30 else 6, "1")
        records["bus"].append(_bus(unit, number, buses[unit.bus], case.version))
        records["generator"].append(_generator(unit, number, owner, case.version))
        records["branch"].append(_branch(unit, number, owner, case))
        models += _models(unit, number)

    lines = raw.splitlines(keepends=True)
    ending = _ending(raw, raw_path)
    for section, added in reversed(records.items()):
        if section not in case.last_lines:
            raise InputError(f"{raw_path} ends before its {section} data. Save it again with all its sections.")
        lines.insert(case.last_lines[section] - 1, b"".join(record.encode() + ending for record in added))

    ending = _ending(dyr, dyr_path)
    body = dyr.rstrip(_END_OF_FILE)
    gap = ending if models and not body.endswith((b"\n", b"\r")) else b""
    return (
        b"".join(lines),
        b"".join([body, gap, *(each.encode() + ending for each in models), dyr[len(body) :]]),
        numbers,
    )
