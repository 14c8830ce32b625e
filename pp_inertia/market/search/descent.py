"""One local search: sequential linear programming with a trust region, on a bundle of cuts.

Each step simulates a plan, adds its cuts, drops the older ones that it contradicts, and solves the master problem for
the next plan. A site's trust region is halved whenever its amount turns back. After some steps that do not lower the
merit function, the descent returns to its best plan with a smaller trust region.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, sum_by
from pp_inertia.market.search.master import Master, Solution
from pp_inertia.market.search.settings import (
    BUNDLE,
    GROW,
    MOST_MARGIN,
    MOST_STEPS,
    PATIENCE,
    RELEVANT,
    RESOLUTION,
    ROUGH_TOLERANCE,
    SAME,
    SHRINK,
    WORSE,
)
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Refuge

Rank = tuple[float, float]
"""Lower is better: first the shortfall that has no price, and then the objective."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """An award that was evaluated, with the cuts that held there."""

    award: Floats
    cost: float
    inertia: Floats
    """By constraint; NaN where it was not simulated."""
    shortfall: float
    cuts: Cuts
    weight: Floats
    """Each cut's multiplier."""

    def rank(self, shortfall_price: float) -> Rank:
        return rank(self.cost, self.shortfall, shortfall_price)


def rank(cost: float, shortfall: float, shortfall_price: float) -> Rank:
    return (shortfall, cost) if np.isinf(shortfall_price) else (0.0, cost + shortfall_price * shortfall)


def total_shortfall(required: Floats, inertia: Floats) -> float:
    return float(np.fmax(required - inertia, 0.0).sum())


