"""The parts of the loads that follow the voltage, as constant impedances and constant currents."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from pp_inertia.adapter.network.power_flow import PowerFlow
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.errors import Faults, InputError

Zip = tuple[float, float, float]
"""The shares of constant impedance, current and power, in percent."""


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


def voltage_dependent(net: Net, flow: PowerFlow, zip_percent: Sequence[float] | None) -> tuple[Phasors, Phasors]:
    """By point, the MVA of constant impedance and of constant current at rated voltage.

    The columns' shares hold at rated voltage, as in pandapower. Those of `zip_percent` hold at the power flow's.
    """
    faults = Faults()
    table = Table(net, "load", faults)
    point = flow.topology.point[table.bus_positions("bus", np.zeros(len(table), dtype=bool))]
    voltage = np.abs(flow.voltage[point])
    parts = np.zeros((2, len(flow.voltage)), complex)
    for kind, column, direction in (("p", "p_mw", 1), ("q", "q_mvar", 1j)):
        drawn = flow.drawn["load"][column].reindex(table.frame.index).fillna(0.0).to_numpy(float)
        if zip_percent:
            rated = [drawn * zip_percent[0] / 100 / voltage**2, drawn * zip_percent[1] / 100 / voltage]
        else:
            z, i = (_share(table, part, kind) for part in "zi")
            at_rated_voltage = drawn / (z * voltage**2 + i * voltage + 1 - z - i)
            rated = [z * at_rated_voltage, i * at_rated_voltage]
        parts += direction * np.array([sum_by(point, np.nan_to_num(each), len(flow.voltage)) for each in rated])
    faults.check()
    return parts[0], parts[1]


def _share(table: Table, part: str, kind: str) -> Floats:
    """Older nets have one column for active and reactive power."""
    column = f"const_{part}_{kind}_percent"
    return np.nan_to_num(table.numbers(column if column in table.frame else f"const_{part}_percent")) / 100
