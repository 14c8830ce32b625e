"""The full model in time: many runs at once, by the trapezoidal rule. Arrays end in an axis over the runs.

A run differs from the system in the sizes of a few blocks: a trip takes one away, and a purchase gives some a size.
That changes the network's solution by a matrix of low rank, so all runs share the large matrices.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.blocks import SPEED
from pp_inertia.dynamics.system import Output, Row, Step, System

Stages = Sequence[tuple[float, int]]
"""Each is a step's length in seconds, and a number of steps."""


@dataclass(frozen=True)
class Disturbances:
    """Events: the MVA lost at a point, and the block that trips with it, or −1."""

    point: Ints
    power: Any
    block: Ints
    spread: Any = None
    """Where the MVA are lost at several points: points by events, in place of `power` at `point`."""

    def __len__(self) -> int:
        return len(self.point)

    def take(self, events: Ints) -> "Disturbances":
        spread = None if self.spread is None else self.spread[:, events]
        return Disturbances(self.point[events], self.power[events], self.block[events], spread)

    def lost(self, points: int) -> Any:
        """MVA by point and event."""
        if self.spread is not None:
            return self.spread
        lost = np.zeros((points, len(self)), complex)
        lost[self.point, np.arange(len(self))] = self.power
        return lost


def step_lengths(stages: Stages) -> Floats:
    """The first is zero, for the instant just after the event."""
    return np.concatenate([[0.0], *(np.full(count, seconds) for seconds, count in stages)])


class Network:
    """The ports of some runs as a function of their sources, at one length of step, by Woodbury's identity."""

    def __init__(self, system: System, step: Step, size: Floats) -> None:
        change = size - system.size[:, None]
        most = np.count_nonzero(change, axis=0).max()
        changed = np.argsort(change == 0, axis=0, kind="stable")[:most].T  # padded with blocks that do not change
        runs = np.arange(len(changed))[:, None]
        ports = (2 * changed[:, :, None] + np.arange(2)).reshape(len(changed), 2 * most)
        own = change[changed, runs][:, :, None, None] * step.feedthrough[changed]
        admittance = np.einsum("rapq,ab->rapbq", own, np.eye(most)).reshape(len(changed), 2 * most, 2 * most)
        mutual = step.impedance[ports[:, :, None], ports[:, None, :]]
        self.gain = np.linalg.solve(np.eye(2 * most) - admittance @ mutual, admittance)
        used = np.unique(ports)
        self.impedance = step.impedance
        self.towards = step.impedance[:, used]
        self.in_ports = (ports * len(changed) + runs)[:, :, None]
        self.in_used = (used.searchsorted(ports) * len(changed) + runs)[:, :, None]
        """Where each run's changed ports lie, in flat arrays over all ports and over those that any run changes."""
        self.extra = np.zeros((len(used), len(changed)))

    def solve(self, sources: Floats, offset: Floats) -> Floats:
        ports = self.impedance @ sources.reshape(len(offset), -1)
        ports += offset
        self.extra.put(self.in_used, self.gain @ ports.take(self.in_ports))
        ports += self.towards @ self.extra
        return ports.reshape(sources.shape)

    def solve_transposed(self, ports: Floats) -> Floats:
        weights = ports.reshape(len(self.impedance), -1).copy()
        through = self.gain.transpose(0, 2, 1) @ (self.towards.T @ weights).take(self.in_used)
        weights.put(self.in_ports, weights.take(self.in_ports) + through)
        return (self.impedance.T @ weights).reshape(ports.shape)


@dataclass(frozen=True)
class Saturation:
    """By block and run, where a limit acted in one step. The last three are None if theirs acted nowhere."""

    governor: Bools
    valve: Bools | None = None
    predicted_stabiliser: Bools | None = None
    stabiliser: Bools | None = None


@dataclass(frozen=True)
class Instant:
    """The arrays begin with an axis over the blocks. `states` must be read before the next step is taken."""

    runs: "Runs"
    step: Step
    rows: Floats
    outputs: Floats
    ports: Floats
    fed_mw: Floats | None
    saturation: Saturation

    @property
    def speed(self) -> Floats:
        return self.outputs[:, Output.SPEED]

    @property
    def states(self) -> Floats:
        return self.rows[:, Row.STATES :] + self.step.closing @ self.rows[:, Row.CLOSING]

    @property
    def sources(self) -> Floats:
        """What drives the network through Z, by port."""
        sources = self.runs.size[:, None] * self.outputs[:, Output.SOURCE]
        sources += self.runs.change[:, None] * self.outputs[:, Output.DIRECT]
        if self.fed_mw is not None:
            sources[-len(self.fed_mw) :, 0] += self.fed_mw
        return sources.reshape(-1, sources.shape[2])


