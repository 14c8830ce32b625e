"""What every market is: bids, a goal, and a coupling that says how awards turn into inertia.

Equation numbers throughout the engine are those of Poolla, Bolognani, Li and Dörfler,
"A Market Mechanism for Virtual Inertia".
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import ROUNDING, Guarantee, shortfall
from pp_inertia.market.regulatory import smallest_fraction
from pp_inertia.market.tradeoff import TradeOff

Goal = Guarantee | TradeOff

LEAST_STAKE = 1e-12
"""Of the highest price. An award with no price counts at this one, so that its owner's profit has a row to go to."""


class Coupling(Protocol):
    """The inertia of each constraint: concave and non-decreasing in the MW·s placed at each site."""

    @property
    def sites(self) -> int: ...

    def inertia(self, placed: Floats) -> Floats:
        """h(placed), one value per constraint."""

    def worth(self, placed: Floats, multiplier: Floats) -> Floats:
        """Σ_j multiplier_j · ∇h_j(placed), one value per site."""


@dataclass(frozen=True)
class Optimum:
    """A solved market."""

    award: Floats
    """MW·s bought from each row."""
    price: Floats
    """What one more MW·s at each row's site is worth."""
    target: Floats
    """The inertia aimed at for each constraint: the guarantee, or the level that the trade-off chose."""
    multiplier: Floats
    """What one more MW·s for each constraint is worth."""
    objective: float
    gap: float = 0.0
    """A proven bound on the objective's relative error."""


class Market(ABC):
    """What payment rules and audits may ask of a market, whichever solver is behind it."""

    bids: Bids
    solver: str
    optimality = "global"
    """Or "local", if a cheaper allocation may exist that no search found."""

    @property
    def accuracy(self) -> float:
        """A smaller part of the bill may be the solver's error."""
        return 1e-6

    @abstractmethod
    def _solve(self) -> Optimum: ...

    @abstractmethod
    def rebid(self, bids: Bids) -> Market:
        """The same market with other prices and capacities in the same rows."""

    def rebids(self, bids: Sequence[Bids]) -> Sequence[Market]:
        """Several that will all be solved, which some solvers do faster together."""
        return [self.rebid(each) for each in bids]

    @abstractmethod
    def inertia(self, award: Floats) -> Floats:
        """The inertia of each constraint under an allocation."""

    def suffices(self, award: Floats) -> bool:
        """Tell whether an allocation other than the awards reaches every target."""
        return not shortfall(self.optimum.target, self.inertia(award)).any()

    def reach(self, capacity: Floats) -> Floats:
        """Like `inertia`, but may stay at the residual for a constraint that needs nothing."""
        return self.inertia(capacity)

    @abstractmethod
    def missing(self, capacity: Floats) -> Floats:
        """The MW·s that each constraint would lack if all of `capacity` were bought."""

    @property
    def redispatch(self) -> Floats | None:
        """The cheapest award of operating measures alone, or one that falls short if all do. None without any."""
        return None

    @abstractmethod
    def regulatory(self) -> Floats:
        """The allocation in which offers that serve the same constraints give the same fraction of capacity."""

    @abstractmethod
    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        """A constant and a price for each row that bound the optimum from below for any bids in these rows.

        The bound is the constant less what all rows could earn at these prices. For this market's bids it is tight,
        unless it is above `enough`.
        """

    @property
    def convex(self) -> bool:
        """Whether `dual` exists. If not, `cheapest_with_fees` does."""
        return not self.bids.block_bids

    @property
    def substitutes(self) -> bool:
        """Whether it is certain that owners together are missed at least as much as the sum of each alone."""
        return False

    @property
    @abstractmethod
    def feasible(self) -> bool:
        """Whether an optimum exists."""

    @cached_property
    def optimum(self) -> Optimum:
        """The efficient allocation, (14) or (18). The market must be feasible."""
        return self._solve()

    @property
    def target(self) -> Floats:
        """As in the optimum. A guarantee knows it without a solve."""
        return self.optimum.target

    def value(self) -> tuple[float, float]:
        """The optimal objective, infinite if there is none, and its relative gap."""
        return (self.optimum.objective, self.optimum.gap) if self.feasible else (np.inf, 0.0)

    @cached_property
    def winners(self) -> Ints:
        """The owners with an award."""
        return np.flatnonzero(self.bids.by_owner(self.optimum.award) > 0)

    def without(self, owner: int) -> tuple[Floats, float] | None:
        """The best awards without a winner, and their objective. None if there are none."""
        market = self.rebid(self.bids.without([owner]))
        return (market.optimum.award, market.optimum.objective) if market.feasible else None

    @abstractmethod
    def contributions(self) -> tuple[Floats, float]:
        """What `vcg.by_clearing_again` gives, by the fastest way that this solver has."""

    def start_from(self, other: Market | None) -> None:  # noqa: B027
        """A hint before the first solve: a market that was solved, and is much like this one."""

    @property
    def out_of_time(self) -> bool:
        """Whether a time limit has stopped a search that has no bound on its error."""
        return False

    @property
    def is_settled(self) -> bool:
        """Whether it has an optimum that no time limit has cut short."""
        return self.feasible and not self.out_of_time

    @property
    def tied_rows(self) -> Bools:
        """The rows whose award could displace another of their owner's, as in a converter's headroom."""
        return np.zeros(len(self.bids), bool)

    def first_unit_values(self) -> Floats:
        """Return what the first further unit of each row would save at least."""
        return np.nan_to_num(self.optimum.price)

    def worth_more_in_bulk(self, price: Floats) -> Bools:
        """Return the rows that might win at these prices, though their first unit is worth less."""
        return np.full(len(self.bids), not self.convex)

    @property
    def most_rebids(self) -> int:
        """For how many losers it may be cleared again, to find their prices to win."""
        return 200

    def errors(self) -> Floats:
        """How far a time limit may have left each owner's payment from the exact one."""
        return np.zeros(self.bids.owners)

    def cheapest_with_fees(self, fee: Floats, deadline: float) -> tuple[Floats, float, float]:
        """The award, objective and gap if each owner that wins anything costs its fee too."""
        raise NotImplementedError

    def stakes(self) -> Floats:
        """How an owner's profit is shared among its rows."""
        return self.optimum.award

    def _stakes_by_worth(self) -> Floats:
        """For rows in different units. Block bids have no prices, and go by their cost."""
        award = self.optimum.award
        if self.bids.block_bids:
            cost = self.bids.cost(award)
            owners_cost = self.bids.by_owner(cost)[self.bids.owner]
            return np.where(owners_cost > 0, cost, award)
        price = self.optimum.price
        least_price = LEAST_STAKE * price.max(initial=0.0) or 1.0
        return award * np.maximum(price, least_price)

    def pivotal(self) -> Bools:
        """The winners in whose absence more of the guarantee would be out of reach."""
        pivotal = np.zeros(self.bids.owners, dtype=bool)
        unavoidable = self.missing(self.bids.capacity) + ROUNDING * self.optimum.target
        for owner in self.winners:
            missing = self.missing(self.bids.without([owner]).capacity)
            pivotal[owner] = (missing > unavoidable).any()
        return pivotal


