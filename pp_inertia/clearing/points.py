"""The operating points of one clearing, and the ways in which a solver joins their constraints."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.time_limit import TimeLimit
from pp_inertia.constraints.base import ConstraintSet
from pp_inertia.constraints.concave import ConcaveConstraints
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.errors import InputError
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.joined import Joined, Member, Periods
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.islands import Islands
from pp_inertia.market.problem import Market
from pp_inertia.market.search.market import LocalMarket
from pp_inertia.market.search.pool import Pool
from pp_inertia.market.solvers import linear_market
from pp_inertia.market.solvers.linear.market import LinearMarket

WHOLE_PLANTS_S = 600.0
"""How long the searches among whole plants take at most without a time limit. They bound their error."""


@dataclass(frozen=True, eq=False)
class Point:
    """An operating point."""

    constraints: ConstraintSet
    available: Floats | None = None
    """The share of each offer's award that counts here, where that is not all of it."""

    def counted(self, award: Floats) -> Floats:
        return award if self.available is None else award * self.available

    def periods_of(self, constraints: Ints) -> Periods | None:
        """Return what some concave constraints require in each period, if the point stands for periods."""
        return None

    def time(self, constraint: int) -> object:
        """The period in which this constraint asks most, if the point stands for periods."""
        return None

    def when(self, constraint: int) -> str:
        period = self.time(constraint)
        return "" if period is None else f" in period {period}"


class Place(NamedTuple):
    """One of a point's own constraints."""

    point: Point
    constraint: int
    on_edge: bool = False
    """Whether the grid is about to fail there, whatever room the limit has."""

    @property
    def words(self) -> str:
        constraints = self.point.constraints
        if self.on_edge and isinstance(constraints, SimulatedConstraints):
            return constraints.edge(self.constraint)
        return constraints.places[self.constraint]


@dataclass(frozen=True, eq=False)
class Join(ABC):
    """The market in which one award serves all points."""

    bids: Bids
    points: Sequence[Point]
    shortfall_price: float
    time_limit: TimeLimit
    tolerance: float | None

    @property
    @abstractmethod
    def market(self) -> Market: ...

    def nearest(self, capacity: Floats) -> Floats:
        """The award by which to say what `capacity` lacks."""
        return capacity

    @abstractmethod
    def locate(self, constraint: int, award: Floats) -> Place:
        """Where one of the market's constraints is worst off with this award."""

    def drivers(self) -> list[tuple[Place, float]]:
        """What binds, with what one more MW·s for it is worth."""
        optimum = self.market.optimum
        binding = np.flatnonzero(optimum.multiplier > 0).tolist()
        return [(self.locate(each, optimum.award), float(optimum.multiplier[each])) for each in binding]

    def _sites(self, keys: Sequence[Ints]) -> tuple[Ints, Ints]:
        """Offers that agree in these keys and in what counts of them are one site. Gives each site's first, too."""
        counted = [point.counted(np.ones(len(self.bids))) for point in self.points]
        _, first, site = np.unique(np.vstack([*keys, *counted]), axis=1, return_index=True, return_inverse=True)
        return site.ravel(), first


class Separable(Join):
    """One point with concave constraints and divisible bids. Each submarket has the fastest solver that suits it."""

    @cached_property
    def market(self) -> Market:
        constraints = self.points[0].constraints
        assert isinstance(constraints, ConcaveConstraints)
        return Islands(self.bids, [(each.rows, each.market) for each in constraints.submarkets])

    def locate(self, constraint: int, award: Floats) -> Place:
        return Place(self.points[0], constraint)


