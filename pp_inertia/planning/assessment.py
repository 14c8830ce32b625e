"""assess_need: how much inertia and response a grid code needs, and where."""

import copy
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.options import TAU_S
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.tables.numbering import bus_names
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.open_market import DELAY_S, RAMP_S, OpenMarket
from pp_inertia.common.arrays import Floats, Ints, ratio
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import ClearingError, InputError, listing, refusals_with, warn
from pp_inertia.files.grids.psse_network import STAR_POINT
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.executors import check_executor
from pp_inertia.periods.inputs import Hours, Source
from pp_inertia.periods.read import read_operating_points, read_term
from pp_inertia.periods.snapshots import Snapshots
from pp_inertia.planning.alone import sizes_alone
from pp_inertia.planning.frontier import frontier
from pp_inertia.planning.need import Need
from pp_inertia.requirements import all_products
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.bids import described
from pp_inertia.results.record import LOADS, Terms
from pp_inertia.tender.findings import Findings, suspects
from pp_inertia.tender.journal import Journal
from pp_inertia.tender.term import Term, over_the_term


def assess_need(
    net: Net,
    code: GridCode,
    *,
    buses: Iterable[int] | None = None,
    delay_s: float = DELAY_S,
    ramp_s: float = RAMP_S,
    in_service: Source | None = None,
    p_mw: Source | None = None,
    snapshots: Snapshots | None = None,
    hours: Hours | None = None,
    period: str | timedelta | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    strict: bool = False,
    tau_s: float = TAU_S,
    workers: int | None = None,
    scheduler: Any = None,
) -> Need:
    """Find how much inertia and fast response a grid code needs, and at which buses. It takes no offers.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed, and its offers are not used. Its contracts count.
    code : GridCode
        The limits. Response is considered only if it limits the nadir, the zenith or the steady state.
    buses : list of int, optional
        The indices of the buses at which anything may be built. The default is all that are energised, but for the
        star points of a raw file's transformers.
    delay_s, ramp_s : float, default 0.5
        The response starts so many seconds after the event, and then rises to its full power in so many.
    in_service, p_mw, snapshots, hours
        The periods, as for `run_tender`. Without any, the need is that of the net as it stands.
    period, timezone, dayfirst, decimal, encoding, columns
        How the tables are read, as for `run_schedule`.
    strict, tau_s, workers, scheduler
        As for `run_tender`.

    Returns
    -------
    Need
        The least purchase that was found to meet the code in every period, and the worth of each bus.

    Raises
    ------
    InputError
        The net, a table or an argument is wrong.
    ClearingError
        No amounts at these buses were found to meet the code.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.windy_case39(dynamic=True)
    >>> need = ppi.assess_need(net, ppi.GridCode(rocof_hz_per_s=1.0), buses=[8, 15, 25])
    >>> ppi.verify(net, need.code, allocation=need.buses["inertia_mws"]).met
    True
    """
    check_net(net)
    if not isinstance(code, GridCode):
        raise InputError(f"assess_need needs a GridCode, such as GridCode(rocof_hz_per_s=1), not {code!r}.")
    terms = Terms.of(code, strict=strict, tau_s=tau_s)
    timing = positive("delay_s", delay_s, or_zero=True), positive("ramp_s", ramp_s, or_zero=True)
    check_executor(workers, scheduler)
    net = copy.deepcopy(net)
    for product in all_products():
        net.pop(product.table, None)
    tables = {"in_service": in_service, "p_mw": p_mw}
    reading = Reading(decimal, encoding, columns)
    inputs = read_term(net, tables, snapshots, hours, reading, (period, timezone, dayfirst))
    term = Term.of(read_operating_points(net, terms, inputs), inputs)
    study = term.points.study
    positions = _sites(net, study, buses)

    over_periods = over_the_term(term, Formulation(study, code, []), Journal(None, {}), workers, scheduler)
    with single_threaded_blas(), refusals_with(study.notes), over_periods as formulation:
        market = OpenMarket.cleared(formulation, positions, *timing)
        if not market.local.feasible:
            lacks = market.formulation.lacks(market.local.bids.capacity, 3)
            remedy = "Allow more buses, a faster response or a looser limit."
            finding = f"No amounts at these buses were found to meet the grid code: {lacks}. {remedy}"
            raise ClearingError("\n".join([*suspects(term, market.constraints.cases), finding]))
        award = market.local.optimum.award
        by_bus = _by_bus(net, market)
        plans = frontier(market)
        findings = Findings.of(term, market.formulation, award)

    offers = market.offers
    response = described(offers, RESPONSE, study.model.buses).filter(["bus", *RESPONSE.terms])
    response.insert(1, RESPONSE.award, award[offers.rows(RESPONSE)])
    periods = findings.period_table(term).assign(hours=inputs.hours)
    notes = [*study.notes, *inputs.notes, *findings.notes]
    warn(notes)
    assert study.full
    run = {LOADS: study.full.load_model, "events": findings.kind_of_events, "optimality": market.local.optimality}
    return Need(
        code=code,
        met=not periods["shortfall_mws"].any(),
        buses=by_bus,
        response=response[response[RESPONSE.award] > 0].reset_index(drop=True),
        frontier=pd.DataFrame([offers.totals(plan) for plan in plans])[["inertia_mws", RESPONSE.total]],
        periods=periods,
        events=findings.event_table(term),
        limits=findings.limit_table(term),
        notes=notes,
        _run=pd.Series(terms.columns() | run),
        _net=net,
        _offers=offers,
        _award=award,
    )


def _sites(net: Net, study: Study, buses: Iterable[int] | None) -> Ints:
    """Return the positions in net.bus at which anything may be built."""
    if buses is None:
        star_point = bus_names(net).astype(str).str.startswith(STAR_POINT).to_numpy()
        return np.flatnonzero(study.grid.live & ~star_point)
    if not isinstance(buses, Iterable) or isinstance(buses, str) or not len(index := pd.Index(list(buses))):
        raise InputError(f"buses must list the indices of one or more buses, not {buses!r}.")
    positions = study.model.positions(index.unique(), "buses")
    if len(dead := positions[~study.grid.live[positions]]):
        raise InputError(f"buses: bus {listing(map(study.model.label, dead))} is not energised. Leave it out.")
    return np.sort(positions)


def _by_bus(net: Net, market: OpenMarket) -> pd.DataFrame:
    offers = market.offers
    award, inertial = market.local.optimum.award, offers.inertial
    index = market.formulation.study.model.buses[offers.bus[inertial]].rename("bus")
    worth = np.maximum(market.worth[inertial], 0.0)
    response = pd.Series(award[~inertial]).groupby(offers.bus[~inertial]).sum()
    columns = {
        "name": bus_names(net)[index],
        "inertia_mws": award[inertial],
        RESPONSE.total: response.reindex(offers.bus[inertial], fill_value=0.0).to_numpy(),
        "effectiveness": ratio(worth, worth.max(keepdims=True), np.nan),
        "alone_mws": _alone(market)[inertial],
    }
    return pd.DataFrame(columns, index)


def _alone(market: OpenMarket) -> Floats:
    """By offer. It is blank off the shortlist."""
    local, inertial = market.local, market.offers.inertial
    award = local.optimum.award
    if not award[inertial].any():
        return np.zeros(len(award))
    sites = np.unique(local.site[market.shortlist & inertial])
    by_site = np.full(local.pool.constraints.sites, np.nan)
    by_site[sites] = sizes_alone(local.pool, local.placed(award * ~inertial), sites, award[inertial].sum())
    return by_site[local.site]
