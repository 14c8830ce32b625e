"""PSS/E's raw files, with the dynamic data of a dyr file. The net is at the file's own operating point."""

import importlib.util
from collections import Counter
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.full_model import FILE_NOTES
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import CONTROL_COLUMNS, DATA_COLUMNS, DYNAMIC_COLUMNS
from pp_inertia.errors import InputError, count, listing, warn
from pp_inertia.files.disk import decode, read_bytes
from pp_inertia.files.grids.per_unit import TIE_PU, add_branches, create
from pp_inertia.files.grids.psse_branches import Branches
from pp_inertia.files.grids.psse_dyr import Key, read_dyr
from pp_inertia.files.grids.psse_records import Record, read_sections
from pp_inertia.files.grids.source import Source, converting, empty_net

Sections = dict[str, list[list[Record]]]


def read(source: Source) -> Net:
    path, (header, sections) = source.path, read_sections(source.text, source.path)
    f_hz, version = source.f_hz or header.number(5), int(header.number(2))
    notes = [
        f"{path.name}: its header gives no frequency, so PSS/E's 60 Hz is assumed. To change it, set f_hz (--f-hz)."
    ] * (not f_hz)
    net = empty_net(name=path.stem, f_hz=f_hz or 60.0, sn_mva=header.number(1) or 100.0)
    branches = Branches(sections, _buses(sections, source), net["sn_mva"], version)
    buses, units = branches.buses, _units(sections, branches)
    solved = bool((buses["va"] != 0).any())
    if source.dyr:
        notes += read_dyr(decode(read_bytes(source.dyr), source.dyr, source.encoding), source.dyr, units, net["f_hz"])
    with converting(path, "read as a PSS/E case"):
        create(
            pp.create_buses,
            net,
            nr_buses=len(buses),
            vn_kv=buses["kv"],
            index=buses.index.to_numpy(),
            name=buses["name"],
            zone=buses["zone"],
            in_service=buses["kind"] != 4,
        )
        add_branches(net, branches.frame)
        shunts = _add_shunts(net, sections, branches)
        found = _add_loads(net, sections, branches)
        _add_units(net, units, buses, solved)
        balance = _imbalance(net, branches, shunts, units)
        found += _add_other_infeeds(net, sections, branches, balance, solved)
        found += _compare(net, buses, solved, balance)
    warn(notes := notes + [f"{path.name}: {note}" for note in found])
    net[FILE_NOTES] = "\n".join(notes) + "\n"
    return net


def _buses(sections: Sections, source: Source) -> pd.DataFrame:
    rows: dict[int, tuple[Any, ...]] = {}
    for (r,) in sections["bus"]:
        if (number := int(r.number(0, None))) in rows or not 0 < number < 10**6:
            raise InputError(
                f"{r.where}: bus {number} is there twice, or its number is not from 1 to 999,999. Mend it."
            )
        rows[number] = (
            r.text(1) or None,
            r.number(2) or 1.0,
            r.number(3, 1),
            int(r.number(5, 1)),
            r.number(7, 1) or 1.0,
            r.number(8),
        )
    if not rows:
        raise InputError(f"{source.path} has no buses.")
    return pd.DataFrame(rows.values(), list(rows), ["name", "kv", "kind", "zone", "vm", "va"])


def _units(sections: Sections, branches: Branches) -> dict[Key, dict[str, Any]]:
    units: dict[Key, dict[str, Any]] = {}
    later = int(branches.version >= 35)  # NREG comes before MBASE
    for (r,) in sections["generator"]:
        bus, name = key = branches.bus(r, 0), r.text(1, "1").upper()
        if key in units:
            raise InputError(f"{r.where}: bus {bus} has a unit {name!r} already. Give each its own ID.")
        limits = {"max_q_mvar": r.number(4, 9999), "min_q_mvar": r.number(5, -9999)}
        limits |= {"max_p_mw": r.number(16 + later, 9999), "min_p_mw": r.number(17 + later, -9999)}
        units[key] = {
            "name": f"unit {name} at {bus}",
            "bus": bus,
            "p_mw": r.number(2),
            "q_mvar": r.number(3),
            "vs": r.number(6, 1),
            "sn_mva": r.number(8 + later) or branches.base,
            "zx": r.number(10 + later, 1),
            "xt": r.number(12 + later),
            "in_service": r.number(14 + later, 1) > 0 and branches.buses.at[bus, "kind"] in (2, 3),
            **{column: value if abs(value) < 9999 or "_q_" in column else None for column, value in limits.items()},
        }
    return units


