"""What each losing offer would have had to ask, or why no price would have done."""

from contextlib import suppress

import numpy as np

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Floats, Labels, sum_by
from pp_inertia.errors import SolverError
from pp_inertia.market.thresholds import thresholds

WHY_LOST = "why_lost"
"""The column with the reason. It is blank for a winner, and beside a price that was searched to its end."""
NOT_KNOWN = "its price to win was not worked out, since that would take too long"
AT_LEAST = "a higher price might have won too, but finding out would take too long"


def prices_to_win(formulation: Formulation) -> tuple[Floats, Labels]:
    """Return each loser's price to win, and the reason for each one that has none.

    Its searches may add to the plans of a grid code's market, so the payments must have been read before.
    """
    market, study = formulation.market, formulation.study
    bids, offers = market.bids, study.offers
    award = market.optimum.award
    price = np.full(len(np.unique(offers.offer)), np.nan)
    unfinished = np.ones(len(price), bool)
    if not market.out_of_time:
        with suppress(SolverError):  # Time may run out, and the result still stands.
            price, unfinished = thresholds(market, offers.offer, offers.hours)
    price, unfinished = price[offers.offer], unfinished[offers.offer]
    offered = sum_by(offers.offer, bids.capacity, len(price))[offers.offer]
    award = sum_by(offers.offer, award, len(price))[offers.offer]

    blocks = bids.with_block_bids().block_bids
    assert blocks
    other_plants = np.isin(blocks.group, blocks.group[(award > 0) & (blocks.group >= 0)])
    reasons = {
        "it is not in service": ~offers.in_service,
        "its bus is not energised, or a stiff external grid holds it": ~study.usable_offers(),
        "it cannot be carried out in any period that misses a limit": offers.hourly & (offered == 0),
        "it offers nothing": offered == 0,
        NOT_KNOWN: unfinished,
        "the requirement is met with nothing bought": np.full(len(price), not market.optimum.objective),
        "its parent offer is too dear": (blocks.parent >= 0) & (award[blocks.parent] == 0),
        "another offer of its exclusive group serves better": other_plants,
        "its fixed price is more than it could save": blocks.fixed > 0,
        "the slack's room serves better in the measures that won": market.tied_rows & offers.hourly,
        "its converter's headroom serves better in the offers that won": market.tied_rows,
        "it eases none of the limits that set the purchase": np.ones(len(price), bool),
    }
    why = np.array([*reasons, None], object)[
        np.where((award > 0) | (price > 0), -1, np.argmax([*reasons.values()], axis=0))
    ]
    why[unfinished & (price > 0)] = AT_LEAST
    first_rows = np.unique(offers.offer, return_index=True)[1]
    return np.where(price > 0, price, np.nan)[first_rows], why[first_rows]
