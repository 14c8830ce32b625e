"""Builds the result tables of a settled market."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.clearing.concave_tables import concave_findings
from pp_inertia.clearing.findings import Findings
from pp_inertia.clearing.settlement import Settlement
from pp_inertia.clearing.simulated_tables import simulated_findings
from pp_inertia.common.arrays import Bools, Floats, sum_by
from pp_inertia.dynamics.effective import Mass
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.results.verdict import REDISPATCH


def market_tables(settled: Settlement) -> tuple[dict[str, pd.DataFrame], Findings]:
    """Every res_* table but the record of the run; and what the constraints found, for that record."""
    formulation = settled.formulation
    study = formulation.study
    centralised, centralised_cost = _centralised(settled)
    nothing = np.zeros(len(settled.award))
    allocations = {
        "none": (nothing, nothing, nothing),
        "regulatory": (settled.regulatory, settled.regulatory_cost, settled.regulatory_cost),
        "centralised": (centralised, centralised_cost, centralised_cost),
    }
    if (alone := formulation.market.redispatch) is not None:
        allocations[REDISPATCH] = (alone, settled.redispatch_cost, settled.redispatch_cost)
    allocations["market"] = (settled.award, settled.cost, settled.payments.rows)
    awards = [award for award, _, _ in allocations.values()]
    findings_of = concave_findings if formulation.constraints.concave else simulated_findings
    findings = findings_of(formulation, awards)
    summary = pd.DataFrame([settled.summary_row(*each) for each in allocations.values()], list(allocations))
    summary = summary.assign(
        **formulation.requirement.summary_columns(study, awards),
        **pd.DataFrame([study.offers.totals(award) for award in awards], summary.index),
        **findings.summary,
    )
    tables = {
        **_offer_tables(settled, centralised),
        "res_inertia_owner": _owner_table(settled),
        "res_inertia_summary": summary,
        "res_inertia_unit": study.model.units.frame(study.model.buses),
        "res_bus_inertia": _bus_table(study, formulation.operated(settled.award).grid, settled.award, findings),
        **findings.tables,
    }
    return tables, findings


def _centralised(settled: Settlement) -> tuple[Floats, Floats]:
    """The award and its cost at the true prices."""
    truthful = settled.formulation.study.offers.truthful()
    if truthful is None:
        return settled.award, settled.cost
    award = settled.formulation.market.rebid(truthful).optimum.award
    return award, truthful.cost(award)


def _offer_tables(settled: Settlement, centralised: Floats) -> dict[str, pd.DataFrame]:
    """Inertia has its prices in the table of buses, and each other product in its own."""
    offers, tables = settled.formulation.study.offers, {}
    for product in offers.products:
        columns: dict[str, Floats | Bools] = {
            product.award: settled.award,
            "cost": settled.cost,
            "payment": settled.payments.rows,
            product.allocation("regulatory"): settled.regulatory,
            "regulatory_cost": settled.regulatory_cost,
            product.allocation("centralised"): centralised,
        }
        if product is not offers.products[0]:
            usable = settled.formulation.study.usable_offers() & offers.in_service
            columns[product.price] = np.where(usable, settled.formulation.market.optimum.price, np.nan)
        if product.hourly and (alone := settled.formulation.market.redispatch) is not None:
            columns[product.allocation(REDISPATCH)] = alone
        for name in ("market", "regulatory", "centralised", REDISPATCH) if product.indivisible else ():
            columns[product.allocation(name)] = columns[product.allocation(name)] > 0
        tables[product.result_table] = pd.DataFrame(columns, offers.index.astype(int))[offers.rows(product)]
    return tables


def owner_columns(settled: Settlement) -> dict[str, Floats]:
    offers = settled.formulation.study.offers
    return {
        **offers.totals_by_owner(settled.award),
        "cost": offers.bids.by_owner(settled.cost),
        "payment": offers.bids.by_owner(settled.payments.rows),
        "profit": settled.payments.profit,
    }


def _owner_table(settled: Settlement) -> pd.DataFrame:
    offers = settled.formulation.study.offers
    table = pd.DataFrame(owner_columns(settled), pd.Index(offers.owners, name="owner", dtype=object))
    table["pivotal"] = settled.pivotal
    if offers.bids.block_bids or settled.payment_error.any():
        table["payment_error"] = settled.payment_error
    return table


def residual_columns(grid: SwingGrid) -> dict[str, Floats]:
    """What each bus has before anything is bought."""
    units, buses = grid.machines, len(grid.point)
    damped = grid.running & grid.live[units.bus]
    return {
        "residual_mws": sum_by(units.bus, units.inertia * grid.spinning, buses),
        "damping_mw_per_hz": sum_by(units.bus, units.damping * damped, buses),
        "effective_before_mws": Mass(grid, np.zeros(buses)).at_buses(),
    }


def _bus_table(study: Study, operated: SwingGrid, award: Floats, findings: Findings) -> pd.DataFrame:
    """`operated` is the grid with the machines that the award starts."""
    grid, placed = study.grid, study.placed(award)
    before = residual_columns(grid)
    columns = {
        "residual_mws": before["residual_mws"],
        "procured_mws": placed,
        "effective_before_mws": before["effective_before_mws"],
        "effective_mws": Mass(operated, placed).at_buses() if award.any() else before["effective_before_mws"],
        "required_mws": findings.required_mws,
        "shortfall_mws": findings.shortfall_mws,
        "damping_mw_per_hz": before["damping_mw_per_hz"],
        "price_per_mws": np.where(grid.live, findings.price_per_mws, np.nan),
    }
    return pd.DataFrame(columns, index=study.model.buses.copy())
