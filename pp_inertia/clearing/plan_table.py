"""net.res_inertia_plan: the awards, and the plan without each winner, on which its VCG payment rests."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.market.problem import Market


def plan_table(market: Market, offers: Offers) -> pd.DataFrame:
    """Return each offer's amount and accepted bid in every plan. A winner without whom none was found has no rows."""
    plans = {None: market.optimum.award} | {
        offers.owners[winner]: found[0] for winner in market.winners.tolist() if (found := market.without(winner))
    }
    product = np.empty(len(offers.index), dtype=object)
    for each in offers.products:
        product[offers.rows(each)] = each.name
    described = {"product": product, "offer": offers.index}
    tables = [
        pd.DataFrame({"without": absent, **described, "amount": award, "cost": market.bids.cost(award)})
        for absent, award in plans.items()
    ]
    return pd.concat(tables, ignore_index=True)
