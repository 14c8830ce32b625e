"""net.res_inertia_set: the verified plans from which the awards and payments follow.

Each plan is a piece, and each row says: constant_mws + Σ coefficient × amount at each site ≥ required_mws.
"""

import numpy as np
import pandas as pd

from pp_inertia.clearing.code_market import CodeFormulation
from pp_inertia.common.arrays import Floats
from pp_inertia.market.simulated import Cuts, Query
from pp_inertia.market.solvers.local.descent import RELEVANT
from pp_inertia.market.solvers.local.pool import Plan

NO_EVENT = -1


def set_table(formulation: CodeFormulation) -> pd.DataFrame:
    constraints, plans = formulation.constraints, formulation.market.plans()
    none = Cuts.none(constraints.sites)
    queries = [
        Query(plan.placed, np.flatnonzero(plan.inertia < RELEVANT * constraints.required), none) for plan in plans
    ]
    pieces = [
        pd.concat(_rows(formulation, plan, evaluation.cuts), ignore_index=True)
        for plan, evaluation in zip(plans, constraints.evaluate(queries), strict=True)
    ]
    return pd.concat(pieces, keys=range(len(pieces)), names=["piece"]).reset_index("piece").reset_index(drop=True)


def _rows(formulation: CodeFormulation, plan: Plan, cuts: Cuts) -> list[pd.DataFrame]:
    """The tangent plane of each limit that is near, and the bounds that hold the piece to its plan."""
    constraints, placed = formulation.constraints, plan.placed
    sites = formulation.columns()

    def rows(event: object, measure: object, required: object, constant: object, matrix: Floats) -> pd.DataFrame:
        columns = {"event": event, "measure": measure, "repair": False, "required_mws": required}
        described = pd.DataFrame(columns | {"constant_mws": constant}, range(len(matrix)))
        coefficients = np.pad(matrix, ((0, 0), (0, 1)))[:, list(sites.values())]
        return pd.concat([described, pd.DataFrame(coefficients, columns=list(sites))], axis=1)

    measures = np.array([measure.name for measure in constraints.measures], object)
    planes = rows(
        formulation.events.index[constraints.event[cuts.constraint]],
        measures[constraints.measure[cuts.constraint]],
        constraints.required[cuts.constraint],
        plan.inertia[cuts.constraint] - cuts.gradient @ placed,
        cuts.gradient,
    )
    at_least = rows(NO_EVENT, "at least", placed[placed > 0], 0.0, np.eye(len(placed))[placed > 0])
    at_most = rows(NO_EVENT, "at most", 0.0, placed.sum(), -np.ones((1, len(placed))))
    return [part for part in (planes, at_least, at_most) if len(part)]
