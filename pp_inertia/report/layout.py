"""Where to draw each bus: at the net's coordinates, or else at computed ones."""

import contextlib
import json

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import splu

from pp_inertia.adapter.network.branches import TERMINALS
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.kron import Branches

PIVOTS = 50
STRESS_BUSES = 600
"""Up to this size a layout is refined with all pairwise distances."""


def edges(net: Net) -> Ints:
    """The positions of the two buses of each branch and closed bus-bus switch in service."""
    switch = net["switch"]
    pairs = [switch.loc[(switch["et"] == "b") & switch["closed"].eq(True), ["bus", "element"]].to_numpy()]
    for name, (first, *others) in {**TERMINALS, "dcline": ("from_bus", "to_bus")}.items():
        pairs += [net[name].loc[net[name]["in_service"].eq(True), [first, other]].to_numpy() for other in others]
    found: Ints = net["bus"].index.get_indexer(np.concatenate(pairs).ravel()).reshape(-1, 2)
    return found[(found >= 0).all(axis=1)]


def coordinates(net: Net, pairs: Ints) -> Floats:
    """x and y of each bus. Buses that have none are placed between their neighbours."""
    xy = np.full((len(net["bus"]), 2), np.nan)
    for at, geo in enumerate(net["bus"].get("geo", ())):
        with contextlib.suppress(TypeError, ValueError, KeyError, IndexError, RecursionError):
            xy[at] = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
    known = np.isfinite(xy).all(axis=1)
    if known.mean() < 0.5 or not np.ptp(xy[known], axis=0).any():
        return _computed(len(xy), pairs)
    if not known.all():
        laplacian = Branches(len(xy), pairs[:, 0], pairs[:, 1], np.ones(len(pairs))).susceptance()[
            np.flatnonzero(~known)
        ]
        pull, centre = 1e-6 * sparse.identity(len(xy) - known.sum()), xy[known].mean(axis=0)
        inner = splu((laplacian[:, np.flatnonzero(~known)] + pull).tocsc())
        xy[~known] = centre + inner.solve(-laplacian[:, np.flatnonzero(known)] @ (xy[known] - centre))
    return xy


def _computed(buses: int, pairs: Ints) -> Floats:
    """Each island by its graph distances, and the islands in rows, the largest first."""
    ends = pairs.astype(np.intc).T
    graph = sparse.csr_array((np.ones(len(pairs)), (ends[0], ends[1])), (buses, buses))
    island = connected_components(graph, directed=False)[1]
    xy, corner, width, height = np.zeros((buses, 2)), np.zeros(2), 0.0, 0.0
    for number in np.argsort(-np.bincount(island), kind="stable"):
        members = np.flatnonzero(island == number)
        points = _by_distance(graph[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        size = np.ptp(points, axis=0) + 1
        width = width or max(1.3 * size[0], np.sqrt(buses))
        if corner[0] and corner[0] + size[0] > width:
            corner, height = np.array([0.0, corner[1] + height]), 0.0
        xy[members] = points - points.min(axis=0) + corner
        corner[0], height = corner[0] + size[0], max(height, size[1])
    return xy


def _by_distance(graph: sparse.csr_array) -> Floats:
    """Classical scaling of the distances to a few far-apart buses, then stress majorisation."""
    n = graph.shape[0]
    rows = [shortest_path(graph, directed=False, unweighted=True, indices=0)]
    while len(rows) < min(PIVOTS, n):
        rows.append(shortest_path(graph, directed=False, unweighted=True, indices=int(np.min(rows, axis=0).argmax())))
    squared = np.array(rows).T ** 2
    u, s, _ = np.linalg.svd(
        squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean(), full_matrices=False
    )
    xy: Floats = u[:, :2] * np.sqrt(s[:2])
    xy = xy * np.max(rows) / np.ptp(xy[:, 0]) + np.random.default_rng(0).normal(0, 0.15, xy.shape)  # parts twins
    if n <= STRESS_BUSES:
        distance = shortest_path(graph, directed=False, unweighted=True) + np.diag(np.full(n, np.inf))
        weight = distance**-2
        for _ in range(150):
            pull = 1 / (distance * np.maximum(np.linalg.norm(xy[:, None] - xy, axis=2), 1e-9))
            xy = 0.2 * xy + 0.8 * ((weight - pull) @ xy + pull.sum(axis=1)[:, None] * xy) / weight.sum(axis=1)[:, None]
    return xy
