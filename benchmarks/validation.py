"""The linear model against ANDES's nonlinear simulation. Prints the tables of docs/validation.md."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import expm

import pp_inertia as ppi
from pp_inertia.adapter.model import read_model
from pp_inertia.adapter.options import ModelOptions

from .andes_cases import CASES, Trace, bus_frequency, initial_rocof, rebuild, run, system

STEP_MW = 50.0
FINE = {"tstep": 0.002, "tol": 1e-9}
LINEARISATIONS = ("flat", "power_flow", "ac")


def centre_with_all_losses(net: Any, bus: int) -> float:
    """The centre of inertia after 1 s under the full, unsymmetric Jacobian: "ac" with nothing left out."""
    grid = read_model(net, ModelOptions("machine", "ac")).grid
    assert grid.ac
    (network, passive), nodes, n = grid._ac_network(grid.ac), grid._points[0], len(grid.residual)
    jacobian = network.jacobian(lossless=False).toarray()
    shares = -np.linalg.solve(jacobian[np.ix_(passive, passive)].T, jacobian[np.ix_(nodes, passive)].T).T
    stiffness = jacobian[np.ix_(nodes, nodes)] + shares @ jacobian[np.ix_(passive, nodes)]
    step = -STEP_MW * shares[:, passive == grid.point[net.bus.index.get_loc(bus)]]
    A = np.zeros((2 * n + 1, 2 * n + 1))
    A[:n, n:-1] = 2 * np.pi * np.eye(n)
    A[n:-1] = (
        np.hstack([-stiffness, -grid.damping(grid.machines.damping), step]) * grid.f_hz / (2 * grid.residual[:, None])
    )
    return float(expm(A)[n:-1, -1] @ grid.residual / grid.residual.sum())


def trace_error(net: Any, found: Any, trace: Trace) -> float:
    """The RMS difference of the bus frequency over the first second, in percent of ANDES's RMS deviation."""
    ours = found.frequency_hz["none"][found.bus] - net.f_hz
    theirs = bus_frequency(trace)
    return float(100 * np.linalg.norm(np.interp(trace.time, ours.index, ours) - theirs) / np.linalg.norm(theirs))


def load_steps(case: str, net: Any) -> None:
    """Kundur: every bus without a machine. WECC: every fourth load above 200 MW at a bus without a machine."""
    buses = net.bus.index if case == "Kundur" else net.load.query("p_mw > 200")["bus"].iloc[::4]
    for bus in [bus for bus in buses if bus not in set(net.gen["bus"])]:
        trace = run(system(case, step=(bus, STEP_MW)), bus, 1.0, **FINE)
        found = [ppi.simulate(net, bus, STEP_MW, linearise=name, duration_s=1) for name in LINEARISATIONS]
        rocof = [one.summary.at["none", "initial_rocof_hz_per_s"] / initial_rocof(trace) for one in found]
        centre = [(one.centre_hz["none"].iloc[-1] - net.f_hz) / trace.centre[-1] for one in found[1:]]
        centre.append(centre_with_all_losses(net, bus) / trace.centre[-1])
        errors = [f"{trace_error(net, one, trace):.0f} %" for one in found[1:]]
        row = [f"{case} {bus}", f"{initial_rocof(trace):.4f}", *(f"{ratio:.3f}" for ratio in rocof + centre), *errors]
        print("|", " | ".join(row), "|", flush=True)


def trips(case: str, net: Any) -> None:
    """Kundur: every machine. WECC: every sixth. The RoCoF is that of the centre of inertia, over the first 10 ms."""
    for gen in net.gen.index[:: 1 if case == "Kundur" else 6]:
        bus, mw = int(net.gen.at[gen, "bus"]), net.res_gen.at[gen, "p_mw"]
        trace = run(system(case, trip=gen, impedance=True), bus, 0.05, **FINE)
        theirs = abs(np.polyfit(trace.time[:6], trace.centre[:6], 1)[0])
        found = ppi.simulate(net, p_mw=mw, et="gen", element=gen, duration_s=0.01, window_s=0.01)
        ours = abs(found.centre_hz["none"].iloc[-1] - net.f_hz) / 0.01
        at_bus = found.summary.at["none", "initial_rocof_hz_per_s"] / initial_rocof(trace)
        shed = -trace.load[0]
        row = [f"{case} {bus}", f"{mw:,.0f}", f"{shed:,.0f}", f"{at_bus:.2f}", f"{ours / theirs:.2f}"]
        print("|", " | ".join([*row, f"{ours * abs(1 - shed / mw) / theirs:.2f}"]), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    nets = {case: rebuild(system(case)) for case in CASES}
    print(
        "| step at | ANDES, Hz/s | RoCoF: flat | power_flow | ac | centre at 1 s: power_flow | ac | all losses", end=" "
    )
    print("| bus trace: power_flow | ac |\n" + "|---" * 10 + "|")
    for case, net in nets.items():
        load_steps(case, net)
    print("\n| trip at | MW | load shed, MW | bus RoCoF | centre's RoCoF | with the shed load taken off |")
    print("|---" * 6 + "|")
    for case, net in nets.items():
        trips(case, net)
