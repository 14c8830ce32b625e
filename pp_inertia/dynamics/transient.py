"""Follows a batch of events until each has settled, left the range of any grid code, or failed."""

import math
from collections.abc import Sequence

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.batch import Batch, Method
from pp_inertia.dynamics.disturbances import Disturbances
from pp_inertia.dynamics.sag import COLLAPSE_S, collapsing_step
from pp_inertia.dynamics.system import System
from pp_inertia.dynamics.timeline import LATE_S, LONGEST_S, SPAN_S, Timeline
from pp_inertia.dynamics.trajectory import OUT_OF_RANGE, Failure, Fate, Trajectory

CALM = 0.05
"""Frequency has stopped swinging if a span moves it by less than this part of its largest deviation. What is left of
a swing is then damped by the long steps that follow; a drift is not."""
CALM_VOLTAGE, STILL_PU = 0.02, 1e-4
"""The same for the voltages, and a change that is too small to count. Long steps would misjudge a slow collapse."""
OUT_OF_STEP = 0.8 * math.pi
"""A run that fails while rotors have moved this far apart has lost synchronism, which pulls voltages down too."""
_CENTRE, _SPREAD, _SAG, _SAGGING, _MOVED, _PENDING = range(6)
"""What is recorded throughout. The watched steps have further rows."""


def new_batch(system: System, disturbances: Disturbances, amount: Floats) -> Batch:
    """`amount` is by site and run."""
    batch = Batch(system.program, system.layout, len(disturbances))
    system.prepare(batch.memory, disturbances.take(batch.run_of_lane), amount[:, batch.run_of_lane])
    return batch


def methods(timelines: Sequence[Timeline]) -> list[Method]:
    return [timeline.method for timeline in timelines]


def follow(
    system: System, disturbances: Disturbances, amount: Floats, timeline: Timeline, rows: Ints
) -> list[tuple[Trajectory, Floats]]:
    """With coarse steps, the timeline is the least that is followed. Also gives `rows` over the watched steps."""
    followed = _follow(system, disturbances, amount, timeline, rows, may_hurry=True)
    again = np.flatnonzero([_misled_by_long_steps(trajectory) for trajectory, _ in followed])
    if len(again):
        patiently = _follow(system, disturbances.take(again), amount[:, again], timeline, rows, may_hurry=False)
        for run, found in zip(again.tolist(), patiently, strict=True):
            followed[run] = found
    return followed


def _misled_by_long_steps(trajectory: Trajectory) -> bool:
    """Tell whether the run failed or turned round in its long last steps, which can jump over a governor's limit."""
    timeline = trajectory.timeline
    if not timeline.settles or timeline.times[timeline.followed - 1] >= LONGEST_S:
        return False
    if trajectory.failure.fate:
        return bool(trajectory.failure.time_s > timeline.times[timeline.followed - 1])
    largest = np.abs(trajectory.centre[: timeline.followed]).max()
    moves = np.diff(trajectory.centre[timeline.followed - 1 :])
    turned_round = min(moves[moves > 0].sum(), -moves[moves < 0].sum())
    return bool(CALM * largest + 1e-9 < turned_round and largest <= OUT_OF_RANGE * trajectory.f_hz)


