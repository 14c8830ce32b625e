"""The full dynamic model of a net: its AC network and blocks, and what each event takes away from them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import blackouts
from pp_inertia.adapter.events.splits import Split
from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.model import Model
from pp_inertia.adapter.network.injections import Key, Terminal
from pp_inertia.adapter.network.loads import LoadParts, Loads, Zip, ZipOption, checked_zip
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.checks import positive
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.blocks import Block, Follower, Load
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.equipment import Sites, Standing
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.dynamics.network import Network
from pp_inertia.dynamics.simulator import Measured, Simulator
from pp_inertia.dynamics.stack import Dynamics
from pp_inertia.dynamics.trajectory import Failure, Fate
from pp_inertia.errors import InputError, listing

FILE_NOTES = "inertia_file_notes"
"""The entry in which a net keeps what its files lacked, for later reports."""
OTHER_LOADS: dict[Zip, str] = {
    (0, 0, 100): "constant power",
    (0, 100, 0): "constant current",
    (100, 0, 0): "constant impedance",
}
"""Those that are tried on an unstable model, the harshest first."""


@dataclass(frozen=True)
class FullOptions:
    """As in `GridCode`. What is None is left to each load's own columns."""

    linear: bool = False
    zip_percent: ZipOption = None
    load_damping_percent_per_hz: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "linear", bool(self.linear))
        object.__setattr__(self, "zip_percent", checked_zip(self.zip_percent))
        if (damping := self.load_damping_percent_per_hz) is not None:
            name = "load_damping_percent_per_hz"
            object.__setattr__(self, name, positive(name, damping, or_zero=True))

    def or_else(self, other: FullOptions) -> FullOptions:
        """With the other's values where these are None."""
        return replace(other, **{name: value for name, value in vars(self).items() if value is not None})


AS_IN_THE_NET = FullOptions()


