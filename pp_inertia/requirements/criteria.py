"""Each requirement as a list of criteria of one form: floor + burden / inertia."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.bound import bound_terms
from pp_inertia.dynamics.outputs import weight_matrix
from pp_inertia.errors import InputError, listing
from pp_inertia.requirements import H2Bound, PrimaryEffort, Requirement, Rocof


@dataclass(frozen=True, eq=False)
class Blend:
    """Criteria of one island whose inertia is 1 / Σ_j weights_j·(a_jᵀM⁻¹a_j), with a row of weights for each."""

    columns: Floats
    """The a_j, over all nodes."""
    weights: Floats


@dataclass(frozen=True, eq=False)
class Criteria:
    """The worst case is the largest floor + burden / inertia. Unless blended, inertia is that at `bus`."""

    island: Ints
    burden: Floats
    floor: Floats
    bus: Ints
    """−1 for a blend."""
    unit: Ints
    """The unit that trips, or −1."""
    applies: Bools
    blends: dict[int, Blend] | None = None
    """By island."""


def criteria_of(study: Study, requirement: Requirement) -> Criteria:
    if isinstance(requirement, Rocof):
        return _rocof(study)
    if isinstance(requirement, H2Bound):
        return _h2_bound(study, requirement)
    if requirement.profiles is not None:
        return _profiles(study, requirement.profiles)
    return _primary_effort(study, requirement)


def _rocof(study: Study) -> Criteria:
    """RoCoF = f0·|ΔP| / (2h)."""
    grid, events = study.grid, study.events
    assert events is not None
    burden = grid.f_hz * np.abs(events.p_mw * grid.loss_factor[events.bus]) / 2
    applies = pd.isna(study.left_out)
    return Criteria(grid.island[events.bus], burden, np.zeros(len(burden)), events.bus, events.unit, applies)


def _primary_effort(study: Study, requirement: PrimaryEffort) -> Criteria:
    """(21): Γ = pi_tot / min m, with m = h / (π·f0) in swing units."""
    grid, bus = study.grid, study.model.disturbed(requirement.buses)
    bus = bus[np.sort(np.unique(grid.point[bus], return_index=True)[1])]
    assert requirement.pi_tot
    burden = np.full(len(bus), requirement.pi_tot * np.pi * grid.f_hz)
    return Criteria(
        grid.island[bus], burden, np.zeros(len(bus)), bus, np.full(len(bus), -1), np.ones(len(bus), dtype=bool)
    )


def _blended(terms: dict[int, tuple[Floats, Floats, float]]) -> Criteria:
    """From each island's columns, rows of weights in MW·s, and floor. The rows of an island get one burden."""
    island, burden, floor, blends = list[int](), list[float](), list[float](), {}
    for number, (columns, weights, lowest) in terms.items():
        used = columns.any(axis=0) & weights.any(axis=0)
        columns, weights = columns[:, used], weights[:, used]
        weights = weights[weights.any(axis=1)]
        largest, rows = float(weights.sum(axis=1).max(initial=0.0)), max(len(weights), 1)
        if largest:
            blends[number] = Blend(columns, weights / largest)
        island, burden, floor = island + [number] * rows, burden + [largest] * rows, floor + [lowest] * rows
    nowhere = np.full(len(island), -1)
    applies = np.ones(len(island), dtype=bool)
    return Criteria(np.array(island, dtype=int), np.array(burden), np.array(floor), nowhere, nowhere, applies, blends)


def _profiles(study: Study, profiles: pd.DataFrame) -> Criteria:
    """(7): Γ = the largest Σ π_j / m_j of any row, in each island."""
    grid, bus = study.grid, study.model.positions(profiles.columns, "profiles")
    weights, island = profiles.to_numpy() * np.pi * grid.f_hz, grid.island[bus]
    return _blended(
        {n: (grid.shares(bus[island == n]), weights[:, island == n], 0.0) for n in np.unique(island).tolist()}
    )


def _h2_bound(study: Study, requirement: H2Bound) -> Criteria:
    if problem := study.model.instability():
        raise InputError(problem)
    grid, pi_tot = study.grid, requirement.pi_tot
    terms = bound_terms(grid, weight_matrix(grid, requirement.output), grid.node_bus)
    if undamped := [number for number, term in terms.items() if np.isinf(term.floor)]:
        damping = np.diag(grid.damping(grid.machines.damping))
        nodes = study.model.node_labels()[
            np.isin(grid.island[grid.node_bus], undamped) & (damping <= 1e-9 * damping.max())
        ]
        raise InputError(
            f"The bound divides by the least damping of any node, and is infinite: there is none at "
            f"{listing(nodes)}. Enter droop_percent or damping_mw_per_hz for their units."
        )
    return _blended(
        {n: (term.columns, pi_tot * term.weights[None, :], pi_tot * term.floor) for n, term in terms.items()}
    )
