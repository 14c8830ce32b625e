"""Says what was assumed about the units, and which of their data are hard to believe."""

import numpy as np

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import GIVEN, NONE, TYPICAL, UNIT_TABLES, Units
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import Faults, count, listing, rows_of

CORRECT = "To correct unit data, edit the sheet from `pp-inertia inspect --write-units` or unit_data(net)."


def _rows(units: Units, which: Bools) -> str:
    return "; ".join(rows_of(et, units.element[mine]) for et in UNIT_TABLES if (mine := which & (units.et == et)).any())


def _gaps(units: Units, machine_model: bool) -> dict[str, tuple[Bools, str]]:
    """For each quantity, the units whose value is assumed, and the columns that would give it."""
    by_rating = ~np.isin(units.inertia_origin, ["inertia_mws"]) & (units.inertia_mws > 0)
    by_rating |= (units.damping_origin != "damping_mw_per_hz") & (units.damping_mw_per_hz > 0)
    by_rating |= machine_model & (units.xds_pu > 0) & ((units.inertia_mws > 0) | (units.damping_mw_per_hz > 0))
    return {
        "inertia": (units.inertia_origin == TYPICAL, "h_s or inertia_mws"),
        "droop": (units.damping_origin == TYPICAL, "droop_percent or damping_mw_per_hz"),
        "rating": (by_rating & (units.sn_origin != GIVEN) & (units.sn_origin != NONE), "sn_mva"),
        "reactance": (machine_model & (units.xds_origin == TYPICAL), "xds_pu"),
    }


def _sizeless(units: Units) -> Bools:
    sizeless: Bools = (units.et == "gen") & (units.inertia_origin == NONE)
    return sizeless


def _unknown(units: Units) -> Bools:
    """The units with no inertia of their own, whose type is not understood. No type gives a storage any inertia."""
    unknown = units.generating & np.isin(units.inertia_origin, [TYPICAL, NONE])
    for at in np.flatnonzero(unknown):
        h_s = typical.h_s_of_type(units.type[at])
        understood = h_s == 0 if units.et[at] == "storage" else h_s >= 0
        unknown[at] = not (understood or typical.says_nothing(units.type[at]))
    return unknown


def unknown_types(units: Units, running: Bools) -> list[str]:
    unknown, h_s = _unknown(units) & running, np.nan_to_num(units.h_s)
    return [
        f"{_rows(units, mine)}: the type {listing(map(repr, dict.fromkeys(units.type[mine])), 20)} is not known here, "
        f"so {f'H = {h:g} s' if h else 'no inertia'} is assumed. Enter h_s if that is wrong."
        for h in np.unique(h_s[unknown])
        if (mine := unknown & (h_s == h)).any()
    ]


def reactive_overloads(net: Net, units: Units, running: Bools, q_mvar: Floats) -> list[str]:
    """A machine that absorbs more than V²/x′ pulls away from the grid, and one far beyond its rating nearly does."""
    low, high = np.full((2, len(q_mvar)), np.nan)
    for et in ("gen", "ext_grid"):
        table = Table(net, et, Faults())
        low[units.et == et], high[units.et == et] = table.numbers("min_q_mvar"), table.numbers("max_q_mvar")
    counted = running & (units.inertia_mws > 0) & (q_mvar != 0)
    unlimited = counted & (np.abs(q_mvar) > units.sn_mva)
    limited = counted & ((q_mvar < low - 1e-3) | (q_mvar > high + 1e-3))
    causes = (
        (unlimited, "is beyond the rating (enter sn_mva, or correct vm_pu)"),
        (limited, "is beyond the reactive limits (enforce them with set_user_pf_options(net, enforce_q_lims=True))"),
    )
    return [
        f"{_rows(units, which)}, whose reactive power in the power flow {cause}"
        for which, cause in causes
        if which.any()
    ]


def refuse_assumptions(units: Units, running: Bools, machine_model: bool, faults: Faults) -> None:
    """For strict runs: every assumed value is a fault."""
    gaps = _gaps(units, machine_model)
    gaps["inertia"] = (gaps["inertia"][0] | units.lookalike | _sizeless(units) | _unknown(units), gaps["inertia"][1])
    for quantity, (which, columns) in gaps.items():
        for et in UNIT_TABLES:
            rows = units.element[which & running & (units.et == et)]
            faults.add(et, rows, f"no {quantity} is given, and a strict run assumes none", f"Enter {columns}")


def unit_notes(units: Units, running: Bools, machine_model: bool) -> list[str]:
    """One line for all that was assumed, and one for each kind of doubtful data."""
    values = {
        "inertia": f"H by type, else {typical.H_S} s",
        "droop": f"{typical.DROOP_PERCENT:g} %",
        "rating": "from power limits",
        "reactance": f"{typical.XDS_PU} pu",
    }
    assumed = [
        f"{quantity} of {count(int((which & running).sum()), 'unit')} ({values[quantity]})"
        for quantity, (which, _) in _gaps(units, machine_model).items()
        if (which & running).any()
    ]
    notes = [f"Assumed: {', '.join(assumed)}."] if assumed else []
    counted = running & (units.inertia_mws > 0)
    lookalike_mw = np.nansum(units.sn_mva[units.lookalike & running])
    doubts = [
        (units.placeholder & counted, "sn_mva is a placeholder and was ignored"),
        (_inflated(units, running), "the rating looks like a placeholder, which overstates inertia"),
        (
            counted & units.generating & (units.sn_origin == GIVEN) & (np.abs(units.p_mw) > 1.2 * units.sn_mva),
            "the output is well above sn_mva, which may be a placeholder",
        ),
        (counted & units.generating & (units.h_s > 30), "an inertia constant above 30 s is implausible"),
        (
            running & (units.damping_origin == "droop_percent") & (units.droop_percent < 0.5),
            "droop_percent is below 0.5, but 5 means 5 %",
        ),
        (running & (units.xds_pu > 3), "xds_pu is above 3, but is in per unit, not percent"),
        (running & _sizeless(units), "no rating and no output, so no inertia is counted"),
        (
            running & units.lookalike,
            f"counted as converters with no inertia, though controllable sgens with no type are often machines "
            f"of a converted case ({lookalike_mw:,.0f} MW); enter h_s, 0 if they are converters",
        ),
    ]
    notes += [f"{_rows(units, which)}: {doubt}." for which, doubt in doubts if which.any()]
    return [*notes, CORRECT] if notes else []


def _inflated(units: Units, running: Bools) -> Bools:
    """Ratings from a limit of all nines, or from one that alone exceeds the whole load and is shared by many."""
    from_limit = (
        running & (units.inertia_mws > 0) & (units.sn_origin == "max_p_mw") & (units.inertia_origin != "inertia_mws")
    )
    load = -np.nansum(units.p_mw[running & ~units.generating])
    sizes, repeats = np.unique(units.sn_mva[from_limit], return_counts=True)
    suspect = sizes[((sizes > load) & (repeats >= 3) & (load > 0)) | np.isin(sizes, [9999, 99999, 999999])]
    inflated: Bools = from_limit & np.isin(units.sn_mva, suspect)
    return inflated