def _add_shunts(net: Net, sections: Sections, branches: Branches) -> pd.DataFrame:
    """A switched shunt stays where the file has it."""
    status, initial = (4, 11) if branches.version >= 35 else (3, 9)
    rows = [
        (branches.bus(r, 0), complex(r.number(3), r.number(4)), r.number(2, 1) > 0, r.text(1))
        for (r,) in sections["fixed shunt"]
    ]
    rows += [
        (branches.bus(r, 0), 1j * r.number(initial), r.number(status, 1) > 0, "switched")
        for (r,) in sections["switched shunt"]
    ]
    shunts = pd.DataFrame(rows + branches.shunts, columns=["bus", "y", "on", "name"]).astype({"y": complex, "on": bool})
    y = shunts["y"].to_numpy()
    create(
        pp.create_shunts,
        net,
        buses=shunts["bus"],
        p_mw=y.real,
        q_mvar=-y.imag,
        in_service=shunts["on"],
        name=shunts["name"],
    )
    return shunts[shunts["on"]]


def _add_loads(net: Net, sections: Sections, branches: Branches) -> list[str]:
    rows, varying, voltage = [], 0, branches.buses["vm"].to_dict()
    for (r,) in sections["load"]:
        bus, (power, current, admittance, embedded) = (
            branches.bus(r, 0),
            (complex(r.number(at), r.number(at + 1)) for at in (5, 7, 9, 14)),
        )
        power += current * voltage[bus] + admittance.conjugate() * voltage[bus] ** 2 - embedded * (r.number(16) > 0)
        rows.append((bus, power.real, power.imag, r.number(2, 1) > 0, f"load {bus} {r.text(1, '1')}"))
        varying += bool(current or admittance)
    loads = pd.DataFrame(rows, columns=["buses", "p_mw", "q_mvar", "in_service", "name"])
    create(pp.create_loads, net, **loads)
    return [
        f"{count(varying, 'load')} with a part of constant current or admittance: taken as constant power at "
        "the file's voltage."
    ] * bool(varying)


def _add_units(net: Net, units: dict[Key, dict[str, Any]], buses: pd.DataFrame, solved: bool) -> None:
    """A swing bus's first unit, and an infinite bus, is an ext_grid. Every other unit is a gen."""
    frame = pd.DataFrame(units.values())
    if frame.empty:
        raise InputError(f"{net['name']} has no generators.")
    at, data = (
        buses.loc[frame["bus"]].set_axis(frame.index),
        frame.filter([*DATA_COLUMNS, *DYNAMIC_COLUMNS]).astype(float),
    )
    # The solved voltage also holds what remote control and reactive limits have done to the set point.
    frame["vm_pu"] = at["vm"] if solved else frame.groupby("bus")["vs"].transform("first")
    infinite = frame.get("infinite", pd.Series(False, frame.index)).eq(True)
    slack = infinite | (frame["in_service"] & (at["kind"] == 3) & ~frame[["bus", "in_service"]].duplicated())
    frame = frame.assign(**data, va_degree=at["va"]).assign(sn_mva=frame["sn_mva"].mask(infinite))
    limits = ["max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar"]
    frame[limits] = frame[limits].astype(float).mask(infinite, axis=0)
    for row in frame[slack].itertuples():
        pp.create_ext_grid(net, row.bus, row.vm_pu, row.va_degree, row.name, row.in_service)
    create(
        pp.create_gens, net, buses=frame["bus"][~slack], **frame.loc[~slack, ["p_mw", "vm_pu", "name", "in_service"]]
    )
    for et, rows in (("ext_grid", frame[slack]), ("gen", frame[~slack])):
        for column, cells in rows.filter([*limits, *data, *CONTROL_COLUMNS, "type"]).items():
            net[et][column] = (
                cells.to_numpy()
                if cells.dtype.kind == "f"
                else cells.astype(object).where(cells.notna(), None).to_numpy()
            )


