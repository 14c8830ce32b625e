"""A requirement on the bound of Remark 1."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import positive
from pp_inertia.constraints.criteria import Criteria, blended
from pp_inertia.dynamics.bound import bound_terms
from pp_inertia.dynamics.h2 import norms_at
from pp_inertia.dynamics.outputs import Output, checked_output, weight_matrix
from pp_inertia.errors import InputError, listing
from pp_inertia.requirements.base import Weighable


@dataclass(frozen=True, eq=False)
class H2Bound(Weighable):
    """A requirement on the convex upper bound of a worst-case squared H2 norm, in the paper's swing units.

    The bound has a part that no inertia reduces, from the weights on angles.

    Parameters
    ----------
    pi_tot : float
        The total strength of the disturbances.
    limit : float, optional
        For a guarantee on the bound. Give this or `weight`.
    weight : float, optional
        For the trade-off that minimises weight × bound + cost, in money for each unit of the bound.
    output : str or array
        What the norm measures, as for `h2_norm_squared`.

    Raises
    ------
    InputError
        Both or neither of `limit` and `weight` are given, or a value is out of range.
    """

    pi_tot: float
    limit: float | None = None
    _: KW_ONLY
    weight: float | None = None
    output: Output = "frequency"

    def __post_init__(self) -> None:
        positive("pi_tot", self.pi_tot)
        self._check_aim()
        object.__setattr__(self, "output", checked_output(self.output))

    def __str__(self) -> str:
        output = self.output if isinstance(self.output, str) else "own weights"
        return f"bound on the worst-case squared H2 norm ({output}, π_tot {self.pi_tot:g}) {self._aim()}"

    @property
    def names_buses(self) -> bool:
        return isinstance(self.output, np.ndarray)

    def criteria(self, study: Study) -> Criteria:
        if problem := study.model.instability():
            raise InputError(problem)
        grid, pi_tot = study.grid, self.pi_tot
        terms = bound_terms(grid, weight_matrix(grid, self.output), grid.node_bus)
        if undamped := [number for number, term in terms.items() if np.isinf(term.floor)]:
            damping = np.diag(grid.damping(grid.machines.damping))
            bare = np.isin(grid.island[grid.node_bus], undamped) & (damping <= 1e-9 * damping.max())
            nodes = map(study.model.label, np.unique(grid.node_bus[bare]))
            raise InputError(
                f"The bound divides by the least damping of any node, and is infinite: there is none at "
                f"{listing(nodes)}. Enter droop_percent or damping_mw_per_hz for their units."
            )
        return blended(
            {n: (term.columns, pi_tot * term.weights[None, :], pi_tot * term.floor) for n, term in terms.items()}
        )

    def summary_columns(self, study: Study, awards: list[Floats]) -> dict[str, list[float]]:
        """The worst-case squared H2 norm itself."""
        grid, weights = study.grid, weight_matrix(study.grid, self.output)
        distinct = {award.tobytes(): study.placed(award) for award in awards}
        norms = {key: norms_at(grid, at, weights, grid.node_bus).max(initial=0.0) for key, at in distinct.items()}
        return {"true_worst_case": [self.pi_tot * float(norms[award.tobytes()]) for award in awards]}
