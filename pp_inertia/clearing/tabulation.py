"""Builds the result tables of a settled market."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import STIFF, event_names
from pp_inertia.clearing.code_market import CodeFormulation
from pp_inertia.clearing.code_tables import code_tables
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.settlement import SUMMARY_COLUMNS, Settlement
from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.dynamics.effective import Mass
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.market.guarantee import shortfall
from pp_inertia.results.read import FLOORS

BINDING = 1e-7
"""An event whose inertia is within this fraction of its need binds."""


def market_tables(settled: Settlement) -> dict[str, pd.DataFrame]:
    """Every res_* table but the record of the run."""
    formulation, offers = settled.formulation, settled.formulation.study.offers
    bids, award, payments = offers.bids, settled.award, settled.payments
    central, central_cost = award, settled.cost
    if truthful := offers.truthful():
        central = formulation.market.rebid(truthful).optimum.award
        central_cost = truthful.cost(central)
    nothing = np.zeros(len(bids))
    summary = {
        "none": settled.summary_row(nothing, nothing, nothing),
        "regulatory": settled.summary_row(settled.regulatory, settled.regulatory_cost, settled.regulatory_cost),
        "centralised": settled.summary_row(central, central_cost, central_cost),
        "market": settled.summary_row(award, settled.cost, payments.rows),
    }
    more = formulation.requirement.summary_columns(formulation.study, [nothing, settled.regulatory, central, award])
    by_offer = {"inertia_mws": award, "cost": settled.cost, "payment": payments.rows}
    by_owner = {
        column: bids.by_owner(values)
        for column, values in (by_offer | {"inertia_mws": award * offers.inertial}).items()
    }
    by_offer |= {
        "regulatory_mws": settled.regulatory,
        "regulatory_cost": settled.regulatory_cost,
        "centralised_mws": central,
    }
    tables = {
        "res_inertia_offer": pd.DataFrame(by_offer, index=offers.index.astype(int)),
        "res_inertia_owner": pd.DataFrame(
            {**by_owner, "profit": payments.profit, "pivotal": settled.pivotal}
            | ({"payment_error": formulation.market.errors()} if bids.block_bids else {}),
            index=pd.Index(offers.owners, name="owner", dtype=object),
        ),
        "res_inertia_summary": pd.DataFrame(summary.values(), index=list(summary), columns=SUMMARY_COLUMNS).assign(
            **more
        ),
        "res_inertia_unit": formulation.study.model.units.frame(formulation.study.model.buses),
    }
    if isinstance(formulation, CodeFormulation):
        buses = _bus_table(formulation, award, np.nan, 0.0, 0.0)
        return code_tables(
            formulation, tables | {"res_bus_inertia": buses}, [nothing, settled.regulatory, central, award]
        )
    buses = _bus_table(formulation, award, *_demands(formulation, award))
    tables |= {} if formulation.criteria.names is None else {FLOORS: _floor_table(formulation, award)}
    return tables | {"res_bus_inertia": buses, "res_inertia_event": event_table(formulation, award)}


def residual_columns(grid: SwingGrid) -> dict[str, Floats]:
    """What each bus has before anything is bought."""
    units, buses = grid.machines, len(grid.point)
    return {
        "residual_mws": sum_by(units.bus, units.inertia * grid.spinning, buses),
        "damping_mw_per_hz": sum_by(units.bus, units.damping * (grid.running & grid.live[units.bus]), buses),
        "effective_before_mws": Mass(grid, np.zeros(buses)).at_buses(),
    }


def _demands(formulation: Formulation, award: Floats) -> tuple[Floats, Floats, Floats]:
    """By bus: the requirement, the shortfall and the price."""
    study, market, criteria = formulation.study, formulation.market, formulation.criteria
    grid, placed, target = study.grid, study.placed(award), market.optimum.target
    mass = Mass(grid, placed)
    need = formulation.by_criterion(target) if formulation.requirement.limit is None else formulation.need
    held = (criteria.bus >= 0) & (formulation.constraint >= 0) & (criteria.names is None)
    required = np.full(grid.branches.points, np.nan)
    np.fmax.at(required, grid.point[criteria.bus[held]], need[held])
    # Each constraint's shortfall stands at one bus, so that the column adds up to the summary's.
    at, short = criteria.bus[formulation.leading], shortfall(target, market.inertia(award))
    price = formulation.prices(mass)
    return required[grid.point], sum_by(at[at >= 0], short[at >= 0], len(placed)), price


def _bus_table(
    formulation: Formulation, award: Floats, required: Floats | float, short: Floats | float, price: Floats | float
) -> pd.DataFrame:
    study, grid = formulation.study, formulation.study.grid
    before, placed = residual_columns(grid), study.placed(award)
    columns = {
        "residual_mws": before["residual_mws"],
        "procured_mws": placed,
        "effective_before_mws": before["effective_before_mws"],
        "effective_mws": Mass(grid, placed).at_buses() if placed.any() else before["effective_before_mws"],
        "required_mws": required,
        "shortfall_mws": short,
        "damping_mw_per_hz": before["damping_mw_per_hz"],
        "price_per_mws": np.where(grid.live, price, np.nan),
    }
    return pd.DataFrame(columns, index=study.model.buses.copy())


def _floor_table(formulation: Formulation, award: Floats) -> pd.DataFrame:
    before, after = (formulation.by_criterion(formulation.market.inertia(each)) for each in (0 * award, award))
    columns = {"required_mws": formulation.need, "inertia_before_mws": before, "inertia_after_mws": after}
    price = formulation.prices(Mass(formulation.study.grid, formulation.study.placed(award)))[formulation.criteria.bus]
    return pd.DataFrame(
        {
            "name": formulation.criteria.names,
            **columns,
            "shortfall_mws": shortfall(formulation.need, after),
            "price_per_mws": price,
        }
    )


def event_table(formulation: Formulation, award: Floats) -> pd.DataFrame:
    """Empty unless the requirement is on RoCoF."""
    study, events = formulation.study, formulation.study.events
    if events is None:
        return pd.DataFrame(columns=list(_EVENT_TYPES), index=pd.Index([], dtype=int)).astype(_EVENT_TYPES)
    applies, need = formulation.criteria.applies, formulation.need
    before, after = (formulation.market.inertia(allocation) for allocation in (np.zeros(len(award)), award))
    inertia = formulation.by_criterion(after)
    stiff = applies & (formulation.constraint < 0) & (need > 0)
    assert study.left_out is not None
    # Whole plants overshoot, so there an event binds if it does in the divisible market.
    drives = (
        np.append(formulation.market.optimum.multiplier > 0, False)[formulation.constraint]
        if study.offers.bids.block_bids and award.any()
        else False
    )
    columns = {
        "name": event_names(events),
        "bus": study.model.buses.to_numpy()[events.bus],
        "et": events.et,
        "element": events.element,
        "p_mw": events.p_mw,
        "required_mws": np.where(applies, need, np.nan),
        "inertia_before_mws": np.where(applies & (need > 0), formulation.by_criterion(before), np.nan),
        "inertia_after_mws": np.where(applies & (need > 0), inertia, np.nan),
        "rocof_before_hz_per_s": formulation.performance(before),
        "rocof_after_hz_per_s": formulation.performance(after),
        "shortfall_mws": shortfall(need + formulation.lost, inertia + formulation.lost),
        "binding": (inertia <= need * (1 + BINDING)) | drives,
        "note": np.where(stiff, np.array(STIFF, dtype=object), study.left_out),
    }
    return pd.DataFrame(columns, index=events.index).astype(_EVENT_TYPES)


_EVENT_TYPES = {
    "name": object,
    "bus": int,
    "et": object,
    **dict.fromkeys(["element", "p_mw", "required_mws", "inertia_before_mws", "inertia_after_mws"], float),
    **dict.fromkeys(["rocof_before_hz_per_s", "rocof_after_hz_per_s", "shortfall_mws"], float),
    "binding": bool,
    "note": object,
}
