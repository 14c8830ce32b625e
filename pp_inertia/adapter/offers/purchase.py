"""What is bought, and the full model with that built in."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.dynamics import blocks
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Ramps, Scaled
from pp_inertia.dynamics.simulator import Simulator, Sites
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


def simulator_for(full: FullModel, purchase: Purchase, device: Device | None) -> Simulator:
    """With a site for each entry of a merged purchase."""
    grid = full.model.grid
    sites = sites_of(full, purchase, device)
    return Simulator(full.jacobian, full.free, full.blocks, sites, grid.branches.island, grid.f_hz)


def sites_of(full: FullModel, purchase: Purchase, device: Device | None) -> Sites:
    if not isinstance(device, Device | None):
        raise InputError(f"device must be a Device, such as Device(x_pu=0.15), not {device!r}.")
    grid, kind = full.model.grid, device or Device()
    points = grid.point[purchase.bus[purchase.inertial]].tolist()
    devices = Scaled([blocks.device(point, grid.f_hz, 1.0, kind, full.voltage[point]) for point in points])
    response = purchase.take(~purchase.inertial)
    return Sites([devices, Ramps(grid.point[response.bus], response.delay_s, response.ramp_s, grid.branches.island)])
