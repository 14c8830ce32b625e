"""PSS/E's raw and rawx files, with the dynamic data of a dyr file. The net is at the file's own operating point."""

import hashlib

import pandapower as pp

from pp_inertia.adapter.full_model import FILE_NOTES
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError, warn
from pp_inertia.files.disk import decode, read_bytes
from pp_inertia.files.grids.per_unit import add_branches, create
from pp_inertia.files.grids.psse_dynamics import add_dynamics
from pp_inertia.files.grids.psse_injections import add_loads, add_shunts
from pp_inertia.files.grids.psse_network import ISOLATED, Network, read_buses
from pp_inertia.files.grids.psse_power_flow import power_mismatch, solve_and_compare
from pp_inertia.files.grids.psse_rawx import read_rawx
from pp_inertia.files.grids.psse_records import read_case
from pp_inertia.files.grids.psse_terminals import add_terminals
from pp_inertia.files.grids.psse_units import add_units, read_units, unit_notes
from pp_inertia.files.grids.psse_voltages import add_source_reactances, control_remote_voltages
from pp_inertia.files.grids.source import Source, converting, empty_net

DEFAULT_F_HZ = 60.0
FILE_DIGEST = "inertia_file_digest"
"""The entry by which a net knows the files that it was read from."""
DYR_PATH = "_inertia_dyr"
"""The entry that names its dyr file. pandapower saves no entry whose name starts so."""


def digest_of(raw: bytes, dyr: bytes) -> str:
    return hashlib.sha256(raw + b"\0" + dyr).hexdigest()


def read(source: Source) -> Net:
    path = source.path
    case = (read_rawx if path.suffix.lower() == ".rawx" else read_case)(source.text, path)
    sections = case.sections
    notes = []
    f_hz = source.f_hz or case.header.number(5)
    if min(f_hz, case.base_mva) < 0:
        raise InputError(f"{case.header.where}: the base power or the frequency is negative. Mend the record.")
    if not f_hz:
        f_hz = DEFAULT_F_HZ
        notes.append(
            f"{path.name}: its header gives no frequency, so PSS/E's {f_hz:g} Hz is assumed. "
            "To change it, set f_hz (--f-hz)."
        )
    network = Network(sections, read_buses(sections, path, case.version), case.base_mva, case.version)
    units = read_units(sections, network)
    dyr = read_bytes(source.dyr) if source.dyr else b""
    if source.dyr:
        dyr_text = decode(dyr, source.dyr, source.encoding)
        notes += add_dynamics(dyr_text, source.dyr, units, f_hz)

    net = empty_net(name=path.stem, f_hz=f_hz, sn_mva=case.base_mva)
    with converting(path, "read as a PSS/E case"):
        _add_buses(net, network)
        add_branches(net, network.branches)
        shunts = add_shunts(net, sections, network)
        add_loads(net, sections, network)
        add_units(net, units, network)
        mismatch = power_mismatch(net, network, shunts, units)
        raw_notes = unit_notes(units) + add_terminals(net, sections, network, mismatch)
        raw_notes += control_remote_voltages(net, units, network)
        add_source_reactances(net, units, network)
        raw_notes += solve_and_compare(net, network, mismatch)
    notes += [f"{path.name}: {note}" for note in raw_notes]
    warn(notes)
    net[FILE_NOTES] = "\n".join(notes) + "\n"
    net[FILE_DIGEST] = digest_of(source.data, dyr)
    if source.dyr:
        net[DYR_PATH] = source.dyr.resolve()
    return net


def _add_buses(net: Net, network: Network) -> None:
    buses = network.buses
    create(
        pp.create_buses,
        net,
        nr_buses=len(buses),
        vn_kv=buses["kv"],
        index=buses.index.to_numpy(),
        name=buses["name"],
        zone=buses["zone"],
        in_service=buses["type"] != ISOLATED,
    )
