"""What one clearing of a tender gives, in plain lists that a journal can keep."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.replacements import Replacement, replacements
from pp_inertia.clearing.set_aside import simulated
from pp_inertia.clearing.settlement import clear, posted_row
from pp_inertia.clearing.tabulation import owner_columns
from pp_inertia.market.solvers.local.market import LocalMarket
from pp_inertia.market.solvers.local.pool import Start

ListedStart = tuple[list[float], list[float], float]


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
    optima: list[ListedStart]
    """Those on which the payments rest, if it is not proven that they hold in every period."""
    candidates: list[list[float]]
    """Likewise, the awards of the plans that were handed in."""
    replacements: list[Replacement]
    set_aside: list[tuple[int, int]]
    """The position of a period, and the index of an event."""
    buys_stability: bool


def _listed(start: Start) -> ListedStart:
    return start.award.tolist(), start.capacity.tolist(), start.shortfall


def as_start(listed: ListedStart) -> Start:
    award, capacity, shortfall = listed
    return Start(np.array(award), np.array(capacity), shortfall)


def sketch(formulation: Formulation) -> ListedStart:
    """The best that a search finds on its own, without those behind the payments. It may fall short."""
    nothing_aside = [np.zeros(point.constraints.criteria_count, bool) for point in formulation.points]
    market = replace(formulation, known_aside=nothing_aside).market
    assert isinstance(market, LocalMarket)
    return _listed(market.sketch())


def settle(formulation: Formulation, rule: str, times: pd.Index) -> Outcome:
    settled = clear(formulation, rule)
    market = formulation.market
    owners = owner_columns(settled) | {"payment_error": market.errors(), "pivotal": settled.pivotal}
    drivers = [
        (int(times.get_indexer_for([place.point.time(place.constraint)])[0]), place.words, price)
        for place, price in formulation.join.drivers()
    ]
    optima, candidates = (market.optima(), market.candidate_awards()) if isinstance(market, LocalMarket) else ([], [])
    return Outcome(
        award=settled.award.tolist(),
        cost=settled.cost.tolist(),
        payment=settled.payments.rows.tolist(),
        owners={name: np.asarray(values).tolist() for name, values in owners.items()},
        drivers=drivers,
        posted=posted_row(market, formulation.study.offers.inertial).to_dict(),
        run={"gap": float(settled.payments.gap), "proven": not settled.doubts, "optimality": market.optimality},
        notes=[*formulation.notes, *formulation.advice(settled.award), *settled.doubts],
        optima=[_listed(optimum) for optimum in optima],
        candidates=[award.tolist() for award in candidates],
        replacements=replacements(formulation, rule),
        set_aside=[
            (int(times.get_indexer_for([point.time(0)])[0]), index)
            for point in formulation.set_aside
            for index in simulated(point).events.index.tolist()
        ],
        buys_stability=formulation.buys_stability,
    )
