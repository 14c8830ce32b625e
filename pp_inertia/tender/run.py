"""run_tender: one set of contracts that meets the requirement in every period."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, BLOCK_LABELS
from pp_inertia.adapter.options import TAU_S, takes_model_options
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.clearing.formulate import TIME_LIMIT_S
from pp_inertia.clearing.settlement import UNPROVEN, posted_row, settle
from pp_inertia.common.checks import positive
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import InputError, warn
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import Terms
from pp_inertia.schedule.inputs import Inputs, Source, read_inputs
from pp_inertia.schedule.run import plan_of
from pp_inertia.tender.formulation import TenderFormulation, groups_of
from pp_inertia.tender.results import Tender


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
) -> Tender:
    """Award contracts that meet the requirement in every period. Prices are for the whole term. The net is not changed.

    `availability` has a column for each offer that is not always there: the share of its award, from 0 to 1, that
    counts in each period. With no table at all, the net as it stands is the only period. The requirement is any
    guarantee but a `GridCode`. The other arguments are those of `run_schedule` and `run_market`.
    """
    check_net(net)
    terms = Terms.of(requirement, payment, shortfall_price_per_mws, model, strict=strict, tau_s=tau_s)
    if requirement.limit is None or requirement.grid_code is requirement:
        raise InputError(
            "A tender needs a guarantee: a Rocof, an InertiaFloor or a limit on a norm. For a GridCode, clear the "
            "worst period with run_market, or each period with run_schedule."
        )
    seconds, tables = (
        positive("time_limit_s", time_limit_s),
        {"in_service": in_service, "p_mw": p_mw, "availability": availability},
    )
    inputs = Inputs(pd.RangeIndex(1), np.ones(1), {}, [])
    if any(table is not None for table in tables.values()):
        inputs = read_inputs(net, tables, Reading(decimal, encoding, columns), period, timezone, dayfirst)
    plan = plan_of(net, terms, inputs)
    with single_threaded_blas():
        groups, study = groups_of(plan, inputs), plan.study
        first = groups[0].formulation
        formulation = TenderFormulation(
            study, requirement, first.criteria, first.shortfall_price, seconds, groups=groups, times=inputs.index
        )
        settled, market = settle(formulation, terms.payment), formulation.market
        periods, posted = formulation.by_period(settled.award), posted_row(market, study.offers.inertial)

    offers, bids, award = study.offers, study.offers.bids, settled.award
    bought = {"inertia_mws": award, "cost": settled.cost, "payment": settled.payments.rows}
    described = {
        "name": offers.name,
        "owner": offers.owners[bids.owner],
        "bus": pd.array(study.model.buses.to_numpy(), dtype="Int64").take(offers.bus, allow_fill=True),
        "capacity_mws": bids.capacity,
        "price_per_mws": bids.price,
    }
    block_bids = net.get("inertia_offer", pd.DataFrame()).filter([*BLOCK_AMOUNTS, *BLOCK_LABELS])
    owners = {column: bids.by_owner(values) for column, values in bought.items()}
    owners |= {"profit": settled.payments.profit, "payment_error": market.errors()}
    drivers = formulation.drivers()
    doubts = formulation.doubts + [UNPROVEN] * (not settled.payments.proven)
    # A note that quotes a size differs from period to period, and is given once.
    notes = {note[:30]: note for group in groups for note in group.formulation.study.event_notes()}
    warn(all_notes := [*study.notes, *inputs.notes, *notes.values(), *doubts])
    return Tender(
        requirement=requirement,
        met=not periods["shortfall_mws"].any(),
        offers=pd.DataFrame(described, offers.index).join(block_bids).assign(**bought).rename_axis("offer"),
        owners=pd.DataFrame(owners, pd.Index(offers.owners, name="owner", dtype=object)).assign(
            pivotal=settled.pivotal
        ),
        periods=periods.assign(binding=periods.index.isin(drivers["time"])),
        drivers=drivers,
        posted=posted,
        run=pd.Series(
            terms.columns() | {"gap": settled.payments.gap, "proven": not doubts, "optimality": market.optimality}
        ),
        notes=all_notes,
        _numbers=study.model.numbers,
    )
