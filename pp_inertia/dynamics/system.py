"""The network, its units and the sites of a purchase as one set of equations, of which events set some numbers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dae.equations import Equations, Signal
from pp_inertia.dae.program import compile_program
from pp_inertia.dynamics.blocks import Block, Infeed, Terminal
from pp_inertia.dynamics.equipment import Site, Sites, Standing
from pp_inertia.dynamics.network import Balances, Network
from pp_inertia.dynamics.sag import FOLLOWED_S

CANCELLED = 0.01
"""The parts of an event cancel if their sum is below this share of the largest."""
NO_LOSS_MW, NOMINAL_MW = 1e-6, 1.0
"""An event that loses less than the first, such as a condenser's trip, counts as its Mvar and at least the second."""


@dataclass(frozen=True)
class Disturbances:
    """Events: the MVA lost at a point, and the blocks that trip with it."""

    point: Ints
    power: Any
    blocks: Ints
    """A row for each event, filled up with −1."""
    network: Ints
    """The number of the network that each event leaves. The whole one is 0."""
    blackout: Bools
    """The events that leave their island without a source. They fail at once, and their runs stay at rest."""
    spread: Any = None
    """Where the MVA are lost at several points: points by events, in place of `power` at `point`."""

    @classmethod
    def none(cls, runs: int) -> "Disturbances":
        zeros = np.zeros(runs, int)
        return cls(zeros, np.zeros(runs, complex), np.full((runs, 1), -1), zeros, np.zeros(runs, bool))

    @property
    def size_mw(self) -> Floats:
        """The magnitude of each loss; or that of its largest part, where the parts about cancel."""
        size = np.abs(self.power.real)
        largest_part = size if self.spread is None else np.abs(self.spread.real).max(axis=0)
        size = np.where(size < CANCELLED * largest_part, largest_part, size)
        return np.asarray(np.where(size < NO_LOSS_MW, np.maximum(np.abs(self.power), NOMINAL_MW), size))

    def __len__(self) -> int:
        return len(self.point)

    def take(self, events: Ints) -> "Disturbances":
        spread = None if self.spread is None else self.spread[:, events]
        return Disturbances(
            self.point[events],
            self.power[events],
            self.blocks[events],
            self.network[events],
            self.blackout[events],
            spread,
        )

    def lost(self, points: int) -> Any:
        """MVA by point and event."""
        if self.spread is not None:
            return self.spread.astype(complex)
        lost = np.zeros((points, len(self)), complex)
        lost[self.point, np.arange(len(self))] = self.power
        return lost


