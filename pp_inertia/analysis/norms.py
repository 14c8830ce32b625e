"""The state-space model of a net and its H2 norms, in the paper's swing units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.allocations import Allocation, by_bus, placed_by, stable_model
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import positive
from pp_inertia.dynamics.bound import bound_terms
from pp_inertia.dynamics.effective import Mass
from pp_inertia.dynamics.h2 import norms_at
from pp_inertia.dynamics.outputs import Output, weight_matrix
from pp_inertia.dynamics.swing import Swing
from pp_inertia.errors import InputError
from pp_inertia.results.record import inherited_options

NEGLIGIBLE_WEIGHT = 1e-13
"""An eigenvalue of Q below this share of the largest is zero. With less, rounding would let C see the rigid mode."""


class StateSpace(NamedTuple):
    """Labelled matrices: pass `*model` to scipy.signal.StateSpace or control.ss. States are in rad and rad/s.

    Attributes
    ----------
    A : pandas.DataFrame
        States by states, which are labelled as "theta 1" and "omega 1": all nodes' angles, then their frequencies.
    B : pandas.DataFrame
        States by inputs, which are labelled by bus.
    C : pandas.DataFrame
        Outputs by states. There is one output for each state that has a weight.
    D : pandas.DataFrame
        Outputs by inputs, all zero.
    """

    A: pd.DataFrame
    B: pd.DataFrame
    C: pd.DataFrame
    D: pd.DataFrame


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The largest squared H2 norm over the disturbances of total strength pi_tot.

    Attributes
    ----------
    value : float
        That squared norm.
    bus : int
        Where all of the worst disturbance strikes.
    by_bus : pandas.Series
        The squared norm with all of pi_tot at each bus.
    bound : float
        The convex upper bound on `value` that `H2Bound` uses; infinite if a node has no damping.
    """

    value: float
    bus: int
    by_bus: pd.Series
    bound: float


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
    """The swing model with the state (θ, ω), as the matrices of dx/dt = A·x + B·u and y = C·x.

    Parameters
    ----------
    net : pandapowerNet
        A net, with or without a market result.
    pi : pandas.Series or dict of int to float, optional
        The strength π of the disturbance at each bus. There is one input for each bus with π above zero, scaled by
        √π. Without `pi` there is one input in MW at each node's bus.
    output : str, dict of str to float, or array_like, default "primary_effort"
        What the norm measures: "primary_effort" (ωᵀDω), "frequency" (ωᵀω), "coherency" (the spread of each island's
        angles), a dict of weights for several of these, or your own matrix Q over the states of `state_space`.
    allocation : str, pandas.Series or dict of int to float, optional
        The virtual inertia to count: "none", "regulatory", "centralised", "market", or MW·s by bus. The default is
        "market" if the net holds a result, and "none" otherwise.
    model : {"bus", "machine"}, optional
        "bus" puts each unit on its bus, and is the default; "machine" puts it behind its transient reactance. Where
        the net's last run set model, linearise or tau_s, that is the default.
    linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    StateSpace
        CᵀC is the output's weight Q. A has a zero eigenvalue for each island with no stiff bus, which C does not see.

    Raises
    ------
    InputError
        If the net or an argument is wrong, or the swing model is unstable.

    Notes
    -----
    The net is not changed.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> A, B, C, D = ppi.state_space(ppi.three_region(), {8: 1.0}, output="frequency")
    >>> A.shape, B.shape, C.shape
    ((18, 18), (18, 1), (9, 18))
    """
    net_model = stable_model(net, inherited_options(net, "bus", model, linearise, strict, tau_s))
    grid = net_model.grid
    strength = pd.Series(1.0, np.unique(grid.node_bus)) if pi is None else by_bus(net_model, pi, "pi")
    shares = grid.shares(strength.index.to_numpy()) * np.sqrt(strength.to_numpy())
    A, B = Swing.of(grid, placed_by(net, net_model, allocation)).state_matrices(shares)

    q = weight_matrix(grid, output)
    weighted = np.flatnonzero(q.any(axis=0))
    C = np.zeros((len(weighted), len(q)))
    C[:, weighted] = _symmetric_root(q[np.ix_(weighted, weighted)])

    nodes = net_model.node_labels()
    states = pd.Index([f"{state} {node}" for state in ("theta", "omega") for node in nodes])
    inputs = pd.Index(net_model.buses[strength.index], name="bus")
    outputs = states[weighted]
    return StateSpace(
        pd.DataFrame(A, states, states),
        pd.DataFrame(B, states, inputs),
        pd.DataFrame(C, outputs, states),
        pd.DataFrame(0.0, outputs, inputs),
    )


