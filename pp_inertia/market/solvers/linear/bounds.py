"""What the prices of earlier solves prove about any choice of winners, under any bids."""

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.solvers.linear.programme import Solution

KEPT = 400
NEVER = 2.0**100
"""The cost of a choice that breaks a rule. As a power of two, it adds up without rounding."""

Rule = tuple[int, Ints, Floats, float]
"""A row of the programme, and what it says of some choices: Σ weight·on ≤ limit."""


class Bounds:
    """Each says that a choice `on` of the rows in `block_rows` costs at least constant + slope·on. Rules come first."""

    def __init__(self, block_rows: Ints, rules: list[Rule]) -> None:
        self.block_rows, self.rows = block_rows, [row for row, *_ in rules]
        self.rules, self.limit = np.zeros((len(rules), len(block_rows))), np.array([limit for *_, limit in rules])
        for weights, (_, members, weight, _) in zip(self.rules, rules, strict=True):
            weights[members] = weight
        self.prices: list[tuple[float, Floats, Floats]] = []
        """Of each solve: the constant, each row's price, and each rule's."""
        self.constant: Floats = -NEVER * self.limit
        self.slope: Floats = NEVER * self.rules
        self.used: Bools = np.zeros(len(rules), bool)

    def rebid(self, bids: Bids) -> None:
        """Keeps those that were of use last."""
        first = len(self.rows)
        self.prices = [self.prices[at] for at in np.argsort(self.used[first:], kind="stable")[-KEPT:]]
        self.constant, self.slope, self.used = self.constant[:first], self.slope[:first], self.used[:first]
        if self.prices:
            self._add(bids, self.prices)

    def learn(self, bids: Bids, found: Solution) -> None:
        self.prices.append((found.constant, found.row_price, np.maximum(-found.duals[self.rows], 0.0)))
        self._add(bids, self.prices[-1:])

    def _add(self, bids: Bids, prices: list[tuple[float, Floats, Floats]]) -> None:
        constant, price, tie = map(np.array, zip(*prices, strict=True))
        earnings = bids.if_built(price)[1]
        constant -= np.maximum(np.delete(earnings, self.block_rows, axis=1), 0.0).sum(axis=1) + tie @ self.limit
        self.constant = np.append(self.constant, constant)
        self.slope = np.vstack([self.slope, tie @ self.rules - earnings[:, self.block_rows]])
        self.used = np.append(self.used, np.zeros(len(prices), bool))
