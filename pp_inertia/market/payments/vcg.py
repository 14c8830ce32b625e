"""The Vickrey-Clarke-Groves payment (16): an owner's accepted bids, plus what the optimum would rise by without it.

    payment_k = bid_k(μ*) + (optimum without k − optimum)

The rise is the owner's profit. It is infinite for an owner without whom a guarantee cannot be met.
"""

from collections.abc import Callable, Iterable

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.common.workers import progress
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Market


def pay(market: Market, deadline: float) -> Payments:
    return Payments.of_profits(market, *market.contributions())


def by_clearing_again(market: Market, each: Callable[..., Iterable[tuple[float, float]]] = map) -> tuple[Floats, float]:
    """Each owner's rise, and the largest gap of the solves behind them. `each` is map, or a pool's."""
    winners = market.winners
    profit = np.zeros(market.bids.owners)
    gaps = [0.0]
    optima = each(lambda owner: market.rebid(market.bids.without([owner])).value(), winners)  # (15)
    for owner, (without, gap) in zip(winners, progress(optima, len(winners), "payments"), strict=True):
        profit[owner] = max(without - market.optimum.objective, 0.0)
        gaps.append(gap)
    return profit, float(np.max(gaps))
