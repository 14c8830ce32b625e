"""What one owner can gain by bidding other than its true costs, while all others stay truthful."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pp_inertia.market.bids import Bids
from pp_inertia.market.payments import pay
from pp_inertia.market.problem import Market

FACTORS = {
    "price": (0.5, 0.8, 0.95, 1.0, 1.05, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0),
    "capacity": (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0),
}
"""Each strategy scales all of an owner's prices, or all its capacities, by a factor. 1 is the truth."""

HALVINGS = {"global": 14, "local": 3}
"""By optimality. Each refines a gain, at the cost of two solves, and a local solve is slow."""


class OutOfTime(Exception):
    """The deadline has passed."""


@dataclass(eq=False)
class Deviations:
    """One owner's true profit under each rule, for each misreport tried. The market's bids are the true costs."""

    market: Market
    owner: int
    deadline: float
    tolerance: float
    profits: dict[tuple[str, str, float], float] = field(default_factory=dict)
    """By rule, strategy and factor. NaN where the market no longer clears. A pivotal owner's VCG profit is
    infinite whatever it bids, so VCG profits are kept relative to the truthful one."""
    _markets: dict[tuple[str, float], Market] = field(default_factory=dict)

    def _check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def _bids(self, strategy: str, factor: float) -> Bids:
        bids = self.market.bids
        scale = np.where(bids.owner == self.owner, factor, 1.0)
        if strategy == "capacity":
            return replace(bids, capacity=bids.capacity * scale)
        block_bids = bids.block_bids and replace(bids.block_bids, fixed=bids.block_bids.fixed * scale)
        return replace(bids, price=bids.price * scale, slope=bids.slope * scale, block_bids=block_bids)

    def _gains(self, rule: str, strategy: str, factors: Sequence[float]) -> dict[float, float]:
        """Over the truthful profit."""
        self._markets[strategy, 1.0] = self.market
        new = [factor for factor in factors if (strategy, factor) not in self._markets]
        if new:
            self._check_time()
        markets = self.market.rebids([self._bids(strategy, factor) for factor in new])
        for factor, market in zip(new, markets, strict=True):
            self._markets[strategy, factor] = market
        truthful = self._known_profit(rule, strategy, 1.0)
        return {factor: self._known_profit(rule, strategy, factor) - truthful for factor in factors}

    def _known_profit(self, rule: str, strategy: str, factor: float) -> float:
        if (rule, strategy, factor) not in self.profits:
            self._check_time()
            self.profits[rule, strategy, factor] = self._profit(rule, self._markets[strategy, factor])
        return self.profits[rule, strategy, factor]

    def _profit(self, rule: str, market: Market) -> float:
        if not market.feasible:
            return np.nan
        mine = market.bids.owner == self.owner
        award = market.optimum.award
        markup = float((market.bids.cost(award) - self.market.bids.cost(award))[mine].sum())
        if rule == "vcg":  # The optimum without the owner does not depend on what it bids.
            return markup + self.market.optimum.objective - market.optimum.objective
        if not award[mine].any():
            return 0.0
        payments = pay(market, rule, self.deadline - time.monotonic())
        if not payments.proven:
            raise OutOfTime
        return markup + float(payments.profit[self.owner])

    def best(self, rule: str) -> tuple[float, str, float]:
        """The largest gain found, with its strategy and factor."""
        best_gain = 0.0
        best_misreport = ("none", 1.0)
        for strategy in FACTORS:
            for factor, gain in self._refined_gains(rule, strategy).items():
                if gain > best_gain + self.tolerance:
                    best_gain = gain
                    best_misreport = (strategy, factor)
        return best_gain, *best_misreport

    def _refined_gains(self, rule: str, strategy: str) -> dict[float, float]:
        """By factor.

        Profit often peaks just before a jump, where a rival takes over; halving the intervals beside the best factor
        closes in on that.
        """
        gains = self._gains(rule, strategy, FACTORS[strategy])
        for _ in range(HALVINGS[self.market.optimality]):
            peak = max(gains, key=lambda factor: np.nan_to_num(gains[factor], nan=-np.inf))
            if not gains[peak] > self.tolerance:
                break
            gains |= self._gains(rule, strategy, _midpoints_beside(sorted(gains), peak))
        return gains


def _midpoints_beside(factors: Sequence[float], peak: float) -> list[float]:
    at = factors.index(peak)
    return [(peak + factors[other]) / 2 for other in (at - 1, at + 1) if 0 <= other < len(factors)]
