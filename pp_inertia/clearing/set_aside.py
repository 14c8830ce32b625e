"""Chooses the cases on which a market clears.

A case is set aside if the grid fails in it with nothing bought, and no plan that was found makes it meet the
code. Every other case is a constraint, also one that only a purchase keeps from failing.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pp_inertia.clearing.points import Join
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.security.cures import Prospect


def incurable(
    constraints: SimulatedConstraints, capacity: Floats, handed_in: Sequence[Floats], join: Callable[[Bools], Join]
) -> Bools:
    """Return the cases to set aside. `join` gives the market without the cases that it is told.

    Trial plans rule out the hopeless cases, which would slow every step of a search. The search decides on the rest.
    """
    failing = constraints.fails_unaided
    prospect = np.full(len(failing), int(Prospect.MEETS))
    prospect[failing] = constraints.of_cases(failing).prospects(capacity, handed_in)
    aside: Bools = prospect == Prospect.FAILS
    while (curable := failing & ~aside).any():
        joined = join(aside)
        missed = np.zeros(len(failing), dtype=bool)
        missed[curable] = constraints.of_cases(curable).misses(joined.nearest(capacity))
        if not missed.any() and joined.market.feasible:
            break
        doubtful = missed & (prospect == Prospect.HOLDS)
        # Where only sound cases are missed, the cures may be what stands in their way.
        aside = aside | next(cases for cases in (doubtful, missed, curable) if cases.any())
    return aside