class Linear(Join):
    """Concave constraints in one programme. Each must hold at every point, or is charged for in every period."""

    @cached_property
    def _shortest_hours(self) -> float:
        """The programme counts time in this unit, so that its tolerance holds for every period."""
        periods = [point.periods_of(np.arange(0)) for point in self.points]
        return min((float(each.weight.min()) for each in periods if each), default=1.0)

    @cached_property
    def _joined(self) -> tuple[Joined, Ints, dict[Member, tuple[Point, Ints]]]:
        """Also each offer's site; and for each member its point, and its constraints there."""
        site, _ = self._sites([self.points[0].constraints.study.offers.bus])
        numbers, homes = dict[tuple[str, int], int](), {}
        for point in self.points:
            constraints = point.constraints
            assert isinstance(constraints, ConcaveConstraints)
            if self.bids.curves or constraints.limit is None:
                raise InputError(
                    "Indivisible offers and system splits work with a guarantee, and without bid_curves. Give a limit "
                    "in place of a weight, and a price slope in place of a curve."
                )
            number = np.array([numbers.setdefault(key, len(numbers)) for key in constraints.keys()], int)  # noqa: SIM118
            for submarket, own in constraints.spans:
                member = submarket.member(site, point.counted(np.ones(len(site))), number[own])
                if np.isfinite(self.shortfall_price) and (periods := point.periods_of(own)):
                    member = replace(member, periods=Periods(periods.required, periods.weight / self._shortest_hours))
                homes[member] = point, own
        return Joined(site.max(initial=0) + 1, list(homes)), site, homes

    @cached_property
    def market(self) -> LinearMarket:
        joined, site, _ = self._joined
        goal = Guarantee(joined.required, self.shortfall_price * self._shortest_hours)
        return linear_market(self.bids, site, joined, goal, self.time_limit.left_s(WHOLE_PLANTS_S))

    def _place(self, member: Member, constraint: int) -> Place:
        point, own = self._joined[2][member]
        return Place(point, int(own[member.constraint == constraint][0]))

    def locate(self, constraint: int, award: Floats) -> Place:
        joined = self._joined[0]
        return self._place(joined.members[joined.worst(self.market.placed(award))[constraint]], constraint)

    def drivers(self) -> list[tuple[Place, float]]:
        """A constraint may bind at several points."""
        assert self.market.solution
        return [
            (self._place(member, plane.constraint), price * weight)
            for price, plane in self.market.solution.binding
            for member, weight in plane.members.items()
        ]


class Local(Join):
    """Simulated constraints. Their one point has the cases of all periods."""

    @property
    def constraints(self) -> SimulatedConstraints:
        return simulated_constraints(self.points)

    @cached_property
    def market(self) -> LocalMarket:
        if self.bids.curves and self.bids.block_bids:
            raise InputError("Indivisible offers work without bid_curves. Give a price slope in place of a curve.")
        sites = self.constraints.sites
        bids = replace(self.bids, capacity=self.bids.capacity * (sites.of_offer >= 0))
        screen = self.constraints.screen()
        goal = Guarantee(screen.required, self.shortfall_price)
        site = np.maximum(sites.of_offer, 0)
        deadline = self.time_limit.end_of_searches(self.constraints.cases.first_check_s)
        hourly = self.constraints.study.offers.hourly
        return LocalMarket(bids, site, Pool(screen), goal, sites.shared, deadline, hourly, tolerance=self.tolerance)

    def nearest(self, capacity: Floats) -> Floats:
        return self.market.nearest(np.minimum(capacity, self.market.bids.capacity))

    def locate(self, constraint: int, award: Floats) -> Place:
        return Place(self.points[0], constraint)

    def drivers(self) -> list[tuple[Place, float]]:
        """A miss that no award can move drives nothing."""
        cuts, weight = self.market.binding
        constraints = self.constraints
        price = weight * constraints.cases.hours[constraints.counted[constraints.leading[cuts.constraint]]]
        return [
            (Place(self.points[0], int(cuts.constraint[at]), on_edge=bool(cuts.edge[at])), float(price[at]))
            for at in np.flatnonzero((weight > 0) & cuts.gradient.any(axis=1))
        ]


def simulated_constraints(points: Sequence[Point]) -> SimulatedConstraints:
    """Return the constraints of a simulated requirement, which has one point for the cases of all periods."""
    (point,) = points
    assert isinstance(point.constraints, SimulatedConstraints)
    return point.constraints


def join(
    bids: Bids, points: Sequence[Point], shortfall_price: float, time_limit: TimeLimit, tolerance: float | None
) -> Join:
    """Choose the fastest solver that these constraints and bids allow."""
    first = points[0]
    events = first.constraints.study.events
    has_splits = events is not None and events.splits.any()
    kind: type[Join] = Linear
    if not first.constraints.concave:
        kind = Local
    elif len(points) == 1 and first.available is None and not bids.block_bids and not has_splits:
        kind = Separable
    return kind(bids, points, shortfall_price, time_limit, tolerance)
