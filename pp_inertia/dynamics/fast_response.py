"""Fast frequency response: power that ramps up after an event, whatever the frequency does."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.transient import Feed, Shocks, System

COVER = 1.1
"""The ramps stop once together they give this multiple of the loss. The nadir has passed by then."""


@dataclass(frozen=True)
class Ramps:
    block: Ints
    """A block at each one's bus."""
    delay_s: Floats
    ramp_s: Floats

    def feed(self, system: System, shocks: Shocks, island: Ints, mw: Floats) -> Feed:
        """`mw` is by ramp, and by event or for all. A ramp answers a loss of generation in its own island."""
        mw = mw * (island[system.point[self.block], None] == island[shocks.point])
        most, rate = COVER * np.maximum(shocks.power.real, 0.0), 1 / np.maximum(self.ramp_s, 1e-9)
        ports = 1.0 * (np.arange(len(system.Z))[:, None] == 2 * self.block)

        def fed(_: int, time: float) -> Floats:
            given = np.clip((time - self.delay_s) * rate, 0.0, 1.0)[:, None] * mw
            return np.asarray(ports @ (given * np.minimum(most / np.maximum(given.sum(axis=0), 1e-300), 1.0)))

        return fed
