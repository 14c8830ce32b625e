"""Clears single periods. This is the work that goes to other processes and machines."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pp_inertia.adapter.study import Study
from pp_inertia.clearing.formulate import formulate
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.settlement import SUMMARY_COLUMNS, UNPROVEN, settle
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import ClearingError, InertiaError, InputError
from pp_inertia.market.problem import Market
from pp_inertia.market.solvers.exact.floors import FloorMarket, solve_together
from pp_inertia.results.record import Terms

PERIOD_COLUMNS = (
    *SUMMARY_COLUMNS,
    "regulatory_mws",
    "regulatory_cost",
    "residual_mws",
    "shortfall_before_mws",
    "worst_case_before",
    "gap",
)
OFFER_COLUMNS = ("inertia_mws", "cost", "payment", "price_per_mws", "regulatory_mws", "regulatory_cost", "pivotal")
MONEY = ("cost", "payment", "regulatory_cost")


@dataclass(frozen=True)
class Cleared:
    """One period, with money per hour."""

    status: str
    note: str
    figures: Floats
    """PERIOD_COLUMNS."""
    offers: Floats
    """OFFER_COLUMNS by offers."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What all periods share. The study's grid has every unit that ever runs, so its reduction serves them all."""

    study: Study
    terms: Terms
    targets: dict[str, Ints]
    """For each table over time, the unit or offer that each column sets."""
    grids: list[SwingGrid] = field(default_factory=list, kw_only=True)
    """The last period's, which the next often shares."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"grids": []}

    def clear(self, rows: dict[str, Floats]) -> list[Cleared]:
        """`rows` holds some periods of each table."""
        periods, cleared = [dict(zip(rows, row, strict=True)) for row in zip(*rows.values(), strict=True)], []
        # Floors on a system or zone are so small that they are best solved many at a time.
        block = 1 if self.study.area is None or self.study.offers.bids.block_bids else 128
        last: Market | None = None
        with single_threaded_blas():
            for first in range(0, len(periods), block):
                formulations = [self.attempt(row) for row in periods[first : first + block]]
                if block == 1 and isinstance(now := formulations[0], Formulation) and not self.study.full:
                    with suppress(InertiaError):  # which `_clear` meets again, and reports
                        now.market.start_from(last)
                        last = now.market
                markets = [
                    part.market for f in formulations if block > 1 and isinstance(f, Formulation) for part in f.parts
                ]
                if floors := [market for market in markets if isinstance(market, FloorMarket) and market.feasible]:
                    solve_together(floors)
                cleared += [self._clear(formulation) for formulation in formulations]
        return cleared

    def attempt(self, row: dict[str, Floats]) -> Formulation | InertiaError:
        try:
            return self._formulate(row)
        except InertiaError as error:
            return error

    def set(self, row: dict[str, Floats], kind: str, standing: Floats | Bools, factor: Floats | float = 1.0) -> Floats:
        values = standing.astype(float)
        if kind in row:
            values[self.targets[kind]] = row[kind] * factor
        return values

    def _formulate(self, row: dict[str, Floats]) -> Formulation:
        study, units = self.study, self.study.model.units
        running = (self.set(row, "in_service", study.grid.running) > 0) & study.grid.running
        same = [grid for grid in self.grids if np.array_equal(grid.running, running)]
        self.grids[:] = [grid := same[0] if same else study.grid.with_running(running)]
        if not grid.live.any():
            raise InputError("No unit in service has inertia or droop, so the grid has no source.")
        dispatched, known = self.targets.get("p_mw", np.arange(0)), np.zeros(len(units.p_mw), dtype=bool)
        known[dispatched] = True
        study = study.operated(grid, self.set(row, "p_mw", units.p_mw, units.p_factor[dispatched]), known)
        return self._with_bids(study, row)

    def _with_bids(self, study: Study, row: dict[str, Floats]) -> Formulation:
        bids = study.offers.bids
        if "capacity_mws" in row or "price_per_mws" in row:
            capacity = self.set(row, "capacity_mws", bids.capacity) * study.offers.in_service
            bids = replace(bids, capacity=capacity, price=self.set(row, "price_per_mws", bids.price))
            study = replace(study, offers=replace(study.offers, bids=bids))
        return formulate(study, self.terms.requirement, self.terms.shortfall_price)

    def _clear(self, formulation: Formulation | InertiaError) -> Cleared:
        figures = dict.fromkeys(PERIOD_COLUMNS, np.nan)
        offers = np.full((len(OFFER_COLUMNS), len(self.study.offers.bids)), np.nan)
        status, notes = "invalid", []
        try:
            if isinstance(formulation, InertiaError):
                raise formulation
            study, status = formulation.study, "infeasible"
            notes = (
                [note for note in study.notes if note not in self.study.notes] if study.full else study.event_notes()
            )
            market = formulation.market
            nothing = np.zeros(len(market.bids))
            figures["residual_mws"] = float(study.grid.machines.inertia @ study.grid.spinning)
            figures["worst_case_before"] = formulation.worst_with(nothing)
            figures["shortfall_before_mws"] = (
                0.0 if self.terms.requirement.limit is None else market.missing(nothing).sum()
            )
            if market.feasible:
                status = "pivotal"
            else:
                figures["shortfall_mws"] = market.missing(market.bids.capacity).sum()
            settled = settle(formulation, self.terms.payment)
        except InertiaError as error:
            status = (
                status if isinstance(error, ClearingError) else "invalid" if isinstance(error, InputError) else "failed"
            )
            return Cleared(status, " ".join([str(error), *notes]), np.array(list(figures.values())), offers)
        paid, bids = settled.payments, market.bids
        figures.update(zip(SUMMARY_COLUMNS, settled.summary_row(settled.award, settled.cost, paid.rows), strict=True))
        figures.update(
            regulatory_mws=settled.regulatory[study.offers.inertial].sum(),
            regulatory_cost=settled.regulatory_cost.sum(),
            gap=paid.gap,
        )
        price = np.where(bids.capacity > 0, market.optimum.price, np.nan)
        offers[:] = (
            settled.award,
            settled.cost,
            paid.rows,
            price,
            settled.regulatory,
            settled.regulatory_cost,
            settled.pivotal[bids.owner],
        )
        return Cleared(
            "cleared",
            " ".join(notes + formulation.doubts + [UNPROVEN] * (not paid.proven)),
            np.array(list(figures.values())),
            offers,
        )
