"""A breadth-first branch and bound over the block bids, which takes a whole level of the tree at a time.

A node costs a few products with the bounds that are known, not a solve. Only crowded levels and leaves ask for more.
"""

import time
from collections.abc import Callable

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.solvers.linear.bounds import FORBIDDEN, Bounds

SAMPLED_NODES = 48
"""So many nodes of a level choose the bounds for all of them. More prune better, and cost more products."""
SAMPLE_STRIDE = 37
"""Spreads the sample over the children of a node. It is odd, since their number is a power of two."""
CROWDED_LEVEL = 1500
"""From so many nodes, a solve for a new bound may save more time than it takes."""
CHILDREN_PER_LEVEL = 1024
"""A level decides as many rows as give this many children. More save calls of numpy, but prune later."""
BASE_SOLVES = 16
"""The solves that any pass may ask for. More sharpen the bounds, but a wider pass may make them needless."""
NODES_PER_SOLVE = 32
"""A pass may ask for one more solve for so many nodes of its width."""


class Tree:
    """One pass of a beam search, which follows the best `width` nodes of each level.

    It decides the rows in `order`, and keeps the rest as in `fixed`. `solve(low, high)` solves with the choice between
    these two, adds to the bounds, and gives the new cutoff.
    """

    def __init__(
        self,
        bounds: Bounds,
        fixed: Bools,
        order: Ints,
        solve: Callable[[Bools, Bools], float],
        width: int,
        cutoff: float,
    ) -> None:
        self.bounds = bounds
        self.fixed = fixed
        self.order = order
        self.solve = solve
        self.width = width
        self.cutoff = min(cutoff, FORBIDDEN / 2)
        self.solves_left = BASE_SOLVES + width // NODES_PER_SOLVE
        self.depth = 0
        self.nodes: Floats = np.zeros((1, len(order)))
        """Of the current level: 1 or 0 for each row that is decided."""
        self.node_bound: Floats = np.full(1, -np.inf)
        self.dropped_bound = np.inf
        """The lowest bound of a node for which the beam had no room."""
        self._read_bounds()

    def search(self, deadline: float) -> float:
        """Returns a bound on the choices that the pass leaves open. All others were solved, or reach the cutoff."""
        while len(self.nodes) and time.monotonic() < deadline:
            self._branch()
            if self.depth == len(self.order):
                self._solve_leaves(deadline)
                break
            self._thin_level(deadline)
        return float(self.node_bound.min(initial=self.dropped_bound))

    def _read_bounds(self) -> None:
        """Each bound's slopes in our order, and its constant at each depth with the later rows at their cheapest."""
        self.slope = self.bounds.slope[:, self.order]
        at_leaves = self.bounds.constant + self.bounds.slope @ self.fixed
        savings = np.minimum(self.slope[:, ::-1], 0.0)
        self.constant = np.column_stack([at_leaves, savings]).cumsum(axis=1)[:, ::-1]

    def _branch(self) -> None:
        """Replace the nodes by their best children."""
        doublings = (CHILDREN_PER_LEVEL // len(self.nodes)).bit_length() - 1
        rows = min(len(self.order) - self.depth, max(doublings, 1))
        choices = _all_choices(rows)
        bound = np.maximum(self.node_bound, self._child_bounds(choices)).ravel()
        kept = np.flatnonzero(bound < self.cutoff)
        if len(kept) > self.width:
            kept = kept[np.argpartition(bound[kept], self.width)]
            self.dropped_bound = min(self.dropped_bound, bound[kept[self.width]])
            kept = np.sort(kept[: self.width])
        choice, parent = np.unravel_index(kept, (len(choices), len(self.nodes)))
        self.nodes = self.nodes[parent]
        self.nodes[:, self.depth : self.depth + rows] = choices[choice]
        self.node_bound = bound[kept]
        self.depth += rows

    def _child_bounds(self, choices: Floats) -> Floats:
        """Choices by nodes: the bound of each choice for the next rows, under each node."""
        depth = self.depth
        child_depth = depth + choices.shape[1]
        nodes = self.nodes[:, :depth]
        constant = self.constant[:, child_depth]
        slope = self.slope[:, :child_depth]

        draws = np.arange(min(SAMPLED_NODES, len(nodes) * len(choices)))
        sampled_nodes = nodes[draws * len(nodes) // len(draws)]
        sampled_choices = choices[draws * SAMPLE_STRIDE % len(choices)]
        sample = np.hstack([sampled_nodes, sampled_choices])
        sharpest = np.unique((sample @ slope.T + constant).argmax(axis=1))
        self.bounds.used[sharpest] = True

        of_nodes = slope[sharpest, :depth] @ nodes.T
        of_choices = slope[sharpest, depth:] @ choices.T + constant[sharpest, None]
        return np.asarray((of_nodes[:, None] + of_choices[..., None]).max(axis=0))

    def _thin_level(self, deadline: float) -> None:
        """Tighten the bounds of a crowded level, for as long as each try prunes many nodes."""
        while len(self.nodes) > CROWDED_LEVEL and self._may_solve(deadline):
            before = len(self.nodes)
            self._tighten_at(before // 2)
            self._prune()
            if before - len(self.nodes) < CROWDED_LEVEL / 3:
                break

    def _solve_leaves(self, deadline: float) -> None:
        """The most promising comes first."""
        while len(self.nodes) and self._may_solve(deadline):
            leaf = int(self.node_bound.argmin())
            self._tighten_at(leaf)
            self.node_bound[leaf] = np.inf
            self._prune()

    def _may_solve(self, deadline: float) -> bool:
        return self.solves_left > 0 and time.monotonic() < deadline

    def _tighten_at(self, node: int) -> None:
        """Apply the sharpest bound at this node to all nodes. If no known bound prunes it, a solve gives a new one."""
        known = self.constant[:, self.depth] + self.slope @ self.nodes[node]
        sharpest = int(known.argmax())
        if known[sharpest] < self.cutoff:
            self._solve_node(node)
            sharpest = len(self.slope) - 1
        self.bounds.used[sharpest] = True
        bound = self.constant[sharpest, self.depth] + self.nodes @ self.slope[sharpest]
        self.node_bound = np.maximum(self.node_bound, bound)

    def _solve_node(self, node: int) -> None:
        low = self.fixed.copy()
        low[self.order] = self.nodes[node] > 0
        high = low.copy()
        high[self.order[self.depth :]] = True
        self.cutoff = min(self.cutoff, self.solve(low, high))
        self.solves_left -= 1
        self._read_bounds()

    def _prune(self) -> None:
        promising = self.node_bound < self.cutoff
        self.nodes = self.nodes[promising]
        self.node_bound = self.node_bound[promising]


def _all_choices(rows: int) -> Floats:
    """Every way to say 1 or 0 to so many rows: the binary digits of 0 … 2^rows − 1."""
    shifted = np.arange(2**rows)[:, None] >> np.arange(rows)
    return (shifted & 1).astype(float)
