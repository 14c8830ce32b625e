"""Seeded network markets on pandapower's standard cases."""

from typing import Any

import numpy as np
import pandapower.networks

import pp_inertia as ppi
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.dynamics.effective import Mass

LIMIT = ppi.Rocof(1.0)
SHORTFALL_PRICE = 1000.0
"""A hundred times the dearest bid. It only bounds the payments of the few pivotal owners."""


def network_case(case: str, offers: int, events: int, share: float = 0.2, seed: int = 0) -> Any:
    """Offers at random buses, each its own owner, that together match the grid's inertia; and steps at random buses.

    Each step needs 30 to 100 % of what its bus would gain if every offer gave `share` of its capacity.
    """
    rng, net = np.random.default_rng(seed), getattr(pandapower.networks, case)()
    size = ppi.reduce_network(net).nodes["inertia_mws"].sum() / offers
    buses = rng.choice(net.bus.index, offers, replace=False)
    ppi.create_offers(net, buses, size * rng.uniform(0.5, 1.5, offers), rng.uniform(1, 10, offers))
    read = study(net)
    low, high = (Mass(read.grid, read.placed(f * read.offers.bids.capacity)).at_buses() for f in (0.0, share))
    for at in rng.choice(len(net.bus), events, replace=False):
        need = low[at] + (high[at] - low[at]) * rng.uniform(0.3, 1.0)
        ppi.create_event(net, net.bus.index[at], 2 * need / net.f_hz)
    return net


def study(net: Any) -> Study:
    return LIMIT.study(net, ModelOptions("machine"))


def formulation(read: Study) -> Formulation:
    return formulate(read, LIMIT, SHORTFALL_PRICE)


def offers_everywhere(name: str) -> tuple[Any, float]:
    """Return a case with an offer at each bus, which together match its inertia, and a RoCoF limit that binds."""
    random = np.random.default_rng(0)
    net = getattr(pandapower.networks, name)()
    found = ppi.inspect_net(net)
    buses = len(net.bus)
    capacity = found.buses["residual_mws"].sum() / buses * random.uniform(0.5, 1.5, buses)
    ppi.create_offers(net, net.bus.index, capacity, random.uniform(1, 10, buses))
    return net, 0.55 * found.events["rocof_hz_per_s"].max()
