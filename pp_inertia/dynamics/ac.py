"""The AC network around a power flow, with voltages free to move where nothing holds them.

Without its conductances, the Jacobian of (P, Q) by (θ, ln V) is symmetric. Voltages are then just more passive
coordinates for the Kron reduction, and the market stays convex. The conductances enter as one number for each bus:
how many MW the sources pick up for one MW drawn there, which is one plus the marginal losses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_inertia.common.arrays import Floats, Ints

Phasors = NDArray[np.complexfloating[Any, Any]]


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
        n, link, terminal = len(self.voltage), self.susceptance[units] / 1j, self.voltage[at]
        own, inner = n + np.arange(len(units)), self.admittance.tocoo()
        rows, columns = np.concatenate([inner.row, at, own, at, own]), np.concatenate([inner.col, at, own, own, at])
        values = np.concatenate([inner.data, link, link, -link, -link])
        admittance = sparse.csr_matrix((values, (rows, columns)), (n + len(units),) * 2)
        voltage = np.append(self.voltage, terminal + np.conj(self.power[units] / terminal) / link)
        return replace(self, admittance=admittance, voltage=voltage, load_slope=np.pad(self.load_slope, (0, len(own))))

    def jacobian(self, *, lossless: bool) -> Any:
        """∂(P, Q)/∂(θ, ln V): all angles, then all voltages."""
        admittance = (self.admittance - self.admittance.conj().T) / 2 if lossless else self.admittance
        phasor = sparse.diags(self.voltage)
        mutual = phasor @ (admittance @ phasor).conj()
        own = sparse.diags(np.asarray(mutual.sum(axis=1)).ravel())
        loads = sparse.diags(1j * self.load_slope.imag if lossless else self.load_slope)
        by_angle, by_voltage = 1j * (own - mutual), own + mutual + loads
        return sparse.csr_array(sparse.bmat([[by_angle.real, by_voltage.real], [by_angle.imag, by_voltage.imag]]))

    def loss_factors(self, passive: Ints) -> Floats:
        """For each point, the MW that all points with a held angle pick up for one MW drawn there."""
        n, jacobian = len(self.voltage), self.jacobian(lossless=False)
        factors, held = np.ones(2 * n), np.setdiff1d(np.arange(n), passive)
        if len(passive):
            picked_up = np.asarray(jacobian[held][:, passive].sum(axis=0)).ravel()
            factors[passive] = spsolve(jacobian[passive][:, passive].T.tocsc(), -picked_up)
        return factors[:n]
