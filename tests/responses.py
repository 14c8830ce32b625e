"""Runs equations that a test writes down, and gives their response in time or as a transfer function."""

import numpy as np

from pp_inertia.dae.batch import Batch, Method
from pp_inertia.dae.equations import Equations
from pp_inertia.dae.program import ZERO, compile_program

s = 0.7
"""One step of the backward Euler method from rest, of length 1/s, gives the transfer function at this real s."""


def stepped(model, rest, inputs, method):
    """By step, output and run. model(*signals) gives the outputs, and `inputs` has a column for each run."""
    equations = Equations()
    given = [equations.given(value) for value in rest]
    outputs = np.array([equations.row(output.change + 0.0) for output in model(*given)])
    equations.major = dict.fromkeys(equations.major, True)
    unused = equations.state(major=True)  # A model may have no unknown of its own.
    equations.integrate(unused, -unused)
    program, layout = compile_program(equations, outputs)
    runs = np.shape(inputs)[1]
    batch = Batch(program, layout, runs)
    batch.memory[:] = layout.rest
    batch.memory[[equations.row(each) for each in given]] = np.array(inputs, float)[:, batch.run_of_lane]
    record = batch.advance([method] * runs, len(method.lengths), program.controls + ZERO, outputs)
    assert (batch.lanes.failed < 0).all()
    return record[:, :, :runs]


def transfer(model, *rest, s=s, nudge=1e-6):
    """By output and input, for small signals."""
    step, at_rest = Method(np.array([1 / s]), np.ones(1)), np.array(rest)[:, None]
    (up,), (down,) = (stepped(model, rest, at_rest + by * np.eye(len(rest)), step) for by in (nudge, -nudge))
    return (up - down) / (2 * nudge)


def trapezoidal(duration_s, step_s=0.01):
    steps = round(duration_s / step_s)
    return Method(np.r_[1e-9, np.full(steps, step_s)], np.r_[1.0, np.full(steps, 0.5)])


def in_time(model, duration_s, step_s=0.01):
    """The change of the one output of model(time), from 0 s on."""
    return stepped(lambda given: [model(given.equations.time)], [0.0], [[0.0]], trapezoidal(duration_s, step_s))[
        :, 0, 0
    ]
