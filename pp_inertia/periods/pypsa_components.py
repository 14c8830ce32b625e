"""What a solved PyPSA network says of each component, as MW fed into its buses. Nothing here knows the net."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.errors import Faults, InputError
from pp_inertia.periods.commitment import IDLE_MW

MULTI_PORTS = ("links", "processes")
ONE_PORTS = ("generators", "storage_units", "stores", "loads")
BEFORE_COPYING = "If PyPSA refuses to copy the network, set network.model.solver_model = None first"


@dataclass(frozen=True, eq=False)
class Component:
    """A generator, storage unit, store, load, link or process. Its arrays have a value for each snapshot."""

    kind: str
    name: str
    infeed_mw: dict[str, Floats]
    """By bus, in the order of its ports."""
    reversed_sign: bool
    """Whether its sign makes a load of a generator, or the reverse."""
    exists: Bools
    """Whether it is active, within its lifetime and, if it is extendable, built."""
    has_capacity: Bools
    """Whether its limits allow any power."""
    status: Floats | None
    """The number of committed modules, which a relaxed commitment makes a fraction. None if PyPSA decided none."""
    modules: int
    peak_share: float
    """Its largest power as a share of the capacity that PyPSA chose. NaN unless it is extendable and has power."""
    delayed: bool
    """Whether its power reaches some port in a later snapshot than that of its status."""


class Components:
    """Reads the tables of a network, with the snapshots in the given order."""

    def __init__(self, network: Any, order: Ints) -> None:
        self._network = network
        self._snapshots = network.snapshots[order]
        self._tables = {each.list_name: each for each in network.components.values()}
        self.buses: pd.DataFrame = self._tables["buses"].static
        kinds = [kind for kind in (*MULTI_PORTS, *ONE_PORTS) if kind in self._tables]
        self.all = [component for kind in kinds for component in self._read(kind)]
        self._check_solved()

    def static(self, kind: str) -> pd.DataFrame:
        return self._tables[kind].static if kind in self._tables else pd.DataFrame()

    def _series(self, kind: str, attribute: str, default: float = 0.0) -> Floats:
        """Return a row for each component. PyPSA's files leave out a series that has its default throughout."""
        static = self.static(kind)
        frame = self._tables[kind].dynamic.get(attribute, pd.DataFrame())
        values = frame.reindex(index=self._snapshots, columns=static.index).to_numpy(float).T
        constant = self._column(kind, attribute, default)
        return np.where(static.index.isin(frame.columns)[:, None], values, constant[:, None])

    def _column(self, kind: str, attribute: str, default: float) -> Floats:
        static = self.static(kind)
        return np.asarray(static.get(attribute, np.full(len(static), default)), float)

    def active(self, kind: str) -> Bools:
        """Tell by component and snapshot which are active. A lifetime counts only with investment periods."""
        active = np.repeat(self._column(kind, "active", 1)[:, None] > 0, len(self._snapshots), axis=1)
        if self._snapshots.nlevels > 1:
            year = self._snapshots.get_level_values(0).to_numpy(float)
            first = self._column(kind, "build_year", 0)[:, None]
            end = first + self._column(kind, "lifetime", np.inf)[:, None]
            active &= (first <= year) & (year < end)
        return active

    def unbuilt(self, kind: str, nominal: str) -> Bools:
        """Tell which components are extendable, and were given no capacity by an optimisation."""
        extendable = self._column(kind, f"{nominal}_extendable", 0) > 0
        return np.asarray(extendable & (self._column(kind, f"{nominal}_opt", 0) <= IDLE_MW))

    def _ports(self, kind: str, active: Bools) -> list[tuple[list[str], Floats]]:
        """Return for each port the components' buses, and their infeed there.

        An inactive load keeps a power in PyPSA's results, and so may a component that an earlier solve had.
        """
        static = self.static(kind)
        if kind in ONE_PORTS:
            infeed_mw = self._series(kind, "p") * self._column(kind, "sign", 1)[:, None]
            return [(static["bus"].tolist(), np.where(active, infeed_mw, 0.0))]
        numbers = sorted(int(column[3:]) for column in static.columns if re.fullmatch(r"bus\d+", column))
        return [
            (static[f"bus{port}"].fillna("").tolist(), np.where(active, -self._series(kind, f"p{port}"), 0.0))
            for port in numbers
        ]

    def _read(self, kind: str) -> Iterator[Component]:
        static = self.static(kind)
        nominal = "e_nom" if kind == "stores" else "p_nom"
        active = self.active(kind)
        ports = self._ports(kind, active)
        extendable = self._column(kind, f"{nominal}_extendable", 0) > 0
        capacity = np.where(extendable, self._column(kind, f"{nominal}_opt", 0), self._column(kind, nominal, np.inf))
        within_limits = (self._series(kind, "p_max_pu", 1) > 0) | (self._series(kind, "p_min_pu") < 0)
        exists = active & ~self.unbuilt(kind, nominal)[:, None]
        status = self._series(kind, "status", 1)
        committed = self._column(kind, "committable", 0) > 0
        if not self._network.is_solved:  # A power flow commits nothing.
            committed &= static.index.isin(self._tables[kind].dynamic.get("status", pd.DataFrame()).columns)
        module = self._column(kind, f"{nominal}_mod", 0)
        sign = self._column(kind, "sign", 1)
        delayed = static.filter(regex=r"^delay\d*$").fillna(0).to_numpy(float).any(axis=1)
        peak = np.abs(self._series(kind, "p0" if kind == "links" else "p")).max(axis=1)
        sized = extendable & (peak > IDLE_MW) & (kind != "stores")
        peak_share = np.where(sized, ratio(peak, capacity, np.nan), np.nan)
        for at, name in enumerate(static.index):
            infeed_mw: dict[str, Floats] = {}
            for buses, port_mw in ports:
                if buses[at]:
                    infeed_mw[buses[at]] = infeed_mw.get(buses[at], 0.0) + port_mw[at]
            yield Component(
                kind=kind,
                name=str(name),
                infeed_mw=infeed_mw,
                reversed_sign=bool((sign[at] > 0) == (kind == "loads")),
                exists=exists[at],
                has_capacity=within_limits[at] & (capacity[at] > 0),
                status=status[at] if committed[at] else None,
                modules=round(capacity[at] / module[at]) if module[at] > 0 else 1,
                peak_share=peak_share[at],
                delayed=bool(delayed[at]),
            )

    def _check_solved(self) -> None:
        """Refuse snapshots without results. PyPSA leaves those blank or zero, even for a load that has a demand."""
        powers = [infeed_mw for component in self.all for infeed_mw in component.infeed_mw.values()]
        if not any(np.nan_to_num(infeed_mw).any() for infeed_mw in powers):
            raise InputError("The PyPSA network is not solved. Call its optimize method first.")
        demands = self.active("loads") & (np.abs(self._series("loads", "p_set")) > IDLE_MW)
        unsolved = (demands & (self._series("loads", "p") == 0)).any(axis=0)
        for infeed_mw in powers:
            unsolved |= np.isnan(infeed_mw)
        faults = Faults()
        remedy = "Optimise the network as it is now, or pass network.copy(snapshots=...) with those that are solved"
        faults.add("PyPSA's snapshots", self._snapshots[unsolved], "this is not solved", f"{remedy}. {BEFORE_COPYING}")
        faults.check()