class Descent:
    """Call `advance` with the evaluation of `query` until it is `done`. Then `best` is its result."""

    def __init__(self, master: Master, shortfall_price: float, award: Floats) -> None:
        self.master = master
        self.shortfall_price = shortfall_price
        self.award = award
        self.cuts = Cuts.none(master.sites)
        self.always = np.zeros(len(master.required), bool)
        """The constraints that are simulated whatever their cuts say."""
        self._age = np.arange(0)
        self._binding = self.cuts
        self._move = np.zeros(master.sites)
        self._multiplier: Floats = np.zeros(len(master.required))
        self._given_up = np.zeros(len(master.required), bool)
        self._met_sudden_edge = False
        self._restart()

    def _restart(self) -> None:
        self.radius = np.full(self.master.sites, np.inf)
        """Each site's trust region."""
        self.best: Iterate | None = None
        self.done = False
        self.converged = False
        self.bound = -np.inf
        """An optimistic guess of the objective at which it will end."""
        self._steps = 0
        self._tolerance = self.master.tolerance
        self._patience = PATIENCE
        self._accepted: Iterate | None = None
        """The last iterate that lowered the merit function."""
        self._rejected: list[Floats] = []
        """The awards of the steps since then."""

    @property
    def tolerance(self) -> float:
        """The part of its cost that it may leave unsaved."""
        on_edge = self._met_sudden_edge and self._binding.edge.any()
        return max(self._tolerance, ROUGH_TOLERANCE if on_edge else 0.0)

    def lead(self, cuts: Cuts) -> Descent:
        """Take the first step on the cuts of another search."""
        self.cuts = cuts
        self._age = np.zeros(len(cuts), int)
        solution, _ = self._next(self.master.cost(self.award))
        self._go(solution)
        return self

    def stop(self) -> None:
        """End here if there is a result to pay for. A search for any plan at all goes on."""
        if self.best and not self.best.rank(self.shortfall_price)[0]:
            self.done = True

    def resume(self, constraints: Bools) -> None:
        """Go on from the result, with these constraints too."""
        assert self.best
        self._return_to(self.best)
        self._restart()
        self.always |= constraints

    def unreached_cures(self) -> Bools:
        """Return the constraints whose edge of failure its result has been drawn towards, and has not reached."""
        assert self.best
        drawing = self.best.cuts.constraint[self.best.cuts.edge & (self.best.weight > 0)]
        missed = self.best.inertia < self.master.required
        return np.asarray(missed & np.isin(np.arange(len(missed)), drawing) & ~self._given_up)

    def give_up(self, constraints: Bools) -> None:
        """Coming near a cure is worth nothing. Where a shortfall has a price, it goes on without these."""
        assert self.best
        self._given_up |= constraints
        inertia = np.where(constraints, 0.0, self.best.inertia)
        kept = ~constraints[self.best.cuts.constraint]
        shortfall = total_shortfall(self.master.required, inertia)
        cuts, weight = self.best.cuts.take(kept), self.best.weight[kept]
        self.best = replace(self.best, inertia=inertia, shortfall=shortfall, cuts=cuts, weight=weight)
        if np.isfinite(self.shortfall_price):
            self.resume(constraints)

    def query(self, watched: Bools, verified: Refuge) -> Query:
        """Too much of everything can make the grid fail too, so all offers are not the only refuge."""
        required, placed = self.master.required, self.master.placed(self.award)
        said = self.cuts.lowest(placed, len(required))
        may_fail = self.master.unaided == 0  # The cuts of a figure give no warning of that.
        may_fail[self.cuts.constraint[self.cuts.edge]] = True
        due = (said < RELEVANT * required) | np.isinf(said) | may_fail
        asked = self.always | (watched & due)
        tracked = self._binding.take(asked[self._binding.constraint])
        refuges = [Refuge(self.master.capacity, np.flatnonzero(asked)), verified]
        if self.best:
            refuges.append(Refuge(self.master.placed(self.best.award), np.flatnonzero(self.best.inertia > 0)))
        refuges = [Refuge(plan, held[~self._given_up[held]]) for plan, held in refuges]
        return Query(placed, np.flatnonzero(asked), tracked, refuges)

    def advance(self, evaluation: Evaluation) -> None:
        self._steps += 1
        self._learn(evaluation)
        cost = self.master.cost(self.award)
        shortfall = total_shortfall(self.master.required, evaluation.inertia)
        solution, promise = self._next(cost)
        now = Iterate(self.award, cost, evaluation.inertia, shortfall, self.cuts, solution.weight)
        if self._is_stationary(now, solution, promise) and self._drop_distant_cuts(solution):
            solution, promise = self._next(cost)
            now = replace(now, cuts=self.cuts, weight=solution.weight)
        self._estimate(now, promise)
        best = self._record(now)

        stationary = self._is_stationary(now, solution, promise)
        if stationary and self._as_good(now, best):
            self.best = now
        elif stationary or len(self._rejected) >= self._patience:
            self._retreat(best)
            solution, promise = self._next(best.cost)
            stationary = self._is_stationary(best, solution, promise)
        self.converged = stationary
        self.done = stationary or self._steps >= MOST_STEPS
        if not self.done:
            self._go(solution)

    def _record(self, now: Iterate) -> Iterate:
        """Accept or reject an iterate, and return the best one so far."""
        if self.best and (np.isnan(self.best.inertia) & (now.inertia < self.master.required)).any():
            self.best = self._accepted = None  # It may miss the same constraint.
        if self.best is None or now.rank(self.shortfall_price) < self.best.rank(self.shortfall_price):
            self.best = now
        if self._accepted is None or self._improves(now, self._accepted, self.best):
            self._accepted = now
            self._rejected = []
        else:
            self._rejected.append(now.award)
        return self.best

    def _improves(self, iterate: Iterate, other: Iterate, best: Iterate) -> bool:
        """The merit function is the objective, plus what each constraint lacks at twice its multiplier."""
        if best.rank(self.shortfall_price)[0]:
            return WORSE * iterate.shortfall < other.shortfall
        required = self.master.required
        multiplier = sum_by(best.cuts.constraint, best.weight, len(required))
        penalty = np.minimum(2 * np.maximum(multiplier, best.cost / required.sum()), self.shortfall_price)
        merits = [each.cost + penalty @ np.fmax(required - each.inertia, 0.0) for each in (iterate, other)]
        return bool(merits[0] < merits[1] - self._negligible(other.cost) / 2)

    def _retreat(self, best: Iterate) -> None:
        """Return to the best plan, trust less of the way that led from it, and ask for fewer digits."""
        master = self.master
        visited = [*self._rejected, self.award]
        strayed = np.max([np.abs(master.placed(each) - master.placed(best.award)) for each in visited], axis=0)
        furthest = max(master.distance(each, best.award) for each in visited)
        strayed = np.where(strayed > 0, strayed, master.amounts_worth(furthest))
        self.radius = SHRINK**2 * np.minimum(self.radius, strayed)
        self._tolerance = min(self._tolerance / SHRINK**2, max(ROUGH_TOLERANCE, self.master.tolerance))
        self._patience = max(self._patience // 2, 1)
        self._accepted = best
        self._rejected = []
        self._return_to(best)

    def _return_to(self, iterate: Iterate) -> None:
        self.award = iterate.award
        self.cuts = iterate.cuts
        self._age = np.zeros(len(iterate.cuts), int)
        self._binding = iterate.cuts.take(iterate.weight > 0)
        self._move = np.zeros(self.master.sites)

    def _learn(self, evaluation: Evaluation) -> None:
        """A cut that understates the new inertia shows that its constraint is not concave here."""
        placed, cuts = self.master.placed(self.award), self.cuts
        found = evaluation.inertia[cuts.constraint]
        on_edge = np.minimum(found, self.master.required[cuts.constraint])
        here = (evaluation.cuts.origin == placed).all(axis=1)
        self._met_sudden_edge |= not here.all()
        fresh = evaluation.cuts.take(evaluation.cuts.edge & here)
        on_edge = np.maximum(on_edge, cuts.weights_of(fresh, fresh.value))
        contradicted = cuts.at(placed) < np.where(cuts.edge, on_edge, found) * (1 - 1e-10)
        replaced = (cuts.origin == placed).all(axis=1) | (self._age > BUNDLE)
        kept = ~(contradicted | (replaced & ~np.isnan(found)))
        self.cuts = cuts.take(kept) + evaluation.cuts
        self._age = np.append(self._age[kept] + 1, np.zeros(len(evaluation.cuts), int))

    def _drop_distant_cuts(self, solution: Solution) -> bool:
        """A cut from far away may bar the way by chance. If one binds, the trust region takes the place of those."""
        placed, cuts = self.master.placed(self.award), self.cuts
        away = np.abs(cuts.origin - placed)
        site_price = solution.weight @ np.abs(cuts.gradient)
        distant = away @ site_price > SAME * (placed @ site_price)
        barring = distant & (solution.weight > 0)
        if not barring.any():
            return False
        furthest = away[barring].max(axis=0)
        self.radius = np.where(furthest > 0, np.minimum(self.radius, SHRINK**2 * furthest), self.radius)
        kept = ~(distant & np.isin(cuts.constraint, cuts.constraint[~distant]))
        self.cuts = cuts.take(kept)
        self._age = self._age[kept]
        return True

    def _margin(self, cost: float) -> Floats:
        """Return how far above each requirement a step aims, which costs about the tolerance.

        The plans thus come to meet the constraints, which cuts alone would approach from outside. Constraints that tie
        must keep their tie, so all have the same relative margin. Edges of failure are steep, and have their own.
        """
        required = self.master.required
        worth = np.where(self._multiplier < self.shortfall_price / WORSE, self._multiplier * required, 0.0)
        on_edge = np.isin(np.arange(len(required)), self._binding.constraint[self._binding.edge])
        part = np.full(len(required), self.tolerance)
        for alike in (on_edge, ~on_edge):
            if worth[alike].any():
                part[alike] *= cost / worth[alike].sum() / (1 + (worth[~alike] > 0).any())
        return np.asarray(required * np.clip(part, RESOLUTION / 10, MOST_MARGIN))

    def _next(self, cost: float) -> tuple[Solution, Rank]:
        """Return the master's solution, and the rank that it promises."""
        master, required = self.master, self.master.required
        placed = master.placed(self.award)
        box = self.award, placed - self.radius, placed + self.radius
        margin = self._margin(cost)
        solution = master.without_slivers(self.cuts, required + margin, self.shortfall_price, *box)
        if solution is None:
            solution = master.least_shortfall(self.cuts, required + margin, *box)
            self._multiplier = np.zeros(len(required))
            return solution, (float(np.maximum(solution.short - margin, 0.0).sum()), master.cost(solution.award))
        self._multiplier = sum_by(self.cuts.constraint, solution.weight, len(required))
        return solution, (0.0, master.objective(solution, self.shortfall_price) - float(self._multiplier @ margin))

    def _is_stationary(self, iterate: Iterate, solution: Solution, promise: Rank) -> bool:
        required = self.master.required
        shortfall, objective = iterate.rank(self.shortfall_price)
        if shortfall:
            return promise[0] > shortfall * (1 - ROUGH_TOLERANCE)
        nearly_met = (iterate.inertia < required) & (solution.short <= RESOLUTION / 100 * required)
        return not nearly_met.any() and objective - promise[1] <= self._negligible(iterate.cost)

    def _negligible(self, cost: float) -> float:
        """Return the money that it may leave unsaved. A penalty that no award removes does not loosen that."""
        return max(2 * self.tolerance * cost, RESOLUTION * float(self._multiplier @ self.master.required))

    def _as_good(self, iterate: Iterate, other: Iterate) -> bool:
        shortfall, objective = iterate.rank(self.shortfall_price)
        least, lowest = other.rank(self.shortfall_price)
        if shortfall or least:
            return shortfall <= least * WORSE
        return objective <= lowest + 2 * self._negligible(other.cost)

    def _estimate(self, now: Iterate, promise: Rank) -> None:
        """As if the steps to come saved three times what the next one promises."""
        if self._steps < 2 or promise[0]:
            self.bound = np.inf if self._steps > PATIENCE else -np.inf
            return
        lacking = np.fmax(self.master.required - now.inertia, 0.0)
        self.bound = promise[1] - 3 * abs(now.cost + float(self._multiplier @ lacking) - promise[1])

    def _go(self, solution: Solution) -> None:
        move = self.master.placed(solution.award) - self.master.placed(self.award)
        length = np.abs(move)
        turned = move * self._move < 0
        pressed = (move * self._move > 0) & (length >= self.radius * (1 - 1e-6))
        longest = np.maximum(length, np.abs(self._move))
        self.radius = np.where(turned, SHRINK * np.minimum(self.radius, longest), self.radius)
        self.radius = np.where(pressed, GROW * self.radius, self.radius)
        self._move = np.where(length > 0, move, self._move)
        self._age[solution.weight > 0] = 0
        self._binding = self.cuts.take(solution.weight > 0)
        self.award = solution.award
