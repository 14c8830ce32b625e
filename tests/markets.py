"""Seeded random markets on plain arrays, each with its independent reference."""

import numpy as np
from reference import cone_optimum, floor_optimum, random_bids, random_goal

from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.network import Network, distinct_sites
from pp_inertia.market.solvers import make_market


def floor_market(seed, owners=5):
    """The market, and a function from bids to the reference optimum."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(1, 5)
    rows = rng.integers(4, 20)
    bids = random_bids(rng, rows, owners)
    site = rng.integers(0, nodes, rows)
    residual = rng.choice([1.0, 2.0, rng.uniform(0.5, 5)], nodes)
    goal = random_goal(rng, residual, residual + np.bincount(site, bids.capacity, nodes))
    return make_market(bids, site, Floors(residual), goal), lambda bids: floor_optimum(bids, site, residual, goal)


def network_market(seed, owners=5, wide=False, size=1):
    """The same with offers and events at any bus. `wide` spreads the prices, and `size` scales the market."""
    rng = np.random.default_rng(seed)
    nodes, buses, rows, events = rng.integers([2, 3, 5, 1], np.array([7, 9, 14, 7]) * size)
    shares = rng.dirichlet(np.full(nodes, 0.4 / size), buses).T
    shares[:, 0] = np.eye(nodes)[0]
    residual = rng.uniform(0.5, 5, nodes)
    bids = random_bids(rng, rows, owners, wide)
    v = shares[:, rng.integers(0, buses, rows)]
    a = shares[:, rng.integers(0, buses, events)]
    distinct, site = distinct_sites(v)
    network = Network.of(residual, distinct, a)
    reach = network.inertia(np.bincount(site, bids.capacity))
    goal = random_goal(rng, network.inertia(np.zeros(network.sites)), reach)
    columns = [(residual, v, column) for column in a.T]
    return make_market(bids, site, network, goal), lambda bids: cone_optimum(bids, columns, goal)
