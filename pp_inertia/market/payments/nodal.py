"""Each award is paid the price at its bus."""

import numpy as np

from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Market


def pay(market: Market, deadline: float) -> Payments:
    optimum = market.optimum
    cost = market.bids.cost(optimum.award)
    margin = np.maximum(optimum.price * optimum.award - cost, 0.0)  # never negative but for rounding
    return Payments(cost + margin, market.bids.by_owner(margin), optimum.gap)
