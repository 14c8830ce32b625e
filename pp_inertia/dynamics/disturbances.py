"""Events as the simulator takes them: what each one takes away, and at which operating point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints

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
    operating_point: Ints
    """The number of the one at which each event happens. Its blocks and networks are numbered as they are there."""
    spread: Any = None
    """Where the MVA are lost at several points: points by events, in place of `power` at `point`."""

    @classmethod
    def none(cls, operating_point: Ints) -> "Disturbances":
        """Return a run without an event for each of these operating points."""
        runs = len(operating_point)
        zeros = np.zeros(runs, int)
        return cls(zeros, np.zeros(runs, complex), np.full((runs, 1), -1), zeros, np.zeros(runs, bool), operating_point)

    @classmethod
    def joined(cls, parts: Sequence["Disturbances"], points: int) -> "Disturbances":
        """Return the events of several operating points in turn. The largest network has so many points."""
        most_blocks = max(part.blocks.shape[1] for part in parts)
        blocks = np.full((sum(map(len, parts)), most_blocks), -1)
        for part, rows in zip(parts, np.split(blocks, np.cumsum([len(part) for part in parts])), strict=False):
            rows[:, : part.blocks.shape[1]] = part.blocks
        is_spread = any(part.spread is not None for part in parts)
        return cls(
            point=np.concatenate([part.point for part in parts]),
            power=np.concatenate([part.power for part in parts]),
            blocks=blocks,
            network=np.concatenate([part.network for part in parts]),
            blackout=np.concatenate([part.blackout for part in parts]),
            operating_point=np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
            spread=np.hstack([part.lost(points) for part in parts]) if is_spread else None,
        )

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
            self.operating_point[events],
            spread,
        )

    def lost(self, points: int) -> Any:
        """Return the MVA by point and event, for a network of so many points."""
        lost = np.zeros((points, len(self)), complex)
        if self.spread is None:
            lost[self.point, np.arange(len(self))] = self.power
        else:
            lost[: len(self.spread)] = self.spread[:points]
        return lost
