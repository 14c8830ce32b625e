"""Many power flows on one network, by Newton's method on one block-diagonal system."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Bools
from pp_inertia.dynamics.ac import Phasors, power_jacobian

MOST_ITERATIONS = 10
TOLERANCE_MVA = 1e-6
"""At each point. Their sum goes into the losses, to which a tender's loads are scaled."""
DIVERGED_MVA = 1e8


def solve_all(
    admittance: Any, voltage: Phasors, infeed: Phasors, free_angle: Bools, free_voltage: Bools
) -> tuple[Phasors, Bools]:
    """Arrays are by case and point, and `voltage` is the start. Gives the voltages, and which cases converged."""
    voltage = voltage.copy()
    converged = np.zeros(len(voltage), bool)
    going = np.arange(len(voltage))
    for _ in range(MOST_ITERATIONS + 1):
        mismatch = voltage[going] * np.conj(admittance @ voltage[going].T).T - infeed[going]
        mismatch = mismatch.real * free_angle[going] + 1j * mismatch.imag * free_voltage[going]
        size = np.abs(mismatch).max(axis=1)
        converged[going[size < TOLERANCE_MVA]] = True
        hopeful = (size >= TOLERANCE_MVA) & (size < DIVERGED_MVA)
        going = going[hopeful]
        if not len(going):
            break
        free = np.flatnonzero(np.append(free_angle[going], free_voltage[going]))
        jacobian = power_jacobian(sparse.kron(sparse.identity(len(going)), admittance, "csr"), voltage[going].ravel())
        try:
            factors = splu(jacobian[free][:, free].tocsc())
        except RuntimeError:  # It is singular.
            break
        step = np.zeros(2 * voltage[going].size)
        step[free] = factors.solve(np.append(mismatch[hopeful].real, mismatch[hopeful].imag)[free])
        angle, log_voltage = step.reshape(2, len(going), -1)
        voltage[going] *= np.exp(-np.clip(log_voltage, -1.0, 1.0) - 1j * angle)
    return voltage, converged
