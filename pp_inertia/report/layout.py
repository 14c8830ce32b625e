"""Where to draw each bus: at the net's coordinates, or else at computed ones."""

import contextlib
import json

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu

from pp_inertia.adapter.network.branches import TERMINALS
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.kron import Branches

PIVOTS = 50
"""The far-apart buses from which distances are measured. More give a truer layout, at a graph search each."""
STRESS_BUSES = 600
"""Up to this size a layout is refined with all pairwise distances, which takes time with its square."""
STRESS_STEPS = 150
"""More would even out the lengths of branches further, and take longer."""
STRESS_RELAXATION = 0.8
"""The part of each step that is taken. Whole steps can swing back and forth."""
JITTER = 0.15
"""In branch lengths. It parts buses that have the same neighbours; more would blur the layout."""
MIN_PLACED_SHARE = 0.5
"""If fewer of the buses have coordinates, the rest would crowd between them, so all are computed."""
CENTRE_PULL = 1e-6
"""Relative to a branch. It holds islands that have no coordinates; more would drag the other buses."""


def edges(net: Net) -> Ints:
    """The positions of the two buses of each branch and closed bus-bus switch in service."""
    switch = net["switch"]
    joins_buses = (switch["et"] == "b") & switch["closed"].eq(True)
    pairs = [switch.loc[joins_buses, ["bus", "element"]].to_numpy()]
    terminals = {**TERMINALS, "dcline": ("from_bus", "to_bus")}
    for name, (first, *others) in terminals.items():
        in_service = net[name][net[name]["in_service"].eq(True)]
        pairs += [in_service[[first, other]].to_numpy() for other in others]
    positions: Ints = net["bus"].index.get_indexer(np.concatenate(pairs).ravel()).reshape(-1, 2)
    return positions[(positions >= 0).all(axis=1)]


def coordinates(net: Net, pairs: Ints) -> Floats:
    """x and y of each bus. Buses that have none are placed between their neighbours."""
    xy = _geodata(net)
    placed = np.isfinite(xy[:, 0]) & np.isfinite(xy[:, 1])
    if placed.mean() < MIN_PLACED_SHARE or not np.ptp(xy[placed], axis=0).any():
        return _computed_layout(len(xy), pairs)
    if not placed.all():
        xy[~placed] = _between_neighbours(xy, placed, pairs)
    return xy


def _geodata(net: Net) -> Floats:
    """NaN for a bus whose geodata are missing or unreadable."""
    xy = np.full((len(net["bus"]), 2), np.nan)
    for position, geo in enumerate(net["bus"].get("geo", ())):
        with contextlib.suppress(TypeError, ValueError, KeyError, IndexError, RecursionError):
            point = json.loads(geo) if isinstance(geo, str) else geo
            xy[position] = point["coordinates"][:2]
    return xy


def _between_neighbours(xy: Floats, placed: Bools, pairs: Ints) -> Floats:
    """Each bus that is not placed, at the mean of its neighbours: L_free,free·x_free = −L_free,fixed·x_fixed."""
    fixed = np.flatnonzero(placed)
    free = np.flatnonzero(~placed)
    laplacian = Branches(len(xy), pairs[:, 0], pairs[:, 1], np.ones(len(pairs))).susceptance()[free]
    centre = xy[fixed].mean(axis=0)
    factors = splu((laplacian[:, free] + CENTRE_PULL * sparse.identity(len(free))).tocsc())
    free_xy: Floats = centre + factors.solve(-laplacian[:, fixed] @ (xy[fixed] - centre))
    return free_xy


def _computed_layout(buses: int, pairs: Ints) -> Floats:
    """Each island by its graph distances, and the islands in rows, the largest first."""
    start, end = pairs.astype(np.intc).T
    graph = sparse.csr_array((np.ones(len(pairs)), (start, end)), (buses, buses))
    island = connected_components(graph, directed=False)[1]
    xy = np.zeros((buses, 2))
    left = bottom = row_width = row_height = 0.0
    for number in np.argsort(-np.bincount(island), kind="stable"):
        members = np.flatnonzero(island == number)
        points = _island_layout(graph[members][:, members])
        width, height = np.ptp(points, axis=0) + 1
        if not row_width:  # the largest island sets it
            row_width = max(1.3 * width, np.sqrt(buses))
        if left and left + width > row_width:
            bottom += row_height
            left = row_height = 0.0
        xy[members] = points - points.min(axis=0) + [left, bottom]
        left += width
        row_height = max(row_height, height)
    return xy


def _island_layout(graph: sparse.csr_array) -> Floats:
    """In units of about one branch."""
    buses = graph.shape[0]
    if buses == 1:
        return np.zeros((1, 2))
    xy = _pivot_scaling(graph)
    xy += np.random.default_rng(0).normal(0, JITTER, xy.shape)
    return _stress_majorisation(graph, xy) if buses <= STRESS_BUSES else xy


def _pivot_scaling(graph: sparse.csr_array) -> Floats:
    """Classical multidimensional scaling of the distances to a few far-apart buses."""
    distances = [shortest_path(graph, directed=False, unweighted=True, indices=0)]
    while len(distances) < min(PIVOTS, graph.shape[0]):
        farthest = int(np.min(distances, axis=0).argmax())
        distances.append(shortest_path(graph, directed=False, unweighted=True, indices=farthest))
    squared = np.array(distances).T ** 2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    u, s, _ = np.linalg.svd(centred, full_matrices=False)
    xy = u[:, :2] * np.sqrt(s[:2])
    scaled: Floats = xy * np.max(distances) / np.ptp(xy[:, 0])
    return scaled


def _stress_majorisation(graph: sparse.csr_array, xy: Floats) -> Floats:
    """Lowers Σ (|x_i − x_j| − d_ij)² / d_ij², where d is the distance in the graph."""
    distance = shortest_path(graph, directed=False, unweighted=True)
    np.fill_diagonal(distance, np.inf)
    weight = distance**-2
    for _ in range(STRESS_STEPS):
        drawn = np.maximum(np.linalg.norm(xy[:, None] - xy, axis=2), 1e-9)
        push = 1 / (distance * drawn)
        target = ((weight - push) @ xy + push.sum(axis=1)[:, None] * xy) / weight.sum(axis=1)[:, None]
        xy = xy + STRESS_RELAXATION * (target - xy)
    return xy
