"""The plans between the least inertia and the least response that meet a grid code.

Each is the optimum at another price of response. A further price is the slope between two neighbouring plans, which
finds the plan that lies furthest below their chord.
"""

from dataclasses import replace

import numpy as np

from pp_inertia.clearing.open_market import OpenMarket
from pp_inertia.common.arrays import Floats

DEARER = 300.0
"""The last plan's price of response over the first one's. At more, inertia would only put a deep nadir off."""
FURTHER_PLANS = 3
TOLERANCE = 3e-3
"""The part of its cost that the search for a plan may leave unsaved."""
DISTINCT = 0.01
"""A plan counts if it lies between its neighbours by this part of their distance."""


def frontier(market: OpenMarket) -> list[Floats]:
    """Return the awards of each plan, in the order of rising inertia. All are simulated in every case."""
    local, inertial = market.local, market.offers.inertial

    first = local.optimum.award

    def optimum(price_per_mw: float) -> Floats:
        bids = replace(local.bids, price=np.where(inertial, 1.0, price_per_mw))
        return replace(local, bids=bids, tolerance=TOLERANCE).optimum.award

    if not first[~inertial].any():
        return [first]
    last = optimum(DEARER * local.bids.price[~inertial].max())
    if last[~inertial].sum() > (1 - DISTINCT) * first[~inertial].sum():
        return [first]
    plans = [first, last]
    gaps = [(first, last)]
    while gaps and len(plans) < 2 + FURTHER_PLANS:
        low, high = gaps.pop(0)
        more_mws, less_mw = (high - low)[inertial].sum(), (low - high)[~inertial].sum()
        if more_mws <= 0:
            continue
        plan = optimum(more_mws / less_mw)
        if DISTINCT < (low - plan)[~inertial].sum() / less_mw < 1 - DISTINCT:
            plans.append(plan)
            gaps += [(low, plan), (plan, high)]
    return sorted(plans, key=lambda plan: -plan[~inertial].sum())
