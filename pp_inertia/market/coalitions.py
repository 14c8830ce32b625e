"""Finds sets of owners whose profits exceed what the market would lose without them.

The excess of a set S is Σ_S profit − (optimum without S − optimum). The search is a branch and bound over the
winners. Every solve leaves a cut, a lower bound on the optimum without S that is linear in S, and cuts do not depend
on the profits. So most sets are ruled out with no solve, and later searches reuse all earlier work.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from pp_inertia.arrays import Bools, Floats
from pp_inertia.market.problem import Market

TOLERANCE = 1e-7
"""An excess below this fraction of the bill is rounding."""


@dataclass(frozen=True)
class Finding:
    members: Bools | None
    """Over the market's winners; None if no set has an excess."""
    excess: float
    complete: bool
    """False if time ran out first."""


class Coalitions:
    """The sets of one market's winners. A loser adds no profit to a set, and can only make it more needed."""

    def __init__(self, market: Market, vcg: Floats) -> None:
        self.market, self.winners = market, market.winners
        self.tolerance = TOLERANCE * (market.optimum.objective + float(vcg[np.isfinite(vcg)].sum()))
        self.worth: dict[bytes, float] = {}
        """For each set solved so far, how much the optimum rises without it."""
        self._base, self._gain = np.zeros(0), np.zeros((0, len(self.winners)))
        self._cut(market)

    def _cut(self, solved: Market) -> None:
        constant, price = solved.dual()
        surplus = self.market.bids.by_owner(self.market.bids.surplus(price))
        self._base = np.append(self._base, constant - surplus.sum() - self.market.optimum.objective)
        self._gain = np.vstack([self._gain, surplus[self.winners]])

    def solve(self, members: Bools) -> float:
        """How much the optimum rises without these winners."""
        key = members.tobytes()
        if key not in self.worth:
            without = self.market.rebid(self.market.bids.without(self.winners[members]))
            self.worth[key] = max(without.value()[0] - self.market.optimum.objective, 0.0)
            if without.feasible:
                self._cut(without)
        return self.worth[key]

    def search(self, profit: Floats, deadline: float, *, largest: bool) -> Finding:
        """A set with an excess, given the winners' profits: the first one found, or the `largest`."""
        best: Bools | None = None
        to_beat = self.tolerance
        stack = [(np.zeros(len(profit), dtype=bool), profit > 0)]
        while stack:
            if time.monotonic() > deadline:
                break
            members, open_ = stack.pop()
            if not (node := self._narrow(profit, members, open_, to_beat)):
                continue
            members, open_, lean = node
            if open_.any():
                pick = np.arange(len(profit)) == np.argmax(np.where(open_, profit, -1.0))
                inside, outside = (members | pick, open_ & ~pick), (members, open_ & ~pick)
                stack += [outside, inside] if lean[pick] > 0 else [inside, outside]
            elif members.any() and (excess := float(profit[members].sum()) - self.solve(members)) > to_beat:
                best, to_beat = members, excess + self.tolerance
                if not largest:
                    return Finding(best, excess, True)
        return Finding(best, to_beat - self.tolerance, not stack)

    def _narrow(
        self, profit: Floats, members: Bools, open_: Bools, to_beat: float
    ) -> tuple[Bools, Bools, Floats] | None:
        """Decide the open owners that the cuts decide. None if no set here can beat `to_beat`."""
        while True:
            # By each cut, an owner adds at most `adds` to the excess.
            adds = profit - self._gain
            most = adds @ members + np.maximum(adds[:, open_], 0.0).sum(axis=1) - self._base
            if most.min() <= to_beat:
                return None
            decides = (most[:, None] - np.abs(adds) <= to_beat) & open_
            needed, useless = (decides & (adds > 0)).any(axis=0), (decides & (adds <= 0)).any(axis=0)
            if (needed & useless).any():
                return None
            if not (needed | useless).any():
                return members, open_, adds[most.argmin()]
            members, open_ = members | needed, open_ & ~needed & ~useless
