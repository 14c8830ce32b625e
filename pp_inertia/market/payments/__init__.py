"""The payment rules. All pay for the same, efficient allocation."""

import time
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, ratio
from pp_inertia.market.payments.core import core_profits
from pp_inertia.market.payments.vcg import vcg_profits
from pp_inertia.market.problem import Market

RULES = ("vcg", "core", "nodal", "pay_as_bid")
CORE_SECONDS = 120.0


@dataclass(frozen=True)
class Payments:
    rows: Floats
    profit: Floats
    """By owner."""
    gap: float
    """The largest relative gap of any solve behind the payments."""
    proven: bool = True
    """False if the search for core payments was cut short."""


def pay(market: Market, rule: str, seconds: float = CORE_SECONDS) -> Payments:
    """`seconds` limits the search for core payments."""
    bids, optimum = market.bids, market.optimum
    cost = bids.cost(optimum.award)
    if rule == "pay_as_bid":
        return Payments(cost, np.zeros(bids.owners), optimum.gap)
    if rule == "nodal":
        margin = np.maximum(optimum.price * optimum.award - cost, 0.0)  # never negative but for rounding
        return Payments(cost + margin, bids.by_owner(margin), optimum.gap)
    profit, gap = vcg_profits(market)
    proven = True
    if rule == "core" and np.isinf(profit).any():
        profit = np.where(np.isinf(profit), np.inf, np.nan)  # no greatest total exists
    elif rule == "core":
        profit, proven = core_profits(market, profit, time.monotonic() + seconds)
    # A row gets its cost plus its share, by award, of its owner's profit.
    share = ratio(optimum.award, bids.by_owner(optimum.award)[bids.owner])
    rows = cost + np.multiply(profit[bids.owner], share, out=np.zeros(len(bids)), where=share > 0)
    return Payments(rows, profit, float(np.maximum(gap, optimum.gap)), proven)
