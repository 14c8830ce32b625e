"""The machines and their controls in a dyr file, as unit data."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from pp_inertia.adapter.units.block_reader import unreadable
from pp_inertia.adapter.units.coverage import APPROXIMATED, REPLACED
from pp_inertia.dynamics.governors import PLANT_CONTROL, turbine
from pp_inertia.dynamics.records import FIELDS, POWER_ORDER, TEXT_FIELDS, value_counts
from pp_inertia.errors import InputError, count, listing
from pp_inertia.files.grids.psse_dyr import CONTROLS, CONVERTER, MACHINES, ModelRecord, may_be_governor, read_models
from pp_inertia.files.grids.psse_units import Unit, UnitKey, Units

_MOST_LISTED = 40
"""Models that a note names. More make the list complete for a large case, and the note longer."""

_TWO_SHAFTS = ("IEEEG1", "WSIEG1")
_SHARES = {"K1": "K2", "K3": "K4", "K5": "K6", "K7": "K8"}
"""For each stage of the turbine, the fields with the first shaft's share and the second's."""
_NAMING_FIELDS = {**dict.fromkeys(_TWO_SHAFTS, ("JBUS", "M")), PLANT_CONTROL: ("BUSR", "BUS1", "BUS2", "CKT")}
"""Those that name a bus, a unit or a circuit."""
_ELECTRICAL_CONTROLS = ("REECA1", "REECB1")
_MACHINE_COLUMNS = {
    "Tdo'": "tds_s", "Tdo''": "tdss_s", "Tqo'": "tqs_s", "Tqo''": "tqss_s", "H": "h_s", "D": "d_pu", "Xd": "xd_pu",
    "Xq": "xq_pu", "Xd'": "xds_pu", "Xq'": "xqs_pu", "Xd''": "xss_pu", "Xl": "xl_pu", "S10": "s10", "S12": "s12",
}  # fmt: skip
_GAPS = {
    "governor": "a model that may be a governor but cannot be read, and so no droop",
    "exciter": "an exciter that cannot be read, and so a constant field flux",
    "stabiliser": "a stabiliser that cannot be read, and so none",
}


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
        unused.update(record.name for record in records.values())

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


def _share_cross_compound_governors(models: dict[UnitKey, dict[str, ModelRecord]], units: Units) -> None:
    """Each shaft gets a governor of its own, with its shares of the stages. Those of no shaft drive nothing."""
    shared = [each for each in models.values() if "governor" in each and each["governor"].name in _TWO_SHAFTS]
    for records in shared:
        record = records["governor"]
        records["governor"] = first_shaft = record.with_values(dict.fromkeys(_SHARES.values(), "0"))
        other = (int(record.number("JBUS")), record.values["M"].strip().upper())
        if other in units and any(map(record.number, _SHARES.values())):
            second_shares = {first: record.values[second] for first, second in _SHARES.items()}
            models[other].setdefault("governor", first_shaft.with_values(second_shares))


def _counted(names: Counter[str]) -> str:
    return listing((f"{name} ({number:,})" for name, number in names.most_common()), _MOST_LISTED)


def _fill_unit(unit: Unit, records: dict[str, ModelRecord], f_hz: float) -> dict[str, str]:
    """Takes the records that it uses out. Returns what the unit lacks, and the models that are the cause."""
    if "machine" not in records:
        unit["h_s"] = 0.0
        if "type" in unit:
            return {}
        unit[REPLACED] = "machine not given"
        return {"no machine record, and so no inertia": f"bus {unit['bus']}"}
    model = records["machine"].name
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


def _add_plant_control(unit: Unit, records: dict[str, ModelRecord]) -> dict[str, str]:
    """The response to frequency of a converter, if it has one. Returns what it lacks."""
    converter = records.pop("machine")
    electrical = next((records[name] for name in _ELECTRICAL_CONTROLS if name in records), None)
    plant = records.get(PLANT_CONTROL)
    if not (plant and electrical and converter.name == "REGCA1"):
        return {}
    needed = ((plant, FIELDS[PLANT_CONTROL]), (electrical, POWER_ORDER), (converter, ("Tg", "Rrpwr")))
    if any(field not in record.values for record, fields in needed for field in fields):
        return {"a plant control that is cut off, and so no response to frequency": PLANT_CONTROL}
    text = _control_text(plant.with_values(_power_order(electrical, converter)))
    if unreadable("governor", text):
        return {"a plant control that cannot be read, and so no response to frequency": PLANT_CONTROL}
    if turbine(text, 0.0, unit["sn_mva"]).gain:
        unit["governor"] = text
    del records[PLANT_CONTROL], records[electrical.name]
    return {}


def _power_order(electrical: ModelRecord, converter: ModelRecord) -> dict[str, str]:
    """Return the lags and limits that a REEC and its REGC put on the active power. A limit of zero stands for none."""
    values = {field: electrical.number(field) for field in POWER_ORDER}
    values["dPmax"] = _tighter(values["dPmax"], converter.number("Rrpwr"))
    values["Imax"] = _tighter(values["Imax"], _active_current_limit(electrical))
    values["Tconv"] = converter.number("Tg")
    return {field: str(value) for field, value in values.items()}


def _tighter(*limits: float) -> float:
    return min((abs(limit) for limit in limits if limit), default=0.0)


def _active_current_limit(electrical: ModelRecord) -> float:
    """Return what a REECA1's curve VDL2 allows at rated voltage, or else zero. Points that do not rise pad it."""
    voltages: list[float] = []
    currents: list[float] = []
    for point in "1234":
        if f"Ip{point}" not in electrical.values:
            break
        voltage, current = electrical.number(f"Vp{point}"), electrical.number(f"Ip{point}")
        if voltages and (voltage <= voltages[-1] or not (voltage or current)):
            break
        voltages.append(voltage)
        currents.append(current)
    return float(np.interp(1.0, voltages, currents)) if voltages else 0.0


