"""Chooses the events on which a market clears.

An event is set aside if the grid fails after it with nothing bought, and no plan that was found makes it meet the
code. Every other event is a constraint, also one that only a purchase keeps from failing.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pp_inertia.clearing.points import Join, Point
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.constraints.cures import Prospect, prospects
from pp_inertia.constraints.simulated import SimulatedConstraints

Choice = list[Bools]
"""For each point, some of its events."""


def simulated(point: Point) -> SimulatedConstraints:
    assert isinstance(point.constraints, SimulatedConstraints)
    return point.constraints


def of_events(points: Sequence[Point], chosen: Choice) -> list[Point]:
    """Return the points with these events alone. Those that are left with none go, but for one."""
    parts = [
        replace(each, constraints=simulated(each).of_events(own)) for each, own in zip(points, chosen, strict=True)
    ]
    return [part for part, own in zip(parts, chosen, strict=True) if own.any()] or parts[:1]


def failing_unaided(points: Sequence[Point]) -> Choice:
    """Return the events that fail with nothing bought. A grid that is unstable before any event is refused."""
    for point in points:
        simulated(point).check_stable()
    return [simulated(point).fails_unaided for point in points]


def incurable(
    points: Sequence[Point], capacity: Floats, handed_in: Sequence[Floats], join: Callable[[Choice], Join]
) -> Choice:
    """Return the events to set aside. `join` gives the market without the events that it is told.

    Trial plans rule out the hopeless events, which would slow every step of a search. The search decides on the rest.
    """
    failing = failing_unaided(points)
    tried = [_prospects(point, own, capacity, handed_in) for point, own in zip(points, failing, strict=True)]
    aside = [own == Prospect.FAILS for own in tried]
    while any_event(curable := [own & ~gone for own, gone in zip(failing, aside, strict=True)]):
        joined = join(aside)
        nearest = joined.nearest(capacity)
        missed = [_missed(point, own, nearest) for point, own in zip(points, curable, strict=True)]
        if not any_event(missed) and joined.market.feasible:
            break
        doubtful = [own & (prospect == Prospect.HOLDS) for own, prospect in zip(missed, tried, strict=True)]
        # Where only sound events are missed, the cures may be what stands in their way.
        given_up = next(choice for choice in (doubtful, missed, curable) if any_event(choice))
        aside = [gone | own for gone, own in zip(aside, given_up, strict=True)]
    return aside


def any_event(choice: Choice) -> bool:
    return any(own.any() for own in choice)


def _prospects(point: Point, failing: Bools, capacity: Floats, handed_in: Sequence[Floats]) -> Ints:
    found = np.full(len(failing), int(Prospect.MEETS))
    if failing.any():
        awards = [point.counted(award) for award in handed_in]
        found[failing] = prospects(simulated(point).of_events(failing), point.counted(capacity), awards)
    return found


def _missed(point: Point, events: Bools, award: Floats) -> Bools:
    missed = np.zeros(len(events), dtype=bool)
    missed[events] = simulated(point).of_events(events).misses(point.counted(award))
    return missed
