"""run_tender: one set of contracts that meets the requirement in every period."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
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
from pp_inertia.clearing.candidates import award_of
from pp_inertia.clearing.formulation import TIME_LIMIT_S, Formulation
from pp_inertia.clearing.replacements import replacement_table
from pp_inertia.common.checks import positive
from pp_inertia.common.identity import IDENTITY
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError, refusals_with, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.bids import described
from pp_inertia.results.record import LOADS, Terms
from pp_inertia.schedule.calendar import ONE_HOUR
from pp_inertia.schedule.executors import Executor, check_executor
from pp_inertia.schedule.fingerprint import first_twins, input_digests, net_fingerprints
from pp_inertia.schedule.inputs import Inputs, Source, read_inputs
from pp_inertia.schedule.period import Plan
from pp_inertia.schedule.power_flow_plan import PowerFlowPlan
from pp_inertia.schedule.run import plan_of
from pp_inertia.tender.checker import Checker
from pp_inertia.tender.groups import groups_of
from pp_inertia.tender.journal import VERSION, Journal, key_of
from pp_inertia.tender.models import Models, temporary_folder
from pp_inertia.tender.outcome import Outcome, settle
from pp_inertia.tender.results import Tender
from pp_inertia.tender.rounds import clear_in_rounds, period_notes, period_table, without_sizes
from pp_inertia.tender.screening import Run, Screening

WORKER_START_S = 5.0
"""About how long a worker takes to import pandapower and to load the compiled kernels."""
MANY_PERIODS = 300
"""From so many on, the workers start at once. A run that resumes from a folder may not need them."""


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
        As for `run_market`. Under a `GridCode`, the time limit is for each clearing on the worst periods.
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
    plan = plan_of(net, terms, inputs)
    formulation = Formulation(plan.study, requirement, [], terms.shortfall_price or np.inf, seconds, plans)

    with single_threaded_blas(), refusals_with(plan.study.notes):
        if isinstance(plan, PowerFlowPlan) and plan.study.full:
            digests = input_digests(plan, inputs) | {"candidates": key_of(repr(plans)), VERSION: IDENTITY}
            journal = Journal(None if folder is None else Path(folder), digests, net_fingerprints(net, plan))
            with ExitStack() as resources:
                on_this_machine = scheduler is None and len(inputs.index) > 1
                models = Models(plan, temporary_folder(resources) if on_this_machine else None)
                checker = Checker(plan, models, [award_of(plan.study, candidate) for candidate in plans])
                executor = resources.enter_context(closing(Executor(checker, workers, scheduler, WORKER_START_S)))
                if len(inputs.index) >= MANY_PERIODS and folder is None:
                    executor.warm_up()
                outcome, periods, remarks = _simulated(checker, inputs, formulation, executor.results, journal)
        else:
            outcome, periods, remarks = _concave(plan, inputs, formulation)
            if folder is not None:
                remarks.append("The folder is not used, since only a GridCode has simulations to keep.")

    periods = periods.set_axis(inputs.index).rename_axis("time")
    offers = plan.study.offers
    drivers = _drivers(outcome, inputs.index)
    of_inputs = [note for note in inputs.notes if terms.shortfall_price or note != ONE_HOUR]  # Hours weigh shortfalls.
    notes = [*plan.study.notes, *of_inputs, *remarks, *outcome.notes]
    warn(notes)
    return Tender(
        requirement=requirement,
        met=not periods["shortfall_mws"].any(),
        offers=_contracts(net, plan.study, outcome, INERTIA),
        owners=pd.DataFrame(outcome.owners, pd.Index(offers.owners, name="owner", dtype=object)),
        periods=periods.assign(binding=periods.index.isin(drivers["time"])),
        drivers=drivers,
        posted=pd.Series(outcome.posted),
        run=pd.Series(terms.columns() | outcome.run),
        notes=notes,
        replacements=replacement_table(outcome.replacements),
        _models=coverage(net, plan.study.model.units).sentences() if plan.study.full else [],
        _numbers=plan.study.model.numbers,
        products={product.name: _contracts(net, plan.study, outcome, product) for product in offers.products[1:]},
    )


def _concave(plan: Plan, inputs: Inputs, formulation: Formulation) -> tuple[Outcome, pd.DataFrame, list[str]]:
    """All periods are in the market at once. Also gives their table and their notes."""
    groups = groups_of(plan, inputs)
    outcome = settle(replace(formulation, points=groups), plan.terms.payment, inputs.index)
    periods = pd.concat([group.figures(np.array(outcome.award)) for group in groups]).sort_index()
    notes = (note for group in groups for note in plan.notes_of(group.constraints.study))
    return outcome, periods, list({without_sizes(note): note for note in notes}.values())


def _simulated(
    checker: Checker, inputs: Inputs, formulation: Formulation, run: Run, journal: Journal
) -> tuple[Outcome, pd.DataFrame, list[str]]:
    """Equal periods are checked once."""
    distinct, twin = np.unique(first_twins(inputs, np.arange(len(inputs.index))), return_inverse=True)
    rows = [{kind: series.values[period] for kind, series in inputs.series.items()} for period in distinct.tolist()]
    assert checker.plan.study.full
    charged = np.isfinite(formulation.shortfall_price)
    hours = pd.Series(np.bincount(twin, inputs.hours) if charged else 1.0, inputs.index[distinct])

    def cleared(code: Any, rule: str) -> tuple[Screening, Outcome]:
        screening = Screening(checker.plan, rows, hours, run, journal, buy_stability=code.buy_stability)
        return screening, clear_in_rounds(checker, screening, journal, replace(formulation, requirement=code), rule)

    screening, outcome = cleared(formulation.requirement, checker.plan.terms.payment)
    stability_cost = 0.0
    if outcome.buys_stability:
        _, frequency_only = cleared(replace(formulation.requirement.grid_code, buy_stability=False), "pay_as_bid")
        stability_cost = sum(outcome.cost) - sum(frequency_only.cost)
    outcome.run.update({LOADS: checker.plan.study.full.load_model, "stability_cost": stability_cost})
    drivers = [(int(distinct[period]), constraint, price) for period, constraint, price in outcome.drivers]
    notes = period_notes(screening, pd.Series(inputs.index).groupby(twin).agg(list).__getitem__)
    return outcome._replace(drivers=drivers), period_table(screening).iloc[twin], notes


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
