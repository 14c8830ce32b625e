"""The snapshots of a solved PyPSA network as tables over time. Components are matched to the net's units by name."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.names import Names, loosely
from pp_inertia.adapter.units.data import GENERATING, UNIT_TABLES, read_limits, read_units
from pp_inertia.adapter.units.sheet import Key, unit_names
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.common.extras import require
from pp_inertia.errors import Faults, InputError, count, listing
from pp_inertia.files.sheets.headers import IGNORE, Renames, option, renamed
from pp_inertia.periods.columns import Columns
from pp_inertia.periods.commitment import IDLE_MW, built_for_no_power, has_power
from pp_inertia.periods.pypsa_components import MULTI_PORTS, Component, Components
from pp_inertia.periods.pypsa_timeline import Timeline

ENDINGS = (".nc", ".h5")
STATUS_TOLERANCE = 1e-4
"""A status so near a whole number is that number."""
LEAST_POWER_FACTOR = 0.8
"""A plant that PyPSA built with fewer MW for each MVA of the net's unit is a smaller plant than that unit."""
_BRANCHES = {"lines": "line", "transformers": "trafo"}
_OTHER_POWER_UNITS = re.compile(r"[kGT]?Wh?(_?el?)?")


def is_network(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in ENDINGS
    return hasattr(source, "snapshots") and hasattr(source, "components")


def _opened(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    require("pypsa", "pypsa", "Reading a PyPSA network")
    import pypsa

    try:
        return pypsa.Network(Path(source).resolve(strict=True))
    except Exception as error:  # Its readers raise anything.
        raise InputError(f"{source} cannot be read as a PyPSA network: {error}") from error


def _check_one_dispatch(network: Any) -> None:
    if network.is_collection:
        raise InputError("p_mw is a collection of PyPSA networks. Pass one of them.")
    if network.has_scenarios:
        raise InputError(
            f"The PyPSA network has a dispatch for each of its scenarios ({listing(network.scenarios)}). "
            f"Take one before you optimise, as in network.get_scenario({network.scenarios[0]!r}), and pass that."
        )


def _tables_for(component: Component) -> tuple[str, ...]:
    """Return the net's tables in which the component may have its match."""
    if component.kind in MULTI_PORTS:
        return (*UNIT_TABLES, "dcline")
    if component.reversed_sign:
        return UNIT_TABLES
    return ("load", "motor") if component.kind == "loads" else GENERATING


def _buses_with_power(component: Component) -> set[str]:
    return {bus for bus, infeed_mw in component.infeed_mw.items() if np.abs(infeed_mw).max() > IDLE_MW}


class Snapshots:
    """`p_mw` has a column for each unit or dcline that was matched, in the net's own conventions."""

    def __init__(self, net: Net, source: Any, renames: Renames = None) -> None:
        network = _opened(source)
        _check_one_dispatch(network)
        self.timeline = Timeline(network)
        self._model = Components(network, self.timeline.order)
        self._net = net
        self._faults = Faults()
        self._units = read_units(net, Faults())
        holds_frequency = (self._units.inertia_mws > 0) | (self._units.damping_mw_per_hz > 0) | self._units.stiff
        self._needs_capacity = holds_frequency & ~built_for_no_power(net, self._units)
        self._matches: dict[Key, list[Component]] = defaultdict(list)
        self._ends: dict[Component, list[str]] = {}
        """The buses at which each matched component meets the net."""
        components = [each for each in self._model.all if renamed(each.name, renames) != IGNORE]
        unmatched = self._match(components, renames)
        self._check_nothing_is_lost(unmatched)
        self._check_power_units()
        self._check_branches()
        self._check_sizes()
        self._faults.check()
        if not self._matches:
            raise InputError("No component of the PyPSA network has the name of a unit of the net. Name them alike.")
        self.p_mw = pd.DataFrame({key: self._power(key) for key in self._matches}, self.timeline.times)
        self._faults.check()

    @property
    def only_slack(self) -> Key | None:
        """A single slack cannot follow PyPSA's power, since it must cover the losses."""
        slacks = np.flatnonzero(self._units.is_slack & self._units.in_service)
        if len(slacks) != 1:
            return None
        return self._units.et[slacks[0]], int(self._units.element[slacks[0]])

    def _refuse(self, component: Component, cause: str, remedy: str) -> None:
        self._faults.add(f"PyPSA's {component.kind}", [repr(component.name)], cause, remedy)

    def _match(self, components: list[Component], renames: Renames) -> list[Component]:
        """Match the components, of which links come first, and return those whose name the net lacks."""
        columns = Columns(self._net, by_unit=True)
        names = cache(lambda tables: unit_names(self._net, tables))
        unmatched = []
        for component in components:
            ours = renamed(component.name, renames)
            found = list(columns.find(ours) if ours else names(_tables_for(component)).find(component.name))
            rivals = self._matches.get(found[0], []) if len(found) == 1 else []
            if any(self._is_behind(component, rival) for rival in rivals) or not (found or ours):
                unmatched.append(component)
            elif ours and (len(found) != 1 or (found[0][0] == "dcline" and component.kind not in MULTI_PORTS)):
                self._refuse(component, f"{ours!r} is not one unit of the net", "Use a table and index, as in 'gen 3'")
            elif len(found) > 1 or (not ours and any(not renamed(rival.name, renames) for rival in rivals)):
                cause = "several units of the net have its name, or another component has"
                self._refuse(component, cause, "Give each a name of its own")
            elif ends := self._ends_in_net(component, found[0]):
                self._matches[found[0]].append(component)
                self._ends[component] = ends
        return unmatched

    def _is_behind(self, component: Component, link: Component) -> bool:
        """Tell whether the component is wholly at the far ends of a link, as is a fuel that has its plant's name."""
        return component.infeed_mw.keys() <= link.infeed_mw.keys() - set(self._ends[link])

    def _ends_in_net(self, component: Component, key: Key) -> list[str]:
        """Return PyPSA's bus for a unit's bus, or those for a dcline's from_bus and to_bus. A fault gives none."""
        theirs = list(component.infeed_mw)
        if component.kind not in MULTI_PORTS:
            return theirs
        et, element = key
        buses = self._net[et].loc[element, ["from_bus", "to_bus"] if et == "dcline" else ["bus"]]
        names = Names(theirs, theirs)
        found = [names.find(str(name)) for name in self._net["bus"]["name"].reindex(buses)]
        if et == "dcline" and len(theirs) == 2 and any(found):
            backwards = found[0] == theirs[1:] or found[1] == theirs[:1]
            return theirs[::-1] if backwards else theirs
        if all(len(each) == 1 for each in found):
            return [bus for (bus,) in found]
        self._refuse(component, f"the bus of {et} {element} is named like none of its ends", "Name the buses alike")
        return []

    def _buses_in_net(self) -> set[str]:
        """Return PyPSA's buses that the net covers. The others hold fuel or heat, or lie beyond a link."""
        buses = self._model.buses
        names = {loosely(str(name)) for name in self._net["bus"]["name"].dropna()}
        known = {bus for bus in buses.index if loosely(bus) in names}.union(*self._ends.values())
        branches = [
            ends for kind in _BRANCHES for ends in self._model.static(kind)[["bus0", "bus1"]].to_numpy().tolist()
        ]
        links = [list(component.infeed_mw) for component in self._model.all]
        carriers = {"AC", "DC", *buses["carrier"].reindex(list(known))}
        electric = set(buses.index[buses["carrier"].isin(carriers)])
        apart = electric - _connected(known, branches + links)
        return _connected(known, branches) | apart

    def _check_nothing_is_lost(self, unmatched: list[Component]) -> None:
        """Refuse all power that enters or leaves the net in PyPSA, and has no unit or dcline to carry it."""
        inside = self._buses_in_net()
        for component in unmatched:
            if _buses_with_power(component) & inside:
                cause = f"no {' or '.join(_tables_for(component))} of the net has its name"
                tie = option(component.name, "gen 3")
                ignore = option(component.name, IGNORE)
                self._refuse(component, cause, f"Name them alike, or pass {tie} with a table and index, or {ignore}")
        for component, ends in self._ends.items():
            if lost := sorted(_buses_with_power(component) & inside - set(ends)):
                cause = f"it has power at {listing(map(repr, lost))} too, which lies in the net"
                self._refuse(component, cause, "Make it a dcline in the net, or a component for each end in PyPSA")

    def _check_power_units(self) -> None:
        units = self._model.buses["unit"].reindex(sorted(set().union(*self._ends.values())))
        wrong = [repr(bus) for bus, unit in units.items() if _OTHER_POWER_UNITS.fullmatch(str(unit))]
        self._faults.add("PyPSA's buses", wrong, "its unit is not MW", "Build the network in MW")

    def _check_branches(self) -> None:
        """Refuse a branch that the net has in service while PyPSA lacks it, since the net's branches never change."""
        for kind, et in _BRANCHES.items():
            table = Table(self._net, et, Faults())
            names = Names(table.texts("name"), table.flags("in_service", absent=True))
            absent = ~self._model.active(kind).all(axis=1) | self._model.unbuilt(kind, "s_nom")
            wrong = [repr(name) for name in self._model.static(kind).index[absent] if any(names.find(name))]
            cause = f"it is not built or not always active, but the {et} with its name is in service in the net"
            remedy = "Take that out of service, or pass only snapshots in which it is active"
            self._faults.add(f"PyPSA's {kind}", wrong, cause, remedy)

    def _check_sizes(self) -> None:
        """Refuse a plant of which PyPSA built only a part, since the net's unit has all its inertia or none."""
        units = self._units
        whole_mw = np.fmin(LEAST_POWER_FACTOR * units.sn_mva, read_limits(self._net, "p_mw")[1])
        for key, components in self._matches.items():
            unit = units.position.get(key)
            built_mw = sum(np.abs(self._infeed_mw(each)).max() / each.peak_share for each in components)
            if unit is not None and units.inertia_mws[unit] and built_mw < whole_mw[unit] - IDLE_MW:
                cause = (
                    f"{built_mw:,.4g} MW of it were built, but {units.title(unit)} has the inertia of "
                    f"{units.sn_mva[unit]:,.0f} MVA"
                )
                self._refuse(components[0], cause, "Enter the sn_mva and the inertia of what was built")

    def _infeed_mw(self, component: Component) -> Floats:
        return component.infeed_mw[self._ends[component][0]]

    def _power(self, key: Key) -> Floats:
        """Return the power of a unit or dcline, as its table's p_mw."""
        if key[0] == "dcline":
            return np.asarray(sum(self._sent_mw(component, key[1]) for component in self._matches[key]))
        factor = self._units.p_factor[self._units.position[key]]
        if not factor:
            self._faults.add(key[0], [key[1]], "its scaling is 0, so it cannot follow PyPSA's power", "Set it to 1")
        return np.asarray(sum(map(self._infeed_mw, self._matches[key])) / (factor or 1.0))

    def _sent_mw(self, component: Component, dcline: int) -> Floats:
        """Return the power at the sending end, which is negative if that is the dcline's to_bus."""
        if component.delayed:
            self._refuse(component, f"it has a delay, which dcline {dcline} cannot have", "Set the delay to 0")
        if _buses_with_power(component) and not self._net["dcline"].at[dcline, "in_service"]:
            self._refuse(component, f"it has power, but dcline {dcline} is out of service", "Put that in service")
        at_start, at_end = (component.infeed_mw[bus] for bus in self._ends[component])
        return np.where(at_start <= 0, -at_start, at_end)

    def commitment(self, keys: Iterable[Key]) -> dict[Key, Floats]:
        """Return whether these units run in each snapshot: 1 or 0, or NaN where they are idle but could run."""
        commitment = {}
        for key in keys:
            states = np.array([self._state(each, self._units.position[key]) for each in self._matches[key]])
            commitment[key] = np.where((states == 1).any(axis=0), 1.0, states.max(axis=0))
        self._faults.check()
        return commitment

    def _able(self, component: Component, unit: int) -> Bools:
        """Tell in which snapshots the component can run. To hold a voltage, it needs no capacity."""
        possible = component.exists & (component.has_capacity | ~self._needs_capacity[unit])
        return np.asarray(possible | has_power(self._units, unit, self._infeed_mw(component)))

    def _state(self, component: Component, unit: int) -> Floats:
        """Return the commitment of one component. One that has power runs, however small its relaxed status is."""
        powered = has_power(self._units, unit, self._infeed_mw(component))
        able = self._able(component, unit)
        if component.status is None or component.delayed:
            return np.select([powered, able], [1.0, np.nan], 0.0)
        begun = np.maximum(np.ceil(component.status - STATUS_TOLERANCE), 1)
        whole = np.floor(component.status + STATUS_TOLERANCE)
        modules = np.where(powered, begun, whole * able)
        partly = (modules > 0) & (modules < component.modules)
        if partly.any() and self._units.inertia_mws[unit]:
            first = partly.argmax()
            cause = (
                f"{modules[first]:g} of its {component.modules} modules run in snapshot {self.timeline.times[first]}, "
                f"but {self._units.title(unit)} has all its inertia or none"
            )
            self._refuse(component, cause, "Model each module on its own in both, or give it a column in in_service")
        return np.asarray(modules > 0, float)

    def notes(self, uncommitted: Collection[Key]) -> list[str]:
        """Return what was assumed. `uncommitted` are the units whose commitment comes from PyPSA."""
        units = self._units
        lacking = [at for key, at in units.position.items() if units.in_service[at] and key not in self._matches]
        absent = []
        for key, components in self._matches.items():
            unit = units.position.get(key)
            if unit is None:
                continue
            if key in uncommitted and not np.any([self._able(each, unit) for each in components], axis=0).all():
                absent.append(units.title(unit))
        notes = []
        if lacking:
            which = f"{count(len(lacking), 'unit')} ({listing(map(units.title, lacking))})"
            notes.append(f"Not in the PyPSA network, and so as in the net in every period: {which}.")
        if absent:
            notes.append(f"Off while PyPSA has them unbuilt, inactive or without capacity: {listing(absent)}.")
        return notes


def _connected(start: set[str], joints: list[list[str]]) -> set[str]:
    """Return the buses that can be reached from `start`. Each joint lists buses that are connected."""
    groups = DisjointSet(start.union(*joints))
    for joint in joints:
        for bus in joint[1:]:
            groups.merge(joint[0], bus)
    reached = {groups[bus] for bus in start}
    return {bus for bus in groups if groups[bus] in reached}
