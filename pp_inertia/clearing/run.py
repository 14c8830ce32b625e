"""run_market: a net in, a cleared market in its result tables."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pp_inertia.adapter.offers.candidates import checked_candidates
from pp_inertia.adapter.offers.curves import with_curves
from pp_inertia.adapter.options import FLAT, TAU_S
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.toolbox import wrap_merge_nets
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.clearing.losers import WHY_LOST, prices_to_win
from pp_inertia.clearing.replacements import replacement_table, replacements
from pp_inertia.clearing.settlement import clear
from pp_inertia.clearing.tabulation import market_tables
from pp_inertia.common.time_limit import TimeLimit
from pp_inertia.errors import refusals_with, warn
from pp_inertia.market.bids import Curve
from pp_inertia.requirements.base import Requirement
from pp_inertia.results import fingerprint, record
from pp_inertia.results.read import REPLACEMENTS, remove_result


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
    time_limit_s: float | None = None,
    candidates: Iterable[Mapping[Any, Any] | pd.Series] | None = None,
) -> None:
    """Clear the net's offers against a requirement, and write the result tables.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound, optional
        Without one, the run that the net's result records is repeated with all its options.
    payment : {"vcg", "core", "nodal", "pay_as_bid"}
        The payment rule.
    shortfall_price_per_mws : float, optional
        Lets each constraint of a guarantee fall short at this price per MW·s, which also bounds the payment of a
        pivotal owner. A trade-off has nothing to fall short of.
    model : {"bus", "machine"}, optional
        Whether units sit on their buses or behind their reactances. The default is "machine" for `Rocof` and
        `GridCode`, and "bus" otherwise.
    bid_curves : dict, optional
        By the index in ``net.inertia_offer``, a function from a cvxpy scalar, the award in MW·s, to a convex
        expression for its cost. It replaces that row's price and slope.
    time_limit_s : float, optional
        Seconds for the whole call. Without it, a `GridCode` has no limit, and the search among whole plants for
        another requirement has 600 s. If time runs out, the result is not proven, and a grid code's is provisional.
    candidates : list of dict, optional
        Plans for a `GridCode` market to try too. Each is MW·s by bus, or a dict with any of "name", "allocation" and
        "response_mw", as `verify` takes those. One that misses the code, or that the offers do not allow, is named in
        a note.
    linearise : {"flat", "power_flow", "ac"}, default "flat"
        "flat" weights a branch by 1/x, and "power_flow" weights it at the solution of runpp. "ac" also lets
        voltages move and counts marginal losses, and is the most accurate for RoCoF. A GridCode takes "ac"
        unless told otherwise.
    strict : bool, default False
        Refuse to assume typical unit data.
    tau_s : float, default 0.1
        The power measurement time constant of units that have droop but no inertia, in s.

    Returns
    -------
    None
        `read_result` reads the result.

    Raises
    ------
    InputError
        The net or an argument is wrong.
    ClearingError
        The guarantee cannot be met, or an owner is pivotal, and there is no shortfall price. An event that fails with
        nothing bought and that no purchase cures is no such error: it is set aside, and the result is not met.
    SolverError
        No optimum could be proven, or time ran out before there were verified awards and payments.

    Notes
    -----
    It replaces ``net.res_inertia_offer``, ``res_inertia_owner``, ``res_bus_inertia``, ``res_inertia_event``,
    ``res_inertia_summary``, ``res_inertia_unit`` and ``res_inertia_run``. An `InertiaFloor` adds
    ``res_inertia_floor``, and a `GridCode` adds ``res_response_offer``, ``res_inertia_limit`` and ``res_inertia_plan``.
    Offers of operating measures add ``res_curtailment_offer`` and ``res_commitment_offer``. The input tables are not
    changed, and after an error neither are the results.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> ppi.run_market(net, ppi.PrimaryEffort(pi_tot=9, limit=0.29))
    >>> print(f"{net.res_inertia_owner.payment.sum():.2f}")
    284.43
    """
    terms = record.given_or_stored(net, requirement, locals())
    time_limit = TimeLimit(time_limit_s)
    if candidates is not None:
        terms = replace(terms, candidates=checked_candidates(candidates))
    study = terms.requirement.study(net, terms.options)
    terms = replace(terms, options=study.model.options)
    inputs = fingerprint.record_of(net, terms, study)
    if bid_curves:
        study = replace(study, offers=with_curves(study.offers, bid_curves))
    formulation = formulate(study, terms.requirement, terms.shortfall_price, time_limit, terms.candidates)
    with refusals_with(study.notes, study.suspects), time_limit.enforced():
        settled = clear(formulation, terms.payment)
        tables, findings = market_tables(settled)
        if not formulation.market.convex:  # A report solves any other again.
            tables[REPLACEMENTS] = replacement_table(replacements(formulation, terms.payment))
        doubts, proof = settled.doubts, settled.proof
        _add_prices_to_win(tables, formulation)

    notes = study.notes + formulation.notes + formulation.advice(settled.award) + doubts
    outcome = {
        "bid_curves": bool(bid_curves),
        "solver": formulation.market.solver,
        "objective": float(formulation.market.optimum.objective),
        **proof,
        "notes": "\n".join(notes),
        fingerprint.COLUMN: inputs,
    }
    if terms.candidates:
        outcome[record.CANDIDATES] = json.dumps([candidate._asdict() for candidate in terms.candidates])
    tables[record.TABLE] = pd.DataFrame([terms.columns() | outcome | findings.run])

    warn(notes)  # first, since a caller may have turned warnings into errors
    wrap_merge_nets()
    remove_result(net)
    net.update(tables)


def _add_prices_to_win(tables: dict[str, pd.DataFrame], formulation: Formulation) -> None:
    price, why = prices_to_win(formulation)
    offers = formulation.study.offers
    for product in offers.products:
        own = offers.rows(product)
        tables[product.result_table] = tables[product.result_table].assign(
            **{product.price_to_win: price[own], WHY_LOST: why[own]}
        )
