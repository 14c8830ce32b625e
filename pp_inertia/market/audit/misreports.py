"""What one owner can gain by bidding other than its true costs, while all others stay truthful."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pp_inertia.market.payments import pay
from pp_inertia.market.problem import Market

FACTORS = {
    "price": (0.5, 0.8, 0.95, 1.0, 1.05, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0),
    "capacity": (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0),
}
"""Each strategy scales all of an owner's prices, or all its capacities, by a factor. 1 is the truth."""

HALVINGS = 14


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

    def _misreport(self, strategy: str, factor: float) -> Market:
        if factor == 1:
            return self.market
        if (strategy, factor) not in self._markets:
            bids = self.market.bids
            scale = np.where(bids.owner == self.owner, factor, 1.0)
            changed = (
                {"capacity": bids.capacity * scale}
                if strategy == "capacity"
                else {"price": bids.price * scale, "slope": bids.slope * scale}
            )
            if bids.lumps and strategy == "price":
                bids = replace(bids, lumps=replace(bids.lumps, fixed=bids.lumps.fixed * scale))
            self._markets[strategy, factor] = self.market.rebid(replace(bids, **changed))  # type: ignore[arg-type]
        return self._markets[strategy, factor]

    def profit(self, rule: str, strategy: str, factor: float) -> float:
        if (rule, strategy, factor) not in self.profits:
            if time.monotonic() > self.deadline:
                raise OutOfTime
            self.profits[rule, strategy, factor] = self._profit(rule, self._misreport(strategy, factor))
        return self.profits[rule, strategy, factor]

    def _profit(self, rule: str, market: Market) -> float:
        if not market.feasible:
            return np.nan
        mine, award = market.bids.owner == self.owner, market.optimum.award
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
        """The largest gain found, with its strategy and factor.

        Profit often peaks just before a jump, where a rival takes over; halving the intervals beside the best factor
        closes in on that.
        """
        truthful, found = self.profit(rule, "price", 1.0), (0.0, "none", 1.0)
        for strategy, factors in FACTORS.items():
            gains = {factor: self.profit(rule, strategy, factor) - truthful for factor in factors}
            for _ in range(HALVINGS):
                top = max(gains, key=lambda factor: np.nan_to_num(gains[factor], nan=-np.inf))
                if not gains[top] > self.tolerance:
                    break
                for factor in _beside(sorted(gains), top):
                    gains[factor] = self.profit(rule, strategy, factor) - truthful
            for factor, gain in gains.items():
                if gain > found[0] + self.tolerance:
                    found = (gain, strategy, factor)
        return found


def _beside(factors: Sequence[float], top: float) -> list[float]:
    at = factors.index(top)
    return [(top + factors[other]) / 2 for other in (at - 1, at + 1) if 0 <= other < len(factors)]
