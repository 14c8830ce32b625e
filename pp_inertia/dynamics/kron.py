"""Kron reduction: eliminate the passive points of a network and keep its nodes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import InputError

PIVOT_THRESHOLD = 0.01
"""A diagonal pivot is kept down to this share of its column's largest entry. More is stabler, and fills in more."""


@dataclass(frozen=True)
class Branches:
    """Branch k joins two of the points 0 … points − 1 with `weight` MW/rad."""

    points: int
    start: Ints
    end: Ints
    weight: Floats

    def susceptance(self) -> Any:
        """The sparse matrix B of p = B·θ."""
        rows = np.concatenate([self.start, self.end, self.start, self.end])
        columns = np.concatenate([self.start, self.end, self.end, self.start])
        values = np.concatenate([self.weight, self.weight, -self.weight, -self.weight])
        entries = (rows.astype(np.intc), columns.astype(np.intc))
        return sparse.csr_array((values, entries), (self.points, self.points))

    @cached_property
    def island(self) -> Ints:
        """The connected component of each point."""
        ends = (self.start.astype(np.intc), self.end.astype(np.intc))
        graph = sparse.csr_array((np.ones(len(self.start)), ends), (self.points, self.points))
        _, component = connected_components(graph, directed=False)
        return np.asarray(component, dtype=int)


class Reduction(ABC):
    """Both matrices are dense, and each is computed when it is first asked for."""

    @cached_property
    def shares(self) -> Floats:
        """Nodes by points. Column j splits a power step at j over the nodes, and gives j's frequency from theirs."""
        return self._shares()

    @cached_property
    def laplacian(self) -> Floats:
        """L = B_nn − B_np·B_pp⁻¹·B_pn, in MW/rad."""
        matrix = self._laplacian()
        return 0.5 * (matrix + matrix.T)

    @abstractmethod
    def _shares(self) -> Floats: ...

    @abstractmethod
    def _laplacian(self) -> Floats: ...


class Kron(Reduction):
    """Points that are neither `nodes` nor `passive` are held at angle zero: stiff buses, and dead islands."""

    BLOCK = 32
    """Right-hand sides per solve: few enough to stay in the processor's cache."""

    def __init__(self, matrix: Any, nodes: Ints, passive: Ints) -> None:
        self._matrix = matrix
        self.nodes = nodes
        self.passive = passive

    def _factorise(self, points: Ints, pivoting: float) -> Any:
        block = self._matrix[points][:, points].tocsc()
        try:
            return splu(block, "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise InputError(
                "The susceptance matrix is singular: positive and negative reactances cancel exactly. "
                "Check the branches with a negative reactance."
            ) from error

    def _shares(self) -> Floats:
        shares = np.zeros((len(self.nodes), self._matrix.shape[0]))
        shares[np.arange(len(self.nodes)), self.nodes] = 1.0
        if len(self.passive) and len(self.nodes):
            factor = self._factorise(self.passive, PIVOT_THRESHOLD)
            coupling = -self._matrix[self.nodes][:, self.passive]
            for first in range(0, len(self.nodes), self.BLOCK):
                rows = slice(first, first + self.BLOCK)
                shares[rows, self.passive] = factor.solve(coupling[rows].toarray().T).T
        return shares

    def _laplacian(self) -> Floats:
        rows = self._matrix[self.nodes]
        touched = np.unique(rows.indices)
        return np.asarray(rows[:, touched] @ self.shares[:, touched].T)

    def unstable_modes(self, references: Ints) -> int:
        """The number of negative eigenvalues of L, without forming it.

        `references` holds one node of each island that has no stiff bus. A symmetric matrix has as many negative
        eigenvalues as negative pivots, and those of B are those of B_pp plus those of L (Haynsworth).
        """
        if not (sparse.triu(self._matrix, k=1).data > 0).any():  # no weight is negative
            return 0
        free_points = np.concatenate([self.passive, np.delete(self.nodes, references)])
        return self._negative_pivots(free_points) - self._negative_pivots(self.passive)

    def _negative_pivots(self, points: Ints) -> int:
        if not len(points):
            return 0
        pivots = self._factorise(points, pivoting=0.0).U.diagonal()
        return int((pivots < 0).sum())


class Thinned(Reduction):
    """A reduction in which some nodes have turned passive. It needs no new factorisation of the network."""

    def __init__(self, full: Reduction, kept: Bools) -> None:
        self.full = full
        self.kept = np.flatnonzero(kept)
        self.gone = np.flatnonzero(~kept)

    @cached_property
    def _gone_shares(self) -> Floats:
        """The shares of the nodes that are gone."""
        rows = self.full.laplacian[self.gone]
        return -np.linalg.solve(rows[:, self.gone], rows[:, self.kept]).T

    def _shares(self) -> Floats:
        return self.full.shares[self.kept] + self._gone_shares @ self.full.shares[self.gone]

    def _laplacian(self) -> Floats:
        columns = self.full.laplacian[:, self.kept]
        return columns[self.kept] + self._gone_shares @ columns[self.gone]
