"""Who would have replaced each winner, and at what cost. That is what VCG pays it."""

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.market.payments import RULES

MOST_SOLVED_AGAIN = 20
"""A convex market keeps no optimum without a winner, so only so many winners are solved again: the dearest."""
Replacement = tuple[str, str | None, float]
"""A winner; a rival, or None for the shortfall penalty or a trade-off's performance; and the rise in its cost."""


def replacements(formulation: Formulation, rule: str) -> list[Replacement]:
    """Empty under a rule that does not rest on them."""
    if not RULES[rule].unbounded_if_pivotal:
        return []
    market, owners = formulation.market, formulation.study.offers.owners
    optimum = market.optimum
    cost = market.bids.by_owner(market.bids.cost(optimum.award))
    negligible = market.accuracy * 1e-3 * cost.sum()
    winners = market.winners[np.argsort(-cost[market.winners], kind="stable")]
    rows: list[Replacement] = []
    for winner in winners[: MOST_SOLVED_AGAIN if market.convex else None].tolist():
        if found := market.without(winner):
            award, objective = found
            rise = market.bids.by_owner(market.bids.cost(award)) - cost
            otherwise = objective - optimum.objective - rise.sum()
            rise[winner] = 0.0
            rivals = np.flatnonzero(np.abs(rise) > negligible).tolist()
            rows += [(owners[winner], owners[rival], float(rise[rival])) for rival in rivals]
            rows += [(owners[winner], None, float(otherwise))] if abs(otherwise) > negligible else []
    return rows


def replacement_table(rows: list[Replacement]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["owner", "rival", "cost"]).astype({"cost": float})
