"""What one clearing of a tender gives, in plain lists that a journal can keep."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.losers import prices_to_win
from pp_inertia.clearing.replacements import Replacement, replacements
from pp_inertia.clearing.settlement import clear, posted_row
from pp_inertia.clearing.tabulation import owner_columns


class Outcome(NamedTuple):
    award: list[float]
    cost: list[float]
    payment: list[float]
    owners: dict[str, list[float]]
    drivers: list[tuple[int, str, float]]
    """The position of a period, a constraint in words, and its price."""
    posted: dict[str, float]
    run: dict[str, object]
    notes: list[str]
    replacements: list[Replacement]
    price_to_win: list[float]
    why_lost: list[str | None]


def settle(formulation: Formulation, rule: str, times: pd.Index) -> Outcome:
    settled = clear(formulation, rule)
    market = formulation.market
    owners = owner_columns(settled) | {"payment_error": settled.payment_error, "pivotal": settled.pivotal}
    drivers = [
        (int(times.get_loc(place.point.time(place.constraint))), place.words, price)
        for place, price in formulation.join.drivers()
    ]
    run = settled.proof
    if formulation.requirement.simulated:
        run["stability_cost"] = formulation.stability_cost()
    outcome = Outcome(
        award=settled.award.tolist(),
        cost=settled.cost.tolist(),
        payment=settled.payments.rows.tolist(),
        owners={name: np.asarray(values).tolist() for name, values in owners.items()},
        drivers=drivers,
        posted=posted_row(market, formulation.study.offers.inertial).to_dict(),
        run=run,
        notes=[*formulation.notes, *formulation.advice(settled.award), *settled.doubts],
        replacements=replacements(formulation, rule),
        price_to_win=[],
        why_lost=[],
    )
    price, why = prices_to_win(formulation)
    return outcome._replace(price_to_win=price.tolist(), why_lost=why.tolist())
