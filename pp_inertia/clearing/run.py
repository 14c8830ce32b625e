"""run_market: a net in, a cleared market in its result tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import Net
from pp_inertia.adapter.model import TAU_S
from pp_inertia.adapter.study import Study, read_study
from pp_inertia.clearing.formulation import formulate
from pp_inertia.clearing.settlement import UNPROVEN, settle
from pp_inertia.clearing.tabulation import market_tables
from pp_inertia.dynamics.h2 import norms_at
from pp_inertia.dynamics.outputs import weight_matrix
from pp_inertia.errors import warn
from pp_inertia.market.bids import Curve
from pp_inertia.requirements import H2Bound, Requirement
from pp_inertia.results import record


def run_market(
    net: Net,
    requirement: Requirement | None = None,
    *,
    payment: str = "vcg",
    shortfall_price_per_mws: float | None = None,
    model: str | None = None,
    linearise: str = "flat",
    strict: bool = False,
    tau_s: float = TAU_S,
    bid_curves: Mapping[int, Curve] | None = None,
) -> None:
    """Clear the offers of net.inertia_offer against a requirement, and write the res_* tables.

    The net's other tables are not changed, and after an error neither are its results.

    Args:
        net: A pandapower net.
        requirement: A `PrimaryEffort`, `Rocof` or `H2Bound`. Without one, the run that the net's result records is
            repeated with all its options.
        payment: "vcg", "core", "nodal" or "pay_as_bid".
        shortfall_price_per_mws: Lets each constraint of a guarantee fall short at this price, which also bounds the
            payment of a pivotal owner. A trade-off has nothing to fall short of.
        model: "bus" puts each unit on its bus, "machine" behind its transient reactance. The default is "machine"
            for `Rocof` and "bus" otherwise.
        linearise: "flat" weights a branch by 1/x; "power_flow" weights it at the solution of runpp; "ac" also lets
            voltages move and counts marginal losses, and is the most accurate for RoCoF.
        strict: Refuse to assume typical unit data.
        tau_s: The power measurement time constant of units that have droop but no inertia.
        bid_curves: By offer index, a function from a cvxpy scalar, the award in MW·s, to a convex expression for
            its cost. It replaces that row's price and slope.

    Raises:
        InputError: The net or an argument is wrong.
        ClearingError: The guarantee cannot be met, or an owner is pivotal, and there is no shortfall price.
    """
    terms = record.given_or_stored(
        net,
        requirement,
        payment=payment,
        shortfall_price_per_mws=shortfall_price_per_mws,
        model=model,
        linearise=linearise,
        strict=strict,
        tau_s=tau_s,
    )
    study = read_study(net, terms.requirement, terms.options)
    if bid_curves:
        study = replace(study, offers=study.offers.with_curves(bid_curves))
    settled = settle(formulate(study, terms.requirement, terms.shortfall_price), terms.payment)
    tables, market = market_tables(settled), settled.formulation.market
    if isinstance(terms.requirement, H2Bound):
        tables["res_inertia_summary"]["true_worst_case"] = _true_norms(
            study, terms.requirement, tables["res_inertia_offer"]
        )
    notes = study.notes + ([] if settled.payments.proven else [UNPROVEN])
    outcome = {
        "bid_curves": bool(bid_curves),
        "solver": market.solver,
        "objective": float(market.optimum.objective),
        "gap": settled.payments.gap,
        "proven": settled.payments.proven,
        "notes": "\n".join(notes),
    }
    tables[record.TABLE] = pd.DataFrame([terms.columns() | outcome])
    warn(notes)  # first, since a caller may have turned warnings into errors
    net.update(tables)


def _true_norms(study: Study, requirement: H2Bound, awards: pd.DataFrame) -> list[float]:
    """The worst-case squared H2 norm itself, for each row of the summary."""
    grid, weights = study.grid, weight_matrix(study.grid, requirement.output)
    allocations = [
        np.zeros(len(awards)),
        *(awards[c].to_numpy() for c in ("regulatory_mws", "centralised_mws", "inertia_mws")),
    ]
    norms = {}
    for award in allocations:
        if award.tobytes() not in norms:
            norms[award.tobytes()] = norms_at(grid, study.placed(award), weights, grid.node_bus).max(initial=0.0)
    return [requirement.pi_tot * float(norms[award.tobytes()]) for award in allocations]
