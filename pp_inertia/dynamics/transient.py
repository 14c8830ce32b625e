"""The full model in time: many events at once, by the trapezoidal rule.

The network is solved once for the blocks' ports, y = Z·(C·x) + what the event adds. A trip takes one block away, which
changes Z by rank two, so every event shares the same matrices. Arrays end in an axis over the events.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.memory import require_memory
from pp_inertia.dynamics.blocks import SPEED, VALVE, Block
from pp_inertia.errors import InputError

Feed = Callable[[int, float], Floats]
"""From a step's number and time to the MW and Mvar that are fed in at each block's bus, laid out like `sources`."""


@dataclass(frozen=True)
class Shocks:
    """Events: the MVA lost at a point, and the block that trips with it, or −1."""

    point: Ints
    power: Any
    block: Ints
    spread: Any = None
    """Where the MVA are lost at several points: points by events, in place of `power` at `point`."""

    def take(self, events: Ints) -> "Shocks":
        return Shocks(
            self.point[events],
            self.power[events],
            self.block[events],
            None if self.spread is None else self.spread[:, events],
        )


@dataclass(frozen=True)
class Instant:
    time: float
    states: Floats
    """Blocks by states."""
    ports: Floats
    """y, blocks by two."""
    sources: Floats
    """What drives the network through Z: C·x, and for a block that has tripped what undoes its D."""


class System:
    """Blocks on a network. `jacobian` is ∂(P, Q)/∂(θ, ln V) over the points, of which only the `free` ones move."""

    def __init__(self, jacobian: Any, free: Bools, blocks: Sequence[Block]) -> None:
        size, self.points = max(len(block.matrix) for block in blocks) - 2, len(free) // 2
        numbers = 2 * len(blocks) * (self.points + 16 * len(blocks))
        require_memory(numbers, f"The full model of {len(blocks):,} units", "Merge small units, or study one region")
        padded, self.governed = np.zeros((len(blocks), size + 2, size + 2)), np.zeros((len(blocks), size, 1))
        for at, block in enumerate(blocks):
            used = np.r_[: len(block.matrix) - 2, size, size + 1]
            padded[at][np.ix_(used, used)] = block.matrix
            self.governed[at, : len(block.governed), 0] = block.governed
        self.A, self.B = padded[:, :size, :size], padded[:, :size, size:]
        self.C, self.D = padded[:, size:, :size].copy(), padded[:, size:, size:]
        self.point, self.inertia = np.array([b.point for b in blocks]), np.array([b.inertia for b in blocks])
        self.band = np.array([block.band for block in blocks]).T[:, :, None]
        self.rates = np.array([block.rates for block in blocks]).T[:, :, None]
        clips = {at: block.clip for at, block in enumerate(blocks) if block.clip}
        self.clipped, self.limits = np.array([*clips], int), np.array([(c.low, c.high) for c in clips.values()]).T
        self.outlet, self.inlet = np.zeros((len(clips), 1, size)), np.zeros((len(blocks), size, 1))
        for outlet, (at, clip) in zip(self.outlet, clips.items(), strict=True):
            outlet[0, : len(clip.outlet)], self.inlet[at, : len(clip.inlet), 0] = clip.outlet, clip.inlet

        self._pick = sparse.identity(len(free), format="csr")[free]
        self._ports = self._pick[:, (self.point[:, None] + [0, self.points]).ravel()]
        matrix = self._pick @ jacobian @ self._pick.T - self._ports @ sparse.block_diag(list(self.D)) @ self._ports.T
        try:
            self._factor = splu(sparse.csc_matrix(matrix))
        except RuntimeError as error:
            raise InputError(
                "The network's equations are singular. Check the branches with a negative reactance."
            ) from error
        self.Z, self.angles = np.empty((2 * len(blocks),) * 2), np.empty((self.points, 2 * len(blocks)))
        """The ports, and every point's angle, for a unit of each source."""
        for first in range(0, len(self.Z), 64):
            solved = self._factor.solve(self._ports[:, first : first + 64].toarray())
            self.Z[:, first : first + 64] = self._ports.T @ solved
            self.angles[:, first : first + 64] = self._pick[:, : self.points].T @ solved
        self._rules: dict[float, tuple[Floats, ...]] = {}

    def _rule(self, step: float) -> tuple[Floats, ...]:
        """x⁺ = Φ·x + Γ·(y + y⁺) + g·(what the governors do not see) + k·(what the clips add).

        Gives [Φ, Γ, g], Γ, k, (I − Z·C·Γ)⁻¹, and that times Z.
        """
        if step not in self._rules:
            eye, blocks = np.eye(self.A.shape[1]), len(self.A)
            implicit = np.linalg.inv(eye - step / 2 * self.A)
            gamma = implicit @ self.B * (step / 2)
            loop = np.einsum("ikp,kpq->ikq", self.Z.reshape(-1, blocks, 2), self.C @ gamma).reshape(self.Z.shape)
            closed = np.linalg.inv(np.eye(len(loop)) - loop) if step else np.eye(len(loop))
            phi = np.concatenate([2 * implicit - eye, gamma, step * implicit @ self.governed], axis=2)
            self._rules[step] = phi, gamma, step * implicit @ self.inlet, closed, closed @ self.Z if step else self.Z
        return self._rules[step]

    def _cut(self, x: Floats) -> Floats:
        """What each block's clip adds to its signal."""
        if not len(self.clipped):
            return np.zeros(1)
        cut, signal = np.zeros((len(x), 1, x.shape[2])), self.outlet @ x[self.clipped]
        cut[self.clipped] = np.clip(signal, *self.limits[..., None, None]) - signal
        return cut

    def run(
        self, shocks: Shocks, stages: Sequence[tuple[float, int]], kick: Floats | None = None, feed: Feed | None = None
    ) -> Iterator[Instant]:
        """Just after the events, and after each step. A stage is a step's length and a count. `kick` sets speeds."""
        (blocks, size), events = self.A.shape[:2], len(shocks.point)
        lost = self._pick[:, shocks.point].toarray() * shocks.power.real
        lost += self._pick[:, self.points + shocks.point].toarray() * shocks.power.imag
        if shocks.spread is not None:
            lost = self._pick @ np.vstack([shocks.spread.real, shocks.spread.imag])
        offset = -(self._ports.T @ self._factor.solve(lost))
        trips = np.flatnonzero(shocks.block >= 0)
        gone, pair = shocks.block[trips], 2 * shocks.block[trips, None] + np.arange(2)
        known: Floats = np.zeros((blocks, size + 3, events))  # x, y, and the unseen speed
        time, number = 0.0, 0
        x, acceleration = known[:, :size].copy(), known[:, 0].copy()
        x[:, SPEED] = 0.0 if kick is None else kick
        cut = self._cut(x)
        for step, count in [(0.0, 1), *stages]:
            phi, gamma, push, closed, W = self._rule(step)
            held = phi[:, :, VALVE, None] + np.eye(size)[:, VALVE, None]
            held /= held[:, VALVE, None]
            base, columns = closed @ offset, W[:, pair]
            own = self.C[gone] @ gamma[gone] + self.D[gone]
            undo = -np.linalg.solve(np.eye(2) + own @ W[pair[:, :, None], pair[:, None, :]], own)
            for _ in range(count):
                speed, fed = x[:, SPEED], feed(number, time + step) if feed else 0.0
                midway = speed + step / 2 * acceleration
                known[:, :size], known[:, -1] = x, np.clip(midway, *self.band) - midway
                free, reach = phi @ known, known[:, VALVE] + step * self.rates if step else (-np.inf, np.inf)
                free[gone, :, trips] = 0.0
                if (assumed := cut).any():
                    free += push * cut
                for _ in range(2):
                    y = W @ ((self.C @ free).reshape(-1, events) + fed) + base
                    y[:, trips] += np.einsum(
                        "itp,tp->it", columns, np.einsum("tpq,tq->tp", undo, y[pair, trips[:, None]])
                    )
                    x = free + gamma @ (y := y.reshape(blocks, 2, events))
                    x[gone, :, trips] = 0.0
                    excess, cut = x[:, VALVE] - np.clip(x[:, VALVE], *reach), self._cut(x)
                    if not (excess.any() or (cut != assumed).any()):
                        break
                    # Again, with a force that holds the valve back, and the clips' mean over the step.
                    free += push * (cut - assumed) / 2 - held * excess[:, None]
                known[:, size:-1] = y
                sources = self.C @ x
                sources[gone, :, trips] = -np.einsum("tpq,tq->tp", self.D[gone], y[gone, :, trips])
                acceleration, time, number = (x[:, SPEED] - speed) / (step or np.inf), time + step, number + 1
                yield Instant(time, x, y, sources.reshape(-1, events) + fed)

    def remaining(self, shocks: Shocks, island: Ints) -> Floats:
        """Each block's MW·s in each event's island, after the event. `island` is by point."""
        inertia = self.inertia[:, None] * (island[self.point, None] == island[shocks.point])
        inertia[np.arange(len(inertia))[:, None] == shocks.block] = 0.0
        return np.asarray(inertia)

    def weights(self, shocks: Shocks, island: Ints) -> Floats:
        """Each block's share in the centre of inertia."""
        inertia = self.remaining(shocks, island)
        return np.asarray(inertia / np.maximum(inertia.sum(axis=0), 1e-300))
