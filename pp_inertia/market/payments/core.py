"""Core payments: no set of owners earns more than the market would lose without it.

Among such profits with the greatest total, these are the nearest to VCG's (Karaca and Kamgarpour, arXiv 1811.09646).
The sets that matter are found one at a time, by constraint generation.
"""

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.workers import single_threaded_blas
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.payments.coalitions import Coalitions
from pp_inertia.market.payments.projection import nearest_in_core
from pp_inertia.market.payments.separation import Separation
from pp_inertia.market.problem import Market


def pay(market: Market, deadline: float) -> Payments:
    vcg, gap = market.contributions()
    if np.isinf(vcg).any():  # no greatest total exists
        return Payments.of_profits(market, np.where(np.isinf(vcg), np.inf, np.nan), gap)
    profit, search_gap, proven = _profits(market, vcg, deadline)
    return Payments.of_profits(market, profit, max(gap, search_gap), proven)


def _search(market: Market, vcg: Floats, deadline: float) -> Coalitions | Separation:
    if market.convex:
        return Coalitions(market, vcg, deadline)
    return Separation(market, vcg, deadline)


def _surely_in_core(market: Market, vcg: Floats) -> bool:
    return market.substitutes or int(np.count_nonzero(vcg)) < 2


def _profits(market: Market, vcg: Floats, deadline: float) -> tuple[Floats, float, bool]:
    """Each owner's profit, from finite VCG profits; the search's largest gap; and whether it finished in time."""
    if _surely_in_core(market, vcg):
        return vcg, 0.0, True
    sets: list[Bools] = []
    rises: list[float] = []
    with single_threaded_blas():
        search = _search(market, vcg, deadline)
        while True:
            known = len(sets)
            for members, rise in search.sweep():
                sets.append(members)
                rises.append(rise)
                _respect(search, vcg, np.array(sets), np.array(rises))
            if len(sets) == known:
                break
    profit = vcg.copy()
    profit[search.owners] = search.profit
    return profit, search.gap, not search.cut_short


def _respect(search: Coalitions | Separation, vcg: Floats, sets: Bools, rises: Floats) -> None:
    """Go on with profits that none of these sets blocks, and look first beside the sets that bind."""
    search.profit = nearest_in_core(vcg[search.owners], sets.astype(float), rises)
    binding = sets @ search.profit >= rises - search.to_beat
    search.look_near(sets[binding])


def strongest_coalition(market: Market, vcg: Floats, deadline: float) -> tuple[Ints, float, bool]:
    """The owners whose VCG profits together exceed their worth by most, that excess, and whether it is proven."""
    owners = np.arange(0)
    excess = 0.0
    if _surely_in_core(market, vcg):
        return owners, excess, True
    with single_threaded_blas():
        search = _search(market, vcg, deadline)
        margin = search.to_beat
        for members, rise in search.sweep():
            owners = search.owners[members]
            excess = float(search.profit @ members) - rise
            search.to_beat = excess + margin
            search.look_near(members[None, :])
    return owners, excess, not search.cut_short
