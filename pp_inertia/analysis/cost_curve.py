"""cost_curve: what each limit would cost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.options import FLAT, TAU_S, takes_model_options
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.clearing.formulate import formulate
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import progress
from pp_inertia.errors import ClearingError, warn
from pp_inertia.market.payments import pay
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import Terms, given_or_stored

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
    linearise: str = FLAT,
    strict: bool = False,
    tau_s: float = TAU_S,
) -> pd.DataFrame:
    """Clear the requirement as a guarantee at each of several limits. The net is not changed.

    By default the limits run from what the grid meets unaided almost to the best that the offers can reach. The
    other arguments are those of `run_market`: with no requirement, the net's last run is varied. `status` is
    "cleared", "pivotal" (the payment is infinite), "unproven" (a search was cut short) or "infeasible".
    Of a GridCode the RoCoF limit is varied, or else the nadir's; each limit takes as long as a first clearing.
    """
    terms = given_or_stored(net, requirement, locals())
    study = terms.requirement.study(net, terms.options)
    curve = curve_of(study, terms, None if limits is None else [positive("limits", limit) for limit in limits])
    warn(study.notes)
    return curve


def curve_of(study: Study, terms: Terms, limits: Sequence[float] | None = None) -> pd.DataFrame:
    limits = sorted(
        set(formulate(study, terms.requirement.unbounded()).limits_in_reach() if limits is None else limits)
    )
    rows = [
        _row(
            formulate(study, terms.requirement.with_limit(limit), terms.shortfall_price, candidates=terms.candidates),
            terms.payment,
        )
        for limit in progress(limits, len(limits), "limits")
    ]
    curve = pd.DataFrame(rows, pd.Index(limits, name="limit", dtype=float), [*COLUMNS, "response_mw"])
    return curve if study.offers.response else curve[COLUMNS]


def _row(formulation: Formulation, rule: str) -> tuple[object, ...]:
    try:
        market = formulation.market
    except ClearingError:  # the limit is below the part of a bound that no inertia reduces
        return np.nan, np.nan, np.nan, np.nan, np.nan, "infeasible", np.nan
    if not market.feasible:
        return np.nan, np.nan, np.nan, np.nan, market.missing(market.bids.capacity).sum(), "infeasible", np.nan
    award, paid = market.optimum.award, pay(market, rule)
    cost, short, inertial = (
        market.bids.cost(award).sum(),
        formulation.judged(award)[0],
        formulation.study.offers.inertial,
    )
    status = (
        "pivotal"
        if np.isinf(paid.profit).any()
        else "cleared"
        if paid.proven and not formulation.doubts
        else "unproven"
    )
    money = cost, cost + np.nansum(paid.profit), market.bids.divisible().cost(market.regulatory()).sum()
    return award[inertial].sum(), *money, short, status, award[~inertial].sum()
