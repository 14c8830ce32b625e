"""Clears a formulated market and pays its winners, or explains why that cannot be done."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import ClearingError
from pp_inertia.market.payments import RULES, pay
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.posted import posted
from pp_inertia.market.problem import Market

SHORTFALL_OPTION = "shortfall_price_per_mws (--shortfall-price)"
UNPROVEN = "The search for core payments was cut short: they hold against every coalition found, but are not proven."
SUMMARY_COLUMNS = ("inertia_mws", "cost", "payment", "shortfall_mws", "worst_case")


@dataclass(frozen=True, eq=False)
class Settlement:
    formulation: Formulation
    award: Floats
    cost: Floats
    payments: Payments
    pivotal: Bools
    regulatory: Floats
    regulatory_cost: Floats

    def summary_row(self, award: Floats, cost: Floats, payment: Floats) -> tuple[float, ...]:
        """The SUMMARY_COLUMNS of an allocation."""
        mws = award[self.formulation.study.offers.inertial].sum()
        return *map(float, (mws, cost.sum(), payment.sum())), *self.formulation.judged(award)


def settle(formulation: Formulation, rule: str) -> Settlement:
    market = formulation.market
    require_feasible(formulation)
    pivotal = market.pivotal()
    if RULES[rule].unbounded_if_pivotal and np.isinf(formulation.shortfall_price) and pivotal.any():
        raise ClearingError(_pivotal_message(formulation, pivotal))
    award, regulatory = market.optimum.award, market.regulatory()
    cost, regulatory_cost = market.bids.cost(award), market.bids.divisible().cost(regulatory)
    return Settlement(formulation, award, cost, pay(market, rule), pivotal, regulatory, regulatory_cost)


def require_feasible(formulation: Formulation) -> None:
    market = formulation.market
    if not market.feasible:
        lacks = formulation.lacks(market.bids.capacity, 6)
        if not market.bids.capacity.any():
            finding = "The guarantee cannot be met, and the net has no offers in service"
        elif market.optimality == "local":
            finding = "The guarantee cannot be met by any plan that was found, single sites included"
        else:
            finding = "The guarantee cannot be met, with every offer bought in full"
        raise ClearingError(
            f"{finding}: {lacks}. Add offers there, relax the limit, or let it fall short at a price with "
            f"{SHORTFALL_OPTION}.{_appeal(formulation)}"
        )


def _appeal(formulation: Formulation) -> str:
    if formulation.market.optimality == "global":
        return ""
    return " ".join(
        [
            " This is a search's finding, and no proof: hand in a better plan with candidates (--candidates).",
            *formulation.notes,
        ]
    )


def _pivotal_message(formulation: Formulation, pivotal: Bools) -> str:
    bids, owners = formulation.market.bids, np.flatnonzero(pivotal)
    lines = [
        f"without {formulation.study.offers.owners[owner]!r}, {formulation.lacks(bids.without([owner]).capacity, 2)}"
        for owner in owners[:8]
    ]
    lines += [f"and {len(owners) - 8:,} more owners"] if len(owners) > 8 else []
    finding = "The guarantee depends on pivotal owners, whose VCG payment has no bound"
    if formulation.market.optimality == "local":
        finding = "No plan was found without these owners, so they count as pivotal, and their VCG payment has no bound"
    remedy = f"Add competing offers, relax the limit, or bound the payments with {SHORTFALL_OPTION}."
    return "\n- ".join([f"{finding}:", *lines]) + f"\n{remedy}{_appeal(formulation)}"


def posted_row(market: Market, inertial: Bools) -> pd.Series:
    """All NaN if no price draws enough."""
    price, award = posted(market, inertial)
    figures = {"price_per_mws": price, "inertia_mws": award.sum(), "cost": market.bids.cost(award).sum()}
    return pd.Series(figures | {"payment": price * award.sum()}) + 0 * price