C = TypeVar("C", bound=Coupling)
G = TypeVar("G", bound=Goal)


@dataclass(frozen=True, eq=False)
class CoupledMarket(Market, Generic[C, G]):
    """A market with one goal and one coupling. Row k places its award at `site[k]`."""

    bids: Bids
    site: Ints
    coupling: C
    goal: G

    def rebid(self, bids: Bids) -> Market:
        return replace(self, bids=bids)

    def placed(self, award: Floats) -> Floats:
        """The MW·s at each site."""
        return sum_by(self.site, award, self.coupling.sites)

    def inertia(self, award: Floats) -> Floats:
        return self.coupling.inertia(self.placed(award))

    def missing(self, capacity: Floats) -> Floats:
        reach = self.reach(capacity)
        return shortfall(self.goal.required, reach) if isinstance(self.goal, Guarantee) else np.zeros_like(reach)

    @cached_property
    def feasible(self) -> bool:
        hard = isinstance(self.goal, Guarantee) and np.isinf(self.goal.shortfall_price)
        return not (hard and self.missing(self.bids.capacity).any())

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        award = self.optimum.award
        multiplier = self._joint_multiplier()
        price = self.coupling.worth(self.placed(award), multiplier)[self.site]
        return self.goal.dual_value(self.inertia(award), multiplier) + float(price @ award), price

    def _joint_multiplier(self) -> Floats:
        return self.optimum.multiplier

    def regulatory(self) -> Floats:
        capacity = self.placed(self.bids.capacity)
        fraction = smallest_fraction(lambda f: self.coupling.inertia(f * capacity), self.optimum.target, ROUNDING)
        return fraction * self.bids.capacity
