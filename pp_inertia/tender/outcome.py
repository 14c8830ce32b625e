"""What one clearing of a tender gives, in plain lists that a journal can keep."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.losers import prices_to_win
from pp_inertia.clearing.replacements import Replacement, replacements
from pp_inertia.clearing.settlement import Settlement, clear, posted_row
from pp_inertia.clearing.tabulation import owner_columns
from pp_inertia.common.arrays import Floats
from pp_inertia.results.verdict import REDISPATCH


class Outcome(NamedTuple):
    """The lists of figures are by offer. The award of an operating measure is its sum over the hours."""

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
    summary: dict[str, dict[str, float]]
    """By allocation, where operating measures are offered."""


def settle(formulation: Formulation, rule: str, times: pd.Index) -> tuple[Outcome, Floats]:
    """Also return the award of each row of the book."""
    settled = clear(formulation, rule)
    market, offers = formulation.market, formulation.study.offers
    owners = owner_columns(settled) | {"payment_error": settled.payment_error, "pivotal": settled.pivotal}
    drivers = [
        (int(times.get_loc(place.point.time(place.constraint))), place.words, price)
        for place, price in formulation.join.drivers()
    ]
    run = settled.proof
    if formulation.requirement.simulated:
        run["stability_cost"] = formulation.stability_cost()
    outcome = Outcome(
        award=np.bincount(offers.offer, settled.award * offers.hours).tolist(),
        cost=np.bincount(offers.offer, settled.cost).tolist(),
        payment=np.bincount(offers.offer, settled.payments.rows).tolist(),
        owners={name: np.asarray(values).tolist() for name, values in owners.items()},
        drivers=drivers,
        posted=posted_row(market, offers.inertial).to_dict(),
        run=run,
        notes=[*formulation.notes, *formulation.advice(settled.award), *settled.doubts],
        replacements=replacements(formulation, rule),
        price_to_win=[],
        why_lost=[],
        summary=_summary(settled),
    )
    price, why = prices_to_win(formulation)
    return outcome._replace(price_to_win=price.tolist(), why_lost=why.tolist()), settled.award


def _summary(settled: Settlement) -> dict[str, dict[str, float]]:
    formulation = settled.formulation
    alone, offers = formulation.market.redispatch, formulation.study.offers
    if alone is None:
        return {}
    allocations = {
        REDISPATCH: (alone, settled.redispatch_cost, settled.redispatch_cost),
        "market": (settled.award, settled.cost, settled.payments.rows),
    }
    return {
        name: offers.totals(award)
        | settled.summary_row(award, *money)
        | {"set_aside_mws": formulation.uncharged(award)}
        for name, (award, *money) in allocations.items()
    }
