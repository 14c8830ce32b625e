"""Says what was assumed about the units, and which of their data are hard to believe."""

from typing import NamedTuple

import numpy as np

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import GIVEN, LOAD_DAMPING, NONE, TYPICAL, UNIT_TABLES, Units
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.errors import Faults, count, listing, rows_of

CORRECT = "To correct unit data, edit the sheet from `pp-inertia inspect --write-units` or unit_data(net)."

# Beyond these limits a value gets a note. Tighter ones catch more slips of the unit, and flag more real machines.
HIGHEST_H_S = 30
LOWEST_DROOP_PERCENT = 0.5
HIGHEST_XDS_PU = 3
HIGHEST_LOADING = 1.2
"""Output over rating."""

REACTIVE_TOLERANCE_MVAR = 1e-3
"""Above the error of a power flow, so that a unit held at its limit does not count as beyond it."""


class _Assumption(NamedTuple):
    quantity: str
    which: Bools
    """The units whose value is assumed."""
    value: str
    columns: str
    """Those that would give it."""


def _rows(units: Units, which: Bools) -> str:
    """'gen rows 1, 2; sgen row 0'."""
    elements = {et: units.element[which & (units.et == et)] for et in UNIT_TABLES}
    return "; ".join(rows_of(et, rows) for et, rows in elements.items() if len(rows))


def _assumptions(units: Units, machine_model: bool) -> list[_Assumption]:
    has_inertia = units.inertia_mws > 0
    has_damping = units.damping_mw_per_hz > 0
    needs_rating = has_inertia & (units.inertia_origin != "inertia_mws")
    needs_rating |= has_damping & ~np.isin(units.damping_origin, ["damping_mw_per_hz", LOAD_DAMPING])
    if machine_model:
        needs_rating |= (units.xds_pu > 0) & (has_inertia | has_damping)

    inertia = units.inertia_origin == TYPICAL
    droop = units.damping_origin == TYPICAL
    rating = needs_rating & (units.sn_origin != GIVEN) & (units.sn_origin != NONE)
    assumptions = [
        _Assumption("inertia", inertia, f"H by type, else {typical.H_S} s", "h_s or inertia_mws"),
        _Assumption("droop", droop, f"{typical.DROOP_PERCENT:g} %", "droop_percent or damping_mw_per_hz"),
        _Assumption("rating", rating, "from power limits", "sn_mva"),
    ]
    if machine_model:
        assumptions.append(_Assumption("reactance", units.xds_origin == TYPICAL, f"{typical.XDS_PU} pu", "xds_pu"))
    return assumptions


def _unrated_gens(units: Units) -> Bools:
    unrated: Bools = (units.et == "gen") & (units.inertia_origin == NONE)
    return unrated


def _of_unknown_type(units: Units) -> Bools:
    """The units with no inertia of their own, whose type is not understood. No type gives a storage any inertia."""
    unknown = units.generating & np.isin(units.inertia_origin, [TYPICAL, NONE])
    for at in np.flatnonzero(unknown):
        h_s = typical.h_s_of_type(units.type[at])
        understood = h_s == 0 if units.et[at] == "storage" else h_s >= 0
        unknown[at] = not (understood or typical.says_nothing(units.type[at]))
    return unknown


def unknown_types(units: Units, running: Bools) -> list[str]:
    """A note for each inertia constant that units of an unknown type were given."""
    unknown = _of_unknown_type(units) & running
    h_s = np.nan_to_num(units.h_s)
    notes = []
    for value in np.unique(h_s[unknown]):
        which = unknown & (h_s == value)
        types = listing(map(repr, dict.fromkeys(units.type[which])), 20)
        assumed = f"H = {value:g} s" if value else "no inertia"
        notes.append(
            f"{_rows(units, which)}: the type {types} is not known here, so {assumed} is assumed. "
            "Enter h_s if that is wrong."
        )
    return notes


def reactive_limits(net: Net) -> Floats:
    """Return each unit's least and most Mvar, as the power flow would enforce them. Only regulating units have any."""
    tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
    limits = np.array([np.concatenate([each.numbers(f"{end}_q_mvar") for each in tables]) for end in ("min", "max")])
    limits[:, len(tables[0]) + len(tables[1]) :] = np.nan
    return limits


