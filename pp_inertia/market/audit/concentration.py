"""How far each constraint depends on a few owners."""

from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, ratio
from pp_inertia.market.problem import Market


@dataclass(frozen=True)
class Concentration:
    """By constraint. An owner's supply is the inertia that the constraint would lose if all others offered in full."""

    need: Floats
    """MW·s beyond the residual inertia."""
    hhi: Floats
    """The Herfindahl-Hirschman index: the sum of the squared shares in percent, at most 10,000."""
    largest: Ints
    share: Floats
    """Of the largest owner."""
    residual_supply: Floats
    """What all but the largest owner can supply, over the need. Below 1 that owner is pivotal."""


def concentration(market: Market) -> Concentration:
    """Only the entries of constraints with a need have a meaning."""
    bids = market.bids
    residual, reach = market.reach(np.zeros(len(bids))), market.reach(bids.capacity)
    total, squares, most = (np.zeros(len(reach)) for _ in range(3))
    largest = np.full(len(reach), -1)
    for owner in np.flatnonzero(bids.by_owner(bids.capacity)).tolist():
        supply = np.maximum(reach - market.reach(bids.without([owner]).capacity), 0.0)
        largest[supply > most] = owner
        total, squares, most = total + supply, squares + supply**2, np.maximum(most, supply)
    need = market.target - residual
    hhi, share = 10_000 * ratio(squares, total**2, np.nan), ratio(most, total, np.nan)
    return Concentration(need, hhi, largest, share, ratio(reach - most - residual, need, np.inf))
