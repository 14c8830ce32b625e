"""The snapshots of a solved PyPSA network as tables over time. Components are matched to the net's units by name."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.names import Names, loosely
from pp_inertia.adapter.units.data import GENERATING, UNIT_TABLES, read_units
from pp_inertia.adapter.units.sheet import Key
from pp_inertia.common.extras import require
from pp_inertia.errors import Faults, InputError, count, listing

ENDINGS = (".nc", ".h5")
IDLE_MW = 1e-3
"""What a solver leaves of no power."""
_ONE_PORTS = {
    "generators": (GENERATING, 1),
    "storage_units": (GENERATING, 1),
    "stores": (GENERATING, 1),
    "loads": (("load", "motor"), -1),
}
"""The tables that each kind of component may stand for, and the sign of its power as an infeed."""


def is_network(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in ENDINGS
    return hasattr(source, "snapshots") and hasattr(source, "generators_t")


def _opened(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    require("pypsa", "pypsa", "Reading a PyPSA network")
    import pypsa

    try:
        return pypsa.Network(Path(source).resolve(strict=True))
    except Exception as error:  # Its readers raise anything.
        raise InputError(f"{source} cannot be read as a PyPSA network: {error}") from error


class Snapshots:
    """`p_mw` and `in_service` have a column for each unit or dcline that was matched, in the net's own conventions."""

    def __init__(self, net: Net, source: Any) -> None:
        self._net = net
        self._network = network = _opened(source)
        self._faults = Faults()
        self._units = read_units(net, Faults())
        self._p_mw: dict[Key, Any] = {}
        self._in_service: dict[Key, Any] = {}
        self._idle: list[str] = []
        if network.generators_t["p"].empty:
            raise InputError("The PyPSA network is not solved. Call its optimize method first.")
        for kind, (tables, sign) in _ONE_PORTS.items():
            self._add_one_ports(kind, tables, sign)
        self._add_links()
        self._faults.check()
        slacks = np.flatnonzero(self._units.is_slack & self._units.in_service)
        self.notes = self._notes()
        if len(slacks) == 1:  # It must cover the losses, which the optimisation has not.
            self._p_mw.pop((self._units.et[slacks[0]], self._units.element[slacks[0]]), None)
        times = network.snapshots.get_level_values(-1)
        if not times.is_unique:
            raise InputError(
                "The PyPSA network repeats its snapshots for several investment periods. Pass one of them."
            )
        self.p_mw = pd.DataFrame(self._p_mw, times)
        self.in_service = pd.DataFrame(self._in_service, times)

    def _names(self, tables: tuple[str, ...]) -> Names[Key]:
        named = [(et, Table(self._net, et, Faults())) for et in tables]
        keys = [(et, index) for et, table in named for index in table.frame.index.tolist()]
        return Names(np.concatenate([table.texts("name") for _, table in named]), keys)

    def _match(self, kind: str, name: str, names: Names[Key], mw: Any, tables: str) -> Key | None:
        """A component that never runs needs no match."""
        found = list(names.find(name))
        if len(found) == 1 and found[0] not in self._p_mw:
            return found[0]
        if found:
            cause = "several units of the net have its name, or another component has"
            self._faults.add(f"PyPSA's {kind}", [repr(name)], cause, "Give each a name of its own")
        elif np.abs(mw).max() > IDLE_MW:
            self._faults.add(f"PyPSA's {kind}", [repr(name)], f"no {tables} of the net has its name", "Name them alike")
        return None

    def _series(self, kind: str, attribute: str) -> pd.DataFrame:
        """PyPSA's files leave out the columns that are zero throughout."""
        columns = getattr(self._network, kind).index
        return getattr(self._network, f"{kind}_t")[attribute].reindex(columns=columns).fillna(0.0)

    def _add_one_ports(self, kind: str, tables: tuple[str, ...], sign: int) -> None:
        names = self._names(tables)
        static = getattr(self._network, kind)
        for name, p_mw in self._series(kind, "p").items():
            infeed_mw = sign * p_mw.to_numpy()
            key = self._match(kind, str(name), names, infeed_mw, " or ".join(tables))
            if key is None:
                continue
            unit = self._feed(key, infeed_mw)
            if kind == "generators" and static.at[name, "committable"]:
                status = self._network.generators_t["status"]
                self._in_service[key] = status[name].round().to_numpy() if name in status else np.ones(len(p_mw))
            elif self._units.inertia_mws[unit] and sign > 0 and static.get("p_nom_opt", static.get("e_nom_opt"))[name]:
                self._in_service[key] = np.abs(infeed_mw) > IDLE_MW
                self._idle += [] if self._in_service[key].all() else [str(name)]
            elif not self._units.in_service[unit]:
                self._in_service[key] = np.abs(infeed_mw) > IDLE_MW

    def _feed(self, key: Key, infeed_mw: Any) -> int:
        unit = self._units.position[key]
        if not self._units.p_factor[unit]:
            self._faults.add(key[0], [key[1]], "its scaling is 0, so it cannot follow PyPSA's power", "Set it to 1")
        self._p_mw[key] = infeed_mw / (self._units.p_factor[unit] or 1.0)
        return unit

    def _add_links(self) -> None:
        """A link is a dcline, or a unit at the one of its ends that lies in the net."""
        names = self._names(("dcline", *UNIT_TABLES))
        links = self._network.links
        drawn = [self._series("links", port) for port in ("p0", "p1")]
        for name in links.index:
            key = self._match("links", str(name), names, drawn[0][name], "dcline or unit")
            if key is None:
                continue
            et, element = key
            columns = ("from_bus", "to_bus") if et == "dcline" else ("bus",)
            ours = [loosely(str(self._net["bus"].at[self._net[et].at[element, column], "name"])) for column in columns]
            theirs = [loosely(str(links.at[name, port])) for port in ("bus0", "bus1")]
            if et == "dcline":  # Its power is that at the sending end.
                sent_mw = np.where(drawn[0][name] >= 0, drawn[0][name], -drawn[1][name])
                self._p_mw[key] = -sent_mw if ours == theirs[::-1] else sent_mw
            elif ours[0] in theirs:
                self._feed(key, -drawn[theirs.index(ours[0])][name].to_numpy())
            else:
                cause = f"the bus of {et} {element} is named like neither of its ends"
                self._faults.add("PyPSA's links", [repr(name)], cause, "Name the buses alike")

    def _notes(self) -> list[str]:
        units = self._units
        keys = zip(units.et.tolist(), units.element.tolist(), strict=True)
        unmatched = [at for at, key in enumerate(keys) if units.in_service[at] and key not in self._p_mw]
        notes = []
        if unmatched:
            which = f"{count(len(unmatched), 'unit')} ({listing(map(units.title, unmatched))})"
            notes.append(f"Not in the PyPSA network, and so as in the net in every period: {which}.")
        if self._idle:
            notes.append(
                f"Not committable in PyPSA, and so taken as off while their power is zero: {listing(self._idle)}."
            )
        return notes
