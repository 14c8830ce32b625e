"""Clears single periods. This is the work that goes to other processes and machines."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.adapter.study import Study
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.clearing.settlement import SUMMARY_COLUMNS, Settlement, clear
from pp_inertia.common.arrays import Floats
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.errors import ClearingError, InertiaError, InputError
from pp_inertia.market.islands import Islands
from pp_inertia.market.problem import Market
from pp_inertia.market.solvers.exact.floors import FloorMarket, solve_together
from pp_inertia.periods.operating_points import OperatingPoints, Row
from pp_inertia.results.record import Terms

PERIOD_COLUMNS = (
    *SUMMARY_COLUMNS,
    "regulatory_mws",
    "regulatory_cost",
    "residual_mws",
    "shortfall_before_mws",
    "worst_case_before",
    "gap",
    "regulatory_shortfall_mws",
)
OFFER_COLUMNS = ("inertia_mws", "cost", "payment", "price_per_mws", "regulatory_mws", "regulatory_cost", "pivotal")
MONEY = ("cost", "payment", "regulatory_cost")
FLOORS_AT_ONCE = 128
"""Floors on a system or zone are so small that the periods are best solved many at a time. More take more memory."""


@dataclass(frozen=True)
class Cleared:
    """One period, with money per hour."""

    status: str
    note: str
    figures: Floats
    """PERIOD_COLUMNS."""
    offers: Floats
    """OFFER_COLUMNS by offers."""
    stability_cost: float = np.nan
    set_aside: str = ""
    """The names of the events that are set aside and not met."""
    redispatch_cost: float = np.nan
    """It is blank if operating measures alone cannot meet the code."""


@dataclass(frozen=True, eq=False)
class PeriodMarkets:
    """Clears a market in each period."""

    points: OperatingPoints

    @property
    def study(self) -> Study:
        return self.points.study

    @property
    def terms(self) -> Terms:
        return self.points.terms

    def clear(self, rows: dict[str, Floats]) -> list[Cleared]:
        """`rows` holds some periods of each table."""
        periods = [dict(zip(rows, row, strict=True)) for row in zip(*rows.values(), strict=True)]
        at_once = 1 if self.study.area is None or self.study.offers.bids.block_bids else FLOORS_AT_ONCE
        cleared, last = list[Cleared](), None
        with single_threaded_blas():
            for first in range(0, len(periods), at_once):
                formulations = [self._formulated(row) for row in periods[first : first + at_once]]
                markets = _markets(formulations)
                if at_once > 1:
                    _solve_floors(markets)
                elif markets:
                    markets[0].start_from(last)
                    last = markets[0]
                cleared += [self._cleared(formulation) for formulation in formulations]
        return cleared

    def _formulated(self, row: Row) -> Formulation | InertiaError:
        try:
            study = self.points.study_of(row)
            if "capacity_mws" in row or "price_per_mws" in row:
                bids = study.offers.bids
                capacity = self.points.set(row, "capacity_mws", bids.capacity) * study.offers.in_service
                bids = replace(bids, capacity=capacity, price=self.points.set(row, "price_per_mws", bids.price))
                study = replace(study, offers=replace(study.offers, bids=bids))
            return formulate(study, self.terms.requirement, self.terms.shortfall_price)
        except InertiaError as error:
            return error

    def _cleared(self, formulation: Formulation | InertiaError) -> Cleared:
        figures = dict.fromkeys(PERIOD_COLUMNS, np.nan)
        if isinstance(formulation, InertiaError):
            return self._failure(formulation, "invalid", [], figures)
        notes, status = self.points.notes_of(formulation.study), "infeasible"
        try:
            market = formulation.market
            figures |= _unaided(formulation)
            if market.feasible:
                status = "pivotal"
            else:
                figures["shortfall_mws"] = market.missing(market.bids.capacity).sum()
            settled = clear(formulation, self.terms.payment)
        except InertiaError as error:
            return self._failure(error, status, notes, figures, formulation.study.suspects)
        figures |= settled.summary_row(settled.award, settled.cost, settled.payments.rows)
        figures["regulatory_mws"] = settled.regulatory[formulation.study.offers.inertial].sum()
        figures["regulatory_cost"] = settled.regulatory_cost.sum()
        figures["regulatory_shortfall_mws"] = _regulatory_shortfall(settled)
        figures["gap"] = settled.proof["gap"]
        notes += formulation.advice(settled.award) + settled.doubts
        cleared = Cleared("cleared", " ".join(notes), np.array(list(figures.values())), _by_offer(settled))
        set_aside = "; ".join(formulation.unmet_aside(settled.award))
        cleared = replace(cleared, stability_cost=formulation.stability_cost(), set_aside=set_aside)
        return replace(cleared, redispatch_cost=float(settled.redispatch_cost.sum()))

    def _failure(
        self,
        error: InertiaError,
        status: str,
        notes: list[str],
        figures: dict[str, float],
        suspects: Sequence[str] = (),
    ) -> Cleared:
        """`status` is what a ClearingError means here. What is wrong with the operating point comes first."""
        if not isinstance(error, ClearingError):
            status = "invalid" if isinstance(error, InputError) else "failed"
        offers = np.full((len(OFFER_COLUMNS), len(self.study.offers.bids)), np.nan)
        note = " ".join(dict.fromkeys([*suspects, str(error), *notes]))
        return Cleared(status, note, np.array(list(figures.values())), offers)


def _markets(formulations: list[Formulation | InertiaError]) -> list[Market]:
    """Those that can be set up. The clearing meets the others' errors again, and reports them."""
    markets = []
    for formulation in formulations:
        if isinstance(formulation, Formulation):
            with suppress(InertiaError):
                markets.append(formulation.market)
    return markets


def _solve_floors(markets: list[Market]) -> None:
    submarkets = [each for market in markets if isinstance(market, Islands) for _, each in market.parts]
    floors = [each for each in submarkets if isinstance(each, FloorMarket) and each.feasible]
    if floors:
        solve_together(floors)


def _unaided(formulation: Formulation) -> dict[str, float]:
    grid, market = formulation.study.grid, formulation.market
    nothing = np.zeros(len(market.bids))
    missing_mws = 0.0 if formulation.requirement.limit is None else market.missing(nothing).sum()
    return {
        "residual_mws": float(grid.machines.inertia @ grid.spinning),
        "worst_case_before": formulation.worst_with(nothing),
        "shortfall_before_mws": missing_mws + formulation.uncharged(nothing),
    }


def _regulatory_shortfall(settled: Settlement) -> float:
    """Return what the regulatory rule lacks, apart from the events that are set aside."""
    formulation, award = settled.formulation, settled.regulatory
    capacity = formulation.market.bids.capacity
    takes_all = (award >= capacity)[capacity > 0].any() or formulation.requirement.simulated or not award.any()
    return formulation.shortfall(award) - formulation.uncharged(award) if takes_all else 0.0


def _by_offer(settled: Settlement) -> Floats:
    """The OFFER_COLUMNS."""
    market = settled.formulation.market
    price = np.where(market.bids.capacity > 0, market.optimum.price, np.nan)
    paid, pivotal = settled.payments.rows, settled.pivotal[market.bids.owner]
    return np.array([settled.award, settled.cost, paid, price, settled.regulatory, settled.regulatory_cost, pivotal])
