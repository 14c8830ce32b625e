"""Clears a formulated market and pays its winners, or explains why that cannot be done."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.open_market import what_would_meet
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import ClearingError, SolverError
from pp_inertia.market.payments import RULES
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.posted import posted
from pp_inertia.market.problem import Market

SHORTFALL_OPTION = "shortfall_price_per_mws (--shortfall-price)"
UNPROVEN = "The search for core payments was cut short: they hold against every coalition found, but are not proven."
APPEAL = "This is a search's finding, and no proof: hand in a better plan with candidates (--candidates)."
SUMMARY_COLUMNS = ("inertia_mws", "cost", "payment", "shortfall_mws", "worst_case")
NAMED_OWNERS = 8
"""A message names at most so many pivotal owners."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """Awards and costs are by offer."""

    formulation: Formulation
    award: Floats
    cost: Floats
    payments: Payments
    pivotal: Bools
    """By owner."""

    @cached_property
    def regulatory(self) -> Floats:
        return self.formulation.market.regulatory()

    @property
    def regulatory_cost(self) -> Floats:
        return self.formulation.market.bids.divisible().cost(self.regulatory)

    @cached_property
    def redispatch_cost(self) -> Floats:
        """By offer, that of the plan with operating measures alone. It is blank unless that meets the requirement."""
        formulation = self.formulation
        alone = formulation.market.redispatch
        if alone is None or formulation.shortfall(alone) > formulation.uncharged(alone):
            return np.full(len(self.cost), np.nan)
        return formulation.market.bids.cost(alone)

    @property
    def doubts(self) -> list[str]:
        """Why the payments are not proven."""
        doubts = self.formulation.doubts
        return doubts if self.payments.proven else [*doubts, UNPROVEN]

    @property
    def proof(self) -> dict[str, Any]:
        """The columns of a run that say how far its result is proven."""
        market = self.formulation.market
        proof: dict[str, Any] = {
            "gap": float(self.payments.gap),
            "proven": not self.doubts,
            "optimality": market.optimality,
        }
        if self.formulation.requirement.simulated:
            proof["provisional"] = market.out_of_time or not self.payments.proven
            proof["gap"] = np.nan if self.doubts else proof["gap"]
        return proof

    @property
    def payment_error(self) -> Floats:
        """How far each owner's payment may be from the exact one. It is blank where nothing bounds that."""
        errors = self.formulation.market.errors()
        return errors * np.nan if self.formulation.requirement.simulated and self.doubts else errors

    def summary_row(self, award: Floats, cost: Floats, payment: Floats) -> dict[str, float]:
        """The SUMMARY_COLUMNS of an allocation."""
        formulation = self.formulation
        return {
            "inertia_mws": float(award[formulation.study.offers.inertial].sum()),
            "cost": float(cost.sum()),
            "payment": float(payment.sum()),
            "shortfall_mws": formulation.shortfall(award),
            "worst_case": formulation.worst_with(award),
        }


def clear(formulation: Formulation, rule: str) -> Settlement:
    """The one way from offers to payments, for a market, each period of a schedule, and a tender."""
    market = formulation.market
    require_feasible(formulation)
    pivotal = market.pivotal()
    if RULES[rule].unbounded_if_pivotal and np.isinf(formulation.shortfall_price) and pivotal.any():
        raise ClearingError(_pivotal_message(formulation, pivotal))
    award = market.optimum.award
    return Settlement(formulation, award, market.bids.cost(award), formulation.pay(rule), pivotal)


def require_feasible(formulation: Formulation) -> None:
    market = formulation.market
    if market.feasible:
        return
    if not market.bids.capacity.any():
        finding = "The guarantee cannot be met, and the net has no offers in service"
    elif market.optimality == "local":
        finding = "The guarantee cannot be met by any plan that was found"
    else:
        finding = "The guarantee cannot be met, with every offer bought in full"
    remedy = f"Add offers there, relax the limit, or let it fall short at a price with {SHORTFALL_OPTION}."
    lacks = formulation.lacks(market.bids.capacity, 6)
    more = []
    if formulation.requirement.simulated:
        with suppress(SolverError):  # Time may run out, and the refusal still stands.
            more = what_would_meet(formulation)
    raise ClearingError(" ".join([f"{finding}: {lacks}.", *more, remedy, *_appeal(formulation)]))


def _appeal(formulation: Formulation) -> list[str]:
    if formulation.market.optimality == "global":
        return []
    return [APPEAL, *formulation.notes]


def _pivotal_message(formulation: Formulation, pivotal: Bools) -> str:
    bids, labels = formulation.market.bids, formulation.study.offers.owners
    owners = np.flatnonzero(pivotal).tolist()
    lines = [
        f"without {labels[owner]!r}, {formulation.lacks(bids.without([owner]).capacity, 2)}"
        for owner in owners[:NAMED_OWNERS]
    ]
    if len(owners) > NAMED_OWNERS:
        lines.append(f"and {len(owners) - NAMED_OWNERS:,} more owners")
    finding = "The guarantee depends on pivotal owners, whose VCG payment has no bound"
    if formulation.market.optimality == "local":
        finding = "No plan was found without these owners, so they count as pivotal, and their VCG payment has no bound"
    remedy = f"Add competing offers, relax the limit, or bound the payments with {SHORTFALL_OPTION}."
    if formulation.buys_stability:
        remedy += " To buy for frequency alone, use buy_stability=False (--no-buy-stability)."
    return "\n- ".join([f"{finding}:", *lines]) + "\n" + " ".join([remedy, *_appeal(formulation)])


def posted_row(market: Market, inertial: Bools) -> pd.Series:
    """All NaN if no price draws enough."""
    price, award = posted(market, inertial)
    figures = {
        "price_per_mws": price,
        "inertia_mws": award.sum(),
        "cost": market.bids.cost(award).sum(),
        "payment": price * award.sum(),
    }
    return pd.Series(np.nan, list(figures)) if np.isnan(price) else pd.Series(figures)
