"""run_tender: one set of contracts that meets the requirement in every period."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, BLOCK_LABELS
from pp_inertia.adapter.offers.candidates import checked_candidates
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.options import TAU_S
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.units.coverage import coverage
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.replacements import replacement_table
from pp_inertia.common.time_limit import TimeLimit
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError, refusals_with, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.calendar import ONE_HOUR
from pp_inertia.periods.digests import of_inputs
from pp_inertia.periods.executors import check_executor
from pp_inertia.periods.inputs import Inputs, Source, read_inputs
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.periods.read import read_operating_points
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.bids import described
from pp_inertia.results.record import Terms
from pp_inertia.tender.groups import groups_of
from pp_inertia.tender.journal import Journal
from pp_inertia.tender.outcome import Outcome, settle
from pp_inertia.tender.results import Tender
from pp_inertia.tender.term import Term, clear_term, without_sizes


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
    time_limit_s: float | None = None,
    model: str | None = None,
    strict: bool = False,
    tau_s: float = TAU_S,
    candidates: Iterable[Mapping[Any, Any] | pd.Series] | None = None,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Tender:
    """Award one set of contracts that meets the requirement in every period. Prices are for the whole term.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers. It is not changed. With no table over time, it is the only period.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        A guarantee, and no trade-off.
    in_service, p_mw : DataFrame or path, optional
        The unit commitment, and the dispatch in MW, as for `run_schedule`. `p_mw` may be a solved PyPSA network.
    availability : DataFrame or path, optional
        A column for each offer of inertia that is not always there: the share of its award, from 0 to 1, that counts
        in each period.
    period, timezone, dayfirst, decimal, encoding, columns
        How the tables are read, as for `run_schedule`.
    shortfall_price_per_mws : float, optional
        The price of each MW·s that is lacking for one hour. Every period's shortfall is charged, times its hours.
    payment, time_limit_s, model, candidates
        As for `run_market`.
    folder : path, optional
        Under a `GridCode`, keep finished work here. A run with the same inputs resumes from it.
    workers, scheduler
        Where the periods of a `GridCode` are simulated, as for `run_schedule`.
    strict, tau_s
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
    SolverError
        Time ran out before there were verified awards and payments.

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
    time_limit = TimeLimit(time_limit_s)
    plans = () if candidates is None else checked_candidates(candidates)
    check_executor(workers, scheduler)
    tables = {"in_service": in_service, "p_mw": p_mw, "availability": availability}
    inputs = Inputs(pd.RangeIndex(1), np.ones(1), {}, [])
    if any(table is not None for table in tables.values()):
        inputs = read_inputs(net, tables, Reading(decimal, encoding, columns), period, timezone, dayfirst)
    if terms.shortfall_price and not inputs.hours.all():
        raise InputError(
            f"Period {inputs.index[inputs.hours.argmin()]} stands for 0 hours, so its shortfall would cost nothing. "
            "Give it hours, or leave out shortfall_price_per_mws (--shortfall-price)."
        )
    points = read_operating_points(net, terms, inputs)
    study = points.study
    formulation = Formulation(study, requirement, [], terms.shortfall_price or np.inf, time_limit, plans)

    with single_threaded_blas(), refusals_with(study.notes), time_limit.enforced():
        if requirement.simulated:
            journal = Journal(None if folder is None else Path(folder), of_inputs(net, points, inputs))
            outcome, periods, remarks = clear_term(Term.of(points, inputs), formulation, journal, workers, scheduler)
        else:
            outcome, periods, remarks = _concave(points, inputs, formulation)
            if folder is not None:
                remarks.append("The folder is not used, since only a GridCode has simulations to keep.")

    periods = periods.set_axis(inputs.index).rename_axis("time")
    offers = study.offers
    drivers = _drivers(outcome, inputs.index)
    on_inputs = [note for note in inputs.notes if terms.shortfall_price or note != ONE_HOUR]  # Hours weigh shortfalls.
    notes = [*study.notes, *on_inputs, *remarks, *outcome.notes]
    warn(notes)
    return Tender(
        requirement=requirement,
        met=not periods["shortfall_mws"].any(),
        offers=_contracts(net, study, outcome, INERTIA),
        owners=pd.DataFrame(outcome.owners, pd.Index(offers.owners, name="owner", dtype=object)),
        periods=periods.assign(binding=periods.index.isin(drivers["time"])),
        drivers=drivers,
        posted=pd.Series(outcome.posted),
        run=pd.Series(terms.columns() | outcome.run),
        notes=notes,
        replacements=replacement_table(outcome.replacements),
        _models=coverage(net, study.model.units).sentences() if requirement.simulated else [],
        _numbers=study.model.numbers,
        products={product.name: _contracts(net, study, outcome, product) for product in offers.products[1:]},
    )


def _concave(
    points: OperatingPoints, inputs: Inputs, formulation: Formulation
) -> tuple[Outcome, pd.DataFrame, list[str]]:
    """All periods are in the market at once. Also gives their table and their notes."""
    groups = groups_of(points, inputs)
    outcome = settle(replace(formulation, points=groups), points.terms.payment, inputs.index)
    periods = pd.concat([group.figures(np.array(outcome.award)) for group in groups]).sort_index()
    notes = (note for group in groups for note in points.notes_of(group.constraints.study))
    return outcome, periods, list({without_sizes(note): note for note in notes}.values())


def _contracts(net: Net, study: Study, outcome: Outcome, product: Product) -> pd.DataFrame:
    """Each offer of one product, with its award."""
    rows = study.offers.rows(product)
    table = described(study.offers, product, study.model.buses)
    if product == INERTIA:
        table = table.join(net.get(product.table, pd.DataFrame()).filter([*BLOCK_AMOUNTS, *BLOCK_LABELS]))
    bought = {product.award: outcome.award, "cost": outcome.cost, "payment": outcome.payment}
    return table.assign(**{column: np.array(values, float)[rows] for column, values in bought.items()})


def _drivers(outcome: Outcome, times: pd.Index) -> pd.DataFrame:
    rows = [(times[period], constraint, price) for period, constraint, price in outcome.drivers]
    prices = pd.DataFrame(rows, columns=["time", "constraint", "price_per_mws"]).astype({"price_per_mws": float})
    totals = prices.groupby(["time", "constraint"], as_index=False).sum()
    return totals.sort_values("price_per_mws", ascending=False, ignore_index=True)
