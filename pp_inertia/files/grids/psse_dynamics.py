"""The machines and their controls in a dyr file, as unit data."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from pp_inertia.adapter.units.block_reader import unreadable
from pp_inertia.adapter.units.coverage import APPROXIMATED, REPLACED
from pp_inertia.dynamics.controls import value_counts
from pp_inertia.dynamics.governors import PLANT_CONTROL, turbine
from pp_inertia.errors import InputError, count, listing
from pp_inertia.files.grids.psse_dyr import CONTROLS, CONVERTER, MACHINES, may_be_governor, read_models
from pp_inertia.files.grids.psse_records import Record
from pp_inertia.files.grids.psse_units import Unit, UnitKey, Units

_MOST_LISTED = 40
"""Models that a note names. More make the list complete for a large case, and the note longer."""

_TWO_SHAFTS = ("IEEEG1", "WSIEG1")
_FIRST_SHAFT_SHARES = (12, 15, 18, 21)
"""The fields of K1, K3, K5 and K7. Each is followed by the second shaft's."""
_NAMING_FIELDS = {**dict.fromkeys(_TWO_SHAFTS, (1, 2)), PLANT_CONTROL: (1, 2, 3, 4)}
"""Those that name a bus, a unit or a circuit."""
_POWER_LIMITS = {"REECA1": 28, "REECB1": 25}
"""The field of dPmax, after which come dPmin, PMAX, PMIN, Imax and Tpord."""
_GAPS = {
    "governor": "a model that may be a governor but cannot be read, and so no droop",
    "exciter": "an exciter that cannot be read, and so a constant field flux",
    "stabiliser": "a stabiliser that cannot be read, and so none",
}
_NO_RECORD = Record("", [])


def add_dynamics(text: str, path: Path, units: Units, f_hz: float) -> list[str]:
    """Adds unit data to each of `units`, and returns notes."""
    models, unused, absent, cut_off_notes = read_models(text, path, units)
    if not any("machine" in records for records in models.values()):
        raise InputError(f"{path.name}, from line 1 on, has no machine of the raw file. Name the matching dyr file.")
    _share_cross_compound_governors(models, units)
    affected_by: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for key, records in models.items():
        unit = units[key]
        gaps = _fill_unit(unit, records, f_hz)
        if unit["in_service"]:
            for gap, cause in gaps.items():
                affected_by[gap].append((unit["sn_mva"], cause))
        unused.update(record.text(0) for record in records.values())

    notes = []
    if unused:
        notes.append(f"Not used: {_counted(unused)}.")
    if absent:
        notes.append(f"Not used, since the raw file lacks their units: {listing(absent)}.")
    total_mva = sum(unit["sn_mva"] for unit in units.values() if unit["in_service"])
    for gap, affected in affected_by.items():
        mva = sum(sn_mva for sn_mva, _ in affected)
        causes = _counted(Counter(cause for _, cause in affected))
        extent = f"{count(len(affected), 'unit')} of {mva:,.0f} MVA, {mva / total_mva:.0%} of all in service"
        notes.append(f"{extent}, with {gap}: {causes}.")
    return [f"{path.name}: {note}" for note in notes] + cut_off_notes


def _share_cross_compound_governors(models: dict[UnitKey, dict[str, Record]], units: Units) -> None:
    """Each shaft gets a governor of its own, with its shares of the stages. Those of no shaft drive nothing."""
    shared = [records for records in models.values() if records.get("governor", _NO_RECORD).text(0) in _TWO_SHAFTS]
    for records in shared:
        record = records["governor"]
        first, second = list(record.fields), list(record.fields)
        for field in _FIRST_SHAFT_SHARES:
            second[field] = record.fields[field + 1]
            first[field + 1] = second[field + 1] = "0"
        records["governor"] = Record(record.where, first)
        other = (int(record.number(1)), record.text(2).upper())
        if other in units and any(record.number(field + 1) for field in _FIRST_SHAFT_SHARES):
            models[other].setdefault("governor", Record(record.where, second))


def _counted(names: Counter[str]) -> str:
    return listing((f"{name} ({number:,})" for name, number in names.most_common()), _MOST_LISTED)


def _fill_unit(unit: Unit, records: dict[str, Record], f_hz: float) -> dict[str, str]:
    """Takes the records that it uses out. Returns what the unit lacks, and the models that are the cause."""
    if "machine" not in records:
        unit["h_s"] = 0.0
        if "type" in unit:
            return {}
        unit[REPLACED] = "machine not given"
        return {"no machine record, and so no inertia": f"bus {unit['bus']}"}
    model = records["machine"].text(0)
    if model not in MACHINES:
        unit["h_s"] = 0.0
        if not CONVERTER.fullmatch(model):
            unit[REPLACED] = f"machine {model}"
            return {"a machine model that cannot be read, and so no inertia": model}
        unit["type"] = "converter"
        return _add_plant_control(unit, records)
    unit.pop("type", None)
    unit.update(_machine_data(records.pop("machine"), unit, f_hz))
    if "infinite" in unit:
        return {}

    if model == "GENCLS" and _becomes_converter(unit, records):
        return {}
    unread = {"governor": _add_governor(unit, records)}
    if model != "GENCLS":
        unread |= _add_excitation(unit, records)
    replaced = [f"{role} {name}" for role, name in unread.items() if name]
    replaced += [f"machine {model}"] if model in APPROXIMATED else []
    if replaced:
        unit[REPLACED] = "; ".join(replaced)
    return {_GAPS[role]: name for role, name in unread.items() if name}


