"""What draws or feeds power in a raw file besides its generators: shunts, loads, and converters of all kinds."""

from collections import Counter

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError, listing
from pp_inertia.files.grids.per_unit import create, create_shunts
from pp_inertia.files.grids.psse_network import Network, Shunt
from pp_inertia.files.grids.psse_records import Sections


def add_shunts(net: Net, sections: Sections, network: Network) -> pd.DataFrame:
    """Returns those in service, with the fields of `Shunt`. A switched shunt stays where the file has it."""
    rows = []
    for (record,) in sections["fixed shunt"]:
        rows.append(Shunt(network.bus(record, 0), record.complex_number(3), record.status(2), record.text(1)))
    status_field = 4 if network.version >= 35 else 3
    initial_mvar_field = 11 if network.version >= 35 else 9
    for (record,) in sections["switched shunt"]:
        bus = network.bus(record, 0)
        rows.append(Shunt(bus, 1j * record.number(initial_mvar_field), record.status(status_field), "switched"))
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


def add_other_infeeds(net: Net, sections: Sections, network: Network, mismatch: pd.Series) -> list[str]:
    """DC converters, FACTS devices and induction machines become sgens, with the power that the voltages imply.

    `mismatch` is that power by bus, in MVA. Returns notes.
    """
    terminals = _terminals(sections, network)
    notes = []
    if sections["GNE"]:
        notes.append("its GNE devices are not used.")
    if not terminals:
        return notes
    devices = Counter(terminals.values())
    if not network.solved:
        raise InputError(
            f"{net['name']} has {listing(devices)} data, which need a solved case. Solve and save it in PSS/E."
        )
    for bus, device in terminals.items():
        power = complex(mismatch.get(bus, 0j))
        unit_type = "hvdc" if "DC" in device else "converter"
        pp.create_sgen(net, bus, power.real, power.imag, name=f"{device} at {bus}", type=unit_type)
    counted = listing(f"{device} ({number})" for device, number in devices.items())
    notes.append(f"terminals that are taken as sgens with their solved power and no inertia: {counted}.")
    return notes


def _terminals(sections: Sections, network: Network) -> dict[int, str]:
    """The buses at which such a device is in service, each with the name of the device's section."""
    terminals: dict[int, str] = {}
    for section in ("two-terminal DC", "VSC DC"):
        for head, *converters in sections[section]:
            control_mode = head.number(1)
            if control_mode:
                terminals |= {network.bus(converter, 0): section for converter in converters}
    for head, *lines in sections["multi-terminal DC"]:
        control_mode = head.number(4)
        if control_mode:
            converters = lines[: int(head.number(1))]
            terminals |= {network.bus(converter, 0): "multi-terminal DC" for converter in converters}
    for (record,) in sections["FACTS"]:
        control_mode = record.number(3, 1)
        if control_mode:  # a shunt device has 0 as its second bus
            terminals |= {network.bus(record, field): "FACTS" for field in (1, 2) if record.number(field)}
    for (record,) in sections["induction machine"]:
        status = record.number(2, 1)
        if status:
            terminals[network.bus(record, 0)] = "induction machine"
    return terminals
