"""cost_curve: what each limit would cost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import Net
from pp_inertia.adapter.options import TAU_S, takes_model_options
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import progress
from pp_inertia.errors import ClearingError, warn
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.payments import pay
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import Terms, given_or_stored

POINTS = 16
COLUMNS = ["inertia_mws", "cost", "payment", "regulatory_cost", "shortfall_mws", "status"]


@takes_model_options
def cost_curve(
    net: Net,
    requirement: Requirement | None = None,
    limits: Sequence[float] | None = None,
    *,
    payment: str = "vcg",
    shortfall_price_per_mws: float | None = None,
    model: str | None = None,
    linearise: str = "flat",
    strict: bool = False,
    tau_s: float = TAU_S,
) -> pd.DataFrame:
    """Clear the requirement as a guarantee at each of several limits. The net is not changed.

    By default the limits run from what the grid meets unaided almost to the best that the offers can reach. The
    other arguments are those of `run_market`: with no requirement, the net's last run is varied. `status` is
    "cleared", "pivotal" (the payment is infinite), "unproven" (core payments cut short) or "infeasible".
    """
    terms = given_or_stored(net, requirement, locals())
    study = terms.requirement.study(net, terms.options)
    curve = curve_of(study, terms, None if limits is None else [positive("limits", limit) for limit in limits])
    warn(study.notes)
    return curve


def curve_of(study: Study, terms: Terms, limits: Sequence[float] | None = None) -> pd.DataFrame:
    limits = sorted(set(_reachable(study, terms.requirement) if limits is None else limits))
    rows = [
        _row(formulate(study, terms.requirement.with_limit(limit), terms.shortfall_price), terms.payment)
        for limit in progress(limits, len(limits), "limits")
    ]
    return pd.DataFrame(rows, pd.Index(limits, name="limit", dtype=float), COLUMNS)


def _reachable(study: Study, requirement: Requirement) -> list[float]:
    """Evenly spaced in 1 / limit, and so in the inertia required."""
    formulation, capacity = formulate(study, requirement.with_limit(1e100)), study.offers.bids.capacity
    unaided, best = (formulation.worst_case(formulation.market.inertia(award)) for award in (0 * capacity, capacity))
    if not 0 < best < np.inf:
        return []
    steps = np.linspace(0.0, 0.95, POINTS)[0 if np.isfinite(unaided) else 1 :]
    return [float(limit) for limit in 1 / (1 / unaided + steps * (1 / best - 1 / unaided))]


def _row(formulation: Formulation, rule: str) -> tuple[object, ...]:
    try:
        market = formulation.market
    except ClearingError:  # the limit is below the part of a bound that no inertia reduces
        return np.nan, np.nan, np.nan, np.nan, np.nan, "infeasible"
    if not market.feasible:
        return np.nan, np.nan, np.nan, np.nan, market.missing(market.bids.capacity).sum(), "infeasible"
    award, paid = market.optimum.award, pay(market, rule)
    cost, short = market.bids.cost(award).sum(), shortfall(market.optimum.target, market.inertia(award)).sum()
    status = "pivotal" if np.isinf(paid.profit).any() else "cleared" if paid.proven else "unproven"
    return award.sum(), cost, cost + np.nansum(paid.profit), market.bids.cost(market.regulatory()).sum(), short, status
