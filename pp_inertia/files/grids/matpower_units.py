"""Puts the generators and DC lines of a case into a net."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units import typical
from pp_inertia.errors import listing, rows_of
from pp_inertia.files.grids.matpower_case import ISOLATED, PV, REFERENCE, Case
from pp_inertia.files.grids.matpower_kinds import CONDENSER, LOAD, kinds, limits, ratings
from pp_inertia.files.grids.per_unit import create

_LIMITS = {"Pmax": "max_p_mw", "Pmin": "min_p_mw", "Qmax": "max_q_mvar", "Qmin": "min_q_mvar"}
_PLAUSIBLE_MBASE = (1e-9, 9998)
"""In MVA. Outside this range, mBase is a blank or a row of nines."""


def placement(case: Case) -> pd.DataFrame:
    """The table `et` and index `element` of each generator, and whether it is a `slack`.

    A bus's first generator holds its voltage, and the others are sgens. If the first is off, the first that runs
    moves to the end of ext_grid or gen and leaves a gap, so that no other unit's index depends on a status.
    """
    gen = case.gen
    bus_type = gen["bus"].map(case.bus["type"])
    first = ~gen["bus"].duplicated()
    first_running = gen["on"] & ~gen["bus"].where(gen["on"]).duplicated()
    takes_over = first_running & ~first
    at_reference = bus_type == REFERENCE
    at_pv = bus_type == PV
    isolated = bus_type == ISOLATED

    et = pd.Series("sgen", gen.index)
    element = pd.Series(0, gen.index)
    has_sgen_index = ~isolated & ~(first & (at_reference | at_pv))
    negative_loads = (case.bus["Pd"] < 0).sum()  # they come first in net.sgen
    element[has_sgen_index] = negative_loads + np.arange(has_sgen_index.sum())
    for table, at_start, at_end in (
        ("ext_grid", first & at_reference, takes_over & at_reference),
        ("gen", first & at_pv, (takes_over & at_pv) | isolated),
    ):
        rows = gen.index[at_start].append(gen.index[at_end])
        et.loc[rows] = table
        element.loc[rows] = np.arange(len(rows))

    slack = et == "ext_grid"
    if not (slack & gen["on"]).any():  # MATPOWER then takes the first PV bus
        candidates = case.bus.index.intersection(gen["bus"][first_running & (et == "gen")], sort=False)
        slack |= first_running & gen["bus"].isin(candidates[:1])
    return pd.DataFrame({"et": et, "element": element, "slack": slack})


def add_generators(net: Net, case: Case) -> list[str]:
    """Returns notes on what had to be assumed."""
    gen = case.gen.assign(**limits(case.gen[list(_LIMITS)]), **placement(case))
    gen["type"] = kinds(gen, gen["slack"])
    gen["vm_pu"] = gen["bus"].map(_set_points(case)).fillna(gen["Vg"])
    gen["output_mw"] = gen["Pg"].abs()
    gen["limit_mw"] = gen[["Pmax", "Pmin"]].abs().max(axis=1).fillna(0.0)
    gen["reactive_only"] = (gen["output_mw"] == 0) & (gen["limit_mw"] == 0)
    gen["sn_mva"] = ratings(gen, case.base_mva)
    sizeless_slack = gen["slack"] & gen["sn_mva"].isna() & gen["reactive_only"]
    gen["sn_mva"] = _completed_ratings(gen, sizeless_slack, case.base_mva)

    # An sgen of an unknown type would count as a converter.
    unknown = (gen["et"] == "sgen") & (gen["type"] != LOAD) & gen["type"].map(typical.h_s_of_type).isna()
    unknown &= gen["sn_mva"].notna() | ~gen["reactive_only"]
    gen["h_s"] = np.select([gen["type"] == LOAD, unknown], [0.0, typical.H_S], np.nan)
    for name, rows in gen.sort_values("element").groupby("et"):
        _add_to_table(net, name, rows, case)
    return _notes(gen, sizeless_slack, unknown)


def _completed_ratings(gen: pd.DataFrame, sizeless_slack: pd.Series, base_mva: float) -> pd.Series:
    """sn_mva, filled in for the unrated units whose rows in the net would not tell their size."""
    sn_mva = gen["sn_mva"]
    # An ext_grid has no p_mw to be sized by, and without any size it would count as a stiff bus.
    sized_by_output = sn_mva.isna() & (gen["et"] == "ext_grid") & (gen["output_mw"] > gen["limit_mw"])
    sn_mva = sn_mva.mask(sized_by_output, gen["output_mw"])
    mbase = gen["mBase"].where(gen["mBase"].between(*_PLAUSIBLE_MBASE), base_mva)
    sn_mva = sn_mva.mask(sizeless_slack, mbase)
    # Only a gen is sized by its reactive limits.
    condenser = (gen["et"] == "sgen") & (gen["type"] == CONDENSER) & gen["reactive_only"]
    limit_mvar = gen[["Qmax", "Qmin"]].abs().max(axis=1)
    return sn_mva.fillna(limit_mvar.where(condenser))


def _notes(gen: pd.DataFrame, sizeless_slack: pd.Series, unknown: pd.Series) -> list[str]:
    unknown_types = listing(gen["type"][unknown].unique())
    assumptions = (
        (gen["slack"] & (gen["et"] == "gen"), "no generator runs on a type 3 bus, so this is the slack"),
        (sizeless_slack, "a slack with no rating, limit or output is rated at mBase, or else baseMVA. Enter sn_mva"),
        (unknown, f"a unit of unknown type ({unknown_types}) counts as a machine. Enter h_s"),
    )
    notes = []
    for affected, text in assumptions:
        rows = gen[affected & gen["on"]]
        if len(rows):
            notes.append(f"{rows_of('mpc.gen', rows.index)} (bus {listing(rows['bus'].unique())}): {text}.")
    return notes


def _add_to_table(net: Net, name: str, rows: pd.DataFrame, case: Case) -> None:
    shared = {"buses": rows["bus"] - 1, "p_mw": rows["Pg"], "index": rows["element"], "controllable": True}
    if name == "gen":
        create(pp.create_gens, net, vm_pu=rows["vm_pu"], slack=rows["slack"], **shared)
    elif name == "sgen":
        create(pp.create_sgens, net, q_mvar=rows["Qg"], **shared)
    else:
        for row in rows.itertuples():
            pp.create_ext_grid(net, row.bus - 1, row.vm_pu, case.bus.at[row.bus, "Va"], index=row.element)
    data = rows.set_index("element").rename(columns={**_LIMITS, "on": "in_service"})
    columns = ["name", "type", "in_service", "sn_mva", *_LIMITS.values()]
    if data["h_s"].notna().any():
        columns.append("h_s")
    for column in columns:
        net[name].loc[data.index, column] = data[column]


def _set_points(case: Case) -> pd.Series:
    """By bus. As in MATPOWER, the last running generator counts, and DC terminals come after the generators."""
    gen = case.gen[case.gen["on"]]
    link = case.dcline[case.dcline["on"]]
    set_points = dict(zip(gen["bus"], gen["Vg"], strict=True))
    set_points.update(zip(link["fbus"], link["Vf"], strict=True))
    set_points.update(zip(link["tbus"], link["Vt"], strict=True))
    return pd.Series(set_points, dtype=float)


def add_dclines(net: Net, case: Case) -> None:
    set_points = _set_points(case)
    links = case.dcline.assign(**limits(case.dcline.loc[:, "Pmin":"QmaxT"]))
    for link in links.itertuples():
        ends = [(link.fbus, link.Vf, link.QminF, link.QmaxF), (link.tbus, link.Vt, link.QminT, link.QmaxT)]
        columns, backwards = _dc_transfer(link)
        if backwards:
            ends.reverse()
        for side, (bus, vm_pu, min_q_mvar, max_q_mvar) in zip(("from", "to"), ends, strict=True):
            columns[f"{side}_bus"] = bus - 1
            columns[f"vm_{side}_pu"] = set_points.get(bus, vm_pu)
            columns[f"min_q_{side}_mvar"] = min_q_mvar
            columns[f"max_q_{side}_mvar"] = max_q_mvar
        pp.create_dcline(net, in_service=link.on, **columns)


def _dc_transfer(link: Any) -> tuple[dict[str, float], bool]:
    """A DC line's power and losses as seen from the end that sends, and whether that is its to end.

    Pt = Pf − loss0 − loss1·Pf in either direction.
    """
    efficiency = 1 - link.loss1
    drawn_at_to_end = link.loss0 - efficiency * link.Pf
    backwards = link.Pf <= 0 and drawn_at_to_end > 0
    if backwards:
        columns = {
            "p_mw": drawn_at_to_end,
            "loss_mw": link.loss0 / efficiency,
            "loss_percent": 100 * (1 - 1 / efficiency),
            "max_p_mw": link.loss0 - efficiency * link.Pmin,
        }
    else:
        columns = {
            "p_mw": link.Pf,
            "loss_mw": link.loss0,
            "loss_percent": 100 * (1 - efficiency),
            "max_p_mw": link.Pmax,
        }
    return columns, backwards
