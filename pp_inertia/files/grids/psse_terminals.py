"""The AC terminals of a raw file's DC links, FACTS devices and induction machines.

Each starts from its set point. In a solved case, what the voltages then leave over at its bus is added to it.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.network.injections import IN_SERIES
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.errors import listing
from pp_inertia.files.grids.per_unit import create
from pp_inertia.files.grids.psse_network import BYPASSED, FIXED_IMPEDANCE, Network
from pp_inertia.files.grids.psse_records import Record, Sections

_BY_CURRENT = 2
"""The MDC of a link whose set point is in A, and not in MW."""
_HOLDS_POWER = 2
"""The TYPE of a voltage-source converter whose DCSET is in MW, and not in kV."""
_HOLDS_POWER_FACTOR = 2
"""Its MODE, where it does not hold the AC voltage."""
_NOTED_MW, _NOTED_SHARE = 1.0, 0.02
"""A terminal that differs from its set point by more than their sum gets a note."""


class Terminal(NamedTuple):
    device: str
    name: str
    bus: int
    power: complex
    """The MVA that its set point feeds in."""
    active: bool = True
    """Whether it can exchange active power."""
    in_series: bool = False
    """Whether it only passes power from one bus to another, so that its loss takes none from the grid."""


def add_terminals(net: Net, sections: Sections, network: Network, mismatch: pd.Series) -> list[str]:
    """`mismatch` is the MVA that the file's voltages ask of them, by bus. Returns notes."""
    notes = ["its GNE devices are not used."] if sections["GNE"] else []
    found = [
        terminal
        for section, read in _READERS.items()
        for element in sections[section]
        for terminal in read(section, element, network)
    ]
    if not found:
        return notes
    terminals = pd.DataFrame(found)
    alone = ~terminals.duplicated(["device", "bus"], keep=False)
    own_name = (" " + terminals["name"]).mask(alone, "")
    terminals["name"] = terminals["device"] + own_name + " at " + terminals["bus"].astype(str)
    set_mw = terminals["power"].to_numpy().real
    power = _solved_powers(terminals, network, mismatch) if network.solved else terminals["power"].to_numpy()
    terminals = terminals.assign(p_mw=power.real, q_mvar=power.imag)

    units = terminals[~terminals["in_series"]]
    kind = units["device"].str.contains("DC").map({True: "hvdc", False: "converter"})
    create(pp.create_sgens, net, buses=units["bus"], type=kind, **units[["p_mw", "q_mvar", "name"]])
    for row in terminals[terminals["in_series"]].itertuples():
        pp.create_ward(net, row.bus, -row.p_mw, -row.q_mvar, 0.0, 0.0, row.name, **{IN_SERIES: True})

    counted = listing(f"{device} ({number})" for device, number in Counter(terminals["device"]).items())
    source = "their solved power" if network.solved else "their set points, without control of the AC voltage,"
    notes.append(f"terminals that hold {source} and have no inertia: {counted}.")
    departs = np.abs(power.real - set_mw) > _NOTED_MW + _NOTED_SHARE * np.abs(set_mw)
    if departs.any():
        rows = zip(terminals["name"][departs], power.real[departs], set_mw[departs], strict=True)
        quoted = listing(f"{name} feeds {mw:,.0f} MW, and is set to {wanted:,.0f} MW" for name, mw, wanted in rows)
        notes.append(f"the voltages contradict a set point, and count in its place: {quoted}. Solve the case again.")
    return notes


def _solved_powers(terminals: pd.DataFrame, network: Network, mismatch: pd.Series) -> Phasors:
    """Terminals at one junction share what is left over there by their sizes."""
    junctions = network.junctions()
    junction = terminals["bus"].map(junctions)
    asked = mismatch.groupby(junctions).sum().reindex(junction, fill_value=0j).to_numpy()
    left_over = asked - terminals["power"].groupby(junction).transform("sum").to_numpy()
    size = terminals["power"].abs() + 1e-6

    def shares(weight: pd.Series) -> Floats:
        return np.asarray((weight / weight.groupby(junction).transform("sum")).fillna(0.0))

    added = left_over.real * shares(size * terminals["active"]) + 1j * left_over.imag * shares(size)
    return np.asarray(terminals["power"].to_numpy() + added, complex)


def _current_ka(mw: float, kv: float, ohm: float) -> float:
    """The I with mw = kv·I + ohm·I²."""
    return 2 * mw / (kv + math.sqrt(max(kv**2 + 4 * ohm * mw, 0.0))) if kv > 0 else 0.0