def _symmetric_root(q: Floats) -> Floats:
    """Of all C with CᵀC = Q, this one has an output for each state, such as √d·ω."""
    values, vectors = np.linalg.eigh(q)
    values = np.where(values > NEGLIGIBLE_WEIGHT * values.max(initial=0.0), values, 0.0)
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)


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

    Parameters
    ----------
    net : pandapowerNet
        A net, with or without a market result.
    pi : pandas.Series or dict of int to float
        The strength π of the disturbance at each bus, which scales a unit impulse of power in MW by √π. Any energised
        bus will do.
    output : str, dict of str to float, or array_like, default "primary_effort"
        What the norm measures: "primary_effort" (ωᵀDω), "frequency" (ωᵀω), "coherency" (the spread of each island's
        angles), a dict of weights for several of these, or your own matrix Q over the states of `state_space`.
    allocation : str, pandas.Series or dict of int to float, optional
        The virtual inertia to count: "none", "regulatory", "centralised", "market", or MW·s by bus. The default is
        "market" if the net holds a result, and "none" otherwise.
    model : {"bus", "machine"}, optional
        "bus" puts each unit on its bus, and is the default; "machine" puts it behind its transient reactance. Where
        the net's last run set model, linearise or tau_s, that is the default.
    linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    float
        The energy ∫ xᵀQx dt of the impulse responses, with angles in rad and frequencies in rad/s.

    Raises
    ------
    InputError
        If the net or an argument is wrong, or the swing model has an unstable or undamped mode.

    Notes
    -----
    The net is not changed. The primary effort is Σ π/(2m): half of the paper's (7), and so half of what
    `PrimaryEffort` reports.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> before = ppi.h2_norm_squared(net, {4: 1.0})
    >>> ppi.h2_norm_squared(net, {4: 1.0}, allocation={4: 500.0}) < before
    True
    """
    net_model = stable_model(net, inherited_options(net, "bus", model, linearise, strict, tau_s))
    grid = net_model.grid
    strength = by_bus(net_model, pi, "pi")
    placed = placed_by(net, net_model, allocation)
    norms = norms_at(grid, placed, weight_matrix(grid, output), strength.index.to_numpy())
    return float(norms @ strength.to_numpy())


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
    """The worst `h2_norm_squared` over all π ≥ 0 with Σπ ≤ pi_tot.

    Parameters
    ----------
    net : pandapowerNet
        A net, with or without a market result.
    pi_tot : float
        The total strength of the disturbances, in the unit of π.
    buses : sequence of int or "all", optional
        Where a disturbance may strike. The default is the buses of the nodes; "all" is every energised bus.
    output : str, dict of str to float, or array_like, default "primary_effort"
        What the norm measures: "primary_effort" (ωᵀDω), "frequency" (ωᵀω), "coherency" (the spread of each island's
        angles), a dict of weights for several of these, or your own matrix Q over the states of `state_space`.
    allocation : str, pandas.Series or dict of int to float, optional
        The virtual inertia to count: "none", "regulatory", "centralised", "market", or MW·s by bus. The default is
        "market" if the net holds a result, and "none" otherwise.
    model : {"bus", "machine"}, optional
        "bus" puts each unit on its bus, and is the default; "machine" puts it behind its transient reactance. Where
        the net's last run set model, linearise or tau_s, that is the default.
    linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    WorstCase
        The worst squared norm, its bus, the squared norm for each bus, and the convex bound.

    Raises
    ------
    InputError
        If the net or an argument is wrong, there is no node to disturb, or the swing model has an unstable or
        undamped mode.

    Notes
    -----
    The net is not changed.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> worst = ppi.h2_worst_case(ppi.three_region(), 9.0, output="frequency")
    >>> worst.value < worst.bound
    True
    """
    pi_tot = positive("pi_tot", pi_tot)
    net_model = stable_model(net, inherited_options(net, "bus", model, linearise, strict, tau_s))
    grid = net_model.grid
    placed = placed_by(net, net_model, allocation)
    disturbed = net_model.disturbed(buses)
    if not len(disturbed):
        raise InputError("The net has no node to disturb: stiff external grids hold all of its frequency.")
    q = weight_matrix(grid, output)
    labels = pd.Index(net_model.buses[disturbed], name="bus")
    norms = pd.Series(pi_tot * norms_at(grid, placed, q, disturbed), labels)
    mass = Mass(grid, placed)
    island_bounds = [terms.value(mass) for terms in bound_terms(grid, q, disturbed).values()]
    return WorstCase(float(norms.max()), int(norms.idxmax()), norms, pi_tot * max(island_bounds, default=0.0))
