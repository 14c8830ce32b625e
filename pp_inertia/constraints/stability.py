"""The edge between the plans under which an event collapses or loses synchronism, and those under which it holds.

A run that fails has no figure and no gradient. So the edge is sought on the way to a plan that holds. Near the edge
the voltages answer any change ever more strongly, and their gradient turns into its normal.
"""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.simulator import Functional, Simulator
from pp_inertia.dynamics.system import Disturbances
from pp_inertia.dynamics.timeline import Timeline
from pp_inertia.dynamics.trajectory import VOLTAGES

SECTIONS = 8
"""The plans that one round tries. They fill one batch."""
PRECISION = 2e-4
"""Of the edge, as a part of the plan there. A ninth of it takes one more round."""
MOST_ROUNDS = 7
STEEPEST = 0.02
"""A plane falls to nothing over at least this part of its plan. A steeper one would spoil the linear programme."""


class Edge(NamedTuple):
    plan: Floats
    """Under which the event just holds."""
    normal: Floats
    """Towards the plans that hold, and such that the plan that failed lies about one unit behind the edge."""


def edge_between(
    simulator: Simulator, event: Disturbances, timeline: Timeline, failing: Floats, holding: Floats, per_mws: Floats
) -> Edge:
    """`per_mws` makes the sites' units alike."""
    events = event.take(np.zeros(SECTIONS, int))
    low, high = failing, holding
    for _ in range(MOST_ROUNDS):
        if np.abs((high - low) / per_mws).sum() <= PRECISION * (high / per_mws).sum():
            break
        plans = np.linspace(low, high, SECTIONS + 2)
        holds = simulator.read(events, plans[1:-1].T, timeline, lambda trajectory: not trajectory.failure.fate)
        first = [*holds, True].index(True)
        low, high = plans[first], plans[first + 1]

    (trajectory,) = simulator.follow(event, high[:, None], simulator.lengthened(timeline, high))
    deepest = Functional(0, VOLTAGES, np.append(np.zeros(trajectory.voltages.argmax()), -1.0))
    (normal,) = simulator.gradients(event, high[:, None], [trajectory.timeline], [deepest])
    if not normal @ (high - failing) > 0:
        normal = (high - failing) / per_mws**2
    return Edge(high, normal / max(normal @ (high - failing), STEEPEST * np.abs(normal) @ high))
