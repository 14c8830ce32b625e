"""A posted price: every offer that wants to supply at one price per MW·s does, and is paid that price."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, ratio
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.joined import Joined
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.problem import Market
from pp_inertia.market.solvers.linear.search import Search


class Posted(NamedTuple):
    price: float
    """NaN if no price draws enough."""
    award: Floats


def posted(market: Market, inertial: Bools) -> Posted:
    """The lowest price that meets the market's targets, by bisection. Other rows keep the market's award."""
    bids, others = replace(market.bids, capacity=market.bids.capacity * inertial), market.optimum.award * ~inertial
    rows = np.zeros(len(bids), int)
    search = bids.block_bids and Search(bids, rows, Joined(1, []), np.zeros(0), None)

    def drawn(price: float) -> Floats:
        return _whole(search, bids, price) if search else bids.respond(np.full(len(bids), price))[0]

    def suffices(price: float) -> bool:
        return not shortfall(market.optimum.target, market.inertia(drawn(price) + others)).any()

    fixed = bids.block_bids.fixed.sum() if bids.block_bids else 0.0
    low, high = (
        0.0,
        2 * float((bids.price + bids.slope * bids.capacity + ratio(fixed, bids.capacity)).max(initial=0.0)) or 1e-9,
    )
    if suffices(0.0) or not suffices(high):
        return Posted(0.0 if suffices(0.0) else np.nan, np.zeros(len(bids)))
    while high - low > 1e-9 * high > 1e-21:
        low, high = (low, middle) if suffices(middle := (low + high) / 2) else (middle, high)
    return Posted(high, drawn(high))


def _whole(search: Search, bids: Bids, price: float) -> Floats:
    """Each row's best amount if it is built; then the most profitable choice of rows that the block bids allow."""
    assert bids.block_bids
    amount, profit = bids.if_built(np.full(len(bids), price))
    amount[search.block_rows] *= search.choose(
        profit[search.block_rows],
        (amount >= bids.block_bids.minimum)[search.block_rows] & (amount[search.block_rows] > 0),
    )
    return amount
