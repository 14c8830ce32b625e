"""Each winner gets its accepted bids."""

import numpy as np

from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Market


def pay(market: Market, deadline: float) -> Payments:
    return Payments.of_profits(market, np.zeros(market.bids.owners))
