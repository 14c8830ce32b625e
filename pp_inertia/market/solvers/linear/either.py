"""A guarantee over a union of convex pieces: each has its own programme, and the cheapest wins."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.market.bids import Bids
from pp_inertia.market.solvers.linear.programme import Programme, Solution
from pp_inertia.market.solvers.linear.search import Found, Search

P = TypeVar("P", bound=Programme, covariant=True)


class Either(Generic[P]):
    """Answers as one programme would."""

    def __init__(self, pieces: Sequence[P]) -> None:
        self.pieces, self.shared, self.unit = pieces, pieces[0].shared, pieces[0].unit
        self.last: dict[int, Solution] = {}
        """Its prices bound a piece for other bids too, so most pieces need no solve for a payment."""

    def _bound(self, at: int, bids: Bids, shortfall_price: Floats) -> float:
        last = self.last.get(at)
        return last.bound(bids) if last and (last.multiplier <= shortfall_price).all() else -np.inf

    def solve(self, bids: Bids, shortfall_price: Floats) -> Solution | None:
        """The solution with the lowest bound, which therefore holds for the whole union."""
        best, lowest = None, np.inf
        for bound, at in sorted((self._bound(at, bids, shortfall_price), at) for at in range(len(self.pieces))):
            if bound < lowest and (found := self.pieces[at].solve(bids, shortfall_price)):
                self.last[at] = found
                if found.bound(bids) < lowest:
                    best, lowest = found, found.bound(bids)
        return best

    def best(
        self: "Either[Search]", bids: Bids, shortfall_price: Floats, deadline: float, fee: Floats | None = None
    ) -> Found:
        found = list[Found]()
        for at, piece in enumerate(self.pieces):
            share = (now := time.monotonic()) + (deadline - now) / (len(self.pieces) - at)
            found.append(piece.best(bids, shortfall_price, share, fee, min((f.upper for f in found), default=np.inf)))
        return replace(min(found, key=lambda each: each.upper), lower=min(each.lower for each in found))
