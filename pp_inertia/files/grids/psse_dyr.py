"""The records of a dyr file, sorted by unit and by what each model is to its unit."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pp_inertia.dynamics.controls import value_counts
from pp_inertia.dynamics.exciters import EXCITERS
from pp_inertia.dynamics.governors import GOVERNORS, PLANT_CONTROL
from pp_inertia.dynamics.stabilisers import STABILISERS
from pp_inertia.errors import Faults, InputError
from pp_inertia.files.grids.psse_records import Record, lines_of, split_fields
from pp_inertia.files.grids.psse_units import UnitKey

_ROUND = "tds_s tdss_s tqs_s tqss_s h_s d_pu xd_pu xq_pu xds_pu xqs_pu xss_pu xl_pu s10 s12"
_SALIENT = "tds_s tdss_s tqss_s h_s d_pu xd_pu xq_pu xds_pu xss_pu xl_pu s10 s12"
MACHINES = {
    "GENCLS": "h_s d_pu",
    **dict.fromkeys(["GENROU", "GENROE"], _ROUND),
    **dict.fromkeys(["GENSAL", "GENSAE"], _SALIENT),
    **dict.fromkeys(["GENTPJ", "GENTPJ1", "GENTPJU1"], _ROUND.replace("xl_pu", "_ xl_pu")),
}
"""The column that each value goes to. A value at _ is not used."""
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
VALUE_COUNTS = {
    **{model: len(columns.split()) for model, columns in MACHINES.items()},
    **{name: value_counts(model)[0] for name, model in CONTROLS.items() if name != PLANT_CONTROL},
}
"""How many values each model needs that can be read."""
_RECORD_START = re.compile(r"""\s*\d+[\s,]+['"][A-Za-z]\w{3,} *['"]""")


class Models(NamedTuple):
    """What a dyr file holds."""

    of_unit: dict[UnitKey, dict[str, Record]]
    """For each unit its records by role, each as the model's name and its values."""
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
        if name in VALUE_COUNTS and (not ended or len(values) < VALUE_COUNTS[name]):
            faults.found.append(
                f"{record.where}: the record is cut off: {name} needs {VALUE_COUNTS[name]} values and a slash. "
                "Complete it."
            )
            continue
        fault = _assign_to_unit(record, models)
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


def _assign_to_unit(record: Record, models: Models) -> str | None:
    """Enters a record in `models`, or returns why it cannot be."""
    name, values = _name_and_values(record)
    kind = next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), None)
    role = name if kind is None or kind == "control" else kind
    bus = record.text(0)
    unit_id = record.text(2).upper()
    records = models.of_unit.get((int(bus), unit_id)) if bus.isdecimal() and len(bus) < 10 else None

    if records is not None and role not in records:
        records[role] = Record(record.where, [name, *values])
        return None
    if kind is None:
        models.others[name] += 1
        return None
    if records is None:
        models.absent.append(f"{name} of unit {unit_id} at {bus}")
        return None
    return f"unit {unit_id!r} at bus {int(bus)} has a {role} already, in {records[role].where}. Keep one."
