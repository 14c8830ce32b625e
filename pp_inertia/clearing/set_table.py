"""net.res_inertia_set: the verified plans from which the awards and payments follow.

Each plan is a piece, and each row says: constant_mws + Σ coefficient × amount at each site ≥ required_mws.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.common.arrays import Floats
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.market.simulated import Cuts, Query
from pp_inertia.market.solvers.local.descent import RELEVANT

NO_EVENT = -1


def set_table(constraints: SimulatedConstraints, verified: Sequence[tuple[Floats, Floats]]) -> pd.DataFrame:
    """From awards, each with the inertia that its check found."""
    limits, sites = constraints.limits, _columns(constraints)
    untracked = Cuts.none(limits.sites)
    queries = [
        Query(constraints.placed(award), np.flatnonzero(inertia < RELEVANT * limits.required), untracked)
        for award, inertia in verified
    ]
    pieces = [
        _piece(constraints, sites, query.placed, inertia, evaluation.cuts.take(~evaluation.cuts.edge))
        for query, (_, inertia), evaluation in zip(queries, verified, limits.evaluate(queries), strict=True)
    ]
    return pd.concat(pieces, keys=range(len(pieces)), names=["piece"]).reset_index("piece").reset_index(drop=True)


def _columns(constraints: SimulatedConstraints) -> dict[str, int]:
    """For each product, bus, terms and converter with an offer: the column's name, and the site or −1."""
    offers, buses = constraints.study.offers, constraints.study.model.buses
    located = offers.bus >= 0
    places, place = Purchase.of_offers(offers, np.zeros(len(located))).take(located).merged()
    site = np.full(len(places.bus), -1)
    site[place] = constraints.site[located]
    columns: dict[str, int] = {}
    first_offer = pd.Series(offers.index[located]).groupby(place).min().to_numpy()
    for at in np.lexsort([first_offer, places.converter >= 0, places.bus, places.product]).tolist():
        product = places.products[places.product[at]]
        terms = places.terms[at, : len(product.terms)].tolist()
        name = product.site_name(buses[places.bus[at]], terms)
        if name in columns and places.converter[at] >= 0:
            name += f" with offer {first_offer[at]}"
        columns[name] = int(site[at])
    return columns


def _piece(
    constraints: SimulatedConstraints, sites: dict[str, int], placed: Floats, inertia: Floats, cuts: Cuts
) -> pd.DataFrame:
    """The tangent planes of the limits that are near, and the bounds that hold the piece to its plan."""
    limits = constraints.limits

    def rows(event: object, measure: object, required: object, constant: object, matrix: Floats) -> pd.DataFrame:
        columns = {"event": event, "measure": measure, "repair": False, "required_mws": required}
        described = pd.DataFrame(columns | {"constant_mws": constant}, range(len(matrix)))
        coefficients = np.pad(matrix, ((0, 0), (0, 1)))[:, list(sites.values())]
        return pd.concat([described, pd.DataFrame(coefficients, columns=list(sites))], axis=1)

    names = np.array([measure.name for measure in limits.measures], object)
    value = np.where(inertia[cuts.constraint] > 0, cuts.value, 0.0)  # A grid that fails has none.
    planes = rows(
        constraints.events.index[limits.event[cuts.constraint]],
        names[limits.measure[cuts.constraint]],
        limits.required[cuts.constraint],
        value - cuts.gradient @ placed,
        cuts.gradient,
    )
    at_least = rows(NO_EVENT, "at least", placed[placed > 0], 0.0, np.eye(len(placed))[placed > 0])
    at_most = rows(NO_EVENT, "at most", 0.0, placed.sum(), -np.ones((1, len(placed))))
    return pd.concat([part for part in (planes, at_least, at_most) if len(part)], ignore_index=True)
