"""What a purchase adds to the full model: blocks that grow with the award, or power that is fed in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.blocks import Block
from pp_inertia.dynamics.system import stacked
from pp_inertia.dynamics.transient import Disturbances

COVER = 1.1
"""The ramps stop once together they give this multiple of the loss. The nadir has passed by then."""


@dataclass(frozen=True)
class Exposure:
    """Some sites during the runs of some figures. Arrays end in an axis over the figures."""

    step_s: Floats
    disturbances: Disturbances
    amount: Floats
    ports: Floats
    """By time and site: Δθ and Δln V."""
    sensitivity: Floats
    """By time and site: how the figure changes with one more MW, and one more Mvar."""


class Equipment(ABC):
    """The sites of one product. Amounts are by site and run."""

    blocks: Sequence[Block]
    """One for each site."""

    def size(self, amount: Floats) -> Floats:
        """The factor on each block's power."""
        return np.zeros_like(amount)

    def fed_mw(self, times: Floats, disturbances: Disturbances, amount: Floats) -> Floats | None:
        """By time, site and run, what is fed in whatever the grid does."""
        return None

    @abstractmethod
    def gradient(self, exposure: Exposure) -> Floats:
        """By site and figure."""


@dataclass(frozen=True, eq=False)
class Scaled(Equipment):
    """Each block stands for one unit of the product. One more acts like feeding in what that block would give."""

    blocks: Sequence[Block]

    def size(self, amount: Floats) -> Floats:
        return amount

    def gradient(self, exposure: Exposure) -> Floats:
        A, B, C, D = stacked(self.blocks)
        ports, identity = exposure.ports, np.eye(A.shape[1])
        states = np.zeros((*ports.shape[:2], len(identity), ports.shape[3]))
        for seconds in np.unique(exposure.step_s[1:]):
            steps = np.flatnonzero(exposure.step_s == seconds)  # Later stages have longer steps.
            implicit = np.linalg.inv(identity - seconds / 2 * A)
            transition = 2 * implicit - identity
            states[steps] = seconds / 2 * implicit @ B @ (ports[steps] + ports[steps - 1])
            for step in steps.tolist():
                states[step] += transition @ states[step - 1]
        return np.asarray(np.einsum("tspf,tspf->sf", exposure.sensitivity, C @ states + D @ ports))


@dataclass(frozen=True, eq=False)
class Ramps(Equipment):
    """Fast frequency response: power that ramps up after a loss in its own island, whatever the frequency does."""

    point: Ints
    delay_s: Floats
    ramp_s: Floats
    island: Ints
    """By point."""

    @cached_property
    def blocks(self) -> list[Block]:  # type: ignore[override]
        return [Block(point, np.zeros((5, 5))) for point in self.point.tolist()]

    def _per_mw(self, times: Floats, disturbances: Disturbances) -> Floats:
        risen = np.clip((times[:, None] - self.delay_s) / np.maximum(self.ramp_s, 1e-9), 0.0, 1.0)
        return np.asarray(risen[:, :, None] * (self.island[self.point, None] == self.island[disturbances.point]))

    def _share(self, total_mw: Floats, disturbances: Disturbances) -> Floats:
        """The part of their power that the ramps give."""
        most = COVER * np.maximum(disturbances.power.real, 0.0)
        return np.asarray(np.minimum(most / np.maximum(total_mw, 1e-100), 1.0))

    def fed_mw(self, times: Floats, disturbances: Disturbances, amount: Floats) -> Floats | None:
        if not amount.any():
            return None
        given = self._per_mw(times, disturbances) * amount
        return given * self._share(given.sum(axis=1, keepdims=True), disturbances)

    def gradient(self, exposure: Exposure) -> Floats:
        per_mw = self._per_mw(np.cumsum(exposure.step_s), exposure.disturbances)
        given = per_mw * exposure.amount
        total = given.sum(axis=1, keepdims=True)
        share = self._share(total, exposure.disturbances)
        by_mw = exposure.sensitivity[:, :, 0]
        displaced = (share < 1) * (by_mw * given).sum(axis=1, keepdims=True) / np.maximum(total, 1e-100)
        return np.asarray((share * per_mw * (by_mw - displaced)).sum(axis=0))
