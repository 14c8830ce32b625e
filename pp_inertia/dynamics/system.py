"""Blocks on a network, and the matrices of one step of the trapezoidal rule.

The network is solved once for the blocks' ports: y = Z·σ + what the event adds, where the sources σ are C·x.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.memory import require_memory
from pp_inertia.dynamics.blocks import SPEED, VALVE, Block
from pp_inertia.errors import InputError

SOLVED_AT_ONCE = 64
"""Right-hand sides of one sparse solve. More would leave the cache."""


class Row:
    """The rows of the vector that a block carries from one step to the next."""

    UNSEEN_SPEED = 0
    """What the governor does not see of the speed, since it has no room left."""
    OLD_CUT = 1
    """What the stabiliser's limit took from its signal at the start of the step."""
    PORT = slice(2, 4)
    NEW_CUT = 4
    """Half the change of that cut over the step."""
    VALVE_FORCE = 5
    """What holds the valve to its rate."""
    CLOSING = slice(2, 6)
    """The rows that turn the predicted states into the true ones."""
    OBSERVED = slice(2, 11)
    """Those, and the outputs of the predicted states."""
    SOURCE = slice(9, 11)
    ADVANCED = 6
    """The rows from here on follow from the last step alone."""
    STATES = 11
    """From here on, the predicted states."""


class Output:
    """The rows of what is observed of a block."""

    SPEED = 0
    VALVE = 1
    STABILISER = 2
    SOURCE = slice(3, 5)
    """C·x."""
    DIRECT = slice(5, 7)
    """D·y."""


@dataclass(frozen=True)
class Step:
    """x⁺ = transition·x + Γ·(y + y⁺) + what the limits add. The matrices of blocks begin with an axis over them."""

    transition: Floats
    inputs: Floats
    """For the rows before `Row.ADVANCED`, from the start of the step."""
    closing: Floats
    """For `Row.CLOSING`, from its end. The first two columns are Γ."""
    observe: Floats
    """From `Row.OBSERVED` to `Output`."""
    feedthrough: Floats
    """C·Γ + D."""
    feedback: Floats
    """(I − Z·C·Γ)⁻¹, over the ports."""
    impedance: Floats
    """That times Z."""