def _commutated(converter: Record, infeed_mw: float, ka: float) -> complex:
    """A line-commutated converter draws reactive power, here at its least firing or extinction angle."""
    if not (ka and infeed_mw):
        return complex(infeed_mw)
    kv = abs(infeed_mw) / ka
    overlap_kv = 3 / math.pi * abs(converter.number(1, 1) * converter.number(5)) * ka
    cosine = kv * math.cos(math.radians(converter.number(3))) / (kv + overlap_kv)
    return complex(infeed_mw, -abs(infeed_mw) * math.tan(math.acos(max(cosine, 0.1))))


def _two_terminal(device: str, element: list[Record], network: Network) -> Iterator[Terminal]:
    """A set point in MW is the rectifier's if it is positive, and else the inverter's."""
    head, rectifier, inverter = element
    mode, ohm, set_point, kv, _, compounding_ohm = (head.number(field) for field in range(1, 7))
    if not mode:
        return
    ka = _current_ka(abs(set_point), kv, ohm * (set_point > 0) - compounding_ohm)
    received_mw = abs(set_point) - ohm * ka**2 * (set_point > 0)
    if mode == _BY_CURRENT:
        ka = abs(set_point) / 1000
        received_mw = (kv - compounding_ohm * ka) * ka
    for converter, mw in ((rectifier, -received_mw - ohm * ka**2), (inverter, received_mw)):
        yield Terminal(device, head.text(0), network.bus(converter, 0), _commutated(converter, mw, ka))


def _voltage_source(device: str, element: list[Record], network: Network) -> Iterator[Terminal]:
    """One converter holds its power, and the other the DC voltage."""
    head, *converters = element
    if not (head.status(1) and all(converter.number(1) for converter in converters)):
        return
    by_voltage, by_power = sorted(converters, key=lambda converter: converter.number(1) == _HOLDS_POWER)
    held_mw = by_power.number(3) if by_power.number(1) == _HOLDS_POWER else 0.0
    ka = _current_ka(abs(held_mw), by_voltage.number(3), 0.0)
    lost_kw = sum(max(each.number(5) + each.number(6) * 1000 * ka, each.number(7)) for each in converters)
    for converter in converters:
        mw = held_mw if converter is by_power else -held_mw - head.number(2) * ka**2 - lost_kw / 1000
        factor = converter.number(4, 1) if converter.number(2, 1) == _HOLDS_POWER_FACTOR else 1.0
        mvar = mw * math.sqrt(1 - factor**2) / factor if 0 < abs(factor) < 1 else 0.0
        yield Terminal(device, head.text(0), network.bus(converter, 0), complex(mw, mvar))


def _multi_terminal(device: str, element: list[Record], network: Network) -> Iterator[Terminal]:
    """The converters that hold the DC voltage take the balance, without losses. A rectifier's set point is positive."""
    head, *lines = element
    mode = head.number(4)
    converters = lines[: int(abs(head.number(1)))] if mode else []
    holding = [each for each in converters if each.number(0) in (head.number(5), head.number(7))]
    kv = max((abs(each.number(12)) for each in holding), default=0.0)
    mw_per_set_point = kv / 1000 if mode == _BY_CURRENT else 1.0
    drawn_mw = [0.0 if each in holding else each.number(12) * mw_per_set_point for each in converters]
    for converter, drawn in zip(converters, drawn_mw, strict=True):
        mw = sum(drawn_mw) / len(holding) if converter in holding else -drawn
        power = _commutated(converter, mw, _current_ka(abs(mw), kv, 0.0))
        yield Terminal(device, head.text(0), network.bus(converter, 0), power)


def _facts(device: str, element: list[Record], network: Network) -> Iterator[Terminal]:
    (record,) = element
    mode = record.number(3, 1)
    if not mode:
        return
    if not record.number(2) or mode in (BYPASSED, FIXED_IMPEDANCE):  # Its shunt part alone.
        yield Terminal(device, record.text(0), network.bus(record, 1), 0j, active=False)
        return
    passed = record.complex_number(4)
    yield Terminal(device, record.text(0), network.bus(record, 1), complex(-passed.real), in_series=True)
    yield Terminal(device, record.text(0), network.bus(record, 2), passed, in_series=True)


def _induction(device: str, element: list[Record], network: Network) -> Iterator[Terminal]:
    (record,) = element
    if record.status(2):
        yield Terminal(device, record.text(1, "1"), network.bus(record, 0), complex(-record.number(13)))


_READERS = {
    "two-terminal DC": _two_terminal,
    "VSC DC": _voltage_source,
    "multi-terminal DC": _multi_terminal,
    "FACTS": _facts,
    "induction machine": _induction,
}
