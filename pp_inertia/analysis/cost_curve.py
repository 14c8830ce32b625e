"""cost_curve: what each limit would cost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.options import FLAT, TAU_S
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import progress
from pp_inertia.errors import ClearingError, refusals_with, warn
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import Terms, given_or_stored

COLUMNS = ["inertia_mws", "cost", "payment", "regulatory_cost", "shortfall_mws", "status"]


def cost_curve(
    net: Net,
    requirement: Requirement | None = None,
    limits: Sequence[float] | None = None,
    *,
    payment: str = "vcg",
    shortfall_price_per_mws: float | None = None,
    model: str | None = None,
    linearise: str = FLAT,
    strict: bool = False,
    tau_s: float = TAU_S,
) -> pd.DataFrame:
    """Clear the requirement as a guarantee at each of several limits.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers. It is not changed.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound, optional
        Without one, the net's last run is varied. Of a `GridCode`, the first limit that it has is varied.
    limits : sequence of float, optional
        In the requirement's unit. By default they run from what the grid meets unaided almost to the best that the
        offers can reach.
    payment, shortfall_price_per_mws, model
        As for `run_market`.
    linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    DataFrame
        By limit: what is bought in MW·s, the cost, the payment, the regulatory cost and the shortfall. `status` is
        "cleared", "pivotal" (the payment is infinite), "unproven" (a search was cut short) or "infeasible".

    Raises
    ------
    InputError
        The net or an argument is wrong.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> curve = ppi.cost_curve(ppi.three_region(), ppi.PrimaryEffort(9, 0.29), limits=[0.01, 0.29])
    >>> curve["status"].tolist()
    ['infeasible', 'cleared']
    """
    terms = given_or_stored(net, requirement, locals())
    study = terms.requirement.study(net, terms.options)
    limits = None if limits is None else [positive("limits", limit) for limit in limits]
    with refusals_with(study.notes, study.suspects):
        curve = curve_of(study, terms, limits)
    warn(study.notes)
    return curve


def curve_of(study: Study, terms: Terms, limits: Sequence[float] | None = None) -> pd.DataFrame:
    if limits is None:
        limits = terms.requirement.unbounded().constraints(study, np.inf).limits_in_reach()
    limits = sorted(set(limits))
    rows = []
    for limit in progress(limits, len(limits), "limits"):
        requirement = terms.requirement.with_limit(limit)
        formulation = formulate(study, requirement, terms.shortfall_price, candidates=terms.candidates)
        rows.append(_row(formulation, terms.payment))
    columns = [*COLUMNS, *(product.total for product in study.offers.products[1:])]
    return pd.DataFrame(rows, pd.Index(limits, name="limit", dtype=float), columns)


def _row(formulation: Formulation, rule: str) -> dict[str, object]:
    try:
        market = formulation.market
    except ClearingError:  # the limit is below the part of a bound that no inertia reduces
        return {"status": "infeasible"}
    if not market.feasible:
        return {"status": "infeasible", "shortfall_mws": market.missing(market.bids.capacity).sum()}
    award, paid = market.optimum.award, formulation.pay(rule)
    cost = market.bids.cost(award).sum()
    status = "cleared"
    if np.isinf(paid.profit).any():
        status = "pivotal"
    elif formulation.doubts or not paid.proven:
        status = "unproven"
    return {
        **formulation.study.offers.totals(award),
        "cost": cost,
        "payment": cost + np.nansum(paid.profit),
        "regulatory_cost": market.bids.divisible().cost(market.regulatory()).sum(),
        "shortfall_mws": formulation.shortfall(award),
        "status": status,
    }
