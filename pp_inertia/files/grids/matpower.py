"""MATPOWER cases. A bus's index is its number in the case less one."""

import io
import re
from typing import Any

import pandapower as pp
from scipy.io import loadmat

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError, rows_of, warn
from pp_inertia.files.grids.matlab_script import read_fields
from pp_inertia.files.grids.matpower_case import FIELDS, ISOLATED, Case, checked_case
from pp_inertia.files.grids.matpower_costs import add_costs
from pp_inertia.files.grids.matpower_units import add_dclines, add_generators, placement
from pp_inertia.files.grids.per_unit import TIE_PU, add_branches, create, create_shunts
from pp_inertia.files.grids.source import Source, converting, empty_net

DEFAULT_F_HZ = 50.0


def read(source: Source) -> Net:
    path = source.path
    fields = _saved_fields(source) if path.suffix.lower() == ".mat" else _written_fields(source)
    with converting(path, "read as a MATPOWER case"):
        case = checked_case(fields, path)
        net = empty_net(f_hz=source.f_hz or DEFAULT_F_HZ, sn_mva=case.base_mva)
        _add_buses(net, case)
        _add_branches(net, case)
        notes = add_generators(net, case)
        add_dclines(net, case)
        add_costs(net, fields.get("gencost", []), placement(case))
    notes += _assumptions(case, fields, source)
    warn(f"{path.name}: {note}" for note in notes)
    return net


def _assumptions(case: Case, fields: dict[str, Any], source: Source) -> list[str]:
    notes = []
    ties = case.branch.index[case.branch["on"] & (case.branch["x"] == 0)]
    if len(ties):
        notes.append(f"{rows_of('mpc.branch', ties)}: x is 0, and is read as {TIE_PU:g} pu.")
    for name in ("convdc", "dcconv"):
        if len(fields.get(name, ())):
            raise InputError(
                f"{source.path.name}: the DC grid of mpc.{name} cannot be read, and N-1 would miss its infeeds. "
                f"Enter them in mpc.dcline or mpc.gen, and delete mpc.{name}."
            )
    if source.f_hz is None:
        notes.append(
            f"a MATPOWER case has no frequency, so {DEFAULT_F_HZ:g} Hz is assumed. To change it, set f_hz (--f-hz)."
        )
    return notes


def _written_fields(source: Source) -> dict[str, Any]:
    """Those that a .m file assigns."""
    text = source.text
    if re.match(r"\s*function\s+chgtab\b", text):
        raise InputError(f"{source.path} is a table of changes to a case, and no case. Name the case file itself.")
    return read_fields(text, source.path, FIELDS)


def _saved_fields(source: Source) -> dict[str, Any]:
    """Those of the case struct in a .mat file, whatever its name; or else the file's plain variables."""
    try:
        saved: dict[str, Any] = loadmat(io.BytesIO(source.data), simplify_cells=True)
    except Exception as error:  # scipy raises anything on a file that it does not expect
        cause = "it is in MATLAB's format 7.3" if isinstance(error, NotImplementedError) else "it is no whole MAT-file"
        raise InputError(
            f"{source.path} cannot be read as a MATPOWER case: {cause}. Save it with save('case.mat', 'mpc', '-v7')."
        ) from error
    cases: dict[str, dict[str, Any]] = {
        name: value for name, value in saved.items() if isinstance(value, dict) and "bus" in value
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{source.path} holds several cases ({', '.join(cases)}). Keep one, or name it mpc.")
    if "mpc" in cases:
        return cases["mpc"]
    return next(iter(cases.values()), saved)


def _add_buses(net: Net, case: Case) -> None:
    """With their loads and shunts. A negative load is an sgen."""
    bus = case.bus.assign(index=case.bus.index - 1)
    create(
        pp.create_buses,
        net,
        nr_buses=len(bus),
        index=bus["index"],
        vn_kv=bus["baseKV"].replace(0.0, 1.0),  # per-unit data give the same results at any base voltage
        name=bus["name"],
        zone=bus["zone"],
        in_service=bus["type"] != ISOLATED,
        max_vm_pu=bus["Vmax"],
        min_vm_pu=bus["Vmin"],
    )
    net["bus"]["case_number"] = bus.index.to_numpy()
    only_reactive = (bus["Pd"] == 0) & (bus["Qd"] != 0)
    load = bus[(bus["Pd"] > 0) | only_reactive]
    infeed = bus[bus["Pd"] < 0]
    shunt = bus[(bus["Gs"] != 0) | (bus["Bs"] != 0)]
    create(pp.create_loads, net, buses=load["index"], p_mw=load["Pd"], q_mvar=load["Qd"], controllable=False)
    create(
        pp.create_sgens,
        net,
        buses=infeed["index"],
        p_mw=-infeed["Pd"],
        q_mvar=-infeed["Qd"],
        type="",
        controllable=False,
    )
    create_shunts(net, buses=shunt["index"], p_mw=shunt["Gs"], q_mvar=-shunt["Bs"])


def _add_branches(net: Net, case: Case) -> None:
    branch = case.branch.rename(columns={"rateA": "rate_mva"})
    branch["ratio"] = branch["ratio"].replace(0.0, 1.0)  # MATPOWER's mark for a line
    branch["start"] = branch["fbus"] - 1
    branch["end"] = branch["tbus"] - 1
    add_branches(net, branch)
