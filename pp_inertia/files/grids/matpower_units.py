"""Puts the generators and DC lines of a case into a net."""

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


def places(case: Case) -> pd.DataFrame:
    """The table `et` and index `element` of each generator, and whether it is a `slack`.

    A bus's first generator holds its voltage, and the others are sgens. If the first is off, the first that runs
    moves to the end of ext_grid or gen and leaves a gap, so that no other unit's index depends on a status.
    """
    gen = case.gen
    bus_type, first = gen["bus"].map(case.bus["type"]), ~gen["bus"].duplicated()
    leading = gen["on"] & ~gen["bus"].where(gen["on"]).duplicated()
    et, element = pd.Series("sgen", gen.index), pd.Series(0, gen.index)
    further = (bus_type != ISOLATED) & ~(first & bus_type.isin([PV, REFERENCE]))
    element[further] = np.arange(further.sum()) + (case.bus["Pd"] < 0).sum()  # negative loads come first
    for name, own in (("ext_grid", REFERENCE), ("gen", PV)):
        late = (leading & ~first & (bus_type == own)) | ((bus_type == ISOLATED) & (name == "gen"))
        rows = gen.index[first & (bus_type == own)].append(gen.index[late])
        et.loc[rows], element.loc[rows] = name, np.arange(len(rows))
    slack = et == "ext_grid"
    if not (slack & gen["on"]).any():  # MATPOWER then takes the first PV bus
        candidates = case.bus.index.intersection(gen["bus"][leading & (et == "gen")], sort=False)
        slack |= leading & gen["bus"].isin(candidates[:1])
    return pd.DataFrame({"et": et, "element": element, "slack": slack})


def add_generators(net: Net, case: Case) -> list[str]:
    """Returns notes on what had to be assumed."""
    gen = case.gen.assign(**limits(case.gen[list(_LIMITS)]), **places(case))
    gen["type"], gen["sn_mva"] = kinds(gen, gen["slack"]), ratings(gen, case.base_mva)
    gen["vm_pu"] = gen["bus"].map(_set_points(case)).fillna(gen["Vg"])
    # An ext_grid has no p_mw to be sized by, and without any size it would count as a stiff bus.
    output, limit = gen["Pg"].abs(), gen[["Pmax", "Pmin"]].abs().max(axis=1).fillna(0.0)
    unrated = gen["slack"] & gen["sn_mva"].isna()
    sizeless = unrated & (output == 0) & (limit == 0)
    gen["sn_mva"] = gen["sn_mva"].mask(unrated & (gen["et"] == "ext_grid") & (output > limit), output)
    gen["sn_mva"] = gen["sn_mva"].mask(sizeless, gen["mBase"].where(gen["mBase"].between(1e-9, 9998), case.base_mva))
    # Only a gen is sized by its reactive limits.
    condenser = (gen["et"] == "sgen") & (gen["type"] == CONDENSER) & (output == 0) & (limit == 0)
    gen["sn_mva"] = gen["sn_mva"].fillna(gen[["Qmax", "Qmin"]].abs().max(axis=1).where(condenser))
    # An sgen of an unknown type would count as a converter.
    unknown = (gen["et"] == "sgen") & (gen["type"] != LOAD) & gen["type"].map(typical.h_s_of_type).isna()
    unknown &= gen["sn_mva"].notna() | (output > 0) | (limit > 0)
    gen["h_s"] = np.select([gen["type"] == LOAD, unknown], [0.0, typical.H_S], np.nan)
    for name, rows in gen.sort_values("element").groupby("et"):
        _add(net, name, rows, case)
    notes = (
        (gen["slack"] & (gen["et"] == "gen"), "no generator runs on a type 3 bus, so this is the slack"),
        (sizeless, "a slack with no rating, limit or output is rated at mBase, or else baseMVA. Enter sn_mva"),
        (unknown, f"a unit of unknown type ({listing(gen['type'][unknown].unique())}) counts as a machine. Enter h_s"),
    )
    return [
        f"{rows_of('mpc.gen', rows.index)} (bus {listing(rows['bus'].unique())}): {text}."
        for chosen, text in notes
        if len(rows := gen[chosen & gen["on"]])
    ]


def _add(net: Net, name: str, rows: pd.DataFrame, case: Case) -> None:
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
    for column in [*columns, "h_s"] if data["h_s"].notna().any() else columns:
        net[name].loc[data.index, column] = data[column]


def _set_points(case: Case) -> pd.Series:
    """By bus. As in MATPOWER, the last running generator counts, and DC terminals come after the generators."""
    gen, link = case.gen[case.gen["on"]], case.dcline[case.dcline["on"]]
    pairs = ((gen["bus"], gen["Vg"]), (link["fbus"], link["Vf"]), (link["tbus"], link["Vt"]))
    return pd.Series({bus: vm for buses, values in pairs for bus, vm in zip(buses, values, strict=True)}, dtype=float)


def add_dclines(net: Net, case: Case) -> None:
    """Pt = Pf − loss0 − loss1·Pf in either direction. A line that runs backwards is turned round."""
    held, bounds = _set_points(case), limits(case.dcline.loc[:, "Pmin":"QmaxT"])
    for link in case.dcline.assign(**bounds).itertuples():
        sent, fixed, kept, most = link.Pf, link.loss0, 1 - link.loss1, link.Pmax
        ends = [(link.fbus, link.Vf, link.QminF, link.QmaxF), (link.tbus, link.Vt, link.QminT, link.QmaxT)]
        if sent <= 0 < fixed - kept * sent:
            sent, fixed, kept, most = fixed - kept * sent, fixed / kept, 1 / kept, fixed - kept * link.Pmin
            ends.reverse()
        columns = {"p_mw": sent, "loss_mw": fixed, "loss_percent": 100 * (1 - kept), "max_p_mw": most}
        for side, (bus, vm, low, high) in zip(("from", "to"), ends, strict=True):
            columns |= {f"{side}_bus": bus - 1, f"vm_{side}_pu": held.get(bus, vm)}
            columns |= {f"min_q_{side}_mvar": low, f"max_q_{side}_mvar": high}
        pp.create_dcline(net, in_service=link.on, **columns)
