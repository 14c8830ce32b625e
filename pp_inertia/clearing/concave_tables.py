"""What a result says of concave constraints: the inertia that each bus, floor and event needs and has."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import STIFF
from pp_inertia.clearing.findings import Findings, event_columns
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.constraints.concave import ConcaveConstraints
from pp_inertia.dynamics.effective import Mass
from pp_inertia.market.guarantee import shortfall
from pp_inertia.results.read import EVENT_TYPES, FLOORS, no_events

BINDING = 1e-7
"""An event whose inertia is within this fraction of its need binds."""


def concave_findings(formulation: Formulation, awards: list[Floats]) -> Findings:
    """`awards` are those of the summary's rows, the market's last."""
    constraints, market, award = formulation.constraints, formulation.market, awards[-1]
    assert isinstance(constraints, ConcaveConstraints)
    study, criteria = formulation.study, constraints.criteria
    grid, target = study.grid, market.optimum.target
    need = constraints.by_criterion(target) if constraints.limit is None else constraints.need
    held = (criteria.bus >= 0) & (constraints.constraint >= 0) & (criteria.names is None)
    required = np.full(grid.branches.points, np.nan)
    np.fmax.at(required, grid.point[criteria.bus[held]], need[held])

    # Each constraint's shortfall stands at one bus, so that the column adds up to the summary's.
    bus = criteria.bus[constraints.leading]
    short = shortfall(target, market.inertia(award))
    short_by_bus = sum_by(bus[bus >= 0], short[bus >= 0], len(grid.point))

    price = constraints.prices(Mass(grid, study.placed(award)), market.optimum)
    tables = {"res_inertia_event": event_table(formulation, award)}
    if criteria.names is not None:
        before, after = (constraints.by_criterion(market.inertia(each)) for each in (awards[0], award))
        floors = {
            "name": criteria.names,
            "required_mws": need,
            "inertia_before_mws": before,
            "inertia_after_mws": after,
            "shortfall_mws": shortfall(need, after),
            "price_per_mws": price[criteria.bus],
        }
        tables[FLOORS] = pd.DataFrame(floors)
    return Findings(required[grid.point], short_by_bus, price, tables)


def event_table(formulation: Formulation, award: Floats) -> pd.DataFrame:
    """Empty unless the requirement has events."""
    study, constraints = formulation.study, formulation.constraints
    assert isinstance(constraints, ConcaveConstraints)
    events = study.events
    if events is None:
        return no_events()
    assert study.left_out is not None
    applies, need = constraints.criteria.applies, constraints.need
    before = formulation.market.inertia(np.zeros(len(award)))
    after = formulation.market.inertia(award)
    inertia = constraints.by_criterion(after)
    demanding = applies & (need > 0)
    binding = inertia <= need * (1 + BINDING)
    if study.offers.bids.block_bids and award.any():
        # Whole plants overshoot, so there an event binds if it does in the divisible market.
        binding |= np.append(formulation.binding(), False)[constraints.constraint]
    columns = {
        **event_columns(events, study.model.buses),
        "required_mws": np.where(applies, need, np.nan),
        "inertia_before_mws": np.where(demanding, constraints.by_criterion(before), np.nan),
        "inertia_after_mws": np.where(demanding, inertia, np.nan),
        "rocof_before_hz_per_s": constraints.performance(before),
        "rocof_after_hz_per_s": constraints.performance(after),
        "shortfall_mws": shortfall(need + constraints.lost, inertia + constraints.lost),
        "binding": binding,
        "note": np.where(demanding & (constraints.constraint < 0), np.array(STIFF, dtype=object), study.left_out),
    }
    return pd.DataFrame(columns, index=events.index).astype(EVENT_TYPES)