class System:
    """`jacobian` is ∂(P, Q)/∂(θ, ln V) over the points, of which only the `free` ones move.

    The blocks of `units` are part of the grid. Those of `sites` follow them, and have no size until a run gives one.
    """

    def __init__(self, jacobian: Any, free: Bools, units: Sequence[Block], sites: Sequence[Block] = ()) -> None:
        blocks = [*units, *sites]
        self.points = len(free) // 2
        numbers = 2 * len(blocks) * (self.points + 16 * len(blocks))
        require_memory(numbers, f"The full model of {len(blocks):,} units", "Merge small units, or study one region")
        self.point = np.array([block.point for block in blocks])
        self.inertia = np.array([block.inertia for block in blocks])
        self.size = np.append(np.ones(len(units)), np.zeros(len(sites)))
        self.groups = [(slice(len(units)), _order(units)), (slice(len(units), None), _order(sites))]
        """Runs of blocks, with the most states that one of them has."""
        self.A, self.B, self.C, self.D = stacked(blocks)
        self._read_limits(blocks)
        self._free = sparse.identity(len(free), format="csr")[free]
        self._ports = self._at(self.point)
        self._factorise(jacobian)
        self.Z = np.empty((2 * len(blocks), 2 * len(blocks)))
        self.angles = np.empty((self.points, 2 * len(blocks)))
        """Every point's angle for a unit of each source."""
        for first in range(0, len(self.Z), SOLVED_AT_ONCE):
            sources = slice(first, first + SOLVED_AT_ONCE)
            solved = self._factor.solve(self._ports[:, sources].toarray())
            self.Z[:, sources] = self._ports.T @ solved
            self.angles[:, sources] = self._free[:, : self.points].T @ solved
        self._steps: dict[float, Step] = {}
        self._advances: dict[tuple[float, float], Floats] = {}

    def _read_limits(self, blocks: Sequence[Block]) -> None:
        """Limits are arrays of low and high, by block, for all runs."""
        self.band = np.array([block.band for block in blocks]).T[:, :, None]
        self.rates = np.array([block.rates for block in blocks]).T[:, :, None]
        self.clip = np.tile([[[-np.inf]], [[np.inf]]], (1, len(blocks), 1))
        self._governed, self._inlet, outlet = np.zeros((3, *self.A.shape[:2]))
        for at, block in enumerate(blocks):
            self._governed[at, : len(block.governed)] = block.governed
            if block.clip:
                self.clip[:, at, 0] = block.clip.low, block.clip.high
                self._inlet[at, : len(block.clip.inlet)] = block.clip.inlet
                outlet[at, : len(block.clip.outlet)] = block.clip.outlet
        self.has_inner_limits = bool(np.isfinite([self.rates, self.clip]).any())
        """Whether any limit acts within a step, and not only at its start."""
        self._outputs = np.concatenate([np.zeros_like(self.C), outlet[:, None], self.C], axis=1)
        self._outputs[:, Output.SPEED, SPEED] = 1.0
        self._outputs[:, Output.VALVE, VALVE] = 1.0

    def _at(self, points: Ints) -> Any:
        """From the MW and Mvar at these points, in turns, to the network's equations."""
        return self._free[:, (points[:, None] + [0, self.points]).ravel()]

    def _factorise(self, jacobian: Any) -> None:
        direct = sparse.block_diag(list(self.size[:, None, None] * self.D))
        matrix = self._free @ jacobian @ self._free.T - self._ports @ direct @ self._ports.T
        try:
            self._factor = splu(sparse.csc_matrix(matrix))
        except RuntimeError as error:
            raise InputError(
                "The network's equations are singular. Check the branches with a negative reactance."
            ) from error

    def jump(self, lost: Any) -> Floats:
        """Δθ and then Δln V of all points, if these MVA are lost and the states are held. `lost` is points by runs."""
        return np.asarray(-self._free.T @ self._factor.solve(self._free @ np.vstack([lost.real, lost.imag])))

    def transfer(self, points: Ints) -> tuple[Floats, Floats]:
        """The impedances from the ports to these points, and back. Both have two rows for each point."""
        to_points, from_points = np.empty((2, 2 * len(points), len(self.Z)))
        taps = self._at(points)
        for first in range(0, 2 * len(points), SOLVED_AT_ONCE):
            rows = slice(first, first + SOLVED_AT_ONCE)
            injected = taps[:, rows].toarray()
            to_points[rows] = (self._ports.T @ self._factor.solve(injected, "T")).T
            from_points[rows] = (self._ports.T @ self._factor.solve(injected)).T
        return to_points, from_points

    def angle_by_injection(self, observed: Ints) -> Floats:
        """The angle of each observed point, in a column, for a MW and then for a Mvar at every point."""
        return np.asarray(self._free.T @ self._factor.solve(self._free[:, observed].toarray(), "T"))

    def step(self, seconds: float) -> Step:
        """A step of no length gives the instant just after the event."""
        if seconds not in self._steps:
            self._steps[seconds] = self._discretised(seconds)
        return self._steps[seconds]

    def _discretised(self, seconds: float) -> Step:
        blocks, order = self.A.shape[:2]
        implicit = np.linalg.inv(np.eye(order) - seconds / 2 * self.A)
        gamma = seconds / 2 * implicit @ self.B
        by_cut = seconds * implicit @ self._inlet[:, :, None]
        by_unseen = seconds * implicit @ self._governed[:, :, None]
        by_force = implicit[:, :, VALVE, None] / implicit[:, VALVE, VALVE, None, None]
        inputs = np.concatenate([by_unseen, by_cut, gamma, np.zeros_like(gamma)], axis=2)
        closing = np.concatenate([gamma, by_cut, by_force], axis=2)

        observe = np.zeros((blocks, 7, 9))
        observe[:, :5, :4] = self._outputs @ closing
        observe[:, :5, 4:] = np.eye(5)
        observe[:, Output.DIRECT, :2] = self.D

        feedback, impedance = np.eye(len(self.Z)), self.Z
        if seconds:
            own = self.size[:, None, None] * self.C @ gamma
            loop = np.einsum("ikp,kpq->ikq", self.Z.reshape(-1, blocks, 2), own).reshape(self.Z.shape)
            feedback = np.linalg.inv(feedback - loop)
            impedance = feedback @ self.Z
        transition = 2 * implicit - np.eye(order)
        return Step(transition, inputs, closing, observe, self.C @ gamma + self.D, feedback, impedance)

    def advance(self, last_s: float, seconds: float) -> Floats:
        """From all rows after a step of `last_s`, to the advanced rows of the next step."""
        if (last_s, seconds) not in self._advances:
            step = self.step(seconds)
            unused = np.zeros((*self.A.shape[:2], Row.STATES - Row.ADVANCED))
            states = np.concatenate([step.inputs, unused, step.transition], axis=2)
            states[:, :, Row.CLOSING] += step.transition @ self.step(last_s).closing
            self._advances[last_s, seconds] = np.concatenate([self._outputs @ states, states], axis=1)
        return self._advances[last_s, seconds]


def _order(blocks: Sequence[Block]) -> int:
    return max((len(block.matrix) - 2 for block in blocks), default=0)


def stacked(blocks: Sequence[Block]) -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D of all blocks, padded to one order."""
    order = _order(blocks)
    padded = np.zeros((len(blocks), order + 2, order + 2))
    for matrix, block in zip(padded, blocks, strict=True):
        used = np.r_[: len(block.matrix) - 2, order, order + 1]
        matrix[np.ix_(used, used)] = block.matrix
    states, ports = slice(order), slice(order, None)
    return padded[:, states, states], padded[:, states, ports], padded[:, ports, states], padded[:, ports, ports]
