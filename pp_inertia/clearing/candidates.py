"""Admits the plans that were handed in, or says why not."""

from collections.abc import Sequence

import numpy as np

from pp_inertia.adapter.offers.candidates import Candidate
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.numbering import bus_label
from pp_inertia.clearing.points import Join, Local
from pp_inertia.common.arrays import Bools, Floats, ratio
from pp_inertia.errors import listing

NOT_USED = "The candidates are not used, since this market's optimum is global: no plan can be cheaper."


def admit(join: Join, study: Study, candidates: Sequence[Candidate]) -> list[str]:
    """Gives a note for each one that is left out."""
    if not candidates:
        return []
    if not isinstance(join, Local):
        return [NOT_USED]
    reasons = [(candidate.name, _refusal(join, study, candidate)) for candidate in candidates]
    return [f"The candidate {name!r} is left out: {reason}." for name, reason in reasons if reason]


def award_of(study: Study, candidate: Candidate) -> Floats:
    """Return the candidate's amounts, shared among the offers that each names by their capacities."""
    capacity = study.offers.bids.capacity
    award = np.zeros(len(capacity))
    for rows, amount, _, _ in _amounts(study, candidate):
        award[rows] += amount * ratio(capacity[rows], capacity[rows].sum(), 0.0)
    return award


def _refusal(join: Local, study: Study, candidate: Candidate) -> str | None:
    market = join.market
    capacity = market.placed(market.bids.capacity)
    placed = np.zeros(len(capacity))
    for rows, amount, symbol, where in _amounts(study, candidate):
        # Converters with a headroom are sites of their own, and share alike.
        site = np.unique(market.site[rows & (market.bids.capacity > 0)])
        placed[site] += amount * ratio(capacity[site], capacity[site].sum(), 1.0)
        taken, offered = max(placed[site].sum(), amount), capacity[site].sum()
        if taken > offered * (1 + 1e-12):
            return f"it takes {taken:,.10g} {symbol} {where}, where {offered:,.10g} are offered"
    award = market.hand_in(np.minimum(placed, capacity))
    if award is None:
        return "no awards give just these amounts within the offers' minimums, groups, parents and headroom"
    supplied = market.inertia(award) / market.target
    missed = np.argsort(supplied, kind="stable")[: np.count_nonzero(supplied < 1)].tolist()
    # A failure misses all limits of its case at once.
    missed = [each for each in missed if supplied[each] > 0 or each % len(join.constraints.procedure.measures) == 0]
    worded = [join.constraints.miss(each, award, join.points[0].when(each), "its {} is") for each in missed[:3]]
    return f"it misses the code, since {listing([*worded, *missed[3:]], 3)}" if missed else None


def _amounts(study: Study, candidate: Candidate) -> list[tuple[Bools, float, str, str]]:
    """Each with the offers that it names, its unit, and its place in words."""
    offers, model = study.offers, study.model
    at_bus = np.append(model.buses, -1)[offers.bus]
    amounts = []
    for bus, mws in candidate.allocation.items():
        rows = offers.inertial & (at_bus == bus)
        amounts.append((rows, mws, INERTIA.symbol, f"at bus {bus_label(model.numbers, bus)}"))
    for offer, mw in candidate.response_mw.items():
        rows = offers.rows(RESPONSE) & (offers.index == offer)
        amounts.append((rows, mw, RESPONSE.symbol, f"at the bus and ramp of response offer {offer}"))
    return amounts
