"""The adjoint of `transient`: one run backwards gives a figure's sensitivity to power fed in anywhere, at any time.

A figure is a weighted sum over time of one point's angle, or of the centre's frequency. Each limit acts where it did
in the forward run. The statements undo those of `Runs.__iter__`, in reverse order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.system import Output, Row
from pp_inertia.dynamics.transient import Network, Runs, Saturation, step_lengths


@dataclass(frozen=True)
class Figures:
    """Arrays end in an axis over the figures."""

    run: Ints
    point: Ints
    by_angle: Floats
    """Over time, the weights on the angle of `point`."""
    by_centre: Floats
    """Over time, the weights on the centre's speed."""
    centre: Floats
    """Each block's share in the centre."""


def port_sensitivities(runs: Runs, saturations: Sequence[Saturation], figures: Figures) -> Floats:
    """By time, port and figure: how the figure changes with a shift of the port's Δθ or Δln V."""
    system, run = runs.system, figures.run
    size, change = runs.size[:, None, run], runs.change[:, None, run]
    tripped, tripping = np.nonzero(change[: system.groups[0][0].stop, 0])
    lengths = step_lengths(runs.stages)[: len(figures.by_angle)].tolist()
    by_source = system.angles[figures.point].T.reshape(len(size), 2, len(run))
    rows, later = np.zeros((2, len(size), Row.STATES + system.A.shape[1], len(run)))
    speed, valve, cut, acceleration = np.zeros((4, len(size), len(run)))
    sensitivities = np.empty((len(lengths), len(size), 2, len(run)))
    next_s = None
    for number, seconds in reversed(list(enumerate(lengths))):
        if seconds != next_s:
            step = system.step(seconds)
            network = Network(system, step, size[:, 0])
            observe = step.observe.transpose(0, 2, 1).copy()
            closing_source = observe[:, 2:4, Output.SOURCE]
            dynamic = (step.feedthrough - system.D).transpose(0, 2, 1)
            direct = system.D.transpose(0, 2, 1)
        saturation = saturations[number]
        by_acceleration = acceleration / (seconds or np.inf)

        outputs = np.zeros((len(size), 7, len(run)))
        outputs[:, Output.SPEED] = speed + by_acceleration + figures.by_centre[number] * figures.centre
        outputs[:, Output.VALVE] = valve
        if saturation.stabiliser is not None:
            outputs[:, Output.STABILISER] = -cut * saturation.stabiliser[:, run]
        if figures.by_angle[number].any():
            seen = figures.by_angle[number] * by_source
            outputs[:, Output.SOURCE] = size * seen
            outputs[:, Output.DIRECT] = change * seen
        rows[:, Row.OBSERVED] += observe @ outputs
        ports = rows[:, Row.PORT]
        sources = network.solve_transposed(ports)

        valve = cut = np.zeros_like(speed)
        if saturation.valve is not None and saturation.predicted_stabiliser is not None:
            closing = rows[:, Row.NEW_CUT : Row.ADVANCED] + closing_source @ (size * sources)
            cut = -closing[:, 0] / 2
            valve = closing[:, 1] * saturation.valve[:, run]
            limited = np.stack([-valve, cut * saturation.predicted_stabiliser[:, run]], axis=1)
            predicted = observe[:, :, Output.VALVE : Output.STABILISER + 1] @ limited
            rows[:, Row.ADVANCED : Row.STATES] += predicted[:, 4:]
            ports = ports + predicted[:, :2]
            sources += network.solve_transposed(predicted[:, :2])
        sized = size * sources
        sensitivities[number] = ports + dynamic @ sized + direct @ (change * sources)
        rows[:, Row.SOURCE] += sized
        rows[tripped, Row.ADVANCED :, tripping] = 0.0

        rows, later = later, rows
        advance = system.advance(lengths[max(number - 1, 0)], seconds).transpose(0, 2, 1)
        for blocks, order in system.groups:
            end = Row.STATES + order
            matrix = advance[blocks, :end, : end - Row.ADVANCED]
            np.matmul(matrix, later[blocks, Row.ADVANCED : end], out=rows[blocks, :end])
        cut = cut + rows[:, Row.OLD_CUT]
        midway = -rows[:, Row.UNSEEN_SPEED] * saturation.governor[:, run]
        speed = midway - by_acceleration
        acceleration = seconds / 2 * midway
        next_s = seconds
    return sensitivities.reshape(len(lengths), -1, len(run))
