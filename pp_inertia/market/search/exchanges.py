"""Exchanges of block bids around an optimum, judged by the simulation.

Cuts err most over the size of a whole plant, and so may rule out the cheapest choice. Here they only rank.
"""

from itertools import combinations
from math import comb

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.market.search.descent import Iterate
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool
from pp_inertia.market.search.settings import RANKED, SIMULATED, SLIVER, STARTS_AT_ONCE


def exchanges(pool: Pool, master: Master, optimum: Iterate, shortfall_price: float) -> list[Floats]:
    """Awards that differ from the optimum in a few block bids, and promise to beat it. The best comes first."""
    bids, cuts, award = master.bids, optimum.cuts, optimum.award
    assert bids.block_bids
    cuts = cuts.take((cuts.origin == master.placed(award)).all(axis=1))
    held = np.unique(cuts.constraint)
    if not len(held):
        return []
    rows = bids.block_bids.rows[bids.capacity[bids.block_bids.rows] > 0]
    drops, adds = _subsets(rows[award[rows] > 0], rows[award[rows] == 0], len(award))
    switched = np.where(award > 0, 0.0, bids.capacity)

    def change(by_row: Floats) -> Floats:
        """By exchange, from the change that each row makes alone."""
        padded = np.append(by_row, 0.0)
        return np.asarray((padded[drops].sum(axis=1)[:, None] + padded[adds].sum(axis=1)).ravel())

    cost = optimum.cost + change(bids.cost(switched) - bids.cost(award))
    said = np.full((len(cost), len(held)), np.inf)
    for column, value, gradient in zip(held.searchsorted(cuts.constraint), cuts.value, cuts.gradient, strict=True):
        said[:, column] = np.minimum(said[:, column], value + change(gradient[master.site] * (switched - award)))

    awards = []
    needed = _windfall_needed(master, optimum, shortfall_price, held, cost, said)
    for at in np.argsort(needed, kind="stable")[: min(np.isfinite(needed).sum(), 20 * SIMULATED)].tolist():
        exchanged = np.isin(np.arange(len(award)), [*drops[at // len(adds)], *adds[at % len(adds)]])
        other = np.where(exchanged, switched, award)
        if exchanged.any() and np.array_equal(other, bids.allowed(master.shared.within(other))):
            awards.append(other)
        if len(awards) == SIMULATED:
            break
    if not awards:
        return []
    inertia = pool.constraints.screen(np.array([master.placed(each) for each in awards]), held)
    cost = np.array([master.cost(each) for each in awards])
    needed = _windfall_needed(master, optimum, shortfall_price, held, cost, inertia)
    better = np.flatnonzero(needed <= 0)
    return [awards[at] for at in better[np.lexsort([cost[better], needed[better]])][:STARTS_AT_ONCE]]


def _subsets(first: Ints, second: Ints, padding: int) -> tuple[Ints, Ints]:
    """Of each, the subsets up to the largest size that keeps their pairs few enough. They are padded to one length."""

    def number(size: int) -> int:
        return sum(comb(len(first), k) for k in range(size + 1)) * sum(comb(len(second), k) for k in range(size + 1))

    size = 1
    while size < max(len(first), len(second)) and number(size + 1) <= RANKED:
        size += 1

    def padded(rows: Ints) -> Ints:
        subsets = (subset for k in range(size + 1) for subset in combinations(rows.tolist(), k))
        return np.array([[*subset, *[padding] * (size - len(subset))] for subset in subsets])

    return padded(first), padded(second)


def _windfall_needed(
    master: Master, optimum: Iterate, shortfall_price: float, held: Ints, cost: Floats, inertia: Floats
) -> Floats:
    """For each award, the MW·s more that it would need to beat the optimum. `inertia` is of the constraints `held`."""
    assert master.bids.block_bids
    lacking = master.required[held] - inertia
    shortfall = np.maximum(lacking, 0.0).sum(axis=1)
    unpriced, objective = optimum.rank(shortfall_price)
    if unpriced:
        return np.asarray(shortfall - unpriced * (1 - SLIVER / 2))
    saving = objective * (1 - SLIVER / 2) - cost
    multiplier = sum_by(optimum.cuts.constraint, optimum.weight, len(master.required))[held]
    divisible = optimum.cost - master.cost(np.minimum(optimum.award, master.bids.block_bids.minimum))
    if divisible > 0 and multiplier.any():  # The divisible awards make up for the exchange, at their prices.
        return np.asarray((np.maximum(lacking @ multiplier, -divisible) - saving) / multiplier.sum())
    return np.where(saving > 0, shortfall - saving / shortfall_price, np.inf)