def reactive_overloads(units: Units, running: Bools, q_mvar: Floats, limits: Floats) -> list[str]:
    """A machine that absorbs more than V²/x′ pulls away from the grid, and one far beyond its rating nearly does."""
    low, high = limits
    counted = running & (units.inertia_mws > 0) & (q_mvar != 0)
    beyond_rating = counted & (np.abs(q_mvar) > units.sn_mva)
    beyond_limits = counted & ((q_mvar < low - REACTIVE_TOLERANCE_MVAR) | (q_mvar > high + REACTIVE_TOLERANCE_MVAR))
    causes = (
        (beyond_rating, "the rating (enter sn_mva, or correct vm_pu)"),
        (beyond_limits, "the reactive limits (enforce them with set_user_pf_options(net, enforce_q_lims=True))"),
    )
    return [
        f"{_rows(units, which)}, whose reactive power in the power flow is beyond {limit}"
        for which, limit in causes
        if which.any()
    ]


def shared_reactive_power(units: Units, machines: Bools, point: Ints, q_mvar: Floats) -> tuple[Floats, list[str]]:
    """Where a power flow loads one machine beyond its rating, all at its point share by rating. With a note.

    pandapower's converters make one unit of a bus a gen and the others sgens, so the gen alone holds the voltage.
    """
    shared = q_mvar.copy()
    overloaded = machines & units.regulates_voltage & (np.abs(q_mvar) > units.sn_mva)
    for at in np.unique(point[overloaded]).tolist():
        own = machines & (point == at) & (units.sn_mva > 0)
        shared[own] = q_mvar[own].sum() * units.sn_mva[own] / units.sn_mva[own].sum()
    relieved = overloaded & (np.abs(shared) < np.abs(q_mvar) - REACTIVE_TOLERANCE_MVAR)
    if not relieved.any():
        return q_mvar.copy(), []
    note = (
        f"{_rows(units, relieved)}: the power flow gives it more reactive power than its rating, so the machines at "
        "its bus share theirs by rating. Make them all gens to decide that in the power flow."
    )
    return np.where(np.isin(point, point[relieved]), shared, q_mvar), [note]


def refuse_assumptions(units: Units, running: Bools, machine_model: bool, faults: Faults) -> None:
    """For strict runs: every assumed value is a fault."""
    for assumption in _assumptions(units, machine_model):
        which = assumption.which
        if assumption.quantity == "inertia":  # To count none is an assumption too.
            which = which | units.lookalike | _unrated_gens(units) | _of_unknown_type(units)
        cause = f"no {assumption.quantity} is given, and a strict run assumes none"
        for et in UNIT_TABLES:
            faults.add(et, units.element[which & running & (units.et == et)], cause, f"Enter {assumption.columns}")


def unit_notes(units: Units, running: Bools, machine_model: bool) -> list[str]:
    """One line for all that was assumed, and one for each kind of doubtful data."""
    assumed = []
    for assumption in _assumptions(units, machine_model):
        number = int(np.count_nonzero(assumption.which & running))
        if number:
            assumed.append(f"{assumption.quantity} of {count(number, 'unit')} ({assumption.value})")
    notes = [f"Assumed: {', '.join(assumed)}."] if assumed else []
    notes += [f"{_rows(units, which)}: {doubt}." for which, doubt in _doubts(units, running) if which.any()]
    return [*notes, CORRECT] if notes else []


def _doubts(units: Units, running: Bools) -> list[tuple[Bools, str]]:
    """Each kind of doubtful data: the units, and what to say of them."""
    spinning = running & (units.inertia_mws > 0)
    machines = spinning & units.generating
    overloaded = (units.sn_origin == GIVEN) & (np.abs(units.p_mw) > HIGHEST_LOADING * units.sn_mva)
    low_droop = (units.damping_origin == "droop_percent") & (units.droop_percent < LOWEST_DROOP_PERCENT)
    lookalike_mw = np.nansum(units.sn_mva[units.lookalike & running])
    return [
        (spinning & units.placeholder, "its sn_mva or max_p_mw is a placeholder, and was ignored. Enter sn_mva"),
        (machines & overloaded, "the output is well above sn_mva, which may be a placeholder"),
        (machines & (units.h_s > HIGHEST_H_S), f"an inertia constant above {HIGHEST_H_S} s is implausible"),
        (running & low_droop, f"droop_percent is below {LOWEST_DROOP_PERCENT}, but 5 means 5 %"),
        (
            running & (units.xds_pu > HIGHEST_XDS_PU),
            f"xds_pu is above {HIGHEST_XDS_PU}, but is in per unit, not percent",
        ),
        (running & _unrated_gens(units), "no rating and no output, so no inertia is counted"),
        (
            running & units.lookalike,
            "counted as converters with no inertia, "
            "though controllable sgens with no type are often machines of a converted case "
            f"({lookalike_mw:,.0f} MW); enter h_s, 0 if they are converters",
        ),
    ]
