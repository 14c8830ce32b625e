"""How precisely a run must be solved before its figures are held against their limits.

Every run takes the same steps. Rough ones cost a fraction of precise ones and err by far less than a per cent, so they
settle each verdict that is not close. A run that fails, or that comes near a limit or misses it, is repeated precisely.
"""

import math
from collections.abc import Sequence

from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.timeline import Precision
from pp_inertia.dynamics.trajectory import Fate, Trajectory

LARGE_POINTS = 500
"""A larger network starts with rough fine steps too. In a smaller one, that saves less than the repetitions cost."""
CLOSE_SHARE, CLOSE_HZ = 0.02, 0.005
"""A figure is close to its limit within this part of it, plus this many Hz or Hz/s."""
DEEP_SAG = 0.8
"""A run whose voltages fall by this part of the way to a collapse is close to failing."""


def first_precision(points: int) -> Precision:
    return Precision.ROUGH if points > LARGE_POINTS else Precision.EARLY


def needed_precision(trajectory: Trajectory, measures: Sequence[Measure], figures: Sequence[float]) -> Precision:
    """Return the precision that a run with these figures calls for."""
    if trajectory.failure.fate == Fate.BLACKOUT:
        return Precision.ROUGH
    if trajectory.failure.fate or trajectory.sag[1 + trajectory.timeline.fine :].max(initial=0.0) > DEEP_SAG:
        return Precision.FULL
    close = [
        (measure, figure)
        for measure, figure in zip(measures, figures, strict=True)
        if figure > (1 - CLOSE_SHARE) * measure.allowed - CLOSE_HZ
    ]
    if not close and trajectory.sag.max() <= DEEP_SAG:
        return Precision.ROUGH
    early = trajectory.first(1 + trajectory.timeline.fine)
    peaks_early = all(math.isclose(measure.figure(early), figure) for measure, figure in close)
    return Precision.EARLY if peaks_early else Precision.FULL
