"""run_tender: one set of contracts that meets the requirement in every period."""

import copy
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
from pp_inertia.adapter.tables.numbering import bus_names
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.losers import WHY_LOST
from pp_inertia.clearing.replacements import replacement_table
from pp_inertia.common.time_limit import TimeLimit
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError, refusals_with, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.digests import of_inputs
from pp_inertia.periods.executors import check_executor
from pp_inertia.periods.inputs import Hours, Inputs, Source
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.periods.read import read_operating_points, read_term
from pp_inertia.periods.snapshots import Snapshots
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.bids import described
from pp_inertia.results.record import LOADS, Terms
from pp_inertia.tender.findings import Findings, suspects, without_sizes
from pp_inertia.tender.groups import groups_of
from pp_inertia.tender.journal import Journal
from pp_inertia.tender.measures import period_table
from pp_inertia.tender.outcome import Outcome, settle
from pp_inertia.tender.replay import Replay
from pp_inertia.tender.results import Tender
from pp_inertia.tender.term import Term, over_the_term


def run_tender(
    net: Net,
    requirement: Requirement,
    *,
    in_service: Source | None = None,
    p_mw: Source | None = None,
    availability: Source | None = None,
    snapshots: Snapshots | None = None,
    hours: Hours | None = None,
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
    """Award one set of contracts that meets the requirement in every period.

    The prices of contracts are for the whole term. Operating measures are chosen period by period, at hourly prices.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers. It is not changed. With no table over time and no snapshot, it is the only period.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        A guarantee, and no trade-off.
    in_service, p_mw : DataFrame or path, optional
        The unit commitment, and the dispatch in MW, as for `run_schedule`. `p_mw` may be a solved PyPSA network.
    availability : DataFrame or path, optional
        A column for each offer of inertia that is not always there: the share of its award, from 0 to 1, that counts
        in each period.
    snapshots : dict, optional
        Further periods by name, each a whole net or a grid file with the buses of `net`. It has its own network, units
        and events, and the offers and contracts of `net`. A raw file is read with the dyr file of `net`.
    hours : float or dict, optional
        The hours that each period stands for: one number for all, or one for each snapshot and for any other period.
        They weigh what is paid by the hour. The default is a period's length, and one hour for a snapshot.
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
    reading = Reading(decimal, encoding, columns)
    net = copy.deepcopy(net) if requirement.simulated else net  # The tender keeps it, to simulate a period again.
    inputs = read_term(net, tables, snapshots, hours, reading, (period, timezone, dayfirst))
    if terms.shortfall_price and not inputs.hours.all():
        raise InputError(
            f"Period {inputs.index[inputs.hours.argmin()]} stands for 0 hours, so its shortfall would cost nothing. "
            "Give it hours, or leave out shortfall_price_per_mws (--shortfall-price)."
        )
    points = read_operating_points(net, terms, inputs)
    study = points.study
    formulation = Formulation(study, requirement, [], terms.shortfall_price or np.inf, time_limit, plans)

    term = Term.of(points, inputs) if requirement.simulated else None
    events = limits = pd.DataFrame()
    amounts = np.zeros((len(inputs.index), 0))
    with single_threaded_blas(), refusals_with(study.notes), time_limit.enforced():
        if term:
            journal = Journal(None if folder is None else Path(folder), of_inputs(net, points, inputs))
            outcome, findings = _simulated(term, formulation, journal, workers, scheduler)
            periods, remarks = findings.period_table(term), findings.notes
            events, limits = findings.event_table(term), findings.limit_table(term)
            amounts = np.array(findings.dispatches)[term.number]
        else:
            outcome, periods, remarks = _concave(points, inputs, formulation)
            if folder is not None:
                remarks.append("The folder is not used, since only a GridCode has simulations to keep.")

    offers = study.offers
    drivers = _drivers(outcome, inputs.index)
    on_hours = inputs.notes_on_hours if terms.shortfall_price else []
    notes = [*study.notes, *inputs.notes, *on_hours, *remarks, *outcome.notes]
    measures = {each: period_table(offers, each, amounts, inputs.index) for each in offers.products if each.hourly}
    tables_of_offers = {product: _contracts(net, study, outcome, product) for product in offers.products}
    for product, by_period in measures.items():
        use = {product.award: by_period.max(), "hours": inputs.hours @ (by_period > 0).to_numpy()}
        tables_of_offers[product] = tables_of_offers[product].assign(**use)
    warn(notes)
    return Tender(
        requirement=requirement,
        met=not periods["shortfall_mws"].any(),
        offers=tables_of_offers.pop(INERTIA),
        owners=pd.DataFrame(outcome.owners, pd.Index(offers.owners, name="owner", dtype=object)),
        periods=periods.assign(binding=periods.index.isin(drivers["time"]), hours=inputs.hours),
        drivers=drivers,
        posted=pd.Series(outcome.posted),
        run=pd.Series(terms.columns() | outcome.run),
        notes=notes,
        products={product.name: table for product, table in tables_of_offers.items()},
        replacements=replacement_table(outcome.replacements),
        events=events,
        limits=limits,
        summary=pd.DataFrame.from_dict(outcome.summary, orient="index").rename_axis("allocation"),
        _measures={product.name: by_period for product, by_period in measures.items()},
        _units=study.model.units.frame(study.model.buses) if inputs.tabulated else None,
        _numbers=study.model.numbers,
        _bus_names=bus_names(net),
        _replay=Replay(term, np.array(outcome.award), amounts) if term else None,
    )


def _simulated(
    term: Term, formulation: Formulation, journal: Journal, workers: int | None, scheduler: Any
) -> tuple[Outcome, Findings]:
    def cleared() -> tuple[Outcome, Findings]:
        with over_the_term(term, formulation, journal, workers, scheduler) as whole:
            with refusals_with([], suspects(term, whole.simulated.cases)):
                outcome, award = settle(whole, term.points.terms.payment, term.inputs.index)
            findings = Findings.of(term, whole, award)
        assert whole.study.full
        outcome.run.update({LOADS: whole.study.full.load_model, "events": findings.kind_of_events})
        return outcome, findings

    is_final = np.isinf(formulation.time_limit.seconds)
    outcome, findings = journal.remembered([formulation.candidates], cleared) if is_final else cleared()
    return Outcome(*outcome), Findings(*findings)


def _concave(
    points: OperatingPoints, inputs: Inputs, formulation: Formulation
) -> tuple[Outcome, pd.DataFrame, list[str]]:
    """All periods are in the market at once. Also gives their table and their notes."""
    groups = groups_of(points, inputs)
    outcome, award = settle(replace(formulation, points=groups), points.terms.payment, inputs.index)
    periods = pd.concat([group.figures(award) for group in groups]).sort_index()
    periods = periods.set_axis(inputs.index).rename_axis("time")
    notes = (note for group in groups for note in points.notes_of(group.constraints.study))
    return outcome, periods, list({without_sizes(note): note for note in notes}.values())


def _contracts(net: Net, study: Study, outcome: Outcome, product: Product) -> pd.DataFrame:
    """Each offer of one product, with its award."""
    rows = study.offers.rows(product)
    table = described(study.offers, product, study.model.buses)
    if product == INERTIA:
        table = table.join(net.get(product.table, pd.DataFrame()).filter([*BLOCK_AMOUNTS, *BLOCK_LABELS]))
    bought = {
        product.total if product.hourly else product.award: outcome.award,
        "cost": outcome.cost,
        "payment": outcome.payment,
    }
    bought[product.price_to_win] = outcome.price_to_win
    table = table.assign(**{column: np.array(values, float)[rows] for column, values in bought.items()})
    return table.assign(**{WHY_LOST: np.array(outcome.why_lost, object)[rows]})


def _drivers(outcome: Outcome, times: pd.Index) -> pd.DataFrame:
    prices = pd.DataFrame(outcome.drivers, columns=["time", "constraint", "price_per_mws"])
    totals = prices.astype({"time": int, "price_per_mws": float}).groupby(["time", "constraint"], as_index=False).sum()
    totals["time"] = times[totals["time"].to_numpy()]
    return totals.sort_values("price_per_mws", ascending=False, ignore_index=True)
