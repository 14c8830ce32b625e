"""The network, its units and the sites of a purchase as one set of equations, of which events set some numbers."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.equations import Equations, Signal
from pp_inertia.dae.program import compile_program
from pp_inertia.dynamics.blocks import Block, Infeed, Terminal
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.equipment import Site
from pp_inertia.dynamics.network import Balances
from pp_inertia.dynamics.sag import FOLLOWED_S
from pp_inertia.dynamics.stack import Stack


class System:
    """Its attributes that name signals hold their rows. Infeeds are the units, the sites and the standing sites.

    The blocks that can trip are the units, and then the standing sites.

    `available` is the share of each site's amount that counts, by site and operating point. A site that never
    counts is not simulated. The system is `detailed` if each block's power and acceleration can be recorded.
    """

    def __init__(self, stack: Stack, available: Floats, *, detailed: bool = False) -> None:
        self.stack = stack
        self.network = network = stack.network
        self._available = available
        units = stack.blocks
        self.point = np.array([unit.point for unit in units], int)
        self.inertia = np.array([unit.inertia for unit in units], float)
        self._equations = equations = Equations(len(stack.column), linear=network.linear)
        balances = Balances(network, equations)
        switches = [equations.given(at_rest) for at_rest in stack.running]
        running, in_force = switches[: len(units)], switches[len(units) :]
        amounts = [equations.given() for _ in stack.sites.point]
        sites = stack.sites + stack.standing.sites
        ever_counts = [share.any() for share in available[:, list(stack.column)]]
        counted = [amount * float(counts) for amount, counts in zip(amounts, ever_counts, strict=True)]
        all_amounts = [*counted, *(on * each for on, each in zip(in_force, stack.standing.amount, strict=True))]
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

        self._block_mva = np.zeros((len(switches), len(stack.column)), complex)
        for at_rest, infeed in zip(self._block_mva, infeeds[: len(units)], strict=False):
            at_rest[:] = infeed.p.rest + 1j * infeed.q.rest
        self._block_point = np.append(self.point, stack.standing.sites.point)
        self._running = self._rows(switches)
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
            equations, np.r_[watched, self.angle, self._rotor_angle, self.speed, self.power, self.acceleration]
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

        changes = [terminal.voltage.change for terminal in balances.terminals]
        moved = equations.total(change * change for change in changes)
        falls = zip(changes, balances.terminals, balances.low_voltage, strict=True)
        sag, sagging = equations.largest([change / (low - terminal.voltage.rest) for change, terminal, low in falls])
        sag = sag.clip(low=0.0)
        low_before_s = equations.remembered()
        low_s = low_before_s + sag.exceeds(1.0) * (equations.time - equations.previous(equations.time))
        equations.remember(low_before_s, low_s)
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
        self._speed_start = np.array([equations.start_of(rotor.speed) for rotor in rotors], int)

    def at_rest(self, operating_point: int) -> Floats:
        """Return the memory of one run before its event."""
        return self.layout.rest[:, self.stack.column[operating_point]]

    def prepare(self, memory: Floats, disturbances: Disturbances, amount: Floats) -> None:
        """Put each run at its operating point, with its event and the sites' amounts."""
        island = self.network.island
        runs = np.arange(len(disturbances))
        column = np.array([self.stack.column[each] for each in disturbances.operating_point.tolist()])
        memory[:] = self.layout.rest[:, column]

        trips, slot = np.nonzero((disturbances.blocks >= 0) & ~disturbances.blackout[:, None])
        own_blocks = zip(column[trips].tolist(), disturbances.blocks[trips, slot].tolist(), strict=True)
        tripped = np.array([self.stack.own_blocks[at][block] for at, block in own_blocks], int)
        memory[self._running[tripped], trips] = 0.0
        lost = disturbances.lost(len(island)) * ~disturbances.blackout
        goes_with_block = self._block_mva[tripped, column[trips]]
        np.subtract.at(lost, (self._block_point[tripped], trips), goes_with_block)
        same_island = island[self.point, None] == island[disturbances.point]
        inertia = self.inertia[:, None] * memory[self._running[: len(self.point)]] * same_island

        memory[self._weight] = inertia / np.maximum(inertia.sum(axis=0), 1e-300)
        memory[self._lost] = lost.real, lost.imag
        memory[self._loss[island[disturbances.point]], runs] = disturbances.power.real * ~disturbances.blackout
        memory[self.amount] = amount * self._available[:, disturbances.operating_point]

    def kick(self, memory: Floats, speed: Floats) -> None:
        """Let each machine that runs start at this deviation of its speed."""
        memory[self._speed_start] = speed[:, None] * memory[self._running[self.machines]]

    def own_block(self, operating_point: int, block: int) -> int:
        """Return the number that a block has at one operating point."""
        return int(np.argmax(self.stack.own_blocks[self.stack.column[operating_point]] == block))

    def solution_before(self, memory: Floats) -> Floats:
        """One run's memory, with the unknowns as the step before left them."""
        before = memory.copy()
        before[self.layout.unknown] = memory[self.layout.previous]
        return before

    def slips(self, memory: Floats, operating_point: int) -> Floats:
        """How far each machine of one run has turned from the centre, or from a stiff grid."""
        turned = memory[self._rotor_angle] - self.at_rest(operating_point)[self._rotor_angle]
        return self._against_the_centre(memory, turned)

    def swings(self, memory: Floats) -> Floats:
        """How much faster each machine of one run turns than the centre, or than a stiff grid."""
        return self._against_the_centre(memory, memory[self.speed])

    def _against_the_centre(self, memory: Floats, move: Floats) -> Floats:
        share = memory[self._weight[self.machines]]
        return np.where(share > 0, move - ~self._tied * (share @ move), 0.0)


def _unit(unit: Block, terminal: Terminal, running: Signal) -> Infeed:
    """After its trip, a unit sees nothing of the grid and gives nothing to it."""
    angle, voltage = (signal.rest + running * signal - signal.rest * running for signal in terminal[:2])
    infeed = unit.feed(terminal._replace(angle=angle, voltage=voltage))
    return infeed._replace(p=running * infeed.p, q=running * infeed.q)