@dataclass(frozen=True, eq=False)
class Runs:
    """Iterating gives the instant just after the events, and then the one after each step."""

    system: System
    disturbances: Disturbances
    stages: Stages
    site_size: Floats
    """The size of each site's block."""
    fed_mw: Floats | None = None
    """By step and site. The last entry holds for all later steps."""
    kick: Floats | None = None
    """The speeds with which the blocks start."""

    @cached_property
    def trips(self) -> tuple[Ints, Ints]:
        """The blocks that trip, and their runs."""
        runs = np.flatnonzero(self.disturbances.block >= 0)
        return self.disturbances.block[runs], runs

    @cached_property
    def size(self) -> Floats:
        units = len(self.system.size) - len(self.site_size)
        size = np.vstack([np.ones((units, len(self.disturbances))), self.site_size])
        size[self.trips] = 0.0
        return size

    @cached_property
    def change(self) -> Floats:
        return self.size - self.system.size[:, None]

    @cached_property
    def jump(self) -> Floats:
        return self.system.jump(self.disturbances.lost(self.system.points))

    def weights(self, island: Ints) -> Floats:
        """Each block's share in the centre of inertia of the event's island. `island` is by point."""
        inside = island[self.system.point, None] == island[self.disturbances.point]
        inertia = self.system.inertia[:, None] * self.size * inside
        return np.asarray(inertia / np.maximum(inertia.sum(axis=0), 1e-300))

    def __iter__(self) -> Iterator[Instant]:
        system, size = self.system, self.size[:, None]
        tripped, tripping = self.trips
        rows, last = np.zeros((2, len(size), Row.STATES + system.A.shape[1], size.shape[2]))
        if self.kick is not None:
            rows[:, Row.STATES + SPEED] = self.kick
        speed, valve, cut, acceleration = np.zeros((4, *self.size.shape))
        jump = self.jump[(system.point[:, None] + [0, system.points]).ravel()]
        last_s = None
        for number, seconds in enumerate(step_lengths(self.stages).tolist()):
            if seconds != last_s:
                step = system.step(seconds)
                network = Network(system, step, self.size)
                offset = step.feedback @ jump
                closing_source = step.observe[:, Output.SOURCE, 2:4]
                travel = seconds * system.rates if seconds else np.array([-np.inf, np.inf])
            fed_mw = None if self.fed_mw is None else self.fed_mw[min(number, len(self.fed_mw) - 1)]

            unseen = _beyond(speed + seconds / 2 * acceleration, *system.band)
            rows[:, Row.UNSEEN_SPEED] = unseen
            rows[:, Row.OLD_CUT] = cut
            rows, last = last, rows
            advance = system.advance(last_s or 0.0, seconds)
            for blocks, order in system.groups:
                end = Row.STATES + order
                matrix = advance[blocks, : end - Row.ADVANCED, :end]
                np.matmul(matrix, last[blocks, :end], out=rows[blocks, Row.ADVANCED : end])
            rows[tripped, Row.ADVANCED :, tripping] = 0.0
            rows[:, Row.NEW_CUT : Row.ADVANCED] = 0.0

            sources = size * rows[:, Row.SOURCE]
            if fed_mw is not None:
                sources[-len(fed_mw) :, 0] += fed_mw
            rows[:, Row.PORT] = ports = network.solve(sources, offset)
            outputs = step.observe @ rows[:, Row.OBSERVED]
            saturation = Saturation(unseen != 0)

            if system.has_inner_limits:
                force = _beyond(outputs[:, Output.VALVE] - valve, *travel)
                predicted_cut = _beyond(outputs[:, Output.STABILISER], *system.clip)
                if force.any() or predicted_cut.any() or cut.any():
                    # Again, with a force that holds the valve back, and the cut's mean over the step.
                    rows[:, Row.NEW_CUT] = (predicted_cut - cut) / 2
                    rows[:, Row.VALVE_FORCE] = force
                    sources += size * (closing_source @ rows[:, Row.NEW_CUT : Row.ADVANCED])
                    rows[:, Row.PORT] = ports = network.solve(sources, offset)
                    outputs = step.observe @ rows[:, Row.OBSERVED]
                    cut = _beyond(outputs[:, Output.STABILISER], *system.clip)
                    saturation = Saturation(saturation.governor, force != 0, predicted_cut != 0, cut != 0)
                valve = outputs[:, Output.VALVE]

            if seconds:
                acceleration = (outputs[:, Output.SPEED] - speed) / seconds
            speed = outputs[:, Output.SPEED]
            last_s = seconds
            yield Instant(self, step, rows, outputs, ports, fed_mw, saturation)


def _beyond(signal: Floats, low: Floats, high: Floats) -> Floats:
    """What has to be added to a signal to keep it within its limits."""
    return np.asarray(np.minimum(np.maximum(signal, low), high) - signal)
