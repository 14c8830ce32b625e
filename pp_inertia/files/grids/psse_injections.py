"""The shunts and loads of a raw file."""

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.files.grids.per_unit import create, create_shunts
from pp_inertia.files.grids.psse_network import Network, Shunt
from pp_inertia.files.grids.psse_records import Record, Sections


def add_shunts(net: Net, sections: Sections, network: Network) -> pd.DataFrame:
    """Returns those in service, with the fields of `Shunt`. A switched shunt stays where the file has it."""
    rows = []
    for (record,) in sections["fixed shunt"]:
        rows.append(Shunt(network.bus(record, 0), record.complex_number(3), record.status(2), record.text(1)))
    if network.version <= 30:
        in_buses = [(network.bus(record, 0), record.complex_number(4)) for (record,) in sections["bus"]]
        rows += [Shunt(bus, y, True, "1") for bus, y in in_buses if y]
    rows += [_switched_shunt(record, network) for (record,) in sections["switched shunt"]]
    shunts = pd.DataFrame(rows + network.shunts, columns=Shunt._fields).astype({"y": complex, "on": bool})
    y = shunts["y"].to_numpy()
    create_shunts(
        net,
        buses=shunts["bus"],
        p_mw=y.real,
        q_mvar=-y.imag,
        in_service=shunts["on"],
        name=shunts["name"],
    )
    return shunts[shunts["on"]]


def _switched_shunt(record: Record, network: Network) -> Shunt:
    """Version 30 brings RMPCT, which a file of version 29 that does not say so shows by a blank; and 32 a status."""
    version = network.version
    if version <= 31:
        without_rmpct = version == 29 or (version == 30 and not record.text(5) and bool(record.text(6)))
        return Shunt(network.bus(record, 0), 1j * record.number(6 if without_rmpct else 7), True, "switched")
    status_field, initial_mvar_field = (4, 11) if version >= 35 else (3, 9)
    return Shunt(
        network.bus(record, 0), 1j * record.number(initial_mvar_field), record.status(status_field), "switched"
    )


def add_loads(net: Net, sections: Sections, network: Network) -> None:
    """Each with the power that it draws at the file's voltage, and with its shares at rated voltage.

    The power flow is told to hold that power, since pandapower would average the shares over all that is at a bus.
    """
    vm = network.buses["vm"].to_dict()
    rows = []
    parts = []
    for (record,) in sections["load"]:
        bus = network.bus(record, 0)
        constant_power = record.complex_number(5)
        if record.number(16) > 0:
            constant_power -= record.complex_number(14)  # distributed generation
        parts.append([record.complex_number(9).conjugate(), record.complex_number(7), constant_power])
        power = np.polyval(parts[-1], vm[bus])
        rows.append((bus, power.real, power.imag, record.status(2), f"load {bus} {record.text(1, '1')}"))
    create(pp.create_loads, net, **pd.DataFrame(rows, columns=["buses", "p_mw", "q_mvar", "in_service", "name"]))
    zip_mva = np.array(parts, complex).reshape(-1, 3)
    if not zip_mva[:, :2].any():
        return
    for kind, rated in (("p", zip_mva.real), ("q", zip_mva.imag)):
        total = rated.sum(axis=1)
        for at, part in enumerate("zi"):
            net["load"][f"const_{part}_{kind}_percent"] = 100 * rated[:, at] / np.where(total, total, np.inf)
    net["user_pf_options"]["voltage_depend_loads"] = False