def _add_plant_control(unit: Unit, records: dict[str, Record]) -> dict[str, str]:
    """The response to frequency of a converter, if it has one. Returns what it lacks."""
    converter = records.pop("machine")
    electrical = next((records[name] for name in _POWER_LIMITS if name in records), None)
    plant = records.get(PLANT_CONTROL)
    if not (plant and electrical and converter.text(0) == "REGCA1"):
        return {}
    first = _POWER_LIMITS[electrical.text(0)]
    if len(plant.fields) <= value_counts(CONTROLS[PLANT_CONTROL])[0] or len(electrical.fields) < first + 6:
        return {"a plant control that is cut off, and so no response to frequency": PLANT_CONTROL}
    own = plant.fields[: value_counts(CONTROLS[PLANT_CONTROL])[0] + 1]
    further = [electrical.number(field) for field in range(first, first + 6)]
    text = _control_text(Record(plant.where, [*own, *map(str, further), str(converter.number(2))]))
    if unreadable("governor", text):
        return {"a plant control that cannot be read, and so no response to frequency": PLANT_CONTROL}
    if turbine(text, 0.0, unit["sn_mva"]).gain:
        unit["governor"] = text
    del records[PLANT_CONTROL], records[electrical.text(0)]
    return {}


def _becomes_converter(unit: Unit, records: dict[str, Record]) -> bool:
    """A TGOV1 that takes a classical machine's damping back through a lag makes that damping lagged inertia."""
    governor = records.get("governor")
    if not governor or governor.text(0) != "TGOV1":
        return False
    droop, lag_s, _, _, lead_s, second_lag_s = (governor.number(field) for field in range(1, 7))
    if not (abs(droop * unit["d_pu"] + 1) < 1e-4 and droop < 0 < lag_s and lead_s == second_lag_s):
        return False
    lagged_h_s = unit.pop("d_pu") * lag_s / 2
    unit["h_s"] += lagged_h_s
    unit.update(lagged=lagged_h_s / unit["h_s"], lag_s=lag_s, follows_bus=1.0, type="converter", damping_mw_per_hz=0.0)
    del records["governor"]
    return True


def _machine_data(record: Record, unit: Unit, f_hz: float) -> dict[str, Any]:
    """Its reactances include the step-up transformer of the raw file. A GENCLS without inertia is an infinite bus."""
    model = record.text(0)
    columns = enumerate(MACHINES[model].split(), start=1)
    data: dict[str, Any] = {column: record.number(field, None) for field, column in columns if column != "_"}
    if model == "GENCLS":
        if not data["h_s"]:
            return {"infinite": True}
        data["xds_pu"] = unit["zx"]
        data["xss_pu"] = unit["zx"]
    if not data["h_s"] > 0:
        raise InputError(f"{record.where}: H of {model} must be positive. Mend the record.")
    if not data.get("tqs_s"):  # GENTPJ describes a salient pole so
        data.pop("tqs_s", None)
        data.pop("xqs_pu", None)
    for column in data:
        if column.startswith("x"):
            data[column] += unit["xt"]
    data["governor"] = "none"
    # The simpler models know one damping, which is the machine's own until a governor gives a droop.
    data["damping_mw_per_hz"] = max(data["d_pu"], 0.0) * unit["sn_mva"] / f_hz
    return data


def _control_text(record: Record) -> str:
    """A control as the net holds it: the model's name and its values."""
    model = record.text(0)
    words = [model]
    least, most = value_counts(CONTROLS[model]) if model in CONTROLS else (0, 0)
    for field in range(1, min(max(least, len(record.fields) - 1), most) + 1):
        value = 0.0 if field in _NAMING_FIELDS.get(model, ()) else record.number(field, None)
        words.append(f"{value:.12g}")
    return " ".join(words)


def _add_governor(unit: Unit, records: dict[str, Record]) -> str | None:
    """If no governor can be read, returns the first model that may be one."""
    if "governor" in records and _try_governor(unit, records["governor"]):
        del records["governor"]
        return None
    return next((record.text(0) for role, record in records.items() if may_be_governor(role)), None)


def _try_governor(unit: Unit, record: Record) -> bool:
    """Whether its values make a governor. If so, the unit gets it."""
    text = _control_text(record)
    if unreadable("governor", text):
        return False
    try:
        gain = turbine(text, unit["p_mw"] / unit["sn_mva"], unit["sn_mva"]).gain
    except ValueError:
        return False
    unit["governor"] = text
    if gain:
        unit["droop_percent"] = 100 / gain
        unit["damping_mw_per_hz"] = None
    return True


def _add_excitation(unit: Unit, records: dict[str, Record]) -> dict[str, str]:
    """Returns the model that cannot be read, if any. A stabiliser needs its exciter."""
    for role in ("exciter", "stabiliser"):
        text = _control_text(records[role]) if role in records else "none"
        if unreadable(role, text):
            return {role: records[role].text(0)}
        unit[role] = text
        records.pop(role, None)
    return {}
