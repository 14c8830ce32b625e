"""The machines and their controls in a dyr file, as unit data."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pp_inertia.adapter.units.block_reader import unreadable
from pp_inertia.dynamics.exciters import EXCITERS, STABILISERS
from pp_inertia.dynamics.governors import MODELS, governor
from pp_inertia.errors import Faults, InputError, count, listing
from pp_inertia.files.grids.psse_records import Record, split_fields

_ROUND = "tds_s tdss_s tqs_s tqss_s h_s d_pu xd_pu xq_pu xds_pu xqs_pu xss_pu xl_pu s10 s12"
_SALIENT = "tds_s tdss_s tqss_s h_s d_pu xd_pu xq_pu xds_pu xss_pu xl_pu s10 s12"
MACHINES = {
    "GENCLS": "h_s d_pu",
    **dict.fromkeys(["GENROU", "GENROE"], _ROUND),
    **dict.fromkeys(["GENSAL", "GENSAE"], _SALIENT),
    **dict.fromkeys(["GENTPJ", "GENTPJ1", "GENTPJU1"], _ROUND.replace("xl_pu", "_ xl_pu")),
}
"""The column that each value goes to."""
_CONVERTER = re.compile(r"REGC\w*|WT[34]G\w*|PVGU\w*|PVD1|DERA\w*|GEWTG\w*")
_KINDS = {
    "machine": rf"{_CONVERTER.pattern}|GEN\w*|CIMTR\d|FRECHG|WT[12]G\w*|CGEN1",
    "governor": "|".join(MODELS),
    "exciter": r"SEXS|SCRX|BBSEX1|IEE[TX]\dA?|(ES|EX|AC\d|DC\d|ST\d[ABC](?!UT)|UR[SH]|REXS|IEEE[TX])\w*",
    "stabiliser": r"(PSS|STAB|IEEEST|IEE2ST|ST2CUT|OSTB|PTIST)\w*",
    "control": r"(IEEEVC|COMP|MNLEX|MAXEX|UEL|OEL|RE[EP]C|WT\w[ETPA]|WT[DAPT])\w*",
}
"""What a model is, going by its name. Any other model of a unit may be a governor."""
_KNOWN = f"exciter|stabiliser|{_KINDS['control']}"
_READ = {**MODELS, **EXCITERS, **STABILISERS}
_SIZES = {name: len(columns.split()) for name, columns in MACHINES.items()} | {
    n: size for n, (_, size) in _READ.items()
}

Key = tuple[int, str]
Units = Mapping[Key, dict[str, Any]]


def _records(text: str, path: Path) -> Iterator[tuple[Record, bool]]:
    """Each with whether a slash ends it."""
    fields, first = list[str](), 0
    for at, line in enumerate(text.rstrip("\x1a").splitlines(), start=1):
        found, ended = ([], False) if line.lstrip().startswith(("@!", "#")) else split_fields(line)
        if fields and re.match(r"""\s*\d+[\s,]+['"][A-Za-z]\w{3,} *['"]""", line):
            yield Record(f"{path.name} line {first}", fields), False
            fields = []
        first, fields = first if fields else at, fields + [field for field in found if field]
        if ended and fields:
            yield Record(f"{path.name} line {first}", fields), True
            fields = []
    if fields:
        raise InputError(f"{path.name} line {first}: the record is cut off, as no slash ends it. Complete it.")


def _sorted(text: str, path: Path, units: Units) -> tuple[dict[Key, dict[str, Record]], Counter[str], list[str]]:
    """For each unit its records by kind, each as a name and values; the models of no unit; and notes."""
    faults, others, notes = Faults(), Counter[str](), list[str]()
    found: dict[Key, dict[str, Record]] = {key: {} for key in units}
    for record, ended in _records(text, path):
        name, first = record.text(1).upper(), 3
        if name == "USRMDL":  # its name and six counts come before the values
            name, first = record.text(3).upper(), 10
        key = (int(record.text(0)) if record.text(0).isdecimal() else -1, record.text(2).upper())
        kind = next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), None)
        slot, values, fault = name if kind == "control" else kind or name, record.fields[first:], None
        if name in _SIZES and (not ended or len(values) < _SIZES[name]):
            fault = f"the record is cut off: {name} needs {_SIZES[name]} values and a slash. Complete it."
        elif key not in units and kind:
            fault = (
                f"the raw file has no unit {key[1]!r} at bus {record.text(0)} for this {name}. "
                "Delete the record, or use the matching raw file."
            )
        elif key not in units or (slot in found[key] and not kind):
            others[name] += 1
        elif slot in found[key]:
            fault = f"unit {key[1]!r} at bus {key[0]} has a {slot} already, in {found[key][slot].where}. Keep one."
        else:
            found[key][slot] = Record(record.where, [name, *values])
        faults.found += [f"{record.where}: {fault}"] * bool(fault)
        notes += [f"{record.where}: the record is cut off, but the values of {name} are not used."] * (not ended)
    faults.check()
    return found, others, notes


