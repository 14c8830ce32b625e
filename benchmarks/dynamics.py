"""The worst-case H2 norm against python-control, and simulation against ANDES."""

import time
from functools import partial

import control
import numpy as np
import pandapower.networks

import pp_inertia as ppi

from .andes_cases import rebuild, run, system
from .timing import seconds, verdict


def worst_case_norm() -> None:
    """One norm for each node's bus. python-control gets the model with its rigid mode already removed.

    control.norm gives up on a single input, whose Gramian is singular, so this calls the solver behind it.
    """
    net = pandapower.networks.case1354pegase()
    ours = seconds(lambda: ppi.h2_worst_case(net, 1.0, output="frequency"))
    A, B, C, _ = (matrix.to_numpy() for matrix in ppi.state_space(net, output="frequency"))
    relative = np.eye(len(A))[1:]
    relative[: len(A) // 2 - 1, 0] = -1
    start = time.perf_counter()
    A, B, C = relative @ A[:, 1:], relative @ B, C[:, 1:]
    norms = [np.trace(C @ control.lyap(A, np.outer(b, b)) @ C.T) for b in B.T]
    theirs = time.perf_counter() - start
    difference = np.abs(ppi.h2_worst_case(net, 1.0, output="frequency").by_bus / norms - 1).max()
    print(f"Worst-case H2 norm on case1354pegase, {len(norms)} buses: {ours:.2f} s, python-control {theirs:.0f} s")
    print(f"  largest relative difference: {difference:.0e}")
    verdict("times faster", theirs / ours, at_least=100)


def simulation() -> None:
    """Ours is the linear model, and its time includes reading the net. ANDES's is for the integration alone."""
    net = rebuild(system("WECC"))
    for label, step in (("10 ms, our default", 0.01), ("1/30 s, ANDES's default", 1 / 30)):
        prepared = [system("WECC", step=(43, 50.0)) for _ in range(3)]
        theirs = min(seconds(partial(run, ss, 43, 10.0, tstep=step), 1) for ss in prepared)
        ours = seconds(partial(ppi.simulate, net, 43, 50.0, step_s=step), 20)
        print(f"10 s of WECC after a load step, both in steps of {label}: {ours:.3f} s, ANDES {theirs:.2f} s")
        verdict("times faster", theirs / ours, at_least=20)


if __name__ == "__main__":
    simulation()
    worst_case_norm()
