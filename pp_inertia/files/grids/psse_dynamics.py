"""The machines and their controls in a dyr file, as unit data."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from pp_inertia.adapter.units.block_reader import unreadable
from pp_inertia.dynamics.controls import value_counts
from pp_inertia.dynamics.governors import turbine
from pp_inertia.errors import InputError, count, listing
from pp_inertia.files.grids.psse_dyr import CONTROLS, CONVERTER, MACHINES, may_be_governor, read_models
from pp_inertia.files.grids.psse_records import Record
from pp_inertia.files.grids.psse_units import Unit, Units

_MOST_LISTED = 40
"""Models that a note names. More make the list complete for a large case, and the note longer."""


def add_dynamics(text: str, path: Path, units: Units, f_hz: float) -> list[str]:
    """Adds unit data to each of `units`, and returns notes."""
    models, unused, cut_off_notes = read_models(text, path, units)
    if not any("machine" in records for records in models.values()):
        raise InputError(f"{path} has no machine of the raw file. Check that it is a dyr file, and the matching one.")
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
    total_mva = sum(unit["sn_mva"] for unit in units.values() if unit["in_service"])
    for gap, affected in affected_by.items():
        mva = sum(sn_mva for sn_mva, _ in affected)
        causes = _counted(Counter(cause for _, cause in affected))
        extent = f"{count(len(affected), 'unit')} of {mva:,.0f} MVA, {mva / total_mva:.0%} of all in service"
        notes.append(f"{extent}, with {gap}: {causes}.")
    return [f"{path.name}: {note}" for note in notes] + cut_off_notes


def _counted(names: Counter[str]) -> str:
    return listing((f"{name} ({number:,})" for name, number in names.most_common()), _MOST_LISTED)


def _fill_unit(unit: Unit, records: dict[str, Record], f_hz: float) -> dict[str, str]:
    """Takes the records that it uses out. Returns what the unit lacks, and the models that are the cause."""
    if "machine" not in records:
        unit["h_s"] = 0.0
        return {"no machine record, and so no inertia": f"bus {unit['bus']}"}
    model = records["machine"].text(0)
    if model not in MACHINES:
        unit["h_s"] = 0.0
        if not CONVERTER.fullmatch(model):
            return {"a machine model that cannot be read, and so no inertia": model}
        unit["type"] = "converter"
        del records["machine"]
        return {}
    unit.update(_machine_data(records.pop("machine"), unit, f_hz))
    if "infinite" in unit:
        return {}

    if model == "GENCLS" and _becomes_converter(unit, records):
        return {}
    gaps = {}
    unread = _add_governor(unit, records)
    if unread:
        gaps["a model that may be a governor but cannot be read, and so no droop"] = unread
    if model != "GENCLS":
        unread = _add_excitation(unit, records)
        if unread:
            gaps["an exciter or stabiliser that cannot be read, and so a constant field flux"] = unread
    return gaps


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
        names_second_shaft = model == "IEEEG1" and field in (1, 2)  # its bus and ID
        value = 0.0 if names_second_shaft else record.number(field, None)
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
    try:
        gain = turbine(text, unit["p_mw"] / unit["sn_mva"], unit["sn_mva"]).gain
    except ValueError:
        return False
    unit["governor"] = text
    if gain:
        unit["droop_percent"] = 100 / gain
        unit["damping_mw_per_hz"] = None
    return True


def _add_excitation(unit: Unit, records: dict[str, Record]) -> str | None:
    """The model that cannot be read, if any. An exciter without its stabiliser may swing, so neither is then used."""
    texts = {role: _control_text(records[role]) if role in records else "none" for role in ("exciter", "stabiliser")}
    for role, text in texts.items():
        if unreadable(role, text):
            return records[role].text(0)
    unit.update(texts)
    for role in texts:
        records.pop(role, None)
    return None
