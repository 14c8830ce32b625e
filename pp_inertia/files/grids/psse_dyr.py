"""The records of a dyr file, sorted by unit and by what each model is to its unit."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pp_inertia.adapter.units.coverage import APPROXIMATED
from pp_inertia.dynamics.exciters import EXCITERS
from pp_inertia.dynamics.governors import GOVERNORS, PLANT_CONTROL
from pp_inertia.dynamics.records import FIELDS, value_counts
from pp_inertia.dynamics.stabilisers import STABILISERS
from pp_inertia.errors import Faults, InputError
from pp_inertia.files.grids.psse_records import Record, lines_of, split_fields
from pp_inertia.files.grids.psse_units import UnitKey

MACHINES = ("GENCLS", "GENROU", "GENSAL", *APPROXIMATED)
CONVERTER = re.compile(r"REGC\w*|WT[34]G\w*|PVGU\w*|PVD1|DERA\w*|GEWTG\w*")
_KINDS = {
    "machine": rf"{CONVERTER.pattern}|GEN\w*|CIMTR\d|FRECHG|WT[12]G\w*|CGEN1",
    "governor": "|".join(GOVERNORS.keys() - {PLANT_CONTROL}),
    "exciter": r"SEXS|SCRX|BBSEX1|IEE[TX]\dA?|(ES|EX|AC\d|DC\d|ST\d[ABC](?!UT)|UR[SH]|REXS|IEEE[TX])\w*",
    "stabiliser": r"(PSS|STAB|IEEEST|IEE2ST|ST2CUT|OSTB|PTIST)\w*",
    "control": r"(IEEEVC|COMP|MNLEX|MAXEX|UEL|OEL|RE[EP]C|WT\w[ETPA]|WT[DAPT])\w*",
}
"""What a model is, going by its name. Any other model of a unit may be a governor."""
CONTROLS = {**GOVERNORS, **EXCITERS, **STABILISERS}
_LEAST_VALUES = {
    **{name: len(set(FIELDS[name]) - {"Kis"}) for name in MACHINES},
    **{name: value_counts(CONTROLS, name)[0] for name in CONTROLS if name != PLANT_CONTROL},
}
"""How many values each model needs that can be read."""
_RECORD_START = re.compile(r"""\s*\d+[\s,]+['"][A-Za-z]\w{3,} *['"]""")


class ModelRecord(NamedTuple):
    """One model of a unit, with the text of each value by the name of its field."""

    where: str
    name: str
    values: dict[str, str]

    def number(self, field: str) -> float:
        return Record(self.where, [self.values.get(field, "")], names=[f"{field} of {self.name}"]).number(0, None)

    def with_values(self, values: dict[str, str]) -> "ModelRecord":
        return self._replace(values=self.values | values)


class Models(NamedTuple):
    """What a dyr file holds."""

    of_unit: dict[UnitKey, dict[str, ModelRecord]]
    """For each unit its records by role."""
    others: Counter[str]
    """The models of no unit."""
    absent: list[str]
    """The models of units that the raw file lacks."""
    notes: list[str]


def read_models(text: str, path: Path, units: Iterable[UnitKey]) -> Models:
    """A model's role is machine, governor, exciter or stabiliser, of which a unit has one each, or else its name."""
    models = Models({key: {} for key in units}, Counter(), [], [])
    faults = Faults()
    for record, ended in _records(text, path):
        name, values = _name_and_values(record)
        if name in _LEAST_VALUES and (not ended or len(values) < _LEAST_VALUES[name]):
            faults.found.append(
                f"{record.where}: the record is cut off: {name} needs {_LEAST_VALUES[name]} values and a slash. "
                "Complete it."
            )
            continue
        fault = _surplus(name, values) or _assign_to_unit(record, models)
        if fault:
            faults.found.append(f"{record.where}: {fault}")
        if not ended:
            models.notes.append(f"{record.where}: the record is cut off, but the values of {name} are not used.")
    faults.check()
    return models


def may_be_governor(role: str) -> bool:
    """True for a governor, and for any model of an unknown kind."""
    return role not in ("exciter", "stabiliser") and not re.fullmatch(_KINDS["control"], role)


def _records(text: str, path: Path) -> Iterator[tuple[Record, bool]]:
    """Each with whether a slash ends it."""
    fields: list[str] = []
    where = path.name
    for number, line in enumerate(lines_of(text), start=1):
        if line.lstrip().startswith(("@!", "#")):
            continue
        if fields and _RECORD_START.match(line):
            yield Record(where, fields), False
            fields = []
        if not fields:
            where = f"{path.name} line {number}"
        more_fields, ended = split_fields(line)
        fields += [field for field in more_fields if field]
        if ended and fields:
            yield Record(where, fields), True
            fields = []
    if fields:
        raise InputError(f"{where}: the record is cut off, as no slash ends it. Complete it.")


def _name_and_values(record: Record) -> tuple[str, list[str]]:
    name = record.text(1).upper()
    if name == "USRMDL":  # its name and six counts come before the values
        return record.text(3).upper(), record.fields[10:]
    return name, record.fields[3:]


def _surplus(name: str, values: list[str]) -> str | None:
    """Say so if a record has more values than its model, since they may then be in other fields. Zeros may pad it."""
    if name not in FIELDS or not any(value.strip("0.+-Ee") for value in values[len(FIELDS[name]) :]):
        return None
    return f"{name} has {len(FIELDS[name])} values in PSS/E, and this record has {len(values)}. Mend it."


def _assign_to_unit(record: Record, models: Models) -> str | None:
    """Enters a record in `models`, or returns why it cannot be."""
    name, values = _name_and_values(record)
    kind = next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), None)
    role = name if kind is None or kind == "control" else kind
    bus = record.text(0)
    unit_id = record.text(2).upper()
    records = models.of_unit.get((int(bus), unit_id)) if bus.isdecimal() and len(bus) < 10 else None

    if records is not None and role not in records:
        records[role] = ModelRecord(record.where, name, dict(zip(FIELDS.get(name, ()), values, strict=False)))
        return None
    if kind is None:
        models.others[name] += 1
        return None
    if records is None:
        models.absent.append(f"{name} of unit {unit_id} at {bus}")
        return None
    return f"unit {unit_id!r} at bus {int(bus)} has a {role} already, in {records[role].where}. Keep one."
