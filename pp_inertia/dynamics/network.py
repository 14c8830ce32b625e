"""The AC network and its loads: the balance of power at each point, in polar coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pp_inertia.common.arrays import Bools, Ints
from pp_inertia.dae.equations import Equations, Signal
from pp_inertia.dynamics.ac import Phasor, Phasors
from pp_inertia.dynamics.blocks import Infeed, Terminal

LOW_VOLTAGE = 0.7
"""Below this, in pu, constant power changes to constant impedance. It is the default of PSS/E's PQBRAK."""
LOW_VOLTAGE_SHARE = 0.9
"""Of the voltage at rest, in place of LOW_VOLTAGE where that is higher."""
RESISTIVE = 0.05
"""Where less of a point's own admittance is a susceptance, its voltage balances the active power, and not its angle."""


@dataclass(frozen=True, eq=False)
class Network:
    """Arrays are by point. What is neither a block nor one of the two loads here holds its power.

    The voltages and loads may have a column for each of several operating points.
    """

    admittance: Any
    """Sparse, in MVA at rated voltage."""
    voltage: Phasors
    """At rest, in pu."""
    impedance_load: Phasors
    current_load: Phasors
    """MVA at rated voltage."""
    free_angle: Bools
    free_voltage: Bools
    """Where nothing holds them."""
    island: Ints
    f_hz: float
    linear: bool = False
    """Whether all equations, those of the blocks too, are linearised at rest. Limits still act."""


class Balances:
    """Collects what each point draws. Call `close` when all blocks are connected."""

    def __init__(self, network: Network, equations: Equations) -> None:
        self.network = network
        self.equations = equations

        def coordinates(values: Any, free: Bools) -> list[Signal]:
            pairs = zip(values, free.tolist(), strict=True)
            return [equations.unknown(rest, major=True) if moves else equations.constant(rest) for rest, moves in pairs]

        angles = coordinates(np.angle(network.voltage), network.free_angle)
        voltages = coordinates(np.abs(network.voltage), network.free_voltage)
        self.terminals = [Terminal(*each, network.f_hz) for each in zip(angles, voltages, strict=True)]
        self.lost = [(equations.given(), equations.given()) for _ in angles]
        """The MW and Mvar that an event takes away at each point."""
        self.low_voltage = np.minimum(LOW_VOLTAGE, LOW_VOLTAGE_SHARE * np.abs(network.voltage))
        self._drawn: list[tuple[list[Signal], list[Signal]]] = [([], []) for _ in angles]
        self._add_branches()

    def connect(self, point: int, infeed: Infeed) -> None:
        active, reactive = self._drawn[point]
        active.append(-infeed.p)
        reactive.append(-infeed.q)

    def _draw(self, point: int, mva: Phasor, signal: Signal) -> None:
        active, reactive = self._drawn[point]
        active.append(mva.real * signal)
        reactive.append(mva.imag * signal)

    def _add_branches(self) -> None:
        """Point i draws Σ conj(Y_ij)·V_i·V_j·exp(j·θ_ij)."""
        admittance = sparse.csr_array(self.network.admittance)
        linked = sparse.triu(abs(admittance) + abs(admittance.T), 1).tocoo()
        if not linked.nnz:
            return
        forth = np.conj(admittance[linked.row, linked.col]).tolist()
        back = np.conj(admittance[linked.col, linked.row]).tolist()
        for i, j, from_i, from_j in zip(linked.row.tolist(), linked.col.tolist(), forth, back, strict=True):
            difference = self.terminals[i].angle - self.terminals[j].angle
            product = self.terminals[i].voltage * self.terminals[j].voltage
            cosine = product * difference.cos()
            sine = product * difference.sin()
            self._draw(i, from_i, cosine)
            self._draw(i, 1j * from_i, sine)
            self._draw(j, from_j, cosine)
            self._draw(j, -1j * from_j, sine)

    def close(self) -> None:
        network = self.network
        own = np.conj(network.admittance.diagonal())
        for point in np.flatnonzero(network.free_angle).tolist():
            angle, voltage, _ = self.terminals[point]
            square = voltage * voltage
            self._draw(point, own[point] + network.impedance_load[point], square)
            self._draw(point, network.current_load[point], voltage)
            share = (
                1.0 if network.linear else 1 - square.below(self.low_voltage[point] ** 2) / self.low_voltage[point] ** 2
            )
            mismatches = []
            for parts, lost in zip(self._drawn[point], self.lost[point], strict=True):
                drawn = self.equations.total(parts)
                mismatches.append(drawn + lost * share - drawn.rest * share)
            if not network.free_voltage[point]:
                self.equations.balance(angle, mismatches[0])
                continue
            if abs(own[point].imag) < RESISTIVE * abs(own[point]):
                mismatches.reverse()
            self.equations.balance(angle, mismatches[0])
            self.equations.balance(voltage, mismatches[1])
