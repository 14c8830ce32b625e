"""The AC network around a power flow, with voltages free to move where nothing holds them.

Without its conductances, the Jacobian of (P, Q) by (θ, ln V) is symmetric. Voltages are then just more passive
coordinates for the Kron reduction, and the market stays convex. The conductances enter as one number for each bus:
how many MW the sources pick up for one MW drawn there, which is one plus the marginal losses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_inertia.common.arrays import Floats, Ints

Phasors = NDArray[np.complexfloating[Any, Any]]
Phasor: TypeAlias = complex | Phasors
"""One value, or one for each of several operating points."""


def power_jacobian(admittance: Any, voltage: Phasors, load_slope: Phasors | None = None) -> Any:
    """∂(P, Q)/∂(θ, ln V): all angles, then all voltages."""
    phasor = sparse.diags(voltage)
    mutual = phasor @ (admittance @ phasor).conj()
    injected = sparse.diags(np.asarray(mutual.sum(axis=1)).ravel())
    by_angle = 1j * (injected - mutual)
    by_voltage = injected + mutual
    if load_slope is not None:
        by_voltage += sparse.diags(load_slope)
    return sparse.csr_array(sparse.bmat([[by_angle.real, by_voltage.real], [by_angle.imag, by_voltage.imag]]))


@dataclass(frozen=True)
class OperatingPoint:
    admittance: Any
    """Sparse, between the points, in MVA at rated voltage."""
    voltage: Phasors
    """Of each point, in pu."""
    power: Phasors
    """MVA fed in by each unit."""
    susceptance: Floats
    """MVA of each unit's transient reactance."""
    load_slope: Phasors
    """∂S/∂ln V of each point's load, in MVA."""
    held: Ints
    """The points whose voltage is held by something other than a machine."""

    def with_machines(self, units: Ints, at: Ints) -> OperatingPoint:
        """With one more point for each of these units: its voltage behind the reactance, fed in at the point `at`."""
        points = len(self.voltage)
        internal = points + np.arange(len(units))
        link = self.susceptance[units] / 1j

        network = self.admittance.tocoo()
        rows = np.concatenate([network.row, at, internal, at, internal])
        columns = np.concatenate([network.col, at, internal, internal, at])
        values = np.concatenate([network.data, link, link, -link, -link])
        size = points + len(units)
        admittance = sparse.csr_matrix((values, (rows, columns)), (size, size))

        terminal = self.voltage[at]
        current = np.conj(self.power[units] / terminal)
        voltage = np.append(self.voltage, terminal + current / link)
        load_slope = np.pad(self.load_slope, (0, len(units)))
        return replace(self, admittance=admittance, voltage=voltage, load_slope=load_slope)

    def jacobian(self, *, lossless: bool) -> Any:
        admittance = self.admittance
        load_slope = self.load_slope
        if lossless:
            admittance = (admittance - admittance.conj().T) / 2
            load_slope = 1j * load_slope.imag
        return power_jacobian(admittance, self.voltage, load_slope)

    def loss_factors(self, passive: Ints) -> Floats:
        """For each point, the MW that all points with a held angle pick up for one MW drawn there."""
        points = len(self.voltage)
        factors = np.ones(2 * points)
        if len(passive):
            jacobian = self.jacobian(lossless=False)
            held = np.setdiff1d(np.arange(points), passive)
            picked_up = np.asarray(jacobian[held][:, passive].sum(axis=0)).ravel()
            factors[passive] = spsolve(jacobian[passive][:, passive].T.tocsc(), -picked_up)
        return factors[:points]
