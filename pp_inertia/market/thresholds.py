"""The price below which a losing offer would have won something, while all other bids stay as they are.

    threshold = max over amounts q of (optimum − cost of the best plan in which the offer gives q for nothing) / q

In a convex market the maximum is at the first unit, so the threshold is the marginal value at the offer's site. Where
an offer may be worth more in bulk, the market is cleared again, and each win raises the threshold. That is
Dinkelbach's method.
"""

from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.market.problem import Market

STEP = 1.02
"""An offer that loses at this multiple of the threshold so far ends its search."""
MOST_SEARCHED = 200
"""The market is cleared again for at most so many offers, the cheapest first."""
NEGLIGIBLE = 1e-6
"""A threshold below this part of the highest marginal value is the solver's rounding."""


def thresholds(market: Market) -> Floats:
    """Return each loser's threshold, which is 0 if no price would do. It is NaN for winners, and if it is not known."""
    bids, optimum = market.bids, market.optimum
    lost = (optimum.award == 0) & (bids.capacity > 0)
    value = np.nan_to_num(optimum.price)
    threshold = np.where(lost & (value > NEGLIGIBLE * value.max(initial=0.0)), value, 0.0)
    threshold[market.tied_rows] = 0.0
    rows = np.flatnonzero(lost & market.worth_more_in_bulk(STEP * threshold))
    rows = rows[np.argsort(bids.price[rows], kind="stable")]
    threshold[rows[MOST_SEARCHED:]] = np.nan
    pending = rows[:MOST_SEARCHED].tolist()
    while pending:
        trial = np.minimum(STEP * threshold, bids.price)
        repriced = [replace(bids, price=np.where(np.arange(len(bids)) == row, trial, bids.price)) for row in pending]
        searched, pending = pending, []
        for row, other in zip(searched, market.rebids(repriced), strict=True):
            if not other.is_settled:
                threshold[row] = np.nan
            elif won := other.optimum.award[row]:
                threshold[row] = trial[row] + max(optimum.objective - other.optimum.objective, 0.0) / won
                is_least = bids.block_bids and won <= bids.block_bids.minimum[row]
                pending += [row] if 0 < threshold[row] < bids.price[row] and not is_least else []
    return np.where(optimum.award > 0, np.nan, np.minimum(threshold, bids.price if not bids.curves else np.inf))