def _add_other_infeeds(net: Net, sections: Sections, branches: Branches, balance: pd.Series, solved: bool) -> list[str]:
    """DC converters, FACTS devices and induction machines become sgens, with the power that the voltages imply."""
    ends: dict[int, str] = {}
    for name, status in (("two-terminal DC", 1), ("VSC DC", 1), ("multi-terminal DC", 4)):
        for head, *lines in (element for element in sections[name] if element[0].number(status)):
            ends |= {branches.bus(line, 0): name for line in lines[: int(head.number(1)) if status == 4 else 2]}
    ends |= {
        branches.bus(r, at): "FACTS" for (r,) in sections["FACTS"] for at in (1, 2) if r.number(3, 1) and r.number(at)
    }
    ends |= {branches.bus(r, 0): "induction machine" for (r,) in sections["induction machine"] if r.number(2, 1)}
    notes = ["its GNE devices are not used."] * bool(sections["GNE"])
    if not ends:
        return notes
    if not solved:
        raise InputError(
            f"{net['name']} has {listing(set(ends.values()))} data, which need a solved case. Solve and save it "
            "in PSS/E."
        )
    for bus, what in ends.items():
        power = complex(balance.get(bus, 0j))
        pp.create_sgen(
            net, bus, power.real, power.imag, name=f"{what} at {bus}", type="hvdc" if "DC" in what else "converter"
        )
    kinds = listing(f"{what} ({n})" for what, n in Counter(ends.values()).items())
    return [*notes, f"terminals that are taken as sgens with their solved power and no inertia: {kinds}."]


def _imbalance(net: Net, branches: Branches, shunts: pd.DataFrame, units: dict[Key, dict[str, Any]]) -> pd.Series:
    """By bus, the MVA that something else must feed in at the file's voltages."""
    buses, rows = branches.buses, branches.frame[branches.frame["on"]]
    v = (buses["vm"] * np.exp(1j * np.radians(buses["va"]))).where(buses["kind"] != 4)
    near, far = (
        v[rows["start"]].to_numpy() / (rows["ratio"] * np.exp(1j * np.radians(rows["angle"]))),
        v[rows["end"]].to_numpy(),
    )
    series = (near - far) / (rows["r"] + 1j * rows["x"].replace(0.0, TIE_PU))
    loads, fed = net["load"][net["load"]["in_service"]], [unit for unit in units.values() if unit["in_service"]]
    drawn = [
        (rows["start"], near * np.conj(series + 0.5j * rows["b"] * near) * branches.base),
        (rows["end"], far * np.conj(0.5j * rows["b"] * far - series) * branches.base),
        (shunts["bus"], np.conj(shunts["y"]) * np.abs(v[shunts["bus"]].to_numpy()) ** 2),
        (loads["bus"], loads["p_mw"] + 1j * loads["q_mvar"]),
        ([unit["bus"] for unit in fed], [-complex(unit["p_mw"], unit["q_mvar"]) for unit in fed]),
    ]
    return (
        pd.concat([pd.Series(np.asarray(power, complex), np.asarray(at, int)) for at, power in drawn])
        .groupby(level=0)
        .sum()
    )


def _compare(net: Net, buses: pd.DataFrame, solved: bool, balance: pd.Series) -> list[str]:
    """Runs the power flow, from the file's voltages if need be, and holds it against them."""
    numba = importlib.util.find_spec("numba") is not None
    for start in ({}, {"init": "results"}):
        net["res_bus"] = pd.DataFrame({"vm_pu": buses["vm"], "va_degree": buses["va"], "p_mw": 0.0, "q_mvar": 0.0})
        try:
            pp.runpp(net, numba=numba, **start)
        except (pp.LoadflowNotConverged, UserWarning):
            continue
        error = np.abs(net["res_bus"]["vm_pu"] - buses["vm"]).fillna(0.0)
        turned = np.abs((net["res_bus"]["va_degree"] - buses["va"] + 180) % 360 - 180).fillna(0.0)
        if start or not solved or error.max() < 0.05:
            net["user_pf_options"].update(start)
            balance = balance.abs().mask(balance.index.isin(net["gen"]["bus"]), np.abs(balance.to_numpy().real))
            balance = balance.drop([*net["sgen"]["bus"], *net["ext_grid"]["bus"]], errors="ignore")
            largest = [f"{mva:,.0f} MVA at bus {bus}" for bus, mva in balance.nlargest(4).items()]
            why = f"At those the power is out of balance, most by {listing(largest)}" if solved else "It is not solved"
            differs = (
                f"the power flow differs from the file's voltages by up to {error.max():.4f} pu and "
                f"{turned.max():.2f}°. {why}. The slack takes up the difference."
            )
            return [differs] * bool(error.max() > 1e-3 or turned.max() > 0.2)
    net["res_bus"] = net["res_bus"].iloc[:0]
    return ["the power flow does not converge, not even from the file's voltages."]