class System:
    """Its attributes that name signals hold their rows. Infeeds are the units, the sites and the standing sites.

    The blocks that can trip are the units, and then the standing sites.

    It is `detailed` if each block's power and acceleration can be recorded.
    """

    def __init__(
        self, network: Network, units: Sequence[Block], sites: Sites, standing: Standing, *, detailed: bool = False
    ) -> None:
        self.network = network
        self.standing = standing.amount
        self.point = np.array([unit.point for unit in units], int)
        self.inertia = np.array([unit.inertia for unit in units], float)
        self._equations = equations = Equations(linear=network.linear)
        balances = Balances(network, equations)
        running = [equations.given(1.0) for _ in units]
        amounts = [equations.given() for _ in sites.point]
        in_force = [equations.given(1.0) for _ in standing.amount]
        self.offered = sites
        self.sites = sites = sites + standing.sites
        all_amounts = [*amounts, *(on * each for on, each in zip(in_force, standing.amount.tolist(), strict=True))]
        losses = [equations.given() for _ in range(network.island.max() + 1)]
        weights = [equations.given() for _ in units]

        infeeds = [_unit(unit, balances.terminals[unit.point], on) for unit, on in zip(units, running, strict=True)]
        places = zip(sites.point.tolist(), all_amounts, network.island[sites.point].tolist(), strict=True)
        infeeds += sites.feed(
            [Site(balances.terminals[at], each, island, losses[island]) for at, each, island in places]
        )
        for point, infeed in zip([*self.point.tolist(), *sites.point.tolist()], infeeds, strict=True):
            balances.connect(point, infeed)
        balances.close()

        at_rest = [complex(each.p.rest, each.q.rest) for each in infeeds[: len(units)]]
        self._block_mva = np.append(at_rest, np.zeros(len(in_force)))
        self._block_point = np.append(self.point, standing.sites.point)
        self._running = self._rows([*running, *in_force])
        self._loss = self._rows(losses)
        self._weight = self._rows(weights)
        self._lost = self._rows(part for parts in balances.lost for part in parts).reshape(-1, 2).T
        self.amount = self._rows(amounts)
        self.angle = self._rows(terminal.angle for terminal in balances.terminals)
        self.voltage = self._rows(terminal.voltage for terminal in balances.terminals)
        self.pending = equations.row(equations.total(each.pending for each in infeeds if each.pending))
        with equations.exactly():
            self._watch(balances, infeeds, weights)

        zero = equations.constant(0.0)
        shown = infeeds if detailed else []
        self.power = self._rows(each.p.change for each in shown)
        self.acceleration = self._rows(each.rotor.acceleration if each.rotor else zero for each in shown)
        self.rotor_start = np.array([equations.start_of(each.rotor.angle) if each.rotor else -1 for each in shown], int)
        watched = [self.centre, self.spread, self.sag, self.sagging, self.moved, self.pending, self.alarm]
        self.program, self.layout = compile_program(
            equations, np.r_[watched, self.speed, self.power, self.acceleration]
        )
        del self._equations

    def _rows(self, signals: Iterable[Signal]) -> Ints:
        return np.array([self._equations.row(signal) for signal in signals], int)

    def _watch(self, balances: Balances, infeeds: Sequence[Infeed], weights: Sequence[Signal]) -> None:
        """The centre of inertia, and the alarm for a pole that slips or a voltage that stays low."""
        equations = self._equations
        network = self.network
        self.machines = np.flatnonzero(self.inertia > 0)
        rotors = [rotor for at in self.machines.tolist() if (rotor := infeeds[at].rotor)]
        shares = [weights[at] for at in self.machines.tolist()]
        centre = equations.total(share * rotor.speed for share, rotor in zip(shares, rotors, strict=True))
        centre_angle = equations.total(share * rotor.angle.change for share, rotor in zip(shares, rotors, strict=True))
        equations.row(centre)
        equations.row(centre_angle)
        self._tied = np.isin(network.island[self.point[self.machines]], network.island[~network.free_angle])
        spread = []
        slips = []
        for share, rotor, tied in zip(shares, rotors, self._tied.tolist(), strict=True):
            apart = rotor.speed - centre
            spread.append(share * (apart * apart))
            slips.append(share.exceeds(0.0) * (rotor.angle.change - (0.0 if tied else centre_angle)))

        voltages = [terminal.voltage for terminal in balances.terminals]
        sag, sagging = _deepest_sag(equations, voltages, balances.low_voltage)
        moved = equations.total(each.change * each.change for each in voltages)
        low_s = equations.state()
        equations.integrate(low_s, sag.exceeds(1.0))
        alarms = [low_s.above(FOLLOWED_S), *((slip * slip).above(math.pi**2) for slip in slips)]

        self.centre, self.spread = self._rows([network.f_hz * centre, equations.total(spread)])
        """The centre's frequency in Hz, and the variance of the machines' speeds."""
        self.sag, self.sagging = self._rows([sag, sagging])
        """The deepest sag, and its point."""
        self.moved = equations.row(moved)
        """The sum of the squares of the voltages' changes."""
        self.alarm = equations.row(equations.total([] if network.linear else alarms))
        self._rotor_angle = self._rows(rotor.angle for rotor in rotors)
        self.speed = self._rows(rotor.speed for rotor in rotors)
        self.speed_start = np.array([equations.start_of(rotor.speed) for rotor in rotors], int)

    def prepare(self, memory: Floats, disturbances: Disturbances, amount: Floats) -> None:
        """Puts the grid at rest, with an event and the sites' amounts for each run."""
        island = self.network.island
        runs = np.arange(len(disturbances))
        goes = (disturbances.blocks >= 0) & ~disturbances.blackout[:, None]
        trips = np.nonzero(goes)[0]
        tripped = disturbances.blocks[goes]
        running = np.ones((len(self._running), len(runs)))
        running[tripped, trips] = 0.0
        lost = disturbances.lost(len(island)) * ~disturbances.blackout
        np.subtract.at(lost, (self._block_point[tripped], trips), self._block_mva[tripped])  # It goes with the block.
        same_island = island[self.point, None] == island[disturbances.point]
        inertia = self.inertia[:, None] * running[: len(self.point)] * same_island

        memory[:] = self.layout.rest[:, None]
        memory[self._running] = running
        memory[self._weight] = inertia / np.maximum(inertia.sum(axis=0), 1e-300)
        memory[self._lost] = lost.real, lost.imag
        memory[self._loss[island[disturbances.point]], runs] = disturbances.power.real * ~disturbances.blackout
        memory[self.amount] = amount

    def solution_before(self, memory: Floats) -> Floats:
        """One run's memory, with the unknowns as the step before left them."""
        before = memory.copy()
        before[self.layout.unknown] = memory[self.layout.previous]
        return before

    def slips(self, memory: Floats) -> Floats:
        """How far each machine of one run has turned from the centre, or from a stiff grid."""
        return self._against_the_centre(memory, memory[self._rotor_angle] - self.layout.rest[self._rotor_angle])

    def swings(self, memory: Floats) -> Floats:
        """How much faster each machine of one run turns than the centre, or than a stiff grid."""
        return self._against_the_centre(memory, memory[self.speed])

    def _against_the_centre(self, memory: Floats, move: Floats) -> Floats:
        share = memory[self._weight[self.machines]]
        return np.where(share > 0, move - ~self._tied * (share @ move), 0.0)


def _deepest_sag(equations: Equations, voltages: Sequence[Signal], low_voltage: Floats) -> tuple[Signal, Signal]:
    """And the number of its point. The points are compared in pairs, which keeps the tape shallow."""
    rivals = [(equations.constant(0.0), equations.constant(0.0))]
    for number, (voltage, low) in enumerate(zip(voltages, low_voltage.tolist(), strict=True)):
        if not voltage.constant:
            rivals.append((voltage.change / (low - voltage.rest), equations.constant(number)))
    while len(rivals) > 1:
        winners = []
        for (sag, point), (other_sag, other_point) in zip(rivals[::2], rivals[1::2], strict=False):
            lead = other_sag - sag
            equations.row(lead)
            winners.append((sag + lead.above(0.0), point + lead.exceeds(0.0) * (other_point - point)))
        rivals = winners + rivals[2 * len(winners) :]
    return rivals[0]


def _unit(unit: Block, terminal: Terminal, running: Signal) -> Infeed:
    """After its trip, a unit sees nothing of the grid and gives nothing to it."""
    angle, voltage = (signal.rest + running * signal - signal.rest * running for signal in terminal[:2])
    infeed = unit.feed(terminal._replace(angle=angle, voltage=voltage))
    return infeed._replace(p=running * infeed.p, q=running * infeed.q)
