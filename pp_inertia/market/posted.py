"""A posted price: every offer that wants to supply at one price per MW·s does, and is paid that price."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, ratio
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.joined import Joined
from pp_inertia.market.problem import Market
from pp_inertia.market.solvers.linear.search import Search

PRICE_ACCURACY = 1e-9
"""The relative width at which the bisection ends. Each digit costs three more trials."""
LEAST_PRICE = 1e-12
"""The bisection ends here too, since free offers may supply at any price above zero."""
TOKEN_PRICE = 1e-9
"""Where it starts if all offers are free."""


class Posted(NamedTuple):
    """A price per MW·s, and what each row supplies at it."""

    price: float
    """NaN if no price draws enough."""
    award: Floats


def posted(market: Market, inertial: Bools) -> Posted:
    """The lowest price that meets the market's targets, by bisection. Other rows keep the market's award."""
    bids = replace(market.bids, capacity=np.where(inertial, market.bids.capacity, 0.0))
    others = np.where(inertial, 0.0, market.optimum.award)
    search = _unconstrained_search(bids) if bids.block_bids else None

    def supply(price: float) -> Floats:
        prices = np.full(len(bids), price)
        return _block_supply(search, bids, prices) if search else bids.respond(prices)[0]

    def suffices(price: float) -> bool:
        return market.suffices(supply(price) + others)

    low = 0.0
    high = _ample_price(bids)
    if suffices(low):
        return Posted(0.0, np.zeros(len(bids)))
    if not suffices(high):
        return Posted(np.nan, np.zeros(len(bids)))
    while high - low > PRICE_ACCURACY * high and high > LEAST_PRICE:
        middle = (low + high) / 2
        if suffices(middle):
            high = middle
        else:
            low = middle
    return Posted(high, supply(high))


def _ample_price(bids: Bids) -> float:
    """Twice the price at which any row would supply in full, even if it had to cover all fixed prices."""
    fixed = bids.block_bids.fixed.sum() if bids.block_bids else 0.0
    asked = bids.price + bids.slope * bids.capacity + ratio(fixed, bids.capacity)
    return 2 * float(asked.max(initial=0.0)) or TOKEN_PRICE


def _unconstrained_search(bids: Bids) -> Search:
    """One that knows the block bids' links, and no requirement."""
    site = np.zeros(len(bids), int)
    return Search(bids, site, Joined(1, []), np.zeros(0), None)


def _block_supply(search: Search, bids: Bids, prices: Floats) -> Floats:
    """Each row's best amount if it is built; then the most profitable choice of rows that the block bids allow."""
    assert bids.block_bids
    rows = search.block_rows
    amount, profit = bids.if_built(prices)
    can_win = (amount >= bids.block_bids.minimum) & (amount > 0)
    built = search.most_profitable(profit[rows], can_win[rows])
    amount[rows[~built]] = 0.0
    return amount