def _becomes_converter(unit: Unit, records: dict[str, ModelRecord]) -> bool:
    """A TGOV1 that takes a classical machine's damping back through a lag makes that damping lagged inertia."""
    governor = records.get("governor")
    if not governor or governor.name != "TGOV1":
        return False
    droop, lag_s, lead_s, second_lag_s = map(governor.number, ("R", "T1", "T2", "T3"))
    if not (abs(droop * unit["d_pu"] + 1) < 1e-4 and droop < 0 < lag_s and lead_s == second_lag_s):
        return False
    lagged_h_s = unit.pop("d_pu") * lag_s / 2
    unit["h_s"] += lagged_h_s
    unit.update(lagged=lagged_h_s / unit["h_s"], lag_s=lag_s, follows_bus=1.0, type="converter", damping_mw_per_hz=0.0)
    del records["governor"]
    return True


def _machine_data(record: ModelRecord, unit: Unit, f_hz: float) -> dict[str, Any]:
    """Its reactances include the step-up transformer of the raw file. A GENCLS without inertia is an infinite bus."""
    model = record.name
    columns = {field: _MACHINE_COLUMNS[field] for field in FIELDS[model] if field in _MACHINE_COLUMNS}
    data: dict[str, Any] = {column: record.number(field) for field, column in columns.items()}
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
    if model == "GENSAL":
        data["saturates_by_eqs"] = 1.0
    if unit["xt"]:
        data["xt_pu"] = unit["xt"]
    data["governor"] = "none"
    # The simpler models know one damping, which is the machine's own until a governor gives a droop.
    data["damping_mw_per_hz"] = max(data["d_pu"], 0.0) * unit["sn_mva"] / f_hz
    return data


def _control_text(record: ModelRecord) -> str:
    """A control as the net holds it: the model's name and its values."""
    if record.name not in CONTROLS:
        return record.name
    _, read = value_counts(CONTROLS, record.name)
    naming = _NAMING_FIELDS.get(record.name, ())
    fields = [field for field in TEXT_FIELDS[record.name][:read] if field in record.values]
    values = [0.0 if field in naming else record.number(field) for field in fields]
    return " ".join([record.name, *(f"{value:.12g}" for value in values)])


def _add_governor(unit: Unit, records: dict[str, ModelRecord]) -> str | None:
    """If no governor can be read, returns the first model that may be one."""
    if "governor" in records and _try_governor(unit, records["governor"]):
        del records["governor"]
        return None
    return next((record.name for role, record in records.items() if may_be_governor(role)), None)


def _try_governor(unit: Unit, record: ModelRecord) -> bool:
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


def _add_excitation(unit: Unit, records: dict[str, ModelRecord]) -> dict[str, str]:
    """Returns the model that cannot be read, if any. A stabiliser needs its exciter."""
    for role in ("exciter", "stabiliser"):
        text = _control_text(records[role]) if role in records else "none"
        if unreadable(role, text):
            return {role: records[role].name}
        unit[role] = text
        records.pop(role, None)
    return {}
