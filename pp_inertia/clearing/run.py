"""run_market: a net in, a cleared market in its result tables."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pp_inertia.adapter.offers.candidates import checked_candidates
from pp_inertia.adapter.offers.curves import with_curves
from pp_inertia.adapter.options import FLAT, TAU_S, takes_model_options
from pp_inertia.adapter.study import MEMOS, SET
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.toolbox import mend_merging
from pp_inertia.clearing.code_market import CodeFormulation
from pp_inertia.clearing.formulate import TIME_LIMIT_S, formulate
from pp_inertia.clearing.settlement import UNPROVEN, settle
from pp_inertia.clearing.tabulation import market_tables
from pp_inertia.common.checks import positive
from pp_inertia.errors import warn
from pp_inertia.market.bids import Curve
from pp_inertia.requirements.base import Requirement
from pp_inertia.results import fingerprint, record
from pp_inertia.results.digest import digests
from pp_inertia.results.read import FLOORS


@takes_model_options
def run_market(
    net: Net,
    requirement: Requirement | None = None,
    *,
    payment: str = "vcg",
    shortfall_price_per_mws: float | None = None,
    model: str | None = None,
    linearise: str = FLAT,
    strict: bool = False,
    tau_s: float = TAU_S,
    bid_curves: Mapping[int, Curve] | None = None,
    time_limit_s: float = TIME_LIMIT_S,
    candidates: Iterable[Mapping[Any, Any] | pd.Series] | None = None,
) -> None:
    """Clear the offers of net.inertia_offer against a requirement, and write the res_* tables.

    The net's other tables are not changed, and after an error neither are its results.

    Args:
        net: A pandapower net.
        requirement: A `GridCode`, `Rocof`, `InertiaFloor`, `PrimaryEffort` or `H2Bound`. Without one, the run that
            the net's result records is repeated with all its options.
        payment: "vcg", "core", "nodal" or "pay_as_bid".
        shortfall_price_per_mws: Lets each constraint of a guarantee fall short at this price, which also bounds the
            payment of a pivotal owner. A trade-off has nothing to fall short of.
        model: The default is "machine" for `Rocof`, and "bus" otherwise.
        bid_curves: By offer index, a function from a cvxpy scalar, the award in MW·s, to a convex expression for
            its cost. It replaces that row's price and slope.
        time_limit_s: For the searches among indivisible offers and under a `GridCode`.
            If it runs out, the result is marked as not proven.
        candidates: Plans for a `GridCode` market to try too. Each is MW·s by bus, or a dict with any of "name",
            "allocation" and "response_mw", as `verify` takes those. One that misses the code, or that the offers do
            not allow, is named in a note.

    Raises:
        InputError: The net or an argument is wrong.
        ClearingError: The guarantee cannot be met, or an owner is pivotal, and there is no shortfall price.
    """
    terms = record.given_or_stored(net, requirement, locals())
    if candidates is not None:
        terms = replace(terms, candidates=checked_candidates(candidates))
    study = terms.requirement.study(net, terms.options)
    inputs = fingerprint.record_of(net, replace(terms, options=study.model.options), study)
    if bid_curves:
        study = replace(study, offers=with_curves(study.offers, bid_curves))
    seconds = positive("time_limit_s", time_limit_s)
    formulation = formulate(study, terms.requirement, terms.shortfall_price, seconds, terms.candidates)
    settled = settle(formulation, terms.payment)
    tables = market_tables(settled)
    market, terms = formulation.market, replace(terms, options=study.model.options)
    notes = study.notes + formulation.notes + formulation.doubts + ([] if settled.payments.proven else [UNPROVEN])
    outcome = {
        "bid_curves": bool(bid_curves),
        "solver": market.solver,
        "objective": float(market.optimum.objective),
        "gap": settled.payments.gap,
        "proven": settled.payments.proven and not formulation.doubts,
        "optimality": market.optimality,
        "notes": "\n".join(notes),
        "digests": json.dumps(
            digests(net, terms.options.linearise, not tables["res_inertia_event"].empty, SET in tables)
        ),
        fingerprint.COLUMN: inputs,
    }
    memos = {}
    if isinstance(formulation, CodeFormulation):
        outcome["set_key"] = formulation.key
        memos[MEMOS] = formulation.lasting_memos()
    if terms.candidates:
        outcome[record.CANDIDATES] = json.dumps([candidate._asdict() for candidate in terms.candidates])
    tables[record.TABLE] = pd.DataFrame([terms.columns() | outcome])
    warn(notes)  # first, since a caller may have turned warnings into errors
    mend_merging()
    for name in (SET, FLOORS, "res_response_offer", MEMOS):
        net.pop(name, None)
    net.update(tables | memos)