def read_dyr(text: str, path: Path, units: Units, f_hz: float) -> list[str]:
    """Adds unit data to each of `units`, and returns notes. They come with sn_mva, p_mw, in_service, zx and xt."""
    found, unused, cut_off = _sorted(text, path, units)
    if not any("machine" in records for records in found.values()):
        raise InputError(f"{path} has no machine of the raw file. Check that it is a dyr file, and the matching one.")
    lacking: dict[str, list[tuple[float, str]]] = {}
    for key, records in found.items():
        unit = units[key]
        for what, which in _fill(unit, records, f_hz).items():
            if unit["in_service"]:
                lacking.setdefault(what, []).append((unit["sn_mva"], which))
        unused.update(record.text(0) for record in records.values())
    notes = [f"Not used: {_counted(unused)}."] * bool(unused)
    total = sum(unit["sn_mva"] for unit in units.values() if unit["in_service"])
    for what, affected in lacking.items():
        mva, which = sum(mva for mva, _ in affected), _counted(Counter(name for _, name in affected))
        notes.append(
            f"{count(len(affected), 'unit')} of {mva:,.0f} MVA, {mva / total:.0%} of all in service, with "
            f"{what}: {which}."
        )
    return [f"{path.name}: {note}" for note in notes] + cut_off


def _counted(names: Counter[str]) -> str:
    return listing((f"{name} ({n:,})" for name, n in names.most_common()), 40)


def _fill(unit: dict[str, Any], records: dict[str, Record], f_hz: float) -> dict[str, str]:
    """Takes the records that it uses out. Returns what the unit lacks, and the models that are the cause."""
    name = records["machine"].text(0) if "machine" in records else None
    if name not in MACHINES:
        unit["h_s"] = 0.0
        if name is None:
            return {"no machine record, and so no inertia": f"bus {unit['bus']}"}
        if not _CONVERTER.fullmatch(name):
            return {"a machine model that cannot be read, and so no inertia": name}
        unit["type"] = "converter"
        del records["machine"]
        return {}
    unit.update(_machine(records.pop("machine"), unit, f_hz))
    if "infinite" in unit:
        return {}
    lacks = {}
    if "governor" in records and _govern(unit, records["governor"]):
        del records["governor"]
    elif unknown := [slot for slot in records if slot == "governor" or not re.fullmatch(_KNOWN, slot)]:
        lacks["a model that may be a governor but cannot be read, and so no droop"] = records[unknown[0]].text(0)
    if name != "GENCLS" and (unread := _excite(unit, records)):
        lacks["an exciter or stabiliser that cannot be read, and so a constant field flux"] = unread
    return lacks


def _machine(values: Record, unit: dict[str, Any], f_hz: float) -> dict[str, Any]:
    name = values.text(0)
    data: dict[str, Any] = {
        column: values.number(at, None) for at, column in enumerate(MACHINES[name].split(), 1) if column != "_"
    }
    if name == "GENCLS":
        if not data["h_s"]:
            return {"infinite": True}
        data["xds_pu"] = data["xss_pu"] = unit["zx"]
    if not data["h_s"] > 0:
        raise InputError(f"{values.where}: H of {name} must be positive. Mend the record.")
    if not data.get("tqs_s"):  # GENTPJ describes a salient pole so
        data.pop("tqs_s", None)
        data.pop("xqs_pu", None)
    data |= {column: value + unit["xt"] for column, value in data.items() if column.startswith("x")}
    # The simpler models know one damping, which is the machine's own until a governor gives a droop.
    return data | {"governor": "none", "damping_mw_per_hz": max(data["d_pu"], 0.0) * unit["sn_mva"] / f_hz}


def _text(record: Record) -> str:
    name = record.text(0)
    # IEEEG1 starts with the bus and ID of a second shaft.
    values = [
        0.0 if name == "IEEEG1" and at < 3 else record.number(at, None) for at in range(1, _SIZES.get(name, 0) + 1)
    ]
    return " ".join([name, *(f"{value:.12g}" for value in values)])


def _govern(unit: dict[str, Any], record: Record) -> bool:
    text = _text(record)
    try:
        gain = governor(text, unit["p_mw"] / unit["sn_mva"], unit["sn_mva"]).gain
    except ValueError:
        return False
    unit["governor"] = text
    if gain:
        unit.update(droop_percent=100 / gain, damping_mw_per_hz=None)
    return True


def _excite(unit: dict[str, Any], records: dict[str, Record]) -> str | None:
    """The model that cannot be read, if any. An exciter without its stabiliser may swing, so neither is then used."""
    texts = {kind: _text(records[kind]) if kind in records else "none" for kind in ("exciter", "stabiliser")}
    if unread := [kind for kind, text in texts.items() if unreadable(kind, text)]:
        return records[unread[0]].text(0)
    unit.update(texts)
    for kind in texts:
        records.pop(kind, None)
    return None
