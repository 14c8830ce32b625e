"""Short descents that tell whether a losing offer is worth more in bulk than for its first unit.

A probe lowers one offer's price until the descent takes it up. If that ends at a plan that would also win at the price
of the first unit, the offer lies in another valley than the awards.
"""

from dataclasses import replace

import numpy as np

from pp_inertia.common.arrays import Bools, Ints
from pp_inertia.market.search.descent import Descent, Iterate
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool

DISCOUNT = 0.75
"""A probe's price, as a part of the offer's."""
TOLERANCE, STEPS = 3e-3, 10
"""The part of its cost that a probe may leave unsaved, and its most steps."""
PROBES_TIMES_POINTS = 1500
"""So many probes are made, over the number of the network's points. Those of a large grid would outlast its market."""


def better_valleys(pool: Pool, master: Master, shortfall_price: float, optimum: Iterate, rows: Ints) -> Bools:
    """Return the sites at which a probe beats the optimum at the master's prices. Its plan joins the pool.

    One of `rows` is probed at each site, in their order.
    """
    rows = rows[np.sort(np.unique(master.site[rows], return_index=True)[1])]
    rows = rows[: PROBES_TIMES_POINTS // pool.constraints.points]
    probes = []
    for row in rows.tolist():
        only = (optimum.award > 0) | (np.arange(len(master.bids)) == row)
        price = master.bids.price * np.where(optimum.award > 0, 1.0, DISCOUNT)
        bids = replace(master.bids, price=price, capacity=master.bids.capacity * only)
        own = replace(master, bids=bids, tolerance=TOLERANCE)
        probes.append(Descent(own, shortfall_price, optimum.award).lead(optimum.cuts))
    for _ in range(STEPS):
        if moving := [probe for probe in probes if not probe.done]:
            pool.step(moving)

    better = np.zeros(master.sites, bool)
    for row, probe in zip(rows.tolist(), probes, strict=True):
        if probe.best and probe.best.award[row] > 0:
            found = replace(probe.best, cost=master.cost(probe.best.award) * (1 - TOLERANCE))
            if found.rank(shortfall_price) < optimum.rank(shortfall_price) and _is_far(master, found, optimum):
                better[master.site[row]] = True
                pool.plans += pool.check(master.placed(found.award)[None])
    return better


def _is_far(master: Master, found: Iterate, optimum: Iterate) -> bool:
    """Nearer to the optimum, a probe's tolerance could hide what it costs more."""
    return master.distance(found.award, optimum.award) > 20 * TOLERANCE * optimum.cost
