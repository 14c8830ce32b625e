"""run_tender: one set of contracts that meets the requirement in every period."""

import re
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, BLOCK_LABELS
from pp_inertia.adapter.offers.candidates import checked_candidates
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.options import TAU_S, takes_model_options
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.clearing.formulation import TIME_LIMIT_S, Formulation
from pp_inertia.clearing.settlement import Settlement, clear, posted_row
from pp_inertia.clearing.tabulation import owner_columns
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError, warn
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.bids import described
from pp_inertia.results.record import Terms
from pp_inertia.schedule.inputs import Inputs, Source, read_inputs
from pp_inertia.schedule.period import Plan
from pp_inertia.schedule.run import plan_of
from pp_inertia.tender.groups import Group, groups_of
from pp_inertia.tender.results import Tender

_SIZE = re.compile(r"-?[\d,.]+ MW\b")


@takes_model_options
def run_tender(
    net: Net,
    requirement: Requirement,
    *,
    in_service: Source | None = None,
    p_mw: Source | None = None,
    availability: Source | None = None,
    period: str | timedelta | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    payment: str = "vcg",
    shortfall_price_per_mws: float | None = None,
    time_limit_s: float = TIME_LIMIT_S,
    model: str | None = None,
    strict: bool = False,
    tau_s: float = TAU_S,
    candidates: Iterable[Mapping[Any, Any] | pd.Series] | None = None,
) -> Tender:
    """Award one set of contracts that meets the requirement in every period. Prices are for the whole term.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers. It is not changed. With no table over time, it is the only period.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        A guarantee, and no trade-off.
    in_service, p_mw : DataFrame or path, optional
        The unit commitment, and the dispatch in MW, as for `run_schedule`.
    availability : DataFrame or path, optional
        A column for each offer of inertia that is not always there: the share of its award, from 0 to 1, that counts
        in each period.
    period, timezone, dayfirst, decimal, encoding, columns
        How the tables are read, as for `run_schedule`.
    payment, shortfall_price_per_mws, time_limit_s, model, candidates
        As for `run_market`.

    Returns
    -------
    Tender
        The contracts, their payments, and each period's figures.

    Raises
    ------
    InputError
        The net, a table or an argument is wrong.
    ClearingError
        The guarantee cannot be met, or an owner is pivotal, and there is no shortfall price.

    Examples
    --------
    >>> import pandas as pd
    >>> import pp_inertia as ppi
    >>> outage = pd.DataFrame({"2a": [1.0, 0.0]})
    >>> tender = ppi.run_tender(ppi.three_region(), ppi.PrimaryEffort(9, 0.29), availability=outage)
    >>> tender.met
    True
    """
    check_net(net)
    terms = Terms.of(requirement, payment, shortfall_price_per_mws, model, strict=strict, tau_s=tau_s)
    if requirement.limit is None:
        raise InputError("A tender needs a guarantee: a GridCode, a Rocof, an InertiaFloor or a limit on a norm.")
    seconds = positive("time_limit_s", time_limit_s)
    plans = () if candidates is None else checked_candidates(candidates)
    tables = {"in_service": in_service, "p_mw": p_mw, "availability": availability}
    inputs = Inputs(pd.RangeIndex(1), np.ones(1), {}, [])
    if any(table is not None for table in tables.values()):
        inputs = read_inputs(net, tables, Reading(decimal, encoding, columns), period, timezone, dayfirst)
    plan = plan_of(net, terms, inputs)
    with single_threaded_blas():
        groups = groups_of(plan, inputs)
        formulation = Formulation(plan.study, requirement, groups, terms.shortfall_price or np.inf, seconds, plans)
        settled = clear(formulation, terms.payment)
        periods = pd.concat([group.figures(settled.award) for group in groups]).sort_index()
        posted = posted_row(formulation.market, plan.study.offers.inertial)

    periods = periods.set_axis(inputs.index).rename_axis("time")
    offers, market, drivers = plan.study.offers, formulation.market, _drivers(formulation)
    owners = pd.DataFrame(owner_columns(settled), pd.Index(offers.owners, name="owner", dtype=object))
    notes = [*plan.study.notes, *inputs.notes, *_period_notes(plan, groups), *formulation.notes]
    notes += formulation.advice(settled.award) + settled.doubts
    outcome = {"gap": settled.payments.gap, "proven": not settled.doubts, "optimality": market.optimality}
    warn(notes)
    return Tender(
        requirement=requirement,
        met=not periods["shortfall_mws"].any(),
        offers=_contracts(net, settled, INERTIA),
        owners=owners.assign(payment_error=market.errors(), pivotal=settled.pivotal),
        periods=periods.assign(binding=periods.index.isin(drivers["time"])),
        drivers=drivers,
        posted=posted,
        run=pd.Series(terms.columns() | outcome),
        notes=notes,
        _numbers=plan.study.model.numbers,
        products={product.name: _contracts(net, settled, product) for product in offers.products[1:]},
    )


def _contracts(net: Net, settled: Settlement, product: Product) -> pd.DataFrame:
    """Each offer of one product, with its award."""
    study = settled.formulation.study
    rows = study.offers.rows(product)
    table = described(study.offers, product, study.model.buses)
    if product == INERTIA:
        table = table.join(net.get(product.table, pd.DataFrame()).filter([*BLOCK_AMOUNTS, *BLOCK_LABELS]))
    bought = {product.award: settled.award, "cost": settled.cost, "payment": settled.payments.rows}
    return table.assign(**{column: values[rows] for column, values in bought.items()})


def _drivers(formulation: Formulation) -> pd.DataFrame:
    rows = [
        (point.time(constraint), point.constraints.places[constraint], price)
        for (point, constraint), price in formulation.join.drivers()
    ]
    prices = pd.DataFrame(rows, columns=["time", "constraint", "price_per_mws"]).astype({"price_per_mws": float})
    totals = prices.groupby(["time", "constraint"], as_index=False).sum()
    return totals.sort_values("price_per_mws", ascending=False, ignore_index=True)


def _period_notes(plan: Plan, groups: list[Group]) -> list[str]:
    """Notes that differ only in a size that they quote are given once."""
    notes = (note for group in groups for note in plan.notes_of(group.constraints.study))
    return list({_SIZE.sub("", note): note for note in notes}.values())
