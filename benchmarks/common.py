"""Timing, and the seeded markets that several benchmarks share."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower.networks

import pp_inertia as ppi
from pp_inertia.adapter.model import ModelOptions
from pp_inertia.formulation import Formulation, formulate
from pp_inertia.study import read_study

warnings.simplefilter("ignore", ppi.InertiaWarning)


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def verdict(label: str, value: float, *, at_least: float = 0.0, at_most: float = np.inf) -> None:
    target = f"at least {at_least:,g}" if at_least else f"at most {at_most:,g}"
    print(f"  {label}: {value:,.2f} (target {target}: {'met' if at_least <= value <= at_most else 'MISSED'})")


def network_case(case: str, offers: int, events: int | None, share: float, seed: int = 0) -> Any:
    """Offers at random buses, each its own owner, and steps at random buses for a limit of 1 Hz/s.

    Each step is sized so that it needs the inertia which its bus would have if every offer gave a random fraction,
    around `share`, of its capacity. With `events` None the net gets no events, and so N-1.
    """
    rng, net = np.random.default_rng(seed), getattr(pandapower.networks, case)()
    size = ppi.reduce_network(net).nodes["inertia_mws"].sum() / offers
    buses = rng.choice(net.bus.index, offers, replace=False)
    ppi.create_offers(net, buses, size * rng.uniform(0.5, 1.5, offers), rng.uniform(1, 10, offers))
    if events:
        probe = formulation(net, ppi.Rocof(1.0)).study
        from pp_inertia.dynamics.effective import Mass

        low, high = (Mass(probe.grid, probe.placed(f * probe.offers.bids.capacity)).at_buses() for f in (0.0, share))
        for at in rng.choice(len(net.bus), events, replace=False):
            need = low[at] + (high[at] - low[at]) * rng.uniform(0.3, 1.0)
            ppi.create_event(net, net.bus.index[at], 2 * need / net.f_hz)
    return net


def formulation(net: Any, requirement: ppi.Rocof, shortfall_price: float | None = None) -> Formulation:
    return formulate(read_study(net, requirement, ModelOptions("machine")), requirement, shortfall_price)
