"""The multipliers at the awards, from a linear programme on cuts that are taken there.

Those of a descent will not do, because its trust region and its old cuts take a share of them. Where a limit has a
kink, the tangents at the awards do not explain the marginal bids, and cuts from close by are added until they do.
"""

from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Plan, Pool
from pp_inertia.market.search.settings import PRICE_TOLERANCE, PRICING_RADIUS, PRICING_ROUNDS, WORSE
from pp_inertia.market.simulated import Cuts, Query


def multipliers(
    pool: Pool, master: Master, shortfall_price: float, plan: Plan, award: Floats, held: Cuts
) -> tuple[Cuts, Floats]:
    """Return the cuts that bind at an award, and their multipliers. `held` are those that bound its descent."""
    tight = np.flatnonzero(pool.watched & (plan.inertia < WORSE * pool.required))
    asked = np.union1d(held.constraint, tight)
    if not len(asked):
        return held, np.zeros(0)
    cuts = _cuts_at_awards(pool, Query(plan.placed, asked, held))
    per_mws = pool.constraints.per_mws
    radius = PRICING_RADIUS * np.where(plan.placed > 0, plan.placed, (plan.placed / per_mws).sum() * per_mws)
    box = award, plan.placed - radius, plan.placed + radius

    binding = cuts
    weight: Floats = np.zeros(len(cuts))
    for _ in range(PRICING_ROUNDS):
        solution = master.solve(cuts, pool.required, shortfall_price, *box)
        if solution is None:
            break
        binding, weight = cuts, solution.weight
        if _explains_marginal_bids(master, award, weight @ cuts.gradient):
            break
        (nearby,) = pool.constraints.evaluate([Query(master.placed(solution.award), asked, cuts.take(weight > 0))])
        cuts += nearby.cuts.take(~nearby.cuts.edge & (nearby.cuts.value > 0))
    return binding.take(weight > 0), weight[weight > 0]


def _cuts_at_awards(pool: Pool, query: Query) -> Cuts:
    """An edge of failure that has held the descent is taken to pass through the awards."""
    held = query.tracked
    tangents = pool.constraints.evaluate([query])[0].cuts
    has_tangent = held.weights_of(tangents, np.ones(len(tangents))) > 0
    cuts = tangents + held.take(held.edge & ~has_tangent)
    on_edge = cuts.edge & (cuts.weights_of(held, np.ones(len(held))) > 0)
    value = np.where(on_edge, pool.required[cuts.constraint], cuts.value)
    return replace(cuts, origin=np.tile(query.placed, (len(cuts), 1)), value=value)


def _explains_marginal_bids(master: Master, award: Floats, site_price: Floats) -> bool:
    """Tell whether each partly accepted offer's marginal bid is its site's price."""
    bids = master.bids
    marginal = (award > 0) & (award < bids.capacity) & ~master.shared.matrix.any(axis=0)
    step = 1e-6 * award
    asks = bids.cost(award) - bids.cost(award - step)
    worth = site_price[master.site] * step
    tolerance = max(PRICE_TOLERANCE, np.sqrt(master.tolerance))
    return bool((np.abs(worth - asks) <= tolerance * asks)[marginal & (asks > 0)].all())
