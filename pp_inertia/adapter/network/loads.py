"""The parts of the loads that follow the voltage, as constant impedances and constant currents."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from pp_inertia.adapter.network.power_flow import PowerFlow
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.errors import Faults, InputError

Zip = tuple[float, float, float]
"""The shares of constant impedance, current and power, in percent."""

CONSTANT_POWER: Zip = (0.0, 0.0, 100.0)
TYPICAL_SHARES: dict[str, Zip] = {"p": (0.0, 100.0, 0.0), "q": (100.0, 0.0, 0.0)}
"""The IEEE Task Force on Load Representation (1993) advises these where nothing else is known."""
TYPICAL_NOTE = (
    "Assumed: typical loads, with a constant current for P and a constant impedance for Q, since no load states its "
    "shares. For constant power, use zip_percent=(0, 0, 100) (--zip 0 0 100)."
)
GIVEN, OWN, TYPICAL = "zip_percent", "own shares", "typical"
"""The load models, as a result names them."""


class LoadParts(NamedTuple):
    """Each load's point, and the MVA that it draws at rated voltage as a constant impedance and a constant current."""

    point: Ints
    impedance: Phasors
    current: Phasors

    def by_point(self, points: int) -> tuple[Phasors, Phasors]:
        """Add up the impedances, and the currents, at each point."""
        totals = np.zeros((points, 2), complex)
        np.add.at(totals, self.point, np.column_stack([self.impedance, self.current]))
        return totals[:, 0], totals[:, 1]


def checked_zip(zip_percent: Sequence[float] | None) -> Zip | None:
    if zip_percent is None:
        return None
    shares = list(zip_percent) if isinstance(zip_percent, Sequence | np.ndarray) else []
    numbers = len(shares) == 3 and all(isinstance(share, Real) and share >= 0 for share in shares)
    if not numbers or abs(sum(shares) - 100) > 0.11:
        raise InputError(
            "zip_percent (--zip) must be the shares of constant impedance, current and power, which add up to 100, "
            f"such as (30, 20, 50); not {zip_percent!r}."
        )
    return float(shares[0]), float(shares[1]), float(shares[2])


def load_model(net: Net, zip_percent: Sequence[float] | None) -> str:
    """Say where the loads' shares come from: GIVEN for all loads, their OWN columns, or TYPICAL ones."""
    if zip_percent:
        return GIVEN
    table = Table(net, "load", Faults())
    stated = any(_share(table, part, kind).any() for part in "zi" for kind in "pq")
    return OWN if stated else TYPICAL


def load_notes(net: Net, zip_percent: Sequence[float] | None) -> list[str]:
    """Return the note that typical loads are assumed, if they are."""
    return [TYPICAL_NOTE] if len(net["load"]) and load_model(net, zip_percent) == TYPICAL else []


def voltage_dependent(net: Net, flow: PowerFlow, zip_percent: Sequence[float] | None) -> LoadParts:
    """Split the power that each load draws in the power flow.

    A load's own shares hold at rated voltage, as in pandapower. Any others hold at the power flow's voltage, and do
    not apply to a negative load, which is an infeed and holds its power.
    """
    faults = Faults()
    table = Table(net, "load", faults)
    point = flow.topology.point[table.bus_positions("bus", np.zeros(len(table), dtype=bool))]
    voltage = np.abs(flow.voltage[point])
    drawn = flow.drawn["load"].reindex(table.frame.index).fillna(0.0)
    consumes = drawn["p_mw"].to_numpy() >= 0
    has_own_shares = load_model(net, zip_percent) == OWN
    impedance = np.zeros(len(table), complex)
    current = np.zeros(len(table), complex)
    for kind, column, direction in (("p", "p_mw", 1), ("q", "q_mvar", 1j)):
        power = drawn[column].to_numpy(float)
        if has_own_shares:
            z, i = (_share(table, part, kind) for part in "zi")
            at_rated_voltage = power / (z * voltage**2 + i * voltage + 1 - z - i)
            impedance += direction * np.nan_to_num(z * at_rated_voltage)
            current += direction * np.nan_to_num(i * at_rated_voltage)
        else:
            z_percent, i_percent, _ = zip_percent or TYPICAL_SHARES[kind]
            impedance += direction * consumes * power * z_percent / 100 / voltage**2
            current += direction * consumes * power * i_percent / 100 / voltage
    faults.check()
    return LoadParts(point, impedance, current)


def _share(table: Table, part: str, kind: str) -> Floats:
    """Older nets have one column for active and reactive power."""
    column = f"const_{part}_{kind}_percent"
    return np.nan_to_num(table.numbers(column if column in table.frame else f"const_{part}_percent")) / 100