class _Loss(NamedTuple):
    """The MVA that an event takes away at one bus, and the blocks that go with them."""

    bus: int
    mva: complex
    blocks: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class FullModel:
    model: Model
    network: Network
    blocks: list[Block]
    standing: Standing
    """The contracts among the units. Their numbers as blocks follow those of `blocks`."""
    block_of_unit: Ints
    """−1 for a unit that does not respond."""
    q_mvar: Floats
    """By unit."""
    terminals: dict[Key, Terminal]
    further_blocks: dict[Key, tuple[int, ...]]
    """Those of the terminals, and of the loads that trip."""
    loads: Loads
    load_parts: LoadParts | None
    notes: list[str]
    suspects: list[str]
    """What cannot be true of the operating point. These notes come before all others."""
    load_model: str
    """Where the loads' shares come from."""
    splits: tuple[Split, ...] = ()
    """Those of the events that are to be simulated."""

    @property
    def all_notes(self) -> list[str]:
        """Those on the operating point, on the swing model and on the full one."""
        return self.suspects + self.model.notes + self.notes

    def for_events(self, events: Events) -> FullModel:
        """Return the model with the networks that these events leave, and a block for each load that they trip."""
        splits = tuple(dict.fromkeys(side.split for side in events.side if side))
        tripping = {key: load for key, _ in _rows(events) if key and (load := self._voltage_dependent(key))}
        impedance_load = self.network.impedance_load.copy()
        current_load = self.network.current_load.copy()
        further_blocks = dict(self.further_blocks)
        for number, (key, load) in enumerate(tripping.items(), start=len(self.blocks)):
            impedance_load[load.point] -= load.impedance
            current_load[load.point] -= load.current
            further_blocks[key] = (*further_blocks.get(key, ()), number)
        return replace(
            self,
            network=replace(self.network, impedance_load=impedance_load, current_load=current_load),
            blocks=[*self.blocks, *tripping.values()],
            block_of_unit=self.block_of_unit + len(tripping) * (self.block_of_unit >= len(self.blocks)),
            further_blocks=further_blocks,
            splits=splits,
        )

    def _voltage_dependent(self, key: Key) -> Load | None:
        """Return the part of a load or terminal that the network has as an impedance or a current, if there is one."""
        et, element, bus = key
        impedance = current = 0j
        if key in self.terminals and self.load_parts:
            impedance = self.terminals[key].impedance_mva
            if et == "svc" and key not in self.further_blocks:  # It is not controlled, and so a plain shunt.
                impedance = -self.terminals[key].power / abs(self.network.voltage[self.model.grid.point[bus]]) ** 2
        elif et == "load" and self.load_parts:
            units = self.model.units
            row = units.position[et, element] - int(np.argmax(units.et == et))
            impedance, current = complex(self.load_parts.impedance[row]), complex(self.load_parts.current[row])
        return Load(int(self.model.grid.point[bus]), impedance, current) if impedance or current else None

    @cached_property
    def networks(self) -> list[Network]:
        """The whole one, and what each split leaves."""
        return [self.network, *(self.parted(split).network for split in self.splits)]

    def dynamics(self, sites: Sites) -> Dynamics:
        """Return what the simulator compiles."""
        element: dict[int, Hashable] = {block: unit for unit, block in enumerate(self.block_of_unit.tolist())}
        element |= {block: (key, at) for key, own in self.further_blocks.items() for at, block in enumerate(own)}
        blocks = {element.get(number): block for number, block in enumerate(self.blocks)}
        return Dynamics(self.networks, blocks, self.standing, sites)

    def check_stable(self, simulator: Simulator, amount: Floats) -> None:
        """Refuse a model that swings ever further without an event. The simulator is for this model alone."""
        swinging = _unstable_blocks(simulator, amount)
        if len(swinging):
            suspects = ", and ".join([*self.model.suspects, "their reactances, damping and governors"])
            raise InputError(
                f"The dynamic model is unstable before any event: {listing(map(self.named, swinging))} "
                f"swing ever further. {self._other_loads(simulator, amount)}Check {suspects}."
            )

    def _other_loads(self, simulator: Simulator, amount: Floats) -> str:
        """Says whether another load model would make it stable."""
        if not self.model.flow:
            return ""
        for shares in OTHER_LOADS:
            parts = self.loads.parts(self.model.flow, shares)
            impedance_load, current_load = parts.by_point(len(self.network.voltage))
            network = replace(self.network, impedance_load=impedance_load, current_load=current_load)
            blocks = [Follower(block.point) if isinstance(block, Load) else block for block in self.blocks]
            other = Dynamics([network], dict(enumerate(blocks)), self.standing, simulator.sites)
            if not len(_unstable_blocks(Simulator([other]), amount)):
                option = f"zip_percent={shares} (--zip {' '.join(map(str, shares))})"
                return f"It is stable with loads of {OTHER_LOADS[shares]}: {option}. "
        return "No other load model makes it stable. "

    def named(self, block: int) -> str:
        return self.model.units.title(int(np.argmax(self.block_of_unit == block)))

    def failure(self, failure: Failure) -> str:
        """What happened, when and where."""
        when = f"after {failure.time_s:.2f} s" if failure.time_s else "at once"
        if failure.fate == Fate.LOSS_OF_SYNCHRONISM:
            return f"{self.named(failure.place)} loses synchronism {when}"
        if failure.fate == Fate.BLACKOUT:
            return "the island is left without a source, which is a blackout"
        if failure.fate == Fate.VOLTAGE_COLLAPSE:
            buses = np.flatnonzero(self.model.grid.point == failure.place)
            where = f"at bus {self.model.label(buses[0])}" if len(buses) else "inside a transformer or at an open end"
            return f"the voltage collapses {where} {when}"
        return "the swings grow, so the grid is unstable"

    def worst_bus(self, events: Events, seen: Measured) -> Ints:
        """By event, that with the steepest RoCoF. Where the grid fails at once, it is the event's own."""
        grid = self.model.grid
        live = np.flatnonzero(grid.live)
        steepest = live[seen.rocof[grid.point[live]].argmax(axis=0)]
        return np.where(np.isinf(seen.centre_rocof), events.bus, steepest)

    def disturbances(self, events: Events) -> Disturbances:
        """Return what each event takes away. A trip takes the unit's reactive power and its blocks too."""
        grid = self.model.grid
        losses = [self._losses(events.take(np.array([at]))) for at in range(len(events.index))]
        tripped = [[block for loss in own for block in loss.blocks] for own in losses]
        blocks = np.full((len(losses), max(map(len, tripped), default=0) or 1), -1)
        for row, own_blocks in zip(blocks, tripped, strict=True):
            row[: len(own_blocks)] = own_blocks
        power = events.p_mw + 1j * np.array([own[0].mva.imag if len(own) == 1 else 0.0 for own in losses])
        number = {split: at for at, split in enumerate(self.splits, start=1)}
        network = np.array([number.get(side.split, 0) if side else 0 for side in events.side], int)
        blackout = pd.notna(blackouts(grid, events))
        plain = Disturbances(grid.point[events.bus], power, blocks, network, blackout, np.zeros(len(losses), int))
        if all(len(own) == 1 for own in losses) and not events.splits.any():
            return plain

        spread = np.zeros((len(self.network.island), len(losses)), complex)
        for at, own in enumerate(losses):
            for loss in own:
                spread[grid.point[loss.bus], at] += loss.mva
        for at in np.flatnonzero(events.splits).tolist():
            lost = events.side[at].split.lost * events.side[at].points
            spread[:, at] = lost if self.model.flow else lost / lost.sum() * power[at]
        return replace(plain, spread=spread)

    def _losses(self, event: Events) -> list[_Loss]:
        """Return the parts of one event. A dcline takes both its ends along, where they are in one island."""
        losses: dict[object, _Loss] = {}
        for number, (key, step) in enumerate(_rows(event)):
            losses[key or number] = self._trip(key, step.mva.real) if key else step
        island = self.model.grid.island
        for link in [key for key in losses if isinstance(key, tuple) and key[0] == "dcline"]:
            for key, end in self.terminals.items():
                if key[:2] == link[:2] and island[end.bus] == island[link[2]]:
                    losses.setdefault(key, self._trip(key, end.power.real))
        return list(losses.values())

    def _trip(self, key: Key, p_mw: float) -> _Loss:
        et, element, bus = key
        blocks = self.further_blocks.get(key, ())
        if key in self.terminals:
            return _Loss(bus, complex(p_mw, self.terminals[key].power.imag), blocks)
        unit = self.model.units.position[et, element]
        own = (int(self.block_of_unit[unit]),) if self.block_of_unit[unit] >= 0 else ()
        return _Loss(bus, complex(p_mw, self.q_mvar[unit]), own + blocks)

    def parted(self, split: Split) -> FullModel:
        """After a split. Its events must all be sides of it."""
        grid = self.model.grid
        ac = grid.ac
        if ac:
            ac = replace(ac, admittance=ac.admittance - split.opened)
        grid = replace(grid, branches=split.branches, ac=ac, parent=None)
        live = live_points(grid)
        network = replace(
            self.network,
            admittance=admittance_of(grid),
            free_angle=self.network.free_angle & live,
            free_voltage=self.network.free_voltage & live,
            island=grid.branches.island,
        )
        return replace(self, model=self.model.with_grid(grid), network=network, splits=())


def _unstable_blocks(simulator: Simulator, amount: Floats) -> Ints:
    return simulator.swings(amount[:, None], np.zeros(1, int))[0].blocks


def _rows(events: Events) -> Iterator[tuple[Key | None, _Loss]]:
    """Yield each row of these events and of their groups: what trips, if anything, and the active power it loses."""
    for at, parts in enumerate(events.parts):
        if parts:
            yield from _rows(parts)
            continue
        bus = int(events.bus[at])
        key = (events.et[at], int(events.element[at]), bus) if events.et[at] else None
        yield key, _Loss(bus, complex(events.p_mw[at]))


def live_points(grid: SwingGrid) -> Bools:
    return grid.sources_by_island[grid.branches.island] > 0


def admittance_of(grid: SwingGrid) -> Any:
    return grid.ac.admittance if grid.ac else -1j * grid.branches.susceptance()
