"""What is bought, and the full model with that built in."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.dynamics import blocks
from pp_inertia.dynamics.blocks import Block, Device
from pp_inertia.dynamics.fast_response import Ramps
from pp_inertia.dynamics.transient import Feed, Shocks, System
from pp_inertia.errors import InputError


@dataclass(frozen=True)
class Purchase:
    """Amounts at buses, by position: MW·s of inertia, or MW of response where there is a ramp."""

    bus: Ints
    amount: Floats
    delay_s: Floats
    ramp_s: Floats
    """NaN for inertia."""

    @property
    def inertial(self) -> Bools:
        return np.isnan(self.ramp_s)

    def merged(self) -> tuple["Purchase", Ints]:
        """One entry for each bus and ramp, inertia first; and each old entry's new one."""
        keys = np.nan_to_num(np.column_stack([self.ramp_s, self.delay_s, self.bus]), nan=-1.0)
        _, first, entry = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        amount = sum_by(entry := entry.ravel(), self.amount, len(first))
        return Purchase(self.bus[first], amount, self.delay_s[first], self.ramp_s[first]), entry

    def take(self, entries: Bools) -> "Purchase":
        return Purchase(*(values[entries] for values in vars(self).values()))


class Rig:
    """The grid with a device at each bus of a purchase, after the units' blocks. The amounts can be changed cheaply."""

    def __init__(self, full: FullModel, sites: Purchase, device: Device | None) -> None:
        if not isinstance(device, Device | None):
            raise InputError(f"device must be a Device, such as Device(x_pu=0.15), not {device!r}.")
        self.full, self.sites, grid = full, sites, full.model.grid
        points, self.device = np.unique(grid.point[sites.bus], return_inverse=True)
        """Each site's device."""
        self.per_mws = [blocks.device(at, grid.f_hz, 1.0, device or Device(), full.voltage[at]) for at in points]
        ramping = sites.take(~sites.inertial)
        self.ramps = Ramps(len(full.blocks) + self.device[~sites.inertial], ramping.delay_s, ramping.ramp_s)

    def system(self, amount: Floats) -> System:
        sizes = sum_by(self.device, amount * self.sites.inertial, len(self.per_mws))
        bought = [
            Block(block.point, np.vstack([block.matrix[:-2], mws * block.matrix[-2:]]))
            for block, mws in zip(self.per_mws, sizes, strict=True)
        ]
        return System(self.full.jacobian, self.full.free, [*self.full.blocks, *bought])

    def feed(self, system: System, shocks: Shocks, amount: Floats) -> Feed | None:
        """`amount` is by site, and by event or for all."""
        mw = amount.reshape(len(amount), -1 if len(amount) else 1)[~self.sites.inertial]
        return self.ramps.feed(system, shocks, self.full.model.grid.branches.island, mw) if mw.any() else None
