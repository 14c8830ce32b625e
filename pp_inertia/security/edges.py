"""The edge between the plans under which an event collapses or loses synchronism, and those under which it holds.

Where a voltage is low for too long, the lasting sag tells the way to the edge from either side. A run that fails
suddenly has no figure and no gradient, so the edge is sought on the way to a plan that holds. Near it the voltages
answer any change ever more strongly, and their gradient turns into its normal.
"""

from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.simulator import Functional
from pp_inertia.dynamics.timeline import Timeline
from pp_inertia.dynamics.trajectory import SAG
from pp_inertia.market.simulated import Cuts
from pp_inertia.security.evaluator import Evaluator
from pp_inertia.security.slopes import Slopes

NEAR_COLLAPSE = 0.8
"""From this lasting sag on, a run that holds gets a plane too."""
SAG_SLOPE = 10.0
"""The requirements that a plane loses for each unit of sag. A collapse misses all at once, so it must be steep."""
JUMP = 0.04
"""A deep collapse is not believed to end within this part of the plan."""
AT_THE_EDGE = 0.97
"""An edge at which the lasting sag is above this is set by that sag."""
SECTIONS = 8
"""The plans that one round tries. They fill one batch."""
PRECISION = 1e-3
"""Of the edge, as a part of the plan there. A ninth of it takes one more round."""
OF_THE_WAY = 0.02
"""Or this part of the way there, if that is more. The descent will come closer, and ask again."""
WAY = np.append(0.0, 4.0 ** np.arange(-SECTIONS, 1))
"""The parts of the way that the first round tries. Most edges lie near the plan that failed."""
MOST_ROUNDS = 7
CLEARANCE = 3e-3
"""The part of a plan by which a plane lies inside the edge. That is rough, and a search along it would not end."""
STEEPEST = 0.02
"""A plane falls to nothing over at least this part of its plan. A steeper one would spoil the linear programme."""


def sag_plane(level: Floats) -> Floats:
    """Its value, and its fall for each unit of sag, in requirements. A failed run lacks no more than all."""
    beyond = np.maximum(level, 1.0)
    lacking = (level - 1) / beyond
    slope = 1 / np.maximum(lacking, 1 / SAG_SLOPE)
    return np.array([1 - slope * lacking, slope / beyond**2])


def growth_and_gradient(
    evaluator: Evaluator, plan: Floats, operating_point: int, per_mws: Floats, least: float
) -> tuple[float, Floats] | None:
    """Return how fast the grid swings up by itself under a plan, and its differences by site; or None below `least`."""
    (swing,) = evaluator.kicked(plan[None], np.array([operating_point]))
    if swing.growth <= least or not plan.any():
        return None
    step = CLEARANCE * (plan / per_mws).sum() * per_mws
    beside = evaluator.kicked(plan + np.diag(step), np.full(len(plan), operating_point))
    return swing.growth, (np.array([each.growth for each in beside]) - swing.growth) / step


def misleads(cuts: Cuts, required: Floats, followed: Bools) -> Bools:
    """Of the sag's planes in a deep collapse, at whose edge the sag jumps.

    The least purchase seems to cure it, or the plan has `followed` such a plane and is still deep in it.
    """
    rise = np.abs(cuts.gradient * cuts.origin).sum(axis=1)
    own = required[cuts.constraint]
    return np.asarray((cuts.value < 1e-9 * own) & (followed | (JUMP * rise > own)))


class Edge(NamedTuple):
    plan: Floats
    """Just inside the edge."""
    normal: Floats
    """Towards the plans that hold, and such that the plan that failed lies about one unit behind the edge."""


def last_to_hold(
    evaluator: Evaluator, cases: Ints, timeline: Timeline, failing: Floats, holding: Floats
) -> tuple[int, Floats, Floats]:
    """Of cases that fail under the first plan, the one that holds last on the way, and the plans around its edge."""
    plans = failing + WAY[:, None] * (holding - failing)
    last, first = 0, 0
    for event in np.argsort(-np.abs(evaluator.disturbances.power[cases]), kind="stable").tolist():
        if first and _holds(evaluator, cases[event], timeline, plans[[first]])[0]:
            continue
        holds = _holds(evaluator, cases[event], timeline, plans[first + 1 : -1])
        last, first = event, first + 1 + [*holds, True].index(True)
        if first == len(plans) - 1:
            break
    return last, plans[first - 1], plans[first]


def _holds(evaluator: Evaluator, case: int, timeline: Timeline, plans: Floats) -> list[bool]:
    return evaluator.read(np.full(len(plans), case), plans, timeline, lambda trajectory: not trajectory.failure.fate)


def edge_between(
    evaluator: Evaluator, case: int, timeline: Timeline, way: tuple[Floats, Floats, Floats], per_mws: Floats
) -> Edge:
    """`way` is the plan that failed, and two on either side of the edge. `per_mws` makes the sites' units alike."""
    failing, low, high = way
    for _ in range(MOST_ROUNDS):
        enough = max(PRECISION * (high / per_mws).sum(), OF_THE_WAY * np.abs((high - failing) / per_mws).sum())
        if np.abs((high - low) / per_mws).sum() <= enough:
            break
        plans = np.linspace(low, high, SECTIONS + 2)
        first = [*_holds(evaluator, case, timeline, plans[1:-1]), True].index(True)
        low, high = plans[first], plans[first + 1]

    cases = np.array([case])
    run = evaluator.under(cases, high)
    (trajectory,) = run.simulator.follow(run.disturbances, run.amount, run.lengthened(timeline, 0))
    lasting = trajectory.lasting_sag
    weights = lasting.weights if lasting.level > AT_THE_EDGE else np.append(np.zeros(trajectory.sag.argmax()), 1.0)
    deepest, timelines = [Functional(0, SAG, -weights)], [trajectory.timeline]
    by_contracts = run.simulator.gradients(run.disturbances, run.amount, timelines, deepest)
    normal = np.append(by_contracts, Slopes(evaluator, per_mws).of_figures(cases, high[None], timelines, deepest))
    if not normal @ (high - failing) > 0:
        normal = (high - failing) / per_mws**2
    inward = np.sign(normal) * high * CLEARANCE
    return Edge(high + inward, normal / max(normal @ (high - failing), STEEPEST * np.abs(normal) @ high))
