"""The state-space model of a net and its H2 norms, in the paper's swing units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.options import takes_model_options
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.allocations import Allocation, by_bus, placed_by, stable_model
from pp_inertia.common.checks import positive
from pp_inertia.dynamics.bound import bound_terms
from pp_inertia.dynamics.effective import Mass
from pp_inertia.dynamics.h2 import norms_at
from pp_inertia.dynamics.outputs import Output, weight_matrix
from pp_inertia.dynamics.swing import Swing
from pp_inertia.errors import InputError
from pp_inertia.results.record import inherited_options


class StateSpace(NamedTuple):
    """Labelled matrices: pass `*model` to scipy.signal.StateSpace or control.ss. States are in rad and rad/s."""

    A: pd.DataFrame
    B: pd.DataFrame
    C: pd.DataFrame
    D: pd.DataFrame


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The largest squared H2 norm over the disturbances of total strength pi_tot."""

    value: float
    bus: int
    """Where all of the worst disturbance strikes."""
    by_bus: pd.Series
    """The squared norm with all of pi_tot at each bus."""
    bound: float
    """The convex upper bound on `value` that `H2Bound` uses; infinite if a node has no damping."""


@takes_model_options
def state_space(
    net: Net,
    pi: pd.Series | Mapping[int, float] | None = None,
    *,
    output: Output = "primary_effort",
    allocation: Allocation = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
) -> StateSpace:
    """The swing model with the state (θ, ω). The arguments are those of `h2_norm_squared`.

    There is one input for each bus of `pi`, scaled by √π; without `pi`, one in MW at each node's bus. CᵀC is the
    output's weight Q. A has a zero eigenvalue for each island with no stiff bus, which C does not see.
    """
    read = stable_model(net, inherited_options(net, "bus", model, linearise, strict, tau_s))
    grid, nodes = read.grid, read.node_labels()
    strength = pd.Series(1.0, np.unique(grid.node_bus)) if pi is None else by_bus(read, pi, "pi")
    shares = grid.shares(strength.index.to_numpy()) * np.sqrt(strength.to_numpy())
    A, B = Swing.of(grid, placed_by(net, read, allocation)).state_matrices(shares)
    states = pd.Index([f"{state} {node}" for state in ("theta", "omega") for node in nodes])
    q = weight_matrix(grid, output)
    seen = np.flatnonzero(q.any(axis=0))
    values, vectors = np.linalg.eigh(q[np.ix_(seen, seen)])
    C = np.zeros((len(seen), len(q)))
    # The symmetric root gives one output for each weighted state, such as √d·ω.
    C[:, seen] = (vectors * np.sqrt(np.where(values > 1e-13 * values.max(initial=0.0), values, 0.0))) @ vectors.T
    inputs, outputs = pd.Index(read.buses[strength.index], name="bus"), states[seen]
    return StateSpace(
        pd.DataFrame(A, states, states),
        pd.DataFrame(B, states, inputs),
        pd.DataFrame(C, outputs, states),
        pd.DataFrame(0.0, outputs, inputs),
    )


@takes_model_options
def h2_norm_squared(
    net: Net,
    pi: pd.Series | Mapping[int, float],
    *,
    output: Output = "primary_effort",
    allocation: Allocation = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
) -> float:
    """The squared H2 norm from disturbances to an output, by a Lyapunov equation.

    Args:
        net: A pandapower net.
        pi: The strength π of the disturbance at each bus; any energised bus will do.
        output: "primary_effort" (ωᵀDω), "frequency" (ωᵀω), "coherency" (the spread of each island's angles), a
            dict of weights for several of these, or your own matrix Q over the states of `state_space`.
        allocation: The virtual inertia to count: "none", "regulatory", "centralised", "market", or MW·s by bus.
            The default is "market" if the net holds a result, and "none" otherwise.
        model: The default is "bus". Where the net's last run set model, linearise or tau_s, that is the default.

    The primary effort is Σ π/(2m): half of the paper's (7), and so half of what `PrimaryEffort` reports.
    """
    read = stable_model(net, inherited_options(net, "bus", model, linearise, strict, tau_s))
    strength, placed = by_bus(read, pi, "pi"), placed_by(net, read, allocation)
    norms = norms_at(read.grid, placed, weight_matrix(read.grid, output), strength.index.to_numpy())
    return float(norms @ strength.to_numpy())


@takes_model_options
def h2_worst_case(
    net: Net,
    pi_tot: float,
    *,
    buses: Sequence[int] | str | None = None,
    output: Output = "primary_effort",
    allocation: Allocation = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
) -> WorstCase:
    """The worst `h2_norm_squared` over all π ≥ 0 with Σπ ≤ pi_tot, at the nodes or at `buses` (a list, or "all")."""
    pi_tot = positive("pi_tot", pi_tot)
    read = stable_model(net, inherited_options(net, "bus", model, linearise, strict, tau_s))
    grid, placed = read.grid, placed_by(net, read, allocation)
    at = read.disturbed(buses)
    if not len(at):
        raise InputError("The net has no node to disturb: stiff external grids hold all of its frequency.")
    q = weight_matrix(grid, output)
    norms = pd.Series(pi_tot * norms_at(grid, placed, q, at), pd.Index(read.buses[at], name="bus"))
    mass = Mass(grid, placed)
    bound = max((term.value(mass) for term in bound_terms(grid, q, at).values()), default=0.0)
    return WorstCase(float(norms.max()), int(norms.idxmax()), norms, pi_tot * bound)
