"""A guarantee on simulated constraints. Every optimum is the cheapest verified plan that its bids allow."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.problem import Market, Optimum
from pp_inertia.market.search.bulk import in_bulk
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool
from pp_inertia.market.search.probes import better_valleys
from pp_inertia.market.search.regulatory import smallest_fraction
from pp_inertia.market.search.search import Search, solve
from pp_inertia.market.search.settings import (
    FEW_MEASURES,
    REBIDS_TIMES_SIZE,
    REDISPATCH_TOLERANCE,
    SLIVER,
    TOLERANCE,
    WORSE,
)
from pp_inertia.market.simulated import Cuts, Simulated
from pp_inertia.market.solvers.linear.programme import SharedLimits


@dataclass(frozen=True, eq=False)
class LocalMarket(Market):
    """Row k of the bids places its award at `site[k]`."""

    bids: Bids
    site: Ints
    pool: Pool
    goal: Guarantee
    shared: SharedLimits
    deadline: float
    """After it, searches end with what they have, and the result is provisional."""
    hourly: Bools
    """The rows of operating measures. No obligation applies to them."""
    parent: LocalMarket | None = None
    """The market whose rebid this is."""
    tolerance: float | None = None
    """The part of its cost that a descent may leave unsaved, if no payment or comparison rests on the optimum."""

    solver = "cutting planes"
    optimality = "local"

    @property
    def accuracy(self) -> float:
        return max(2 * SLIVER, *(4 * search.tolerance for search in self._searches.values()))

    @property
    def convex(self) -> bool:
        return False

    @property
    def target(self) -> Floats:
        return self.goal.required

    def rebid(self, bids: Bids) -> LocalMarket:
        return replace(self, bids=bids, parent=self.parent or self)

    def rebids(self, bids: Sequence[Bids]) -> Sequence[Market]:
        """Their searches share each batch of runs."""
        markets = [self.rebid(each) for each in bids]
        solve(self.pool, [market._first for market in markets])
        return markets

    def placed(self, award: Floats) -> Floats:
        return sum_by(self.site, award, self.pool.constraints.sites)

    def _master(self, bids: Bids) -> Master:
        pool = self.pool
        return Master(
            bids,
            self.site,
            pool.constraints.sites,
            pool.required,
            pool.unaided,
            self.shared,
            pool.highs,
            self.tolerance or TOLERANCE,
            sparse=int(np.count_nonzero(bids.capacity[self.hourly])) > FEW_MEASURES,
        )

    def _new_search(self, bids: Bids, parent: Search | None, earlier: Search | None = None) -> Search:
        return Search(self.pool, self._master(bids), self.goal.shortfall_price, self.deadline, parent, earlier)

    @cached_property
    def _first(self) -> Search:
        """The search of a rebid."""
        assert self.parent
        return self._new_search(self.bids, self.parent._own)

    @cached_property
    def _searches(self) -> dict[bytes, Search]:
        """The searches by their capacities. The market's own comes first."""
        if self.parent:
            solve(self.pool, [self._first])
            return {self.bids.capacity.tobytes(): self._first}
        if self.redispatch is not None and self.redispatch.any():  # So the awards never cost more than that.
            self.pool.plans += self.pool.check(self.placed(self.redispatch)[None])
        own = None
        absences: dict[bytes, Search] = {}
        while True:
            own = self._alone(own, in_full=True)
            awards = own.best().plan
            absences = self._without_each_winner(own, absences)
            if own.best().plan is awards and self._confirm([own, *absences.values()], in_full=True):
                return {self.bids.capacity.tobytes(): own} | absences

    @cached_property
    def redispatch(self) -> Floats | None:
        """Without contracts each period is a market of its own. They are cleared until one falls short."""
        if not self.hourly.any() or self.tolerance:
            return None
        award = np.zeros(len(self.bids))
        for screen, acting in self.pool.screen.periods_that_miss():
            alone = replace(
                self,
                bids=replace(self.bids, capacity=self.bids.capacity * (self.hourly & acting[self.site])),
                pool=Pool(screen, scans=False),
                goal=replace(self.goal, shortfall_price=np.inf),
                tolerance=REDISPATCH_TOLERANCE,
            )
            best = alone._alone(None, in_full=True).best()
            award += best.award
            if best.plan.shortfall:
                break
        return award

    def least_cost(self) -> float:
        """Return the accepted bids of a search for the awards alone, on the constraints that come near a limit."""
        return float(self.bids.cost(self._alone(None, in_full=False).best().award).sum())

    def _alone(self, earlier: Search | None, *, in_full: bool) -> Search:
        """Search for the awards, add the constraints that they miss, and repeat."""
        if earlier is None and self.pool.plans[0].shortfall and not self.tolerance:
            self.pool.plans += self.pool.check(self.placed(self._near_regulatory)[None])
        while True:
            earlier = self._new_search(self.bids, None, earlier)
            solve(self.pool, [earlier])
            if self._confirm([earlier], in_full=in_full):
                return earlier

    def _confirm(self, searches: list[Search], *, in_full: bool) -> bool:
        """The first search is the market's own. Awards that fall short with no price need no further check."""
        optima = [search.best() for search in searches]
        awards = optima[0].plan if in_full and not optima[0].rank[0] else None
        return self.pool.confirm(awards, [best.plan for best in optima])

    def _without_each_winner(self, own: Search, earlier: dict[bytes, Search]) -> dict[bytes, Search]:
        """Return the solved searches by their capacities.

        They start from the awards or, where only constraints have been added, from their `earlier` optima.
        """
        best = own.best()
        searches = {}
        for owner in np.flatnonzero(self.bids.by_owner(best.award) * (not best.rank[0])).tolist():
            bids = self.bids.without([owner])
            search = earlier.get(bids.capacity.tobytes())
            outdated = search and len(search.master.required) < len(self.pool.required)
            searches[bids.capacity.tobytes()] = self._new_search(bids, own, search if outdated else None)
        solve(self.pool, list(searches.values()))
        return searches

    @property
    def _own(self) -> Search:
        return next(iter(self._searches.values()))

    def _with(self, capacities: list[Floats]) -> list[Search]:
        """The solved searches for these capacities."""
        new = {each.tobytes(): each for each in capacities if each.tobytes() not in self._searches}
        searches = {key: self._new_search(replace(self.bids, capacity=each), self._own) for key, each in new.items()}
        solve(self.pool, list(searches.values()))
        self._searches.update(searches)
        return [self._searches[each.tobytes()] for each in capacities]

    @cached_property
    def _absences(self) -> list[Search]:
        """For each winner."""
        return self._with([self.bids.without([owner]).capacity for owner in self.winners])

    def _objective(self, search: Search) -> float:
        best = search.best()
        penalty = self.goal.shortfall_price * best.plan.shortfall if best.plan.shortfall else 0.0
        return float(self.bids.cost(best.award).sum()) + penalty

    @cached_property
    def feasible(self) -> bool:
        return bool(np.isfinite(self._objective(self._own)))

    def _solve(self) -> Optimum:
        award, (cuts, weight) = self._own.best().award, self.binding
        multiplier = sum_by(cuts.constraint, weight, len(self.target))
        price = np.full(len(award), np.nan) if self.bids.block_bids else (weight @ cuts.gradient)[self.site]
        return Optimum(award, price, self.target, multiplier, self._objective(self._own))

    @cached_property
    def binding(self) -> tuple[Cuts, Floats]:
        """The cuts that bind at the awards, and their multipliers."""
        cuts, weight = self._own.binding_if_divisible() if self.bids.block_bids else self._own.binding()
        return replace(cuts, constraint=self.pool.screen.near[cuts.constraint]), weight

    @cached_property
    def _rises(self) -> Floats:
        """A rise that its search cannot tell from nothing is no profit."""
        rises = np.zeros(self.bids.owners)
        cost = self.bids.cost(self.optimum.award).sum()
        for owner, search in zip(self.winners, self._absences, strict=True):
            rise = self._objective(search) - self.optimum.objective
            rises[owner] = rise if rise > 2 * search.tolerance * cost else 0.0
        return rises

    def without(self, owner: int) -> tuple[Floats, float] | None:
        search = self._absences[self.winners.tolist().index(owner)]
        objective = self._objective(search)
        return (search.best().award, objective) if np.isfinite(objective) else None

    def contributions(self) -> tuple[Floats, float]:
        return self._rises.copy(), 0.0

    @property
    def out_of_time(self) -> bool:
        return any(search.out_of_time for search in self._searches.values())

    @property
    def tied_rows(self) -> Bools:
        return np.asarray(self.shared.matrix[self.shared.is_full(self.optimum.award)].any(axis=0))

    def first_unit_values(self) -> Floats:
        """With block bids, a divisible row's first unit saves at least what it does while those stay as they are."""
        if not self.bids.block_bids:
            return self.optimum.price
        cuts, weight = self._own.binding()
        values: Floats = (weight @ cuts.gradient)[self.site]
        values[self.bids.block_bids.rows] = 0.0
        return values

    def worth_more_in_bulk(self, price: Floats) -> Bools:
        """A probe or a scan shows such a site, or the plan without some winner does."""
        if self.bids.block_bids or not (optima := self._own.optima()):
            return np.full(len(price), bool(self.pool.plans[0].shortfall))
        award, objective = self.optimum.award, self.optimum.objective
        master = self._master(replace(self.bids, price=np.where(award > 0, self.bids.price, price)))
        losers = np.flatnonzero((award == 0) & (price > 0))
        closest_first = losers[np.argsort(self.bids.price[losers] / price[losers], kind="stable")]
        promising = better_valleys(self.pool, master, self.goal.shortfall_price, optima[0], closest_first)
        for bulk in in_bulk(self.pool, master, optima[0], objective):
            promising |= bulk.alone > 0
        rows: Bools = promising[self.site] | self.tied_rows
        for search in self._searches.values():
            rows |= self._objective(search) - (self.bids.price - price) * search.best().award < objective * (1 - SLIVER)
        return rows

    @property
    def most_rebids(self) -> int:
        size = self.pool.constraints.points * max(int(self.pool.watched.sum()), 1)
        return min(super().most_rebids, REBIDS_TIMES_SIZE // size)

    def unconverged(self) -> list[tuple[Ints, str]]:
        """Return the owners that are absent from each search that has not converged, and the reason in words."""
        offered = self.bids.by_owner(self.bids.capacity) > 0
        return [
            (np.flatnonzero(offered & (self.bids.by_owner(search.master.bids.capacity) == 0)), search.doubt)
            for search in self._searches.values()
            if search.doubt
        ]

    def pivotal(self) -> Bools:
        pivotal = np.zeros(self.bids.owners, dtype=bool)
        least = self._own.nearest().plan.shortfall
        pivotal[self.winners] = [search.nearest().plan.shortfall > WORSE * least for search in self._absences]
        return pivotal

    def nearest(self, capacity: Floats) -> Floats:
        """Of the awards found within `capacity`, the one with the least shortfall."""
        return self._with([capacity])[0].nearest().award if capacity.any() else capacity

    def _of_all(self, near: Floats, otherwise: Floats) -> Floats:
        """Return values for all constraints, from those of the near ones."""
        values = otherwise.copy()
        values[self.pool.screen.near] = near
        return values

    def missing(self, capacity: Floats) -> Floats:
        (nearest,) = self.pool.check(self.placed(self.nearest(capacity))[None])
        return self._of_all(shortfall(self.pool.required, nearest.inertia), np.zeros_like(self.target))

    def inertia(self, award: Floats) -> Floats:
        return self.pool.screen.check(self.placed(award))

    def meets_all(self, award: Floats) -> bool:
        return not shortfall(self.target, self.inertia(award)).any()

    def suffices(self, award: Floats) -> bool:
        return not self.pool.check(self.placed(award)[None])[0].shortfall

    def reach(self, capacity: Floats) -> Floats:
        reach: Floats = self.pool.unaided.copy()
        needy = np.flatnonzero(reach < self.pool.required)
        if len(needy) and capacity.any():
            reach[needy] = self.pool.constraints.screen(self.placed(self.shared.within(capacity))[None], needy)[0]
        return self._of_all(reach, self.inertia(np.zeros_like(capacity)))

    def regulatory(self) -> Floats:
        return self._regulatory

    @cached_property
    def _regulatory(self) -> Floats:
        """A rule that meets the near constraints seldom misses another."""
        award = self._near_regulatory
        if not np.array_equal(award, self._obliged(1.0)) and not self.meets_all(award):
            return self._smallest_fraction(self.pool.screen.all_limits())
        return award

    @cached_property
    def _near_regulatory(self) -> Floats:
        return self._smallest_fraction(self.pool.constraints)

    def _obliged(self, fraction: float) -> Floats:
        return self.shared.within(fraction * self.bids.capacity * ~self.hourly)

    def _smallest_fraction(self, constraints: Simulated) -> Floats:
        return self._obliged(smallest_fraction(constraints, lambda fraction: self.placed(self._obliged(fraction))))

    def hand_in(self, placed: Floats) -> Floats | None:
        """Before the first solve. Gives the plan's award, or None if the bids do not allow it.

        If it meets all constraints, it enters every solve.
        """
        award = self._master(self.bids).dispatch(placed, self.deadline)
        if award is not None and self.meets_all(award):
            self.pool.candidates += self.pool.check(placed[None])
            self.pool.plans.append(self.pool.candidates[-1])
        return award

    def cheapest_with_fees(self, fee: Floats, deadline: float) -> tuple[Floats, float, float]:
        """A mixed-integer programme on the cuts so far says whom to leave out, and a search finds what that costs."""
        master, charged, gap = self._master(self.bids), fee > 0, 0.0
        self._absences  # noqa: B018
        while True:
            if time.monotonic() > deadline:
                gap = 1.0
                break
            award = master.commit(self.pool.outer_cuts(), self.goal.shortfall_price, deadline, fee)
            capacity = self.bids.without(np.flatnonzero(charged & (self.bids.by_owner(award) == 0))).capacity
            if capacity.tobytes() in self._searches:
                break
            self._with([capacity])
        awards = [search.best().award for search in self._searches.values()]
        objectives = [self._objective(search) for search in self._searches.values()]
        totals = objectives + np.array([fee @ (self.bids.by_owner(award) > 0) for award in awards])
        return awards[totals.argmin()], float(totals.min()), gap

    def stakes(self) -> Floats:
        return self._stakes_by_worth()

    def dual(self, enough: float = np.inf) -> tuple[float, Floats]:
        raise NotImplementedError("A market that is not convex has no dual.")