def _follow(
    system: System, disturbances: Disturbances, amount: Floats, timeline: Timeline, rows: Ints, *, may_hurry: bool
) -> list[tuple[Trajectory, Floats]]:
    """If it `may_hurry`, a run that has calmed down takes long steps to its end."""
    batch = new_batch(system, disturbances, amount)
    runs = range(len(disturbances))
    always = np.array([system.centre, system.spread, system.sag, system.sagging, system.moved, system.pending])
    # A step must know the length of the next, so each run stays one step ahead of what has been decided on.
    timelines = [timeline.later(1) if timeline.coarse else timeline for _ in runs]
    watched = batch.advance(methods(timelines), timeline.watched, system.alarm, np.r_[always, system.angle, rows])
    course = watched[:, : len(always)]
    span = round(SPAN_S / LATE_S)
    while going := [run for run in runs if batch.lanes.failed[run] < 0 and len(timelines[run]) > batch.done]:
        for run in going:
            timelines[run] = _continued(timelines[run], course[:, :, run], system.network.f_hz, span, may_hurry)
        until = min(max(len(timelines[run]) for run in going), batch.done + span)
        course = np.concatenate([course, batch.advance(methods(timelines), until, system.alarm, always)])

    with np.errstate(all="ignore"):
        steepest = timeline.steepest(watched)[len(always) :][: len(system.angle)]
    followed = []
    for run, own in enumerate(timelines):
        ended = course[np.minimum(np.arange(len(own)), len(course) - 1), :, run]
        if system.network.linear:  # It cannot collapse.
            ended[:, _SAG] = 0.0
        point = int(disturbances.point[run])
        failure = Failure(Fate.BLACKOUT, 0.0, point)
        if not disturbances.blackout[run]:
            failure = _failure(system, batch, run, own, ended, disturbances)
        angles = watched[:, len(always) : len(always) + len(system.angle), run]
        further = watched[:, len(always) + len(system.angle) :, run]
        failed = batch.lanes.failed[run]
        sag = ended[: failed if failed >= 0 else None, _SAG]
        trajectory = Trajectory(own, system.network.f_hz, ended[:, _CENTRE], angles, steepest[:, run], sag, failure)
        followed.append((trajectory, further))
    return followed


def _continued(timeline: Timeline, course: Floats, f_hz: float, span: int, may_hurry: bool) -> Timeline:
    if timeline.settles:
        return timeline
    times = timeline.times[: len(course)]
    last_span = times >= times[-1] - SPAN_S
    centre = course[:, _CENTRE]
    voltages = np.sqrt(np.abs(course[:, _MOVED]))
    largest = np.abs(centre).max()
    calm = np.ptp(centre[last_span]) <= CALM * largest + 1e-9
    calm &= np.ptp(voltages[last_span]) <= CALM_VOLTAGE * voltages.max() + STILL_PU
    calm &= not course[last_span, _PENDING].any()
    if (calm and may_hurry) or largest > OUT_OF_RANGE * f_hz or times[-1] >= LONGEST_S:
        return timeline.later(0, settles=True)
    return timeline.later(span)


def _failure(
    system: System, batch: Batch, run: int, timeline: Timeline, course: Floats, disturbances: Disturbances
) -> Failure:
    """Frequency that has left the range may take the voltage with it. That is no finding, and its course stops."""
    f_hz = system.network.f_hz
    stop = int(batch.lanes.failed[run])
    solved = course[:stop] if stop >= 0 else course
    collapse = collapsing_step(timeline.lengths, solved[:, _SAG])
    step = stop if collapse is None else collapse
    if step < 0:
        watched = slice(timeline.fine + 1, timeline.watched)
        grows = _grows(course[watched, _SPREAD], float(np.abs(course[: watched.stop, _CENTRE]).max()) / f_hz)
        return Failure(Fate.GROWING_SWINGS if grows else Fate.SOUND)
    if step >= timeline.watched and np.abs(course[:step, _CENTRE]).max() > OUT_OF_RANGE * f_hz:
        course[step:] = course[step - 1]
        return Failure()

    time_s = float(timeline.times[step])
    if not step:
        return Failure(Fate.VOLTAGE_COLLAPSE, time_s, int(disturbances.point[run]))
    if stop > 0 and timeline.times[stop] <= time_s + COLLAPSE_S:
        operating_point = int(disturbances.operating_point[run])
        slip = system.slips(system.solution_before(batch.lanes.last[:, run]), operating_point)
        if len(slip) and max(slip.max(), 0.0) - min(slip.min(), 0.0) > OUT_OF_STEP:
            machine = system.own_block(operating_point, system.machines[np.abs(slip).argmax()])
            return Failure(Fate.LOSS_OF_SYNCHRONISM, float(timeline.times[stop]), machine)
    until_then = solved[: step + 1]
    return Failure(Fate.VOLTAGE_COLLAPSE, time_s, round(until_then[until_then[:, _SAG].argmax(), _SAGGING]))


def _grows(spread: Floats, deviation_pu: float) -> bool:
    """Whether the machines swing ever further against each other. `spread` is the variance of their speeds."""
    if not len(spread):
        return False
    half = len(spread) - len(spread) // 2
    early, late = spread[:half].max(), spread[half:].max()
    # A governor's slow ramp can part the speeds slightly more later on, so small swings do not count.
    return not late <= max(4 * early, (0.01 * deviation_pu) ** 2, 1e-18)
