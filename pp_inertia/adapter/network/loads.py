"""The parts of the loads that follow the voltage, as constant impedances and constant currents."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pp_inertia.adapter.network.power_flow import PowerFlow, by_part
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Floats, Ints, ratio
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
ZipOption: TypeAlias = Sequence[float] | Literal["typical"] | None
"""The shares of all loads. None leaves them to the loads' own columns."""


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


def checked_zip(zip_percent: ZipOption) -> ZipOption:
    if zip_percent is None or (isinstance(zip_percent, str) and zip_percent == TYPICAL):
        return zip_percent
    shares: list[Any] = list(zip_percent) if isinstance(zip_percent, Sequence | np.ndarray) else []
    numbers = len(shares) == 3 and all(isinstance(share, Real) and float(share) >= 0 for share in shares)
    if not numbers or abs(sum(shares) - 100) > 0.11:
        raise InputError(
            "zip_percent (--zip) must be the shares of constant impedance, current and power, which add up to 100, "
            f"such as (30, 20, 50); not {zip_percent!r}."
        )
    return float(shares[0]), float(shares[1]), float(shares[2])


def load_model(net: Net, zip_percent: ZipOption) -> str:
    """Say where the loads' shares come from: GIVEN for all loads, their OWN columns, or TYPICAL ones."""
    if zip_percent:
        return TYPICAL if zip_percent == TYPICAL else GIVEN
    return OWN if Loads.read(net, Faults()).states_shares else TYPICAL


def load_notes(net: Net, zip_percent: ZipOption) -> list[str]:
    """Return the note that typical loads are assumed, if they are."""
    return [TYPICAL_NOTE] if len(net["load"]) and not zip_percent and load_model(net, None) == TYPICAL else []


class Loads(NamedTuple):
    """The rows of net.load, which are the last units. A share's real part is for P, and its imaginary part for Q."""

    bus: Ints
    impedance_share: Phasors
    current_share: Phasors

    @classmethod
    def read(cls, net: Net, faults: Faults) -> "Loads":
        table = Table(net, "load", faults)
        shares = (_share(table, part, "p") + 1j * _share(table, part, "q") for part in "zi")
        return cls(table.bus_positions("bus", np.zeros(len(table), dtype=bool)), *shares)

    @property
    def states_shares(self) -> bool:
        return bool(self.impedance_share.any() or self.current_share.any())

    def factor(self, voltage: Floats) -> Phasors:
        """Return what each load draws at its voltage by its own shares, over what it draws at rated voltage."""
        return np.asarray(1 + 1j + self.impedance_share * (voltage**2 - 1) + self.current_share * (voltage - 1))

    def parts(self, flow: PowerFlow, zip_percent: ZipOption) -> LoadParts:
        """Split the power that each load draws in the power flow.

        A load's own shares hold at rated voltage, as in pandapower. Any others hold at the power flow's voltage, and
        do not apply to a negative load, which is an infeed and holds its power.
        """
        point = flow.topology.point[self.bus]
        voltage = np.abs(flow.voltage[point])
        drawn = -flow.unit_mva[len(flow.unit_mva) - len(point) :]
        if self.states_shares and not zip_percent:
            factor = self.factor(voltage)
            rated = ratio(drawn.real, factor.real) + 1j * ratio(drawn.imag, factor.imag)
            return LoadParts(point, by_part(rated, self.impedance_share), by_part(rated, self.current_share))
        shares = TYPICAL_SHARES if zip_percent in (None, TYPICAL) else dict.fromkeys("pq", zip_percent)
        of_p, of_q = (np.array(shares[kind]) / 100 for kind in "pq")
        impedance_share, current_share, _ = of_p + 1j * of_q
        drawn = np.where(drawn.real >= 0, drawn, 0.0)
        return LoadParts(point, by_part(drawn, impedance_share) / voltage**2, by_part(drawn, current_share) / voltage)


def _share(table: Table, part: str, kind: str) -> Floats:
    """Older nets have one column for active and reactive power."""
    column = f"const_{part}_{kind}_percent"
    return np.nan_to_num(table.numbers(column if column in table.frame else f"const_{part}_percent")) / 100
