"""The price below which a losing offer would have won something, while all other bids stay as they are.

    threshold = max over amounts q of (optimum − cost of the best plan in which the offer gives q for nothing) / q

In a convex market the maximum is at the first unit, so the threshold is the marginal value at the offer's site. Where
an offer may be worth more in bulk, the market is cleared again, and each win raises the threshold. That is
Dinkelbach's method.
"""

from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio
from pp_inertia.market.problem import Market

STEP = 1.02
"""An offer that loses at this multiple of the threshold so far ends its search."""
NEGLIGIBLE = 1e-6
"""A threshold below this part of the highest marginal value is the solver's rounding."""


def thresholds(market: Market, offer: Ints, hours: Floats) -> tuple[Floats, Bools]:
    """Return each loser's threshold, which is 0 if no price would do, and whether that is only a lower bound.

    Rows with the same `offer` share one price, which each asks for its `hours`. The result is by offer, and the
    threshold of a winner is NaN.
    """
    bids, optimum = market.bids, market.optimum

    def largest(by_row: Floats | Bools) -> Floats:
        found = np.zeros(offer.max(initial=-1) + 1)
        np.maximum.at(found, offer, by_row)
        return found

    price = largest(ratio(bids.price, hours))
    has_won = largest(optimum.award) > 0
    lost = ~has_won & (largest(bids.capacity) > 0)
    value = largest(ratio(market.first_unit_values() * (bids.capacity > 0), hours))
    threshold = np.where(lost & (value > NEGLIGIBLE * value.max(initial=0.0)), value, 0.0)
    threshold[offer[market.tied_rows]] = 0.0
    doubtful = np.flatnonzero(lost & (largest(market.worth_more_in_bulk(STEP * threshold[offer] * hours)) > 0))
    doubtful = doubtful[np.argsort(price[doubtful], kind="stable")]
    unfinished = np.zeros(len(price), bool)
    unfinished[doubtful[market.most_rebids :]] = True
    least = largest(bids.block_bids.minimum) if bids.block_bids else np.zeros(len(price))
    pending = doubtful[: market.most_rebids].tolist()
    while pending:
        trial = np.minimum(STEP * threshold, price)
        repriced = [replace(bids, price=np.where(offer == at, trial[at] * hours, bids.price)) for at in pending]
        searched, pending = pending, []
        for at, other in zip(searched, market.rebids(repriced), strict=True):
            if not other.is_settled:
                unfinished[at] = True
            elif (won := other.optimum.award * (offer == at)) @ hours:
                threshold[at] = trial[at] + max(optimum.objective - other.optimum.objective, 0.0) / (won @ hours)
                pending += [at] if 0 < threshold[at] < price[at] and won.sum() > least[at] else []
    return np.where(has_won, np.nan, np.minimum(threshold, price if not bids.curves else np.inf)), unfinished
