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
    """The owner with the most supply; −1 if none has any."""
    share: Floats
    """Of the largest owner."""
    residual_supply: Floats
    """What all but the largest owner can supply, over the need. Below 1 that owner is pivotal."""


def concentration(market: Market) -> Concentration:
    """Only the entries of constraints with a need have a meaning."""
    bids = market.bids
    residual = market.reach(np.zeros(len(bids)))
    reach = market.reach(bids.capacity)
    total = np.zeros(len(reach))
    squares = np.zeros(len(reach))
    largest_supply = np.zeros(len(reach))
    largest = np.full(len(reach), -1)
    for owner in np.flatnonzero(bids.by_owner(bids.capacity)).tolist():
        supply = np.maximum(reach - market.reach(bids.without([owner]).capacity), 0.0)
        total += supply
        squares += supply**2
        largest[supply > largest_supply] = owner
        largest_supply = np.maximum(largest_supply, supply)
    need = market.target - residual
    return Concentration(
        need=need,
        hhi=10_000 * ratio(squares, total**2, np.nan),
        largest=largest,
        share=ratio(largest_supply, total, np.nan),
        residual_supply=ratio(reach - largest_supply - residual, need, np.inf),
    )
