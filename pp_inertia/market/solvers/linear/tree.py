"""A branch and bound over yes and no that takes a whole level of the tree at a time.

A node costs a few products with the bounds that are known, not a solve. Only crowded levels and leaves ask for more.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.solvers.linear.bounds import NEVER, Bounds

SAMPLE = 48
"""So many nodes of a level choose the bounds for all of them."""
CROWD = 1500
"""From so many nodes, a solve for a new bound may save more time than it takes."""
BLOCK = 1024
"""A level decides as many rows as give this many children."""


@dataclass(frozen=True)
class Tree:
    """Decides the rows in `order`, and keeps the rest at `low`."""

    bounds: Bounds
    low: Bools
    order: Ints
    solve: Callable[[Bools, Bools], float]
    """Solves with the choice between these two, adds to the bounds, and gives the cutoff."""

    def descend(self, width: int, cutoff: float, deadline: float) -> float:
        """Follows the best `width` nodes of each level, and returns a bound on the choices that this passes over.

        All others have been solved, or reach the cutoff.
        """
        lost, depth, last, solves, rows = np.inf, 0, False, 16 + width // 32, len(self.order)
        nodes, bound, cutoff = np.zeros((1, rows)), np.full(1, -np.inf), min(cutoff, NEVER / 2)
        start, slope = self._arranged()
        while len(nodes) and not last and time.monotonic() < deadline:
            more = min(rows - depth, max((BLOCK // len(nodes)).bit_length() - 1, 1))
            choices = (np.arange(2**more)[:, None] >> np.arange(more) & 1).astype(float)
            bound = np.maximum(bound, self._children(start[:, depth + more], slope, nodes[:, :depth], choices)).ravel()
            if len(kept := np.flatnonzero(bound < cutoff)) > width:
                kept = kept[np.argpartition(bound[kept], width)]
                lost, kept = min(lost, bound[kept[width]]), np.sort(kept[:width])
            choice, parent = np.divmod(kept, len(nodes))
            nodes, bound = nodes[parent], bound[kept]
            nodes[:, depth : depth + more] = choices[choice]
            last = (depth := depth + more) == rows
            while (before := len(nodes)) > (0 if last else CROWD) and solves and time.monotonic() < deadline:
                at = int(bound.argmin()) if last else before // 2
                each = start[:, depth] + slope @ nodes[at]
                if each[best := int(each.argmax())] < cutoff:
                    cutoff = min(cutoff, self._solve(nodes[at], depth))
                    (start, slope), best, solves = self._arranged(), -1, solves - 1
                self.bounds.used[best] = True
                bound = np.maximum(bound, start[best, depth] + nodes @ slope[best])
                bound[at] = np.inf if last else bound[at]
                nodes, bound = nodes[bound < cutoff], bound[bound < cutoff]
                if not last and before - len(nodes) < CROWD / 3:
                    break
        return float(bound.min(initial=lost))

    def _arranged(self) -> tuple[Floats, Floats]:
        """Each bound's constant at each depth, with the later rows at their cheapest, and its slopes in our order."""
        slope, fixed = self.bounds.slope[:, self.order], self.bounds.constant + self.bounds.slope @ self.low
        return np.column_stack([fixed, np.minimum(slope[:, ::-1], 0.0)]).cumsum(axis=1)[:, ::-1], slope

    def _children(self, start: Floats, slope: Floats, nodes: Floats, choices: Floats) -> Floats:
        """The bound of each choice for the next rows, under each node."""
        depth, some = nodes.shape[1], np.arange(min(SAMPLE, len(nodes) * len(choices)))
        slope = slope[:, : depth + choices.shape[1]]
        sample = np.hstack([nodes[some * len(nodes) // len(some)], choices[some * 37 % len(choices)]])
        use = np.unique((sample @ slope.T + start).argmax(axis=1))
        self.bounds.used[use] = True
        parents, added = slope[use, :depth] @ nodes.T, slope[use, depth:] @ choices.T + start[use, None]
        return np.asarray((parents[:, None] + added[..., None]).max(axis=0))

    def _solve(self, node: Floats, depth: int) -> float:
        low, high = self.low.copy(), self.low.copy()
        low[self.order], high[self.order] = node > 0, (node > 0) | (np.arange(len(node)) >= depth)
        return self.solve(low, high)
