"""What a payment rule gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, ratio
from pp_inertia.market.problem import Market


@dataclass(frozen=True)
class Payments:
    rows: Floats
    """What each row is paid."""
    profit: Floats
    """By owner."""
    gap: float
    """The largest relative gap of any solve behind the payments. A solve that cannot prove a small one raises."""
    proven: bool = True
    """False if the search for core payments was cut short."""

    @classmethod
    def of_profits(cls, market: Market, profit: Floats, gap: float = 0.0, proven: bool = True) -> Payments:
        """A row gets its cost plus its share of its owner's profit."""
        bids = market.bids
        stakes = market.stakes()
        share = ratio(stakes, bids.by_owner(stakes)[bids.owner])
        # A row with no share gets nothing, even of an infinite profit.
        row_profit = np.where(share > 0, profit[bids.owner], 0.0) * share
        rows = bids.cost(market.optimum.award) + row_profit
        return cls(rows, profit, float(np.maximum(gap, market.optimum.gap)), proven)
