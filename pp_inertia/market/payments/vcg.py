"""The Vickrey-Clarke-Groves payment (16)."""

from pp_inertia.common.arrays import Floats
from pp_inertia.market.problem import Market


def vcg_profits(market: Market) -> tuple[Floats, float]:
    """Each owner's payment minus its cost, and the largest gap of the solves behind it.

    (16) pays an owner its accepted bids plus what the optimum would rise by without it. That profit is infinite
    for an owner without whom a guarantee cannot be met.
    """
    return market.contributions()
