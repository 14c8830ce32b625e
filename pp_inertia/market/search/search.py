"""The optimum for one set of bids: the best of several descents, and of the plans that others have verified."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from pp_inertia.common.arrays import Floats
from pp_inertia.common.workers import progress
from pp_inertia.market.search.descent import Descent, Iterate, Rank, rank
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Plan, Pool
from pp_inertia.market.search.prices import multipliers
from pp_inertia.market.search.settings import HOPELESS, MOST_STEPS, SAME, WORSE
from pp_inertia.market.search.starts import Starts
from pp_inertia.market.simulated import Cuts


@dataclass(frozen=True, eq=False)
class Choice:
    """A verified plan under some bids."""

    plan: Plan
    award: Floats
    rank: Rank


class Search:
    """`parent` is the solved search of a market with similar bids, and `earlier` one with fewer constraints."""

    def __init__(
        self,
        pool: Pool,
        master: Master,
        shortfall_price: float,
        deadline: float,
        parent: Search | None,
        earlier: Search | None,
    ) -> None:
        self.pool, self.master, self.shortfall_price, self.deadline = pool, master, shortfall_price, deadline
        self.parent = parent
        self._start = earlier or parent
        self.descents: list[Descent] = []
        self.verified: set[Descent] = set()
        self.out_of_time = False
        self._choices: dict[Plan, Choice | None] = {}
        self._starts = Starts(pool, master, shortfall_price, deadline)
        self._waves = self._all_waves()
        self._exhausted_at = 0
        """The number of verified plans when it last had no start left."""
        self._standard = (np.inf, np.inf)
        """The rank of the best verified plan, when it was last looked up."""
        self._failure_penalty = 0.0
        """What that plan pays for events after which the grid fails. It is the same for all plans nearby."""

    def _look_up(self) -> None:
        """Makes the best verified plan the standard."""
        best = self.best()
        self._standard = best.rank
        failed_mws = self.master.required[best.plan.inertia == 0].sum()
        self._failure_penalty = self.shortfall_price * failed_mws if failed_mws and not best.rank[0] else 0.0

    def _choice(self, plan: Plan) -> Choice | None:
        if plan not in self._choices:
            award = self.master.dispatch(plan.placed, self.deadline)
            self._choices[plan] = None
            if award is not None:
                cost = self.master.cost(award)
                self._choices[plan] = Choice(plan, award, rank(cost, plan.shortfall, self.shortfall_price))
        return self._choices[plan]

    def best(self, shortfall_price: float | None = None) -> Choice:
        """Of all verified plans, at the market's price or at this one."""
        price = shortfall_price or self.shortfall_price
        plans = self.pool.plans
        least = self.master.least_costs(np.array([plan.placed for plan in plans]))
        bounds = [rank(cost, plan.shortfall, price) for cost, plan in zip(least.tolist(), plans, strict=True)]
        best, lowest = None, (np.inf, np.inf)
        for at in sorted(np.flatnonzero(np.isfinite(least)).tolist(), key=bounds.__getitem__):
            if bounds[at] >= lowest:
                break
            choice = self._choice(plans[at])
            if choice and (own := rank(self.master.cost(choice.award), choice.plan.shortfall, price)) < lowest:
                best, lowest = choice, own
        assert best, "all bids allow the plan that buys nothing"
        return best

    def nearest(self) -> Choice:
        """The cheapest of the verified plans with the least shortfall."""
        return self.best(np.inf)

    def _rank(self, descent: Descent) -> Rank:
        return descent.best.rank(self.shortfall_price) if descent.best else (np.inf, np.inf)

    def active(self) -> list[Descent]:
        """The descents that are worth another step."""
        moving = [descent for descent in self.descents if not descent.done]
        if not moving:
            return []
        if time.monotonic() > self.deadline:
            for descent in moving:
                descent.stop()
            moving = [descent for descent in moving if not descent.done]
            self.out_of_time = True
        unverified = [self._rank(descent) for descent in self.descents if descent not in self.verified]
        shortfall, objective = min([self._standard, *unverified])
        cutoff = np.inf if shortfall else objective + (HOPELESS - 1) * (objective - self._failure_penalty)
        rescuing = not any(each.done and each.best and not each.best.shortfall for each in self.descents)
        hopeful = [
            each
            for each in moving
            if each.bound <= cutoff
            or self._rank(each) == (shortfall, objective)
            or (rescuing and each.shortfall_price != self.shortfall_price)
        ]
        active = []
        for descent in hopeful:
            if self._has_better_twin(descent):
                self.descents.remove(descent)
            else:
                active.append(descent)
        return active

    def _has_better_twin(self, descent: Descent) -> bool:
        if descent.always.any():
            return False
        close = SAME * self.master.cost(descent.award)
        return any(
            other is not descent
            and other.shortfall_price == descent.shortfall_price
            and (other.done or self._rank(other) <= self._rank(descent))
            and self.master.distance(other.award, descent.award) < close
            for other in self.descents
        )

    def contender(self) -> Descent | None:
        """A result that is not verified yet, and beats all that are in its objective or in its shortfall."""
        waiting = {each: each.best for each in self.descents if each.done and each.best and each not in self.verified}
        if not waiting:
            return None
        self._look_up()
        best = min(waiting, key=self._rank)
        if self._rank(best) < self._standard:
            return best
        nearest = min(waiting, key=lambda descent: waiting[descent].shortfall)
        return nearest if WORSE * waiting[nearest].shortfall < self.nearest().plan.shortfall else None

    def _priced(self) -> list[Descent]:
        """Those that pursue the market's own objective, best first."""
        return sorted((each for each in self.descents if each.shortfall_price == self.shortfall_price), key=self._rank)

    def optima(self) -> list[Iterate]:
        """Where its descents have ended or come to rest, best first."""
        return [each.best for each in self._priced() if each.best]

    @property
    def doubt(self) -> str:
        """Why its result may not be an optimum, in words; or nothing."""
        if any(each.done and not each.converged for each in self._priced()[:1]):
            return f"did not converge within {MOST_STEPS} steps"
        shortfall, objective = self.best().rank
        if any(self._rank(each) < (shortfall / WORSE, objective / WORSE) for each in self.verified):
            return "found a cheaper plan that failed the full check"
        return ""

    @property
    def tolerance(self) -> float:
        """The part of its cost that its best descent may have left unsaved."""
        return max((each.tolerance for each in self._priced()[:1]), default=0.0)

    def binding(self) -> tuple[Cuts, Floats]:
        """Return the cuts that hold the best plan, and their multipliers. Block bids stay as they are."""
        optima, best = self.optima(), self.best()
        if not optima:
            return Cuts.none(self.master.sites), np.zeros(0)
        master = replace(self.master, required=self.pool.required)
        # Beside a rough edge, the trust region may hold the best descent in place of a cut.
        held = next((each for each in optima if each.weight.any()), optima[0])
        cuts = held.cuts.take(held.weight > 0)
        return multipliers(self.pool, master, self.shortfall_price, best.plan, best.award, cuts)

    def binding_if_divisible(self) -> tuple[Cuts, Floats]:
        """The same for the market in which block bids could be divided."""
        best, master = self.best(), replace(self.master, required=self.pool.required)
        if not self.optima():
            return Cuts.none(master.sites), np.zeros(0)
        cuts = self.pool.outer_cuts()
        box = best.award, np.zeros(master.sites), master.capacity
        relaxed = replace(master, bids=master.bids.divisible()).solve(cuts, master.required, self.shortfall_price, *box)
        weight = relaxed.weight if relaxed else np.zeros(len(cuts))
        return cuts.take(weight > 0), weight[weight > 0]

    def next_wave(self) -> list[Descent]:
        """Start more descents, unless no start is left with the plans that are verified now."""
        if not self.pool.plans[0].shortfall or self._exhausted_at == len(self.pool.plans):
            return []
        self._look_up()
        wave = next(self._waves)
        self.descents += wave
        if not wave:
            self._exhausted_at = len(self.pool.plans)
        return wave

    def _all_waves(self) -> Iterator[list[Descent]]:
        starts = self._starts
        unavoidable = self.parent.nearest() if self.parent else None
        least = unavoidable.plan.shortfall if unavoidable else 0.0
        yield starts.first(next(iter(self._start.optima()), None) if self._start else None)
        if min((each.best.shortfall for each in self.descents if each.best), default=np.inf) > WORSE * least:
            yield starts.rescue(self.best().award, unavoidable.award if unavoidable and least else None)
        while True:
            best, optima = self.best(), self.optima()
            wave = [] if best.plan.source in self._priced() else starts.follow(best.award, optima)
            if not wave and time.monotonic() > self.deadline:
                self.out_of_time = True
            yield wave or ([] if self.out_of_time else starts.beside(best.rank, optima))


def solve(pool: Pool, searches: Sequence[Search]) -> None:
    """All searches move in step, so that one batch of runs serves them all."""
    for _ in progress(count(), None, "cutting planes"):
        active = {search: search.active() for search in searches}
        contenders = {search: search.contender() for search in searches if not active[search]}
        waiting = {search: descent for search, descent in contenders.items() if descent}
        if waiting:
            for (search, descent), plan in zip(waiting.items(), pool.verify(list(waiting.values())), strict=True):
                if plan:
                    search.verified.add(descent)
            continue
        for search in contenders:
            active[search] = search.next_wave()
        if not any(active.values()):
            return
        pool.step([descent for descents in active.values() for descent in descents])
